"""Forecasts of series that cannot be negative, and of counts. Arrays broadcast to ``(B, h, p)``.

A value is a *latent* Student-t, censored at zero and rounded if it is a count. Where demand is
intermittent it has a hurdle distribution instead. A joint forecast ties these marginals by the
copula of an elliptical forecast with their means and variances.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, stdtr

from dlmcov._base.caching import Held, cached_property
from dlmcov._base.matrices import correlation, outer
from dlmcov._base.types import Array, Flags
from dlmcov.forecasting.censoring import censoring, latent_with
from dlmcov.forecasting.distributions import (
    Distribution,
    Marginals,
    Sampler,
    Student,
    Weighted,
    weigh,
)
from dlmcov.forecasting.hurdle import LEAST_CHANCE, Hurdle

_LEAST_MEAN = 0.05  # in scales; a mean of zero would leave no chance of any other value


class BoundedMarginals(Marginals):
    """``log_density`` is that of a probability, at zero and for counts.

    Censoring raises the mean. But a Student-t that was fitted to data with ``zeros`` (their share
    of the rows) is centred on the censored mean already, so the rise is taken back as far as that
    share accounts for the chance of a zero.
    """

    def __init__(
        self,
        fitted: Student,
        nonnegative: Flags,
        whole: Flags,
        hurdle: Hurdle | None,
        zeros: Array | None = None,
    ) -> None:
        self.fitted, self.nonnegative, self.whole = fitted, nonnegative, whole
        self.hurdle, self.zeros, self.dof = hurdle, zeros, fitted.dof

    @property
    def shape(self) -> tuple[int, ...]:
        return self.fitted.shape

    @cached_property
    def latent(self) -> Student:
        if self.zeros is None or not self.zeros.any():
            return self.fitted
        moved = latent_with(self.mean, np.sqrt(self.variances()), self.dof)
        location, scale = np.where(self.zeros > 0, moved, (self.fitted.mean, self.fitted.scale))
        return Student(location, scale, self.dof)

    @property
    def has_hurdle(self) -> Flags:
        return np.zeros(self.shape, bool) if self.hurdle is None else ~np.isnan(self.hurdle.chance)

    def _unless_hurdle(self, values: Array, of_hurdle: Callable[[Hurdle], Array]) -> Array:
        if self.hurdle is None:
            return values
        return np.where(self.has_hurdle, of_hurdle(self.hurdle), values)

    @cached_property
    def matched(self) -> Student:
        """The Student-t forecasts with the same means and variances. Rounding is left out."""
        location, scale, dof = self.fitted.mean, self.fitted.scale, self.dof[:, None, None]
        standard = location / np.where(scale > 0, scale, np.inf)
        added, variance = censoring(standard, dof)
        if self.zeros is not None:
            accounted = self.zeros / np.maximum(stdtr(dof, -standard), self.zeros + LEAST_CHANCE)
            added -= accounted * (added - (_LEAST_MEAN - standard).clip(0, added))
        mean = np.where(self.nonnegative, np.maximum(location + added * scale, 0), location)
        mean = self._unless_hurdle(mean, lambda hurdle: hurdle.chance * hurdle.size)
        to_scale = 1 - 2 / dof
        scale = np.where(self.nonnegative, scale * np.sqrt(variance * to_scale), scale)
        scale = self._unless_hurdle(scale, lambda h: np.sqrt(h.variances(self.whole) * to_scale))
        return Student(mean, scale, self.dof)

    @property
    def mean(self) -> Array:  # type: ignore[override]
        return self.matched.mean

    def scales(self) -> Array:
        return self.matched.scale

    def bound(self, latent: Array) -> Array:
        """Censor and round values of the latent forecast, in place."""
        np.maximum(latent, 0, out=latent, where=self.nonnegative)
        return np.rint(latent, out=latent, where=self.whole)

    def quantile(self, probabilities: Array) -> Array:
        levels = probabilities[:, None, None, None]
        values = self.bound(self.latent.quantile(probabilities))
        return self._unless_hurdle(values, lambda hurdle: hurdle.quantile(levels, self.whole))

    def median(self) -> Array:
        return self.quantile(np.array([0.5]))[0]

    def log_density(self, y: Array) -> Array:
        """A value that the forecast rules out gets the latent density, to keep scores finite."""
        latent, dof, half = self.latent, self.dof[:, None, None], 0.5 * self.whole
        scale, density = np.where(latent.scale > 0, latent.scale, np.nan), latent.log_density(y)
        is_zero = self.nonnegative & (y == 0)
        is_count = self.whole & (y > 0) & (y == np.rint(y))
        # By symmetry each bin is taken in the lower tail, where the difference is accurate.
        centre = -np.abs(y - latent.mean)
        in_bin = stdtr(dof, (centre + half) / scale) - stdtr(dof, (centre - half) / scale)
        mass = np.where(is_zero, stdtr(dof, (half - latent.mean) / scale), in_bin)
        has_mass = (is_zero | (is_count & (scale < 1e4))) & (mass > 0)
        density = np.where(has_mass, np.log(np.where(has_mass, mass, 1)), density)
        is_possible = is_zero | is_count | ((y > 0) & ~self.whole)
        of_hurdle = self._unless_hurdle(density, lambda hurdle: hurdle.log_density(y, self.whole))
        return np.where(is_possible, of_hurdle, density)


class BoundedDistribution(BoundedMarginals, Distribution):
    """``find_joint`` gives the elliptical forecast, which may have to wait for its correlations.

    Its draws must be normal for the values that have a hurdle, as a shared scale would make rare
    sales come together. Sums draw their paths from a ``sampler``.
    """

    def __init__(
        self,
        marginals: BoundedMarginals,
        find_joint: Callable[[], Distribution],
        sampler: Sampler | None = None,
    ) -> None:
        super().__init__(
            marginals.fitted,
            marginals.nonnegative,
            marginals.whole,
            marginals.hurdle,
            marginals.zeros,
        )
        self.marginals, self.find_joint, self.sampler = marginals, find_joint, sampler

    @property
    def matched(self) -> Student:
        return self.marginals.matched

    @cached_property
    def joint(self) -> Distribution:
        return self.find_joint()

    def scale_matrices(self) -> Array:
        matrices = self.joint.scale_matrices()
        return np.where(matrices == 0, 0, correlation(matrices) * outer(self.scales()))

    def draw(self, n: int, generator: np.random.Generator) -> Array:
        if self.sampler is not None:
            return self.sampler.draw(n, generator)
        joint = self.joint
        scales = np.where(joint.scales() > 0, joint.scales(), np.inf)
        errors = (joint.draw(n, generator).swapaxes(0, 1) - joint.mean) / scales
        to_normal = np.sqrt(1 - 2 / self.dof)[:, None, None]
        values = self._unless_hurdle(
            self.bound(self.latent.mean + errors * self.latent.scale),
            lambda hurdle: hurdle.quantile(ndtr(errors * to_normal), self.whole),
        )
        return values.swapaxes(0, 1)

    def _like(
        self,
        joint: Distribution,
        mean: Array,
        bounds: tuple[Flags, Flags, Hurdle | None],
        sampler: Sampler | None = None,
    ) -> "BoundedDistribution":
        """The forecast with these means and bounds, and the variances of ``joint``."""
        nonnegative, scale = bounds[0], joint.scales()
        mean = np.where(nonnegative, np.maximum(mean, 0), mean)
        censored = latent_with(mean, np.sqrt(joint.variances()), joint.dof)
        location, latent_scale = np.where(nonnegative, censored, (mean, scale))
        latent = Student(location, latent_scale * joint.interval_factors(), joint.dof)
        marginals = BoundedMarginals(latent, *bounds)
        marginals.matched = Student(mean, scale, joint.dof)
        return BoundedDistribution(marginals, Held(joint), sampler)

    def combine(self, weights: Array) -> Distribution:
        """A sum has the bounds that all its terms have, and their means and covariances."""
        joint, mean = self.joint.combine(weights), weigh(self.mean, weights)

        def holds(of_series: Flags, of_weights: Flags) -> Flags:
            return np.asarray((~of_series @ (weights != 0).T == 0) & of_weights.all(axis=1))

        nonnegative = holds(self.nonnegative, weights >= 0)
        whole, hurdle = holds(self.whole, weights == np.rint(weights)), None
        if self.hurdle is not None:
            # The sum is zero if every term is. A term without a hurdle is taken never to be.
            has_hurdle = self.has_hurdle
            chances = np.where(has_hurdle, self.hurdle.chance, 1).clip(0, 1 - LEAST_CHANCE)
            chance = -np.expm1(np.log1p(-chances) @ (weights != 0).T)
            variances = self.variances()
            rules = weigh(variances * has_hurdle, weights**2) > weigh(variances, weights**2) / 2
            chance = np.where(nonnegative & rules, chance, np.nan)
            hurdle = Hurdle.matching(chance, mean, joint.variances(), whole)
        return self._like(joint, mean, (nonnegative, whole, hurdle), Weighted(self, weights))

    def given(self, joint: Distribution, is_free: Flags) -> "BoundedDistribution":
        """The forecast once its elliptical one is conditioned. Given values stay as they are."""
        nonnegative, whole, hurdle = self.nonnegative & is_free, self.whole & is_free, self.hurdle
        if hurdle is not None:
            hurdle = hurdle.with_mean(np.where(is_free, joint.mean, np.nan), whole)
        return self._like(joint, joint.mean, (nonnegative, whole, hurdle))
