"""Gains computed once for a batch. With Σ known, the covariances do not depend on the values."""

from functools import partial

import numpy as np

from dlmcov._base.types import Array
from dlmcov.data.arrays import Data
from dlmcov.filtering.running import advance, allocate_paths, share_out
from dlmcov.filtering.state import State

_FEWEST = 16  # series for which it pays
_GROUP = 24  # of series in a job: a whole number of the core's blocks
_TAPE_DOUBLES = 2**22  # held at once, where no paths are kept
_OWN_PATHS = ("state_mean", "forecast_mean", "error", "std_error", "log_density")


def can_share_gains(state: State, data: Data) -> bool:
    """Whether the series differ in nothing but their values and their prior means."""
    system, records, y, exog = state.system, state.records, data.y, data.exog
    if len(y) < _FEWEST or len(y) < system.n_series or not state.method.is_plain_on("shared"):
        return False
    if not system.can_share_gains or (exog is not None and len(exog) > 1) or state["waiting"].any():
        return False
    if data.obs_scale_root is not None or data.lacks_exog is not None:
        return False
    alike = (records == records[0]).all(axis=0)
    alike[state.fields["mean"][0]] = True
    gaps = np.isnan(y[0])  # A gap elsewhere shows at the end, in a log-likelihood that is NaN.
    return bool(alike.all() and np.isnan(y[:, gaps]).all() and (np.isnan(y[-8:]) == gaps).all())


def zero_series_of(state: State, data: Data) -> tuple[State, Data]:
    """A series of zeros, with the batch's covariances and gaps. No value can make it fail."""
    common_state = state.of(slice(1)).copy()
    common_state["mean"][:] = 0
    return common_state, data._replace(y=0 * data.y[:1])


def filter_with_shared_gains(
    state: State, data: Data, paths: dict[str, Array], n_threads: int = 1
) -> bool:
    """Filter a batch that `can_share_gains`. The shared paths become read-only views of one copy.

    Return False, with the state as it was, if the gaps differ after all or anything fails.
    """
    system, n_rows = state.system, data.y.shape[1]
    common_state, zeros = zero_series_of(state, data)
    means, logliks = state["mean"].copy(), state["loglik"][:, 0].copy()
    common = paths.keys() - set(_OWN_PATHS)
    per_series = {name: paths[name] for name in paths.keys() - common}
    names = {"design", "innovation", "log_density", *common, *["polar"] * ("std_error" in paths)}
    step = n_rows if paths else max(_TAPE_DOUBLES // (4 * system.n_series * system.size), 1)
    for start in range(0, n_rows, step):
        part, first_row = data.of(slice(None), start + step, start).y, common_state.n_rows
        tape = allocate_paths(system, names, (1, part.shape[1]), 'use keep="last"')
        advance(common_state, zeros.of(0, start + step, start), tape)
        if common_state["status"].any():
            return False
        polars = tape["polar"][0] if "polar" in tape else None
        gains = tape["design"][0], tape["innovation"][0], tape["log_density"][0], polars
        kernel = common_state.kernel()
        follow = partial(kernel.filter_shared, *gains, means, logliks, part, per_series, first_row)
        share_out(follow, system, part.shape[:2], _GROUP, n_threads)
    if not (np.isfinite(logliks).all() and np.abs(means).max() < 1e150):
        return False
    state.records[:] = common_state.records
    state["mean"][:], state["loglik"][:, 0] = means, logliks
    paths |= {name: np.broadcast_to(tape[name], paths[name].shape) for name in common}
    return True
