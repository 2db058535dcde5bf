"""The distributions behind a `Forecast`. Their arrays are ``(B, h, p)``."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import betaln, ndtri, stdtrit

from dlmcov._base.checks import as_level
from dlmcov._base.matrices import correlation, deviations, diagonals, outer, squared
from dlmcov._base.types import Array, Flags, Integers

_FEWEST_PATHS = 200  # by which to judge the tails
MOST_LOG_VARIANCE = 4.0  # Beyond it, a few huge values would rule a lognormal's moments.


class Sampler(Protocol):
    def draw(self, n: int, generator: np.random.Generator) -> Array:
        """Joint paths, ``(B, n, h, p)``."""


def weigh(values: Array, weights: Array) -> Array:
    """Combine along the last axis. A series that is NaN spoils only those that include it."""
    spoilt = np.isnan(values) @ (weights != 0).T
    return np.where(spoilt, np.nan, np.where(np.isnan(values), 0, values) @ weights.T)


def weigh_matrices(matrices: Array, weights: Array) -> Array:
    return weigh(weigh(matrices, weights).mT, weights)


@dataclass(frozen=True, eq=False)
class Weighted:
    sampler: Sampler
    weights: Array

    def draw(self, n: int, generator: np.random.Generator) -> Array:
        return weigh(self.sampler.draw(n, generator), self.weights)


class Marginals(ABC):
    """Each value by itself: unless a subclass says otherwise, Student-t or normal."""

    mean: Array
    dof: Array  # (B,); infinite for a normal

    @property
    def shape(self) -> tuple[int, ...]:
        return self.mean.shape

    @abstractmethod
    def scales(self) -> Array:
        """The scale of each value."""

    def interval_factors(self) -> Array | float:
        """How much wider the intervals are than the scales alone would make them."""
        return 1.0

    def _as_variance(self, scale: Array) -> Array:
        dof = self.dof.reshape(-1, *[1] * (scale.ndim - 1))
        return np.where(dof > 2, scale * (1 + 2 / np.where(dof > 2, dof - 2, np.inf)), np.inf)

    def variances(self) -> Array:
        return self._as_variance(self.scales() ** 2)

    def median(self) -> Array:
        return self.mean.copy()

    def typical(self) -> Array:
        """What to show: the mean, or the median where a few paths rule that."""
        return self.mean

    def quantile(self, probabilities: Array) -> Array:
        """The quantiles, ``(len(probabilities), B, h, p)``."""
        if len(self.dof) == 1:
            standard = _standard_quantiles(tuple(probabilities.tolist()), float(self.dof[0]))
        else:
            dofs, places = np.unique(self.dof, return_inverse=True)
            standard = standard_quantile(probabilities[:, None], dofs)[:, places, None, None]
        return self.mean + standard * (self.scales() * self.interval_factors())

    def log_density(self, y: Array) -> Array:
        """The log density of each value by itself; NaN where the forecast has no variance."""
        scales, dof = self.scales(), np.minimum(self.dof, 1e9)[:, None, None]
        scales = np.where(scales > 0, scales, np.nan)
        kernel = (dof + 1) / 2 * np.log1p(((y - self.mean) / scales) ** 2 / dof)
        return -kernel - np.log(scales * np.sqrt(dof)) - betaln(dof / 2, 0.5)


@dataclass(frozen=True, eq=False)
class Student(Marginals):
    mean: Array
    scale: Array
    dof: Array

    def scales(self) -> Array:
        return self.scale


class Distribution(Marginals):
    """The values together."""

    @property
    def is_elliptical(self) -> bool:
        """Whether a whole path is one multivariate normal or Student-t."""
        return False

    @abstractmethod
    def scale_matrices(self) -> Array:
        """The scale matrix of each row."""

    @abstractmethod
    def draw(self, n: int, generator: np.random.Generator) -> Array: ...

    @abstractmethod
    def combine(self, weights: Array) -> "Distribution": ...

    def cov(self) -> Array:
        return self._as_variance(self.scale_matrices())

    def scale_with(self, places: Integers) -> Array:
        """Rows of the scale matrix of all the values, ``(B, k, h p)``; a place is ``t p + i``."""
        raise ValueError("this forecast cannot take given=; pass it when the forecast is made")

    def diagonal_blocks(self) -> Array:
        """The blocks of that matrix for each step by itself."""
        return self.scale_matrices()


@dataclass(frozen=True, eq=False)
class Moments(Distribution):
    """A distribution given by its moments. Late quantiles may come from simulated paths."""

    mean: Array
    matrices: Array
    dof: Array
    sampler: Sampler
    draws: Array | None = None  # (B, n, steps, p)
    find_scale: Callable[[Integers], Array] | None = None
    is_normal: bool = False  # as a whole path
    paths: Array | None = None  # of all the steps, if they are all that ties the steps together

    @property
    def is_elliptical(self) -> bool:
        return self.is_normal

    def scale_with(self, places: Integers) -> Array:
        if self.paths is None:
            return (self.find_scale or super().scale_with)(places)
        flat = self.paths.reshape(*self.paths.shape[:2], -1)
        centred = flat - flat.mean(axis=1, keepdims=True)
        norms = np.linalg.norm(centred, axis=1, keepdims=True)
        centred *= self.scales().reshape(norms.shape) / np.where(norms > 0, norms, np.inf)
        return centred[:, :, places].mT @ centred

    def diagonal_blocks(self) -> Array:
        """They must have the paths' correlations, even at a step whose own are known exactly."""
        if self.paths is None:
            return self.matrices
        return correlation(moments_of(self.paths)[1]) * outer(self.scales())

    def scales(self) -> Array:
        return deviations(self.matrices)

    def scale_matrices(self) -> Array:
        return self.matrices

    def draw(self, n: int, generator: np.random.Generator) -> Array:
        return self.sampler.draw(n, generator)

    def combine(self, weights: Array) -> Distribution:
        return Moments(
            weigh(self.mean, weights),
            weigh_matrices(self.matrices, weights),
            self.dof,
            Weighted(self.sampler, weights),
            None if self.draws is None else weigh(self.draws, weights),
        )

    def median(self) -> Array:
        median = self.mean.copy()
        if self.draws is not None:
            median[:, -self.draws.shape[2] :] = np.median(self.draws, axis=1)
        return median

    def typical(self) -> Array:
        return self.mean if self.draws is None or not explosive(self.draws).any() else self.median()

    def quantile(self, probabilities: Array) -> Array:
        quantiles = super().quantile(probabilities)
        if self.draws is not None:
            quantiles[:, :, -self.draws.shape[2] :] = np.quantile(self.draws, probabilities, axis=1)
        return quantiles


