"""Settings that are left to the data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dlmcov._base.checks import as_covariance, as_flags, as_floats, check_choice, to_floats
from dlmcov._base.matrices import read_only
from dlmcov._base.types import Array, Flags, Integers
from dlmcov._base.values import ByValue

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
class FreeByEM:
    """A setting of a factor model, which has a search of its own."""

    setting: str
    shown: str = field(default="Free()", compare=False)
