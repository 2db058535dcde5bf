"""How the series' errors go together: running correlations of the standardised ones, z.

The correlation of one row's errors blends a long memory with a short one. Series may also share
their levels but not their noise, or the reverse. So the errors of rows l apart have the
correlations γ θˡ D, with γ = (1 - θ) / (1 + θ), and D is read from the covariances of z smoothed
with the decay θ.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import correlation
from dlmcov._base.types import Array, Integers
from dlmcov._matrices import smooth_rows
from dlmcov.ensemble import spikes

DECAY = 0.75  # θ
SLOW_SHARE = (1 - DECAY) / (1 + DECAY)  # γ
DISCOUNTS = (0.998, 0.97, 0.998)  # of the long memory, the short one, and the smoothed errors
_RECENT_SHARE = 0.15  # of the short memory in the blend
# The rows of independent errors that the prior is worth, and the limit of |z|, by the number of
# memories: older checkpoints have one.
_PRIOR_ROWS, _CLIPS = {3: 1.5, 1: 3.0}, {3: 6.0, 1: 4.0}
_LAGGED_PRIOR_ROWS = 15.0  # Smoothed errors are worth fewer rows, so D is shrunk further.


def with_least_eigenvalue(matrices: Array, floor: Array | float) -> Array:
    """Correlation matrices near these symmetric ones, from raising their small eigenvalues."""
    values, vectors = np.linalg.eigh(matrices)
    mended = (vectors * np.maximum(values, floor)[:, None]) @ vectors.mT
    return correlation((mended + mended.mT) / 2)


class Sums(NamedTuple):
    """Discounted sums, ``(B, p, p)``, over the rows in which both series have an error."""

    products: Array  # of z_i z_j
    squares: Array  # of z_i²
    discount: float

    def after(self, z: Array, seen: Array) -> "Sums":
        weighted = z * self.discount ** np.arange(z.shape[1])[::-1, None]
        fading = self.discount ** z.shape[1]
        squares = fading * self.squares + (weighted * z).mT @ seen
        return Sums(fading * self.products + weighted.mT @ z, squares, self.discount)

    def correlation(self, prior_rows: float) -> Array:
        p, sizes = self.squares.shape[-1], self.squares + prior_rows
        matrix = (self.products + self.products.mT) / (2 * np.sqrt(sizes * sizes.mT))
        matrix[:, range(p), range(p)] = 1
        return matrix


class Dependence(NamedTuple):
    sums: tuple[Sums, ...]  # one for each of DISCOUNTS; older checkpoints have only the first
    smoothed: Array  # the last smoothed errors, (B, p)
    lateness: Array  # the rows since each series' last value
    late_scale: Array  # the scale of its forecast of the first of those
    tails: Array  # see `spikes.py`

    @classmethod
    def empty(cls, n_batch: int, p: int) -> Self:
        remedy = "pass unrelated series as a batch, (B, T, 1)"
        check_memory(16.0 * n_batch * p * p, f"the correlations of {p:,} series", remedy)
        zeros = np.zeros((n_batch, p, p))
        sums = tuple(Sums(zeros, zeros, discount) for discount in DISCOUNTS)
        smoothed, lateness, late_scale = np.zeros((3, n_batch, p))
        tails = np.zeros((n_batch, 1 + len(spikes.LIMITS), p))
        return cls(sums, smoothed, lateness, late_scale, tails)

    def combined(self, combine: Callable[..., Array], *others: "Dependence") -> "Dependence":
        """Apply a function to each array, and to its like in the others."""
        sums = tuple(
            Sums(combine(*products), combine(*squares), discounts[0])
            for alike in zip(self.sums, *(other.sums for other in others), strict=True)
            for products, squares, discounts in [zip(*alike, strict=True)]
        )
        rest = zip(self[1:], *(other[1:] for other in others), strict=True)
        return Dependence(sums, *(combine(*each) for each in rest))

    def of(self, members: Integers) -> "Dependence":
        return self.combined(lambda stack: stack[members])

    def _sums_after(self, z: Array, n_sums: int) -> tuple[tuple[Sums, ...], Array]:
        seen = ~np.isnan(z)
        limit = _CLIPS[len(self.sums)]
        z, smoothed = np.where(seen, z, 0).clip(-limit, limit), self.smoothed
        inputs = [z, z]
        if n_sums > 2:
            path = smooth_rows(np.sqrt(1 - DECAY**2) * z, DECAY, smoothed)
            inputs, smoothed = [z, z, path * seen], path[:, -1]
        pairs = zip(self.sums[:n_sums], inputs, strict=False)
        return tuple(sums.after(x, seen.astype(float)) for sums, x in pairs), smoothed

    def after(self, z: Array, y: Array, scales: Array) -> "Dependence":
        """After more rows, ``(B, T, p)``, of errors, values and their forecasts' scales."""
        n_rows, seen = y.shape[1], ~np.isnan(y)
        late = np.where(seen.any(axis=1), np.argmax(seen[:, ::-1], axis=1), self.lateness + n_rows)
        first = np.clip(n_rows - late, 0, n_rows - 1).astype(int)
        scale = np.nan_to_num(np.take_along_axis(scales, first[:, None], 1)[:, 0])
        sums, smoothed = self._sums_after(z, len(self.sums))
        scale = np.where(late > n_rows, self.late_scale, scale)
        return Dependence(sums, smoothed, late, scale, spikes.tails_after(self.tails, z))

    def with_errors(self, z: Array) -> "Dependence":
        """`after`, for as much as `correlation` reads."""
        return self._replace(sums=self._sums_after(z, min(len(self.sums), 2))[0] + self.sums[2:])

    def correlation(self) -> Array:
        """R, of the errors of one row."""
        prior_rows = _PRIOR_ROWS[len(self.sums)]
        matrix, sizes = self.sums[0].correlation(prior_rows), self.sums[0].squares + prior_rows
        if len(self.sums) > 1:
            matrix += _RECENT_SHARE * (self.sums[1].correlation(prior_rows) - matrix)
        # Pairs seen on different rows need not fit together.
        short = sizes < 0.9999 * sizes.max(axis=2, keepdims=True)
        uneven = np.flatnonzero(short.any(axis=(1, 2)))
        if matrix.shape[1] > 2 and len(uneven):
            floors = prior_rows / sizes[uneven].max(axis=(1, 2))[:, None]
            matrix[uneven] = with_least_eigenvalue(matrix[uneven], floors)
        return matrix

    def lagged(self, one_step: Array) -> Array:
        """D, as near as leaves the slow and the fast part of the errors a covariance each.

        Those are R + (1 - γ) D and R - γ D. The smoothed errors have R + 2 γ θ² / (1 - θ²) D.
        """
        if len(self.sums) < 3:
            return np.zeros_like(one_step)
        # The smoothed errors are in the units of z, as the marginals take z to be uncorrelated.
        plain, _, smoothed = self.sums
        difference = plain._replace(products=smoothed.products - plain.products)
        excess = difference.correlation(_LAGGED_PRIOR_ROWS)
        excess -= np.eye(excess.shape[1])
        excess *= (1 - DECAY**2) / (2 * SLOW_SHARE * DECAY**2)
        root = np.linalg.cholesky(one_step)
        values, vectors = np.linalg.eigh(np.linalg.solve(root, np.linalg.solve(root, excess).mT))
        axes = root @ vectors
        lagged = axes * values.clip(-1 / (1 - SLOW_SHARE), 1 / SLOW_SHARE)[:, None] @ axes.mT
        return (lagged + lagged.mT) / 2
