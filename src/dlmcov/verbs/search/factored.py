"""Covariances as parameters without units or bounds, for a batch of searches."""

import numpy as np

from dlmcov._base.matrices import diagonal_matrices, diagonals, squared
from dlmcov._base.types import Array, Members
from dlmcov._engine import triangular_roots
from dlmcov.verbs.search.space import Space


def _regular(covs: Array) -> Array:
    """With slightly weaker correlations."""
    return 0.999 * covs + 0.001 * diagonal_matrices(diagonals(covs))


class _Block:
    def __init__(self, guesses: Array, entries: slice) -> None:
        self.root, self.entries = np.linalg.cholesky(_regular(guesses)).mT, entries
        self.rows, self.columns = np.nonzero(np.tri(guesses.shape[1], dtype=bool).T)

    def upper(self, values: Array) -> Array:
        upper = np.zeros((len(values), *self.root.shape[1:]))
        upper[:, self.rows, self.columns] = values[:, self.entries]
        return upper

    def whole(self, values: Array) -> Array:
        return self.upper(values) + np.triu(self.upper(values), 1).mT

    def factor(self, points: Array, members: Members) -> Array:
        return self.upper(points) @ self.root[members]


class Factored:
    """Each block is (A C)'(A C): C is the root of a first guess, and A is upper triangular.

    A's entries are the parameters, and a singular covariance is an ordinary point among them.
    Arrays have a row for each of ``members``, or for each of the batch.
    """

    def __init__(self, space: Space, variances: Array, obs_covs: Array | None = None) -> None:
        """``variances`` has a guess for each variable; ``obs_covs`` may give Σ's correlations."""
        self.space, self.variances, deviations = space, variances, np.sqrt(variances)
        self.units = deviations[:, space.rows] * deviations[:, space.columns]
        self.blocks = [
            _Block(diagonal_matrices(variances[:, own]) if obs_covs is None else obs_covs, entries)
            for own, entries in space.blocks
        ]

    def entries(self, points: Array, members: Members) -> Array:
        entries = points[:, : self.space.n_entries] ** 2 * self.units[members]
        for own in self.blocks:
            entries[:, own.entries] = squared(own.factor(points, members))[:, own.rows, own.columns]
        return entries

    def pull_back(self, points: Array, bars: Array, members: Members) -> Array:
        """The gradient in the parameters, from that in the entries."""
        slopes = 2 * points[:, : self.space.n_entries] * self.units[members] * bars
        for own in self.blocks:
            upper = own.upper(bars)
            whole = own.factor(points, members) @ (upper + upper.mT) @ own.root[members].mT
            slopes[:, own.entries] = whole[:, own.rows, own.columns]
        return slopes

    def point_of(self, entries: Array) -> Array:
        points = np.sqrt(np.abs(entries) / self.units)
        for own in self.blocks:
            upper = triangular_roots(_regular(own.whole(entries))) @ np.linalg.inv(own.root)
            points[:, own.entries] = upper[:, own.rows, own.columns]
        return points

    def slopes(self, points: Array) -> Array:
        """Of the entries (columns) in the parameters (rows)."""
        slopes = diagonal_matrices(2 * points[:, : self.space.n_entries] * self.units)
        for own in self.blocks:
            i, j = own.rows, own.columns
            factor, root = own.factor(points, slice(None))[:, i], own.root[:, j]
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
