"""A grid: years down and months or quarters across, or days down and hours across."""

from dataclasses import dataclass, replace

import numpy as np

from dlmcov._base.types import Array, Integers
from dlmcov.data.text.cells import Cells
from dlmcov.data.text.spelled import DateOptions, part_of_year, read_spelled
from dlmcov.data.ticks import DAY, add_months
from dlmcov.data.times import INSTANT, MONTH, QUARTER, YEAR, Times
from dlmcov.io import selection
from dlmcov.io.numbers import read_and_tell
from dlmcov.io.panel import LongPanel
from dlmcov.io.reading import Reading
from dlmcov.io.shapes.keys import series_of
from dlmcov.io.shapes.long import Entries, labels_of, refuse_repeats
from dlmcov.io.strips import Strip
from dlmcov.io.table import Table
from dlmcov.io.times.find import Timing, beside_the_time


@dataclass(frozen=True)
class Parts:
    """The names that stand for parts of a year or of a day."""

    places: Integers
    unit: int
    offsets: Integers  # months, or ticks

    def entries(self, times: Times, values: Array) -> tuple[Integers, Times, Array]:
        """The row, the time and the value of each cell, from the first value to the last."""
        rows, columns = np.divmod(np.arange(values.size), values.shape[1])
        starts, offsets = times.ticks[rows], self.offsets[columns]
        ticks = starts + offsets if self.unit == INSTANT else add_months(starts, offsets)
        flat = values.ravel()
        seen = ticks[~np.isnan(flat)] if not np.isnan(flat).all() else ticks
        inside = (seen.min() <= ticks) & (ticks <= seen.max())
        finer = replace(Times.of(ticks, inside, self.unit), offset=times.offset)
        return rows[inside], finer[inside], flat[inside]


def parts_among(names: list[str], times: Times, reading: Reading) -> Parts | None:
    """The parts of a time among these; None too if the caller wants the table as it stands."""
    asked = {name.casefold() for name in (reading.columns or []) + (reading.value or [])}
    frequency = reading.frequency
    if reading.orientation or frequency == "yearly" or asked & {n.casefold() for n in names}:
        return None
    if times.unit == INSTANT and 6 <= len(names) <= 1500 and sum(":" in n for n in names) >= 6:
        clock = read_spelled([Cells.of(names)], DateOptions(), unit="clock")
        places = np.flatnonzero(clock.units)
        is_grid = len(places) >= 6 and clock.is_monotone and not (times.ticks % DAY).any()
        return Parts(places, INSTANT, clock.ticks[places]) if is_grid else None
    if times.unit != YEAR or len(names) > 40:
        return None
    if names[:12] == [str(month) for month in range(1, 13)] and "13" not in names:
        names = [f"M{name}" for name in names[:12]]
    units, months = np.array([part_of_year(name) for name in names]).reshape(-1, 2).T
    for unit in (QUARTER, MONTH) if frequency == "quarterly" else (MONTH, QUARTER):
        places = np.flatnonzero(units == unit)
        if len(set(months[places])) == len(places) >= (4 if unit == QUARTER else 6):
            return Parts(places, unit, months[places] - 1)
    return None


def tell(names: list[str], parts: Parts, reading: Reading, orientation: str) -> None:
    first, last = (names[j] for j in parts.places[[0, -1]])
    reading.note(
        f"read {first!r} to {last!r} as the times of one series; if each is a series, set "
        f"orientation (--orientation) to {orientation!r}"
    )
    rest = np.setdiff1d(np.arange(len(names)), parts.places)
    reading.leave_out([names[j] for j in rest], "beside the grid")


def _cells(table: Table, timing: Timing) -> list[Strip]:
    return [s for s in beside_the_time(table.strips, timing) if table.is_numeric(s)]


def find_parts(table: Table, timing: Timing, reading: Reading) -> Parts | None:
    return parts_among([strip.name for strip in _cells(table, timing)], timing.times, reading)


def read_grid(
    table: Table, timing: Timing, keys: list[Strip], parts: Parts, reading: Reading
) -> LongPanel:
    strips = _cells(table, timing)
    tell([strip.name for strip in strips], parts, reading, "down")
    if keys:
        series, names, first_rows = series_of(keys)
    else:
        series, names, first_rows = np.zeros(len(table.rows), int), ["value"], np.zeros(1, int)
    refuse_repeats(series, names, timing.times, timing.strips[0])
    columns = [strips[j] for j in parts.places]
    values = read_and_tell(columns, reading, is_one_unit=False)
    rows, times, flat = parts.entries(timing.times, values)
    selection.of_one_frequency(times, timing.strips[0], reading)
    entries = Entries(names, labels_of(table, first_rows), series[rows], times, flat)
    return entries.gathered(reading, reading.columns)
