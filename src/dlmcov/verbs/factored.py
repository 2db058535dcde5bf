"""Covariances as parameters without units or bounds, for a batch of searches."""

import numpy as np

from dlmcov._base.matrices import deviations, diagonal_matrices, diagonals, outer
from dlmcov._base.types import Array, Integers, Members
from dlmcov._engine import triangular_roots


def shrunk(covs: Array) -> Array:
    """With slightly weaker correlations, so that they are regular."""
    return 0.999 * covs + 0.001 * diagonal_matrices(diagonals(covs))


class Factored:
    """A covariance (A C)'(A C): C is the root of a first guess, and A is upper triangular.

    A's entries are the parameters, and a singular covariance is an ordinary point among them.
    Arrays have a row for each of ``members``, or for each of the batch.
    """

    def __init__(self, guesses: Array, blocks: list[Integers]) -> None:
        self.root = np.zeros_like(guesses)
        free = np.zeros(guesses.shape[1:], dtype=bool)
        for states in blocks:
            rows, columns = np.ix_(states, states)
            self.root[:, rows, columns] = np.linalg.cholesky(shrunk(guesses[:, rows, columns])).mT
            free[rows, columns] = True
        self.rows, self.columns = np.nonzero(np.triu(free))
        self.size = len(self.rows)
        sizes = np.linalg.norm(self.root, axis=1)
        self.units = outer(np.where(sizes > 0, sizes, 1))

    def _upper(self, entries: Array) -> Array:
        upper = np.zeros((len(entries), *self.root.shape[1:]))
        upper[:, self.rows, self.columns] = entries
        return upper

    def factor(self, points: Array, members: Members = slice(None)) -> Array:
        return self._upper(points) @ self.root[members]

    def pull_back(self, factors: Array, gradients: Array, members: Members) -> Array:
        return 2 * (factors @ gradients @ self.root[members].mT)[:, self.rows, self.columns]

    def point_of(self, covs: Array, members: Members) -> Array:
        rows, columns = np.ix_(*[self.rows[self.rows == self.columns]] * 2)
        roots = triangular_roots(np.ascontiguousarray(covs[:, rows, columns]))
        upper = np.zeros(covs.shape)
        upper[:, rows, columns] = roots @ np.linalg.inv(self.root[members][:, rows, columns])
        return upper[:, self.rows, self.columns]

    def slopes(self, points: Array, members: Members = slice(None)) -> Array:
        """Of the free entries (columns) in the parameters (rows)."""
        i, j = self.rows, self.columns
        factor, root = self.factor(points, members)[:, i], self.root[members][:, j]
        return factor[:, :, i] * root[:, :, j] + factor[:, :, j] * root[:, :, i]

    def changes(self, points: Array, steps: Array, members: Members) -> Array:
        """How the steps move the covariances, in units of the first guesses' variances."""
        upper = self._upper((steps[:, None] @ self.slopes(points, members))[:, 0])
        return (upper + np.triu(upper, 1).mT) / self.units[members]

    def sampling_cov(self, points: Array, covs: Array) -> Array:
        """Of the free entries, by the delta method from the covariances of the parameters."""
        slopes = self.slopes(points)
        return slopes.mT @ covs @ slopes

    def standard_errors(self, points: Array, covs: Array) -> Array:
        errors = self._upper(deviations(self.sampling_cov(points, covs)))
        return np.maximum(errors, errors.mT)
