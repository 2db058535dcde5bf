"""The free settings that are numbers, and their maps from the angles that `mle` searches."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from dlmcov._base.matrices import diagonal_matrices
from dlmcov._base.types import Array
from dlmcov._matrices import ar_coefficients
from dlmcov.models.dynamics import partial_correlations
from dlmcov.models.free import Free

_LEAST_SHARE = 1e-6  # of a state that outlasts a usual step in continuous time


@dataclass(frozen=True, eq=False)
class FreeNumbers:
    """Numbers between two bounds. Each is ``low + (high - low) sin²x`` of an angle x.

    So a bound is an ordinary point of the search. The subclasses bound something else.
    """

    setting: str
    shown: str = field(compare=False)
    shape: tuple[int, ...]
    low: float
    high: float
    start: Array | None  # as angles
    power: float = field(default=1.0, kw_only=True)  # to which each number is then raised
    is_narrowed: bool = field(default=False, kw_only=True)  # by the user's bounds

    @classmethod
    def of(
        cls, setting: str, free: Free, shape: tuple[int, ...], low: float, high: float
    ) -> "FreeNumbers":
        if free.structure == "full":
            raise ValueError(f'Free("full") is for a covariance, and {setting} is none; use Free()')
        if free.where is not None:
            raise ValueError(f"where is for a DLM's matrices, and not for {setting}; leave it out")
        unknown = cls(setting, repr(free), shape, low, high, None)
        unknown = unknown if free.bounds is None else unknown._within(*free.bounds)
        if free.start is None:
            return unknown
        if free.start.shape not in ((), shape):
            raise ValueError(f"the start of {setting} has shape {free.start.shape}; pass {shape}")
        return replace(unknown, start=unknown.angles(np.full(shape, free.start)))

    def _within(self, low: Array, high: Array) -> Self:
        """Narrow the setting's own range to the user's bounds."""
        least, most = self.bounds
        if low.ndim or high.ndim or not max(float(low), least) < min(float(high), most):
            raise ValueError(
                f"the bounds of {self.setting} must be two numbers that leave it some of its "
                f"range, {least:g} to {most:g}"
            )
        ends = self._bounded_form(np.array([max(low, least), min(high, most)]))
        return replace(self, low=ends.min(), high=ends.max(), is_narrowed=True)

    def _bounded_form(self, values: Array) -> Array:
        """What lies between `low` and `high`, where the setting has these values."""
        return values

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def bounds(self) -> tuple[float, float]:
        return self.low**self.power, self.high**self.power

    @property
    def whole_shape(self) -> tuple[int, ...]:
        return self.shape

    @property
    def places(self) -> list[tuple[int, ...]]:
        """Where each number stands in the `whole` setting."""
        return list(np.ndindex(self.shape))

    def whole(self, values: Array, has_fixed: bool = True) -> Array:
        """Turn ``(n, size)`` into a stack of the setting, with any fixed entries or with zeros."""
        return values.reshape(-1, *self.shape)

    def _with_range(self, low: float, high: float, power: float = 1.0) -> Self:
        moved = replace(self, low=low, high=high, power=power)
        if self.start is None:
            return moved
        return replace(moved, start=moved.angles(self.values(self.start[None])[0]))

    def for_steps_of(self, step: float) -> Self:
        """The same setting in continuous time, searched by the share that is left after a step.

        So the search is as well scaled in any unit of time.
        """
        low, high = self.low, self.high
        if self.is_narrowed:
            low, high = max(low, 0) ** step, max(high, 0) ** step
        return self._with_range(max(low, _LEAST_SHARE, 1e-250**step), high, 1 / step)

    def values(self, angles: Array) -> Array:
        """Map angles ``(n, size)`` to values ``(n, *shape)``."""
        return (self._bounded(angles) ** self.power).reshape(-1, *self.shape)

    def _bounded(self, angles: Array) -> Array:
        return self.low + (self.high - self.low) * np.sin(angles) ** 2

    def jacobian(self, angles: Array) -> Array:
        """The derivatives ``(n, size, size)`` have a row for each angle."""
        slopes = self.power * self._bounded(angles) ** (self.power - 1)
        return diagonal_matrices(slopes * (self.high - self.low) * np.sin(2 * angles))

    def angles(self, values: Array) -> Array:
        """The angles of one setting, a little inside the bounds, where the gradient is not zero."""
        values = self._bounded_form(values)
        bounded = np.sign(np.ravel(values)) * np.abs(np.ravel(values)) ** (1 / self.power)
        shares = (bounded - self.low) / (self.high - self.low)
        if not ((shares > -1e-2) & (shares < 1 + 1e-5)).all():
            raise ValueError(f"the start of {self.setting} is not a possible value; leave it out")
        return np.arcsin(np.sqrt(shares.clip(1e-6, 1 - 1e-4)))


class FreePeriod(FreeNumbers):
    """The bounds are those of its reciprocal."""

    @property
    def bounds(self) -> tuple[float, float]:
        return 1 / self.high, 1 / self.low

    def for_steps_of(self, step: float) -> Self:
        """The periods that are tried span at least two steps, unless the start is shorter."""
        if self.is_narrowed:
            return self
        started = 0 if self.start is None else 2 * self._bounded(self.start).item()
        return self._with_range(
            self.low / max(step, 1), min(max(self.high / step, started), self.high)
        )

    def values(self, angles: Array) -> Array:
        return 1 / super().values(angles)

    def jacobian(self, angles: Array) -> Array:
        return -super().jacobian(angles) * self.values(angles)[:, None, None] ** 2

    def _bounded_form(self, values: Array) -> Array:
        return 1 / np.maximum(values, 1e-300)


class FreeScale(FreeNumbers):
    """The bounds are those of its logarithm."""

    @property
    def bounds(self) -> tuple[float, float]:
        return np.exp(self.low), np.exp(self.high)

    def values(self, angles: Array) -> Array:
        return np.exp(super().values(angles))

    def jacobian(self, angles: Array) -> Array:
        return super().jacobian(angles) * self.values(angles)[:, None, None]

    def _bounded_form(self, values: Array) -> Array:
        return np.log(np.maximum(values, 1e-300))


class FreeCoefficients(FreeNumbers):
    """The bounds are those of the partial autocorrelations, which keeps the process stationary."""

    @property
    def bounds(self) -> tuple[float, float]:
        return (-np.inf, np.inf) if self.low < 0 and not self.is_narrowed else super().bounds

    def _within(self, low: Array, high: Array) -> Self:
        if self.shape[0] > 1:
            raise ValueError(
                f"bounds are for a single lag, and {self.setting} has {self.shape[0]}; drop them"
            )
        return FreeNumbers._within(replace(self, is_narrowed=True), low, high)

    def values(self, angles: Array) -> Array:
        return self._coefficients(super().values(angles)).reshape(-1, *self.shape)

    def _coefficients(self, partials: Array) -> Array:
        return ar_coefficients(partials.reshape(-1, self.shape[0], self.size // self.shape[0]))

    def jacobian(self, angles: Array) -> Array:
        """The coefficients are linear in each partial autocorrelation, so a difference is exact."""
        partials, step = super().values(angles).reshape(-1, 1, self.size), np.eye(self.size) / 2
        changes = self._coefficients(partials + step) - self._coefficients(partials - step)
        return super().jacobian(angles) @ changes.reshape(-1, self.size, self.size)

    def angles(self, values: Array) -> Array:
        return super().angles(partial_correlations(values))


class FreeMovingAverage(FreeCoefficients):
    """θ(L) is invertible if -θ are the coefficients of a stationary autoregression."""

    @property
    def bounds(self) -> tuple[float, float]:
        low, high = super().bounds
        return -high, -low

    def _within(self, low: Array, high: Array) -> Self:
        narrowed = super()._within(low, high)
        return replace(narrowed, low=-narrowed.high, high=-narrowed.low)

    def _coefficients(self, partials: Array) -> Array:
        return -super()._coefficients(partials)

    def angles(self, values: Array) -> Array:
        return super().angles(-values)
