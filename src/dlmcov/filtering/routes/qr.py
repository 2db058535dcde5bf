"""Many rows of a static conjugate regression at once, by one QR factorisation."""

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.special import gammaln

from dlmcov._base.blas import serial_blas
from dlmcov._base.types import Array
from dlmcov.data.arrays import Data
from dlmcov.filtering.state import State

_FEWEST_STATES = 24  # below which the rows are quicker one by one
_PART_ROWS = 1024  # between which Ctrl-C is seen


def _log_determinant(matrix: Array) -> float:
    return float(np.linalg.slogdet(matrix)[1])


def _qr_update(state: State, x: Array, y: Array, obs_scale_root: Array) -> None:
    """With C = U'U, the QR of [[I, 0], [X U', Y - X M]] holds the whole posterior.

    U's rows go in from the last, so that the new root comes out upper triangular too.
    """
    (n, k), p, root, mean = x.shape, y.shape[1], state.root[0], state.mean[0]
    rows = np.hstack([(x @ root.T)[:, ::-1], y - x @ mean]) / obs_scale_root
    top = np.diag(np.arange(k + p) < k).astype(float, order="F")
    factor = lapack.dtpqrt(0, min(32, k + p), top, rows, overwrite_a=True)[0]
    corner = factor[:k, :k] * np.sign(np.diag(factor)[:k, None])
    cross = factor[:k, k:] * np.sign(np.diag(factor)[:k, None])
    root = solve_triangular(corner.T[::-1, ::-1], root, check_finite=False)
    state["mean"][0], state["cov"][0] = (mean + root.T @ cross[::-1]).T.ravel(), root.ravel()

    weight, residual = state["weight"].item(), np.triu(factor[k:, k:])
    before = weight * state.obs_cov[0]
    after, dofs = before + residual.T @ residual, weight + np.arange(p)
    state["loglik"][0] += (
        (gammaln((dofs + n) / 2) - gammaln(dofs / 2)).sum()
        - p * (n * np.log(np.pi) / 2 + np.log(np.diag(corner)).sum() + np.log(obs_scale_root).sum())
        + (dofs[-1] * _log_determinant(before) - (dofs[-1] + n) * _log_determinant(after)) / 2
    )
    state["obs_cov"][0], state["square_root"][0] = after.ravel() / (weight + n), 1
    for name in ("row", "weight", "square_root_rows"):
        state[name][0] += n


def rows_at_once(state: State, data: Data) -> int:
    """Count the complete rows at the start; 0 if this route does not support the filter."""
    system = state.system
    if not (system.is_regression and system.n_states >= _FEWEST_STATES):
        return 0
    if not state.method.is_plain_on("qr") or state["vague_left"].any() or state["waiting"].any():
        return 0
    count = int(np.argmax(np.r_[np.isnan(data.y).any(axis=(0, 2)), True]))
    return count if count > system.n_lags else 0


def filter_by_qr(state: State, data: Data) -> int:
    """Take a prior past its `rows_at_once`. Return their number, or 0 if anything overflows."""
    system, count, trial = state.system, rows_at_once(state, data), state.copy()
    system.check_errors(data.obs_scale_root)
    order = system.n_lags
    roots = np.ones((1, count, 1)) if data.obs_scale_root is None else data.obs_scale_root[..., :1]
    with serial_blas(system.size), np.errstate(all="ignore"):
        for member, y in enumerate(data.y):
            one, root = trial.of(slice(member, member + 1)), roots[member % len(roots)]
            for first in range(order, count, _PART_ROWS):
                stop = min(first + _PART_ROWS, count)
                lags = np.hstack([y[first - lag : stop - lag] for lag in range(1, order + 1)])
                exog = None if data.exog is None else data.exog[member % len(data.exog), first:stop]
                _qr_update(one, system.regressors_of(lags, exog), y[first:stop], root[first:stop])
            one["lags"][0], one["started"][0] = y[count - order : count][::-1].ravel(), 1
    trial["row"][:] += order
    trial["lag_rows"][:] = order
    if not np.isfinite(trial.records).all():
        return 0
    state.records[:] = trial.records
    return count
