"""Scoring forecasts from every row since a start."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.checks import as_count, as_flag, as_level
from dlmcov._base.limits import check_memory
from dlmcov._base.threads import progress_bar, thread_count
from dlmcov._base.types import Array, Seed
from dlmcov.data.arrays import Data, logarithms_of, read_data
from dlmcov.data.labels import row_of
from dlmcov.data.spacing import as_periods
from dlmcov.ensemble.auto import read_for_ensemble
from dlmcov.ensemble.batch import BatchPass
from dlmcov.ensemble.hurdle import marginals_of
from dlmcov.ensemble.inputs import as_support
from dlmcov.ensemble.moments import ForecastMoments, Request
from dlmcov.evaluation.origins import model_forecasts, no_change_forecasts
from dlmcov.evaluation.scores import Backtest, judge, tabulate
from dlmcov.filtering.method import Method
from dlmcov.forecasting.distributions import LogMarginals, Marginals, Student
from dlmcov.forecasting.metrics import no_change_period
from dlmcov.models.dlm import system_of


def _first_origin(start: Any, data: Data) -> int:
    n_rows = data.y.shape[1]
    if n_rows < 2:
        raise ValueError("y has one row, which leaves nothing to forecast")
    row = n_rows // 2 if start is None else row_of(start, data.labels.index, n_rows, "start")
    if row == 0:
        raise ValueError("start is the first row, which leaves none to forecast from; raise it")
    return row


def _ensemble_forecasts(run: BatchPass, start: int, horizon: int) -> Marginals:
    """The forecasts from all the members' origins, along the distribution's batch axis."""
    n_batch, n_rows, _ = run.y.shape
    (moments,) = run.run([Request(n_rows - start + 1, horizon)])
    earlier = ForecastMoments._make(x if x is None else x[:, :-1] for x in moments)
    return marginals_of(run.ensemble, earlier, n_batch)


def _judge(distribution: Marginals, actual: Array, level: float, log: bool) -> Array:
    return judge(LogMarginals(distribution) if log else distribution, actual, level)


def _judge_in_turn(
    judged: Callable[[Marginals, Array], Array],
    distributions: Iterable[Marginals],
    actual: Array,
    progress: bool | None,
) -> Array:
    """Score one distribution for each origin; the last ones may have fewer steps."""
    rows = []
    with progress_bar(actual.shape[1], "origin", progress) as advance_bar:
        for origin, distribution in enumerate(distributions):
            scores = judged(distribution, actual[:, origin, : distribution.mean.shape[1]])
            unreached = [(0, 0), (0, 0), (0, actual.shape[2] - scores.shape[2]), (0, 0)]
            rows.append(np.pad(scores, unreached, constant_values=np.nan))
            advance_bar(1)
    return np.stack(rows, axis=2)


def backtest(
    model: Any,
    y: Any,
    horizon: int,
    *,
    start: Any = None,
    period: Any = None,
    exog: Any = None,
    log: bool = False,
    counts: bool | None = None,
    nonnegative: bool | None = None,
    holidays: Any = None,
    level: float = 0.9,
    prior: Any = None,
    estimator: str = "spectral",
    obs_discount: float = 1.0,
    obs_scale: Any = None,
    obs_structure: str | None = None,
    dof: float | None = None,
    rng: Seed = None,
    n_paths: int = 5000,
    n_threads: int | None = None,
    progress: bool | None = None,
) -> Backtest:
    """Forecast from every row since ``start``, in one pass, and score the forecasts.

    Each equals the forecast of a fit to the rows before it. Regressors and dates count as known.

    Parameters
    ----------
    model : DLM, MatrixDLM or "auto"
    y, exog, period, log, n_threads, progress
        As for `auto`. The shortest period is that of the seasonal no-change forecast.
    counts, nonnegative, holidays
        For ``"auto"``, as for `auto`.
    start : int or label, optional
        The first row to be forecast; a negative number counts from the end. By default the middle.
    level : float
        Of the intervals whose coverage is counted.
    prior, estimator, obs_discount, obs_scale, obs_structure, dof
        For a model, as for `filter`.
    rng, n_paths
        For a VAR, as for `FilterResult.forecast`. A seed is used afresh at each origin.

    Examples
    --------
    >>> import dlmcov
    >>> found = dlmcov.backtest("auto", [4, 4, 4, 4, 4, 7], 2, start=4)
    >>> found.error[:, :, 0]
    array([[ 0.,  3.],
           [ 3., nan]])
    """
    horizon, level, log = as_count(horizon, "horizon"), as_level(level), as_flag(log, "log")
    if isinstance(model, str):
        options = (prior, estimator, obs_discount, obs_structure or "full", dof)
        is_plain = model == "auto" and options == (None, "spectral", 1, "full", None)
        if not is_plain or obs_scale is not None:
            raise ValueError(
                'model must be a model or "auto", which takes no prior, estimator or obs_discount, '
                "and no obs_scale, obs_structure or dof"
            )
        support = as_support(counts, nonnegative, log)
        data, run = read_for_ensemble(y, period, exog, log, support, holidays, n_threads, progress)
    else:
        if any(option is not None for option in (counts, nonnegative, holidays)):
            raise ValueError('counts, nonnegative and holidays are for "auto", not for a model')
        system = system_of(model)
        method = Method(estimator, obs_discount, "auto", obs_structure, dof).checked(system)
        data = read_data(system.sizes, y, exog, obs_scale=obs_scale)
    (n_batch, n_rows, p), start = data.y.shape, _first_origin(start, data)
    shape = (n_batch, n_rows - start, horizon, p)
    size = 40 * np.prod(shape, dtype=float)
    check_memory(size, "the backtest", "start later, or use fewer steps")
    targets = np.arange(start, n_rows)[:, None] + np.arange(horizon)
    rows, beyond = targets.clip(0, n_rows - 1), targets >= n_rows
    actual = np.where(beyond[:, :, None], np.nan, data.y[:, rows])
    modelled = logarithms_of(data) if log else data

    judged = partial(_judge, level=level, log=log)
    flat = actual.reshape(-1, horizon, p)
    if isinstance(model, str):
        ours = judged(_ensemble_forecasts(run, start, horizon), flat).reshape(-1, *shape)
    else:
        draws = (rng, as_count(n_paths, "n_paths", 2), thread_count(n_threads))
        distributions = model_forecasts(model, modelled, prior, method, start, horizon, *draws)
        ours = _judge_in_turn(judged, distributions, actual, progress)
    if data.exog is not None:  # A forecast needs its regressors.
        lacks_exog = False if data.lacks_exog is None else data.lacks_exog[:, rows]
        ours[:, np.broadcast_to(beyond | lacks_exog, shape[:3])] = np.nan

    season = no_change_period(as_periods(period, data.labels.index))
    means, deviations, scales = no_change_forecasts(modelled.y, season, start, horizon)
    normal = np.full(len(flat), np.inf)
    naive = Student(means.reshape(flat.shape), deviations.reshape(flat.shape), normal)
    scales = no_change_forecasts(data.y, season, start, horizon)[2] if log else scales
    theirs = judged(naive, flat).reshape(-1, *shape)
    return tabulate(data, start, season, level, actual, ours, theirs, scales)
