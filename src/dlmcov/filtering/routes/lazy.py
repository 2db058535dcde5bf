"""Filtering into paths, of which the costly ones wait until they are read."""

from collections.abc import Callable, Collection
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.limits import check_memory
from dlmcov._base.types import Array
from dlmcov.data.arrays import Data
from dlmcov.filtering.failures import hide_failed_rows
from dlmcov.filtering.paths import LARGE_PATH, LazyArrays
from dlmcov.filtering.routes.choose import choose_route, run_route
from dlmcov.filtering.running import allocate_paths
from dlmcov.filtering.state import State

_FEW_DOUBLES = 2**13  # of a path, which are written sooner than a second pass could start
_MANY_DOUBLES = 2**19  # from which fresh memory costs a tenth of a pass that learns Σ

Start = Callable[[], State]


def _waiting_groups(route: str, state: State, n_rows: int) -> list[list[str]]:
    """Return the paths that wait, in groups that each take one more pass."""
    p, groups = state.system.n_series, []
    if route == "collapsed":
        groups = [["obs_cov"], ["forecast_mean", "error"], ["forecast_cov", "std_error", "vague"]]
    elif route == "shared":
        groups = [["error"], ["forecast_mean", "std_error", "log_density"]]
    elif p > 2 and n_rows * p * p > _FEW_DOUBLES and not state.method.rules.learns:
        groups = [["obs_cov"], ["forecast_cov", "std_error"]]
    elif p > 2 and n_rows * p * p > _MANY_DOUBLES:
        groups = [["obs_cov", "forecast_cov"]]
    if n_rows * state.system.n_states**2 > LARGE_PATH:
        groups.append(["state_cov"])
    return groups


def _run_into_paths(
    route: str, state: State, data: Data, names: Collection[str], n_threads: int
) -> tuple[dict[str, Array], str | None]:
    """Return the paths as users see them, and the route that ran, if it could."""
    paths = allocate_paths(state.system, names, data.y.shape, 'use keep="last"')
    ran = run_route(route, state, data, paths, n_threads)
    data.hide_rows_without_exog(paths)
    if "state_mean" in paths:
        paths["state_mean"] = paths["state_mean"].swapaxes(2, -1)
    return paths, ran


def _filter_again(route: str, start: Start, data: Data, names: Collection[str]) -> dict[str, Array]:
    state = start()
    route = choose_route(state, data, has_paths=True) if route == "qr" else route
    while not (found := _run_into_paths(route, state, data, names, 1))[1]:
        route = choose_route(state, data, True, route)
    hide_failed_rows(state, paths := found[0])
    return paths


def _known_obs_covs(state: State, n_rows: int) -> dict[str, Array]:
    covs = state.error_cov[:, None]
    paths = {"obs_cov": np.broadcast_to(covs, (len(covs), n_rows, *covs.shape[2:]))}
    if state["status"].any():
        hide_failed_rows(state, paths := {"obs_cov": paths["obs_cov"].copy()})
    return paths


def filter_lazily(
    start: Start, data: Data, names: list[str], n_threads: int, all_wait: bool = False
) -> tuple[State, LazyArrays, str]:
    """Return the last state, the paths and the route. The data must never change hereafter."""
    state = start()
    (n_batch, n_rows, _), system, ran, route = data.y.shape, state.system, None, ""
    if "state_cov" in names:
        size = n_batch * n_rows * system.n_states**2
        check_memory(size, "the states' covariances", 'use keep="last" or "paths"')
    while ran is None:
        route = choose_route(state, data, bool(names) and not all_wait, route)
        deferred: dict[str, Any] = {}
        if groups := [names] if all_wait else _waiting_groups(route, state, n_rows) * bool(names):
            again = partial(_filter_again, route, start, data)
            for group in ([name for name in group if name in names] for group in groups):
                deferred |= dict.fromkeys(group, partial(again, group))
        ready = [name for name in names if name not in deferred] if deferred else names
        if "forecast_cov" in deferred and "std_error" in ready:  # Scores then take no second pass.
            ready.append("forecast_var")
        arrays, ran = _run_into_paths(route, state, data, ready, n_threads)
    if "obs_cov" in deferred and not (state.method.rules.learns or system.n_lags):
        deferred["obs_cov"] = partial(_known_obs_covs, state, n_rows)
    return state, LazyArrays(arrays, deferred), ran
