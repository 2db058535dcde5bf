"""The hurdle model that competes with the ensemble of `auto`, by SciPy's distributions."""

from typing import Any

import numpy as np
from scipy.special import softmax

from dlmcov._base.types import Array
from dlmcov.ensemble.hurdle import HurdleRules

_RULES = HurdleRules()
_LIMIT = np.log(1e9)  # of one value's log Bayes factor


def _size_distribution(mean: Any, shape: Any, whole: bool) -> Any:
    from scipy import stats

    if whole:
        return stats.nbinom(shape, shape / (shape + np.maximum(mean - 1, 1e-9)), loc=1)
    return stats.gamma(shape, scale=mean / shape)


def _log_probability(distribution: Any, y: float, whole: bool) -> Any:
    return distribution.logpmf(y) if whole else distribution.logpdf(y)


class HurdleModel:
    """``whole`` says whether the values have been whole so far."""

    def __init__(self) -> None:
        self.chance_discount, self.pull, self.size_discount, self.shape = _RULES.settings
        zeros = np.zeros((6, len(self.pull)))
        self.sales, self.rows, self.chance_score, self.sum, self.count, self.size_score = zeros
        self.n_values, self.n_sales, self.evidence = 0, 0, np.zeros(len(_RULES.blends))

    def _chances(self) -> Array:
        long_run = (self.n_sales + 0.5) / (self.n_values + 1)
        return (self.sales + self.pull * long_run) / (self.rows + self.pull)

    @property
    def zeros(self) -> float:
        """The chance of a zero, once there have been zeros and sales."""
        chance = softmax(_RULES.temper * self.chance_score) @ self._chances()
        return float(1 - chance) if 0 < self.n_sales < self.n_values else 0.0

    def _sizes(self, whole: bool) -> tuple[Array, Array]:
        dispersions = (1 + 1 / self.count) / self.shape
        dispersions += 1 / (self.sum - self.count + 1.1) if whole else 0
        return (self.sum + 0.1 * whole) / self.count, 1 / dispersions

    def _forecast(self, blend: float, location: float, whole: bool) -> tuple[float, Any]:
        """The chance of a sale, and the distribution of its size."""
        chance = softmax(_RULES.temper * self.chance_score) @ self._chances()
        weights, (sizes, shapes) = softmax(_RULES.temper * self.size_score), self._sizes(whole)
        size, square = weights @ sizes, weights @ ((sizes - whole) ** 2 * (1 + 1 / shapes))
        mean = (1 - blend) * chance * size + blend * max(location, 0)
        chance = min(1 - (1 - chance) ** (mean / (chance * size)), mean if whole else 1)
        return chance, _size_distribution(
            mean / chance, 1 / (square / (size - whole) ** 2 - 1), whole
        )

    def take(self, y: float, rival: Any, whole: bool) -> None:
        """``rival`` is the ensemble's Student-t forecast of y, if it has one."""
        if self.n_sales and rival is not None:
            mass = rival.cdf(y + whole / 2) - (y > 0) * rival.cdf(y - whole / 2)
            is_narrow = y > 0 and whole / 2 < 1e-3 * rival.kwds["scale"]
            theirs = rival.logpdf(y) if is_narrow else np.log(max(mass, 1e-9))
            self.evidence *= _RULES.fading
            for i, blend in enumerate(_RULES.blends):
                chance, size = self._forecast(blend, rival.median(), whole)
                ours = np.log(chance) + _log_probability(size, y, whole) if y else np.log1p(-chance)
                self.evidence[i] += np.clip(ours - theirs, -_LIMIT, _LIMIT)
        score = np.log(self._chances() if y else 1 - self._chances())
        self.chance_score = _RULES.fading * self.chance_score + score
        self.sales, self.rows = self.chance_discount * [self.sales, self.rows] + [[y > 0], [1]]
        if y and self.n_sales:
            score = _log_probability(_size_distribution(*self._sizes(whole), whole), y, whole)
            self.size_score = _RULES.fading * self.size_score + score
        if y:
            self.sum, self.count = self.size_discount * [self.sum, self.count] + [[y], [1]]
        self.n_values, self.n_sales = self.n_values + 1, self.n_sales + (y > 0)

    def moments(self, locations: Array, whole: bool) -> Array | None:
        """The means and variances of the next rows, if it has won."""
        evidence = self.evidence + _RULES.prior_odds * (_RULES.blends == 0)
        if evidence.max() < 0 or not 0 < self.n_sales < self.n_values:
            return None
        found = [self._forecast(_RULES.blends[evidence.argmax()], x, whole) for x in locations]
        return np.transpose(
            [(p * size.mean(), p * (size.var() + (1 - p) * size.mean() ** 2)) for p, size in found]
        )
