"""Smoothing a batch's states: by de Jong's smoother while it is accurate, then by rotations."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.blas import serial_blas
from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import deviations, diagonals, squared
from dlmcov._base.types import Array, Integers
from dlmcov.filtering.conditional import Conditional
from dlmcov.filtering.failures import raise_first_failure
from dlmcov.filtering.method import Method
from dlmcov.filtering.routes.collapsed import collapsed, may_collapse
from dlmcov.filtering.routes.shared_gains import (
    can_share_gains,
    filter_with_shared_gains,
    zero_series_of,
)
from dlmcov.filtering.running import GROUP, advance, allocate_paths

_PART_DOUBLES = 2**18  # of the gains that are held at once
_AGREEMENT = 1e-11
_CANCELLATION = 1e5  # as in ``_core/kalman/covariance.pxd``
_REMEDY = "smooth fewer rows"


class SmoothedMoments(NamedTuple):
    """Each is ``(B, T, ...)``, and the means are laid out as in a record."""

    means: Array
    covs: Array
    signal_covs: Array | None  # F'P F, if it was asked for
    designs: Array  # an axis has length 1 if nothing changes along it


def _flat(means: Array) -> Array:
    """A view of a path of means, in which a conjugate model's matrices are vectors."""
    return means.reshape(*means.shape[:2], -1)


