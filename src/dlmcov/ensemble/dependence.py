"""How the series' errors go together: a running correlation of the standardised ones."""

from typing import NamedTuple, Self

import numpy as np

from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import correlation
from dlmcov._base.types import Array

_DISCOUNT = 0.995
_PRIOR_ROWS = 3.0  # of independent errors
_CLIP = 4.0


class Dependence(NamedTuple):
    """Discounted sums, ``(B, p, p)``, over the rows in which both series have an error."""

    products: Array  # of z_i z_j
    squares: Array  # of z_i²

    @classmethod
    def empty(cls, n_batch: int, p: int) -> Self:
        remedy = "pass unrelated series as a batch, (B, T, 1)"
        check_memory(8.0 * n_batch * p * p, f"the correlations of {p:,} series", remedy)
        return cls(*np.zeros((2, n_batch, p, p)))

    def after(self, z: Array) -> "Dependence":
        """The dependence after more rows of errors, ``(B, T, p)``; NaN marks a missing one."""
        n_rows, seen = z.shape[1], ~np.isnan(z)
        z = np.where(seen, z, 0).clip(-_CLIP, _CLIP)
        weighted = z * _DISCOUNT ** np.arange(n_rows)[::-1, None]
        fading = _DISCOUNT**n_rows
        squares = fading * self.squares + (weighted * z).mT @ seen.astype(float)
        return Dependence(fading * self.products + weighted.mT @ z, squares)

    def correlation(self) -> Array:
        p, sizes = self.squares.shape[-1], self.squares + _PRIOR_ROWS
        matrix = (self.products + self.products.mT) / (2 * np.sqrt(sizes * sizes.mT))
        matrix[:, range(p), range(p)] = 1
        # Pairs seen on different rows need not fit together.
        short = sizes < 0.9999 * sizes.max(axis=2, keepdims=True)
        uneven = np.flatnonzero(short.any(axis=(1, 2)))
        if p > 2 and len(uneven):
            values, vectors = np.linalg.eigh(matrix[uneven])
            floor = _PRIOR_ROWS / sizes[uneven].max(axis=(1, 2))[:, None]
            mended = (vectors * np.maximum(values, floor)[:, None]) @ vectors.mT
            matrix[uneven] = correlation((mended + mended.mT) / 2)
        return matrix
