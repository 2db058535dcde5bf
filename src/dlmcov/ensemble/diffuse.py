"""Which rows resolve the diffuse priors of the level and of the regressors' coefficients.

That depends on the regressors and the gaps alone, so it is the same for every candidate.
"""

from typing import NamedTuple, Self

import numpy as np

from dlmcov._base.checks import first_true
from dlmcov._base.types import Array, Flags

_ROUNDING = 1e-12
_CANCELLATION = 1e-4  # of its terms, below which an effect is too small to divide by
_LARGEST_LEAP = 1e6  # in a regressor's range; its square is what the variances lose


class Diffuse(NamedTuple):
    origin: Array  # the regressors at the first value; they count from there
    reach: Array  # how far each has been from that
    directions: Array  # (r, k): the combinations of coefficients that no row has told of

    @classmethod
    def at(cls, first: Array) -> Self:
        return cls(first, np.zeros(len(first)), np.eye(len(first)))

    def effects(self, exog: Array) -> Array:
        """The effect of each direction on each row, in units of the least that resolves it.

        Smooth regressors are nearly collinear over a few rows. A gain that divided by so small an
        effect would leave variances that lose every digit, so the direction waits for a later row.
        """
        centred = exog - self.origin
        limits = _CANCELLATION * np.abs(centred) + _ROUNDING * (np.abs(exog) + np.abs(self.origin))
        return centred @ self.directions.T / np.maximum(limits @ np.abs(self.directions.T), 1e-300)

    def is_unresolved(self, exog: Array) -> Flags:
        return np.asarray((np.abs(self.effects(exog)) > 1).any(axis=1))


def _widen(diffuse: Diffuse, exog: Array) -> Diffuse:
    distances = np.abs(exog - diffuse.origin)
    distances *= distances > _ROUNDING * (np.abs(exog) + np.abs(diffuse.origin))
    reach = np.maximum.accumulate(np.vstack([diffuse.reach, distances]))
    if (leaps := (reach[1:] > _LARGEST_LEAP * reach[:-1]) & (reach[:-1] > 0)).any():
        row, column = first_true(leaps)
        raise ValueError(
            f"regressor {column} moves by only {reach[row, column]:.3g} at first, and then by "
            f"{reach[row + 1, column]:.3g}; round it, so that values meant to be equal are"
        )
    return diffuse._replace(reach=reach[-1])


def resolve_diffuse(diffuse: Diffuse, exog: Array) -> tuple[Diffuse, list[int], list[Array]]:
    """Return what these rows leave diffuse, the rows that resolve some of it, and their gains."""
    rows: list[int] = []
    diffuse, gains = _widen(diffuse, exog), []
    while (unresolved := diffuse.is_unresolved(exog)).any():
        row = int(np.argmax(unresolved))
        pivot = np.argmax(np.abs(diffuse.effects(exog[row])) > 1)
        loadings = diffuse.directions @ (exog[row] - diffuse.origin)
        gain = diffuse.directions[pivot] / loadings[pivot]
        loadings *= np.abs(diffuse.effects(exog[row])) > 1
        left = np.delete(diffuse.directions - np.outer(loadings, gain), pivot, axis=0)
        diffuse, exog = diffuse._replace(directions=left), exog[row + 1 :]
        rows.append(row + (rows[-1] + 1 if rows else 0))
        gains.append(gain)
    return diffuse, rows, gains
