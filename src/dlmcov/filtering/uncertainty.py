"""Standard errors and intervals for Σ, from the sampling covariance of its entries."""

from __future__ import annotations

from abc import ABC, abstractmethod

import numpy as np

from dlmcov._base.matrices import correlation, deviations, diagonals, outer
from dlmcov._base.types import Array
from dlmcov.forecasting.distributions import Interval, half_width


def invert_information(information: Array) -> Array:
    """The inverse, whatever the units; NaN where the information is not positive definite."""
    identity = np.eye(information.shape[-1])
    usable = (diagonals(information) > 0).all(axis=-1) & np.isfinite(information).all(axis=(-2, -1))
    information = np.where(np.expand_dims(usable, (-2, -1)), information, identity)
    scales = outer(deviations(information))
    values, vectors = np.linalg.eigh(information / scales)
    values[~usable | (values[..., 0] < 1e-14)] = np.nan
    return (vectors / values[..., None, :]) @ vectors.mT / scales


def entry_positions(size: int) -> np.ndarray:
    """Return each entry's place in the upper triangle of a symmetric matrix, taken row by row."""
    positions = np.zeros((size, size), dtype=int)
    rows, columns = np.triu_indices(size)
    positions[rows, columns] = positions[columns, rows] = np.arange(len(rows))
    return positions


class CovarianceEstimate(ABC):
    """An estimate of Σ whose entries are approximately normal."""

    @property
    @abstractmethod
    def obs_cov(self) -> Array:
        """The estimate of Σ, ``(p, p)``."""

    @abstractmethod
    def _sampling_cov(self) -> Array:
        """The covariance of the estimate's upper triangle."""

    @property
    def obs_corr(self) -> Array:
        """The correlations of `obs_cov`, ``(p, p)``."""
        return correlation(self.obs_cov)

    @property
    def obs_cov_se(self) -> Array:
        """Standard errors of the entries of `obs_cov`, ``(p, p)``."""
        return deviations(self._sampling_cov())[..., entry_positions(self.obs_cov.shape[-1])]

    @property
    def obs_corr_se(self) -> Array:
        """Standard errors of the correlations, by the delta method, ``(p, p)``."""
        cov, corr, sampling = self.obs_cov, self.obs_corr, self._sampling_cov()
        pair = entry_positions(cov.shape[-1])
        first = np.broadcast_to(np.diag(pair)[:, None], pair.shape)
        variances = diagonals(cov)
        slopes = [
            (pair, 1 / outer(deviations(cov))),
            (first, -corr / (2 * variances[..., :, None])),
            (first.T, -corr / (2 * variances[..., None, :])),
        ]
        total = sum(a * b * sampling[..., i, j] for i, a in slopes for j, b in slopes)
        return np.sqrt(np.maximum(total, 0)) * (1 - np.eye(len(pair)))

    def obs_cov_interval(self, level: float = 0.95) -> Interval:
        """Intervals for the entries of Σ; those of the variances stop at zero."""
        cov, margin = self.obs_cov, half_width(level) * self.obs_cov_se
        floor = np.where(np.eye(cov.shape[-1]), 0, -np.inf)
        return Interval(np.maximum(cov - margin, floor), cov + margin)

    def obs_corr_interval(self, level: float = 0.95) -> Interval:
        """Intervals for the correlations, cut off at ±1."""
        corr, margin = self.obs_corr, half_width(level) * self.obs_corr_se
        return Interval(np.maximum(corr - margin, -1), np.minimum(corr + margin, 1))
