"""Time runs across the columns, and each row is a series."""

from dataclasses import replace

import numpy as np

from dlmcov._base.types import Array
from dlmcov.data.dates import date_text
from dlmcov.data.labels import JOINER
from dlmcov.data.text.cells import joint_codes
from dlmcov.data.text.kinds import DATE, GARBLED, TEXT
from dlmcov.data.times import STEP, Times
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

_SEARCHED = 30  # columns of labels, from the left


def _label_columns(found: Found, dated: Places) -> list[Strip]:
    table = found.table
    header = table.sheet.strings(found.header)
    columns = np.setdiff1d(np.flatnonzero(table.in_use), dated)
    named = ((j, header[-1][j] or header[0][j] or f"column {j + 1}") for j in columns)
    return [Strip(table.sheet, table.rows, np.array([j]), name) for j, name in named]


def _sections(table: Table) -> list[str]:
    """The last line before each row that has a label and no values."""
    idle = table.skipped.get("no values", table.rows[:0])
    titles = ["", *(next(filter(None, cells)) for cells in table.sheet.strings(idle))]
    return [titles[place] for place in np.searchsorted(idle, table.rows)]


def _names(table: Table, labels: list[Strip], reading: Reading) -> list[str]:
    if reading.series is not None:
        chosen = find_strips(labels, reading.series, "series")
    else:
        words = [strip for strip in labels if strip.count(TEXT | GARBLED) > 0]
        options = words or [strip for strip in labels[:1] if strip.columns[0] == 0]
        chosen = keys.fewest(options[:_SEARCHED], np.zeros(len(table.rows), int)) or options[:1]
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


def _values(table: Table, rows: Places, steps: dict[int, str], reading: Reading) -> Array:
    """A column for each of these rows of the table. ``steps`` names the columns of the file."""
    in_file = table.rows[np.sort(rows)]
    columns = [Strip(table.sheet, in_file, np.array([j]), name) for j, name in steps.items()]
    values = read_and_tell(columns, reading, is_one_unit=False, is_across=True)
    return values[:, np.argsort(np.argsort(rows))]


def read_rows(
    table: Table, labels: list[Strip], steps: dict[int, str], reading: Reading
) -> tuple[list[str], Array]:
    """The names of the rows that are kept as series, and a column of values for each."""
    names = selection.unique_names(_names(table, labels, reading), reading)
    rows = np.arange(len(names))
    if reading.columns is not None:
        rows = np.array(selection.wanted_places(names, labels_of(table, rows), reading.columns))
    values = _values(table, rows, steps, reading)
    if reading.columns is None:
        reasons = selection.idle_reasons(extremes(values), len(values))
        reasons[-1] = "the sum of the others" if _ends_in_total(names, values) else reasons[-1]
        rows = np.array(selection.leave_out(names, reasons, reading))
        values = values[:, rows]
    return [names[j] for j in rows], values


def _read_grid(
    table: Table, found: grid.RowGrid, times: Times, steps: dict[int, str], reading: Reading
) -> Panel:
    series, names, first_rows = keys.series_or_one(found.keys, len(table.rows))
    rows, (codes, texts) = found.rows, found.column.labels
    if joint_codes([series[rows], codes[rows]]).max() + 1 < len(rows):
        raise ValueError(
            f"has a label twice in column {found.column.name!r}; name the columns that tell its "
            "series apart with series (--series), or set orientation (--orientation) to 'across'"
        )
    grid.tell(texts, found.parts, reading, "across")
    offsets = found.parts.offsets[np.searchsorted(found.parts.places, codes[rows])]
    each_row = replace(found.parts, places=rows, offsets=offsets)
    _, places, finer, flat = each_row.entries(times, _values(table, rows, steps, reading))
    entries = Entries(names, labels_of(table, first_rows), series[rows[places]], finer, flat)
    return entries.respelled(reading).gathered(reading, reading.columns)


def read_across(found: Found, reading: Reading) -> Panel:
    assert found.timing is not None
    table, (times, strip) = found.table, _dated_columns(found.timing)
    table.tell(reading, list(found.header))
    labels = _label_columns(found, strip.columns)
    if not (by_rows := grid.find_row_grid(labels[:_SEARCHED], times, strip, reading)):
        kept = selection.of_one_frequency(times, strip, reading)
        times, strip = times[kept], strip.part(kept)
    selection.refuse_repeats(times.ticks, times, strip, "", "keep one column for each date")
    steps = dict(zip(strip.columns.tolist(), map(date_text, times.index()), strict=True))
    if by_rows:
        unused = [s.name for s in labels if s not in (by_rows.column, *by_rows.keys)]
        reading.leave_out(unused, "not a time")
        return _read_grid(table, by_rows, times, steps, reading)
    reading.note("read the times across the columns, and each row as a series")
    is_in_doubt = found.timing.needs_name or times.unit == STEP
    if is_in_doubt and len(table.above) == 1 and not reading.top_row:
        reading.note(
            f"took line {table.above[0] + 1} for the times; if it is a series, set top_row "
            "(--top-row) to 'data'"
        )
    order = selection.time_order(times, strip, reading)
    names, values = read_rows(table, labels, steps, reading)
    return Panel(names, times[order], values[order])
