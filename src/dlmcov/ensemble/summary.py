"""The summary of `auto`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.reports import Report, Table
from dlmcov._base.types import Array
from dlmcov.ensemble.findings import Finding
from dlmcov.ensemble.forecaster import EnsembleOrigin
from dlmcov.ensemble.one_step import OneStep
from dlmcov.forecasting.metrics import (
    mean_where,
    no_change_errors,
    no_change_name,
    no_change_period,
)

_MAX_LISTED = 100
_MAX_CORRELATED = 12


class TrackRecord(NamedTuple):
    """The accuracy of the one-step forecasts; each field is ``(B, p)``."""

    relative_mae: Array  # over that of the last value
    seasonal_relative_mae: Array  # over that of the value a season before
    coverage: Array  # of the 90% intervals
    outliers: Array  # how many errors were beyond four deviations


def track_record(steps: OneStep, periods: tuple[float, ...]) -> TrackRecord:
    z, errors = steps.std_error, np.abs(steps.y - steps.marginals.mean)

    def relative_mae(period: int) -> Array:
        naive = np.abs(no_change_errors(steps.y, period))
        both = ~np.isnan(errors + naive)
        theirs = mean_where(naive, both)
        return mean_where(errors, both) / np.where(theirs > 0, theirs, np.nan)

    coverage, outliers = mean_where(steps.inside(0.9), ~np.isnan(z)), (np.abs(z) > 4).sum(axis=1)
    return TrackRecord(relative_mae(1), relative_mae(no_change_period(periods)), coverage, outliers)


def _heading(origin: EnsembleOrigin, batch: bool) -> str:
    (n_batch, n_rows, p), periods = origin.shape, origin.ensemble.periods
    seasons = " and ".join(f"{period:g}" for period in periods)
    tried = f"seasons of {seasons} rows" if periods else "no season (period= would try one)"
    return (
        f"Data:   {f'a batch of {n_batch}, ' * batch}{origin.labels.describe(p, n_rows)}\n"
        f"Model:  the average of {origin.ensemble.n_candidates} candidates"
        f"{' for the logarithms' * origin.log}, with {tried}"
    )


def _what_was_found(
    origin: EnsembleOrigin, names: list[Any], findings: list[Finding]
) -> list[Table]:
    columns = ["level", "trend", "season"][: 3 if origin.ensemble.periods else 2]
    tables = [Table.of("What was found", names, columns, [f[: len(columns)] for f in findings])]
    if k := origin.ensemble.n_exog:
        regressors = origin.labels.exog_names or [f"x{j}" for j in range(k)]
        cells = [finding.coefficients or ["-"] * k for finding in findings]
        tables.append(Table.of("Coefficients, ± a standard error", names, regressors, cells))
    return tables


def _verdict(ratios: Array, period: int) -> str:
    ratios = ratios[~np.isnan(ratios)]
    if not len(ratios):
        return ""
    return (
        f"Against {no_change_name(period)}, the errors were smaller for "
        f"{np.count_nonzero(ratios < 1)} of {len(ratios)} series; the median ratio is "
        f"{np.median(ratios):.2f}.\n"
    )


def summarize(
    origin: EnsembleOrigin, steps: OneStep, find: Callable[[list[int]], list[Finding]] | None
) -> Report:
    """``find`` is None for a batch."""
    p, period = origin.shape[2], no_change_period(origin.ensemble.periods)
    names = origin.labels.series_names(p)[:_MAX_LISTED]
    record = track_record(steps, origin.ensemble.periods)
    parts: list[Any] = [_heading(origin, find is None)]
    if find is not None:
        parts += _what_was_found(origin, names, find(list(range(len(names)))))
    titles = ("MAE/no-change", "MAE/seasonal no-change" * (period > 1), "90% coverage", "outliers")
    columns = {title: values.T for title, values in zip(titles, record, strict=True) if title}
    cells = np.transpose([mean_where(x, ~np.isnan(x)) for x in columns.values()])[: len(names)]
    title = "One-step forecasts" + ", means over the batch" * (find is None)
    parts.append(Table.of(title, names, list(columns), cells, ".3g"))
    if find is not None and 1 < p <= _MAX_CORRELATED:
        matrix = origin.find_dependence().correlation()[0]
        parts.append(Table.of("Correlation of the errors", names, names, matrix, ".2f"))
    if p > len(names):
        parts.append(f"The tables show the first {len(names)} series.")
    seasonal = _verdict(record.seasonal_relative_mae, period) * (period > 1)
    return Report.of([*parts, (seasonal + _verdict(record.relative_mae, 1)).strip() or None])
