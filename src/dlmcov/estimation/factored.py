"""Covariances as parameters without units or bounds, for a batch of searches."""

from typing import NamedTuple

import numpy as np

from dlmcov._base.matrices import diagonal_matrices, diagonals, squared
from dlmcov._base.types import Array, Integers, Members
from dlmcov._kernels import covariance_entries, triangular_roots
from dlmcov.estimation.parameters import Space


def _regular(covs: Array) -> Array:
    """With slightly weaker correlations."""
    return 0.999 * covs + 0.001 * diagonal_matrices(diagonals(covs))


class _Block(NamedTuple):
    """One with several variables."""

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

    def __init__(self, space: Space, variances: Array, obs_covs: Array | None = None) -> None:
        """``variances`` has a guess for each variable; ``obs_covs`` may give Σ's correlations."""
        self.space, self.sizes = space, np.array(space.sizes, np.int64)
        deviations = np.sqrt(variances)
        self.units = deviations[:, space.rows] * deviations[:, space.columns]
        self.roots, self.blocks = np.ascontiguousarray(deviations[:, space.rows]), []
        for own, entries in space.blocks:
            guesses = (
                diagonal_matrices(variances[:, own]) if obs_covs is None else _regular(obs_covs)
            )
            rows, columns = np.nonzero(np.tri(len(own), dtype=bool).T)
            self.blocks.append(_Block(triangular_roots(guesses), entries, rows, columns))
            self.roots[:, entries] = self.blocks[-1].root[:, rows, columns]

    def entries(self, point: Array, member: int) -> Array:
        return covariance_entries(self, point, member)

    def point_of(self, entries: Array, members: Members = slice(None)) -> Array:
        points = np.sqrt(np.abs(entries) / self.units[members])
        for own in self.blocks:
            upper = triangular_roots(own.whole(entries)) @ np.linalg.inv(own.root[members])
            points[:, own.entries] = upper[:, own.rows, own.columns]
        return points

    def slopes(self, points: Array) -> Array:
        """Of the entries (columns) in the parameters (rows)."""
        slopes = diagonal_matrices(2 * points[:, : self.space.n_entries] * self.units)
        for own in self.blocks:
            i, j = own.rows, own.columns
            factor, root = (own.upper(points) @ own.root)[:, i], own.root[:, j]
            slopes[:, own.entries, own.entries] = (
                factor[:, :, i] * root[:, :, j] + factor[:, :, j] * root[:, :, i]
            )
        return slopes

    def nearest(self, entries: Array, member: int) -> Array:
        """The closest entries that make covariances, in units of the guesses' variances."""
        shares = entries / self.units[member]
        nearest = shares.clip(0)
        for own in self.blocks:
            values, vectors = np.linalg.eigh(own.whole(shares))
            covs = squared((vectors * np.sqrt(values.clip(0))[:, None]).mT)
            nearest[:, own.entries] = covs[:, own.rows, own.columns]
        return nearest * self.units[member]