def smooth_orthogonally(
    series: Conditional, signals: bool = True, later: tuple[Integers, Array] | None = None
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
        state.kernel().smooth_orthogonally(_flat(means), roots, rotations, *later)
        signal_covs = squared(roots @ designs.mT) if signals else None
        return SmoothedMoments(means, squared(roots), signal_covs, designs)


def _smooth_de_jong(series: Conditional, signals: bool) -> tuple[SmoothedMoments, Integers, Array]:
    """Run de Jong's smoother; also return each series' first row that is done, with r and N."""
    system, (n_batch, n_rows, _) = series.start.system, series.data.y.shape
    p, varies = system.design.shape[-2], len(system.regressors) > 0 or system.design.shape[-3] > 1
    names = ["state_mean", "state_cov"] + ["design"] * varies
    paths = allocate_paths(system, names, (n_batch, n_rows), _REMEDY)
    signal_covs = np.empty((n_batch, n_rows, p, p)) if signals else None
    step = GROUP * max(_PART_DOUBLES // (2 * GROUP * n_rows * p * system.n_states), 1)
    names = ["steady", "white_error", "gains"]
    tape = allocate_paths(system, names, (min(step, n_batch), n_rows), _REMEDY)
    reached = np.empty(n_batch, np.int64)
    carried = np.empty((n_batch, paths["state_mean"][0, 0].size + system.n_states**2))
    for part in (slice(first, first + step) for first in range(0, n_batch, step)):
        some, out = series.of(part), {name: path[part] for name, path in paths.items()}
        tape["steady"].fill(0)
        advance(some.start, some.data, out | tape)
        kept: list[Any] = [_flat(out["state_mean"]), out["state_cov"]]
        kept += tape["gains"], tape["steady"], tape["white_error"], out.get("design")
        kept += None if signal_covs is None else signal_covs[part], reached[part]
        kept += series.first_row, some.data.exog
        with serial_blas(system.size):
            carried[part] = some.start.kernel().smooth_de_jong(*kept)
        if np.count_nonzero(failed := some.start["status"][:, 0] != 0):
            reached[part][failed], carried[part][failed] = n_rows, 0
    designs = paths["design"] if varies else system.design.reshape(-1, *system.design.shape[-3:])
    found = SmoothedMoments(paths["state_mean"], paths["state_cov"], signal_covs, designs)
    return found, reached, carried


def _smooth_each(series: Conditional, signals: bool) -> SmoothedMoments:
    moments, reached, carried = _smooth_de_jong(series, signals)
    if not np.count_nonzero(reached):
        return moments
    n_rows = series.data.y.shape[1]
    # Series whose delicate rows are about as many go together.
    lengths = np.where(reached > 0, 2 ** np.frexp(reached)[1], 0)
    for length in sorted(set(lengths.tolist()) - {0}):
        members = np.flatnonzero(lengths == length)
        starts = np.minimum(reached[members], n_rows - 1)
        later = starts, carried[members]
        head = smooth_orthogonally(series.of(members, starts.max() + 1), signals, later)
        places, rows = np.nonzero(np.arange(starts.max() + 1) < reached[members, None])
        for whole, first in zip(moments[:3], head, strict=False):
            if whole is not None and first is not None:
                whole[members[places], rows] = first[places, rows]
    return moments


def _shared_rts_gains(series: Conditional) -> Array:
    """Return each row's J', which a batch that shares its gains has in common."""
    (common_state, zeros), system = zero_series_of(series.start, series.data), series.start.system
    tape = allocate_paths(system, ["state_root", "rotations", "steady"], zeros.y.shape, _REMEDY)
    tape["steady"].fill(0)
    advance(common_state, zeros, tape)
    (roots,), (rotations,), (steady,) = tape.values()
    rts_gains = np.empty(roots.shape)
    with serial_blas(system.size):
        common_state.kernel().find_rts_gains(roots, rotations, steady, rts_gains)
    return rts_gains


def _smooth_together(
    series: Conditional, signals: bool, filtered: Array | None
) -> SmoothedMoments | None:
    """Smooth a batch that shares its gains; return None if any of it fails, or loses digits."""
    system, (n_batch, n_rows, _) = series.start.system, series.data.y.shape
    paths = allocate_paths(system, ["state_mean"], (n_batch, n_rows), _REMEDY)
    if filtered is None and not filter_with_shared_gains(series.start.copy(), series.data, paths):
        return None
    means, rts_gains = paths["state_mean"], _shared_rts_gains(series)
    filtered = means if filtered is None else filtered
    with serial_blas(system.size):
        series.start.kernel().smooth_shared(means, filtered, rts_gains, series.first_row)
    # The RTS recursion magnifies rounding in a state that dies away, which the largest series
    # shows.
    largest = np.abs(means[:, 0]).max(axis=1).argmax(keepdims=True)
    direct, covs, signal_covs, designs = _smooth_each(series.of(largest), signals)
    sizes = (np.abs(direct) + deviations(covs)).max(axis=1, keepdims=True)
    if not (np.abs(means[largest] - direct) <= _AGREEMENT * sizes).all():
        return None
    if signal_covs is not None:
        signal_covs = np.broadcast_to(signal_covs, (n_batch, *signal_covs.shape[1:]))
    covs = np.broadcast_to(covs, (n_batch, *covs.shape[1:]))
    return SmoothedMoments(means, covs, signal_covs, designs)


def _smooth_collapsed(series: Conditional, signals: bool) -> SmoothedMoments | None:
    """Return None if Σ does not suit, or the signals' covariances would lose digits."""
    if (parts := collapsed(series.start, series.data)) is None:
        return None
    system, (start, data, _) = series.start.system, parts
    means, covs, _, _ = _smooth_each(replace(series, start=start, data=data), False)
    design, signal_covs = system.design[0], None
    if signals:
        check_memory(2 * means[..., 0].size * len(design) ** 2, "the signals' covariances", _REMEDY)
        with serial_blas(system.size):
            signal_covs = design @ covs @ design.T
        if (diagonals(covs) @ design.T**2 > _CANCELLATION * diagonals(signal_covs)).any():
            return None
        signal_covs = (signal_covs + signal_covs.mT) / 2
    return SmoothedMoments(means, covs, signal_covs, system.design[None])


def smooth_states(
    series: Conditional, kernel: str, signals: bool = True, filtered: Array | None = None
) -> SmoothedMoments:
    """The means have the shape that users know. The ``filtered`` ones can spare a batch a pass."""
    start = replace(series.start.without_restarts(), method=Method(kernel=kernel))
    series, found = replace(series, start=start), None
    if may_collapse(start, series.data):
        found = _smooth_collapsed(series, signals)
    if not found and (filtered is not None or can_share_gains(start, series.data)):
        found = _smooth_together(series, signals, filtered)
    found = found or (smooth_orthogonally if kernel == "lapack" else _smooth_each)(series, signals)
    return found._replace(means=found.means.swapaxes(2, -1))
