"""Maximising smooth functions of well-scaled parameters, and telling whether that worked.

A batch of them is climbed in step, so that each round of trial points fills the lanes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dlmcov._base.matrices import outer
from dlmcov._base.types import Array, Flags, Integers

# From points (n, k), and whose in the batch each is, to values (or -inf) and gradients.
Objective = Callable[[Array, Integers], tuple[Array, Array]]

_GAIN_TOLERANCE = 1e-8  # of log-likelihood that Newton's method still expects to gain
_RESTARTS = 40
_FLAT = 0.02  # a curvature at which a standard error is seven times the parameters' own scale


class Maxima(NamedTuple):
    point: Array
    value: Array
    cov: Array  # the inverse of minus the Hessian, without its flat directions
    flat: Array  # those, as rows; the other rows are zero
    converged: Flags


def _around(
    objective: Objective, points: Array, members: Integers, steps: Array
) -> tuple[Array, Array]:
    """The objective at each point plus each of its own ``steps``, which are ``(n, m, k)``."""
    n, m, k = steps.shape
    values, gradients = objective((points[:, None] + steps).reshape(-1, k), members.repeat(m))
    return values.reshape(n, m), gradients.reshape(n, m, k)


class _Climbers:
    """Where each member stands. The methods move those that they are given."""

    def __init__(self, objective: Objective, start: Array, members: Integers, scale: Array) -> None:
        self.objective, self.members, self.point = objective, members, start.copy()
        self.value, self.gradient = objective(start, members)
        self.inverse = np.eye(start.shape[1]) / scale[:, None, None]  # of minus the Hessian
        self.steps = np.zeros(len(start), np.int64)

    def search_line(self, some: Integers, step: Array) -> Flags:
        """Return who has risen."""
        point, value = self.point[some], self.value[some]
        reach = np.abs(step).max(axis=1) / (0.5 + np.abs(point).max(axis=1))
        step = step / np.maximum(reach, 1)[:, None]
        slope, waiting = np.vecdot(self.gradient[some], step), np.ones(len(some), bool)
        for share in 3.0 ** -np.arange(30):
            trying = waiting.nonzero()[0]
            if not len(trying):
                break
            trial = point[trying] + share * step[trying]
            values, gradients = self.objective(trial, self.members[some[trying]])
            rose = values > value[trying] + 1e-4 * share * slope[trying]
            moved, waiting[trying] = some[trying[rose]], ~rose
            self.point[moved], self.value[moved] = trial[rose], values[rose]
            self.gradient[moved] = gradients[rose]
        return ~waiting

    def climb(self, some: Integers, max_iter: int) -> None:
        """BFGS. SciPy's own spends longer in Python than a small model spends in its likelihood."""
        while len(some):
            point, gradient, inverse = self.point[some], self.gradient[some], self.inverse[some]
            step = (inverse @ gradient[:, :, None])[:, :, 0]
            self.steps[some] += 1
            going = np.vecdot(gradient, step) >= _GAIN_TOLERANCE
            going[going] = self.search_line(some[going], step[going])
            move, change = self.point[some] - point, gradient - self.gradient[some]
            bend, pulled = np.vecdot(move, change), (inverse @ change[:, :, None])[:, :, 0]
            along = (0.5 + 0.5 * np.vecdot(change, pulled) / bend)[:, None] * move - pulled
            cross = move[:, :, None] * (along / bend[:, None])[:, None]
            # Where the slope has not fallen, the step was too short.
            updated = np.where(bend[:, None, None] > 0, inverse + cross + cross.mT, 4 * inverse)
            self.inverse[some[going]] = updated[going]
            some = some[going & (self.steps[some] < max_iter)]

    def curvature(self, some: Integers, rough: bool) -> Array:
        """Minus the Hessian, by steps of about 1e-4 standard errors along the inverse's axes."""
        variances, axes = np.linalg.eigh(self.inverse[some])
        sizes = np.clip(1e-4 * np.sqrt(np.abs(variances)), 1e-12, 1e-5)[:, :, None]
        sizes *= 30 if rough else 1
        near = _around(self.objective, self.point[some], self.members[some], axes.mT * sizes)[1]
        rows = (self.gradient[some, None] - near) @ axes / sizes
        # Of a cross term's two estimates, the shorter step's has less of a third derivative.
        rows *= sizes.mT**2 / (sizes**2 + sizes.mT**2)
        return axes @ (rows + rows.mT) @ axes.mT


@np.errstate(invalid="ignore", divide="ignore")
def maximize(
    objective: Objective, start: Array, members: Integers, scale: Array, max_iter: int, rough: bool
) -> Maxima:
    """BFGS from a curvature of ``scale``, restarted from the Hessian until that confirms it.

    ``rough`` says that the gradient comes from differences, and so has fewer digits.
    """
    own, (n, k) = _Climbers(objective, start, members, scale), start.shape
    cov, flats, converged = np.full((n, k, k), np.nan), np.zeros((n, k, k)), np.zeros(n, bool)
    some, best = np.flatnonzero(np.isfinite(own.value)), np.full(n, -np.inf)
    for _ in range(_RESTARTS):
        if not len(some):
            break
        own.climb(some, max_iter)
        curvature = own.curvature(some, rough)
        finite = np.isfinite(curvature).all(axis=(1, 2))
        some, (values, axes) = some[finite], np.linalg.eigh(curvature[finite])
        flat, saddle, value = values < _FLAT, values[:, 0] < -_FLAT, own.value[some]
        own.inverse[some] = axes / np.maximum(np.abs(values), _FLAT)[:, None] @ axes.mT
        gain = (own.inverse[some] * outer(own.gradient[some])).sum(axis=(1, 2)) / 2
        converged[some] = done = (gain < _GAIN_TOLERANCE + 1e-14 * np.abs(value)) & ~saddle
        cov[some[done]] = (axes / np.where(flat, np.inf, values)[:, None] @ axes.mT)[done]
        flats[some[done]] = (axes.mT * flat[:, :, None])[done]
        going = ~done & (own.steps[some] < max_iter) & (value > best[some])
        best[some], down = value, axes[going & saddle, :, 0]
        sign = np.copysign(1, np.vecdot(own.gradient[some[going & saddle]], down))
        own.search_line(some[going & saddle], 0.1 * sign[:, None] * down)
        some = some[going]
    return Maxima(own.point, own.value, cov, flats, converged)
