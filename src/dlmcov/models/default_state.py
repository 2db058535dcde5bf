"""Each kind of model's default prior for its state, in the data's own units."""

from collections.abc import Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from dlmcov._base.matrices import diagonal_matrices
from dlmcov._base.types import Array
from dlmcov._priors import variances_for_effects
from dlmcov.models.assembly import state_spans
from dlmcov.models.component import Component

# A state's prior variance, in units of its series' squared change. A lone level starts at the first
# value, and so needs less than a state that starts at zero.
_LEVEL_VAGUE = 1e3
_VAGUE = 1e6
_EXACT_VAGUE = 1e9  # beside an ARIMA, whose likelihood stands for the limit
_CROSS_TIGHTNESS = 0.5  # Minnesota: other series' lags matter less than a series' own
_LOADINGS: WeakKeyDictionary[Component, Array] = WeakKeyDictionary()


class Scales(NamedTuple):
    """What the first rows say of each series, ``(B, p)``, and the settings for a VAR."""

    first: Array
    noise: Array  # the mean squared change
    square: Array  # the mean square
    exog_square: Array  # (B or 1, n_exog)
    stillness: Array  # (B or 1, 1): the most that a regressor's square exceeds its changes'
    tightness: float
    centre: Array | float
    step: Array | None = None  # (B or 1, 1): the usual one, in continuous time


def _squared_loadings(part: Component) -> Array:
    """How much each state moves each series, once it shows."""
    if (known := _LOADINGS.get(part)) is not None:
        return known
    reach = None if part.transition is None else np.eye(part.n_states)
    loadings = np.zeros(part.design.shape[1:])
    for t in range(min(part.n_rows or 100, max(20, part.n_states), 100)):
        current = part.design[t % len(part.design)] ** 2
        if part.transition is not None:
            reach = part.transition[t % len(part.transition)] @ reach
            current = (part.design[t % len(part.design)] @ reach) ** 2
        # Seasonal loadings pass through zero, so the largest of the first few is the measure.
        loadings = np.maximum(loadings, np.where((t < 4) | (loadings.max(axis=0) == 0), current, 0))
        if t >= 3 and loadings.any(axis=0).all():
            break
    return _LOADINGS.setdefault(part, loadings)


