"""Choosing the route that takes a filter from its prior through its rows, and running it.

- ``collapsed``: with Σ known and diagonal, many series are collapsed to one for each state.
- ``shared``: with Σ known, a batch computes its covariances and gains once.
- ``qr``: a static conjugate VAR takes its complete rows in one QR factorisation.
- ``simd`` and ``scalar``: a small model goes row by row, with one series in each lane.
- ``general`` and ``lapack``: every model and estimator can go row by row, a series at a time.
"""

from collections.abc import Collection

import numpy as np

from dlmcov._base.types import Array
from dlmcov._core.dispatch import INSTRUCTION_SET
from dlmcov.data.arrays import Data
from dlmcov.filtering.paths import LARGE_PATH
from dlmcov.filtering.routes.collapsed import COLLAPSED_PATHS, can_collapse, filter_collapsed
from dlmcov.filtering.routes.qr import filter_by_qr, rows_at_once
from dlmcov.filtering.routes.shared_gains import can_share_gains, filter_with_shared_gains
from dlmcov.filtering.running import advance
from dlmcov.filtering.state import State

_FEW_SERIES = 4  # whose matrices are quick to write


def choose_route(state: State, data: Data, has_paths: bool) -> str:
    """Return the quickest route that supports this filter."""
    if can_collapse(state, data):
        return "collapsed"
    if can_share_gains(state, data):
        return "shared"
    if not has_paths and rows_at_once(state, data):
        return "qr"
    return state.kernel(general=data.obs_scale_root is not None).route


def deferred_paths(
    route: str, state: State, names: Collection[str], n_rows: int
) -> list[list[str]]:
    """Return the paths that wait until they are read, in groups that each take one more pass.

    They cost more to write than the rest of the filter does.
    """
    p, is_known = state.system.n_series, not state.method.rules.learns
    groups: list[Collection[str]] = []
    if route == "collapsed":
        groups = [["obs_cov"], ["forecast_mean", "error"], ["forecast_cov", "std_error", "vague"]]
    elif route == "shared":
        groups = [["error"], ["forecast_mean", "std_error", "log_density"]]
    elif p > _FEW_SERIES and is_known:
        groups = [["obs_cov"], ["forecast_cov", "std_error"]]
    elif p > _FEW_SERIES and n_rows * p * p > LARGE_PATH:
        groups = [["obs_cov", "forecast_cov"]]
    if n_rows * state.system.n_states**2 > LARGE_PATH:
        groups.append(["state_cov"])
    return [kept for group in groups if (kept := [name for name in group if name in names])]


def run_route(
    route: str, state: State, data: Data, paths: dict[str, Array], n_threads: int = 1
) -> tuple[dict[str, Array], str]:
    """Filter in place. Return the paths, and the route that ran.

    What the first three routes cannot do goes row by row, which also names any failure.
    """
    if route == "collapsed":
        if paths.keys() <= COLLAPSED_PATHS and filter_collapsed(state, data, paths, n_threads):
            return paths, route
        route = state.kernel().route
    elif route == "shared":
        if filter_with_shared_gains(state, data, paths, n_threads):
            return paths, route
        route = state.kernel().route
    elif route == "qr":
        if (done := filter_by_qr(state, data)) == data.y.shape[1]:
            return paths, route
        data = data.of(slice(None), first=done)
        route = "qr+" * (done > 0) + state.kernel(general=True).route
    advance(state, data, paths, n_threads)
    return paths, route


def name_route(route: str, state: State) -> str:
    """Add the instruction set, and ``+sqrt`` if any row took the square-root form."""
    rooted = state["square_root_rows"]
    if route in ("simd", "scalar") and (rooted > state["row"] / 2).all():
        route = "general"  # The lanes leave that form to it.
    name = route if route in ("lapack", "qr") else f"{route}-{INSTRUCTION_SET}"
    return name + "+sqrt" * bool(route != "qr" and np.any(rooted))
