"""Impulse responses of a VAR, and the variance decompositions that follow from them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dlmcov._base.checks import as_count, as_generator, as_level, check_choice
from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import deviations, diagonals, squared
from dlmcov._base.types import Array, Seed
from dlmcov._engine import triangular_roots
from dlmcov._engine.sampling import Simulator
from dlmcov.data.frames import labelled_frame
from dlmcov.data.labels import row_of
from dlmcov.results.coefficients import split_var_state
from dlmcov.results.estimates import Estimates
from dlmcov.results.fit import FilterResult
from dlmcov.results.likelihood import MLEResult
from dlmcov.results.posterior import GibbsResult
from dlmcov.results.reports.tables import Report, Table
from dlmcov.results.uncertainty import Interval
from dlmcov.verbs.filter import run_filter

Fit = Estimates | MLEResult | GibbsResult

_PART_DOUBLES = 2**22  # of drawn coefficients that are held at once


def _as_filter(fit: Any, at: Any) -> Estimates | GibbsResult:
    fit = fit.fit if isinstance(fit, MLEResult) else fit
    if not isinstance(fit, Estimates | GibbsResult):
        raise TypeError(
            f"fit must come from dlmcov.filter, online, mle or gibbs, not be {type(fit).__name__}"
        )
    if at is not None and not isinstance(fit, FilterResult):
        raise ValueError("an online filter or a posterior keeps no past rows; leave out at=")
    return fit


def _estimates_at(result: Fit, at: Any) -> tuple[Array, Array]:
    fit = _as_filter(result, at)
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


def _responses(lags: Array, obs_cov: Array, horizon: Any, kind: str) -> Array:
    *lead, order, p, _ = lags.shape
    wide, horizon = (
        np.moveaxis(lags, -3, -2).reshape(*lead, p, order * p),
        as_count(horizon, "horizon", 0),
    )
    latest_first = np.empty((*lead, horizon + 1, p, p))
    latest_first[..., horizon, :, :] = _impact(obs_cov, kind)
    for step in range(horizon, 0, -1):
        past = latest_first[..., step : step + order, :, :].reshape(*lead, -1, p)
        latest_first[..., step - 1, :, :] = wide[..., : past.shape[-2]] @ past
    return latest_first[..., ::-1, :, :].copy()


def impulse_response(
    fit: Fit, horizon: int = 12, *, kind: str = "orthogonal", at: Any = None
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
    return _responses(*_estimates_at(fit, at), horizon, kind)


def _draws(
    result: Fit, at: Any, count: int, generator: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Of the state and of Σ, some at a time."""
    fit = _as_filter(result, at)
    if isinstance(fit, GibbsResult):
        states, obs_covs = (
            own.reshape(-1, *own.shape[2:]) for own in (fit._last_states, fit.obs_cov)
        )
        chosen = generator.permutation(len(states))[:count]
        yield states[chosen], obs_covs[chosen]
        return
    if fit._batch or isinstance(at, slice):
        raise ValueError("bands are for one series and one date; use fit[i], and no slice for at=")
    state = fit._current()
    if at is not None and isinstance(fit, FilterResult):
        _estimates_at(fit, at)  # refuses a row without estimates
        rows = fit._kept_data("at=").of(0, row_of(at, fit._labels.index, fit.n_rows, "at") + 1)
        state = run_filter(fit.model, rows, fit._prior, state.method, "last")._current()
    dof = np.inf if state.method.estimator == "known" else state["weight"].item()
    if isinstance(result, MLEResult) and np.isinf(dof):
        dof = state.n_rows
    source, mean, root = (
        Simulator(state, None, generator, np.array([dof])),
        state.mean[0],
        state.root[0],
    )
    step = max(_PART_DOUBLES // mean.size, 1)
    for n in np.diff([*range(0, count, step), count]):
        obs_roots = np.broadcast_to(source.obs_roots(n)[0], (n, *state.obs_cov.shape[1:]))
        errors = generator.standard_normal((n, *mean.shape[::-1])).reshape(-1, len(root)) @ root
        if mean.ndim > 1:  # relative to Σ
            errors = errors.reshape(n, *mean.shape[::-1]).mT @ obs_roots
        yield mean + errors, squared(obs_roots)


def impulse_bands(
    fit: Fit,
    horizon: int = 12,
    *,
    level: float = 0.9,
    kind: str = "orthogonal",
    at: Any = None,
    draws: int = 1000,
    rng: Seed = None,
) -> Interval:
    """Central bands ``(lower, upper)`` for each entry of `impulse_response`, for one series.

    They come from ``draws`` of the coefficients and Σ: exact ones for a `bvar` and for `gibbs`,
    and otherwise from a normal and an inverse-Wishart around the estimates.

    Examples
    --------
    >>> import dlmcov
    >>> fit = dlmcov.filter(dlmcov.bvar(2, 4), dlmcov.datasets.us_macro(["tbilrate", "unemp"]))
    >>> impulse_bands(fit, 8, rng=0).lower.shape
    (9, 2, 2)
    """
    tail, count = (1 - as_level(level)) / 2, as_count(draws, "draws", 2)
    size = (
        2.0
        * count
        * (as_count(horizon, "horizon", 0) + 1)
        * len(_estimates_at(fit, None)[1].T) ** 2
    )
    check_memory(size, "the drawn responses", "use fewer draws or steps")
    found = np.concatenate(
        [
            _responses(split_var_state(fit.model, states)[0], obs_covs, horizon, kind)
            for states, obs_covs in _draws(fit, at, count, as_generator(rng))
        ]
    )
    ranked = np.sort(np.ascontiguousarray(np.moveaxis(found, 0, -1)))  # quicker than np.quantile
    ranks = np.array([tail, 1 - tail]) * (len(found) - 1)
    below, above = (ranked[..., own.astype(int)] for own in (np.floor(ranks), np.ceil(ranks)))
    return Interval(*np.moveaxis(below + ranks % 1 * (above - below), -1, 0))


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


@dataclass(frozen=True, eq=False, repr=False)
class Connectedness:
    """The measures of Diebold and Yilmaz (2014), as fractions; it prints them in per cent.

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

    def summary(self) -> Report:
        """The table as papers print it."""
        if self.table.ndim > 2:
            raise ValueError("summary() is for one table; choose a row with at=, or use to_frame()")
        rows = [
            *np.column_stack([self.table, self.from_others]),
            [*self.to_others, self.total],
            [*self.net, np.nan],
        ]
        title = (
            "Connectedness, in per cent of each row's forecast variance; the total is in the corner"
        )
        labels = [*self.names, "to others", "net"], [*self.names, "from others"]
        return Report.of([Table.of(title, *labels, 100 * np.array(rows), ".1f")])

    def __repr__(self) -> str:
        if self.table.ndim > 2:
            return f"<Connectedness: tables of shape {self.table.shape}>"
        return str(self.summary())

    def _repr_html_(self) -> str | None:
        return None if self.table.ndim > 2 else self.summary()._repr_html_()

    def to_frame(self) -> Any:
        """The table as a pandas frame; a batch or a slice of rows adds an outer level."""
        tables = self.table.reshape(-1, *self.table.shape[-2:])
        return labelled_frame(tables, self.names, [self.names], batch=self.table.ndim > 2)


def connectedness(
    fit: Fit, horizon: int = 12, *, kind: str = "generalised", at: Any = None
) -> Connectedness:
    """How much of the series' forecast variance comes from shocks to each other.

    ``at=slice(None)`` gives its path over time.
    """
    shares = variance_decomposition(fit, horizon, kind=kind, at=at)
    return Connectedness(shares[..., -1, :, :], fit.names)
