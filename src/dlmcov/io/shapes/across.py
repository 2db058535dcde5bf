"""Time runs across the columns, and each row is a series."""

import numpy as np

from dlmcov._base.types import Array
from dlmcov.data.dates import date_text
from dlmcov.data.labels import JOINER
from dlmcov.data.text.kinds import DATE, GARBLED, TEXT
from dlmcov.data.times import Times
from dlmcov.io import selection
from dlmcov.io.layout import is_total
from dlmcov.io.numbers import extremes, read_and_tell
from dlmcov.io.panel import Panel
from dlmcov.io.reading import Reading
from dlmcov.io.shapes import grid, keys
from dlmcov.io.shapes.long import Entries, labels_of
from dlmcov.io.shapes.stacked import Found
from dlmcov.io.sheet import Places
from dlmcov.io.strips import Strip, find_strips
from dlmcov.io.table import Table
from dlmcov.io.times.find import Timing


def _label_columns(found: Found, dated: Places) -> list[Strip]:
    table = found.table
    header = table.sheet.strings(found.header)
    columns = np.setdiff1d(np.flatnonzero(table.in_use), dated)
    named = ((j, header[-1][j] or header[0][j] or f"column {j + 1}") for j in columns)
    return [Strip(table.sheet, table.rows, np.array([j]), name) for j, name in named]


def _sections(table: Table) -> list[str]:
    """The last line before each row that has a label and no values."""
    idle = table.skipped["no values"]
    titles = ["", *(next(filter(None, cells)) for cells in table.sheet.strings(idle))]
    return [titles[place] for place in np.searchsorted(idle, table.rows)]


def _names(table: Table, labels: list[Strip], reading: Reading) -> list[str]:
    if reading.series is not None:
        chosen = find_strips(labels, reading.series, "series")
    else:
        words = [strip for strip in labels if strip.count(TEXT | GARBLED) > 0]
        options = words or [strip for strip in labels[:1] if strip.columns[0] == 0]
        chosen = keys.fewest(options[:30], np.zeros(len(table.rows), int)) or options[:1]
        reading.leave_out([s.name for s in labels if s not in words + chosen], "not a time")
    if not chosen:
        return [f"line {row + 1}" for row in table.rows]
    series, names, _ = keys.series_of(chosen)
    row_names = [names[code] for code in series]
    if len(names) < len(row_names):
        pairs = zip(_sections(table), row_names, strict=True)
        return [JOINER.join(filter(None, pair)) for pair in pairs]
    return row_names


def _ends_in_total(names: list[str], values: Array) -> bool:
    total = np.nansum(values[:, :-1], axis=1)
    return len(names) > 2 and is_total(names[-1]) and np.allclose(values[:, -1], total, 1e-3, 0)


def _dated_columns(timing: Timing) -> tuple[Times, Strip]:
    """Words among the times name other columns. A broken date before the last is an error."""
    times, strip, valid = timing.times, timing.strips[0], timing.times.units != 0
    is_inside = np.arange(len(valid)) < np.flatnonzero(valid)[-1]
    meant = valid | (is_inside & (strip.kinds & (DATE | GARBLED) != 0))
    Timing(times[meant], [time_strip.part(meant) for time_strip in timing.strips]).check()
    return times[valid], strip.part(valid)


def _values(table: Table, rows: Places, times: Times, strip: Strip, reading: Reading) -> Array:
    """A column for each of these rows of the table."""
    dates = zip(strip.columns, map(date_text, times.index()), strict=True)
    in_file = table.rows[np.sort(rows)]
    columns = [Strip(table.sheet, in_file, np.array([j]), date) for j, date in dates]
    values = read_and_tell(columns, reading, is_one_unit=False)
    return values[np.argsort(np.argsort(rows))].T


def read_across(found: Found, reading: Reading) -> Panel:
    assert found.timing is not None
    table, (times, strip) = found.table, _dated_columns(found.timing)
    table.tell(reading, list(found.header))
    reading.note("read the times across the columns, and each row as a series")
    names = _names(table, _label_columns(found, strip.columns), reading)
    if not (parts := grid.parts_among(names, times, reading)):
        kept = selection.of_one_frequency(times, strip, reading)
        times, strip = times[kept], strip.part(kept)
    selection.refuse_repeats(times.ticks, times, strip, "", "keep one column for each date")
    order = selection.time_order(times, strip, reading)
    if parts:
        grid.tell(names, parts, reading, "across")
        _, times, flat = parts.entries(times, _values(table, parts.places, times, strip, reading))
        entries = Entries(["value"], [()], np.zeros(len(flat), int), times, flat)
        return entries.gathered(reading, reading.columns)

    names, rows = selection.unique_names(names, reading), np.arange(len(names))
    if reading.columns is not None:
        rows = np.array(selection.wanted_places(names, labels_of(table, rows), reading.columns))
    values = _values(table, rows, times, strip, reading)[order]
    if reading.columns is None:
        reasons = selection.idle_reasons(extremes(values), len(values))
        reasons[-1] = "the sum of the others" if _ends_in_total(names, values) else reasons[-1]
        rows = np.array(selection.leave_out(names, reasons, reading))
        values = values[:, rows]
    return Panel([names[j] for j in rows], times[order], values)
