"""A prior in the data's own units, from the first rows."""

from typing import Any

import numpy as np

from dlmcov._base.checks import as_positive, as_shaped, check_choice
from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import diagonal_matrices
from dlmcov._base.types import Array
from dlmcov.data.arrays import Data, read_data
from dlmcov.models.dlm import Model, system_of
from dlmcov.models.start import Scales
from dlmcov.priors.prior import FIELDS, FullPrior, Prior, as_prior, given_fields
from dlmcov.priors.scales import (
    PRIOR_ROWS,
    fill_unknown,
    first_values,
    mean_square,
    noise_scale,
    warn_if_off_scale,
)

_CENTRES = {"random_walk": 1.0, "zero": 0.0}


def _regressor_sizes(exog: Array) -> Array:
    """Mean squares; for a regressor that starts at zero, the square of its first other value."""
    sizes = mean_square(exog[:, :PRIOR_ROWS])
    if sizes.all():
        return sizes
    first = np.take_along_axis(exog, np.argmax(exog != 0, axis=1)[:, None], axis=1)[:, 0]
    return np.where(sizes > 0, sizes, np.where(first != 0, first**2, 1))


def _defaults(
    model: Model, data: Data, tightness: float = 0.2, centre: Any = 1.0
) -> dict[str, Array]:
    check_memory(len(data.y) * model.n_states**2, "the priors of the batch", "filter it in parts")
    window = first_values(data.y)
    noise = noise_scale(window)
    sizes = np.empty((1, 0)) if data.exog is None else _regressor_sizes(data.exog)
    own = as_shaped(centre, (model.n_series,), "centre")
    scales = Scales(np.nan_to_num(window[:, 0]), noise, mean_square(window), sizes, tightness, own)
    mean, variances = model._start(scales)
    return {
        "state_mean": mean,
        "state_cov": diagonal_matrices(fill_unknown(variances)),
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
