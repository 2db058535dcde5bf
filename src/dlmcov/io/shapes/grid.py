"""A grid: years by months or quarters, months by days, or days by hours."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dlmcov._base.types import Array, Integers
from dlmcov.data.dates import date_text
from dlmcov.data.text.cells import Cells
from dlmcov.data.text.kinds import TEXT
from dlmcov.data.text.spelled import DateOptions, part_of_year, read_spelled
from dlmcov.data.text.words import folded, role_of
from dlmcov.data.ticks import DAY, add_months, months_of
from dlmcov.data.times import INSTANT, MONTH, QUARTER, YEAR, Times
from dlmcov.io import selection
from dlmcov.io.numbers import read_and_tell
from dlmcov.io.panel import LongPanel
from dlmcov.io.reading import Reading
from dlmcov.io.shapes.keys import fewest, series_or_one
from dlmcov.io.shapes.long import Entries, labels_of, refuse_repeats
from dlmcov.io.strips import Strip, find_strips
from dlmcov.io.table import Table
from dlmcov.io.times.find import Timing, beside_the_time

_NAMES_A_CLASS = re.compile(
    r"class|section|group|type|stage|grade|categor|quartile|quintile|question"
)


@dataclass(frozen=True)
class Parts:
    """The names that stand for parts of a year or of a day."""

    places: Integers
    unit: int
    offsets: Integers  # months, or ticks

    def entries(self, times: Times, values: Array) -> tuple[Integers, Integers, Times, Array]:
        """The row, column, time and value of each cell, from the first value to the last."""
        rows, columns = np.divmod(np.arange(values.size), values.shape[1])
        starts, offsets = times.ticks[rows], self.offsets[columns]
        ticks = starts + offsets if self.unit == INSTANT else add_months(starts, offsets)
        flat = values.ravel()
        seen = ticks[~np.isnan(flat)] if not np.isnan(flat).all() else ticks
        inside = (seen.min() <= ticks) & (ticks <= seen.max())
        if (times.unit, self.unit) == (MONTH, INSTANT):
            exists = months_of(ticks) == months_of(starts)
            if len(wrong := np.flatnonzero(~exists & ~np.isnan(flat))):
                month = date_text(times[rows[wrong[:1]]].index()[0])
                raise ValueError(
                    f"has {flat[wrong[0]]:g} for day {offsets[wrong[0]] // DAY + 1} of {month}; "
                    "if it means no value, name it in missing (--missing)"
                )
            inside &= exists
        finer = replace(Times.of(ticks, inside, self.unit), offset=times.offset)
        return rows[inside], columns[inside], finer[inside], flat[inside]


def _days_among(names: list[str]) -> Parts | None:
    """Such as 1 to 31, or d1 to d31."""
    found = [re.fullmatch(r"(?:d|day|value)?[ _]?(\d\d?)", name.lower()) for name in names]
    days = [int(match[1]) for match in found if match]
    places = np.flatnonzero([bool(match) for match in found])
    return Parts(places, INSTANT, (np.array(days) - 1) * DAY) if days == [*range(1, 32)] else None


def _with_letters(names: list[str], heading: str) -> list[str]:
    """Bare numbers are months if they run from 1 to 12, and quarters if their heading says so."""
    names = [re.sub(r"^(\d+)[.,]0*$", r"\1", name) for name in names]
    numbers = sorted(int(name) for name in names if name.isdecimal())
    role, is_named = role_of(heading), not re.fullmatch(r"|column \d+|mm?", heading.lower())
    is_months = role == "month" or (numbers == [*range(1, 13)] and (role or not is_named))
    letter = "Q" if role == "quarter" else "M" if is_months else ""
    return [letter + name if name.isdecimal() else name for name in names]


def parts_among(
    names: list[str], times: Times, reading: Reading, heading: str = ""
) -> Parts | None:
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
    if times.unit == MONTH:
        return _days_among(names) if role_of(heading) or not heading else None
    if times.unit != YEAR or len(names) > 40:
        return None
    names = _with_letters(names, heading)
    units, months = np.array([part_of_year(name) for name in names]).reshape(-1, 2).T
    for unit in (QUARTER, MONTH) if frequency == "quarterly" else (MONTH, QUARTER):
        places = np.flatnonzero(units == unit)
        if len(set(months[places])) == len(places) >= (4 if unit == QUARTER else 6):
            return Parts(places, unit, months[places] - 1)
    return None


class RowGrid(NamedTuple):
    """Each row is one part of the times that run across, as a month is of the years."""

    column: Strip  # that names the parts
    parts: Parts  # among its labels
    rows: Integers  # that are parts
    keys: list[Strip]  # that name the series


def find_row_grid(
    labels: list[Strip], times: Times, header: Strip, reading: Reading
) -> RowGrid | None:
    """Labels such as I to IV may be mere classes. They are parts if a series has several."""
    for column in (strip for strip in labels if strip.name not in (reading.series or ())):
        codes, texts = column.labels
        is_class = bool(_NAMES_A_CLASS.search(folded(column.name)))
        if is_class or not (parts := parts_among(texts, times, reading, column.name)):
            continue
        others = [strip for strip in labels if strip is not column]
        if reading.series is not None:
            keys = find_strips(others, reading.series, "series")
        else:  # A column of totals beside the grid names no series.
            first = header.columns[0]
            keys = fewest([s for s in others if s.count(TEXT) or s.columns[0] < first], codes)
        rows = np.flatnonzero(np.isin(codes, parts.places))
        n_series = len(np.unique(series_or_one(keys, len(codes))[0][rows]))
        if 2 * n_series <= len(rows):
            return RowGrid(column, parts, rows, keys)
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
    series, names, first_rows = series_or_one(keys, len(table.rows))
    refuse_repeats(series, names, timing.times, timing.strips[0])
    columns = [strips[j] for j in parts.places]
    values = read_and_tell(columns, reading, is_one_unit=False)
    rows, _, times, flat = parts.entries(timing.times, values)
    selection.of_one_frequency(times, timing.strips[0], reading)
    entries = Entries(names, labels_of(table, first_rows), series[rows], times, flat)
    return entries.respelled(reading).gathered(reading, reading.columns)
