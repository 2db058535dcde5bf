"""The default prior, for those who want to see it or to change its settings."""

from __future__ import annotations

from typing import Any

from dlmcov._base.checks import as_positive, as_shaped, check_choice
from dlmcov.data.arrays import read_data
from dlmcov.data.labels import in_order_of
from dlmcov.filtering.priors.pilot import complete_prior
from dlmcov.models.dlm import Model, system_of
from dlmcov.models.prior import Prior

_CENTRES = {"auto": None, "random_walk": 1.0, "zero": 0.0}


def default_prior(
    model: Model,
    y: Any,
    *,
    exog: Any = None,
    times: Any = None,
    tightness: float | None = None,
    centre: Any = "auto",
) -> Prior:
    """The diffuse prior that is used for whatever a `Prior` leaves out.

    It reads 20 rows from each series' first value, or 8 more than the series has states. A series
    that has not moved by then is read from its first change. S_0 is diagonal: the mean squared
    changes, less what the model explains of them. A level starts at the first value, and other
    states at zero, too vaguely to matter. A VAR gets a Minnesota prior.

    Parameters
    ----------
    exog, times
        As for `filter`.
    tightness : float
        The prior deviation of a series' coefficient on its own first lag: 0.2, or for a `bvar`
        the model's.
    centre : {"auto", "random_walk", "zero"}, float or (p,) array_like
        The prior mean of that coefficient: 1 for levels, 0 for returns. By default each series
        gets the one that suits its first rows.

    Examples
    --------
    >>> import dlmcov
    >>> default_prior(dlmcov.local_level(1), [10, 12, 10, 12]).obs_cov
    array([[4.]])
    """
    data = read_data(system_of(model).sizes, y, exog, times=times)
    if isinstance(centre, str):
        check_choice(centre, "centre", _CENTRES)
        centre = _CENTRES[centre]
    else:
        centre = in_order_of(data.labels.names, centre, "centre")
        centre = as_shaped(centre, (model.n_series,), "centre")
    settings: dict[str, Any] = {"centre": centre}
    if tightness is not None:
        settings["tightness"] = as_positive(tightness, "tightness")
        if model._system.has_proper_default:
            raise ValueError("this model has its own tightness; pass it to dlmcov.bvar instead")
    return complete_prior(model, None, data, check_scale=False, **settings).public()
