"""The ensemble's one-step forecasts, and how the rows compared with them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.special import gammaln

from dlmcov._base.caching import cached_property
from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import outer
from dlmcov._base.types import Array, Flags
from dlmcov.ensemble.candidates import Ensemble
from dlmcov.ensemble.dependence import Dependence
from dlmcov.ensemble.hurdle import marginals_of
from dlmcov.ensemble.moments import ForecastMoments, before_each_row, by_member, by_series
from dlmcov.forecasting.distributions import LogMarginals

PATHS = ("forecast_mean", "error", "std_error", "forecast_cov", "log_density")
_ENTRIES_AT_ONCE = 2**16  # of the correlations, which then stay in the cache


def _along_rows(values: np.ndarray, n_rows: int, absent: Any) -> np.ndarray:
    """From values after the last rows to those before each row, as the steps of one origin."""
    return before_each_row(values, n_rows, absent)[:, None]


class OneStep:
    """Its arrays ``(B, T, ...)`` are computed when they are read. y is on the modelled scale."""

    def __init__(
        self,
        y: Array,
        moments: ForecastMoments,
        lacks_exog: Flags | None,
        ensemble: Ensemble,
        log: bool,
        before: Dependence | None = None,
    ) -> None:
        """The moments' last origin lies after the last row; before their first there is none."""
        self.y, self.dof, self.log, self.before = y, ensemble.rules.forecast_dof, log, before
        is_unknown = _along_rows(moments.unresolved, y.shape[1], True)
        if lacks_exog is not None:
            lacking = np.broadcast_to(lacks_exog[:, :, None], y.shape)
            is_unknown = is_unknown | by_series(lacking)[:, None]
        means, scales = (
            np.where(is_unknown, np.nan, _along_rows(x[:, :, 0], y.shape[1], np.nan))
            for x in (moments.means, moments.scales)
        )
        hurdles = moments.hurdles
        if hurdles is not None:
            hurdles = _along_rows(hurdles, y.shape[1], np.nan)
            hurdles = np.where(is_unknown[..., None], np.nan, hurdles)
        supports = _along_rows(moments.supports, y.shape[1], 0)
        steps = moments._replace(means=means, scales=scales, supports=supports, hurdles=hurdles)
        self.marginals = marginals_of(ensemble, steps, len(y))
        self.latent_scales = by_member(scales[:, 0], len(y))
        self.distribution = LogMarginals(self.marginals) if log else self.marginals

    @property
    def forecast_mean(self) -> Array:
        return self.distribution.mean

    @cached_property
    def error(self) -> Array:
        return (np.exp(self.y) if self.log else self.y) - self.distribution.mean

    @cached_property
    def std_error(self) -> Array:
        """The standardised errors. That of a series that has never moved is zero or undefined."""
        errors, deviations = self.y - self.marginals.mean, np.sqrt(self.marginals.variances())
        return np.where(errors == 0, 0, errors / np.where(deviations > 0, deviations, np.nan))

    def inside(self, level: float) -> Flags:
        lower, upper = self.marginals.quantile(0.5 + level * np.array([-0.5, 0.5]))
        return (lower <= self.y) & (self.y <= upper)

    def _start(self) -> Dependence:
        return self.before or Dependence.empty(len(self.y), self.y.shape[2])

    @cached_property
    def dependence(self) -> Dependence:
        """The dependence between the series after the last row."""
        return self._start().after(self.std_error, self.y, self.latent_scales)

    def _correlations(self) -> Iterator[tuple[slice, Array]]:
        """Runs of rows, with the errors' correlations before each of them."""
        (n_batch, n_rows, p), sums = self.y.shape, self._start()
        length = max(_ENTRIES_AT_ONCE // (n_batch * p * p), 1) if p > 1 else n_rows
        for start in range(0, n_rows, length):
            run = np.ones((n_batch, min(length, n_rows - start), p, p))
            for t in range(start, start + run.shape[1] * (p > 1)):
                sums = sums.with_errors(self.std_error[:, t - 1 : t]) if t else sums
                run[:, t - start] = sums.correlation()
            yield slice(start, start + length), run

    @property
    def forecast_cov(self) -> Array:
        size = 4.0 * self.y.size * self.y.shape[2]
        check_memory(size, "the paths of the covariances", "use fewer series")
        cov = outer(np.sqrt(self.marginals.variances()))
        for rows, correlations in self._correlations():
            cov[:, rows] *= correlations
        marginals = self.distribution
        return marginals.cov_for(cov) if isinstance(marginals, LogMarginals) else cov

    @cached_property
    def distance_and_density(self) -> tuple[Array, Array]:
        """Each row's e'Q⁻¹e for the scale matrix, and its log density, over uncertain values."""
        scales, dof = self.marginals.scales(), self.dof
        seen = ~np.isnan(self.y) & (scales > 0)
        scales, count = np.where(seen, scales, 1), seen.sum(axis=2)
        z = np.where(seen, self.y - self.marginals.mean, 0) / scales
        distance, volumes = np.empty(count.shape), np.log(scales)
        volumes += np.where(seen & self.log, self.y, 0)
        for rows, correlations in self._correlations():
            matrices = np.where(outer(seen[:, rows]), correlations, np.eye(z.shape[2]))
            roots = np.linalg.cholesky(matrices)
            distance[:, rows] = (np.linalg.solve(roots, z[:, rows, :, None]) ** 2).sum(axis=(2, 3))
            volumes[:, rows] += np.log(roots.diagonal(0, 2, 3))
        density = gammaln((dof + count) / 2) - gammaln(dof / 2) - count / 2 * np.log(dof * np.pi)
        density -= volumes.sum(axis=2) + (dof + count) / 2 * np.log1p(distance / dof)
        return np.where(count > 0, distance, np.nan), np.where(count > 0, density, np.nan)

    @property
    def log_density(self) -> Array:
        return self.distance_and_density[1]

    def path(self, name: str) -> dict[str, Array]:
        return {name: getattr(self, name)}
