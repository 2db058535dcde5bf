"""Maximising a smooth function of well-scaled parameters, and telling whether that worked."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dlmcov._base.types import Array

Objective = Callable[[Array], tuple[float, Array]]  # the value, or -inf, and the gradient

_GAIN_TOLERANCE = 1e-8  # of log-likelihood that Newton's method still expects to gain
_NEWTON_STEPS = 40


class Maximum(NamedTuple):
    point: Array
    value: float
    curvature: Array  # minus the Hessian
    converged: bool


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


def _curvature(objective: Objective, point: Array, gradient: Array) -> Array:
    sizes = 1e-6 * (np.abs(point) + 1e-2 * np.abs(point).max())
    rows = np.array([gradient - objective(point + step)[1] for step in np.diag(sizes)])
    rows /= sizes[:, None]
    return (rows + rows.T) / 2


def _quasi_newton(
    objective: Objective, point: Array, scale: float, max_iter: int
) -> tuple[Array, float, Array]:
    """BFGS. SciPy's own spends longer in Python than a small model spends in its likelihood."""
    value, gradient = objective(point)
    inverse = np.eye(len(point)) / scale
    for _ in range(max_iter if np.isfinite(value) else 0):
        step = inverse @ gradient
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
    return point, value, gradient


def maximize(objective: Objective, start: Array, scale: float, max_iter: int) -> Maximum:
    """BFGS from a curvature of ``scale``, then Newton's method to confirm a true maximum."""
    point, value, gradient = _quasi_newton(objective, start, scale, max_iter)
    curvature = np.full((len(point),) * 2, np.nan)
    for _ in range(min(_NEWTON_STEPS, max_iter) if np.isfinite(value) else 0):
        curvature = _curvature(objective, point, gradient)
        if not np.isfinite(curvature).all():
            break
        values, vectors = np.linalg.eigh(curvature)
        flat = 1e-6 * min(np.abs(values).max(), scale) + 1e-300
        step = vectors @ (vectors.T @ gradient / np.maximum(np.abs(values), flat))
        saddle = values[0] < -100 * flat
        if gradient @ step < 2 * (_GAIN_TOLERANCE + 1e-14 * abs(value)) and not saddle:
            return Maximum(point, value, curvature, True)
        if saddle:
            step += 0.1 * np.copysign(1, gradient @ vectors[:, 0]) * vectors[:, 0]
        found = _line_search(objective, point, value, gradient, step)
        if found is None:
            break
        point, value, gradient = found
    return Maximum(point, value, curvature, False)
