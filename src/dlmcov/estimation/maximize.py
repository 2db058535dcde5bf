"""Maximising smooth functions of well-scaled parameters by BFGS, and testing for convergence.

A batch of them is maximised in step, so that each round of trial points fills the lanes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from dlmcov._base.matrices import outer
from dlmcov._base.types import Array, Flags, Integers
from dlmcov._likelihood import run_bfgs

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
    """The objective at each point plus each of its ``steps``, which are ``(n, m, k)``."""
    n, m, k = steps.shape
    near = np.ascontiguousarray(points[:, None] + steps)
    values, gradients = objective(near.reshape(-1, k), members.repeat(m))
    return values.reshape(n, m), gradients.reshape(n, m, k)


@dataclass(eq=False)
class _BfgsStates:
    """Where each stands. ``_core/optimize/bfgs.pxd`` moves them."""

    objective: Objective
    members: Integers
    point: Array
    value: Array
    gradient: Array
    inverse: Array  # of minus the Hessian
    steps: Integers

    @classmethod
    def best_of(cls, objective: Objective, starts: Array, scale: Array, max_iter: int) -> Self:
        """Each member's best point after a first search from each of its starts."""
        n, count, k = starts.shape
        members, points = np.arange(n).repeat(count), starts.reshape(-1, k).copy()
        inverses = np.eye(k) / scale[members, None, None]
        arrays = members, points, *objective(points, members), inverses, np.zeros_like(members)
        bfgs = cls(objective, *arrays)
        bfgs.run(np.arange(n * count), max_iter, count)
        best = np.arange(n) * count + bfgs.value.reshape(n, count).argmax(axis=1)
        return cls(objective, *(array[best] for array in arrays))

    def run(self, some: Integers, max_iter: int, n_starts: int = 1) -> None:
        arrays = self.members, self.point, self.value, self.gradient, self.inverse, self.steps
        run_bfgs(self.objective, *arrays, some, max_iter, n_starts)

    def leave_saddles(self, some: Integers, axes: Array) -> None:
        """Leave each saddle by the best of some steps along the axis that curves up."""
        steps = axes[:, None] * np.outer([1, -1], 0.2 * 3.0 ** -np.arange(6)).reshape(-1, 1)
        values, gradients = _around(self.objective, self.point[some], self.members[some], steps)
        best = np.arange(len(some)), np.nan_to_num(values, nan=-np.inf).argmax(axis=1)
        rose = values[best] > self.value[some]
        self.point[some[rose]] += steps[best][rose]
        self.value[some[rose]] = values[best][rose]
        self.gradient[some[rose]] = gradients[best][rose]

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
    objective: Objective,
    starts: Array,
    scale: Array,
    max_iter: int,
    rough: bool,
    tolerance: float = _GAIN_TOLERANCE,
) -> Maxima:
    """BFGS from a curvature of ``scale``, restarted from the Hessian until that confirms it.

    ``starts`` is ``(B, starts, size)``. ``rough`` says that the gradient comes from differences,
    and so has fewer digits.
    """
    bfgs, (n, _, k) = _BfgsStates.best_of(objective, starts, scale, max_iter), starts.shape
    cov, flats, converged = np.full((n, k, k), np.nan), np.zeros((n, k, k)), np.zeros(n, bool)
    some, best = np.flatnonzero(np.isfinite(bfgs.value)), np.full(n, -np.inf)
    for _ in range(_RESTARTS):
        if not len(some):
            break
        curvature = bfgs.curvature(some, rough)
        finite = np.isfinite(curvature).all(axis=(1, 2))
        some, (values, axes) = some[finite], np.linalg.eigh(curvature[finite])
        flat, saddle, value = values < _FLAT, values[:, 0] < -_FLAT, bfgs.value[some]
        bfgs.inverse[some] = axes / np.maximum(np.abs(values), _FLAT)[:, None] @ axes.mT
        gain = (bfgs.inverse[some] * outer(bfgs.gradient[some])).sum(axis=(1, 2)) / 2
        converged[some] = done = (gain < tolerance + 1e-14 * np.abs(value)) & ~saddle
        cov[some[done]] = (axes / np.where(flat, np.inf, values)[:, None] @ axes.mT)[done]
        flats[some[done]] = (axes.mT * flat[:, :, None])[done]
        going = ~done & (bfgs.steps[some] < max_iter) & (value > best[some])
        best[some] = value
        if (going & saddle).any():
            bfgs.leave_saddles(some[going & saddle], axes[going & saddle, :, 0])
        if len(some := some[going]):
            bfgs.run(some, max_iter)
    return Maxima(bfgs.point, bfgs.value, cov, flats, converged)
