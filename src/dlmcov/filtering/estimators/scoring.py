"""Recursive Fisher scoring: its limit on the number of series, and its standard errors."""

from typing import Any

import numpy as np

from dlmcov._base.types import Array
from dlmcov._kernels import CONSTANTS
from dlmcov.filtering.uncertainty import invert_information

_MAX_SERIES = 16


def check_size(n_series: int) -> None:
    if n_series > _MAX_SERIES:
        raise ValueError(
            f'estimator="scoring" takes up to {_MAX_SERIES} series, not '
            f'{n_series}, as its cost grows like p⁶; use "spectral" or dlmcov.mle'
        )


def sampling_cov(state: Any) -> Array:
    """The inverse information. Under obs_discount the score's variance has squared weights."""
    k, share = state["score"].shape[1], state["squared_weights"] / np.maximum(state["weights"], 1)
    return invert_information(state["information"].reshape(-1, k, k)) * share[:, :, None]


def relations(state: Any) -> dict[str, bool]:
    return {"buffered": state["buffered"].item() == min(state.n_rows, CONSTANTS["buffer_rows"] + 1)}
