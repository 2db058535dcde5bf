"""Choosing the route that takes a filter from its prior through its rows, and running it.

- ``collapsed``: with Σ known and diagonal, many series are collapsed to one for each state.
- ``shared``: with Σ known, a batch computes its covariances and gains once.
- ``qr``: a static conjugate VAR takes its complete rows in one QR factorisation.
- ``simd`` and ``scalar``: a small model goes row by row, with one series in each lane.
- ``general`` and ``lapack``: every model and estimator can go row by row, a series at a time.
"""

import numpy as np

from dlmcov._base.types import Array
from dlmcov._core.dispatch import INSTRUCTION_SET
from dlmcov.data.arrays import Data
from dlmcov.filtering.routes.collapsed import COLLAPSED_PATHS, filter_collapsed, may_collapse
from dlmcov.filtering.routes.qr import filter_by_qr, rows_at_once
from dlmcov.filtering.routes.shared_gains import can_share_gains, filter_with_shared_gains
from dlmcov.filtering.running import advance
from dlmcov.filtering.state import State


def choose_route(state: State, data: Data, has_paths: bool, declined: str = "") -> str:
    """Return the quickest route that supports this filter, after one that has ``declined`` it."""
    if not declined and may_collapse(state, data):
        return "collapsed"
    if declined != "shared" and can_share_gains(state, data):
        return "shared"
    if not has_paths and rows_at_once(state, data):
        return "qr"
    return state.kernel(general=data.obs_scale_root is not None).route


def run_route(
    route: str, state: State, data: Data, paths: dict[str, Array], n_threads: int = 1
) -> str | None:
    """Filter in place, and return the route that ran.

    The first two routes may decline, and then leave the state as it was. Only a route that goes row
    by row can name a failure.
    """
    if route == "collapsed":
        fits = paths.keys() <= COLLAPSED_PATHS
        return route if fits and filter_collapsed(state, data, paths, n_threads) else None
    if route == "shared":
        return route if filter_with_shared_gains(state, data, paths, n_threads) else None
    if route == "qr":
        if (done := filter_by_qr(state, data)) == data.y.shape[1]:
            return route
        data = data.of(slice(None), first=done)
        route = "qr+" * (done > 0) + state.kernel(general=True).route
    advance(state, data, paths, n_threads)
    return route


def name_route(route: str, state: State) -> str:
    """Add the instruction set, and ``+sqrt`` if any row took the square-root form."""
    rooted = state["square_root_rows"]
    if route in ("simd", "scalar") and (rooted > state["row"] / 2).all():
        route = "general"  # The lanes leave that form to it.
    name = route if route in ("lapack", "qr") else f"{route}-{INSTRUCTION_SET}"
    return name + "+sqrt" * bool(route != "qr" and np.any(rooted))
