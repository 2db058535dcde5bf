"""Settings that are left to the data."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from dlmcov._base.checks import as_covariance, as_floats, check_choice
from dlmcov._base.matrices import diagonal_matrices, read_only
from dlmcov._base.types import Array, Integers
from dlmcov._base.values import ByValue
from dlmcov._matrices import ar_coefficients
from dlmcov.models.dynamics import partial_correlations

_LEAST_SHARE = 1e-6  # of a state that outlasts a usual step in continuous time
ALMOST_ONE = 1 - 1e-6  # the search stops short of a unit root, which has no stationary start


@dataclass(frozen=True, eq=False, repr=False)
class Free(ByValue):
    """Stands for a builder's setting that `mle` is to estimate, or `gibbs` to sample.

    Parameters
    ----------
    structure : {"diagonal", "scalar", "full"}
        Of a covariance: one variance for each series, one for all, or a p by p matrix. A level, a
        slope and each regressor's coefficient have their own; a season's harmonics share theirs.
    start : optional
        One more point for the search to start from; none is needed. A ``period`` is sought only
        near it. Its shape can give each series its own ``damping`` or ``coefficients``.

    Examples
    --------
    >>> import dlmcov
    >>> dlmcov.local_level(2, evolution_cov=Free("full"))
    local_level(2, evolution_cov=Free('full'))
    """

    structure: str = "diagonal"
    start: Any = None

    def __post_init__(self) -> None:
        check_choice(self.structure, "structure", ("scalar", "diagonal", "full"))
        if self.start is not None:
            object.__setattr__(self, "start", read_only(as_floats(self.start, "start")))

    def __repr__(self) -> str:
        shown = [repr(self.structure)] * (self.structure != "diagonal")
        shown += [] if self.start is None else [f"start={describe(self.start)}"]
        return f"Free({', '.join(shown)})"


def describe(setting: Any) -> str:
    """A setting as a model's label shows it."""
    if isinstance(setting, Free):
        return repr(setting)
    values = np.asarray(setting)
    if values.size == 1:
        return f"{values.item():g}"
    is_short = values.ndim == 1 and len(values) < 5
    return f"[{', '.join(map(describe, values))}]" if is_short else "..."


@dataclass(frozen=True, eq=False)
class FreeCovariance:
    """A block diagonal matrix, which stands in Ω once for each row of `targets`."""

    setting: str
    shown: str = field(compare=False)
    targets: Integers  # (copies, size)
    width: int  # of each block
    start: Array | None

    @classmethod
    def of(cls, free: Free, targets: Integers, width: int) -> "FreeCovariance":
        targets = targets.reshape(-1, 1) if free.structure == "scalar" else targets
        start = free.start
        if start is not None:
            start = as_covariance(start, targets.shape[1], "the start of evolution_cov")
        width = width if free.structure == "full" else 1
        return cls("evolution_cov", repr(free), targets, width, start)

    @property
    def size(self) -> int:
        return int(self.targets.shape[1])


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

    @classmethod
    def of(
        cls, setting: str, free: Free, shape: tuple[int, ...], low: float, high: float
    ) -> "FreeNumbers":
        if free.structure == "full":
            raise ValueError(f'Free("full") is for a covariance, and {setting} is none; use Free()')
        unknown = cls(setting, repr(free), shape, low, high, None)
        if free.start is None:
            return unknown
        if free.start.shape not in ((), shape):
            raise ValueError(f"the start of {setting} has shape {free.start.shape}; pass {shape}")
        start = unknown.angles(np.full(shape, free.start))
        return cls(setting, repr(free), shape, low, high, start)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def bounds(self) -> tuple[float, float]:
        return self.low**self.power, self.high**self.power

    def _with_range(self, low: float, high: float, power: float = 1.0) -> Self:
        moved = replace(self, low=low, high=high, power=power)
        if self.start is None:
            return moved
        return replace(moved, start=moved.angles(self.values(self.start[None])[0]))

    def for_steps_of(self, step: float) -> Self:
        """The same setting in continuous time, searched by the share that is left after a step.

        So the search is as well scaled in any unit of time.
        """
        return self._with_range(max(self.low, _LEAST_SHARE, 1e-250**step), self.high, 1 / step)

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
        started = 0 if self.start is None else 2 * self._bounded(self.start).item()
        return self._with_range(
            self.low / max(step, 1), min(max(self.high / step, started), self.high)
        )

    def values(self, angles: Array) -> Array:
        return 1 / super().values(angles)

    def jacobian(self, angles: Array) -> Array:
        return -super().jacobian(angles) * self.values(angles)[:, None, None] ** 2

    def angles(self, values: Array) -> Array:
        return super().angles(1 / np.maximum(values, 1e-300))


class FreeScale(FreeNumbers):
    """The bounds are those of its logarithm."""

    @property
    def bounds(self) -> tuple[float, float]:
        return np.exp(self.low), np.exp(self.high)

    def values(self, angles: Array) -> Array:
        return np.exp(super().values(angles))

    def jacobian(self, angles: Array) -> Array:
        return super().jacobian(angles) * self.values(angles)[:, None, None]

    def angles(self, values: Array) -> Array:
        return super().angles(np.log(np.maximum(values, 1e-300)))


class FreeCoefficients(FreeNumbers):
    """The bounds are those of the partial autocorrelations, which keeps the process stationary."""

    @property
    def bounds(self) -> tuple[float, float]:
        return (-np.inf, np.inf) if self.low < 0 else super().bounds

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


Unknown = FreeCovariance | FreeNumbers
