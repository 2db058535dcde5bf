"""Whether a maximum of the likelihood lies where Σ is singular."""

from typing import NamedTuple

import numpy as np

from dlmcov._base.matrices import diagonals, outer
from dlmcov._base.types import Array, Flags
from dlmcov.models.system import System

SINGULAR = (
    "the states account for all the noise of a series, or of a combination of them. The forecasts "
    "hold, but Σ has no inverse, and its standard errors take that as known"
)
_AT_BOUND = 1e-7  # of a forecast's variance; the search ends nearer than this to a bound


class Singularity(NamedTuple):
    """Flags for each member. A variance of zero is plain to see, and usual beside free settings."""

    is_singular: Flags
    is_unexpected: Flags


def _scales(system: System, obs_covs: Array, evolutions: Array | None) -> Array:
    """Return the deviations of the noise, plus what Ω soon adds to each series."""
    variances, design = diagonals(obs_covs), system.design[0]
    if evolutions is None and system.evolution is not None:
        evolutions = system.evolution[0]
    if evolutions is not None:
        loadings = design**2
        if system.transition is not None:
            moved = design @ system.transition[0]
            loadings += moved**2 + (moved @ system.transition[0]) ** 2
        variances = variances + diagonals(evolutions) @ loadings.T
    return np.sqrt(variances + (variances == 0))


def singularity(
    system: System, obs_covs: Array | None, evolutions: Array | None, has_settings: bool
) -> Singularity:
    """The covariances are None where they were not estimated."""
    if obs_covs is None:
        return Singularity(np.zeros(1, bool), np.zeros(1, bool))
    obs_covs = obs_covs.reshape(-1, *obs_covs.shape[-2:])
    scaled = obs_covs / outer(_scales(system, obs_covs, evolutions))
    scaled[np.isnan(scaled[:, 0, 0])] = np.eye(system.n_series)  # Its search has failed.
    values = scaled[:, 0] if system.n_series == 1 else np.linalg.eigvalsh(scaled)
    if not np.count_nonzero(lost := values < _AT_BOUND):
        return Singularity(lost[:, 0], lost[:, 0])
    n_lost, n_usual = lost.sum(axis=1), (diagonals(scaled) < _AT_BOUND).sum(axis=1) * has_settings
    return Singularity(n_lost > 0, n_lost > n_usual)
