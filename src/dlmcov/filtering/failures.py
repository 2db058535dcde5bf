"""What becomes of a filter that fails: an error, or NaN in its paths."""

import numpy as np

from dlmcov._base.errors import NumericalError
from dlmcov._base.types import Array
from dlmcov._kernels import FAILURES
from dlmcov.data.dates import date_text, is_dated
from dlmcov.data.labels import Labels
from dlmcov.filtering.state import State

_MESSAGES = {
    "forecast_cov_singular": (
        "the forecast covariance Q is singular {where}: series {series} is constant, or a "
        "combination of the others. Drop it, or give prior.obs_cov a positive variance for it"
    ),
    "obs_cov_singular": (
        "the estimate S of Σ is singular {where}: series {series} is constant, or a combination "
        "of the others. Drop it, raise obs_discount, or pass a positive definite prior.obs_cov"
    ),
    "state_overflow": (
        "the state covariance R overflows {where}, in state {state}{owner}: it has grown for too "
        "long without information. Raise the discount, use evolution_cov in its place, or drop "
        "the gap or the regressor that is zero"
    ),
    "forecast_overflow": (
        "the forecast or its covariance Q overflows {where}, for series {series}. Rescale the "
        "data, or check the model for explosive dynamics"
    ),
    "lapack_failed": (
        "LAPACK found no square root of Q or S {where}, for series {series}. "
        "Rescale the series to similar sizes"
    ),
}


def describe_failure(state: State, member: int, labels: Labels, first_row: int = 0) -> str:
    """``labels.index`` belongs to the rows from ``first_row`` on."""
    row, culprit = int(state["row"][member, 0]), int(state["culprit"][member, 0])
    where = f"at row {row}"
    if is_dated(labels.index) and 0 <= row - first_row < len(labels.index):
        where += f" ({date_text(labels.index[row - first_row])})"
    system = state.system
    names = labels.series_names(system.n_series)
    series = repr(names[culprit % system.n_series])
    owner = f" (series {series})" if system.has_states_by_series else ""
    message = _MESSAGES[FAILURES[int(state["status"][member, 0])]]
    return message.format(where=where, series=series, state=culprit, owner=owner)


def raise_first_failure(
    state: State, labels: Labels, context: str = "", offset: int = 0, first_row: int = 0
) -> None:
    """``context`` starts the message; a ``{}`` in it takes the member's number plus ``offset``."""
    if len(failed := state["status"].nonzero()[0]):
        cause = describe_failure(state, failed[0], labels, first_row)
        raise NumericalError(context.format(failed[0] + offset) + cause)


def hide_failed_rows(state: State, paths: dict[str, Array]) -> None:
    for member in state["status"].nonzero()[0]:
        for path in paths.values():
            path[member, int(state["row"][member, 0]) :] = np.nan
