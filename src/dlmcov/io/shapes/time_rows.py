"""Finding the tables whose header is a row of times."""

from dataclasses import replace

import numpy as np

from dlmcov.data.spacing import frequency_of
from dlmcov.data.text.kinds import DATE, EMPTY, GARBLED, NUMERAL, VALUE, WORDS
from dlmcov.data.text.words import is_like_time
from dlmcov.data.ticks import DAY, months_of
from dlmcov.data.times import PERIOD_NAMES, YEAR, Times
from dlmcov.io.layout import used_rows
from dlmcov.io.reading import Reading
from dlmcov.io.shapes.stacked import Found
from dlmcov.io.sheet import Sheet
from dlmcov.io.strips import Strip
from dlmcov.io.table import Table, numeric_columns
from dlmcov.io.times.find import Timing, find_time, read_time
from dlmcov.io.times.numbered import as_steps, runs_like_time
from dlmcov.io.top_row import is_in_order

_SEARCHED = 300  # rows, from the top
_TRIES = 6
_TIMELIKE = DATE | NUMERAL


def _is_believable(timing: Timing, is_labelled: bool) -> bool:
    """Whether the row can be the header, and not a row of data."""
    times = timing.times[timing.times.units != 0]
    if len(times) < 2 or not (
        times[times.units == times.unit].is_monotone or timing.strips[0].count(DATE) > 2
    ):
        return False
    is_long = len(times) > 2  # Two numbers follow on by chance: 3.2 and 4.2 are months of 2000.
    if times.unit != YEAR:
        is_spelled = 2 * timing.strips[0].count(DATE) > len(times)
        return is_spelled or (runs_like_time(times) and (is_long or is_labelled))
    years = 1970 + months_of(times.ticks) // 12
    in_range = bool(1500 <= years.min() and years.max() <= 2200)
    return in_range and (
        (runs_like_time(times) and is_long) or (is_labelled and years.min() > 1700)
    )


def _is_regular(times: Times) -> bool:
    """Whether most steps are the same, but for the lengths of months."""
    steps = np.abs(times[times.units != 0].steps())
    slack = 3 * DAY if frequency_of(times) in PERIOD_NAMES.values() else 0
    return bool(2 * np.count_nonzero(np.abs(steps - np.median(steps)) <= slack) > len(steps))


def _is_a_series(sheet: Sheet, strip: Strip, next_row: int) -> bool:
    """Uneven numbers are no times if out of order, under a header, or over a row that grows too."""
    row, numbers = int(strip.rows[0]), strip.numbers()
    steps = np.diff(numbers[np.isfinite(numbers)])
    labels = sheet.strings([row])[0][: strip.columns[0]]
    if strip.count(DATE) or is_like_time(*labels) or np.allclose(steps, steps[:1], atol=0):
        return False
    is_under_names = row > 0 and (sheet.kinds[row - 1, strip.columns] & WORDS).all()
    below = Strip(sheet, np.array([next_row]), strip.columns).numbers()
    is_over_its_like = np.isfinite(below).sum() > 2 and is_in_order(below)
    return bool(is_under_names or is_over_its_like or not is_in_order(numbers))


def _as_steps(strip: Strip) -> Timing | None:
    """Numbers that are evenly spaced, or have a name for time, are steps and not a first series."""
    times = as_steps(strip.numbers())
    labels = strip.sheet.strings(strip.rows)[0][: strip.columns[0]]
    is_even = len(set(times[times.units != 0].steps().tolist()) - {0}) == 1
    return Timing(times, [strip]) if is_even or is_like_time(*labels) else None


def _times_in(sheet: Sheet, row: int, reading: Reading) -> Found | None:
    """The times of this row, with any parts of them in the next, and the table below."""
    below = used_rows(sheet, row + 1, row + _SEARCHED)
    row_kinds = sheet.kinds[row]
    if not len(below) or not (row_kinds & _TIMELIKE).any():
        return None
    filled = np.flatnonzero((row_kinds != EMPTY) | (sheet.kinds[below[0]] != EMPTY))
    columns = filled[filled >= np.argmax(row_kinds & _TIMELIKE != 0)]
    strips = [Strip(sheet, np.array([r]), columns) for r in (row, below[0])]
    trial = reading.trial()
    timing = read_time(strips[0], strips, trial)
    is_told = reading.orientation == "across"
    if timing is None and is_told and 2 * strips[0].count(NUMERAL) > len(columns):
        timing = _as_steps(strips[0])
    if timing is None:
        return None
    header = tuple(int(strip.rows[0]) for strip in timing.strips)
    rows = below[below > max(header)]
    dated = columns[timing.times.units != 0]
    rows = rows[(sheet.kinds_of(rows, dated) & VALUE).any(axis=1)]
    if not len(rows) or not len(dated):
        return None
    found = Found(Table(sheet, used_rows(sheet, 0, max(header) + 1), rows), timing, trial, header)
    numeric = numeric_columns(sheet.kinds[rows]) & found.table.in_use
    is_labelled = bool((~numeric & found.table.in_use)[: dated[0]].any())
    covers = 2 * numeric[dated].sum() >= numeric.sum() > 0
    covers &= not (2 * (sheet.kinds_of(rows, dated) == DATE).sum(axis=0) > len(rows)).any()
    is_believable = _is_believable(timing, is_labelled or is_told)
    if not (is_told or (covers and is_believable)):
        return None
    is_sure = is_believable and (not timing.needs_name or _is_regular(timing.times))
    is_sure = is_sure or len(header) > 1 or reading.top_row == "names"
    return found if is_sure or not _is_a_series(sheet, strips[0], rows[0]) else None


