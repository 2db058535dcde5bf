"""The joint distribution of the ensemble's forecasts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dlmcov._base.caching import cached_property
from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import outer
from dlmcov._base.types import Array
from dlmcov._matrices import triangular_roots
from dlmcov.forecasting.distributions import (
    Distribution,
    Moments,
    Student,
    Weighted,
    as_one_matrix,
    weigh,
    weigh_matrices,
)


@dataclass(frozen=True, eq=False)
class Joint(Student, Distribution):
    """A multivariate Student-t with given marginals.

    The error of step h is ``c_h Σ_k ψ_k ε_(h-k)``. The shocks ε have the correlations of the
    one-step errors, ψ_k² is the growth of the variance at step k, and c_h is 1 unless that falls.
    """

    find_correlation: Callable[[], Array]  # many series have one only if it is asked for

    @cached_property
    def _responses(self) -> tuple[Array, Array]:
        """ψ and c."""
        widest = np.maximum.accumulate(self.scale, axis=1)
        responses = np.sqrt(np.diff(widest**2, axis=1, prepend=0))
        return responses, self.scale / np.where(widest > 0, widest, 1)

    def _matrices(self) -> Iterator[Array]:
        correlation, total = self.find_correlation(), 0.0
        for responses, factors in zip(*(x.swapaxes(0, 1) for x in self._responses), strict=True):
            total = total + outer(responses)
            yield correlation * total * outer(factors)

    def scale_matrices(self) -> Array:
        size = 3.0 * self.mean.size * self.mean.shape[2]
        check_memory(size, "the forecast's covariances", "use its intervals, or combine()")
        return np.stack(list(self._matrices()), axis=1)

    def joint_scale(self) -> Array:
        (responses, factors), steps = self._responses, np.arange(self.mean.shape[1])
        lags = steps[:, None] - steps
        loadings = responses[:, lags] * (lags >= 0)[:, :, None] * factors[:, :, None]
        blocks = np.einsum("btui,bsuj->btsij", loadings, loadings)
        return as_one_matrix(blocks * self.find_correlation()[:, None, None])

    def combine(self, weights: Array) -> Distribution:
        scales = np.stack([weigh_matrices(scale, weights) for scale in self._matrices()], axis=1)
        return Moments(weigh(self.mean, weights), scales, self.dof, Weighted(self, weights))

    def draw(self, n: int, generator: np.random.Generator) -> Array:
        (n_batch, h, p), (responses, factors) = self.mean.shape, self._responses
        check_memory(3.0 * n * self.mean.size, "the simulated paths", "draw fewer or shorter ones")
        roots = triangular_roots(np.ascontiguousarray(self.find_correlation()))
        shocks = generator.standard_normal((n_batch, n, h, p)) @ roots[:, None]
        errors = np.zeros_like(shocks)
        for lag in range(h):
            errors[:, :, lag:] += responses[:, None, lag : lag + 1] * shocks[:, :, : h - lag]
        dof = self.dof[:, None, None, None]
        errors *= factors[:, None] * np.sqrt(dof / generator.chisquare(dof, (n_batch, n, 1, 1)))
        return self.mean[:, None] + errors
