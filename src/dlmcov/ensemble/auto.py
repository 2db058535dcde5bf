"""Forecasting without choosing a model."""

from __future__ import annotations

from typing import Any

import numpy as np

from dlmcov._base.checks import as_flag, first_true
from dlmcov._base.errors import warn
from dlmcov._base.threads import thread_count
from dlmcov._base.types import Array
from dlmcov.data.arrays import Data, Sizes, count_regressors, logarithms_of, read_data
from dlmcov.data.spacing import as_periods
from dlmcov.ensemble.batch import BatchPass, check_sizes
from dlmcov.ensemble.candidates import ensemble_for
from dlmcov.ensemble.result import AutoResult
from dlmcov.filtering.priors.window import first_window

_JUDGED_ROWS = 20
_FAR = 15


def read_for_ensemble(
    y: Any, period: Any, exog: Any, log: Any, n_threads: int | None, progress: bool | None
) -> tuple[Data, BatchPass]:
    n_exog, n_threads = count_regressors(exog), thread_count(n_threads)
    data = read_data(Sizes(None, n_exog), y, exog, n_threads=n_threads).copy()
    modelled = (logarithms_of(data) if as_flag(log, "log") else data).y
    check_sizes(modelled, "y")
    ensemble = ensemble_for(as_periods(period, data.labels.index), n_exog)
    return data, BatchPass(ensemble, modelled, data.exog, n_threads, progress)


def _warn_of_short_series(data: Data, n_exog: int) -> None:
    counts = np.count_nonzero(~np.isnan(data.y), axis=1)
    if not counts.any():
        raise ValueError("y has no values, only missing ones")
    if len(short := np.argwhere(counts < 2 + n_exog)):
        member, series = short[0]
        count = counts[member, series]
        found = f"only {count} value{'s' if count > 1 else ''}, so its intervals have no width"
        warn(
            f"{data.describe(member, series)} has "
            f"{found if count else 'no values, so its forecasts are NaN'}"
            f"{f' ({len(short) - 1} more are as short)' * (len(short) > 1)}; give more, or drop it"
        )


def _warn_of_early_outliers(data: Data, y: Array) -> None:
    """Later ones are held off, but among the first values there is no scale to judge by."""
    values = first_window(y, _JUDGED_ROWS).values
    if values.shape[1] < _JUDGED_ROWS:
        return
    changes = np.abs(np.diff(values, axis=1))
    early, later = changes[:, :3].max(axis=1), changes[:, 4:].max(axis=1)
    if (jumps := (early > _FAR * later) & (later > 0)).any():
        member, series = first_true(jumps)
        warn(
            f"{data.describe(member, series)} jumps by "
            f"{early[member, series]:.3g} among its first values, far more than after them; that "
            "will blur its forecasts for long, so set the stray value to NaN"
        )


def auto(
    y: Any,
    *,
    period: Any = None,
    exog: Any = None,
    log: bool = False,
    n_threads: int | None = None,
    progress: bool | None = None,
) -> AutoResult:
    """Forecast series jointly, with nothing to choose.

    Each series gets the average of a few hundred DLMs with a level, a trend, a cycle and seasons,
    weighted by how well they have forecast it. The series are tied by their errors' correlations.

    Parameters
    ----------
    y : (T, p), (T,) or (B, T, p) array_like, or a pandas or Polars frame
        NaN is missing; pad shorter series with it in front. Unrelated series are best passed as a
        batch, ``(B, T, 1)``.
    period : float or several, optional
        The lengths of the seasons in rows; they need not be whole, and 1 means none. By default
        the dates tell them, and without dates there is no season.
    exog : (T, n_exog) or (B, T, n_exog) array_like, or a frame
        Regressors, with coefficients that are constant and free.
    log : bool
        Model the logarithms. Results come back in the data's units.
    n_threads : int, optional
        By default, every processor. Results do not depend on it.
    progress : bool, optional
        Whether to show a bar; by default only long runs in a terminal or notebook do.

    Examples
    --------
    >>> import dlmcov
    >>> fit = dlmcov.auto([10, 20, 30, 20] * 12, period=4)
    >>> fit.forecast(4).mean.round().ravel()
    array([10., 20., 30., 20.])
    """
    data, run = read_for_ensemble(y, period, exog, log, n_threads, progress)
    _warn_of_short_series(data, run.ensemble.n_exog)
    _warn_of_early_outliers(data, run.y)
    return AutoResult(data, run, bool(log))