def moments_of(draws: Array) -> tuple[Array, Array]:
    """The means and covariances over axis 1 of ``(B, n, h, p)`` paths."""
    mean = draws.mean(axis=1)
    centred = np.moveaxis(draws - mean[:, None], 1, 2)
    return mean, squared(centred) / max(draws.shape[1] - 1, 1)


def explosive(draws: Array) -> Flags:
    """The mean of a distribution with ordinary tails is well inside its central 90%."""
    lower, median, upper = np.quantile(draws[:, :, -1], [0.05, 0.5, 0.95], axis=1)
    far = np.abs(draws[:, :, -1].mean(axis=1) - median) > (upper - lower) / 4
    return far & (draws.shape[1] >= _FEWEST_PATHS)


class LogMarginals(Marginals):
    """The marginals of series whose logarithms have these. The moments are a lognormal's.

    The exponential of a Student-t has none. They count a logarithm's variance only up to
    `MOST_LOG_VARIANCE`.
    """

    def __init__(self, logs: Marginals) -> None:
        self.logs, self.dof = logs, np.full(logs.dof.shape, np.inf)
        self.log_variances = np.minimum(logs.variances(), MOST_LOG_VARIANCE)
        self.mean = _exp(logs.mean + self.log_variances / 2)

    def scales(self) -> Array:
        return self.mean * np.sqrt(np.expm1(self.log_variances))

    def cov_for(self, log_cov: Array) -> Array:
        shares = np.sqrt(MOST_LOG_VARIANCE / np.maximum(diagonals(log_cov), MOST_LOG_VARIANCE))
        with np.errstate(over="ignore", invalid="ignore"):
            return outer(self.mean) * np.expm1(log_cov * outer(shares))

    def median(self) -> Array:
        return _exp(self.logs.median())

    def typical(self) -> Array:
        return self.median()

    def quantile(self, probabilities: Array) -> Array:
        return _exp(self.logs.quantile(probabilities))

    def log_density(self, y: Array) -> Array:
        return self.logs.log_density(np.log(y)) - np.log(y)


class LogDistribution(LogMarginals, Distribution):
    """Combinations come from simulated paths."""

    def __init__(self, logs: Distribution, entropy: tuple[int, ...], n_paths: int) -> None:
        super().__init__(logs)
        self.joint, self.entropy, self.n_paths = logs, entropy, n_paths

    def scale_matrices(self) -> Array:
        return self.cov_for(self.joint.cov())

    def draw(self, n: int, generator: np.random.Generator) -> Array:
        return _exp(self.joint.draw(n, generator))

    def combine(self, weights: Array) -> Distribution:
        sampler = Weighted(self, weights)
        draws = sampler.draw(self.n_paths, np.random.default_rng(self.entropy))
        cov = weigh_matrices(self.scale_matrices(), weights)
        return Moments(weigh(self.mean, weights), cov, self.dof, sampler, draws)


def _exp(values: Array) -> Array:
    """A forecast from a very few values may be wide enough to overflow."""
    with np.errstate(over="ignore"):
        return np.exp(values)


class Interval(NamedTuple):
    lower: Array
    upper: Array


def standard_quantile(probability: Array | float, dof: Array | float) -> Array:
    """The quantile of a Student-t, or of a normal where ``dof`` is infinite."""
    finite = np.isfinite(dof)
    return np.where(finite, stdtrit(np.where(finite, dof, 1), probability), ndtri(probability))


@lru_cache(16)
def _standard_quantiles(probabilities: tuple[float, ...], dof: float) -> Array:
    return standard_quantile(np.array(probabilities), dof)[:, None, None, None]


def half_width(level: float, dof: Array | float = np.inf) -> Array:
    """The quantile that bounds a central interval."""
    return standard_quantile((1 + as_level(level)) / 2, dof)
