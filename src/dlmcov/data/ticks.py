"""The Gregorian calendar's arithmetic on arrays of *ticks*: microseconds since 1970."""

from functools import cache
from typing import Any

import numpy as np

from dlmcov._base.types import Flags, Integers

SECOND = 10**6
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND

_FIRST_YEAR, _LAST_YEAR = 1000, 2999


@cache
def _first_days() -> np.ndarray:
    """The first day of each month, both counted from 1970."""
    months = np.arange(f"{_FIRST_YEAR}-01", f"{_LAST_YEAR + 1}-02", dtype="M8[M]")
    return months.astype("M8[D]").view(np.int64)


def days_of(year: Any, month: Any, day: Any = 1) -> tuple[np.ndarray, Flags]:
    """Days since 1970, and whether there is such a day."""
    table, place = _first_days(), (year - _FIRST_YEAR) * 12 + (month - 1)
    days = table.take(place, mode="clip") + (day - 1)
    exists = (days < table.take(place + 1, mode="clip")) & (year >= _FIRST_YEAR)
    return days, exists & (month >= 1) & (month <= 12) & (day >= 1)


def mondays_of(year: Any, week: Any) -> tuple[np.ndarray, Flags]:
    """`days_of` ISO weeks, of which the first has 4 January in it."""
    (first, exists), (following, _) = days_of(year, 1, 4), days_of(year + 1, 1, 4)
    days = first - (first + 3) % 7 + 7 * (week - 1)
    return days, exists & (week >= 1) & (days < following - (following + 3) % 7)


def months_of(ticks: Integers) -> Integers:
    """The month of each day, both counted from 1970."""
    return ticks.view("M8[us]").astype("M8[M]").view(np.int64)


def add_months(ticks: Integers, months: Any) -> Integers:
    def start(count: Integers) -> Integers:
        return count.view("M8[M]").astype("M8[us]").view(np.int64)

    current = months_of(ticks)
    return ticks + start(current + months) - start(current)
