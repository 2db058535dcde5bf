"""Choosing obs_discount by the one-step log score."""

from collections.abc import Callable
from functools import cache

import numpy as np

from dlmcov._base.checks import as_discount
from dlmcov._base.errors import NumericalError
from dlmcov.models.free import Free

_SHORTEST = 2.0  # rows of memory
_STEP = 2.5  # from one memory of the grid to the next


def check_free_discount(free: Free) -> None:
    if free.structure == "full":
        raise ValueError('Free("full") is for a covariance, and obs_discount is none; use Free()')
    if free.start is not None:
        as_discount(free.start, "the start of obs_discount")


def best_obs_discount(score: Callable[[float], float], free: Free, n_rows: int) -> float:
    """Search the logarithm of the memory 1 / (1 - β): on a grid, and then around its best point.

    The grid ends at twice the rows, beyond which a memory is as good as no discount.
    """
    from scipy.optimize import minimize_scalar  # Importing it would slow every start.

    @cache
    def loss(log_memory: float) -> float:
        try:
            return -score(1 - float(np.exp(-log_memory)))
        except NumericalError:  # A short memory can make S singular.
            return np.inf

    step = np.log(_STEP)
    tried = [np.inf, *np.arange(np.log(2 * n_rows), np.log(_SHORTEST), -step).tolist()]
    if free.start is not None and free.start < 1:
        tried.append(float(-np.log1p(-free.start)))
    best = min(tried, key=loss)
    if best < np.inf:
        bounds = max(best - step, np.log(_SHORTEST) / 2), best + step
        with np.errstate(invalid="ignore"):
            found = minimize_scalar(loss, bounds=bounds, options={"xatol": 0.05})
        best = min(best, float(found.x), key=loss)
    return 1 - float(np.exp(-best))
