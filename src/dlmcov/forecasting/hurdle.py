"""The hurdle distribution of intermittent demand. Arrays broadcast to ``(B, h, p)``."""

from typing import NamedTuple, Self

import numpy as np
from scipy.special import betainc, gammaincinv, gammaln, ndtr

from dlmcov._base.types import Array, Flags

LEAST_CHANCE = 1e-12
_LEAST_DISPERSION = 1e-6  # A negative binomial is then a Poisson.
_NORMAL_GRID = np.linspace(-5, 5, 101)


def _negative_binomial_quantile(probability: Array, mean: Array, dispersion: Array) -> Array:
    """By bisection, below the bound of Cantelli's inequality."""
    shape, success = 1 / dispersion, 1 / (1 + dispersion * mean)
    low = np.zeros(len(mean))
    high = np.ceil(mean + np.sqrt(mean / success * probability / (1 - probability)))
    while len(open_ := np.flatnonzero(high - low > 0.5 + 1e-15 * high)):
        middle = np.floor((low[open_] + high[open_]) / 2)
        reached = betainc(shape[open_], middle + 1, success[open_]) >= probability[open_]
        high[open_[reached]], low[open_[~reached]] = middle[reached], middle[~reached] + 1
    return high


class Hurdle(NamedTuple):
    """Zero, or with some chance a sale: 1 + a negative binomial for a count, and else a gamma.

    The fields are NaN for the values that have another distribution.
    """

    chance: Array
    size: Array  # the mean of a sale
    dispersion: Array  # 1 / shape
    rate_variance: Array  # of the mean, as an estimate; all the steps share that error

    def with_mean(self, mean: Array, whole: Flags) -> "Hurdle":
        """The hurdle after its rate of sales is scaled to give this mean."""
        ratio = np.maximum(mean / (self.chance * self.size), LEAST_CHANCE)
        mean = ratio * self.chance * self.size
        chance = -np.expm1(ratio * np.log1p(-np.minimum(self.chance, 1 - LEAST_CHANCE)))
        chance = np.where(whole, np.minimum(chance, mean), chance)
        return Hurdle(chance, mean / chance, self.dispersion, self.rate_variance * ratio**2)

    @classmethod
    def matching(cls, chance: Array, mean: Array, variance: Array, whole: Flags) -> Self:
        """The hurdle with these moments; NaN where even the least dispersion is too much."""
        size = mean / chance
        free = np.where(whole, np.maximum(size - 1, LEAST_CHANCE), size)
        dispersion = ((variance + mean**2) / chance - size**2 - whole * free) / free**2
        unfit = np.where(dispersion > 0, 0, np.nan)
        return cls(chance + unfit, free + whole + unfit, dispersion + unfit, unfit)

    def variances(self, whole: Flags) -> Array:
        free = self.size - whole
        of_size = whole * free + self.dispersion * free**2
        return self.chance * (of_size + (1 - self.chance) * self.size**2)

    def quantile(self, probabilities: Array, whole: Flags) -> Array:
        """Element by element; it is zero where the fields are NaN."""
        above = 1 - np.maximum(1 - probabilities, LEAST_CHANCE) / self.chance
        values, dispersion = np.zeros(above.shape), self.dispersion.clip(_LEAST_DISPERSION)
        for is_count in (False, True):
            sales = (above > 0) & (whole == is_count)
            size = np.broadcast_to(self.size, sales.shape)[sales]
            inverse_shape = np.broadcast_to(dispersion, sales.shape)[sales]
            if is_count:
                values[sales] = 1 + _negative_binomial_quantile(
                    above[sales], size - 1, inverse_shape
                )
            else:
                values[sales] = gammaincinv(1 / inverse_shape, above[sales]) * size * inverse_shape
        return values

    def linearity(self, whole: Flags) -> Array:
        """The first step's correlations with the normal draws that give it, ``(B, p)``; else 1."""
        first, z = Hurdle(*(field[:, :1] for field in self)), _NORMAL_GRID[:, None, None, None]
        weights = np.exp(-(z**2) / 2) / np.exp(-(z**2) / 2).sum()
        covariances = (weights * z * first.quantile(ndtr(z), whole[:, :1])).sum(axis=0)
        ratios = covariances / np.sqrt(first.variances(whole[:, :1]))
        return np.nan_to_num(ratios[:, 0], nan=1).clip(0.1, 1)

    def log_density(self, y: Array, whole: Flags) -> Array:
        """A zero or a count has a probability."""
        shape = 1 / self.dispersion.clip(_LEAST_DISPERSION)
        sale, free = np.where(y > 0, y, 1), np.maximum(self.size - whole, LEAST_CHANCE)
        of_gamma = shape * (np.log(shape * sale / free) - sale / free) - np.log(sale)
        of_count = gammaln(sale - 1 + shape) - gammaln(sale) - shape * np.log1p(free / shape)
        of_count -= (sale - 1) * np.log1p(shape / free)
        of_sale = np.log(self.chance) + np.where(whole, of_count, of_gamma) - gammaln(shape)
        return np.where(y > 0, of_sale, np.log1p(-np.minimum(self.chance, 1 - LEAST_CHANCE)))
