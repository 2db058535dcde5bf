"""The distribution of missing values, given all the rows."""

import numpy as np

from dlmcov._base.errors import NumericalError
from dlmcov._base.matrices import correlation, deviations, outer, squared
from dlmcov._base.types import Array
from dlmcov._engine.conditional import condition_on_lags
from dlmcov.data.arrays import Data
from dlmcov.data.labels import Labels
from dlmcov.models.dlm import DLM
from dlmcov.priors.prior import FullPrior


def fill_from_signal(
    y: Array, signal: Array, signal_cov: Array, obs_cov: Array
) -> tuple[Array, Array]:
    """y_m = s_m + B (y_o - s_o) + noise, where B regresses the missing errors on the observed."""
    filled, cov = y.copy(), np.zeros_like(signal_cov)
    missing = np.isnan(y)
    scales, corr = deviations(obs_cov), correlation(obs_cov)
    for gaps in np.unique(missing[missing.any(axis=1)], axis=0):
        rows, seen = (missing == gaps).all(axis=1), ~gaps & (scales > 0)
        slopes = corr[np.ix_(gaps, seen)] @ np.linalg.pinv(corr[np.ix_(seen, seen)], hermitian=True)
        residual_maker = np.diag(gaps.astype(float))  # the rows [I, -B] of the missing entries
        residual_maker[np.ix_(gaps, seen)] = -slopes * scales[gaps, None] / scales[seen]
        known = np.nan_to_num(y[rows])
        filled[rows] = known + (signal[rows] - known) @ residual_maker.T
        cov[rows] = residual_maker @ (signal_cov[rows] + obs_cov) @ residual_maker.T
    return filled, (cov + cov.mT) / 2 * outer(missing)


def fill_through_lags(
    y: Array, lags: Array, slopes: Array, signal: Array, signal_cov: Array, obs_cov: Array
) -> tuple[Array, Array]:
    """The same where y depends on its lags, so that later rows tell of a gap too.

    With the slopes at their estimates, ``[y_t, its lags, 1]`` is the state of a DLM without noise.
    """
    n_rows, p, n = slopes.shape
    transition = np.tile(np.eye(n + 1, k=-p), (n_rows, 1, 1))
    transition[:, n], transition[:, :p, :n] = np.eye(n + 1)[n], slopes
    transition[:, :p, n] = signal - (slopes @ lags[:, :, None])[:, :, 0]
    model = DLM(np.eye(p, n + 1), transition, evolution_cov=np.pad(obs_cov, (0, n + 1 - p)))
    start = FullPrior(np.r_[lags[0], 1][None], np.zeros((1, n + 1, n + 1)), np.zeros((1, p, p)), 1)
    series = condition_on_lags(model._system, start, Data(y[None], None, Labels(), batch=False))
    try:
        means, roots, _ = series.smooth("auto", Labels())
    except NumericalError as error:
        raise NumericalError(
            "the gaps cannot be smoothed, because Σ is singular or the coefficients are explosive; "
            "drop any series that is a combination of the others, or raise the discount"
        ) from error
    missing = np.isnan(y)
    cov = squared(roots[:, :, :p]) + signal_cov  # the second for the slopes' own uncertainty
    return np.where(missing, means[:, :p], y), cov * outer(missing)
