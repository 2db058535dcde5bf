"""The scale of the data, read from the first rows, and whether a prior is far from it."""

from itertools import pairwise
from math import hypot, sqrt

import numpy as np

from dlmcov._base.checks import first_true
from dlmcov._base.errors import PriorWarning, warn
from dlmcov._base.types import Array
from dlmcov.data.arrays import Data
from dlmcov.models.system import System
from dlmcov.priors.prior import FullPrior

PRIOR_ROWS = 20
_ADVICE = "the estimate of Σ will carry that for long. Leave it out for a default that fits"


def first_values(y: Array) -> Array:
    """Each series' first observed values, ``(B, up to PRIOR_ROWS, p)``, padded with NaN.

    A series with fewer than two among the first rows has started late, and looks further.
    """
    window = y[:, :PRIOR_ROWS].copy()
    missing = np.isnan(window)
    if missing.any():
        window = np.take_along_axis(window, np.argsort(missing, axis=1, kind="stable"), axis=1)
        for series, column in np.argwhere((~missing).sum(axis=1) < 2):
            values = y[series, :, column]
            values = values[~np.isnan(values)][:PRIOR_ROWS]
            window[series, : len(values), column] = values
    return window


def mean_square(values: Array) -> Array:
    """Over axis 1, ignoring NaN; zero if there is nothing else."""
    seen = ~np.isnan(values)
    return np.where(seen, values**2, 0).sum(axis=1) / np.maximum(seen.sum(axis=1), 1)


def fill_unknown(scales: Array) -> Array:
    """Replace each zero or infinite scale by the largest of its row, or by 1 if there is none."""
    known = (scales > 0) & np.isfinite(scales)
    largest = np.where(known, scales, 0).max(axis=1, keepdims=True)
    return np.where(known, scales, np.where(largest > 0, largest, 1))


def noise_scale(window: Array) -> Array:
    """The mean squared change; for a series that has not moved, that of 1% of its level."""
    sizes = np.fmax.reduce(np.abs(window), axis=1)
    if (extreme := (sizes > 1e145) | ((sizes > 0) & (sizes < 1e-145))).any():
        position = first_true(extreme)
        raise ValueError(
            f"series {position[1]} of y starts at a size of {sizes[position]:.0e}, whose square "
            "a float cannot hold; rescale it"
        )
    changes = mean_square(np.diff(window, axis=1))
    return fill_unknown(np.where(changes > 0, changes, 1e-4 * mean_square(window)))


def _obs_cov_complaint(system: System, variances: list[float], y: Array) -> tuple[int, str] | None:
    """In plain Python, which is quicker than NumPy on so few numbers."""
    # Without lags, most of a change may be the state's own, so more room is left below.
    room_below = 100 if system.n_lags else 10_000
    for i, column in enumerate(y[: PRIOR_ROWS // 2].T.tolist()):
        changes = [b - a for a, b in pairwise(value for value in column if value == value)]
        if len(changes) < 4:
            continue
        size = hypot(*changes) / sqrt(len(changes))
        too_small = sqrt(variances[i] * room_below) < size
        if too_small:  # unless a steep trend explains the changes
            bends = [b - a for a, b in pairwise(changes)]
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
    loadings, design = system.first_loadings(), system.design[0]
    if loadings is None:
        return None
    for i, error in enumerate((first - loadings @ prior.state_mean[0]).tolist()):
        if not abs(error) > 100 * sqrt(variances[i]) > 0:
            continue
        variance = variances[i] + loadings[i] @ prior.state_cov[0] @ loadings[i]
        if system.evolution is not None:
            variance += design[i] @ system.evolution[0] @ design[i]
        if abs(error) > 100 * sqrt(variance):
            return i, (
                "prior.state_mean and prior.state_cov put the first value of series {} "
                f"{abs(error) / sqrt(variance):.3g} deviations away"
            )
    return None


def warn_if_off_scale(system: System, prior: FullPrior, data: Data, own_obs_cov: bool) -> None:
    """Judge by the first series of a batch, and only where the first rows can tell."""
    variances, y = prior.obs_cov[0].diagonal().tolist(), data.y[0]
    complaint = _obs_cov_complaint(system, variances, y) if own_obs_cov else None
    if complaint := complaint or _state_complaint(system, prior, variances, y[0]):
        name = data.labels.series_names(system.n_series)[complaint[0]]
        warn(f"{complaint[1].format(repr(name))}; {_ADVICE}", PriorWarning)
