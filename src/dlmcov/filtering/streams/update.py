"""What an `OnlineFilter` says about the rows that it was just given."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from dlmcov._base.types import Array
from dlmcov.filtering.streams.hotelling import ScoreDistribution

_NUMBERS = ("log_density", "dof", "estimate_weight")  # The last is two numbers.
PACKED = (*_NUMBERS, "forecast_mean", "error", "std_error", "forecast_cov")


def pack(paths: Mapping[str, Array], single: bool) -> Array:
    """Put the `PACKED` paths of one series side by side; a ``single`` row loses its axis."""
    packed = np.hstack([paths[name].reshape(paths[name].shape[1], -1) for name in PACKED])
    return packed[0] if single else packed


class Update:
    """The forecast made before a row, and how the row compared. A block adds a leading axis.

    Attributes
    ----------
    forecast_mean, error, std_error : (p,) ndarray
    forecast_cov : (p, p) ndarray
    log_density : float
    outlier_score : float
        ``e'Q⁻¹e`` over the observed entries; NaN if there were none.
    p_value : float
        The chance of so high a score. It allows for the error in the estimate of Σ, as Hotelling's
        T² does, and for Student-t errors.
    """

    __slots__ = ("_distribution", "_packed")

    def __init__(self, packed: Array, distribution: ScoreDistribution) -> None:
        self._packed = packed  # It has the paths named in PACKED, side by side.
        self._distribution = distribution

    def _vector(self, position: int) -> Array:
        p = self._distribution.n_series
        return self._packed[..., 4 + position * p : 4 + (position + 1) * p]

    @property
    def forecast_mean(self) -> Array:
        return self._vector(0)

    @property
    def error(self) -> Array:
        return self._vector(1)

    @property
    def std_error(self) -> Array:
        return self._vector(2)

    @property
    def forecast_cov(self) -> Array:
        p = self._distribution.n_series
        return self._packed[..., 4 + 3 * p :].reshape(*self._packed.shape[:-1], p, p)

    @property
    def log_density(self) -> Any:
        return self._packed.T[0]

    @property
    def outlier_score(self) -> Any:
        z = self.std_error
        return np.where(np.isnan(z).all(axis=-1), np.nan, np.nansum(z**2, axis=-1))[()]

    def _distance(self) -> Any:
        """The Mahalanobis distance, by the scale matrix of the Student-t."""
        return self.outlier_score

    @property
    def p_value(self) -> Any:
        count = np.maximum(np.count_nonzero(~np.isnan(self.std_error), axis=-1), 1)
        return self._distribution.p_value(self._distance(), count, *self._packed.T[1:4])

    def __repr__(self) -> str:
        return f"Update(forecast_mean={self.forecast_mean}, p_value={self.p_value})"
