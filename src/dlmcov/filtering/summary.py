"""The summary of a fit."""

from typing import Any

import numpy as np

from dlmcov._base.matrices import deviations
from dlmcov._base.reports import Report, Table, one_line
from dlmcov._base.types import Array
from dlmcov.data.arrays import Data
from dlmcov.filtering.estimates import Estimates
from dlmcov.filtering.priors.window import PRIOR_ROWS
from dlmcov.forecasting.diagnostics import jarque_bera, ljung_box, verdict
from dlmcov.forecasting.metrics import mean_where, score_forecasts, scored_errors

_MOST_STATES = 30  # that a summary lists


def burn_in_rows(n_rows: int) -> int:
    """The first rows set the default prior and mostly reflect it, so they are not scored."""
    return min(PRIOR_ROWS, n_rows // 2)


def _mean_of_finite(values: Array) -> Array:
    return mean_where(values, np.isfinite(values), 0)


def _heading(fit: Estimates) -> str:
    state = fit._current()
    method = state.method
    options = f", obs_discount={method.obs_discount:g}" * (method.obs_discount < 1)
    options += f", dof={method.dof:g}" if method.dof else ""
    options += f", {method.obs_structure}" * (method.obs_structure != "full")
    if method.obs_structure == "shrunk" and not fit._batch:
        options += f" by {fit.shrinkage:.0%}"
    lines = [
        f"Model:      {fit.model!r}",
        f"Data:       {fit._labels.describe(fit.model.n_series, fit.n_rows)}",
        f"Estimator:  {fit.estimator}{options}",
        f"Kernel:     {fit.kernel}",
    ]
    if fit._batch:
        failed = np.count_nonzero(state["status"])
        lines.append(f"Batch:      {len(state.records)} ({failed} failed); the tables show means")
    else:
        lines.append(f"Log-lik.:   {fit.loglik:.6g}")
    return "\n".join(lines)


def _diagnostics(data: Data, paths: dict[str, Array], names: list[Any]) -> list[Any]:
    skip = burn_in_rows(data.y.shape[1])
    metrics = score_forecasts(data, paths, skip, 0.9)
    columns = {
        "MSSE": metrics.msse,
        "90% coverage": metrics.coverage,
        "RMSE": metrics.rmse,
        "MAE": metrics.mae,
        "MAPE": metrics.mape,
        "RMSE/no-change": metrics.relative_rmse,
    }
    title = f"One-step forecasts, after the first {skip} rows"
    if data.batch:
        means = np.transpose([_mean_of_finite(column) for column in columns.values()])
        return [Table.of(title, names, list(columns), means, ".3g")]
    errors = scored_errors(paths)[0, skip:].T
    columns["Ljung-Box p"] = np.round([ljung_box(z) for z in errors], 3)
    columns["normality p"] = np.round([jarque_bera(z) for z in errors], 3)
    title += f" (log score {metrics.log_score:.4g})"
    table = Table.of(title, names, list(columns), np.transpose(list(columns.values())), ".3g")
    return [table, verdict(metrics, [one_line(name) for name in names])]


def covariance_tables(names: list[Any], cov: Array, corr: Array) -> list[Table]:
    """There are none for a model without observation noise."""
    if not cov.any():
        return []
    covariances = Table.of("Observation covariance", names, names, cov)
    return [covariances, Table.of("Correlation", names, names, corr, ".3f")]


def _state_table(fit: Estimates) -> Table | None:
    if fit._batch or fit.state_mean.ndim > 1 or len(fit.state_mean) > _MOST_STATES:
        return None
    values = np.transpose([fit.state_mean, deviations(fit.state_cov)])
    return Table.of("State after the last row", fit.state_names, ["mean", "deviation"], values)


def summarize(
    fit: Estimates, data: Data | None, paths: dict[str, Array], advice: str | None
) -> Report:
    names = fit.names
    shown = _mean_of_finite if fit._batch else np.asarray
    parts: list[Any] = [_heading(fit)]
    parts += covariance_tables(names, shown(fit.obs_cov), shown(fit.obs_corr))
    if fit._current().method.rules.sampling_cov:
        parts.append(Table.of("Its standard errors", names, names, shown(fit.obs_corr_se), ".3f"))
    parts.append(_state_table(fit))
    if data is None:
        return Report.of([*parts, 'For diagnostics, filter with keep="paths".'])
    return Report.of([*parts, *_diagnostics(data, paths, names), advice])
