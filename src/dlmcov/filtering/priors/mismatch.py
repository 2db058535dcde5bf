"""Whether a prior is far from the data's scale, or the data have none."""

from math import dist, hypot, isnan, sqrt

import numpy as np

from dlmcov._base.checks import first_true
from dlmcov._base.errors import PriorWarning, warn
from dlmcov._base.types import Array
from dlmcov.data.arrays import Data
from dlmcov.filtering.priors.window import PRIOR_ROWS, Window
from dlmcov.models.prior import FullPrior
from dlmcov.models.system import System

_ADVICE = "the estimate of Σ will carry that for long. Leave it out for a default that fits"


def warn_if_constant(window: Window, data: Data) -> None:
    values = window.values
    if values.shape[1] > 4 and np.count_nonzero(values[:, 4] == values[:, 0]):
        still = ~np.isnan(values[:, 4]) & ~(np.abs(values - values[:, :1]) > 0).any(axis=1)
        if still.any():
            warn(
                f"{data.describe(*first_true(still))} never changes, so its "
                "variance comes from the default prior alone; drop it, or set prior.obs_cov",
                PriorWarning,
            )


def _obs_cov_complaint(system: System, variances: list[float], y: Array) -> tuple[int, str] | None:
    """What is amiss with S_0, found in plain Python, which is quicker on so few numbers."""
    # Without lags, most of a change may be the state's own, so more room is left below.
    room_below = 100 if system.n_lags else 10_000
    for i, column in enumerate(y[: PRIOR_ROWS // 2].T.tolist()):
        values = [value for value in column if value == value] if isnan(sum(column)) else column
        if len(values) < 5:
            continue
        size = dist(values[1:], values[:-1]) / sqrt(len(values) - 1)
        too_small = sqrt(variances[i] * room_below) < size
        if too_small:  # A steep trend may explain the changes.
            bends = np.diff(values, 2).tolist()
            too_small = sqrt(variances[i] * room_below * len(bends)) < hypot(*bends)
        if too_small or sqrt(variances[i]) > 10 * size > 0:
            return i, (
                f"prior.obs_cov has variance {variances[i]:.3g} for series {{}}, whose first rows "
                f"change by {size * size:.3g} in mean square"
            )
    return None


def _state_complaint(
    system: System, prior: FullPrior, variances: list[float], first: Array
) -> tuple[int, str] | None:
    if not system.prior_shows_at_once:
        return None
    design, mean = system.design[0], prior.state_mean[0]
    transition = None if system.transition is None else system.transition[0]
    if any(mean.tolist()):  # BLAS's widest vectors would slow a short call's clock.
        mean = mean if transition is None else np.einsum("ij,j", transition, mean)
        first = first - np.einsum("ij,j", design, mean)
    for i, error in enumerate(first.tolist()):
        if not abs(error) > 100 * sqrt(variances[i]) > 0:
            continue
        loadings = design[i] if transition is None else design[i] @ transition
        variance = variances[i] + loadings @ prior.state_cov[0] @ loadings
        if system.evolution is not None:
            variance += design[i] @ system.evolution[0] @ design[i]
        if abs(error) > 100 * sqrt(variance):
            return i, (
                "prior.state_mean and prior.state_cov put the first value of series {} "
                f"{abs(error) / sqrt(variance):.3g} deviations away"
            )
    return None


def warn_if_off_scale(system: System, prior: FullPrior, data: Data, given_obs_cov: bool) -> None:
    """Judge by the first series of a batch, and only where the first rows can tell."""
    variances, y = prior.obs_cov[0].diagonal().tolist(), data.y[0]
    complaint = _obs_cov_complaint(system, variances, y) if given_obs_cov else None
    if complaint := complaint or _state_complaint(system, prior, variances, y[0]):
        name = data.labels.series_names(system.n_series)[complaint[0]]
        warn(f"{complaint[1].format(repr(name))}; {_ADVICE}", PriorWarning)
