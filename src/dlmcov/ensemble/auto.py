"""Forecasting without choosing a model."""

from __future__ import annotations

from typing import Any

import numpy as np

from dlmcov._base.checks import as_flag, first_true
from dlmcov._base.errors import warn
from dlmcov._base.threads import thread_count
from dlmcov._base.types import Array
from dlmcov.data.arrays import Data, Sizes, count_regressors, read_data
from dlmcov.data.dates import is_dated
from dlmcov.data.spacing import Spacing, as_periods
from dlmcov.data.timetable import shared_periods
from dlmcov.ensemble.batch import BatchPass
from dlmcov.ensemble.candidates import Support
from dlmcov.ensemble.inputs import as_support, modelled_values
from dlmcov.ensemble.lattice import ensemble_for
from dlmcov.ensemble.result import AutoResult
from dlmcov.ensemble.schedule import timeline_of
from dlmcov.filtering.priors.window import first_window

_JUDGED_ROWS = 20
_FAR = 15


def read_for_ensemble(
    y: Any,
    period: Any,
    exog: Any,
    log: bool,
    support: Support,
    holidays: Any,
    n_threads: int | None,
    progress: bool | None,
) -> tuple[Data, BatchPass]:
    n_exog, n_threads = count_regressors(exog), thread_count(n_threads)
    data = read_data(Sizes(None, n_exog), y, exog, n_threads=n_threads).copy()
    modelled = modelled_values(data, log, support.required, "y")
    _warn_of_interleaving(data)
    periods = as_periods(period, data.labels.index)
    timeline = timeline_of(data.labels.index, periods, holidays)
    n_holidays = timeline.past.holidays.shape[1] if timeline else 0
    ensemble = ensemble_for(periods, n_exog, n_holidays, support)
    return data, BatchPass(ensemble, modelled, data.exog, timeline, n_threads, progress)


def _warn_of_interleaving(data: Data) -> None:
    index = data.labels.index
    if is_dated(index) and (found := shared_periods(Spacing.of(index).local, data.y[0])):
        warn(
            f"the series of y have a value a {found[0]}, but stamped at different times within it, "
            f"so that they seem to have gaps; give them one row a {found[0]}, as from_long and "
            "pandas' resample do"
        )


def _warn_of_short_series(data: Data, n_exog: int) -> None:
    counts = (data.y == data.y).sum(axis=1)
    if counts.min() >= 2 + n_exog:
        return
    if not counts.any():
        raise ValueError("y has no values, only missing ones")
    short = np.argwhere(counts < 2 + n_exog)
    (member, series), count = short[0], counts[tuple(short[0])]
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
    changes = np.abs(values[:, 1:] - values[:, :-1])
    early, _, later = np.maximum.reduceat(changes, [0, 3, 4], axis=1).swapaxes(0, 1)
    if not np.count_nonzero(jumps := (early > _FAR * later) & (later > 0)):
        return
    # A few moves among many ties say little of their usual size.
    if (jumps := jumps & (2 * np.count_nonzero(changes, axis=1) > _JUDGED_ROWS)).any():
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
    counts: bool | None = None,
    nonnegative: bool | None = None,
    holidays: Any = None,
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
    counts, nonnegative : bool, optional
        Whether the series are whole numbers from zero up, and whether they cannot be negative. By
        default each is taken to be so for as long as its values have been. True refuses other
        values. With ``nonnegative=False`` or ``log`` no series is a count.
    holidays : str, dates or a mapping from dates to names, optional
        The code of a country, region or market, such as ``"US"``, ``"DE-BY"`` or ``"NYSE"``, which
        needs the ``holidays`` extra; or the dates, past and future. Holidays get effects, and those
        on which the data have no rows are left out of the forecast's dates.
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
    log = as_flag(log, "log")
    support = as_support(counts, nonnegative, log)
    data, run = read_for_ensemble(y, period, exog, log, support, holidays, n_threads, progress)
    _warn_of_short_series(data, run.ensemble.n_exog)
    _warn_of_early_outliers(data, run.y)
    return AutoResult(data, run, log)
