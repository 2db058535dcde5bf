"""Tables side by side: each series, or group of them, has its own column of dates."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from dlmcov.data.text.kinds import BLANK, NUMERAL
from dlmcov.data.text.words import is_about_the_record, role_of
from dlmcov.data.times import Times
from dlmcov.io import selection
from dlmcov.io.numbers import read_and_tell
from dlmcov.io.panel import Panel
from dlmcov.io.reading import Reading, quoted
from dlmcov.io.shapes.long import Entries
from dlmcov.io.strips import Strip, find_strips
from dlmcov.io.table import Table
from dlmcov.io.times.find import Timing, is_spelled, read_time

Pairs = list[tuple[Timing, list[Strip]]]


def _stem(name: str) -> str:
    """The name without what pandas or a spreadsheet adds to a repeated one."""
    return re.sub(r"[ ._]?\(?\d+\)?$", "", name).casefold()


def _time_columns(table: Table, first: Strip, reading: Reading) -> list[Strip]:
    if reading.time is not None:
        return sorted(find_strips(table.strips, reading.time, "time"), key=table.strips.index)
    later = table.strips[table.strips.index(first) + 1 :]
    stem = _stem(first.name) if role_of(_stem(first.name)) else None

    def has_dates(strip: Strip) -> bool:
        is_text = not table.is_numeric(strip)
        return is_text and is_spelled(strip) and not is_about_the_record(strip.name)

    return [first] + [s for s in later if (stem and _stem(s.name) == stem) or has_dates(s)]


def find_pairs(table: Table, timing: Timing, reading: Reading) -> Pairs | None:
    dates = _time_columns(table, timing.strips[0], reading) if len(timing.strips) == 1 else []
    if len(dates) < 2:
        return None
    places = [*map(table.strips.index, dates), len(table.strips)]
    groups = [
        [s for s in table.strips[start + 1 : stop] if table.is_numeric(s) and s.count(NUMERAL)]
        for start, stop in pairwise(places)
    ]
    if not all(groups) or timing.times.n_repeats():
        return None
    trial = reading.trial()
    timings = [read_time(strip, [strip], trial) for strip in dates]
    pairs = [(when, group) for when, group in zip(timings, groups, strict=True) if when]
    if len(pairs) < len(dates) or any(
        2 * group_timing.times.n_repeats() > len(group_timing.times) for group_timing, _ in pairs
    ):
        return None
    reading.adopt(trial)
    reading.note(
        f"read each series by the column of dates before it, {quoted([s.name for s in dates], 4)}; "
        "if one of them dates every row, name it with time (--time)"
    )
    return pairs


def read_paired(table: Table, pairs: Pairs, reading: Reading) -> Panel:
    every = [strip for _, group in pairs for strip in group]
    used = {*every, *(timing.strips[0] for timing, _ in pairs)}
    reading.leave_out([s.name for s in table.strips if s not in used], "text, or without dates")
    values = read_and_tell(every, reading, is_one_unit=True)
    parts: list[tuple[np.ndarray, Times, np.ndarray]] = []
    for timing, group in pairs:
        span = slice(len(parts), len(parts) + len(group))
        is_dated = timing.strips[0].kinds & BLANK == 0
        rows = np.flatnonzero(is_dated | ~np.isnan(values[:, span]).all(axis=1))
        times, dates = timing.times[rows], timing.strips[0].part(rows)
        Timing(times, [dates]).check()
        selection.refuse_repeats(times.ticks, times, dates, "", "keep one row for each date")
        if (times.unit, times.offset) != (pairs[0][0].times.unit, pairs[0][0].times.offset):
            raise ValueError(
                f"has times of another frequency or zone in {dates.name!r}; choose one column of "
                "dates with time (--time), and its series with columns (--columns)"
            )
        parts += [
            (np.full(len(rows), j), times, values[rows, j]) for j in range(span.start, span.stop)
        ]
    series, each, flat = zip(*parts, strict=True)
    ticks = np.concatenate([times.ticks for times in each])
    times = replace(Times.of(ticks, ticks == ticks, each[0].unit), offset=each[0].offset)
    names, aliases = [strip.name for strip in every], [strip.aliases for strip in every]
    entries = Entries(names, aliases, np.concatenate(series), times, np.concatenate(flat))
    return entries.gathered(reading, reading.columns)
