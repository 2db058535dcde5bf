"""Forecasts given some of the future values: the joint forecast, conditioned on them.

With W the whitener of the k given values' scale matrix, and C their scale with all the values, the
*gain* is W C. The mean gains (W e)'(W C) for the given values' errors e, and the scale loses
(W C)'(W C). So only k rows of the joint scale matrix are needed.
"""

from dataclasses import dataclass

import numpy as np

from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import correlation, deviations, outer, squared
from dlmcov._base.types import Array, Flags, Integers
from dlmcov._matrices import triangular_roots
from dlmcov.forecasting.bounded import BoundedDistribution
from dlmcov.forecasting.distributions import Distribution, LogDistribution, Moments

_CLEAR = 1e-10  # an eigenvalue of the given values' correlations, below which they are tied


@dataclass(frozen=True, eq=False)
class _Paths:
    """Paths of the conditioned forecast. The arrays are those of `conditioned`."""

    before: Distribution
    places: Integers
    whitener: Array
    of_scale: Array
    gain: Array
    mean: Array
    dof: Array
    widening: Array
    is_free: Array

    def draw(self, n: int, generator: np.random.Generator) -> Array:
        find = self._by_correction if self.before.is_elliptical else self._by_factor
        errors = find(n, generator).reshape(len(self.dof), n, *self.mean.shape[1:])
        return self.mean[:, None] + errors * (self.is_free * np.sqrt(self.widening))[:, None]

    def _by_correction(self, n: int, generator: np.random.Generator) -> Array:
        """Matheron's rule: an unconditioned path, less its regression on the given places."""
        errors = self.before.draw(n, generator) - self.before.mean[:, None]
        errors = errors.reshape(len(self.dof), n, -1)
        known = np.nan_to_num(errors[:, :, self.places])
        innovations = known @ self.whitener.mT
        # What is left is Student-t, and as much wider as this path's innovations make it.
        widening = _widening(known @ self.of_scale.mT, self.before.dof[:, None], self.dof[:, None])
        return (errors - innovations @ self.gain) / np.sqrt(widening)[:, :, None]

    def _by_factor(self, n: int, generator: np.random.Generator) -> Array:
        n_batch, _, size = self.gain.shape
        check_memory(4.0 * n_batch * size**2, "the joint forecast", "use fewer steps")
        scale = self.before.scale_with(np.arange(size)) - squared(self.gain)
        scale = np.nan_to_num(scale) * outer(self.is_free.reshape(n_batch, size))
        errors = generator.standard_normal((n_batch, n, size)) @ triangular_roots(scale)
        dof = np.minimum(self.dof, 1e15)[:, None, None]
        return errors * np.sqrt(dof / generator.chisquare(dof, (n_batch, n, 1)))


def _widening(innovations: Array, dof_before: Array, dof: Array) -> Array:
    """A Student-t's scale matrix grows by (ν + e'Q⁻¹e) / (ν + k) on seeing k values."""
    is_normal = np.isinf(dof)
    squares = np.where(is_normal, 1, dof_before + (innovations**2).sum(axis=-1))
    return squares / np.where(is_normal, 1, dof)


def _whitener(scale: Array, is_given: Flags) -> Array:
    scale = np.where(outer(is_given), scale, np.eye(scale.shape[1]))
    sizes, (values, axes) = deviations(scale), np.linalg.eigh(correlation(scale))
    if not (sizes.all() and (values[:, 0] > _CLEAR).all()):
        raise ValueError(
            "some of the given values follow from the others, or are certain already; leave those "
            "out, or raise n_paths if the forecast is simulated"
        )
    return (axes / np.sqrt(values)[:, None]).mT * (is_given / sizes)[:, None]


def conditioned(before: Distribution, given: Array, is_normal: Flags | None = None) -> Distribution:
    """A value that has no forecast, as in a series that failed, tells nothing of the others.

    One that ``is_normal`` tells nothing of the Student-t's scale.
    """
    if isinstance(before, LogDistribution):
        if (given <= 0).any():
            raise ValueError("log needs positive values, but given has others")
        logs = conditioned(before.joint, np.log(given))
        return LogDistribution(logs, before.entropy, before.n_paths)
    if isinstance(before, BoundedDistribution):
        after = conditioned(before.joint, given, before.has_hurdle)
        return before if after is before.joint else before.given(after, np.isnan(given))
    (n_batch, h, p), errors = before.mean.shape, given - before.mean
    is_free, errors = np.isnan(errors), errors.reshape(n_batch, -1)
    places = np.flatnonzero(~np.isnan(errors).all(axis=0))  # Any member of a batch has these.
    if not len(places):
        return before
    size = n_batch * h * p * (8.0 * len(places) + 3 * p)
    check_memory(size, f"a forecast given {len(places):,} values", "use fewer steps")
    is_given = ~np.isnan(errors[:, places])
    scale = np.where(is_given[:, :, None], before.scale_with(places), 0)
    whitener = of_scale = _whitener(scale[:, :, places], is_given)
    tells_scale = is_given
    if is_normal is not None and is_normal.any():
        tells_scale = is_given & ~is_normal.reshape(n_batch, -1)[:, places]
        of_scale = _whitener(scale[:, :, places], tells_scale)
    known = np.nan_to_num(errors[:, None, places])
    gain, innovations = whitener @ scale, known @ whitener.mT
    mean = np.where(is_free, before.mean + (innovations @ gain).reshape(-1, h, p), given)
    dof = before.dof + tells_scale.sum(axis=1)
    widening = _widening((known @ of_scale.mT)[:, 0], before.dof, dof)[:, None, None]
    rows = before.diagonal_blocks() - squared(gain.reshape(n_batch, -1, h, p).swapaxes(1, 2))
    rows *= outer(is_free * np.sqrt(widening))
    paths = _Paths(before, places, whitener, of_scale, gain, mean.copy(), dof, widening, is_free)
    return Moments(mean, rows, dof, paths)
