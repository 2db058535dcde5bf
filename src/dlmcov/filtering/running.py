"""Running a batch of filters through rows, into paths and on threads."""

from collections.abc import Callable, Collection
from functools import lru_cache, partial
from math import ceil, prod

import numpy as np

from dlmcov._base.blas import serial_blas
from dlmcov._base.limits import FEW_DOUBLES, check_memory
from dlmcov._base.threads import Cancelled, map_on_threads
from dlmcov._base.types import Array
from dlmcov._kernels import CONSTANTS, path_table, split_block
from dlmcov.data.arrays import Data
from dlmcov.filtering.state import State
from dlmcov.models.system import System

# Jobs are whole vectors of series, so that threads do not change who shares one.
GROUP: int = CONSTANTS["max_lanes"]
_JOB_SIZE = 2e6  # in rows times (p + d)²; a smaller job is not worth a thread


@lru_cache(64)
def _path_shapes(
    names: tuple[str, ...], lead: tuple[int, int], p: int, d: int, n_lags: int, conjugate: bool
) -> tuple[list[tuple[str, tuple[int, ...]]], int]:
    """Return each path's name and shape, and the doubles that all take."""
    table = path_table(p, d, n_lags, conjugate)
    shapes = [(name, (*lead, *table[name][1])) for name in names]
    return shapes, sum(prod(shape) for _, shape in shapes)


def allocate_paths(
    system: System, names: Collection[str], shape: tuple[int, ...], remedy: str
) -> dict[str, Array]:
    """The first two entries of ``shape`` count the series and the rows."""
    n_batch, n_rows = lead = shape[:2]
    sizes = system.n_series, system.n_states, system.n_lags, system.conjugate
    shapes, size = _path_shapes(tuple(names), lead, *sizes)
    if size > FEW_DOUBLES:
        check_memory(size, f"the paths of {n_batch:,} series of {n_rows:,} rows", remedy)
    # One block gets huge pages, or is reused by the allocator; several would each fault in anew.
    return split_block(np.empty(size or 1), shapes)


def advance(
    state: State,
    data: Data,
    paths: dict[str, Array],
    n_threads: int = 1,
    cancelled: Cancelled = None,
    sums: tuple[Array, Array, Array, Array] | None = None,
    at_once: bool = False,
) -> None:
    """Filter the rows in place. A series that fails stops there, and its record says why.

    Work that is done ``at_once`` cannot be interrupted.
    """
    y, _, obs_scale_root = rows = data[:3]
    if obs_scale_root is not None:
        state.system.check_errors(obs_scale_root)
        state.method.require("obs_scale")
    inflates, rotates = "inflation_root" in paths, "rotations" in paths
    general = obs_scale_root is not None or "polar" in paths
    standardize = "std_error" in paths or sums is not None
    kernel = state.kernel(general, inflates or rotates, inflates, rotates, standardize)
    if state.system.n_lags and (state["lag_rows"] < state.system.n_lags).any():
        filling = y.shape[1] if np.isnan(y[:, 0]).any() else state.system.n_lags
        for path in paths.values():  # A row that only fills the lags has no forecast.
            path[:, :filling] = np.nan
    if at_once:
        with serial_blas(state.system.size):
            return kernel.filter_at_once(state.records, *rows, paths)
    if len(y) == 1:
        with serial_blas(state.system.size):
            return kernel.filter(state.records, *rows, paths, sums, 0, 1, cancelled)
    run = partial(kernel.filter, state.records, *rows, paths, sums)
    group = GROUP if kernel.route == "simd" else 1
    share_out(run, state.system, y.shape[:2], group, n_threads, cancelled)


def share_out(
    run: Callable[[int, int, Cancelled], None],
    system: System,
    shape: tuple[int, ...],
    group: int,
    n_threads: int,
    cancelled: Cancelled = None,
) -> None:
    """Call ``run(first, stop, cancelled)`` over ``shape = (B, T)``, in whole groups of series."""
    n_batch, cost = shape[0], shape[1] * (system.n_series + system.n_states) ** 2
    per_job = max(n_batch / (16 * n_threads), _JOB_SIZE / cost) if n_threads > 1 else n_batch
    step = group * ceil(per_job / group)

    def job(stopped: Cancelled, first: int) -> None:
        run(first, min(first + step, n_batch), stopped or cancelled)

    with serial_blas(system.size):
        if step >= n_batch:
            run(0, n_batch, cancelled)
        else:
            list(map_on_threads(job, range(0, n_batch, step), n_threads))
