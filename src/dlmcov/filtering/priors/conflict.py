"""Whether a VAR's default prior, scaled by first rows that were unlike the rest, overrules them.

If the prior is right, a coefficient's mean moves by N(0, C - P), where C and P are its prior and
posterior variances. So z = (m - m_0) / √(C - P) is Box's (1980) measure of conflict between prior
and data. The prior holds the mean z √(P / C) of the data's own standard errors from their estimate.
"""

from typing import Any

import numpy as np

from dlmcov._base.errors import PriorWarning, warn
from dlmcov._base.matrices import diagonals
from dlmcov._base.types import Array
from dlmcov.data.arrays import Data
from dlmcov.filtering.priors.scales import data_scales
from dlmcov.filtering.priors.window import first_window, mean_square, window_moments, window_size
from dlmcov.filtering.state import State
from dlmcov.models.dlm import Model
from dlmcov.models.prior import FullPrior, as_prior

_TOLERATED_BIAS = 3.0  # standard errors
_TOLERATED_CHANGE = 9.0  # of a variance


def has_default_lag_prior(model: Model, prior: Any) -> bool:
    return model._system.n_lags > 0 and as_prior(prior).state_cov is None


def _squared_biases(prior: FullPrior, state: State) -> Array:
    """Return z² P / C, ``(B, d)``. A conjugate model gives the largest over the series."""
    system, before, after = state.system, prior.state_cov.diagonal(0, 1, 2), state.variances
    if system.is_discounted:  # C is what the prior's variance would have grown to by now.
        before = before * system.discounts.min() ** -state["row"]
    if system.evolution is not None:
        before = before + state["row"] * diagonals(system.evolution[..., 0, :, :])
    moves = np.square(state.mean - prior.state_mean)
    if moves.ndim == 3:
        moves = np.maximum.reduce(moves / state["obs_cov"][:, None, :: system.n_series + 1], 2)
    return moves * after / (before * np.maximum(before - after, 1e-9 * before))


def _lag_states(model: Model) -> np.ndarray:
    size = model._system.design.shape[-2] * model.n_series
    return np.hstack([np.arange(x.n_states) < x.n_lags * size for x in model._components])


def changes_of_scale(model: Model, y: Array) -> Array:
    """Return each series' mean squared change over that of its first rows, ``(B, p)``."""
    first = window_moments(first_window(y, window_size(model._system)).values)[1]
    whole = mean_square(np.diff(y, axis=1))
    return np.where(whole > 0, whole / first, 1)


def _widenings(model: Model, data: Data) -> Array:
    """Return the default variances from all the rows, over those from the first rows."""
    windows = (first_window(data.y, n) for n in (data.y.shape[1], window_size(model._system)))
    covs = (model._start(data_scales(model, data, window))[1] for window in windows)
    whole, first = (diagonals(cov) if cov.ndim == 3 else cov for cov in covs)
    return whole / first


def warn_if_start_decides(
    model: Model, prior: FullPrior, state: State, data: Data, free_tightness: bool = False
) -> None:
    """``state`` is after all the rows. One series out of scale drags a free tightness with it."""
    with np.errstate(all="ignore"):
        biased = _squared_biases(prior, state) > _TOLERATED_BIAS**2
        if not np.count_nonzero(biased):
            return
        changes = changes_of_scale(model, data.y)
        if free_tightness:
            is_off = np.ptp(np.log(changes), axis=1, keepdims=True) > 2 * np.log(_TOLERATED_CHANGE)
        else:
            is_off = _widenings(model, data) > _TOLERATED_CHANGE
    if len(members := np.flatnonzero((biased & is_off & _lag_states(model)).any(axis=1))):
        member = int(members[0])
        series = int(np.abs(np.log(changes[member])).argmax())
        size = np.sqrt(changes[member, series])
        warn(
            f"{data.describe(member, series)} moves {max(size, 1 / size):.3g} times "
            f"{'less' if size > 1 else 'more'} in its first rows than overall. Those rows scale "
            "the default prior, which now overrules the data on some coefficients. Start the data "
            "after them, or let the coefficients drift with a discount",
            PriorWarning,
        )
