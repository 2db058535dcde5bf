"""Smoothing a batch's states: by de Jong's smoother while it is accurate, then by rotations."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dlmcov._base.blas import serial_blas
from dlmcov._base.matrices import deviations, squared
from dlmcov._base.types import Array, Integers
from dlmcov.filtering.conditional import Conditional
from dlmcov.filtering.failures import raise_first_failure
from dlmcov.filtering.method import Method
from dlmcov.filtering.routes.shared_gains import (
    can_share_gains,
    filter_with_shared_gains,
    leader_of,
)
from dlmcov.filtering.running import GROUP, advance, allocate_paths

_PART_DOUBLES = 2**18  # of the gains that are held at once
_AGREEMENT = 1e-11
_REMEDY = "smooth fewer rows"


class SmoothedMoments(NamedTuple):
    """Each is ``(B, T, ...)``, and the means are laid out as in a record."""

    means: Array
    covs: Array
    signal_covs: Array  # F'P F
    designs: Array  # an axis has length 1 if nothing changes along it


def _flat(means: Array) -> Array:
    """A view of a path of means, in which a conjugate model's matrices are vectors."""
    return means.reshape(*means.shape[:2], -1)


def smooth_orthogonally(
    series: Conditional,
    later: tuple[Integers, Array] | None = None,
    rts_gains: Array | None = None,
) -> SmoothedMoments:
    """Smooth from the last row back, or from each series' row in ``later`` with its r and N."""
    state, system, data = series.start.copy(), series.start.system, series.data
    names = ["state_mean", "state_root", "design", "rotations"]
    paths = allocate_paths(system, names, data.y.shape, _REMEDY)
    advance(state, data, paths)
    raise_first_failure(state, data.labels, context="in the smoother, ")
    means, roots, designs, rotations = paths.values()
    if later is None:
        size = means[0, 0].size + roots[0, 0].size
        later = np.full(len(means), means.shape[1] - 1), np.zeros((len(means), size))
    with serial_blas(system.size):
        state.kernel().smooth_orthogonally(_flat(means), roots, rotations, *later, rts_gains)
        return SmoothedMoments(means, squared(roots), squared(roots @ designs.mT), designs)


def _smooth_de_jong(series: Conditional) -> tuple[SmoothedMoments, Integers, Array]:
    """Run de Jong's smoother; also return each series' first row that is done, with r and N."""
    system, (n_batch, n_rows, _) = series.start.system, series.data.y.shape
    varies = len(system.regressors) > 0 or len(system.design) > 1
    names = ["state_mean", "state_cov"] + ["design"] * varies
    paths = allocate_paths(system, names, (n_batch, n_rows), _REMEDY)
    signal_covs = np.empty((n_batch, n_rows, *[system.design.shape[1]] * 2))
    step = GROUP * max(_PART_DOUBLES // (2 * GROUP * n_rows * system.design[0].size), 1)
    gains = allocate_paths(system, ["gains"], (min(step, n_batch), n_rows), _REMEDY)
    reached = np.empty(n_batch, np.int64)
    carried = np.empty((n_batch, paths["state_mean"][0, 0].size + system.n_states**2))
    for part in (slice(first, first + step) for first in range(0, n_batch, step)):
        some, out = series.of(part), {name: path[part] for name, path in paths.items()}
        advance(some.start, some.data, out | gains)
        tape = _flat(out["state_mean"]), out["state_cov"], gains["gains"], out.get("design")
        kernel = some.start.kernel()
        with serial_blas(system.size):
            ends = signal_covs[part], reached[part], series.first_row
            carried[part] = kernel.smooth_de_jong(*tape, *ends)
        failed = some.start["status"][:, 0] != 0
        reached[part][failed], carried[part][failed] = n_rows, 0
    designs = paths["design"] if varies else system.design[None]
    moments = SmoothedMoments(paths["state_mean"], paths["state_cov"], signal_covs, designs)
    return moments, reached, carried


def _smooth_each(series: Conditional) -> SmoothedMoments:
    moments, reached, carried = _smooth_de_jong(series)
    n_rows = series.data.y.shape[1]
    # Series whose delicate rows are about as many go together.
    lengths = np.where(reached > 0, 2 ** np.frexp(reached)[1], 0)
    for length in sorted(set(lengths.tolist()) - {0}):
        members = np.flatnonzero(lengths == length)
        starts = np.minimum(reached[members], n_rows - 1)
        head = smooth_orthogonally(series.of(members, starts.max() + 1), (starts, carried[members]))
        places, rows = np.nonzero(np.arange(starts.max() + 1) < reached[members, None])
        for whole, first in zip(moments[:3], head, strict=False):
            whole[members[places], rows] = first[places, rows]
    return moments


def _smooth_together(series: Conditional) -> SmoothedMoments | None:
    """Smooth a batch that shares its gains; return None if any of it fails, or loses digits."""
    system, (n_batch, n_rows, _) = series.start.system, series.data.y.shape
    paths = allocate_paths(system, ["state_mean"], (n_batch, n_rows), _REMEDY)
    if not filter_with_shared_gains(series.start.copy(), series.data, paths):
        return None
    means, (leader, zeros) = paths["state_mean"], leader_of(series.start, series.data)
    rts_gains = np.empty((n_rows, system.n_states, system.n_states))
    smooth_orthogonally(replace(series, start=leader, data=zeros), None, rts_gains)
    with serial_blas(system.size):
        leader.kernel().smooth_shared(means, rts_gains, series.first_row)
    # The RTS recursion magnifies rounding in a state that dies away, which the largest series
    # shows.
    largest = np.abs(means[:, 0]).max(axis=1).argmax(keepdims=True)
    direct, *covs, designs = _smooth_each(series.of(largest))
    sizes = (np.abs(direct) + deviations(covs[0])).max(axis=1, keepdims=True)
    if not (np.abs(means[largest] - direct) <= _AGREEMENT * sizes).all():
        return None
    covs = [np.broadcast_to(cov, (n_batch, *cov.shape[1:])) for cov in covs]
    return SmoothedMoments(means, covs[0], covs[1], designs)


def smooth_states(series: Conditional, kernel: str) -> SmoothedMoments:
    """The means have the shape that users know."""
    start = replace(series.start.without_restarts(), method=Method(kernel=kernel))
    series = replace(series, start=start)
    shares = can_share_gains(start, series.data)
    each = smooth_orthogonally if kernel == "lapack" else _smooth_each
    found = (shares and _smooth_together(series)) or each(series)
    return found._replace(means=found.means.swapaxes(2, -1))
