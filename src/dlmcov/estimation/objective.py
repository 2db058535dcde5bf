"""The objective in unconstrained parameters, with differences where the core has no gradient."""

from collections.abc import Callable

import numpy as np

from dlmcov._base.types import Array, Flags, Integers
from dlmcov.estimation.factored import Factored
from dlmcov.estimation.likelihood import Likelihood


class Objective:
    def __init__(self, likelihood: Likelihood, factored: Factored) -> None:
        self.likelihood, self.factored, self.space = likelihood, factored, likelihood.space
        self.numerical = np.flatnonzero(~likelihood.exact)
        self.doubted = np.zeros(len(likelihood.series.data.y), bool)  # They have no exact gradient.
        self.is_rough = len(self.numerical) > 0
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

    def __call__(self, points: Array, members: Integers) -> tuple[Array, Array]:
        gradients = np.zeros(points.shape)
        values = self.values(points, members, gradients)
        if len(self.numerical):
            gradients[:, self.numerical] = self._differences(points, members, self.numerical)
        if self.is_rough and (doubted := self.doubted[members]).any():
            columns = np.arange(points.shape[1])
            gradients[doubted] = self._differences(points[doubted], members[doubted], columns)
        self.tick()
        return values, gradients

    def check_gradient(self, points: Array) -> None:
        """Mark the members whose adjoint gradient disagrees with differences, at a point each.

        The adjoint leaves out how the inflation depends on P if it is nested, held or partly vague.
        """
        system, seen = self.likelihood.series.start.system, ~np.isnan(self.likelihood.series.data.y)
        self.doubted[:] = system.nested
        if system.is_discounted:
            self.doubted |= (seen[:, :-1] & ~seen[:, 1:]).any(axis=(1, 2))
        if system.is_discounted and self.likelihood.exact.any():
            self.doubted |= ~self._is_gradient_right(points.copy())
        self.is_rough |= bool(self.doubted.any())

    def _is_gradient_right(self, points: Array) -> Flags:
        """Compare with a difference along one direction, which mixes all the parameters."""
        members, gradients = np.arange(len(points)), np.zeros(points.shape)
        step = 1e-5 * np.abs(points).max(axis=1, keepdims=True) * np.cos(np.arange(points.shape[1]))
        step *= self.likelihood.exact
        self.values(points, members, gradients)
        change = (self.values(points + step, members) - self.values(points - step, members)) / 2
        error = change - np.vecdot(gradients, step)
        return np.abs(error) < 1e-5 * np.vecdot(np.abs(gradients) + 1, np.abs(step))
