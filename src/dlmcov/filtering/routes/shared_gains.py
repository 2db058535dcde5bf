"""Gains computed once for a batch. With Σ known, the covariances do not depend on the values."""

from functools import partial

import numpy as np

from dlmcov._base.types import Array
from dlmcov.filtering.running import advance, allocate_paths, share_out
from dlmcov.filtering.state import State

_FEWEST = 16  # series for which it pays
_GROUP = 24  # of series in a job: a whole number of the core's blocks
_TAPE_DOUBLES = 2**22  # held at once, where no paths are kept
# To write these paths takes longer than to filter, so they wait until they are read.
DEFERRED_PATHS = ("forecast_mean", "error", "std_error", "log_density")


def can_share_gains(state: State, y: Array, exog: Array | None) -> bool:
    """Whether the series differ in nothing but their values and their prior means."""
    system, records = state.system, state.records
    if len(y) < max(_FEWEST, system.n_series) or not state.method.is_plain_on("shared"):
        return False
    if not system.can_share_gains or (exog is not None and len(exog) > 1) or state["waiting"].any():
        return False
    alike = (records == records[0]).all(axis=0)
    alike[state.fields["mean"][0]] = True
    gaps = np.isnan(y[0])  # a gap elsewhere shows at the end, in a log-likelihood that is NaN
    return bool(alike.all() and np.isnan(y[:, gaps]).all() and (np.isnan(y[-8:]) == gaps).all())


def leader_of(state: State, y: Array) -> tuple[State, Array]:
    """A series of zeros, with the batch's covariances and gaps. No value can make it fail."""
    leader = state.of(slice(1)).copy()
    leader["mean"][:] = 0
    return leader, 0 * y[:1]


def filter_with_shared_gains(
    state: State, y: Array, exog: Array | None, paths: dict[str, Array], n_threads: int = 1
) -> bool:
    """Like `advance`, if it `can_share_gains`. The shared paths become read-only views of one copy.

    Return False, with the state as it was, if the gaps differ after all or anything fails.
    """
    system, n_rows, (leader, zeros) = state.system, y.shape[1], leader_of(state, y)
    means, logliks = state["mean"].copy(), state["loglik"][:, 0].copy()
    per_series = {
        name: path for name, path in paths.items() if name in ("state_mean", *DEFERRED_PATHS)
    }
    common = paths.keys() - per_series.keys()
    names = {
        "design",
        "innovation",
        "log_density",
        *common,
        *["polar"] * ("std_error" in per_series),
    }
    step = n_rows if paths else max(_TAPE_DOUBLES // (4 * system.n_series * system.size), 1)
    for start in range(0, n_rows, step):
        rows, first_row = slice(start, start + step), leader.n_rows
        part = np.ascontiguousarray(y[:, rows])
        tape = allocate_paths(system, names, 1, part.shape[1], 'use keep="last"')
        advance(leader, zeros[:, rows], None if exog is None else exog[:, rows], tape)
        if leader["status"].any():
            return False
        polars = tape["polar"][0] if "polar" in tape else None
        gains = tape["design"][0], tape["innovation"][0], tape["log_density"][0], polars
        kernel = leader.kernel()
        follow = partial(kernel.filter_shared, *gains, means, logliks, part, per_series, first_row)
        share_out(follow, system, part.shape[:2], _GROUP, n_threads)
    if not (np.isfinite(logliks).all() and np.abs(means).max() < 1e150):
        return False
    state.records[:] = leader.records
    state["mean"][:], state["loglik"][:, 0] = means, logliks
    paths |= {name: np.broadcast_to(tape[name], paths[name].shape) for name in common}
    return True
