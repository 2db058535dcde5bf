"""Simulating data from a model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dlmcov._base.checks import as_count, as_covariance, as_generator, as_shaped
from dlmcov._base.matrices import unshared
from dlmcov._base.types import Array, Seed
from dlmcov.data.arrays import Data, check_reach, read_exog, read_obs_scale
from dlmcov.data.row_times import is_duration, read_times, steps_of
from dlmcov.filtering.method import Method
from dlmcov.filtering.simulator import Simulator
from dlmcov.filtering.state import State
from dlmcov.models.dlm import Model, system_of
from dlmcov.models.prior import FullPrior
from dlmcov.models.system import System


@dataclass(frozen=True, eq=False)
class Simulation:
    """``y`` is ``(T, p)`` and ``states`` is ``(T, d)``; ``size`` adds a batch axis."""

    y: Array
    states: Array


def true_state(
    system: System,
    n_steps: int,
    obs_cov: Any,
    initial_state: Any,
    initial_lags: Any = None,
    dof: Any = None,
) -> State:
    """The state of a process that is known exactly, but for stationary states left to chance."""
    if system.is_discounted:
        raise ValueError(
            "a model with a discount cannot be simulated, because a discount defines Ω only "
            "through a filter's uncertainty; build it with evolution_cov="
        )
    check_reach(system.sizes, n_steps, "n_steps")
    p, d = system.n_series, system.n_states
    mean = 0 if initial_state is None else initial_state
    mean = as_shaped(mean, system.mean_shape, "initial_state")[None]
    cov = np.zeros((1, d, d))
    if initial_state is None:
        mean, cov = system.with_stationary_mean(mean), system.with_stationary(cov)
    if obs_cov is None and (obs_cov := system.obs_variances) is None:
        raise TypeError("obs_cov is needed, as this model has no Σ of its own; 0 means no noise")
    prior = FullPrior(mean, cov, as_covariance(obs_cov, p, "obs_cov")[None], 1.0)
    state = State.start(system, Method(dof=dof).checked(system), prior, 1)
    if initial_lags is not None:
        state["lags"][:] = as_shaped(initial_lags, (system.n_lags, p), "initial_lags")[::-1].ravel()
    else:
        state["lags"][:] = 0
    return state


def draw_series(source: Simulator, size: int, n_steps: int) -> tuple[Array, Any]:
    """Draw a batch from a `true_state`, and its states if they are wanted."""
    source.state.system.check_errors(source.obs_scale_root)
    if any(x is not None and len(x) > 1 for x in (source.exog, source.obs_scale_root)):
        source, size = replace(source, state=source.state.of(np.zeros(size, np.int64))), 1
    y, states = source.draw((size, n_steps))
    if states is not None and source.with_states:
        states = unshared(states.reshape(-1, *states.shape[2:]))
    return y.reshape(-1, *y.shape[2:]), states


def simulate(
    model: Model,
    n_steps: int,
    obs_cov: ArrayLike | None = None,
    *,
    size: int | None = None,
    initial_state: ArrayLike | None = None,
    initial_lags: ArrayLike | None = None,
    exog: Any = None,
    times: Any = None,
    obs_scale: Any = None,
    dof: float | None = None,
    rng: Seed = None,
) -> Simulation:
    """Draw data and states from a model.

    Parameters
    ----------
    obs_cov : float, (p,) or (p, p) array_like
        Σ; it may be singular. An `arima`, and a model from `factors`, have their own by default.
    size : int, optional
        The number of series in a batch.
    initial_state : float or (d,) array_like, optional
        θ_0; for a VAR it holds the coefficients. By default zero, or drawn for stationary parts.
    initial_lags : float or (order, p) array_like, optional
        The rows before the first, the oldest first; zero by default.
    times : (n_steps,) or (size, n_steps) array_like, optional
        When each row is observed, as numbers; see `filter`. θ_0 stands one unit before the first.
    obs_scale, dof
        As for `filter`, whose estimate of Σ then tends to ``obs_cov``. That is the covariance of
        Student-t errors too, if ``dof`` is above 2.

    Examples
    --------
    >>> import dlmcov
    >>> model = dlmcov.local_level(2, evolution_cov=1)
    >>> simulate(model, 100, [[2, 3], [3, 5]], size=10, rng=0).y.shape
    (10, 100, 2)
    """
    system = system_of(model)
    system = system if times is None else model._continuous
    shape = (1 if size is None else as_count(size, "size"), as_count(n_steps, "n_steps"))
    state = true_state(system, shape[1], obs_cov, initial_state, initial_lags, dof)
    obs_scale_root = read_obs_scale(obs_scale, (*shape, system.n_series))
    regressors, _ = read_exog(model.n_exog, exog, shape)
    if times is not None:
        if is_duration(times):
            raise ValueError(f"times is {times!r}, but simulate has no dates; pass numbers")
        times, _ = read_times(times, None, None, shape, True)
        rows = Data(np.empty((*shape, 0)), regressors)
        regressors = rows.at_times(times, steps_of(times, empty=np.isnan(times))).exog
    source = Simulator(state, regressors, obs_scale_root, as_generator(rng), with_states=True)
    y, states = draw_series(source, *shape)
    if times is not None:
        y[np.broadcast_to(np.isnan(times), shape)] = np.nan
    return Simulation(y[0], states[0]) if size is None else Simulation(y, states)
