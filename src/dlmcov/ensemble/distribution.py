"""The joint distribution of the ensemble's forecasts."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from dlmcov._base.caching import cached_property
from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import outer
from dlmcov._base.types import Array, Integers
from dlmcov._matrices import triangular_roots
from dlmcov.forecasting.distributions import (
    Distribution,
    Moments,
    Student,
    Weighted,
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

    @property
    def is_elliptical(self) -> bool:
        return True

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

    def _errors_from(self, shocks: Array) -> Array:
        """Convolve ``(B, n, h, p)`` shocks with ψ, by the fast Fourier transform."""
        (responses, factors), h = self._responses, self.mean.shape[1]
        spectrum = np.fft.rfft(shocks, 2 * h, axis=2)
        spectrum *= np.fft.rfft(responses, 2 * h, axis=1)[:, None]
        return np.fft.irfft(spectrum, 2 * h, axis=2)[:, :, :h] * factors[:, None]

    def scale_with(self, places: Integers) -> Array:
        """The shocks' scale with a value goes through the same convolution as the shocks do."""
        (n_batch, h, p), (responses, factors) = self.mean.shape, self._responses
        steps, series = np.divmod(places[:, None], p)
        lags = steps - np.arange(h)
        loadings = responses[:, lags, series] * (lags >= 0) * factors[:, steps, series]
        errors = self._errors_from(loadings[..., None] * self.find_correlation()[:, series])
        return errors.reshape(n_batch, len(places), -1)

    def combine(self, weights: Array) -> Distribution:
        scales = np.stack([weigh_matrices(scale, weights) for scale in self._matrices()], axis=1)
        return Moments(weigh(self.mean, weights), scales, self.dof, Weighted(self, weights))

    def draw(self, n: int, generator: np.random.Generator) -> Array:
        n_batch, h, p = self.mean.shape
        check_memory(7.0 * n * self.mean.size, "the simulated paths", "draw fewer or shorter ones")
        roots = triangular_roots(np.ascontiguousarray(self.find_correlation()))
        errors = self._errors_from(generator.standard_normal((n_batch, n, h, p)) @ roots[:, None])
        dof = self.dof[:, None, None, None]
        errors *= np.sqrt(dof / generator.chisquare(dof, (n_batch, n, 1, 1)))
        return self.mean[:, None] + errors
