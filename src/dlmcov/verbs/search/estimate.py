"""Climbing from the starts, and what the highest point says of each parameter."""

from typing import NamedTuple

import numpy as np

from dlmcov._base.matrices import outer
from dlmcov._base.types import Array, Flags
from dlmcov.verbs.search.maximize import Maxima, maximize
from dlmcov.verbs.search.objective import Objective
from dlmcov.verbs.search.surfaces import COMPLEX_STEP, Trials

_TRIAL = 0.01  # of a parameter's unit: a move along a ridge of the likelihood


class Estimate(NamedTuple):
    """For each of a batch."""

    values: Array  # the entries, and then the other numbers
    cov: Array  # of those; NaN for any that can move at no cost in likelihood
    loglik: Array
    converged: Flags
    identified: Flags


def climb(objective: Objective, starts: Array, max_iter: int) -> Maxima:
    """From ``(B, starts, size)``; of ends that are equally high, one that converged."""
    (n_batch, n_starts, size), y = starts.shape, objective.surface.series.y
    members = np.arange(n_batch).repeat(n_starts)
    objective.check_gradient(starts[:, 0])
    n_values = np.einsum("btp->bp", ~np.isnan(y), dtype=float).max(axis=1)[members]
    ends = maximize(
        objective, starts.reshape(-1, size), members, n_values, max_iter, objective.is_rough
    )
    best = (ends.value + 1e-4 * ends.converged).reshape(n_batch, -1).argmax(axis=1)
    return Maxima(*(own[np.arange(n_batch) * n_starts + best] for own in ends))


def _values_and_slopes(objective: Objective, points: Array) -> tuple[Array, Array]:
    """The slopes have a row for each parameter, and a column for each value."""
    space, (n, size), k = objective.space, points.shape, objective.space.n_entries
    values, slopes = np.empty((n, size)), np.zeros((n, size, size))
    values[:, :k] = objective.factored.entries(points, slice(None))
    slopes[:, :k, :k] = objective.factored.slopes(points)
    for own in space.numbers:
        count = own.unknown.size
        moved = points[:, None, own.columns] + 1j * COMPLEX_STEP * np.eye(count)
        found = own.unknown.values(moved.reshape(-1, count)).reshape(n, count, count)
        values[:, own.columns] = found[:, 0].real
        slopes[:, own.columns, own.columns] = found.imag / COMPLEX_STEP
    return values, slopes


def _undetermined(objective: Objective, best: Maxima, values: Array, slopes: Array) -> Flags:
    """At a singular estimate some parameters are flat but move nothing, so each move is tried."""
    factored, k = objective.factored, objective.space.n_entries
    loose, flats = np.zeros(values.shape, bool), np.argwhere(best.flat.any(axis=2))
    for member, row in flats:
        steps = best.flat[member, row] * [[1], [-1]]
        changes = np.hstack([steps @ slopes[member, :, :k] / factored.units[member], steps[:, k:]])
        changes *= _TRIAL / max(np.abs(changes).max(), 1e-300)
        entries = factored.nearest(
            values[member, :k] + changes[:, :k] * factored.units[member], member
        )
        trials = Trials(entries, best.point[member] + changes, np.full(2, member))
        changes[:, :k] = (entries - values[member, :k]) / factored.units[member]
        free = objective.surface.evaluate(trials) > best.value[member] - 1e-4
        free &= np.abs(changes).max(axis=1) > _TRIAL / 2
        loose[member] |= (np.abs(changes[free]) > _TRIAL / 20).any(axis=0)
    return loose


def estimate_at(objective: Objective, best: Maxima) -> Estimate:
    values, slopes = _values_and_slopes(objective, best.point)
    loose = _undetermined(objective, best, values, slopes)
    cov = np.where(outer(~loose), slopes.mT @ best.cov @ slopes, np.nan)
    return Estimate(values, cov, best.value, best.converged, ~np.asarray(loose.any(axis=1)))
