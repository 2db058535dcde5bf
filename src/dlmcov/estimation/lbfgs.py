"""The two steps of limited-memory BFGS: its direction, and a line search along that."""

from collections import deque
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from dlmcov._base.types import Array

_HALVINGS = 20
T = TypeVar("T")


class Pairs(deque[tuple[Array, Array, float]]):
    """The latest steps, each with the fall in the gradient over it and their product."""

    def __init__(self, memory: int) -> None:
        super().__init__(maxlen=memory)

    def add(self, step: Array, change: Array) -> None:
        if (curvature := float(step @ change)) > 0:
            self.append((step, change, curvature))

    def direction(self, gradient: Array, first: Callable[[Array], Array]) -> Array:
        """Nocedal's two-loop recursion, around a ``first`` guess of the inverse Hessian."""
        weights = []
        for step, change, curvature in reversed(self):
            weights.append(step @ gradient / curvature)
            gradient = gradient - weights[-1] * change
        direction = first(gradient)
        for (step, change, curvature), weight in zip(self, reversed(weights), strict=True):
            direction += (weight - change @ direction / curvature) * step
        return direction


def backtrack(
    trial: Callable[[Array], tuple[float, Array, T]],
    value: float,
    gradient: Array,
    step: Array,
    rounding: float,
) -> tuple[T, Array] | None:
    """Shorten the step until the value has risen, as far as its ``rounding`` can tell.

    ``trial`` gives the value, the gradient and the point after a step.
    """
    slope = float(gradient @ step)
    for _ in range(_HALVINGS):
        reached, gradient, point = trial(step)
        gain = reached - value
        if gain > 1e-4 * slope - rounding and np.isfinite(gradient).all():
            return point, step
        share = min(max(slope / (2 * (slope - gain)), 0.1), 0.5)  # This is the top of a parabola.
        step, slope = share * step, share * slope
    return None
