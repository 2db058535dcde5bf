"""Many series with a known, diagonal Σ and few states, at a cost that is linear in p.

Each row is collapsed to one value for each state that the series load on, as
``_core/passes/collapse.pxd`` explains. The filter and the smoother then run on that small model.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from dlmcov._base.blas import serial_blas
from dlmcov._base.limits import check_memory
from dlmcov._base.types import Array
from dlmcov._kernels import CONSTANTS, collapse, plan_collapse
from dlmcov.data.arrays import Data
from dlmcov.filtering.running import advance, share_out
from dlmcov.filtering.state import State

_SMALL_PATHS = {"state_mean", "state_var", "state_cov", "log_density"}
COLLAPSED_PATHS = _SMALL_PATHS | {"forecast_mean", "error"}


class Collapsed(NamedTuple):
    state: State
    data: Data
    densities: Array  # (B, T): of what the collapsed rows leave out


def may_collapse(state: State, data: Data) -> bool:
    """Discounts and diffuse starts treat the series' gaps one by one, which a collapse hides."""
    system, p = state.system, state.system.n_series
    if p <= CONSTANTS["max_lane_series"] or not state.method.is_plain_on("collapsed"):
        return False
    if not 0 < 3 * len(system.loaded_states) <= 2 * p or system.is_discounted:
        return False
    if data.obs_scale_root is not None or state["obs_cov"][0, 1]:
        return False
    return not (np.count_nonzero(state["waiting"]) and (system.owners >= 0).any())


def collapsed(state: State, data: Data, n_threads: int = 1) -> Collapsed | None:
    """The small model of a filter that `may_collapse`, at its prior; None if Σ does not suit."""
    system, (n_batch, n_rows, _), obs_covs = state.system, data.y.shape, state["obs_cov"]
    obs_covs = obs_covs[:1] if n_batch > 1 and (obs_covs == obs_covs[0]).all() else obs_covs
    if (plan := plan_collapse(system.design[0], system.loaded_states, obs_covs, data.y)) is None:
        return None
    weights, basis, loadings, has_gaps = plan
    (r, d), designs = loadings.shape[2:], None
    if has_gaps:
        check_memory(n_batch * n_rows * r * d, "the collapsed rows", "filter the batch in parts")
        designs = np.empty((n_batch, n_rows, r, d))
    y, densities = np.empty((n_batch, n_rows, r)), np.empty((n_batch, n_rows))
    run = partial(collapse, data.y, weights, basis, loadings, y, designs, densities)
    share_out(run, system, y.shape[:2], 1, n_threads)

    small = system.observed_through(loadings if designs is None else designs)
    start = State.blank(small, state.method, n_batch)
    small.core.start_collapsed(start.records, system.core, state.records)
    return Collapsed(start, Data(y, data.exog), densities)


def filter_collapsed(state: State, data: Data, paths: dict[str, Array], n_threads: int) -> bool:
    """Fill in some of the `COLLAPSED_PATHS`. Return False, with the state as it was, on failure."""
    if (parts := collapsed(state, data, n_threads)) is None:
        return False
    small, rows, densities = parts
    found = {name: path for name, path in paths.items() if name in _SMALL_PATHS}
    if len(found) < len(paths):
        found["prior_mean"] = np.empty((*densities.shape, state.system.n_states))
    advance(small, rows, found, n_threads)
    whole = state.system.core, state.records, data.y
    if not small.system.core.finish_collapsed(small.records, densities, *whole):
        return False
    if "log_density" in paths:
        paths["log_density"] += densities
    if "prior_mean" in found:
        with serial_blas(state.system.size):
            forecasts = np.matmul(
                found["prior_mean"], state.system.design[0].T, paths["forecast_mean"]
            )
        np.subtract(data.y, forecasts, paths["error"])
    return True
