"""Whether a state is possible, by the rules that ``_core/base/fields.pxd`` gives its fields."""

from collections.abc import Callable
from math import isqrt
from typing import Any

import numpy as np

from dlmcov._base.matrices import deviations, outer
from dlmcov._base.types import Array, Flags
from dlmcov._engine.state import State
from dlmcov._kernels import CONSTANTS


def _is_covariance(entries: Array) -> Flags:
    """To within rounding, of which a long run collects a little."""
    size = isqrt(entries.size)
    matrix = entries.reshape(size, size)
    if not (size and np.isfinite(matrix).all() and (np.diag(matrix) >= 0).all()):
        return np.array(size == 0)
    scales = outer(deviations(matrix) + 1e-7 * deviations(matrix).max() * (np.diag(matrix) == 0))
    scaled = matrix / np.where(scales > 0, scales, 1)
    symmetric = np.abs(scaled - scaled.T).max() < 1e-6
    return np.array(symmetric and np.linalg.eigvalsh(scaled)[0] > -1e-6 * size)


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
    """For each field that depends on others, whether it agrees with them."""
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
        "lags": not (warm and np.isnan(state["lags"]).any()),
        "unsure": state["unsure"].item() == state["lag_cov"].any(),
    }
    if state.method.estimator == "scoring":
        found["buffered"] = state["buffered"].item() == min(row, CONSTANTS["buffer_rows"] + 1)
    return found


def check_state(state: State) -> None:
    for name, (_, rule) in state.fields.items():
        if not _RULES[rule](state[name]).all():
            raise ValueError(f"the state's {name} is impossible")
    for name, sound in _relations(state).items():
        if not sound:
            raise ValueError(f"the state's {name} does not fit the rest")
