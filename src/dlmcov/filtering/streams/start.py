"""`online`, which starts a stream without data."""

from __future__ import annotations

from typing import Any, overload

from dlmcov._base.checks import as_count
from dlmcov.data.labels import Labels
from dlmcov.data.row_times import scale_for
from dlmcov.filtering.method import Method
from dlmcov.filtering.state import State
from dlmcov.filtering.streams.batch import OnlineFilterBatch, prior_states
from dlmcov.filtering.streams.checkpoint import Checkpoint
from dlmcov.filtering.streams.members import Roster
from dlmcov.filtering.streams.online import OnlineFilter
from dlmcov.models.dlm import Model, system_of
from dlmcov.models.prior import Prior, as_prior, whole_prior


@overload
def online(model: Model, prior: Prior, *, size: int, **options: Any) -> OnlineFilterBatch: ...
@overload
def online(model: Model, prior: Prior, **options: Any) -> OnlineFilter: ...
def online(  # type: ignore[misc]
    model: Model,
    prior: Prior,
    *,
    size: int | None = None,
    times: Any = None,
    estimator: str = "spectral",
    obs_discount: float = 1.0,
    obs_structure: str | None = None,
    dof: float | None = None,
    kernel: str = "auto",
) -> OnlineFilter:
    """Start a filter that has seen no rows. The other options are those of `filter`.

    Parameters
    ----------
    prior : Prior
        It must be complete. A batch may have one for each member.
    size : int, optional
        Start so many independent filters, as an `OnlineFilterBatch`.
    times : duration, optional
        The unit of time, such as ``"1h"``, if the rows will come with dates. Times that are numbers
        need none.

    Examples
    --------
    >>> import dlmcov
    >>> stream = online(dlmcov.local_level(1), dlmcov.Prior(0, 3, 1), estimator="known")
    >>> float(stream.update(4.0).outlier_score)
    4.0
    """
    system, count = system_of(model), 1 if size is None else as_count(size, "size")
    system, scale = (system, None) if times is None else (model._continuous, scale_for(times, None))
    method = Method(estimator, obs_discount, kernel, obs_structure, dof).checked(system)
    labels = Labels(as_prior(prior)._series_names(), date_scale=scale)
    whole = whole_prior(prior, model, count, labels)
    state = State.start(system, method, whole, count)
    if size is None:
        return OnlineFilter(Checkpoint(model, state, labels, None))
    batch = Roster.first(count), prior_states(state, whole)
    return OnlineFilterBatch(Checkpoint(model, state, labels, None, *batch))
