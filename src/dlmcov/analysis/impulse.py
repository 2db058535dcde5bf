"""Impulse responses of a VAR, and the variance decompositions that follow from them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dlmcov._base.checks import as_count, check_choice
from dlmcov._base.matrices import deviations, diagonals
from dlmcov._base.types import Array
from dlmcov._engine import triangular_roots
from dlmcov.data.frames import labelled_frame
from dlmcov.data.labels import row_of
from dlmcov.results.coefficients import split_var_state
from dlmcov.results.estimates import Estimates
from dlmcov.results.fit import FilterResult


def _estimates_at(fit: Estimates, at: Any) -> tuple[Array, Array]:
    if not isinstance(fit, Estimates):
        raise TypeError(f"fit must come from dlmcov.filter or online, not be {type(fit).__name__}")
    if at is None:
        return split_var_state(fit.model, fit.state_mean)[0], fit.obs_cov
    if not isinstance(fit, FilterResult):
        raise ValueError("an online filter keeps no past rows; leave out at=")
    row = at if isinstance(at, slice) else row_of(at, fit._labels.index, fit.n_rows, "at")
    lags, _ = split_var_state(fit.model, fit.paths.state_mean[..., row, :])
    if not isinstance(row, slice) and np.isnan(lags).all():
        raise ValueError(f"at={at!r} is a row that serves only as a lag; pass a later one")
    return lags, fit.paths.obs_cov[..., row, :, :]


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


def impulse_response(
    fit: Estimates, horizon: int = 12, *, kind: str = "orthogonal", at: Any = None
) -> Array:
    """Responses ``[h, i, j]`` of series i, h steps after a shock to series j; h runs from 0.

    Parameters
    ----------
    fit : FilterResult or OnlineFilter
        Of a model with a VAR part. Its coefficients and Σ are held at their estimates.
    kind : {"orthogonal", "generalised", "unit"}
        Cholesky shocks of one deviation, which depend on the order of the series; those of
        Pesaran and Shin (1998), which do not; or a shock of one unit.
    at : int, date or slice, optional
        The row whose estimates are used; by default the last. A slice adds a time axis.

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
    lags, obs_cov = _estimates_at(fit, at)
    responses = [_impact(obs_cov, kind)]
    for _ in range(as_count(horizon, "horizon", 0)):
        recent = responses[::-1][: lags.shape[-3]]
        responses.append(
            np.sum([lags[..., lag, :, :] @ past for lag, past in enumerate(recent)], 0)
        )
    return np.stack(responses, axis=-3)


def variance_decomposition(
    fit: Estimates, horizon: int = 12, *, kind: str = "orthogonal", at: Any = None
) -> Array:
    """Shares ``[h, i, j]`` of series i's forecast variance, h + 1 steps ahead, due to series j.

    Rows sum to 1; generalised shares are rescaled so that they do. The result is
    ``(horizon, p, p)``, and the arguments are those of `impulse_response`.
    """
    check_choice(kind, "kind", ("orthogonal", "generalised", "generalized"))
    responses = impulse_response(fit, as_count(horizon, "horizon") - 1, kind=kind, at=at)
    variances = np.cumsum(responses**2, axis=-3)
    return variances / variances.sum(axis=-1, keepdims=True)


@dataclass(frozen=True, eq=False)
class Connectedness:
    """The measures of Diebold and Yilmaz (2014), as fractions.

    Attributes
    ----------
    table : (p, p) ndarray
        The share of row i's forecast variance that is due to column j.
    from_others, to_others, net : (p,) ndarray
        Its row and column sums off the diagonal, and the second less the first.
    total : float
        The mean of ``from_others``.
    """

    table: Array
    names: list[Any]

    @property
    def from_others(self) -> Array:
        return self.table.sum(axis=-1) - diagonals(self.table)

    @property
    def to_others(self) -> Array:
        return self.table.sum(axis=-2) - diagonals(self.table)

    @property
    def net(self) -> Array:
        return self.to_others - self.from_others

    @property
    def total(self) -> Any:
        return self.from_others.mean(axis=-1)

    def to_frame(self) -> Any:
        """The table as a pandas frame; a batch or a slice of rows adds an outer level."""
        tables = self.table.reshape(-1, *self.table.shape[-2:])
        return labelled_frame(tables, self.names, [self.names], batch=self.table.ndim > 2)


def connectedness(
    fit: Estimates, horizon: int = 12, *, kind: str = "generalised", at: Any = None
) -> Connectedness:
    """How much of the series' forecast variance comes from shocks to each other.

    ``at=slice(None)`` gives its path over time.
    """
    shares = variance_decomposition(fit, horizon, kind=kind, at=at)
    return Connectedness(shares[..., -1, :, :], fit.names)
