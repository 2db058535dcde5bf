"""Standard errors and intervals for Σ, from the sampling covariance of its entries."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from dlmcov._base.matrices import correlation, deviations, diagonal_matrices, diagonals, outer
from dlmcov._base.types import Array
from dlmcov.forecasting.distributions import Interval, half_width

_NEGLIGIBLE = 1e-6  # of the largest term of a sum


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


class SamplingCov(NamedTuple):
    """What standard errors need of the p⁴ covariances of an estimate S. Each is ``(..., p, p)``."""

    own: Array  # Var(S_ij)
    with_variance: Array  # Cov(S_ij, S_ii)
    between_variances: Array  # Cov(S_ii, S_jj)

    @classmethod
    def of_upper_triangle(cls, cov: Array, p: int) -> SamplingCov:
        pair = entry_positions(p)
        first = np.broadcast_to(np.diag(pair)[:, None], pair.shape)
        return cls(cov[..., pair, pair], cov[..., pair, first], cov[..., first, first.T])

    @classmethod
    def of_independent(cls, axes: Array, ratios: Array) -> SamplingCov:
        """For S = B X B', where the X_ij are independent with the variances (1 + δ_ij) ratio_ij.

        Each eigenvector e of the ratios adds a term that is a Wishart matrix's, with the scale
        B diag(e) B'. Equal ratios need only one.
        """
        values, vectors = np.linalg.eigh(ratios)
        total = np.zeros((3, *ratios.shape))
        for k in np.flatnonzero(np.abs(values) > _NEGLIGIBLE * values[-1]):
            scale = axes * vectors[:, k] @ axes.T
            own = outer(scale.diagonal()) + scale**2
            with_variance = scale.diagonal()[:, None] * scale
            total += values[k] * np.array([own, 2 * with_variance, 2 * scale**2])
        return cls(*total)

    @classmethod
    def of_variances(cls, cov: Array) -> SamplingCov:
        """For a diagonal S, whose variances have this covariance."""
        own = diagonal_matrices(diagonals(cov))
        return cls(own, own, cov)


class CovarianceEstimate(ABC):
    """An estimate of Σ whose entries are approximately normal."""

    @property
    @abstractmethod
    def obs_cov(self) -> Array:
        """The estimate of Σ, ``(p, p)``."""

    @abstractmethod
    def _sampling_cov(self) -> SamplingCov: ...

    @property
    def obs_corr(self) -> Array:
        """The correlations of `obs_cov`, ``(p, p)``."""
        return correlation(self.obs_cov)

    @property
    def obs_cov_se(self) -> Array:
        """Standard errors of the entries of `obs_cov`, ``(p, p)``."""
        return np.sqrt(np.maximum(self._sampling_cov().own, 0))

    @property
    def obs_corr_se(self) -> Array:
        """Standard errors of the correlations, by the delta method, ``(p, p)``."""
        cov, (own, with_variance, between) = self.obs_cov, self._sampling_cov()
        in_entry = 1 / outer(deviations(cov))
        in_variance = -self.obs_corr / (2 * diagonals(cov)[..., None])
        half = in_variance * (
            2 * in_entry * with_variance + in_variance * diagonals(own)[..., None]
        )
        total = in_entry**2 * own + half + half.mT + 2 * in_variance * in_variance.mT * between
        return np.sqrt(np.maximum(total, 0)) * (1 - np.eye(cov.shape[-1]))

    def obs_cov_interval(self, level: float = 0.95) -> Interval:
        """Intervals for the entries of Σ; those of the variances stop at zero."""
        cov, margin = self.obs_cov, half_width(level) * self.obs_cov_se
        floor = np.where(np.eye(cov.shape[-1]), 0, -np.inf)
        return Interval(np.maximum(cov - margin, floor), cov + margin)

    def obs_corr_interval(self, level: float = 0.95) -> Interval:
        """Intervals for the correlations, cut off at ±1."""
        corr, margin = self.obs_corr, half_width(level) * self.obs_corr_se
        return Interval(np.maximum(corr - margin, -1), np.minimum(corr + margin, 1))
