"""The k-step forecast distribution of a filter's state."""

from functools import partial

import numpy as np

from dlmcov._base.checks import as_generator
from dlmcov._base.types import Array, Integers, Seed
from dlmcov.data.arrays import Data, check_reach
from dlmcov.filtering.failures import raise_first_failure
from dlmcov.filtering.method import student
from dlmcov.filtering.running import advance, allocate_paths
from dlmcov.filtering.simulator import PathSampler
from dlmcov.filtering.state import State
from dlmcov.forecasting.distributions import Moments, moments_of
from dlmcov.forecasting.forecast import warn_if_explosive


def check_forecast(state: State, h: int) -> None:
    check_reach(state.system.sizes, state.n_rows + h, f"forecasting {h} steps")
    if ((state["lag_rows"] < state.system.n_lags) & (state["status"] == 0)).any():
        raise ValueError(
            f"the model needs {state.system.n_lags} rows with every series as lags before it can "
            "forecast; give it more data"
        )


def _exact_moments(sampler: PathSampler, h: int) -> tuple[Array, Array]:
    """A forecast is the filter's step on rows that are missing."""
    start, state = sampler.state, sampler.state.copy()
    failed_before, names = state["status"][:, 0] != 0, ("forecast_mean", "forecast_cov")
    paths = allocate_paths(state.system, names, (len(state.records), h), "forecast fewer steps")
    future = sampler.future.of(slice(None), h)
    advance(state, future, paths)
    state["status"][failed_before] = 0
    raise_first_failure(state, future.labels, context="in the forecast, ")
    mean, scale = paths.values()
    root = future.obs_scale_root
    scale = state.system.forecast_scale(scale, start.cov, start.obs_cov, start.n_rows, root)
    mean[failed_before] = scale[failed_before] = np.nan
    return mean, scale


def _exact_scale(sampler: PathSampler, rows: Array, places: Integers) -> Array:
    """The signals of rows s ≤ t have the covariance F_t'G_t ... G_(s+1) R_s F_s."""
    state, (n_batch, h, p, _) = sampler.state.copy(), rows.shape
    system, first, dof = state.system, state.n_rows, state.method.dof
    steps, series = np.divmod(places, p)
    if h == 1:
        return rows[:, 0, series]
    paths = allocate_paths(system, ("state_cov", "design"), rows.shape, "forecast fewer steps")
    paths["state_cov"][:] = paths["design"][:] = np.nan  # A series may have failed.
    advance(state, sampler.future.of(slice(None)), paths)
    designs, covs = paths["design"], paths["state_cov"]
    loadings = designs[:, steps, series % designs.shape[2]]  # A conjugate model has one for all.
    signal = np.zeros((n_batch, len(places), h, designs.shape[2]))
    # The places are in order of their steps, and those of step t run from ends[t] to ends[t + 1].
    ends = np.searchsorted(steps, np.arange(h + 1))
    transitions = system.transitions_of(first, sampler.future)
    moved = np.empty(loadings.shape)
    for t in range(h):
        earlier, now = slice(ends[t]), slice(ends[t], ends[t + 1])
        if transitions is not None:
            moved[:, earlier] = moved[:, earlier] @ transitions[:, t % transitions.shape[1]].mT
        moved[:, now] = loadings[:, now] @ covs[:, t]
        signal[:, : now.stop, t] = moved[:, : now.stop] @ designs[:, t].mT
    for t in range(steps[-1], 0, -1):
        later = slice(ends[t], None)
        if transitions is not None:
            loadings[:, later] = loadings[:, later] @ transitions[:, t % transitions.shape[1]]
        signal[:, later, t - 1] = loadings[:, later] @ covs[:, t - 1] @ designs[:, t - 1].mT
    signal *= student(dof, p).share if dof else 1
    signal = system.signal_cov(signal, state.obs_cov[:, series, None])
    scale = system.scale_with(signal, rows[:, :, series].swapaxes(1, 2), steps)
    return scale.reshape(n_batch, len(places), -1)


def predict(state: State, rng: Seed, n_paths: int, future: Data) -> Moments:
    """Return the distribution of these rows. Beyond one step, a VAR's is simulated."""
    system, h = state.system, future.y.shape[1]
    rng = rng if rng is None else as_generator(rng)  # It is checked even where nothing is drawn.
    check_forecast(state, h)
    dof = state.method.forecast_dof(system, state.method.obs_discount * state["weight"][:, 0])
    sampler = PathSampler(state.held(future.steps[:, 0]), future, dof)
    if system.is_linear or h == 1:
        mean, rows = _exact_moments(sampler, h)
        find_scale = partial(_exact_scale, sampler, rows)
        is_normal = system.is_linear and bool(np.isinf(dof).all())
        return Moments(mean, rows, dof, sampler, None, find_scale, is_normal)
    draws = sampler.draw(n_paths, as_generator(rng))
    warn_if_explosive(draws, future.labels.series_names(system.n_series))
    mean, cov = moments_of(draws)
    cov *= np.where(dof > 2, 1 - 2 / dof, 1)[:, None, None, None]  # It becomes a scale matrix.
    mean[:, :1], cov[:, :1] = _exact_moments(sampler, 1)
    return Moments(mean, cov, dof, sampler, draws[:, :, 1:], paths=draws)
