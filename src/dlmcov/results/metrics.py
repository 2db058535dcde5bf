"""Scores of one-step forecasts."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dlmcov._base.checks import as_count
from dlmcov._base.matrices import deviations
from dlmcov._base.types import Array, Flags
from dlmcov.data.arrays import Data
from dlmcov.results.uncertainty import half_width


@dataclass(frozen=True, eq=False)
class Metrics:
    """Each is ``(p,)`` unless it says otherwise, and NaN if there is nothing to score.

    Values that only settled a diffuse prior are not scored.

    Attributes
    ----------
    msse
        The mean of z²; near 1 when the forecast covariances are right.
    mape, mae, rmse
        MAPE is the mean of ``|e / y|`` as a fraction, over the rows where y is not zero.
    coverage
        The share of values inside the central one-step intervals of probability ``level``.
    relative_mape, relative_mae, relative_rmse
        As a ratio to the no-change forecast, the last value seen; below 1 beats it.
    no_change_mape
    n_obs
        How many values were scored.
    log_score : float
        The mean log predictive density of a row; higher is better.
    level : float
    """

    msse: Array
    mape: Array
    mae: Array
    rmse: Array
    coverage: Array
    relative_mape: Array
    relative_mae: Array
    relative_rmse: Array
    no_change_mape: Array
    n_obs: Array
    log_score: Any
    level: float


def _mean(values: Array | Flags, where: Flags) -> Array:
    return np.where(where, values, 0).sum(axis=1) / where.sum(axis=1)


def no_change_errors(y: Array) -> Array:
    """Each value less the last one observed before it."""
    rows = np.arange(y.shape[1])[:, None]
    latest = np.maximum.accumulate(np.where(np.isnan(y), 0, rows), axis=1)
    errors = np.full_like(y, np.nan)
    errors[:, 1:] = y[:, 1:] - np.take_along_axis(y, latest, axis=1)[:, :-1]
    return errors


def settled_errors(paths: dict[str, Array]) -> Array:
    """z, with NaN where the forecast was all prior."""
    return (
        np.where(paths["vague"] == 1, np.nan, paths["std_error"])
        if "vague" in paths
        else paths["std_error"]
    )


def score_rows(data: Data, paths: dict[str, Array], rows: slice | Flags, level: float) -> Metrics:
    y, naive = data.y[:, rows], no_change_errors(data.y)[:, rows]
    error, density = paths["error"][:, rows], paths["log_density"][:, rows]
    z = settled_errors(paths)[:, rows]
    dof = paths["dof"][:, rows, None] if "dof" in paths else np.inf
    inside = np.abs(error) <= half_width(level, dof) * deviations(paths["forecast_cov"][:, rows])
    if "vague" in paths:
        density = np.where((paths["vague"][:, rows] == 1).any(axis=2), np.nan, density)
    seen = ~np.isnan(z)
    both = seen & ~np.isnan(naive)
    with np.errstate(all="ignore"):
        no_change_mape = _mean(np.abs(naive / y), both & (y != 0))
        scores = {
            "msse": _mean(z**2, seen),
            "mape": _mean(np.abs(error / y), seen & (y != 0)),
            "mae": _mean(np.abs(error), seen),
            "rmse": np.sqrt(_mean(error**2, seen)),
            "coverage": _mean(inside, seen),
            "relative_mape": _mean(np.abs(error / y), both & (y != 0)) / no_change_mape,
            "relative_mae": _mean(np.abs(error), both) / _mean(np.abs(naive), both),
            "relative_rmse": np.sqrt(_mean(error**2, both) / _mean(naive**2, both)),
            "no_change_mape": no_change_mape,
            "n_obs": seen.sum(axis=1),
            "log_score": _mean(density, ~np.isnan(density)),
        }
    return Metrics(**{k: v if data.batch else v[0] for k, v in scores.items()}, level=level)


def score_forecasts(data: Data, paths: dict[str, Array], skip: Any, level: float) -> Metrics:
    skip, n_rows = as_count(skip, "skip", 0), data.y.shape[1]
    if skip >= n_rows:
        raise ValueError(f"skip is {skip}, which leaves none of the {n_rows} rows; lower it")
    return score_rows(data, paths, slice(skip, None), level)
