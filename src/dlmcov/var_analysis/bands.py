"""Bands for impulse responses, from draws of the coefficients and Σ."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from math import ceil
from typing import Any

import numpy as np

from dlmcov._base.checks import as_count, as_generator, as_level
from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import squared
from dlmcov._base.types import Array, Seed
from dlmcov.data.labels import row_of
from dlmcov.estimation.result import MLEResult
from dlmcov.filtering.coefficients import split_var_state
from dlmcov.filtering.filter import run_filter
from dlmcov.filtering.result import FilterResult
from dlmcov.filtering.simulator import Simulator
from dlmcov.forecasting.distributions import Interval
from dlmcov.sampling.posterior import GibbsResult
from dlmcov.var_analysis.impulse import Fit, as_filter, estimates_at, responses_of

_PART_DOUBLES = 2**22  # of drawn coefficients, or their responses, that are held at once


def _draws(
    result: Fit, at: Any, count: int, generator: np.random.Generator
) -> Iterator[tuple[Array, Array]]:
    """Draws of the state and of Σ, some at a time."""
    fit = as_filter(result, at)
    if isinstance(fit, GibbsResult):
        states, obs_covs = np.concatenate(fit._last_states), np.concatenate(fit.obs_cov)
        chosen = generator.permutation(len(states))[:count]
        yield states[chosen], obs_covs[chosen]
        return
    if fit._batch or isinstance(at, slice):
        raise ValueError("bands are for one series and one date; use fit[i], and no slice for at=")
    state = fit._current()
    if at is not None and isinstance(fit, FilterResult):
        estimates_at(fit, at)  # This refuses a row without estimates.
        rows = fit._kept_data("at=").of(0, row_of(at, fit._labels.index, fit.n_rows, "at") + 1)
        state = run_filter(fit.model, rows, fit._prior, state.method, "last")._current()
    dof = state["weight"].item() if state.method.rules.learns else np.inf
    if isinstance(result, MLEResult) and np.isinf(dof):
        dof = state.n_rows
    source = Simulator(state, None, None, generator, np.array([dof]))
    mean, root = state.mean[0], state.root[0]
    step = max(_PART_DOUBLES // mean.size, 1)
    for n in np.diff([*range(0, count, step), count]):
        obs_roots = np.broadcast_to(source.obs_roots(n)[0], (n, *state.obs_cov.shape[1:]))
        errors = generator.standard_normal((n, *mean.shape[::-1])).reshape(-1, len(root)) @ root
        if mean.ndim > 1:  # The covariance is relative to Σ.
            errors = errors.reshape(n, *mean.shape[::-1]).mT @ obs_roots
        yield mean + errors, squared(obs_roots)


def _central_band(parts: Iterable[Array], tail: float, kept: int) -> Interval:
    """Quantiles over axis 0 of all the parts, from each entry's ``kept`` least and greatest."""
    ranked, count = np.empty(0), 0
    for part in parts:
        new = np.moveaxis(part, 0, -1)
        ranked = np.concatenate([ranked, new], axis=-1) if count else new
        ranked, count = np.ascontiguousarray(ranked), count + len(part)
        ranked.sort()  # This is quicker than partitioning.
        if count > 2 * kept:
            ranked = np.delete(ranked, slice(kept, -kept), axis=-1)
    rank = tail * (count - 1)
    ends = [(x[..., int(rank)], x[..., ceil(rank)]) for x in (ranked, ranked[..., ::-1])]
    return Interval(*(outer + rank % 1 * (inner - outer) for outer, inner in ends))


def impulse_bands(
    fit: Fit,
    horizon: int = 12,
    *,
    level: float = 0.9,
    kind: str = "orthogonal",
    at: Any = None,
    cumulative: bool = False,
    draws: int = 1000,
    rng: Seed = None,
) -> Interval:
    """Central bands ``(lower, upper)`` for each entry of `impulse_response`, for one series.

    They come from ``draws`` of the coefficients and Σ: exact ones for a `bvar` and for `gibbs`,
    and otherwise from a normal and an inverse-Wishart around the estimates. With
    ``cumulative``, each draw's responses are summed before the quantiles are taken.

    Examples
    --------
    >>> import dlmcov
    >>> fit = dlmcov.filter(dlmcov.bvar(2, 4), dlmcov.datasets.us_macro(["tbilrate", "unemp"]))
    >>> impulse_bands(fit, 8, rng=0).lower.shape
    (9, 2, 2)
    """
    tail, count = (1 - as_level(level)) / 2, as_count(draws, "draws", 2)
    p = as_filter(fit, at).model.n_series
    size, kept = (as_count(horizon, "horizon", 0) + 1) * p**2, ceil(tail * (count - 1)) + 1
    check_memory(6.0 * kept * size, "the drawn responses", "use fewer draws or steps")
    step, shape = max(_PART_DOUBLES // size, kept), (horizon, kind, cumulative)
    parts = (
        responses_of(split_var_state(fit.model, states[some])[0], obs_covs[some], *shape)
        for states, obs_covs in _draws(fit, at, count, as_generator(rng))
        for some in (slice(first, first + step) for first in range(0, len(states), step))
    )
    return _central_band(parts, tail, kept)