def _runs_down_too(found: Found, reading: Reading) -> bool:
    """Whether time also runs down, as in a table of vintages, whose columns are series."""
    assert found.timing is not None
    first = found.timing.strips[0].columns[0]
    strips = [strip for strip in found.table.strips if strip.columns[0] < first]
    trial = replace(reading, dayfirst=True)
    timing = find_time([*strips, *found.table.strips[-1:]], trial) if strips else None
    if not (timing and timing.strips[0] in strips):
        return False
    return len(timing.times) > 1 and 2 * timing.times.n_repeats() < len(timing.times)


def _first_table(sheet: Sheet, reading: Reading) -> Found | None:
    top = sheet.kinds[:_SEARCHED]
    candidates = np.flatnonzero(np.count_nonzero(top & _TIMELIKE, axis=1) >= 2)
    for row in candidates[:_TRIES]:
        try:
            found = _times_in(sheet, int(row), reading)
        except ValueError:
            if 2 * np.count_nonzero(top[row] == DATE) > np.count_nonzero(top[row] & _TIMELIKE) > 2:
                raise
            continue
        if found and found.timing:
            over = sheet.kinds_of(np.arange(row), found.timing.strips[0].columns)
            is_on_top = not ((over & NUMERAL != 0).mean(axis=1) > 0.5).any()
            if reading.orientation and (is_on_top or _is_believable(found.timing, False)):
                return found
            if is_on_top and not _runs_down_too(found, reading):
                return found
    return None


def _later_headers(sheet: Sheet, first: Found, reading: Reading) -> list[Found]:
    """They follow a title or an empty line, or begin as the first did."""
    assert first.timing is not None
    row, column = first.header[0], first.timing.strips[0].columns[:1]
    rows = used_rows(sheet, max(first.header) + 1, None)
    years = sheet.numbers(np.append(row, rows), column, ".").ravel()
    after_gap = sheet.row_kinds[rows - 1] & VALUE == 0
    is_year = (years[1:] % 1 == 0) & (years[1:] >= 1500) & (years[1:] <= 2200) & after_gap
    likely = (sheet.kinds[rows, column[0]] == DATE) | is_year | (years[1:] == years[0])
    either_way = replace(reading, orientation=None)
    found = (_times_in(sheet, int(row), either_way) for row in rows[likely][:2000])
    return [one for one in found if one and one.timing and _is_believable(one.timing, False)]


def find_tables(sheet: Sheet, reading: Reading) -> list[Found]:
    """The tables in which time runs across, if there are any."""
    is_down = reading.orientation == "down" or (reading.time and not reading.orientation)
    first = None if is_down else _first_table(sheet, reading)
    if first is None:
        return []
    heads, tables, start = [first, *_later_headers(sheet, first, reading)], [], 0
    for found, stop in zip(heads, [later.header[0] for later in heads[1:]] + [None], strict=True):
        assert found.timing is not None
        rows = used_rows(sheet, max(found.header) + 1, stop)
        dated = found.timing.strips[0].columns[found.timing.times.units != 0]
        kinds = sheet.kinds_of(rows, dated)  # One cell such as "2015 prices" is a note.
        data = rows[(kinds & VALUE).any(axis=1) | (np.count_nonzero(kinds & GARBLED, axis=1) > 1)]
        if len(data):
            above = np.append(used_rows(sheet, start, found.header[0]), found.header).astype(int)
            idle = np.setdiff1d(rows, data)
            idle = idle if stop is None else idle[idle < data[-1]]
            tables.append(replace(found, table=Table(sheet, above, data, {"no values": idle})))
            start = int(data[-1]) + 1
    return tables
