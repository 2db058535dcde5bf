"""Fisher scoring row by row: its standard errors, and what its state must obey."""

from typing import Any

import numpy as np

from dlmcov._kernels import CONSTANTS
from dlmcov.filtering.uncertainty import SamplingCov, invert_information


def sampling_cov(state: Any) -> SamplingCov:
    """The inverse information. Under obs_discount the score's variance has squared weights."""
    k, share = state["score"].shape[1], state["squared_weights"] / np.maximum(state["weights"], 1)
    cov = invert_information(state["information"].reshape(-1, k, k)) * share[:, :, None]
    return SamplingCov.of_upper_triangle(cov, state.system.n_series)


def relations(state: Any) -> dict[str, Any]:
    return {
        "buffered": state["buffered"] == np.minimum(state["row"], CONSTANTS["buffer_rows"] + 1),
        "start": not state.earlier("start")["row"].any(),
    }
