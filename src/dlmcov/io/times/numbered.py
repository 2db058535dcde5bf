"""Times written as plain numbers, which only their range and their steps tell from a series."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dlmcov._base.types import Array
from dlmcov.data.ticks import DAY, HOUR, MINUTE, SECOND, days_of, months_of
from dlmcov.data.times import INSTANT, MONTH, PERIOD_NAMES, QUARTER, STEP, YEAR, Times

_UNIX = {"seconds": 1, "milliseconds": 10**3, "microseconds": 10**6, "nanoseconds": 10**9}


class Guess(NamedTuple):
    times: Times
    how: str = ""  # for a notice, if it is not plain to see
    is_sure: bool = False  # whether no series would look so
    needs_name: bool = False  # whether any rising series would


def _whole(values: Array) -> np.ndarray:
    return np.rint(values).astype(np.int64)


def clock_of(digits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The ticks since midnight of numbers HHMMSS, and whether each is a time of day."""
    hour, minute, second = digits // 10**4, digits // 100 % 100, digits % 100
    exists = (digits >= 0) & (hour <= 24) & (minute < 60) & (second < 60)
    return hour * HOUR + minute * MINUTE + second * SECOND, exists


def _packed(whole: np.ndarray, n_digits: int) -> Iterator[Guess]:
    """Such as 2020, 20201, 202001, 20200131 and 202001311200."""
    if n_digits == 4:
        yield Guess(Times.of_days(days_of(whole, 1), YEAR))
    elif n_digits == 5:
        yield Guess(Times.of_days(days_of(whole // 10, 3 * (whole % 10) - 2), QUARTER), "quarters")
    elif n_digits == 6:
        yield Guess(Times.of_days(days_of(whole // 100, whole % 100), MONTH))
    elif n_digits in (8, 10, 12, 14):
        day, clock = np.divmod(whole * 10 ** (14 - n_digits), 10**6)
        days, exists = days_of(day // 10**4, day // 100 % 100, day % 100)
        within_day, is_clock = clock_of(clock)
        ticks, exists = days * DAY + within_day, exists & is_clock
        is_recent = bool(((day >= 18 * 10**6) & (day < 21 * 10**6)).all())
        yield Guess(Times.of(ticks, exists, INSTANT), is_sure=is_recent and bool(exists.all()))


def _decimal_years(values: Array) -> Iterator[Guess]:
    year, part = np.floor(values).astype(np.int64), values % 1
    for unit, scale, how in ((MONTH, 100, "year.month"), (QUARTER, 10, "year.quarter")):
        if np.abs(part * scale - _whole(part * scale)).max() < 1e-6:
            month = (_whole(part * scale) - 1) * unit + 1
            yield Guess(Times.of_days(days_of(year, month), unit), how)
    steps = np.diff(np.unique(values[:5000]))
    step = 12 * np.median(steps) if len(steps) else 0
    for unit in PERIOD_NAMES:
        if abs(step / unit - 1) < 0.1:  # The twelfths may be rounded to hundredths.
            months = np.floor(values * 12 / unit + 0.07).astype(np.int64) * unit
            first_days = days_of(months // 12, months % 12 + 1)
            yield Guess(Times.of_days(first_days, unit), "decimal years")
            return
    (first, exists), (following, _) = days_of(year, 1), days_of(year + 1, 1)
    days = part * (following - first)
    grain = DAY if step > 0.03 else MINUTE
    ticks = first * DAY + np.floor(days * (DAY / grain) + 0.2).astype(np.int64) * grain
    is_even = len(steps) > 2 and step < 0.6 and np.ptp(steps) < np.median(steps) / 2
    yield Guess(Times.of(ticks, exists, INSTANT), "decimal years", needs_name=not is_even)


def guesses(values: Array, is_date: bool, epoch: int) -> Iterator[Guess]:
    """The readings that fit these numbers' range, the likeliest first."""
    low, high = values.min(), values.max()
    if not (-9e18 < low and high < 9e18):
        return
    is_whole = bool((values == np.rint(values)).all())
    if is_whole and low > 0 and len(str(int(low))) == len(str(int(high))):
        yield from _packed(_whole(values), len(str(int(low))))
    if not is_whole and 1000 <= low and high < 3000:
        yield from _decimal_years(values)
    if not is_whole and 1.1 <= low and high < 12.3:
        year = values % 1 * 10**4
        if np.abs(year - np.rint(year)).max() < 1e-6:
            first_days = days_of(_whole(year), values.astype(int))
            yield Guess(Times.of_days(first_days, MONTH), "month.year")
    if is_date and 10_000 <= low and high < 70_000:
        ticks = _whole((values + epoch) * 86_400) * SECOND
        serial = Times.of(ticks, values > 0, INSTANT)
        yield Guess(serial, "a spreadsheet's day numbers", needs_name=True)
    for name, per_second in _UNIX.items():
        if 1e8 <= high / per_second < 4.2e9 and low / per_second > -4.2e9:
            ticks = _whole(values * (SECOND / per_second))
            yield Guess(Times.of(ticks, values == values, INSTANT), f"Unix {name}, in UTC")


def as_steps(values: Array) -> Times:
    valid = np.abs(values) < 9e12
    return Times.of(_whole(np.where(valid, values, 0) * SECOND), valid, STEP)


def runs_like_time(times: Times) -> bool:
    """Whether most rows follow on by one usual step, or share their time with the last."""
    steps = times.steps()
    moves = steps[steps != 0]
    if not len(moves):
        return False
    sizes, counts = np.unique(moves, return_counts=True)
    usual, n_usual = int(sizes[np.argmax(counts)]), int(counts.max())
    back = np.sign(moves) != np.sign(usual)
    if times.unit in PERIOD_NAMES:
        year = 1970 + int(np.median(months_of(times.ticks[times.units != 0][:100]))) // 12
        wide = times.unit == YEAR and abs(usual) in (2, 4, 5, 10) and n_usual >= 3
        is_quarterly = (times.unit, abs(usual)) == (MONTH, 3)
        natural = 1500 <= year <= 2200 and (abs(usual) == 1 or wide or is_quarterly)
    elif not back.any() and len(moves) >= 4 and not (moves % MINUTE).any():
        return bool(not (moves % DAY).any() or 2 * n_usual > len(moves))
    else:
        natural = abs(usual) == SECOND or (usual % MINUTE == 0 and n_usual >= 2)
    return bool(natural and n_usual >= 0.6 * len(moves) and 3 * back.sum() <= len(moves))
