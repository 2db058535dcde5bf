"""The usual shape: a row for each time, and a column for each series."""

from dataclasses import replace

import numpy as np

from dlmcov._base.types import Array
from dlmcov.data.text.words import is_like_time
from dlmcov.io import selection
from dlmcov.io.bookkeeping import bookkeeping_reasons
from dlmcov.io.numbers import extremes, read_numbers, tell_of_marks
from dlmcov.io.panel import Panel
from dlmcov.io.reading import Reading
from dlmcov.io.sentinels import tell_of_sentinels
from dlmcov.io.strips import Strip
from dlmcov.io.table import Table
from dlmcov.io.times.find import Timing, beside_the_time, repeats_the_time

COUNTS = "row numbers or times"


def is_counter(strip: Strip, values: Array) -> bool:
    if len(values) < 2 or not values[1] > values[0]:
        return False
    steps = np.diff(values)
    counts = len(values) > 3 and values[0] in (0, 1) and (steps == 1).all()
    return bool(counts or (is_like_time(strip.name) and (steps > 0).all()))


def _all_series(
    table: Table, strips: list[Strip], timing: Timing | None, reading: Reading
) -> tuple[list[Strip], Array, Array]:
    """Every column that can be a series, its values, and their `extremes`."""
    reasons: list[str | None] = [None if table.is_numeric(strip) else "text" for strip in strips]
    for j, strip in enumerate(strips[:12] if timing else []):
        if timing and repeats_the_time(strip, timing.times):
            reasons[j] = reasons[j] or COUNTS
    places = [j for j, reason in enumerate(reasons) if not reason]
    if not places:
        selection.leave_out([strip.name for strip in strips], reasons, reading)
    numeric = [strips[j] for j in places]
    values = read_numbers(numeric, numeric, reading)
    ends = extremes(values)
    for j, reason in zip(places, selection.idle_reasons(ends, len(values)), strict=True):
        reasons[j] = reason
    is_first = timing is None or strips[0].columns[0] < timing.strips[0].columns[0]
    if is_first and len(strips) > 1 and not reasons[0] and is_counter(strips[0], values[:, 0]):
        reasons[0] = COUNTS
    if reading.drops_bookkeeping:
        reasons = bookkeeping_reasons(strips, reasons, dict(zip(places, values.T, strict=True)))
    kept = np.isin(places, selection.leave_out([strip.name for strip in strips], reasons, reading))
    if kept.all():
        return numeric, values, ends
    return [numeric[j] for j in np.flatnonzero(kept)], values[:, kept], ends[:, kept]


def read_down(table: Table, timing: Timing | None, reading: Reading) -> Panel:
    if timing is None and len(table.rows) == 1 and not table.header.rows:
        raise ValueError("has one row of numbers and no other, so no series")
    strips = beside_the_time(table.strips, timing)
    names = selection.unique_names([strip.name for strip in strips], reading)
    rows: slice | np.ndarray = slice(None)
    if timing:
        rows = selection.of_one_frequency(timing.times, timing.strips[0], reading)
        timing = Timing(timing.times[rows], [strip.part(rows) for strip in timing.strips])
    sheet_rows = table.rows[rows]
    strips = [replace(s, name=name, rows=sheet_rows) for s, name in zip(strips, names, strict=True)]
    if (wanted := reading.value if reading.columns is None else reading.columns) is None:
        chosen, values, ends = _all_series(table, strips, timing, reading)
    else:
        places = selection.wanted_places(names, [strip.aliases for strip in strips], wanted)
        chosen = [strips[j] for j in places]
        values = read_numbers(chosen, strips, reading)
        ends = extremes(values)
    tell_of_marks(chosen, reading, is_one_unit=True)
    tell_of_sentinels(chosen, values, ends, reading)
    names = [strip.name for strip in chosen]
    if timing is None:
        return Panel(names, None, values)
    order = selection.time_order(timing.times, timing.strips[0], reading)
    return Panel(names, timing.times[order], values[order])
