"""Whether states are possible, by the rules that ``_core/base/fields.pxd`` gives their fields."""

from collections.abc import Callable
from math import isqrt
from typing import Any

import numpy as np

from dlmcov._base.matrices import deviations, diagonals, outer
from dlmcov._base.types import Array, Flags
from dlmcov.filtering.state import State

_ROUNDING = 1e-11  # the covariance form may lose five digits


def _squares(entries: Array) -> Array:
    size = isqrt(entries.shape[1])
    return entries.reshape(len(entries), size, size)


def _with_rounding(matrices: Array, share: float, beside: Array) -> Array:
    largest = diagonals(beside).max(axis=1, initial=0)[:, None, None]
    return matrices + share * largest * np.eye(matrices.shape[1])


def _are_covariances(matrices: Array) -> Flags:
    """Whether each is, to within rounding: where a variance is zero, that of the largest one."""
    if not (matrices.size and np.isfinite(matrices).all()):
        return np.array(matrices.size == 0)
    matrices = _with_rounding(matrices, _ROUNDING, matrices)
    scales = outer(deviations(matrices))
    scaled = np.divide(matrices, scales, out=2 * np.sign(matrices), where=scales > 0)
    symmetric = np.abs(scaled - scaled.mT).max(axis=(1, 2)) < 1e-6
    return symmetric & (np.linalg.eigvalsh(scaled)[:, 0] > -1e-6 * matrices.shape[1])


_RULES: dict[str, Callable[[Array], Flags]] = {
    "zero": lambda x: x == 0,
    "flag": lambda x: (x == 0) | (x == 1),
    "count": lambda x: (x >= 0) & (x <= 2**53) & (x == np.floor(x)),
    "nonnegative": lambda x: (x >= 0) & (x < np.inf),
    "positive": lambda x: (x > 0) & (x < np.inf),
    "share": lambda x: (x >= 0) & (x < 1),
    "finite": np.isfinite,
    "covariance": lambda x: _are_covariances(_squares(x)),
    "data": lambda x: ~np.isinf(x),
}


def _relations(state: State) -> dict[str, Any]:
    """Whether each field that depends on others agrees with them."""
    system, row, covs, times = state.system, state["row"], _squares(state["cov"]), state["times"]
    is_warm, is_root = state["lag_rows"] == system.n_lags, state["square_root"][:, 0] == 1
    # The inflation was worked out from P, and has P's rounding.
    inflations = _with_rounding(_squares(state["held_drift"]), 100 * _ROUNDING, state.cov)
    found = {
        "row": row <= (system.n_rows or np.inf),
        "lag_rows": state["lag_rows"] <= np.minimum(system.n_lags, row),
        "square_root_rows": state["square_root_rows"] <= row,
        "waiting": state["waiting"][:, 0] == np.count_nonzero(state["start_var"], axis=1),
        "shortfall": state["shortfall"] < state["weight"],
        "cov": not np.tril(covs[is_root], -1).any() and _are_covariances(covs[~is_root]).all(),
        "held_drift": _are_covariances(inflations),
        "obs_cov": diagonals(state.obs_cov) >= 0,
        "lags": ~(is_warm & np.isnan(state["lags"])),
        "unsure": state["unsure"][:, 0] == state["lag_cov"].any(axis=1),
        "times": ~(times[:, :1] <= 0),
    }
    relations = state.method.rules.relations
    return found | relations(state) if relations else found


def check_state(state: State) -> None:
    for name, (_, rule) in state.fields.items():
        if not _RULES[rule](state[name]).all():
            raise ValueError(f"the state's {name} is impossible")
    for name, sound in _relations(state).items():
        if not np.all(sound):
            raise ValueError(f"the state's {name} does not fit the rest")
