"""Covariances as parameters without units or bounds, for a batch of searches."""

from copy import copy
from typing import NamedTuple

import numpy as np

from dlmcov._base.matrices import diagonal_matrices, diagonals, squared
from dlmcov._base.types import Array, Integers, Members
from dlmcov._likelihood import covariance_entries
from dlmcov._matrices import triangular_roots
from dlmcov.estimation.parameters import ParameterSpace


def _regular(covs: Array) -> Array:
    """The covariance with slightly weaker correlations."""
    return 0.999 * covs + 0.001 * diagonal_matrices(diagonals(covs))


class _Block(NamedTuple):
    """A block of a covariance that has several variables."""

    root: Array
    entries: slice
    rows: Integers
    columns: Integers

    def upper(self, values: Array) -> Array:
        upper = np.zeros((len(values), *self.root.shape[1:]))
        upper[:, self.rows, self.columns] = values[:, self.entries]
        return upper

    def whole(self, values: Array) -> Array:
        return self.upper(values) + np.triu(self.upper(values), 1).mT


class Factored:
    """Each block is (A C)'(A C): C is the root of a first guess, and A is upper triangular.

    A's entries are the parameters, and a singular covariance is an ordinary point among them.
    ``sizes`` and ``roots`` are for ``_core/optimize/factors.pxd``.
    """

    def __init__(
        self, space: ParameterSpace, variances: Array, obs_covs: Array | None = None
    ) -> None:
        """``variances`` has a guess for each variable; ``obs_covs`` may give Σ's correlations."""
        self.space, self.sizes = space, np.array(space.sizes, np.int64)
        deviations = np.sqrt(variances)
        self.units = deviations[:, space.rows] * deviations[:, space.columns]
        self.roots, self.blocks = np.ascontiguousarray(deviations[:, space.rows]), []
        for variables, entries in space.blocks:
            diagonal = variances[:, variables]
            guesses = diagonal_matrices(diagonal) if obs_covs is None else _regular(obs_covs)
            rows, columns = np.nonzero(np.tri(len(variables), dtype=bool).T)
            self.blocks.append(_Block(triangular_roots(guesses), entries, rows, columns))
            self.roots[:, entries] = self.blocks[-1].root[:, rows, columns]

    def entries(self, point: Array, member: int) -> Array:
        return covariance_entries(self.sizes, self.roots, point, member)

    def repeated(self, count: int) -> "Factored":
        """The first member's guess, as that of so many members. It serves only to evaluate."""
        other = copy(self)
        other.roots = self.roots[:1].repeat(count, axis=0)
        return other

    def settings_at(self, points: Array) -> dict[str, Array]:
        """A stack for each setting, at these points of the first member."""
        space = self.space
        entries = points[:, : space.n_entries] ** 2 * self.units[0]
        for block in self.blocks:
            covs = squared(block.upper(points) @ block.root[0])
            entries[:, block.entries] = covs[:, block.rows, block.columns]
        values = np.pad(entries, [(0, 0), (0, space.size - space.n_entries)])
        return space.named(values) | space.numbers_at(points)

    def point_of(self, entries: Array, members: Members = slice(None)) -> Array:
        points = np.sqrt(np.abs(entries) / self.units[members])
        for block in self.blocks:
            upper = triangular_roots(block.whole(entries)) @ np.linalg.inv(block.root[members])
            points[:, block.entries] = upper[:, block.rows, block.columns]
        return points

    def jacobian(self, points: Array) -> Array:
        """The derivatives of the entries (columns) in the parameters (rows)."""
        jacobian = diagonal_matrices(2 * points[:, : self.space.n_entries] * self.units)
        for block in self.blocks:
            i, j = block.rows, block.columns
            factor, root = (block.upper(points) @ block.root)[:, i], block.root[:, j]
            derivatives = factor[:, :, i] * root[:, :, j] + factor[:, :, j] * root[:, :, i]
            jacobian[:, block.entries, block.entries] = derivatives
        return jacobian

    def nearest(self, entries: Array, member: int) -> Array:
        """The closest entries that make covariances, in units of the guesses' variances."""
        shares = entries / self.units[member]
        nearest = shares.clip(0)
        for block in self.blocks:
            values, vectors = np.linalg.eigh(block.whole(shares))
            covs = squared((vectors * np.sqrt(values.clip(0))[:, None]).mT)
            nearest[:, block.entries] = covs[:, block.rows, block.columns]
        return nearest * self.units[member]
