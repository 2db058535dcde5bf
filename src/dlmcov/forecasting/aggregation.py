"""The joint distribution of some sums of the series, followed by the series themselves."""

from collections.abc import Callable

import numpy as np

from dlmcov._base.limits import check_memory
from dlmcov._base.types import Array
from dlmcov.forecasting.distributions import Distribution, Marginals, weigh


class Aggregated(Distribution):
    """The series keep their own marginals, and the covariances of all wait until they are read."""

    def __init__(self, series: Distribution, weights: Array) -> None:
        size = 3.0 * series.mean[..., 0].size * len(weights) ** 2
        check_memory(size, f"the forecasts of {len(weights):,} sums", "use by= for fewer")
        self.series, self.weights, self.sums = series, weights, series.combine(weights)
        self.mean, self.dof = self._joined(lambda part: part.mean), series.dof

    def _joined(self, read: Callable[[Marginals], Array]) -> Array:
        return np.concatenate([read(self.sums), read(self.series)], axis=-1)

    def _with_sums(self, values: Array) -> Array:
        return np.concatenate([weigh(values, self.weights), values], axis=-1)

    def scales(self) -> Array:
        return self._joined(lambda part: part.scales())

    def median(self) -> Array:
        return self._joined(lambda part: part.median())

    def typical(self) -> Array:
        return self._joined(lambda part: part.typical())

    def quantile(self, probabilities: Array) -> Array:
        return self._joined(lambda part: part.quantile(probabilities))

    def scale_matrices(self) -> Array:
        size = 3.0 * self.mean.size * self.mean.shape[2]
        check_memory(size, "the forecast's covariances", "use its intervals, or combine()")
        return self._with_sums(self._with_sums(self.series.scale_matrices()).mT)

    def draw(self, n: int, generator: np.random.Generator) -> Array:
        return self._with_sums(self.series.draw(n, generator))

    def combine(self, weights: Array) -> Distribution:
        of_sums, of_series = np.hsplit(weights, [len(self.weights)])
        return self.series.combine(of_sums @ self.weights + of_series)
