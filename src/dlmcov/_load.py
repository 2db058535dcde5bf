"""Starting an `OnlineFilter`, from a prior or from a file."""

import os
from typing import Any

from dlmcov._base.types import Array
from dlmcov.data.labels import Labels
from dlmcov.ensemble.checkpoint import decode_snapshot
from dlmcov.ensemble.stream import OnlineAuto
from dlmcov.filtering.method import Method
from dlmcov.filtering.state import State
from dlmcov.filtering.streams.archive import read_archive
from dlmcov.filtering.streams.checkpoint import decode_checkpoint
from dlmcov.filtering.streams.online import OnlineFilter
from dlmcov.models.dlm import Model, system_of
from dlmcov.models.prior import FIELDS, Prior, as_prior, given_fields


def online(
    model: Model,
    prior: Prior,
    *,
    estimator: str = "spectral",
    obs_discount: float = 1.0,
    obs_structure: str = "full",
    dof: float | None = None,
    kernel: str = "auto",
) -> OnlineFilter:
    """Start a filter that has seen no rows. The options are those of `filter`.

    Examples
    --------
    >>> import dlmcov
    >>> stream = online(dlmcov.local_level(1), dlmcov.Prior(0, 3, 1), estimator="known")
    >>> float(stream.update(4.0).outlier_score)
    4.0
    """
    system = system_of(model)
    method = Method.checked(system, estimator, obs_discount, kernel, obs_structure, dof)
    prior = as_prior(prior)
    names = prior._series_names()
    fields = given_fields(prior, model, 1, Labels(names))
    if absent := [name for name in FIELDS if name not in fields]:
        raise ValueError(
            f"prior lacks {' and '.join(absent)}, and there are no data to fill that in; pass "
            "dlmcov.default_prior(model, first_rows), or use dlmcov.filter(model, rows).online()"
        )
    state = State.start(system, method, prior._with(fields), 1)
    return OnlineFilter(model, state, Labels(names), None)


def _decode(header: dict[str, Any], arrays: dict[str, Array]) -> OnlineFilter | OnlineAuto:
    if "auto" in header:
        return OnlineAuto(decode_snapshot(header, arrays))
    return OnlineFilter(*decode_checkpoint(header, arrays))


def load(path: str | os.PathLike[str]) -> Any:
    """Read the `OnlineFilter` or `OnlineAuto` that was saved. No code in the file is run."""
    return read_archive(path, _decode)
