"""The bank's one-step forecasts, and how the rows compared with them."""

from functools import cached_property

import numpy as np
from scipy.special import gammaln

from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import outer
from dlmcov._base.types import Array, Flags
from dlmcov.ensemble.dependence import Dependence
from dlmcov.forecasting.distributions import LogMargins, Student


class Steps:
    """Arrays ``(B, T, ...)``, computed when asked for. Those given are on the modelled scale."""

    def __init__(
        self,
        y: Array,
        means: Array,
        spreads: Array,
        dof: float,
        log: bool,
        before: Dependence | None = None,
    ) -> None:
        self.y, self.dof, self.log, self.before = y, dof, log, before
        self.margins = Student(means, spreads, np.full(len(y), dof))
        self.law = LogMargins(self.margins) if log else self.margins

    @property
    def forecast_mean(self) -> Array:
        return self.law.mean

    @cached_property
    def error(self) -> Array:
        return (np.exp(self.y) if self.log else self.y) - self.law.mean

    @cached_property
    def std_error(self) -> Array:
        """A series that has never moved has no spread: its error is then zero or has no measure."""
        errors, deviations = self.y - self.margins.mean, np.sqrt(self.margins.variances())
        return np.where(errors == 0, 0, errors / np.where(deviations > 0, deviations, np.nan))

    def inside(self, level: float) -> Flags:
        lower, upper = self.margins.quantile(0.5 + level * np.array([-0.5, 0.5]))
        return (lower <= self.y) & (self.y <= upper)

    def _start(self) -> Dependence:
        return self.before or Dependence.empty(len(self.y), self.y.shape[2])

    @cached_property
    def dependence(self) -> Dependence:
        """After the last row."""
        return self._start().after(self.std_error)

    @cached_property
    def _correlations(self) -> Array:
        """Before each row."""
        (n_batch, n_rows, p), sums = self.y.shape, self._start()
        check_memory(4.0 * self.y.size * p, "the paths of the covariances", "use fewer series")
        path = np.ones((n_batch, n_rows, p, p))
        for t in range(n_rows if p > 1 else 0):
            path[:, t], sums = sums.correlation(), sums.after(self.std_error[:, t : t + 1])
        return path

    @property
    def forecast_cov(self) -> Array:
        cov = self._correlations * outer(np.sqrt(self.margins.variances()))
        return self.law.cov_for(cov) if isinstance(self.law, LogMargins) else cov

    @cached_property
    def distance_and_density(self) -> tuple[Array, Array]:
        """Of each row's values that have a spread: e'Q⁻¹e for the scale matrix, and log density."""
        spreads, dof = self.margins.spreads(), self.dof
        seen = ~np.isnan(self.y) & (spreads > 0)
        spreads, count = np.where(seen, spreads, 1), seen.sum(axis=2)
        z = np.where(seen, self.y - self.margins.mean, 0) / spreads
        roots = np.linalg.cholesky(np.where(outer(seen), self._correlations, np.eye(z.shape[2])))
        distance = (np.linalg.solve(roots, z[..., None]) ** 2).sum(axis=(2, 3))
        volumes = np.log(spreads * roots.diagonal(0, 2, 3)) + np.where(seen & self.log, self.y, 0)
        density = gammaln((dof + count) / 2) - gammaln(dof / 2) - count / 2 * np.log(dof * np.pi)
        density -= volumes.sum(axis=2) + (dof + count) / 2 * np.log1p(distance / dof)
        return np.where(count > 0, distance, np.nan), np.where(count > 0, density, np.nan)

    @property
    def log_density(self) -> Array:
        return self.distance_and_density[1]


class AutoPaths:
    """The forecast made before each row; NaN up to a series' first value. A batch axis comes first.

    Attributes
    ----------
    forecast_mean, error : (T, p) ndarray
    std_error : (T, p) ndarray
        Each series' error over its own deviation; under ``log``, that of the logarithms.
    forecast_cov : (T, p, p) ndarray
    log_density : (T,) ndarray
    """

    NAMES = ("forecast_mean", "error", "std_error", "forecast_cov", "log_density")

    def __init__(self, steps: Steps, batch: bool) -> None:
        self._steps, self._batch = steps, batch

    def __getattr__(self, name: str) -> Array:
        if name not in self.NAMES:
            raise AttributeError(f"the paths of auto are {', '.join(self.NAMES)}, not {name}")
        return getattr(self._steps, name)[... if self._batch else 0]

    def __dir__(self) -> tuple[str, ...]:
        return self.NAMES

    def __repr__(self) -> str:
        return f"<Paths: {', '.join(self.NAMES)}>"
