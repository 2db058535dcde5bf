"""Each kind of model's default prior for its state, in the data's own units."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from dlmcov._base.types import Array
from dlmcov.models.component import Component

_VAGUE = 1000.0  # a state's prior variance, in units of its series' squared change
_CROSS_TIGHTNESS = 0.5  # Minnesota: other series' lags matter less than a series' own


class Scales(NamedTuple):
    """What the first rows say of each series, ``(B, p)``, and the settings for a VAR."""

    first: Array
    noise: Array  # the mean squared change
    square: Array  # the mean square
    exog_square: Array  # (B or 1, n_exog)
    tightness: float
    centre: Array


def _variances_through_design(part: Component, spread: Array) -> Array:
    """Variances at which each state, once it shows, moves some series by ``spread``."""
    reach = np.eye(part.n_states)
    loadings = np.zeros(part.design.shape[1:])
    for t in range(min(part.n_rows or 100, max(20, part.n_states), 100)):
        if part.transition is not None:
            reach = part.transition[t % len(part.transition)] @ reach
        current = (part.design[t % len(part.design)] @ reach) ** 2
        # Seasonal loadings pass through zero, so the largest of the first few is the measure.
        loadings = np.maximum(loadings, np.where((t < 4) | (loadings.max(axis=0) == 0), current, 0))
        if t >= 3 and loadings.any(axis=0).all():
            break
    with np.errstate(divide="ignore", over="ignore"):
        return (spread[:, :, None] / loadings).min(axis=1)


def _minnesota(noise: Array, n_lags: int, tightness: float, own: Array) -> tuple[Array, Array]:
    """Φ_l[i, j] has deviation (tightness / l) σ_i / σ_j, and half that if i ≠ j."""
    n_batch, p = noise.shape
    mean = np.zeros((n_batch, n_lags, p, p))
    mean[:, 0] = np.diag(own)
    shares = np.where(np.eye(p), 1, _CROSS_TIGHTNESS**2) * noise[:, None, :] / noise[:, :, None]
    decay = (tightness / np.arange(1, n_lags + 1)) ** 2
    return mean.reshape(n_batch, -1), (decay[:, None, None] * shares[:, None]).reshape(n_batch, -1)


def dlm_start(components: Sequence[Component], scales: Scales) -> tuple[Array, Array]:
    """The means and the variances; a variance is zero or infinite if the state never shows."""
    first, noise, square, exog_square, tightness, own = scales
    n_batch, p = noise.shape
    levels = [part for part in components if part.kind in ("local_level", "polynomial")]
    lagged = any(part.n_lags for part in components)
    centred = bool(levels) and not (lagged or exog_square.size)
    near = _VAGUE * noise
    far = near + 10 * square  # enough for a state that starts at zero
    means: list[Array] = []
    variances, exog_used = [], 0
    for part in components:
        mean = np.zeros((n_batch, part.n_states))
        variance = _variances_through_design(part, near if centred else far)
        if levels and part is levels[0] and not any(m.any() for m in means):
            mean[:, :p] = first * (1 - own if lagged else 1)
        if part.n_lags:
            size = part.n_lags * p * p
            mean[:, :size], variance[:, :size] = _minnesota(noise, part.n_lags, tightness, own)
        if part.n_exog:
            sizes = exog_square[:, exog_used : exog_used + part.n_exog]
            variance = (far[:, None, :] / sizes[:, :, None]).reshape(n_batch, -1)
            exog_used += part.n_exog
        means.append(mean)
        variances.append(variance)
    return np.hstack(means), np.hstack(variances)


def conjugate_start(part: Component, scales: Scales) -> tuple[Array, Array]:
    """The variances are relative to Σ, so they have no units."""
    n_batch, p = scales.noise.shape
    mean, design = np.zeros((n_batch, part.n_states, p)), part.design
    if part.kind == "dwr":
        return mean, np.ones((n_batch, 1))
    spread = np.full((n_batch, 1), _VAGUE)
    kept = part.transition is None or (part.transition @ design[0, 0] == design[0, 0]).all()
    if len(design) == 1 and design.any() and kept:  # a level that G leaves alone
        mean = design[0].T * scales.first[:, None, :] / np.sum(design**2)
    else:
        spread += 10 * (scales.square / scales.noise).max(axis=1, keepdims=True)
    return mean, _variances_through_design(part, spread)
