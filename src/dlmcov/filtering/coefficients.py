"""Reading the coefficients of a VAR or a regression out of its state."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dlmcov._base.types import Array
from dlmcov.data.labels import Labels
from dlmcov.models.assembly import state_spans
from dlmcov.models.dlm import Model


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The coefficients after each row.

    Attributes
    ----------
    mean, std_error : (T, order, p, p) ndarray
        ``mean[t, l, i, j]`` is the effect on series i of series j, ``l + 1`` rows earlier.
        Without a VAR, they are ``exog`` and its standard errors.
    intercept, intercept_std_error : (T, p) ndarray
        Zero if the VAR has none.
    exog, exog_std_error : (T, p, k) ndarray
        ``exog[t, i, j]`` is the effect on series i of regressor j. None without regressors.
    exog_names : list
    """

    mean: Array
    std_error: Array
    intercept: Array
    intercept_std_error: Array
    exog: Any = None
    exog_std_error: Any = None
    exog_names: Any = None

    @property
    def stability(self) -> Array:
        """The largest modulus of the companion matrix's roots, ``(T,)``; below 1 is stable."""
        if self.mean is self.exog:
            raise ValueError("stability is a VAR's; a regression has none")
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
    p, axes = model.n_series, len(model._system.mean_shape)
    states = states.reshape(*states.shape[: states.ndim - axes], -1)
    for part, span in zip(model._components, state_spans(model._components), strict=True):
        if part.n_lags:
            of_var = states if axes > 1 else states[..., span]
            lags, rest = np.split(of_var, [part.n_lags * p * p], axis=-1)
            intercept = rest[..., part.n_exog * p :]
            lags = lags.reshape(*states.shape[:-1], part.n_lags, p, p).mT
            return lags.copy(), intercept.copy() if intercept.size else 0 * lags[..., 0, 0]
    raise ValueError(f"{model!r} has no VAR part; build the model with dlmcov.var or bvar")


def coefficients_of(model: Model, means: Array, variances: Array, labels: Labels) -> Coefficients:
    system, errors = model._system, np.sqrt(variances)
    firsts, columns = system.regressors[system.regressors[:, 1] < system.n_exog].T
    series = np.arange(model.n_series)[:, None]
    states = (..., firsts, series) if len(system.mean_shape) > 1 else (..., firsts + series)
    exog = (means[states], errors[states]) if len(firsts) else (None, None)
    names = [labels.exog_names[k] if labels.exog_names else f"x{k}" for k in columns]
    if any(part.n_lags for part in model._components):
        lags, intercept = split_var_state(model, means)
        lag_errors, intercept_errors = split_var_state(model, errors)
        return Coefficients(lags, lag_errors, intercept, intercept_errors, exog[0], exog[1], names)
    if exog[0] is None or exog[1] is None:
        raise ValueError(
            f"{model!r} has no VAR part or regression; build the model with dlmcov.var or "
            "dlmcov.regression"
        )
    zeros = 0 * exog[0][..., 0]
    return Coefficients(exog[0], exog[1], zeros, zeros.copy(), exog[0], exog[1], names)
