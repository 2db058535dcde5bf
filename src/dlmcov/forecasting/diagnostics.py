"""Tests of standardised errors, and a plain verdict on a fit."""

from typing import Any

import numpy as np
from scipy.special import chdtrc

from dlmcov._base.types import Array
from dlmcov.forecasting.metrics import Metrics

MIN_ROWS = 8  # fewer errors than this can tell nothing


def autocorrelations(z: Array, n_lags: int) -> Array:
    """Return one series' autocorrelations at lags 1 to ``n_lags``. NaN is missing."""
    centred = np.nan_to_num(z - np.nanmean(z))
    products = np.array([centred[lag:] @ centred[:-lag] for lag in range(1, n_lags + 1)])
    return products / (centred @ centred)


def is_testable(z: Array) -> bool:
    seen = z[~np.isnan(z)]
    return len(seen) >= MIN_ROWS and bool(np.ptp(seen) > 0)


def ljung_box(z: Array) -> float:
    """The p-value for no autocorrelation at up to 10 lags."""
    if not is_testable(z):
        return np.nan
    n = int(np.count_nonzero(~np.isnan(z)))
    lags = np.arange(1, min(10, n // 5) + 1)
    statistic = n * (n + 2) * np.sum(autocorrelations(z, len(lags)) ** 2 / (n - lags))
    return float(chdtrc(len(lags), statistic))


def jarque_bera(z: Array) -> float:
    """The p-value for the skewness and kurtosis of a normal distribution."""
    if not is_testable(z):
        return np.nan
    seen = z[~np.isnan(z)]
    scaled = (seen - seen.mean()) / seen.std()
    statistic = len(seen) / 6 * (np.mean(scaled**3) ** 2 + (np.mean(scaled**4) - 3) ** 2 / 4)
    return float(chdtrc(2, statistic))


def _listed(names: list[Any], chosen: np.ndarray) -> str:
    picked = [str(name) for name, flag in zip(names, chosen, strict=True) if flag]
    return ", ".join(picked[:4]) + (f" and {len(picked) - 4} more" if len(picked) > 4 else "")


def verdict(metrics: Metrics, names: list[Any]) -> str | None:
    """Return a sentence, if the model is miscalibrated or loses to no-change, beyond chance."""
    n = np.maximum(metrics.n_obs, 1)
    enough = n >= MIN_ROWS
    # These are three standard errors of log MSSE.
    tolerated = np.maximum(1.3, np.exp(3 * np.sqrt(2 / n)))
    narrow, wide = enough & (metrics.msse > tolerated), enough & (metrics.msse < 1 / tolerated)
    loses = enough & (metrics.relative_rmse > 1.02)
    kinds = {"too narrow": narrow, "too wide": wide}
    faults = [f"{how} for {_listed(names, which)}" for how, which in kinds.items() if which.any()]
    clauses = [f"is miscalibrated (its intervals are {' and '.join(faults)})"] if faults else []
    if loses.any():
        clauses.append(f"loses to the no-change forecast for {_listed(names, loses)}")
    return f"The model {' and '.join(clauses)}." if clauses else None
