"""Impulse responses of a VAR, and the variance decompositions that follow from them."""

from __future__ import annotations

from typing import Any

import numpy as np

from dlmcov._base.checks import as_count, as_flag, check_choice
from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import deviations
from dlmcov._base.types import Array
from dlmcov._matrices import triangular_roots
from dlmcov.data.labels import row_of
from dlmcov.estimation.result import MLEResult
from dlmcov.filtering.coefficients import split_var_state
from dlmcov.filtering.estimates import Estimates
from dlmcov.filtering.result import FilterResult
from dlmcov.sampling.posterior import GibbsResult

Fit = Estimates | MLEResult | GibbsResult


def as_filter(fit: Any, at: Any) -> Estimates | GibbsResult:
    fit = fit.fit if isinstance(fit, MLEResult) else fit
    if not isinstance(fit, Estimates | GibbsResult):
        raise TypeError(
            f"fit must come from dlmcov.filter, online, mle or gibbs, not be {type(fit).__name__}"
        )
    if at is not None and not isinstance(fit, FilterResult):
        raise ValueError("an online filter or a posterior keeps no past rows; leave out at=")
    return fit


def estimates_at(result: Fit, at: Any) -> tuple[Array, Array]:
    fit = as_filter(result, at)
    if isinstance(fit, GibbsResult):
        return split_var_state(fit.model, fit._last_states.mean(axis=(0, 1)))[0], fit.obs_cov_mean
    if at is None or not isinstance(fit, FilterResult):
        return split_var_state(fit.model, fit.state_mean)[0], fit.obs_cov
    row = at if isinstance(at, slice) else row_of(at, fit._labels.index, fit.n_rows, "at")
    rows = (slice(None), row) if fit._batch else row
    lags, _ = split_var_state(fit.model, fit.paths.state_mean[rows])
    if not isinstance(row, slice) and np.isnan(lags).all():
        raise ValueError(f"at={at!r} is a row that serves only as a lag; pass a later one")
    return lags, fit.paths.obs_cov[rows]


def _impact(obs_cov: Array, kind: str) -> Array:
    check_choice(kind, "kind", ("orthogonal", "generalised", "generalized", "unit"))
    p = obs_cov.shape[-1]
    if kind == "unit":
        return np.broadcast_to(np.eye(p), obs_cov.shape) + 0 * obs_cov
    if kind == "orthogonal":
        roots = triangular_roots(np.ascontiguousarray(obs_cov).reshape(-1, p, p))
        return roots.reshape(obs_cov.shape).mT + 0 * obs_cov  # NaN stays NaN
    scales = deviations(obs_cov)[..., None, :]
    return obs_cov / np.where(scales > 0, scales, 1)


def responses_of(lags: Array, obs_cov: Array, horizon: Any, kind: str, cumulative: Any) -> Array:
    *lead, order, p, _ = lags.shape
    horizon = as_count(horizon, "horizon", 0)
    check_memory(4 * (horizon + 1) * obs_cov.size, "the responses", "lower horizon")
    wide = np.moveaxis(lags, -3, -2).reshape(*lead, p, order * p)
    latest_first = np.empty((*lead, horizon + 1, p, p))
    latest_first[..., horizon, :, :] = _impact(obs_cov, kind)
    for step in range(horizon, 0, -1):
        past = latest_first[..., step : step + order, :, :].reshape(*lead, -1, p)
        latest_first[..., step - 1, :, :] = wide[..., : past.shape[-2]] @ past
    responses = latest_first[..., ::-1, :, :]
    return responses.cumsum(axis=-3) if as_flag(cumulative, "cumulative") else responses.copy()


def impulse_response(
    fit: Fit,
    horizon: int = 12,
    *,
    kind: str = "orthogonal",
    at: Any = None,
    cumulative: bool = False,
) -> Array:
    """Responses ``[h, i, j]`` of series i, h steps after a shock to series j; h runs from 0.

    Parameters
    ----------
    fit : FilterResult, OnlineFilter, MLEResult or GibbsResult
        Of a model with a VAR part. Its coefficients and Σ are held at their estimates.
    kind : {"orthogonal", "generalised", "unit"}
        Cholesky shocks of one deviation, which depend on the order of the series; those of
        Pesaran and Shin (1998), which do not; or a shock of one unit.
    at : int, date or slice, optional
        The row whose estimates are used; by default the last. A slice adds a time axis.
    cumulative : bool
        Whether to sum the responses up to each step, which gives those of the levels if the series
        are changes.

    Returns
    -------
    (horizon + 1, p, p) ndarray

    Examples
    --------
    >>> import dlmcov
    >>> fit = dlmcov.filter(dlmcov.var(1), [1, 2], dlmcov.Prior(0.5, 0, 4), estimator="known")
    >>> impulse_response(fit, 2).ravel()
    array([2. , 1. , 0.5])
    """
    return responses_of(*estimates_at(fit, at), horizon, kind, cumulative)


def variance_decomposition(
    fit: Fit, horizon: int = 12, *, kind: str = "orthogonal", at: Any = None
) -> Array:
    """Shares ``[h, i, j]`` of series i's forecast variance, h + 1 steps ahead, due to series j.

    Rows sum to 1; generalised shares are rescaled so that they do. The result is
    ``(horizon, p, p)``, and the arguments are those of `impulse_response`.
    """
    check_choice(kind, "kind", ("orthogonal", "generalised", "generalized"))
    responses = impulse_response(fit, as_count(horizon, "horizon") - 1, kind=kind, at=at)
    variances = np.cumsum(responses**2, axis=-3)
    return variances / variances.sum(axis=-1, keepdims=True)
