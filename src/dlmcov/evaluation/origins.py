"""Forecasts from every row since a start, for `backtest`: of a model, and of no change."""

from collections.abc import Callable, Iterator
from dataclasses import fields
from typing import Any

import numpy as np

from dlmcov._base.types import Array, Seed
from dlmcov.data.arrays import Data
from dlmcov.data.labels import Labels
from dlmcov.ensemble.batch import extend_exog
from dlmcov.filtering.failures import raise_first_failure
from dlmcov.filtering.method import Method
from dlmcov.filtering.prediction import predict
from dlmcov.filtering.priors.conflict import has_default_lag_prior, warn_if_start_decides
from dlmcov.filtering.priors.pilot import complete_prior
from dlmcov.filtering.runaway import warn_of_runaway
from dlmcov.filtering.running import advance
from dlmcov.filtering.state import State
from dlmcov.forecasting.distributions import Distribution
from dlmcov.forecasting.metrics import latest_rows, no_change_errors
from dlmcov.models.dlm import Model
from dlmcov.models.prior import FullPrior


def _changes(prior_at: Callable[[int], FullPrior], first: int, last: int) -> dict[int, FullPrior]:
    """The origins at which the prior changes, by bisection: it does so only as it reads rows."""

    def search(low: int, before: FullPrior, high: int, after: FullPrior) -> dict[int, FullPrior]:
        names = [field.name for field in fields(FullPrior)]
        if all(np.array_equal(getattr(before, name), getattr(after, name)) for name in names):
            return {}
        if high == low + 1:
            return {high: after}
        between = prior_at(middle := (low + high) // 2)
        return search(low, before, middle, between) | search(middle, between, high, after)

    start = prior_at(first)
    return {first: start} | search(first, start, last, prior_at(last))


def model_forecasts(
    model: Model,
    data: Data,
    prior: Any,
    method: Method,
    start: int,
    horizon: int,
    rng: Seed,
    n_paths: int,
    n_threads: int,
) -> Iterator[Distribution]:
    """Forecast in one pass, which begins again only where a default prior has more rows to read."""
    system, (n_batch, n_rows, _) = model._system, data.y.shape
    exog = None if data.exog is None else extend_exog(data.exog, None, horizon)
    method = method if data.obs_scale_root is None else method.taking("obs_scale")
    padding, root = [(0, 0), (0, horizon), (0, 0)], data.obs_scale_root
    root = None if root is None else np.pad(root, padding, constant_values=1)
    missing = np.broadcast_to(np.nan, (n_batch, n_rows + horizon, system.n_series))
    future = Data(missing, exog, root, Labels(data.labels.names))

    def prior_at(origin: int, check_scale: bool = False) -> FullPrior:
        return complete_prior(model, prior, data.of(slice(None), origin), check_scale, method)

    priors = _changes(prior_at, start, n_rows - 1)
    prior_at(n_rows - 1, method.rules.learns)  # This is called for its warnings.
    system.warn_of_unused_rows(data.y)
    for origin in range(start, n_rows):
        if origin in priors:
            state, done = State.start(system, method, priors[origin], n_batch), 0
        advance(state, data.of(slice(None), origin, done), {}, n_threads)
        raise_first_failure(state, data.labels, context="in series {} of the batch, " * data.batch)
        steps, done = min(horizon, (system.n_rows or origin + horizon) - origin), origin
        yield predict(state, rng, n_paths, future.of(slice(None), origin + steps, origin))
    warn_of_runaway(state, data.labels)
    if has_default_lag_prior(model, prior):
        warn_if_start_decides(model, priors[max(priors)], state, data)


def _running_mean(values: Array, start: int) -> Array:
    """The mean of the rows before each origin, ``(B, origins, 1, p)``."""
    counts = np.cumsum(~np.isnan(values), axis=1)
    means = np.nancumsum(values, axis=1) / np.where(counts > 0, counts, np.nan)
    return means[:, start - 1 : -1, None]


def no_change_forecasts(y: Array, period: int, start: int, horizon: int) -> Array:
    """The means, the deviations and the mean absolute errors so far: ``(3, B, origins, h, p)``.

    Where the season has not been seen twice, the last value stands in.
    """
    (n_batch, n_rows, p), steps = y.shape, np.arange(horizon)
    targets = np.arange(start, n_rows)[:, None] + steps
    sources = targets - period * (steps // period + 1)
    latest = latest_rows(y, period)[:, sources.clip(0)]
    known = (latest >= 0) & (sources >= 0)[:, :, None]
    means = np.take_along_axis(y, latest.reshape(n_batch, -1, p), axis=1).reshape(latest.shape)
    errors = no_change_errors(y, period)
    variances = _running_mean(errors**2, start) * (targets[:, :, None] - latest) / period
    mean_errors = _running_mean(np.abs(errors), start)
    found = np.stack(np.broadcast_arrays(means, np.sqrt(variances.clip(0)), mean_errors))
    known &= ~np.isnan(variances)
    fallback = np.nan if period == 1 else no_change_forecasts(y, 1, start, horizon)
    return np.where(known, found, fallback)
