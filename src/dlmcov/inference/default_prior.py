"""A prior in the data's own units, from the first rows."""

from typing import Any

import numpy as np

from dlmcov._checks import as_positive, as_shaped, check_choice
from dlmcov._limits import check_memory
from dlmcov._matrices import diagonal_matrices
from dlmcov._types import Array
from dlmcov.inference.data import Data, read_data
from dlmcov.inference.prior import FIELDS, FullPrior, Prior, as_prior, given_fields
from dlmcov.inference.scales import (
    PRIOR_ROWS,
    fill_unknown,
    first_values,
    mean_square,
    noise_scale,
    warn_if_off_scale,
)
from dlmcov.models.component import Component
from dlmcov.models.dlm import Model, system_of

_VAGUE = 1000.0  # a state's prior variance, in units of its series' squared change
_CROSS_TIGHTNESS = 0.5  # Minnesota: other series' lags matter less than a series' own
_CENTRES = {"random_walk": 1.0, "zero": 0.0}


def _variances_through_design(part: Component, spread: Array) -> Array:
    """Variances at which each state, once it shows, moves some series by ``spread``."""
    reach = np.eye(part.n_states)
    loadings = np.zeros(part.design.shape[1:])
    for t in range(min(part.n_rows or 100, max(PRIOR_ROWS, part.n_states), 100)):
        if part.transition is not None:
            reach = part.transition[t % len(part.transition)] @ reach
        current = (part.design[t % len(part.design)] @ reach) ** 2
        # Seasonal loadings pass through zero, so the largest of the first few is the measure.
        loadings = np.maximum(loadings, np.where((t < 4) | (loadings.max(axis=0) == 0), current, 0))
        if t >= 3 and loadings.any(axis=0).all():
            break
    with np.errstate(divide="ignore", over="ignore"):
        return (spread[:, :, None] / loadings).min(axis=1)


def _regressor_sizes(exog: Array) -> Array:
    """Mean squares; for a regressor that starts at zero, the square of its first other value."""
    sizes = mean_square(exog[:, :PRIOR_ROWS])
    if sizes.all():
        return sizes
    first = np.take_along_axis(exog, np.argmax(exog != 0, axis=1)[:, None], axis=1)[:, 0]
    return np.where(sizes > 0, sizes, np.where(first != 0, first**2, 1))


def _minnesota(noise: Array, n_lags: int, tightness: float, own: Array) -> tuple[Array, Array]:
    """Φ_l[i, j] has deviation (tightness / l) σ_i / σ_j, and half that if i ≠ j."""
    n_batch, p = noise.shape
    mean = np.zeros((n_batch, n_lags, p, p))
    mean[:, 0] = np.diag(own)
    shares = np.where(np.eye(p), 1, _CROSS_TIGHTNESS**2) * noise[:, None, :] / noise[:, :, None]
    decay = (tightness / np.arange(1, n_lags + 1)) ** 2
    return mean.reshape(n_batch, -1), (decay[:, None, None] * shares[:, None]).reshape(n_batch, -1)


def _state_prior(
    model: Model, data: Data, window: Array, noise: Array, tightness: float, own: Array
) -> tuple[Array, Array]:
    system, (n_batch, p) = model._system, noise.shape
    levels = [part for part in model._components if part.kind in ("local_level", "polynomial")]
    near = _VAGUE * noise
    far = near + 10 * mean_square(window)  # enough for a state that starts at zero
    means: list[Array] = []
    variances, exog_used = [], 0
    for part in model._components:
        mean = np.zeros((n_batch, part.n_states))
        centred = bool(levels) and not len(system.regressors)
        variance = _variances_through_design(part, near if centred else far)
        if levels and part is levels[0] and not any(m.any() for m in means):
            mean[:, :p] = np.nan_to_num(window[:, 0]) * (1 - own if system.n_lags else 1)
        if part.n_lags:
            size = part.n_lags * p * p
            mean[:, :size], variance[:, :size] = _minnesota(noise, part.n_lags, tightness, own)
        if part.n_exog and data.exog is not None:
            sizes = _regressor_sizes(data.exog[..., exog_used : exog_used + part.n_exog])
            variance = (far[:, None, :] / sizes[:, :, None]).reshape(n_batch, -1)
            exog_used += part.n_exog
        means.append(mean)
        variances.append(variance)
    return np.hstack(means), fill_unknown(np.hstack(variances))


def _conjugate_state_prior(model: Model, window: Array, noise: Array) -> tuple[Array, Array]:
    """The variances are relative to Σ, so they have no units."""
    n_batch, p = noise.shape
    mean = np.zeros((n_batch, model.n_states, p))
    if model._system.differenced:
        return mean, np.ones((n_batch, 1))
    first = np.nan_to_num(window[:, 0])
    design = model._system.design
    spread = np.full((n_batch, 1), _VAGUE)
    transition = model.transition.reshape(-1, model.n_states, model.n_states)
    if len(design) == 1 and design.any() and (transition @ design[0, 0] == design[0, 0]).all():
        mean = design[0].T * first[:, None, :] / np.sum(design**2)  # a level that G leaves alone
    else:
        spread += 10 * (mean_square(window) / noise).max(axis=1, keepdims=True)
    return mean, fill_unknown(_variances_through_design(model._components[0], spread))


def _defaults(
    model: Model, data: Data, tightness: float = 0.2, centre: Any = 1.0
) -> dict[str, Array]:
    check_memory(len(data.y) * model.n_states**2, "the priors of the batch", "filter it in parts")
    window = first_values(data.y)
    noise = noise_scale(window)
    if model._system.conjugate:
        mean, variances = _conjugate_state_prior(model, window, noise)
    else:
        own = as_shaped(centre, (model.n_series,), "centre")
        mean, variances = _state_prior(model, data, window, noise, tightness, own)
    return {
        "state_mean": mean,
        "state_cov": diagonal_matrices(variances),
        "obs_cov": diagonal_matrices(noise),
    }


def default_prior(
    model: Model, y: Any, *, exog: Any = None, tightness: float = 0.2, centre: Any = "random_walk"
) -> Prior:
    """The prior that the verbs use for whatever a `Prior` leaves out.

    It reads the first 20 rows only; for a series that starts later, its first 20 values. S_0 is
    diagonal, with the mean squared changes. A level starts at the first value, and other states
    at zero, with wide variances. A VAR gets a Minnesota prior.

    Parameters
    ----------
    tightness : float
        The prior deviation of a series' coefficient on its own first lag.
    centre : {"random_walk", "zero"}, float or (p,) array_like
        The prior mean of that coefficient: 1 for levels, 0 for returns.

    Examples
    --------
    >>> import dlmcov
    >>> default_prior(dlmcov.local_level(1), [10, 12, 10, 12]).obs_cov
    array([[4.]])
    """
    data = read_data(system_of(model), y, exog)
    if isinstance(centre, str):
        check_choice(centre, "centre", _CENTRES)
        centre = _CENTRES[centre]
    fields = _defaults(model, data, as_positive(tightness, "tightness"), centre)
    return FullPrior(**fields, weight=1.0).public()


def complete_prior(model: Model, prior: Any, data: Data, *, check_scale: bool) -> FullPrior:
    prior = as_prior(prior)
    fields = given_fields(prior, model._system, len(data.y))
    whole = FullPrior(
        **(fields if len(fields) == len(FIELDS) else _defaults(model, data) | fields),
        weight=prior.weight,
    )
    if check_scale and fields:
        warn_if_off_scale(model._system, whole, data, "obs_cov" in fields)
    return whole
