"""Choosing obs_discount by the one-step log score."""

from collections.abc import Callable
from functools import cache

import numpy as np

from dlmcov._base.checks import as_discount
from dlmcov._base.errors import NumericalError
from dlmcov.models.free import Free
from dlmcov.models.free_numbers import FreeNumbers

_SHORTEST = 2.0  # rows of memory
_STEP = 2.5  # from one memory of the grid to the next


def _bounds(free: Free) -> tuple[float, float]:
    return FreeNumbers.of("obs_discount", free, (), 0, 1).bounds


def check_free_discount(free: Free) -> None:
    if free.start is not None:
        as_discount(free.start, "the start of obs_discount")
    _bounds(free)


def best_obs_discount(score: Callable[[float], float], free: Free, n_rows: int) -> float:
    """Search the logarithm of the memory 1 / (1 - β): on a grid, and then around its best point.

    The grid ends at twice the rows, beyond which a memory is as good as no discount.
    """
    from scipy.optimize import minimize_scalar  # Importing it would slow every start.

    low, high = _bounds(free)
    with np.errstate(divide="ignore"):
        least, most = -np.log1p([-low, -high])

    def discount(log_memory: float) -> float:
        return float(np.clip(1 - np.exp(-log_memory), low, high))

    @cache
    def loss(log_memory: float) -> float:
        try:
            return -score(discount(log_memory))
        except NumericalError:  # A short memory can make S singular.
            return np.inf

    step = np.log(_STEP)
    tried = [np.inf, *np.arange(np.log(2 * n_rows), np.log(_SHORTEST), -step).tolist()]
    if free.start is not None and free.start < 1:
        tried.append(float(-np.log1p(-free.start)))
    best = min(np.clip(tried, least, most).tolist(), key=loss)
    bounds = max(best - step, np.log(_SHORTEST) / 2, least), min(best + step, most)
    if bounds[0] < bounds[1]:
        with np.errstate(invalid="ignore"):
            found = minimize_scalar(loss, bounds=bounds, options={"xatol": 0.05})
        best = min(best, float(found.x), key=loss)
    return discount(best)
