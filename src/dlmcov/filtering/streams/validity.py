"""Whether a state is possible, by the rules that ``_core/base/fields.pxd`` gives its fields."""

from collections.abc import Callable
from math import isqrt
from typing import Any

import numpy as np

from dlmcov._base.matrices import deviations, diagonals, outer
from dlmcov._base.types import Array, Flags
from dlmcov.filtering.state import State

_ROUNDING = 1e-11  # the covariance form may lose five digits


def _is_covariance(entries: Array) -> Flags:
    """Whether it is one, to within rounding: where a variance is zero, that of the largest one."""
    size = isqrt(entries.size)
    if not (size and np.isfinite(entries).all()):
        return np.array(size == 0)
    matrix = entries.reshape(size, size)
    matrix = matrix + _ROUNDING * matrix.diagonal().max() * np.eye(size)
    scales = outer(deviations(matrix))
    scaled = np.divide(matrix, scales, out=2 * np.sign(matrix), where=scales > 0)
    symmetric = np.abs(scaled - scaled.T).max() < 1e-6
    return np.array(symmetric and np.linalg.eigvalsh(scaled)[0] > -1e-6 * size)


def _is_inflation(entries: Array, cov: Array) -> Flags:
    """It was worked out from P, and has P's rounding."""
    rounding = 100 * _ROUNDING * cov.diagonal().max() * np.eye(isqrt(entries.size))
    return _is_covariance(entries + rounding.ravel())


_RULES: dict[str, Callable[[Array], Flags]] = {
    "zero": lambda x: x == 0,
    "flag": lambda x: (x == 0) | (x == 1),
    "count": lambda x: (x >= 0) & (x <= 2**53) & (x == np.floor(x)),
    "nonnegative": lambda x: (x >= 0) & (x < np.inf),
    "positive": lambda x: (x > 0) & (x < np.inf),
    "share": lambda x: (x >= 0) & (x < 1),
    "finite": np.isfinite,
    "covariance": _is_covariance,
    "data": lambda x: ~np.isinf(x),
}


def _relations(state: State) -> dict[str, Any]:
    """Whether each field that depends on others agrees with them."""
    system, row = state.system, state.n_rows
    cov = state["cov"].reshape(system.n_states, system.n_states)
    warm = state["lag_rows"].item() == system.n_lags
    found = {
        "row": row <= (system.n_rows or np.inf),
        "lag_rows": state["lag_rows"].item() <= min(system.n_lags, row),
        "square_root_rows": state["square_root_rows"].item() <= row,
        "waiting": state["waiting"].item() == np.count_nonzero(state["start_var"]),
        "shortfall": (state["shortfall"] < state["weight"]).all(),
        "cov": not np.tril(cov, -1).any() if state["square_root"].item() else _is_covariance(cov),
        "held_drift": _is_inflation(state["held_drift"], state.cov[0]),
        "obs_cov": (diagonals(state.obs_cov) >= 0).all(),
        "lags": not (warm and np.isnan(state["lags"]).any()),
        "unsure": state["unsure"].item() == state["lag_cov"].any(),
    }
    relations = state.method.rules.relations
    return found | relations(state) if relations else found


def check_state(state: State) -> None:
    for name, (_, rule) in state.fields.items():
        if not _RULES[rule](state[name]).all():
            raise ValueError(f"the state's {name} is impossible")
    for name, sound in _relations(state).items():
        if not sound:
            raise ValueError(f"the state's {name} does not fit the rest")
