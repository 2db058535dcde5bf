"""Maximising from several starts, and what the best point says of each parameter."""

from typing import NamedTuple

import numpy as np

from dlmcov._base.matrices import deviations, outer
from dlmcov._base.types import Array, Flags
from dlmcov.estimation.maximize import Maxima, maximize
from dlmcov.estimation.objective import Objective
from dlmcov.estimation.parameters import ParameterSpace
from dlmcov.filtering.uncertainty import SamplingCov

_TRIAL = 0.01  # of a parameter's unit: a move along a ridge of the likelihood
# The log-likelihood that such a move may cost. A ridge in covariances alone is straight.
_STRAIGHT_COST, _CURVED_COST = 1e-5, 1e-4


class Estimate(NamedTuple):
    """The maximum likelihood estimate for each member of a batch."""

    values: Array  # the entries, and then the other numbers
    # Of those; NaN for any that can move at no cost in likelihood. None if it was not needed.
    cov: Array | None
    loglik: Array
    converged: Flags
    identified: Flags


class Shape(NamedTuple):
    """What the runner of a batch must know of its searches."""

    size: int  # of an `Estimate`'s values
    has_cov: bool
    side: int  # of the largest matrix
    allows_threads: bool = True


class Errors(NamedTuple):
    """The sampling errors of a batch's estimates."""

    values: Array  # the standard error of each
    obs_cov: SamplingCov | None  # None where Σ is zero or integrated out

    @classmethod
    def of(cls, space: ParameterSpace, cov: Array) -> "Errors":
        if not (space.noise and space.noise.blocks):
            return cls(deviations(cov), None)
        if space.noise.blocks[0].size < space.p:
            return cls(deviations(cov), SamplingCov.of_variances(cov[:, : space.p, : space.p]))
        return cls(deviations(cov), SamplingCov.of_upper_triangle(cov, space.p))


def find_maxima(objective: Objective, starts: Array, max_iter: int) -> Maxima:
    """Maximise from each of the starts, which are ``(B, starts, size)``."""
    seen = ~np.isnan(objective.likelihood.series.data.y)
    n_values = np.einsum("btp->bp", seen, dtype=float).max(axis=1)
    return maximize(objective, starts, n_values, max_iter, objective.is_rough)


def _values_and_jacobian(objective: Objective, points: Array) -> tuple[Array, Array]:
    """The slopes have a row for each parameter, and a column for each value."""
    space, (n, size), k = objective.space, points.shape, objective.space.n_entries
    values, jacobian = np.empty((n, size)), np.zeros((n, size, size))
    jacobian[:, :k, :k] = objective.factored.jacobian(points)
    values[:, :k] = (points[:, None, :k] @ jacobian[:, :k, :k])[:, 0] / 2  # They are quadratic.
    for setting in space.numbers:
        span = setting.columns
        values[:, span] = setting.unknown.values(points[:, span]).reshape(n, -1)
        jacobian[:, span, span] = setting.unknown.jacobian(points[:, span])
    return values, jacobian


def _undetermined(objective: Objective, best: Maxima, values: Array, jacobian: Array) -> Flags:
    """At a singular estimate some parameters are flat but move nothing, so each move is tried."""
    factored, k = objective.factored, objective.space.n_entries
    loose, flats = np.zeros(values.shape, bool), np.argwhere(best.flat.any(axis=2))
    for member, row in flats:
        steps = best.flat[member, row] * [[1], [-1]]
        units = factored.units[member]
        changes = np.hstack([steps @ jacobian[member, :, :k] / units, steps[:, k:]])
        changes *= _TRIAL / max(np.abs(changes).max(), 1e-300)
        entries = factored.nearest(values[member, :k] + changes[:, :k] * units, member)
        points, both = best.point[member] + changes, np.full(2, member)
        points[:, :k] = factored.point_of(entries, both)
        changes[:, :k] = (entries - values[member, :k]) / units
        allowed = _CURVED_COST if (np.abs(steps[:, k:]) > _TRIAL).any() else _STRAIGHT_COST
        free = objective.values(points, both) > best.value[member] - allowed
        free &= np.abs(changes).max(axis=1) > _TRIAL / 2
        loose[member] |= (np.abs(changes[free]) > _TRIAL / 20).any(axis=0)
    return loose


def estimate_at(objective: Objective, best: Maxima) -> Estimate:
    values, jacobian = _values_and_jacobian(objective, best.point)
    loose = _undetermined(objective, best, values, jacobian)
    cov = np.where(outer(~loose), jacobian.mT @ best.cov @ jacobian, np.nan)
    return Estimate(values, cov, best.value, best.converged, ~np.asarray(loose.any(axis=1)))
