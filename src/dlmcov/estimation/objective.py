"""The objective in unconstrained parameters, with differences where the core has no gradient."""

from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import numpy as np

from dlmcov._base.types import Array, Integers
from dlmcov.estimation.factored import Factored
from dlmcov.estimation.likelihood import PointLikelihood


class Objective:
    def __init__(self, likelihood: PointLikelihood, factored: Factored) -> None:
        self.likelihood, self.factored, self.space = likelihood, factored, likelihood.space
        self.numerical = np.flatnonzero(~likelihood.exact)
        self.is_rough = likelihood.is_rough or len(self.numerical) > 0
        self.tick: Callable[[], None] = lambda: None  # It is called after each round of points.

    def values(self, points: Array, members: Integers, gradients: Array | None = None) -> Array:
        """``gradients`` gets the gradient, where that is exact."""
        return self.likelihood.at_points(self.factored, points, members, gradients)

    def _differences(self, points: Array, members: Integers, columns: Integers) -> Array:
        sizes = np.abs(points)
        sizes = 1e-5 * (sizes + 1e-2 * sizes.max(axis=1, keepdims=True).clip(1e-3))[:, columns]
        steps = sizes[:, :, None] * np.eye(points.shape[1])[columns]
        near = (points[:, None] + np.stack([steps, -steps])).reshape(-1, points.shape[1])
        values = self.values(near, np.tile(members.repeat(len(columns)), 2))
        up, down = values.reshape(2, *sizes.shape)
        return (up - down) / (2 * sizes)

    def at(self, points: Array, members: Integers, differentiates: bool) -> tuple[Array, Any]:
        """The values, and if so asked the gradients, which are zero where there is no value."""
        if not differentiates:
            return self.values(points, members), 0.0
        with np.errstate(invalid="ignore") if len(self.numerical) else nullcontext():
            values, gradients = self(points, members)
        if -np.inf in values.tolist():
            gradients[values == -np.inf] = 0
        return values, gradients

    def __call__(self, points: Array, members: Integers) -> tuple[Array, Array]:
        gradients = np.zeros(points.shape)
        values = self.values(points, members, gradients)
        if len(self.numerical):
            gradients[:, self.numerical] = self._differences(points, members, self.numerical)
        self.tick()
        return values, gradients
