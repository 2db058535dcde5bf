"""What an `OnlineFilter` says about the rows that it was just given."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np

from dlmcov._base.types import Array
from dlmcov.filtering.streams.hotelling import ScoreDistribution, outlier_scores

_VECTORS = ("forecast_mean", "error", "std_error")
UPDATE_PATHS = ("log_density", "dof", "estimate_weight", *_VECTORS, "forecast_cov")


@lru_cache(16)
def _places(p: int) -> dict[str, int | slice]:
    """Where each of the `UPDATE_PATHS` lies in the one array of a `RowFilter`."""
    vectors = {name: slice(4 + i * p, 4 + (i + 1) * p) for i, name in enumerate(_VECTORS)}
    numbers = {"log_density": 0, "dof": 1, "estimate_weight": slice(2, 4)}
    return numbers | vectors | {"forecast_cov": slice(4 + 3 * p, None)}  # type: ignore[return-value]


def shaped(paths: dict[str, Array], has_members: bool, has_rows: bool) -> dict[str, Array]:
    """Take from paths ``(B, T, ...)`` the axes that the rows were given without."""
    chosen = slice(None) if has_members else 0, slice(None) if has_rows else 0
    return {name: path[chosen] for name, path in paths.items()}


class Update:
    """The forecast made before a row, and how the row compared.

    A block of rows adds a leading axis, and a batch puts its own before that.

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

    __slots__ = ("_distribution", "_paths")

    def __init__(self, paths: Array | dict[str, Array], distribution: ScoreDistribution) -> None:
        self._paths, self._distribution = paths, distribution

    @classmethod
    def _of_no_members(cls, shape: tuple[int, ...], p: int) -> Update:
        """That of a call in which no member had a row. ``shape`` is that of the empty rows."""
        lead = (0, shape[1]) if len(shape) == 3 else (0,)
        vectors = dict.fromkeys(_VECTORS, (p,))
        sizes = {"log_density": (), "dof": (), "forecast_cov": (p, p)} | vectors
        paths = {name: np.empty(lead + size) for name, size in sizes.items()}
        return cls(paths, ScoreDistribution(p))

    def _path(self, name: str) -> Any:
        if isinstance(self._paths, dict):
            return self._paths[name]
        return self._paths[_places(self._distribution.n_series)[name]]

    @property
    def forecast_mean(self) -> Array:
        return self._path("forecast_mean")

    @property
    def error(self) -> Array:
        return self._path("error")

    @property
    def std_error(self) -> Array:
        return self._path("std_error")

    @property
    def forecast_cov(self) -> Array:
        cov, p = self._path("forecast_cov"), self._distribution.n_series
        return cov.reshape(p, p) if cov.ndim == 1 else cov

    @property
    def log_density(self) -> Any:
        return self._path("log_density")

    def _scores(self) -> Array:
        """The table of `outlier_scores`, by the scale matrix of the Student-t."""
        return outlier_scores(self.std_error.reshape(-1, self._distribution.n_series))

    def _by_row(self, values: Array) -> Any:
        return values.reshape(np.shape(self.log_density))[()]

    @property
    def outlier_score(self) -> Any:
        return self._by_row(self._scores()[0].copy())

    @property
    def p_value(self) -> Any:
        learns, dofs = self._distribution.method.rules.learns, self._path("dof").reshape(-1)
        weights = self._path("estimate_weight").reshape(-1, 2) if learns else None
        return self._by_row(self._distribution.p_values(self._scores(), dofs, weights))

    def __repr__(self) -> str:
        return f"Update(forecast_mean={self.forecast_mean}, p_value={self.p_value})"
