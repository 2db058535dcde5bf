"""A time that is split over several columns, such as year, month and day."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dlmcov._base.types import Array
from dlmcov.data.text.kinds import GARBLED, NUMBER, NUMERAL, TEXT
from dlmcov.data.text.spelled import DateOptions, part_of_year, read_spelled
from dlmcov.data.text.words import role_of
from dlmcov.data.ticks import DAY, HOUR, MINUTE, SECOND, days_of, mondays_of, months_of
from dlmcov.data.times import INSTANT, MONTH, NONE, QUARTER, YEAR, Times
from dlmcov.io.strips import Strip
from dlmcov.io.times.numbered import clock_of


def filled_down(values: np.ndarray, is_blank: np.ndarray) -> np.ndarray:
    """The cells with each blank given the last value before it, as merged cells are meant."""
    return values[np.maximum.accumulate(np.where(is_blank, 0, np.arange(len(values))))]


def _counts(strip: Strip) -> np.ndarray:
    """Whole numbers, and -1 for anything else."""
    values: Array = strip.numbers()
    return np.where((values % 1 == 0) & (np.abs(values) < 1e6), values, -1).astype(np.int64)


def _years(times: Times) -> np.ndarray:
    return 1970 + months_of(times.ticks) // 12


def _in_words(times: Times, strip: Strip) -> Times | None:
    if not strip.count(TEXT | GARBLED) or len(strip.part(slice(200)).labels[1]) > 40:
        return None
    codes, texts = strip.labels
    parts = np.array([part_of_year(text) if text else (YEAR, 1) for text in texts])
    if len(set(parts[(parts[:, 0] != NONE) & (parts[:, 0] != YEAR), 1])) < 2:
        return None
    return Times.of_days(days_of(_years(times), parts[codes, 1]), parts[codes, 0])


def _within_year(times: Times, strip: Strip, role: str | None) -> Times | None:
    if (worded := _in_words(times, strip)) or not strip.count(NUMERAL):
        return worded
    counts = _counts(strip)
    if role in (None, "period"):
        is_quarter = counts.max() == 4 and len(set(counts[:4])) == 4
        role = "quarter" if is_quarter else "month"
    if role == "week":
        return Times.of_days(mondays_of(_years(times), counts))
    if role == "day of year" or (role == "day" and counts.max() > 31):
        return Times.of(times.ticks + (counts - 1) * DAY, (counts >= 1) & (counts <= 366), INSTANT)
    unit = {"month": MONTH, "quarter": QUARTER}.get(role or "")
    return Times.of_days(days_of(_years(times), (counts - 1) * unit + 1), unit) if unit else None


def _within_month(times: Times, strip: Strip, role: str | None) -> Times | None:
    if role not in (None, "day", "date") or not strip.count(NUMBER):
        return None
    return Times.of_days(days_of(_years(times), months_of(times.ticks) % 12 + 1, _counts(strip)))


def _within_day(times: Times, strip: Strip, role: str | None) -> Times | None:
    if strip.count(GARBLED) or role in ("time", "hour"):
        clock = read_spelled(strip.pieces(), DateOptions(), unit="clock")
        if 2 * clock.n_valid > len(clock):
            return replace(clock, ticks=times.ticks + clock.ticks)
    if role not in (None, "hour", "time", "minute", "second") or not strip.count(NUMBER):
        return None
    counts = _counts(strip)
    if role in ("hour", "time") and counts.max() >= 100:  # The digits are HHMM or HHMMSS.
        has_seconds = counts.max() > 2400 or bool(re.fullmatch(r"\d{6}", strip.text(0)))
        clock_ticks, exists = clock_of(counts if has_seconds else 100 * counts)
        return Times.of(times.ticks + clock_ticks, exists, INSTANT)
    length, most = {"minute": (MINUTE, 59), "second": (SECOND, 59)}.get(role or "", (HOUR, 24))
    return Times.of(times.ticks + counts * length, (counts >= 0) & (counts <= most), INSTANT)


_WITHIN: dict[int, Callable[[Times, Strip, str | None], Times | None]] = {
    YEAR: _within_year,
    MONTH: _within_month,
    INSTANT: _within_day,
}


def _follows_on(finer: Times) -> bool:
    """Whether the parts are counted through, as no series would be."""
    steps = finer.steps()
    sizes, counts = np.unique(steps[steps != 0], return_counts=True)
    is_usual = len(sizes) > 0 and counts.max() > max(0.7 * counts.sum(), 2)
    return bool(is_usual and abs(sizes[np.argmax(counts)]) in (1, DAY, HOUR))


def _is_unnamed(strip: Strip) -> bool:
    return bool(re.fullmatch(r"column \d+|[mqdh]?|mm", strip.name.lower()))


def refine(
    times: Times, used: list[Strip], strips: list[Strip], is_told: bool = False
) -> tuple[Times, list[Strip]]:
    """The times of the ``used`` strips, with the parts that others add; and all that were used."""
    if times.unit not in _WITHIN or not (is_told or times.unit == YEAR or times.n_repeats()):
        return times, used
    # A unit such as "t" or "day" is an alias too, so those count only where the times repeat.
    by_alias = is_told or times.n_repeats() > 0
    roles = {strip: role_of(strip.name, *strip.aliases * by_alias) for strip in strips[:50]}
    places = [strips.index(strip) for strip in used]
    beside = [strips[j] for j in (max(places) + 1, min(places) - 1) if 0 <= j < len(strips)]
    for strip in dict.fromkeys([s for s in roles if roles[s]] + beside):
        is_plain = is_told or roles.get(strip) or strip.count(TEXT | GARBLED) > len(strip) / 2
        if strip in used or not (is_plain or (_is_unnamed(strip) and times.n_repeats())):
            continue
        finer = _WITHIN[times.unit](times, strip, roles.get(strip))
        if finer is not None and 2 * finer.n_valid > times.n_valid:
            offset = times.offset if finer.offset is None else finer.offset
            finer = Times(finer.ticks, finer.units * (times.units != NONE), offset)
            finest = refine(finer, [*used, strip], strips, is_told)
            if is_plain or _follows_on(finer) or (len(finest[1]) > len(used) + 1):
                return finest
    return times, used
