"""Scores of one-step forecasts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dlmcov._base.checks import as_count
from dlmcov._base.matrices import diagonals
from dlmcov._base.types import Array, Flags, Integers
from dlmcov.data.arrays import Data
from dlmcov.forecasting.distributions import half_width


@dataclass(frozen=True, eq=False)
class Metrics:
    """Each is ``(p,)`` unless it says otherwise, and NaN if there is nothing to score.

    Values that only resolved a diffuse prior are not scored.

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


def mean_where(values: Array | Flags, where: Flags, axis: int | tuple[int, ...] = 1) -> Array:
    """The mean of the chosen values, or NaN if there is none."""
    counts = where.sum(axis)
    return np.where(where, values, 0).sum(axis) / np.where(counts > 0, counts, np.nan)


def no_change_period(periods: tuple[float, ...]) -> int:
    return round(min(min(periods, default=1), 2**53))


def no_change_name(period: int) -> str:
    return f"seasonal no-change ({period} rows back)" if period > 1 else "the no-change forecast"


def latest_rows(y: Array, period: int = 1) -> Integers:
    """The latest row, up to each value's, that was seen a whole number of periods before it.

    It is -1 if there is none.
    """
    n_batch, n_rows, p = y.shape
    rows, period = np.where(np.isnan(y), -1, np.arange(n_rows)[:, None]), min(period, n_rows)
    rows = np.pad(rows, [(0, 0), (0, -n_rows % period), (0, 0)]).reshape(n_batch, -1, period, p)
    return np.maximum.accumulate(rows, axis=1).reshape(n_batch, -1, p)[:, :n_rows]


def no_change_errors(y: Array, period: int = 1) -> Array:
    """Each value less the last one observed before it, at the same point of the season."""
    latest, errors = latest_rows(y, period)[:, :-period], np.full_like(y, np.nan)
    errors[:, period:] = y[:, period:] - np.take_along_axis(y, latest, axis=1)
    errors[:, period:][latest < 0] = np.nan
    return errors


def scored_errors(paths: dict[str, Array]) -> Array:
    """z, with NaN where the forecast was all prior. Under dof it is by Q, and not by κ Q."""
    z = paths["std_error"] * np.sqrt(paths["share"]) if "share" in paths else paths["std_error"]
    return np.where(paths["vague"] == 1, np.nan, z) if "vague" in paths else z


def score_rows(data: Data, paths: dict[str, Array], rows: slice | Flags, level: float) -> Metrics:
    error, density = paths["error"][:, rows], paths["log_density"][:, rows]
    z = scored_errors(paths)[:, rows]
    dof = paths["dof"][:, rows, None] if "dof" in paths else np.inf
    variances = paths.get("forecast_var")  # It is kept where Q itself waits to be read.
    variances = diagonals(paths["forecast_cov"]) if variances is None else variances
    inside = np.abs(error) <= half_width(level, dof) * np.sqrt(variances[:, rows].clip(0))
    if "vague" in paths:
        density = np.where((paths["vague"][:, rows] == 1).any(axis=2), np.nan, density)
    return score_errors(data, rows, error, z, inside, density, level)


def score_errors(
    data: Data,
    rows: slice | Flags,
    error: Array,
    z: Array,
    inside: Flags,
    density: Array,
    level: float,
) -> Metrics:
    """The arrays are for those rows; z is NaN where a value is not to be scored."""
    y, naive = data.y[:, rows], no_change_errors(data.y)[:, rows]
    seen = ~np.isnan(z)
    both = seen & ~np.isnan(naive)
    with np.errstate(all="ignore"):
        no_change_mape = mean_where(np.abs(naive / y), both & (y != 0))
        scores = {
            "msse": mean_where(z**2, seen),
            "mape": mean_where(np.abs(error / y), seen & (y != 0)),
            "mae": mean_where(np.abs(error), seen),
            "rmse": np.sqrt(mean_where(error**2, seen)),
            "coverage": mean_where(inside, seen),
            "relative_mape": mean_where(np.abs(error / y), both & (y != 0)) / no_change_mape,
            "relative_mae": mean_where(np.abs(error), both) / mean_where(np.abs(naive), both),
            "relative_rmse": np.sqrt(mean_where(error**2, both) / mean_where(naive**2, both)),
            "no_change_mape": no_change_mape,
            "n_obs": seen.sum(axis=1),
            "log_score": mean_where(density, ~np.isnan(density)),
        }
    return Metrics(**{k: v if data.batch else v[0] for k, v in scores.items()}, level=level)


def rows_after(skip: Any, n_rows: int) -> slice:
    if as_count(skip, "skip", 0) >= n_rows:
        raise ValueError(f"skip is {skip}, which leaves none of the {n_rows} rows; lower it")
    return slice(skip, None)


def score_forecasts(data: Data, paths: dict[str, Array], skip: Any, level: float) -> Metrics:
    return score_rows(data, paths, rows_after(skip, data.y.shape[1]), level)
