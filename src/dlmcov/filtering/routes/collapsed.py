"""Many series with a known, diagonal Σ and few states, at a cost that is linear in p.

Each row is collapsed to one value for each state that the series load on, as
``_core/passes/collapse.pxd`` explains. The filter and the smoother then run on that small model.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from dlmcov._base.blas import serial_blas
from dlmcov._base.limits import check_memory
from dlmcov._base.types import Array
from dlmcov._kernels import CONSTANTS, collapse
from dlmcov.data.arrays import Data
from dlmcov.filtering.running import advance, share_out
from dlmcov.filtering.state import State

_SMALL_PATHS = {"state_mean", "state_var", "state_cov", "log_density"}
COLLAPSED_PATHS = _SMALL_PATHS | {"forecast_mean", "error"}
# These fields mean the same in both models.
_STATE_FIELDS = (
    *("row", "square_root", "square_root_rows", "loglik", "waiting", "vague_left"),
    *("mean", "cov", "start_mean", "start_var"),
)
# Of the series' signal-to-noise ratios. Beyond it, the basis would blur the weaker series.
_WIDEST_RANGE = 1e8


class Collapsed(NamedTuple):
    state: State
    data: Data
    densities: Array  # (B, T): of what the collapsed rows leave out


def _noise_variances(state: State) -> Array:
    """Return the diagonal of Σ, ``(B or 1, p)``."""
    variances = state["obs_cov"][:, :: state.system.n_series + 1]
    return variances[:1] if len(variances) == 1 or (variances == variances[0]).all() else variances


def can_collapse(state: State, data: Data) -> bool:
    """Discounts and diffuse starts treat the series' gaps one by one, which a collapse hides."""
    system, p = state.system, state.system.n_series
    if p <= CONSTANTS["max_lane_series"] or not state.method.is_plain_on("collapsed"):
        return False
    if not 0 < 3 * len(system.loaded_states) <= 2 * p or system.is_discounted:
        return False
    if data.obs_scale_root is not None or ((system.owners >= 0).any() and state["waiting"].any()):
        return False
    variances = _noise_variances(state)
    if np.count_nonzero(state["obs_cov"]) != len(state.records) * p or not variances.all():
        return False
    ratios = np.sort(np.square(system.design[0]).sum(axis=1) / variances)
    return bool((ratios[:, -1] < _WIDEST_RANGE * ratios[:, p // 2]).all())


def _copy_state(target: State, source: State) -> None:
    for name in _STATE_FIELDS:
        target[name][:] = source[name]


def collapsed(state: State, data: Data, n_threads: int = 1) -> Collapsed:
    """The small model of a filter that `can_collapse`, at its prior."""
    system, (n_batch, n_rows, _) = state.system, data.y.shape
    weights, loaded = _noise_variances(state) ** -0.5, system.loaded_states
    basis, factors = np.linalg.qr(weights[:, :, None] * system.design[0][:, loaded])
    r, d = len(loaded), system.n_states
    loadings, designs = np.zeros((len(weights), 1, r, d)), None
    loadings[:, 0][..., loaded] = factors
    if np.isnan(data.y.min()):
        check_memory(n_batch * n_rows * r * d, "the collapsed rows", "filter the batch in parts")
        designs = np.empty((n_batch, n_rows, r, d))
    y, densities = np.empty((n_batch, n_rows, r)), np.empty((n_batch, n_rows))
    given = data.y, weights[:, None], np.ascontiguousarray(basis[:, None]), loadings
    share_out(partial(collapse, *given, y, designs, densities), system, y.shape[:2], 1, n_threads)

    design = loadings if designs is None else designs
    small = replace(system, n_series=r, design=design, owners=np.full(d, -1), sparse_design=False)
    start = State.blank(small, state.method, n_batch)
    _copy_state(start, state)
    start["weight"][:], start["obs_cov"][:, :: r + 1] = 1, 1
    return Collapsed(start, Data(y, data.exog), densities)


def filter_collapsed(state: State, data: Data, paths: dict[str, Array], n_threads: int) -> bool:
    """Fill in some of the `COLLAPSED_PATHS`. Return False, with the state as it was, on failure."""
    small, rows, densities = collapsed(state, data, n_threads)
    found = {name: path for name, path in paths.items() if name in _SMALL_PATHS}
    if len(found) < len(paths):
        found["prior_mean"] = np.empty((*densities.shape, state.system.n_states))
    advance(small, rows, found, n_threads)
    small["loglik"][:, 0] += densities.sum(axis=1)
    if np.count_nonzero(small["status"]) or not np.isfinite(small["loglik"]).all():
        return False
    if "log_density" in paths:
        paths["log_density"] += densities
    if "prior_mean" in found:
        with serial_blas(state.system.size):
            forecasts = np.matmul(
                found["prior_mean"], state.system.design[0].T, paths["forecast_mean"]
            )
        np.subtract(data.y, forecasts, paths["error"])
    _copy_state(state, small)
    has_gaps = small.system.design.shape[1] > 1 or data.y.shape[1] == 1
    state["started"][:] = ~np.isnan(np.fmax.reduce(data.y, axis=1)) if has_gaps else 1
    return True
