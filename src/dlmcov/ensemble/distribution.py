"""The joint distribution of the ensemble's forecasts: a Student-t with given marginals.

In units of its scale, the error of step h is

    c_h Σ_k ψ_k ε_(h-k) + Σ_j s_jh η_j.

The shocks ε are those of the rows to come, with the correlations R and D of `dependence.py`, and
ψ_k² is the growth of their variance at step k. The errors η are there at the origin: those of
regressors' coefficients, of an intermittent series' rate, and the shocks that a late series has
missed. The factor c_h makes the variance one.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dlmcov._base.caching import cached_property
from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import diagonals, outer, ratio
from dlmcov._base.types import Array, Flags, Integers
from dlmcov._matrices import smooth_rows, triangular_roots
from dlmcov.ensemble.dependence import (
    DECAY,
    SLOW_SHARE,
    Dependence,
    with_least_eigenvalue,
)
from dlmcov.ensemble.spikes import SpikySums, interval_factors_for, spike_variances
from dlmcov.forecasting.distributions import (
    Distribution,
    Moments,
    Student,
    Weighted,
    weigh,
    weigh_matrices,
)

_LEAST_EIGENVALUE = 1e-3
_MOST_AT_ORIGIN = 1 - 1e-9  # of a step's variance


class _Structure(NamedTuple):
    correlation: Array  # R, (B, p, p)
    lagged: Array  # D
    responses: Array  # ψ, (B, h, p)
    factors: Array  # c, times the scale
    at_origin: list[tuple[Array, Array]]  # for each η: s times the scale, and its correlations


def _earlier(x: Array) -> Array:
    """Σ θˡ x_(k-l) over l > 0, along axis 1."""
    return smooth_rows(x, DECAY, np.zeros_like(x[:, 0])) - x


def _late_variances(variances: Array, lateness: Array, first_share: Array) -> Array:
    """The variances that a late series had 1, 2, ... steps after its last value.

    ``variances`` begin ``lateness`` steps later. Before that they grow evenly from a share of the
    first.
    """
    steps = np.arange(variances.shape[1], dtype=float)[:, None]
    late = lateness[:, None]
    share = first_share[:, None]
    known = np.take_along_axis(variances, (steps - late).clip(0).astype(int), 1)
    return known * np.where(steps < late, share + (1 - share) * ratio(steps, late), 1)


def _missed_correlation(correlation: Array, lagged: Array, lateness: Array) -> Array:
    """That of the sums of the shocks that the series have missed; they overlap in the latest."""
    rows = lateness.max(axis=1).clip(1)[:, None, None]
    lags = 2 * DECAY / (1 - DECAY) * (1 - (1 - DECAY**rows) / (rows * (1 - DECAY)))
    matrix = correlation + SLOW_SHARE * lags * lagged
    overlap = np.minimum(lateness[:, None], lateness[:, :, None])
    return ratio(matrix * overlap, outer(np.sqrt(lateness * diagonals(matrix))))


def _copula_correlation(wanted: Array, linearity: Array) -> Array:
    """The correlations of normal draws that have the wanted ones once they are transformed.

    ``linearity`` is each series' correlation a with its own draw. By Mehler's formula a pair's ρ
    becomes a_i a_j ρ plus higher powers; all of those are taken for the square.
    """
    linear = outer(linearity)
    root = np.sqrt(linear**2 + 4 * (1 - linear) * wanted.clip(0))
    return with_least_eigenvalue((2 * wanted / (linear + root)).clip(-1, 1), _LEAST_EIGENVALUE)


@dataclass(frozen=True, eq=False)
class Joint(Student, Distribution):
    find_dependence: Callable[[], Dependence]  # many series have one only if it is asked for
    latent_scale: Array  # of the first step, before any bounds: (B, p)
    profile: Array  # its growth gives ψ²
    shares: Array  # s, for coefficients and rates: (B, j, h, p)
    is_normal: Flags  # (B, 1, p): the series whose draws are normal, with the same variance
    find_linearity: Callable[[], Array] | None = None  # see `_copula_correlation`

    @property
    def is_elliptical(self) -> bool:
        return True

    @cached_property
    def _structure(self) -> _Structure:
        return self._structure_for(self.find_dependence().correlation())

    @cached_property
    def _structure_of_draws(self) -> _Structure:
        if self.find_linearity is None or self.shape[2] == 1:
            return self._structure
        return self._structure_for(
            _copula_correlation(self._structure.correlation, self.find_linearity())
        )

    def _structure_for(self, correlation: Array) -> _Structure:
        dependence = self.find_dependence()
        lateness, lagged = dependence.lateness, dependence.lagged(correlation)
        taken = (self.shares**2).sum(axis=1)
        shares = self.shares * np.sqrt(_MOST_AT_ORIGIN / np.maximum(taken, 1))[:, None]
        at_origin = [(self.scale * share, correlation) for share in shares.swapaxes(0, 1)]
        left = 1 - (shares**2).sum(axis=1)
        variances = np.maximum.accumulate(ratio(self.profile, self.profile[:, :1]), axis=1)
        if lateness.any():
            first_share = ratio(dependence.late_scale, self.latent_scale).clip(0.01, 1) ** 2
            whole, variances = variances, _late_variances(variances, lateness, first_share)
            missed = left * ratio(whole - variances, whole)
            matrix = _missed_correlation(correlation, lagged, lateness)
            at_origin.append((self.scale * np.sqrt(missed), matrix))
            left = left - missed
        responses = np.sqrt(np.diff(variances, axis=1, prepend=0).clip(0))
        own = 2 * SLOW_SHARE * diagonals(lagged)[:, None] * responses * _earlier(responses)
        factors = self.scale * np.sqrt(ratio(left, variances + own.cumsum(axis=1)))
        return _Structure(correlation, lagged, responses, factors, at_origin)

    def _matrices(self) -> Iterator[Array]:
        correlation, lagged, responses, factors, at_origin = self._structure
        earlier = SLOW_SHARE * _earlier(responses)
        same_row = apart = np.zeros(correlation.shape)
        for step in range(self.shape[1]):
            cross = responses[:, step, :, None] * earlier[:, step, None]
            same_row, apart = same_row + outer(responses[:, step]), apart + (cross + cross.mT)
            matrix = (correlation * same_row + lagged * apart) * outer(factors[:, step])
            yield sum((tie * outer(loadings[:, step]) for loadings, tie in at_origin), matrix)

    def scale_matrices(self) -> Array:
        size = 3.0 * self.mean.size * self.mean.shape[2]
        check_memory(size, "the forecast's covariances", "use its intervals, or combine()")
        return np.stack(list(self._matrices()), axis=1)

    def _errors_from(self, shocks: Array, responses: Array, factors: Array) -> Array:
        """Convolve ``(B, n, h, p)`` shocks with responses, by the fast Fourier transform."""
        h = self.shape[1]
        spectrum = np.fft.rfft(shocks, 2 * h, axis=2)
        spectrum *= np.fft.rfft(responses, 2 * h, axis=1)[:, None]
        return np.fft.irfft(spectrum, 2 * h, axis=2)[:, :, :h] * factors[:, None]

    def scale_with(self, places: Integers) -> Array:
        """The shocks' scale with a value goes through the same convolution as the shocks do."""
        correlation, lagged, responses, factors, at_origin = self._structure
        n_batch, h, p = self.shape
        steps, series = np.divmod(places, p)
        lags = steps - np.arange(h)[:, None]
        loadings = responses[:, lags, series] * (lags >= 0) * factors[:, None, steps, series]
        others = SLOW_SHARE * (_earlier(loadings) + _earlier(loadings[:, ::-1])[:, ::-1])
        with_shocks = loadings.mT[..., None] * correlation[:, series, None]
        with_shocks += others.mT[..., None] * lagged[:, series, None]
        errors = self._errors_from(with_shocks, responses, factors)
        for of_origin, tie in at_origin:
            with_origin = of_origin[:, steps, series, None] * tie[:, series]
            errors += with_origin[:, :, None] * of_origin[:, None]
        return errors.reshape(n_batch, len(places), -1)

    def combine(self, weights: Array) -> Distribution:
        scales = np.stack([weigh_matrices(scale, weights) for scale in self._matrices()], axis=1)
        sums = Moments(weigh(self.mean, weights), scales, self.dof, Weighted(self, weights))
        if not (spikes := spike_variances(self.find_dependence().tails)).any():
            return sums
        terms = np.nan_to_num(self.scale[:, :1]) * np.abs(weights)
        return SpikySums(self, weights, sums, interval_factors_for(sums.scales(), terms, spikes))

    def _normal_errors(self, n: int, generator: np.random.Generator) -> Array:
        """The shocks are ((1 - θ) a + √θ (1 - L) b) / (1 - θ L), for slow a and fast b.

        The two filters' powers add up to one, so each series' own shocks stay uncorrelated.
        """
        correlation, lagged, responses, factors, at_origin = self._structure_of_draws
        n_batch, h, p = self.shape

        def normals(cov: Array, n_steps: int) -> Array:
            roots = triangular_roots(np.ascontiguousarray(cov))
            return generator.standard_normal((n_batch, n, n_steps, p)) @ roots[:, None]

        slow, fast = correlation + (1 - SLOW_SHARE) * lagged, correlation - SLOW_SHARE * lagged
        inputs = np.diff(normals(DECAY * fast, h), axis=2, prepend=0)
        inputs += normals((1 - DECAY) ** 2 * slow, h)
        # The filter starts from its stationary distribution.
        inputs[:, :, :1] += normals(correlation - (1 - DECAY) ** 2 * slow - DECAY * fast, 1)
        errors = self._errors_from(inputs, responses + _earlier(responses), factors)
        for loadings, tie in at_origin:
            errors += normals(tie, 1) * loadings[:, None]
        return errors

    def draw(self, n: int, generator: np.random.Generator) -> Array:
        check_memory(8.0 * n * self.mean.size, "the simulated paths", "draw fewer or shorter ones")
        errors, dof = self._normal_errors(n, generator), self.dof[:, None, None, None]
        squares = generator.chisquare(dof, (len(dof), n, 1, 1))
        errors *= np.sqrt(dof / np.where(self.is_normal[:, None], dof - 2, squares))
        return self.mean[:, None] + errors
