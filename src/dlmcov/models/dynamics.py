"""The transitions of the builders, as blocks of ``_core/models/transitions.pxd``."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dlmcov._base.matrices import read_only
from dlmcov._base.types import Array
from dlmcov._matrices import BLOCK_KINDS, fill_block


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A transition that acts on each series by itself. ``given`` has its fixed settings."""

    kind: str  # "trend", "harmonic" or "companion"
    n_series: int
    order: int  # the states of one series
    given: dict[str, Any]
    harmonics: tuple[int, ...] = ()

    def blocks(self, n_numbers: int, first: int = 0) -> Iterator[tuple[dict[str, int], int]]:
        """Yield each block, from state ``first`` on, and its harmonic or else 0.

        ``n_numbers`` counts the dampings or the coefficients. A harmonic at half the period takes
        one state a series, and any other takes two.
        """
        n_sets = n_numbers // self.order if self.kind == "companion" else n_numbers
        for j in self.harmonics or (0,):
            order = 1 + (2 * j != self.given.get("period")) if j else self.order
            kind = BLOCK_KINDS[self.kind]
            yield {"kind": kind, "first": first, "order": order, "n_sets": n_sets}, j
            first += order * self.n_series

    def transition(self, **free: Any) -> Array:
        settings, p = self.given | free, self.n_series
        numbers = np.array(settings.get("coefficients", settings.get("damping", 1)), float).ravel()
        matrix = np.zeros((self.order * p, self.order * p))
        for block, j in self.blocks(len(numbers)):
            fill_block(matrix, block, numbers, 2 * np.pi * j / settings.get("period", 1), p)
        return matrix

    def fields(self, **free: Any) -> dict[str, Any]:
        return {"transition": read_only(self.transition(**free)[None])}


def partial_correlations(coefficients: Array) -> Array:
    """Run Durbin-Levinson backwards. The results lie within ±1 if the process is stationary."""
    partials = coefficients.copy()
    with np.errstate(all="ignore"):
        for k in range(len(partials) - 1, 0, -1):
            reflected = partials[k] * partials[k - 1 :: -1]
            partials[:k] = (partials[:k] + reflected) / (1 - partials[k] ** 2)
    return partials
