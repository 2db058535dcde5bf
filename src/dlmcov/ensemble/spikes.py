"""Spikes: errors that are outliers in their own series, but usual in a sum of many.

The ensemble's scales leave outliers out, so a sum's intervals would be too narrow. A series'
*tails* are its discounted count of errors, and then the sums of z² clipped at each of the limits.
"""

import numpy as np

from dlmcov._base.matrices import ratio
from dlmcov._base.types import Array
from dlmcov._matrices import smooth_rows
from dlmcov.forecasting.distributions import Distribution, Moments

LIMITS = 5.0 * 2 ** np.arange(10)  # of |z|; a normal error is never beyond the first
_DISCOUNT = 0.998
_UNSCALED_ERRORS = 8  # The first are set against scales that are guesses.
_ROUNDS = 3


def tails_after(tails: Array, z: Array) -> Array:
    """The tails, ``(B, 1 + limits, p)``, after more rows of errors."""
    n_rows, seen = z.shape[1], ~np.isnan(z)
    counts = smooth_rows(seen.astype(float), _DISCOUNT, tails[:, 0])
    squares = np.where(seen, z, 0) ** 2
    squares = np.where(counts > _UNSCALED_ERRORS, squares, np.minimum(squares, 1))
    weights = _DISCOUNT ** np.arange(n_rows)[::-1]
    added = [weights @ x for x in (seen, *(np.minimum(squares, limit**2) for limit in LIMITS))]
    return _DISCOUNT**n_rows * tails + np.stack(added, axis=1)


def spike_variances(tails: Array) -> Array:
    """What errors beyond the first limit add to the variance of z, up to each limit."""
    means = tails[:, 1:] / tails[:, :1].clip(1)
    return (means - means[:, :1].clip(1)).clip(0)


def interval_factors_for(scales: Array, terms: Array, spikes: Array) -> Array:
    """How much wider sums are, ``(B, h, k)``, if their terms' spikes count.

    ``terms`` are the one-step scales of each sum's terms, ``(B, k, p)``. A spike counts up to the
    size at which it would be one for the sum, which grows as they are counted.
    """
    widest, places = scales[:, 0], np.arange(len(LIMITS))[:, None, None, None]
    for _ in range(_ROUNDS):
        reach = np.log2(ratio(np.nan_to_num(widest)[:, :, None], terms).clip(1))
        shares = 1 - np.abs(reach.clip(0, places.max()) - places).clip(0, 1)
        added = np.einsum("lbkp,blp,bkp->bk", shares, spikes, terms**2)
        widest = np.sqrt(scales[:, 0] ** 2 + added)
    return np.sqrt(1 + ratio(added[:, None], scales**2))


class SpikySums(Distribution):
    """Sums whose intervals allow for spikes.

    Their covariances and paths stay those of the series, which leave outliers out.
    """

    def __init__(self, series: Distribution, weights: Array, sums: Moments, factors: Array) -> None:
        self.series, self.weights, self.sums, self.factors = series, weights, sums, factors
        self.mean, self.dof = sums.mean, sums.dof

    def scales(self) -> Array:
        return self.sums.scales()

    def interval_factors(self) -> Array:
        return self.factors

    def scale_matrices(self) -> Array:
        return self.sums.matrices

    def draw(self, n: int, generator: np.random.Generator) -> Array:
        return self.sums.draw(n, generator)

    def combine(self, weights: Array) -> Distribution:
        return self.series.combine(weights @ self.weights)
