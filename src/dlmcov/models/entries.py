"""The free entries of a `DLM`'s design, transition, control or intercept."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from dlmcov._base.checks import first_true, place
from dlmcov._base.matrices import diagonal_matrices
from dlmcov._base.types import Array, Flags
from dlmcov.models.free import Free
from dlmcov.models.free_numbers import FreeNumbers


@dataclass(frozen=True, eq=False)
class FreeEntries(FreeNumbers):
    """An entry is ``unit x`` without bounds, and ``bound ± unit x²`` beside one bound.

    Between two it is as in `FreeNumbers`. `low`, `high` and `units` have a number for each entry.
    """

    low: Any
    high: Any
    matrix: Array = field(kw_only=True)  # the start, with the fixed entries
    where: Flags = field(kw_only=True)
    units: Array = field(kw_only=True)

    @classmethod
    def in_matrix(cls, setting: str, free: Free, matrix: Array) -> "FreeEntries":
        if free.structure == "scalar":
            raise ValueError(f'Free("scalar") is for a covariance, and {setting} is none')
        where = np.ones(matrix.shape, bool) if free.where is None else free.where
        ends = free.bounds or (np.array(-np.inf), np.array(np.inf))
        shapes = {np.squeeze(x).shape for x in (where, *ends)} - {()} | {np.squeeze(matrix).shape}
        if len(shapes) > 1 or where.size != matrix.size or not where.any():
            raise ValueError(
                f"{setting} has shape {matrix.shape}; give its where and bounds that shape, and "
                "mark at least one entry"
            )
        where = where.reshape(matrix.shape)
        low, high = (np.resize(end, matrix.shape) for end in ends)
        if free.start is not None and (outside := where & ((matrix < low) | (matrix > high))).any():
            raise ValueError(f"the start of {place(setting, first_true(outside))} is out of bounds")
        count, matrix = int(where.sum()), np.where(where, matrix.clip(low, high), matrix)
        fields: dict[str, Any] = {"matrix": matrix, "where": where, "units": np.ones(count)}
        return cls(setting, repr(free), (count,), low[where], high[where], None, **fields)

    def in_units(self, units: Array) -> Self:
        """The same entries, searched in these units of the whole matrix."""
        scaled = replace(self, units=np.broadcast_to(units, self.where.shape)[self.where])
        return replace(scaled, start=scaled.angles(self.matrix[self.where]))

    def for_steps_of(self, step: float) -> Self:
        return self

    def forms(self) -> tuple[Array, Array, Array]:
        """The ``power``, ``origin`` and ``unit`` of each entry, as in ``optimize/layout.pxd``."""
        has_low, has_high = np.isfinite(self.low), np.isfinite(self.high)
        powers = np.where(has_low & has_high, 0, 1 + (has_low | has_high))
        origins = np.where(has_low, self.low, np.where(has_high, self.high, 0))
        units = np.where(has_high, -self.units, self.units)
        return powers, origins, np.where(powers, units, self.high - self.low)

    @property
    def bounds(self) -> tuple[Any, Any]:
        low, high = self.whole(np.array([self.low, self.high]))
        return low, high

    @property
    def whole_shape(self) -> tuple[int, ...]:
        return self.where.shape

    @property
    def places(self) -> list[tuple[int, ...]]:
        return list(map(tuple, np.argwhere(self.where).tolist()))

    def whole(self, values: Array, has_fixed: bool = True) -> Array:
        stack = np.repeat(self.matrix[None] * has_fixed, len(values), axis=0)
        stack[:, self.where] = values
        return stack

    def values(self, angles: Array) -> Array:
        powers, origins, units = self.forms()
        return origins + units * np.where(powers, angles**powers, np.sin(angles) ** 2)

    def jacobian(self, angles: Array) -> Array:
        powers, _, units = self.forms()
        slopes = np.choose(powers.astype(int), [np.sin(2 * angles), 1, 2 * angles])
        return diagonal_matrices(units * slopes)

    def angles(self, values: Array) -> Array:
        """They lie a little inside any bound, where the gradient is not zero."""
        powers, origins, units = self.forms()
        shares = (values - origins) / units
        inside = np.sqrt(shares.clip(1e-4))
        return np.choose(powers.astype(int), [np.arcsin(inside.clip(0, 0.9999)), shares, inside])
