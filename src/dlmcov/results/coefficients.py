"""Reading a VAR's coefficients out of its state."""

from dataclasses import dataclass

import numpy as np

from dlmcov._base.types import Array
from dlmcov.models.assembly import state_spans
from dlmcov.models.dlm import Model


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The coefficients after each row.

    Attributes
    ----------
    mean, std_error : (T, order, p, p) ndarray
        ``mean[t, l, i, j]`` is the effect on series i of series j, ``l + 1`` rows earlier.
    intercept, intercept_std_error : (T, p) ndarray
        Zero if the VAR has none.
    """

    mean: Array
    std_error: Array
    intercept: Array
    intercept_std_error: Array

    @property
    def stability(self) -> Array:
        """The largest modulus of the companion matrix's roots, ``(T,)``; below 1 is stable."""
        *lead, order, p, _ = self.mean.shape
        top = np.moveaxis(self.mean, -3, -2).reshape(-1, p, order * p)
        largest = np.full(len(top), np.nan)
        companion = np.eye(order * p, k=-p)
        for row in np.flatnonzero(np.isfinite(top).all(axis=(1, 2))):
            companion[:p] = top[row]
            largest[row] = np.abs(np.linalg.eigvals(companion)).max()
        return largest.reshape(lead)


def split_var_state(model: Model, states: Array) -> tuple[Array, Array]:
    """The lag matrices ``(..., order, p, p)`` and the intercepts ``(..., p)``."""
    p = model.n_series
    for part, span in zip(model._components, state_spans(model._components), strict=True):
        if part.n_lags:
            lags, intercept = np.split(states[..., span], [part.n_lags * p * p], axis=-1)
            lags = lags.reshape(*states.shape[:-1], part.n_lags, p, p).mT
            return lags.copy(), intercept.copy() if intercept.size else 0 * lags[..., 0, 0]
    raise ValueError(f"{model!r} has no VAR part; build the model with dlmcov.var")


def coefficients_of(model: Model, means: Array, variances: Array) -> Coefficients:
    lags, intercept = split_var_state(model, means)
    lag_errors, intercept_errors = split_var_state(model, np.sqrt(variances))
    return Coefficients(lags, lag_errors, intercept, intercept_errors)
