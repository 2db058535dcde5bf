"""The distribution of missing values, given all the rows."""

import numpy as np

from dlmcov._base.errors import NumericalError
from dlmcov._base.matrices import correlation, deviations, diagonals, outer, shared
from dlmcov._base.types import Array, Flags
from dlmcov._kernels import has_gap
from dlmcov.data.arrays import Data
from dlmcov.filtering.conditional import condition_on_lags
from dlmcov.filtering.smoothing.states import smooth_orthogonally
from dlmcov.models.dlm import DLM
from dlmcov.models.prior import FullPrior


def _residual_makers(obs_covs: Array, gaps: Flags) -> Array:
    """The rows [I, -B] of the missing entries, and zeros for the others."""
    scales, corr = deviations(obs_covs), correlation(obs_covs)
    lost, seen = np.flatnonzero(gaps)[:, None], np.flatnonzero(~gaps)
    slopes = corr[:, lost, seen] @ np.linalg.pinv(corr[:, seen[:, None], seen], hermitian=True)
    makers = np.tile(np.diag(gaps.astype(float)), (len(obs_covs), 1, 1))
    divisors = np.where(scales > 0, scales, 1)[:, None, seen]
    makers[:, lost, seen] = -slopes * scales[:, lost] / divisors
    return makers


def fill_if_independent(y: Array, signal: Array, obs_cov: Array) -> Array | None:
    """Return the filled data if no observed error tells of a missing one, and otherwise None."""
    if not has_gap(y.ravel()):
        return shared(y)
    is_diagonal = np.count_nonzero(obs_cov) == np.count_nonzero(diagonals(obs_cov))
    return np.where(np.isnan(y), signal, y) if is_diagonal else None


def fill_from_signal(
    y: Array, signal: Array, signal_cov: Array, obs_cov: Array, obs_scale_root: Array | None = None
) -> tuple[Array, Array]:
    """y_m = s_m + B (y_o - s_o) + noise, where B regresses the missing errors on the observed.

    Each argument is a batch.
    """
    if not (missing := np.isnan(y)).any():
        return shared(y), np.zeros(signal_cov.shape)
    if obs_scale_root is not None:
        rescaled = y / obs_scale_root, signal / obs_scale_root, signal_cov / outer(obs_scale_root)
        filled, cov = fill_from_signal(*rescaled, obs_cov)
        return np.where(missing, filled * obs_scale_root, y), cov * outer(obs_scale_root)
    if (independent := fill_if_independent(y, signal, obs_cov)) is not None:
        return independent, (signal_cov + obs_cov[:, None]) * outer(missing)
    filled, cov = y.copy(), np.zeros(signal_cov.shape)
    members, rows = np.nonzero(missing.any(axis=2))
    patterns, kinds = np.unique(missing[members, rows], axis=0, return_inverse=True)
    for kind, gaps in enumerate(patterns):
        where = members[kinds.ravel() == kind], rows[kinds.ravel() == kind]
        concerned, which = np.unique(where[0], return_inverse=True)
        makers, known = _residual_makers(obs_cov[concerned], gaps)[which], np.nan_to_num(y[where])
        filled[where] = known + (makers @ (signal[where] - known)[:, :, None])[:, :, 0]
        total = makers @ (signal_cov[where] + obs_cov[where[0]]) @ makers.mT
        cov[where] = (total + total.mT) / 2 * outer(gaps)
    return filled, cov


def fill_through_lags(
    y: Array, lags: Array, slopes: Array, signal: Array, signal_cov: Array, obs_cov: Array
) -> tuple[Array, Array]:
    """Fill the gaps of one series that depends on its lags, so that later rows tell of a gap.

    With the slopes at their estimates, ``[y_t, its lags, 1]`` is the state of a DLM without noise.
    ``obs_cov`` has one matrix, or one for each row.
    """
    n_rows, p, n = slopes.shape
    transition = np.tile(np.eye(n + 1, k=-p), (n_rows, 1, 1))
    transition[:, n], transition[:, :p, :n] = np.eye(n + 1)[n], slopes
    transition[:, :p, n] = signal - (slopes @ lags[:, :, None])[:, :, 0]
    noise = np.zeros((*obs_cov.shape[:-2], n + 1, n + 1))
    noise[..., :p, :p] = obs_cov
    model = DLM(np.eye(p, n + 1), transition, evolution_cov=noise)
    start = FullPrior(np.r_[lags[0], 1][None], np.zeros((1, n + 1, n + 1)), np.zeros((1, p, p)), 1)
    series = condition_on_lags(model._system, start, Data(y[None]))
    try:
        (means,), (covs,), *_ = smooth_orthogonally(series, signals=False)
    except NumericalError as error:
        raise NumericalError(
            "the gaps cannot be smoothed, because Σ is singular or the coefficients are explosive; "
            "drop any series that is a combination of the others, or raise the discount"
        ) from error
    missing = np.isnan(y)
    cov = covs[:, :p, :p] + signal_cov  # The second is the slopes' uncertainty.
    return np.where(missing, means[:, :p], y), cov * outer(missing)
