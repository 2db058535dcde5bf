"""Maximising a smooth function of well-scaled parameters, and telling whether that worked."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dlmcov._base.types import Array

Objective = Callable[[Array], tuple[float, Array]]  # the value, or -inf, and the gradient

_GAIN_TOLERANCE = 1e-8  # of log-likelihood that Newton's method still expects to gain
_RESTARTS = 40
_FLAT = 0.02  # a curvature at which a standard error is seven times the parameters' own scale


class Maximum(NamedTuple):
    point: Array
    value: float
    cov: Array  # the inverse of minus the Hessian, without its flat directions
    flat: Array  # those, as rows
    converged: bool


def with_numerical_gradient(objective: Objective) -> Objective:
    def replaced(point: Array) -> tuple[float, Array]:
        sizes = 1e-5 * (np.abs(point) + 1e-2 * np.abs(point).max())
        rises = [objective(point + step)[0] - objective(point - step)[0] for step in np.diag(sizes)]
        value, gradient = objective(point)[0], np.array(rises) / (2 * sizes)
        return value if np.isfinite(gradient).all() else -np.inf, gradient

    return replaced


def is_gradient_right(objective: Objective, point: Array) -> bool:
    """Along one direction, which mixes all the parameters."""
    step = 1e-5 * np.abs(point).max() * np.cos(np.arange(len(point)))
    gradient = objective(point)[1]
    rise = (objective(point + step)[0] - objective(point - step)[0]) / 2
    return bool(abs(rise - gradient @ step) < 1e-5 * (np.abs(gradient) + 1) @ np.abs(step))


def _line_search(
    objective: Objective, point: Array, value: float, gradient: Array, step: Array
) -> tuple[Array, float, Array] | None:
    step = step / max(1, np.abs(step).max() / (0.5 + np.abs(point).max()))
    for _ in range(30):
        new_value, new_gradient = objective(point + step)
        if new_value > value + 1e-4 * (gradient @ step):
            return point + step, new_value, new_gradient
        step = step / 3
    return None


def _curvature(objective: Objective, point: Array, gradient: Array, inverse: Array) -> Array:
    """Minus the Hessian, by steps of about 1e-4 standard errors along the axes of ``inverse``."""
    variances, axes = np.linalg.eigh(inverse)
    sizes = np.clip(1e-4 * np.sqrt(np.abs(variances)), 1e-12, 1e-5)
    rows = np.array([gradient - objective(point + step)[1] for step in (axes * sizes).T]) @ axes
    rows /= sizes[:, None]
    # Of a cross term's two estimates, that from the shorter step has less of a third derivative.
    shares = sizes**2 / (sizes[:, None] ** 2 + sizes**2)
    return axes @ (shares * rows + (shares * rows).T) @ axes.T


def _quasi_newton(
    objective: Objective, point: Array, inverse: Array, max_iter: int
) -> tuple[Array, float, Array, Array, int]:
    """BFGS. SciPy's own spends longer in Python than a small model spends in its likelihood."""
    value, gradient = objective(point)
    inverse, steps = inverse.copy(), 0
    while steps < max_iter and np.isfinite(value):
        step, steps = inverse @ gradient, steps + 1
        if gradient @ step < _GAIN_TOLERANCE:
            break
        found = _line_search(objective, point, value, gradient, step)
        if found is None:
            break
        move, change = found[0] - point, gradient - found[2]
        point, value, gradient = found
        if (bend := move @ change) > 0:
            pulled = inverse @ change
            cross = np.outer(move, (0.5 + 0.5 * (change @ pulled) / bend) * move - pulled) / bend
            inverse += cross + cross.T
        else:  # the slope has not fallen, so the step was too short
            inverse *= 4
    return point, value, gradient, inverse, steps


def maximize(objective: Objective, start: Array, scale: float, max_iter: int) -> Maximum:
    """BFGS from a curvature of ``scale``, restarted from the Hessian until that confirms it."""
    point, inverse, best = start, np.eye(len(start)) / scale, -np.inf
    for _ in range(_RESTARTS):
        point, value, gradient, inverse, steps = _quasi_newton(objective, point, inverse, max_iter)
        found = Maximum(
            point, value, np.full(inverse.shape, np.nan), np.empty((0, len(point))), False
        )
        if not np.isfinite(value):
            break
        curvature = _curvature(objective, point, gradient, inverse)
        if not np.isfinite(curvature).all():
            break
        values, axes = np.linalg.eigh(curvature)
        flat, saddle = values < _FLAT, values[0] < -_FLAT
        inverse = axes / np.maximum(np.abs(values), _FLAT) @ axes.T
        gain = gradient @ inverse @ gradient / 2
        if gain < _GAIN_TOLERANCE + 1e-14 * abs(value) and not saddle:
            cov = axes[:, ~flat] / values[~flat] @ axes[:, ~flat].T
            return Maximum(point, value, cov, axes[:, flat].T, True)
        max_iter -= steps
        if max_iter <= 0 or value <= best:
            break
        best = value
        if saddle:
            step = 0.1 * np.copysign(1, gradient @ axes[:, 0]) * axes[:, 0]
            point = (_line_search(objective, point, value, gradient, step) or [point])[0]
    return found
