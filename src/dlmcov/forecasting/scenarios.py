"""Forecasts given some of the future values: the joint forecast, conditioned on them."""

from dataclasses import dataclass

import numpy as np

from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import correlation, deviations
from dlmcov._base.types import Array
from dlmcov._matrices import triangular_roots
from dlmcov.forecasting.distributions import Distribution, LogDistribution, Moments

_CLEAR = 1e-10  # an eigenvalue of the given values' correlations, below which they are tied


@dataclass(frozen=True, eq=False)
class _Paths:
    """The paths of a normal or a Student-t over all the steps and series."""

    mean: Array
    scale: Array
    dof: Array

    def draw(self, n: int, generator: np.random.Generator) -> Array:
        errors = generator.standard_normal((len(self.mean), n, self.scale.shape[1]))
        errors = errors @ triangular_roots(np.nan_to_num(self.scale))
        dof = np.minimum(self.dof, 1e15)[:, None, None]
        errors *= np.sqrt(dof / generator.chisquare(dof, (len(dof), n, 1)))
        return self.mean[:, None] + errors.reshape(len(dof), n, *self.mean.shape[1:])


def _condition(mean: Array, scale: Array, dof: float, given: Array) -> float:
    """Condition the vectors in place, and return the degrees of freedom."""
    fixed = np.flatnonzero(~np.isnan(given))
    if not len(fixed) or np.isnan(mean).any():
        return dof
    block = scale[fixed[:, None], fixed]
    sizes, (values, axes) = deviations(block), np.linalg.eigh(correlation(block))
    if not (sizes.all() and values[0] > _CLEAR):
        raise ValueError(
            "some of the given values follow from the others, or are certain already; leave those "
            "out, or raise n_paths if the forecast is simulated"
        )
    whitener = (axes / np.sqrt(values)).T / sizes
    gain, innovation = whitener @ scale[fixed], whitener @ (given[fixed] - mean[fixed])
    mean += innovation @ gain
    scale -= gain.T @ gain
    mean[fixed], scale[fixed], scale[:, fixed] = given[fixed], 0, 0
    if np.isfinite(dof):
        scale *= (dof + innovation @ innovation) / (dof + len(fixed))
    return dof + len(fixed)


def conditioned(distribution: Distribution, given: Array) -> Distribution:
    if isinstance(distribution, LogDistribution):
        if (given <= 0).any():
            raise ValueError("log needs positive values, but given has others")
        logs = conditioned(distribution.joint, np.log(given))
        return LogDistribution(logs, distribution.entropy, distribution.n_paths)
    (n_batch, h, p), mean = distribution.mean.shape, distribution.mean.copy()
    check_memory(4.0 * n_batch * (h * p) ** 2, "the joint forecast", "use fewer steps")
    scale, flat = distribution.joint_scale(), mean.reshape(n_batch, -1)
    parts = zip(flat, scale, distribution.dof, given.reshape(n_batch, -1), strict=True)
    dof = np.array([_condition(*member) for member in parts])
    rows = np.einsum("btitj->btij", scale.reshape(n_batch, h, p, h, p)).copy()
    return Moments(mean, rows, dof, _Paths(mean.copy(), scale, dof))
