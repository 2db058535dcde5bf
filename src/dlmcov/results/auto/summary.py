"""The summary of `auto`."""

from collections.abc import Callable
from typing import Any

import numpy as np

from dlmcov._base.types import Array
from dlmcov.data.dates import date_text, is_dated
from dlmcov.results.auto.findings import Finding
from dlmcov.results.auto.forecaster import Standing
from dlmcov.results.auto.paths import Steps
from dlmcov.results.metrics import mean_where, no_change_errors, no_change_name, no_change_period
from dlmcov.results.reports.tables import Report, Table

_MAX_LISTED = 100
_MAX_CORRELATED = 12


def track_record(steps: Steps, periods: tuple[float, ...]) -> tuple[Array, Array, Array]:
    """For each series: its mean absolute error over no-change's, its coverage, and its outliers."""
    z, naive = steps.std_error, no_change_errors(steps.y, no_change_period(periods))
    both = ~np.isnan(z) & ~np.isnan(naive)
    ours, theirs = (mean_where(np.abs(e), both) for e in (steps.y - steps.margins.mean, naive))
    ratio = ours / np.where(theirs > 0, theirs, np.nan)
    return ratio, mean_where(steps.inside(0.9), ~np.isnan(z)), (np.abs(z) > 4).sum(axis=1)


def _heading(now: Standing, batch: bool) -> str:
    (n_batch, n_rows, p), index, periods = now.shape, now.labels.index, now.bank.periods
    span = f", {date_text(index[0])} to {date_text(index[-1])}" if is_dated(index) else ""
    seasons = " and ".join(f"{period:g}" for period in periods)
    tried = f"seasons of {seasons} rows" if periods else "no season (period= would try one)"
    return (
        f"Data:   {f'a batch of {n_batch}, ' * batch}{p} series, {n_rows} rows{span}\n"
        f"Model:  the average of {len(now.bank.settings)} candidates"
        f"{' for the logarithms' * now.log}, with {tried}"
    )


def _what_was_found(now: Standing, names: list[Any], findings: list[Finding]) -> list[Table]:
    columns = ["level", "trend", "season"][: 3 if now.bank.periods else 2]
    tables = [Table.of("What was found", names, columns, [f[: len(columns)] for f in findings])]
    if k := now.bank.n_exog:
        regressors = now.labels.exog_names or [f"x{j}" for j in range(k)]
        cells = [finding.coefficients or ["-"] * k for finding in findings]
        tables.append(Table.of("Coefficients, ± a standard error", names, regressors, cells))
    return tables


def summarize(
    now: Standing, steps: Steps, find: Callable[[list[int]], list[Finding]] | None
) -> Report:
    """``find`` is None for a batch."""
    p = now.shape[2]
    names = now.labels.series_names(p)[:_MAX_LISTED]
    ratio, coverage, outliers = track_record(steps, now.bank.periods)
    baseline = no_change_name(no_change_period(now.bank.periods))
    parts: list[Any] = [_heading(now, find is None)]
    if find is not None:
        parts += _what_was_found(now, names, find(list(range(len(names)))))
    cells = np.stack([mean_where(x.T, ~np.isnan(x.T)) for x in (ratio, coverage, outliers)], axis=1)
    title = "One-step forecasts" + ", means over the batch" * (find is None)
    columns = ["MAE/no-change", "90% coverage", "outliers"]
    parts.append(Table.of(title, names, columns, cells[: len(names)], ".3g"))
    if find is not None and 1 < p <= _MAX_CORRELATED:
        parts.append(
            Table.of("Correlation of the errors", names, names, now.find_correlation()[0], ".2f")
        )
    if p > len(names):
        parts.append(f"The tables show the first {len(names)} series.")
    if judged := np.count_nonzero(~np.isnan(ratio)):
        parts.append(
            f"The forecasts have beaten {baseline} for {np.count_nonzero(ratio < 1)} of {judged} "
            f"series; the median ratio of their errors is {np.nanmedian(ratio):.2f}."
        )
    return Report.of(parts)
