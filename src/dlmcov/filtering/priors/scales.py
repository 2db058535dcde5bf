"""A prior in the data's own units, from the first rows."""

from typing import Any

import numpy as np

from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import diagonal_matrices
from dlmcov._base.types import Array
from dlmcov.data.arrays import Data
from dlmcov.data.row_times import usual_steps
from dlmcov.filtering.priors.window import (
    Window,
    fill_unknown,
    mean_square,
    rows_from,
    window_moments,
)
from dlmcov.models.default_state import Scales
from dlmcov.models.dlm import Model

# Of 20 values, a random walk seldom shows a lower autocorrelation, or white noise a higher one.
_PERSISTENT = 0.4
_NO_REGRESSORS = np.empty((1, 0)), np.ones((1, 1))


def _regressor_scales(data: Data, exog: Array, window: Window) -> tuple[Array, Array]:
    """Mean squares, and how many times those exceed the mean squared changes, at most.

    A regressor that starts at zero counts with its first other value.
    """
    lacking = data.lacks_exog
    exog = exog if lacking is None else np.where(lacking[:, :, None], np.nan, exog)
    first = np.where(window.stop > window.first, window.first, exog.shape[1] - 1).min(axis=1)
    exog = np.broadcast_to(exog, (len(first), *exog.shape[1:])) if first.any() else exog
    values = rows_from(exog, first[: len(exog), None], window.values.shape[1])
    sizes, changes = mean_square(values), mean_square(np.diff(values, axis=1))
    stillness = np.divide(sizes, changes, out=np.ones(sizes.shape), where=changes > 0)
    if not sizes.all():
        rows = np.arange(exog.shape[1])[:, None]
        later = (np.abs(exog) > 0) & (rows >= first[: len(exog), None, None])
        other = np.take_along_axis(exog, np.argmax(later, axis=1)[:, None], axis=1)[:, 0]
        sizes = np.where(sizes > 0, sizes, np.where(later.any(axis=1), other**2, 1))
    return sizes, stillness.max(axis=1, keepdims=True).clip(1, 1e12)


def _centres(model: Model, values: Array, noise: Array) -> Array:
    """1 for a series that wanders, 0 for one that returns at once to where the model can put it."""
    system = model._system
    if system.design.any() or system.n_exog:  # There is an intercept, or something like it.
        count = np.maximum((~np.isnan(values)).sum(axis=1, keepdims=True), 1)
        values = values - np.nansum(values, axis=1, keepdims=True) / count
    variance = mean_square(values)
    return 1.0 * ((noise < 2 * (1 - _PERSISTENT) * variance) | (variance == 0))


def data_scales(
    model: Model, data: Data, window: Window, tightness: float = 0.2, centre: Any = None
) -> Scales:
    first, noise, squares = window_moments(window.values)
    if centre is None:
        centre = _centres(model, window.values, noise) if model._system.n_lags else 1.0
    given = data.regressors
    exog = _NO_REGRESSORS if given is None else _regressor_scales(data, given, window)
    step = None if data.times is None else usual_steps(data.steps[:, : window.values.shape[1]])
    return Scales(first, noise, squares, *exog, tightness, centre, step)


def default_fields(model: Model, scales: Scales) -> dict[str, Array]:
    system = model._system if scales.step is None else model._continuous
    size = len(scales.noise) * system.n_states**2
    check_memory(size, "the priors of the batch", "filter it in parts")
    mean, cov = model._start(scales)
    cov = cov if cov.ndim == 3 else diagonal_matrices(fill_unknown(cov))
    return {
        "state_mean": system.with_stationary_mean(mean),
        "state_cov": system.with_stationary(cov),
        "obs_cov": diagonal_matrices(scales.noise),
    }
