"""Settings that are left to the data."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from dlmcov._base.checks import as_covariance, as_flags, as_floats, check_choice, to_floats
from dlmcov._base.matrices import diagonal_matrices, read_only
from dlmcov._base.types import Array, Flags, Integers
from dlmcov._base.values import ByValue
from dlmcov._matrices import ar_coefficients
from dlmcov.models.dynamics import partial_correlations

_LEAST_SHARE = 1e-6  # of a state that outlasts a usual step in continuous time
ALMOST_ONE = 1 - 1e-6  # the search stops short of a unit root, which has no stationary start


@dataclass(frozen=True, eq=False, repr=False)
class Free(ByValue):
    """Stands for a setting, or a `DLM`'s matrix, that `mle` is to estimate, or `gibbs` to sample.

    Parameters
    ----------
    structure : {"diagonal", "scalar", "full"}
        Of a covariance: one variance for each series, one for all, or a p by p matrix. A level, a
        slope and each regressor's coefficient have their own; a season's harmonics share theirs.
    start : optional
        One more point for the search to start from; none is needed. A ``period`` is sought only
        near it. Its shape can give each series its own ``damping`` or ``coefficients``. Of a
        `DLM`'s design, transition, control or intercept, it gives the shape and the fixed entries.
    where : array_like of bool, optional
        The entries of such a matrix that are free; by default, all. Of a covariance, it marks whole
        blocks, or as a vector the variances. The other entries are those of ``start``, or zero.
    bounds : (low, high), optional
        Either may be None, and for a matrix either may be an array. Not for a covariance.

    Examples
    --------
    >>> import dlmcov
    >>> dlmcov.local_level(2, evolution_cov=Free("full"))
    local_level(2, evolution_cov=Free('full'))
    """

    structure: str = "diagonal"
    start: Any = None
    where: Any = None
    bounds: Any = None

    def __post_init__(self) -> None:
        check_choice(self.structure, "structure", ("scalar", "diagonal", "full"))
        if self.start is not None:
            object.__setattr__(self, "start", read_only(as_floats(self.start, "start")))
        if self.where is not None:
            object.__setattr__(self, "where", as_flags(self.where, "where"))
        if self.bounds is not None:
            object.__setattr__(self, "bounds", _as_bounds(self.bounds))

    def __repr__(self) -> str:
        shown = [repr(self.structure)] * (self.structure != "diagonal")
        shown += [] if self.start is None else [f"start={describe(self.start)}"]
        shown += [] if self.where is None else ["where=..."]
        shown += (
            [] if self.bounds is None else [f"bounds=({', '.join(map(describe, self.bounds))})"]
        )
        return f"Free({', '.join(shown)})"


def _as_bounds(bounds: Any) -> tuple[Array, Array]:
    if not isinstance(bounds, list | tuple | np.ndarray) or len(bounds) != 2:
        raise ValueError(f"bounds is {bounds!r}; pass (low, high), with None for no bound")
    low, high = (
        read_only(to_floats(absent if end is None else end, "bounds"))
        for end, absent in zip(bounds, (-np.inf, np.inf), strict=True)
    )
    if (low.ndim and high.ndim and low.shape != high.shape) or not (low < high).all():
        raise ValueError("bounds must be (low, high) of one shape, with each low below its high")
    return low, high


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
    where: Flags  # the entries of its blocks
    start: Array | None

    @classmethod
    def of(cls, free: Free, targets: Integers, width: int) -> "FreeCovariance":
        if free.bounds is not None:
            raise ValueError(
                "bounds are not for a covariance, which is kept positive semi-definite; drop them, "
                "or add a penalty to dlmcov.likelihood"
            )
        targets = targets.reshape(-1, 1) if free.structure == "scalar" else targets
        start, size = free.start, targets.shape[1]
        if start is not None:
            start = as_covariance(start, size, "the start of evolution_cov")
        groups = np.arange(size) // (width if free.structure == "full" else 1)
        where = groups[:, None] == groups
        if free.where is not None:
            where = _marked_blocks(free.where, where, start)
        return cls("evolution_cov", repr(free), targets, where, start)

    @property
    def blocks(self) -> list[Integers]:
        firsts = self.where.argmax(axis=1) == np.arange(self.size)
        return [np.flatnonzero(row) for row in self.where[firsts & self.where.diagonal()]]

    @property
    def fixed(self) -> Array:
        """The variances and covariances of the states that are in no block."""
        others = ~self.where.diagonal()
        return np.where(np.outer(others, others), 0.0 if self.start is None else self.start, 0.0)

    @property
    def size(self) -> int:
        return int(self.targets.shape[1])


def _marked_blocks(marks: Flags, structure: Flags, start: Array | None) -> Flags:
    """A vector marks variances, which have the covariances that the structure gives them."""
    size = len(structure)
    if marks.shape not in ((size,), (size, size)) or not marks.any():
        raise ValueError(
            f"the where of evolution_cov has shape {marks.shape}; pass ({size},) or "
            f"({size}, {size}), with something marked"
        )
    where = marks if marks.ndim == 2 else structure & np.outer(marks, marks)
    is_free = where.diagonal()
    if (where != where @ where.T).any() or (
        start is not None and start[is_free][:, ~is_free].any()
    ):
        raise ValueError(
            "the where of evolution_cov must mark whole blocks, with their variances, and the "
            "covariances between those and the fixed states must be zero"
        )
    return where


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


@dataclass(frozen=True, eq=False)
class FreeByEM:
    """A setting of a factor model, which has a search of its own."""

    setting: str
    shown: str = field(default="Free()", compare=False)


Unknown = FreeCovariance | FreeNumbers | FreeByEM