def _variances_through_design(part: Component, effect: Array) -> Array:
    """Variances at which each state, once it shows, moves some series by ``effect``."""
    if part.kind == "arima":  # Each state is in the units of its series.
        return np.tile(effect, part.n_states // effect.shape[1])
    return variances_for_effects(np.ascontiguousarray(effect), _squared_loadings(part))


def _in_units_of_time(part: Component, variances: Array, effect: Array, step: Array) -> Array:
    """A state that shows through k others moves the series by Δ^k times as much in a step Δ."""
    if part.transition is None:
        return variances
    if part.kind == "polynomial":
        return variances / step ** (2 * (np.arange(part.n_states) // effect.shape[1]))
    # The second state of a wave never shows more than the first.
    least = np.tile(effect, part.n_states // effect.shape[1] + 1)[:, : part.n_states]
    is_second = ~part.design.any(axis=(0, 1))
    return np.where(is_second, np.maximum(variances / step**2, least), variances)


def _minnesota(noise: Array, n_lags: int, tightness: float, centre: Any) -> tuple[Array, Array]:
    """Φ_l[i, j] has deviation (tightness / l) σ_i / σ_j, and half that if i ≠ j."""
    n_batch, p = noise.shape
    mean = np.zeros((n_batch, n_lags, p, p))
    mean[:, 0] = diagonal_matrices(np.full(noise.shape, centre))
    shares = np.where(np.eye(p), 1, _CROSS_TIGHTNESS**2) * noise[:, None, :] / noise[:, :, None]
    decay = (tightness / np.arange(1, n_lags + 1)) ** 2
    return mean.reshape(n_batch, -1), (decay[:, None, None] * shares[:, None]).reshape(n_batch, -1)


def unit_variances(components: Sequence[Component], scales: Scales, effect: Array) -> Array:
    """The variance at which each state moves some series by ``effect``; infinite if none."""
    n_batch, p = effect.shape
    variances, exog_used = [], 0
    for part in components:
        variance = _variances_through_design(part, effect)
        if scales.step is not None:
            variance = _in_units_of_time(part, variance, effect, scales.step)
        if part.n_lags or part.n_exog:
            sizes = scales.exog_square[:, exog_used : exog_used + part.n_exog]
            if part.n_lags:
                sizes = np.tile(np.maximum(scales.square, scales.noise), part.n_lags)
            count = sizes.shape[1] * p
            variance[:, :count] = (effect[:, None] / sizes[..., None]).reshape(n_batch, count)
        variances.append(variance)
        exog_used += part.n_exog + part.n_inputs
    return variances[0] if len(variances) == 1 else np.concatenate(variances, axis=1)


def _count_levels(part: Component, p: int) -> int:
    """How many of each series' first states stand at its level."""
    if part.kind == "arima":
        return (part.n_states - part.n_stationary) // p
    return int(part.kind in ("local_level", "polynomial"))


def dlm_start(components: Sequence[Component], scales: Scales) -> tuple[Array, Array]:
    """The means and the variances; a variance is zero or infinite if the state never shows."""
    noise, centre, p = scales.noise, scales.centre, scales.noise.shape[1]
    levels = [part for part in components if _count_levels(part, p)]
    lagged = any(part.n_lags for part in components)
    lone_level = levels == list(components) and sum(part.n_states for part in levels) == p
    effect = (_LEVEL_VAGUE if lone_level else _VAGUE) * noise
    if not levels or lagged or scales.exog_square.size:
        # A regressor that hardly moves is nearly an intercept, so both may have to be huge.
        effect = scales.stillness * effect + 1e4 * scales.square
    if any(part.kind == "arima" for part in components):
        effect = np.maximum(effect, _EXACT_VAGUE * noise)
    variances = unit_variances(components, scales, effect)
    means = np.zeros(variances.shape)
    if not (levels or lagged):
        return means, variances
    spans = state_spans(components)
    first_level = spans[components.index(levels[0])] if levels else None
    for part, span in zip(components, spans, strict=True):
        if span == first_level:
            first, count = scales.first * (1 - centre if lagged else 1), _count_levels(part, p)
            means[:, span.start : span.start + count * p] = np.tile(first, count)
        if part.n_lags:
            lags = slice(span.start, span.start + part.n_lags * p * p)
            moments = _minnesota(noise, part.n_lags, scales.tightness, centre)
            means[:, lags], variances[:, lags] = moments
    return means, variances


def conjugate_start(part: Component, scales: Scales) -> tuple[Array, Array]:
    """The variances are relative to Σ, so they have no units."""
    n_batch, p = scales.noise.shape
    mean, design = np.zeros((n_batch, part.n_states, p)), part.design
    if part.kind == "dwr":
        return mean, np.ones((n_batch, 1))
    effect = np.full((n_batch, 1), _LEVEL_VAGUE if part.n_states == 1 else _VAGUE)
    kept = part.transition is None or (part.transition @ design[0, 0] == design[0, 0]).all()
    if len(design) == 1 and design.any() and kept:  # This is a level that G leaves alone.
        mean = design[0].T * scales.first[:, None, :] / np.sum(design**2)
    else:
        effect = _VAGUE + 1e4 * (scales.square / scales.noise).max(axis=1, keepdims=True)
    if len(design) > 1:  # These are regressors, as in `dlm_start`.
        rows = design[:20, 0]
        changes = (np.diff(rows, axis=0) ** 2).mean(axis=0)
        ratios = (rows**2).mean(axis=0) / np.where(changes > 0, changes, np.inf)
        effect *= np.clip(ratios, 1, 1e12).max()
    return mean, _variances_through_design(part, effect)
