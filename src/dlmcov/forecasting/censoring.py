"""The moments of a Student-t that is censored at zero, and the Student-t that has given ones."""

from functools import lru_cache

import numpy as np
from scipy.special import gammaln, stdtr

from dlmcov._base.types import Array


def censoring(location: Array, dof: Array) -> tuple[Array, Array]:
    """What censoring at zero adds to the mean of a Student-t of unit scale, and the variance."""
    a, dof = np.clip(location, -1e4, 1e4), np.minimum(dof, 1e6)
    density = np.exp(gammaln((dof + 1) / 2) - gammaln(dof / 2)) / np.sqrt(dof * np.pi)
    edge = density * dof / (dof - 1) * (1 + a**2 / dof) ** ((1 - dof) / 2)
    below, variance = stdtr(dof, -a), dof / (dof - 2)
    # These are the first two moments of the part that is cut off.
    first = edge - a * below
    second = (a**2 + variance) * below - a * edge * (dof - 3) / (dof - 2)
    censored_variance = variance - second - first * (2 * a + first)
    return first + (a - np.minimum(location, a)), censored_variance.clip(0)


@lru_cache(8)
def _censoring_table(dof: float) -> tuple[Array, Array, Array]:
    """By a censored Student-t's mean: its latent location less that, and scale. All are in σ."""
    locations = np.sinh(np.linspace(-2.4, 7, 4000))
    added, variances = censoring(locations, np.array(dof))
    deviations = np.sqrt(variances)
    return (locations + added) / deviations, -added / deviations, 1 / deviations


def latent_with(mean: Array, deviation: Array, dof: Array) -> tuple[Array, Array]:
    """The location and scale of the Student-t that has these moments once it is censored."""
    location, scale = np.empty((2, *mean.shape))
    ratios = mean / np.where(deviation > 0, deviation, np.inf)
    for value in np.unique(dof):
        known, shifts, scales = _censoring_table(float(value))
        location[dof == value] = np.interp(ratios[dof == value], known, shifts)
        scale[dof == value] = np.interp(ratios[dof == value], known, scales)
    return mean + location * deviation, scale * deviation
