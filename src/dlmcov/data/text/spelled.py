"""Times that cells spell out, read a pattern at a time."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.threads import in_threads
from dlmcov._base.types import Integers
from dlmcov.data.text.cells import Cells
from dlmcov.data.text.forms import Form, clock_form, date_form
from dlmcov.data.text.kinds import plain
from dlmcov.data.text.words import folded, month_number
from dlmcov.data.ticks import DAY, MINUTE, SECOND, days_of, mondays_of
from dlmcov.data.times import HALF, INSTANT, MONTH, NONE, QUARTER, YEAR, Times

_NO_ZONE = -(2**15)
_PERIODS = {"year": YEAR, "fiscal": YEAR, "half": HALF, "quarter": QUARTER, "month": MONTH}

Field = Callable[..., Any]


@dataclass
class DateOptions:
    """The arguments are those of `read_table`."""

    dayfirst: bool | None = None
    yearfirst: bool = False
    first_year: int | None = None
    fiscal: str | None = None
    notices: list[str] = field(default_factory=list, init=False)

    def note(self, notice: str) -> None:
        if notice not in self.notices:
            self.notices.append(notice)


def _field(form: Form, digits: np.ndarray, name: str, default: int = 0) -> Any:
    """The number that a part of the form stands for, in each cell."""
    place = form.get(name, default)
    if not isinstance(place, slice):
        return place
    value = digits[place.start].astype(np.int32)
    for row in digits[place.start + 1 : place.stop]:
        value *= 10
        value += row
    return value


def _calendar(form: Form, field: Field, order: str) -> tuple[np.ndarray, Any]:
    """A year of two digits is put in the 2000s for now."""
    year, unit = field("y") if "y" in form else 2000 + field("yy"), form["unit"]
    if unit == "week":
        days, exists = mondays_of(year, field("n"))
        return days + field("weekday", 1) - 1, exists
    if unit == "fiscal":
        days, exists = days_of(year + (order == "end"), 1)
        return days, exists & (field("end") % 100 == (year + 1) % 100)
    if "n" in form:
        return days_of(year, (field("n") - 1) * _PERIODS[unit] + 1)
    if "a" not in form:
        return days_of(year, field("m", 1), field("d", 1))
    if order == "year" and "yy" in form:
        return days_of(2000 + field("a"), field("b"), field("yy"))
    day, month = "ab" if order == "day" else "ba"
    return days_of(year, field(month), field(day))


def _clock(form: Form, field: Field) -> tuple[Integers, Any, Any]:
    """Ticks since midnight, whether there is such a time, and the zone's offset."""
    hour, minute, second = field("hour"), field("minute"), field("second")
    exists = (minute < 60) & (second < 60)
    if "noon" in form:
        exists, hour = exists & (hour <= 12), hour % 12 + 12 * (form["noon"] == "p")
    seconds = hour * 3600 + minute * 60 + second
    ticks = seconds.astype(np.int64) * SECOND
    if place := form.get("fraction"):
        ticks += field("fraction") * 10 ** (6 - place.stop + place.start)
    offset: Any = 0 if form.get("zone") in ("z", "utc", "gmt") else _NO_ZONE
    if "sign" in form:
        offset = (field("east") * 60 + field("east_minutes")) * (1 if form["sign"] == "+" else -1)
        exists = exists & (abs(offset) < 24 * 60)
    return ticks, exists & (seconds <= 86_400), offset


def _read_piece(cells: Cells, order: str, unit: str | None, out: tuple[np.ndarray, ...]) -> None:
    ticks, units, offsets = out
    offsets[:] = _NO_ZONE
    for group in cells.groups():
        text = plain(group.pattern)
        if not (form := clock_form(text) if unit == "clock" else date_form(text, unit)):
            continue
        field = partial(_field, form, group.digits() - np.uint8(ord("0")))
        days, exists = (0, True) if unit == "clock" else _calendar(form, field, order)
        stamps = np.multiply(days, DAY, dtype=np.int64)
        if "hour" in form:
            clock, on_the_clock, offsets[group.where] = _clock(form, field)
            stamps, exists = stamps + clock, exists & on_the_clock
        ticks[group.where] = stamps
        units[group.where] = exists * np.uint8(_PERIODS.get(form["unit"], INSTANT))


def _in_one_zone(times: Times, offsets: np.ndarray, options: DateOptions) -> Times:
    known = offsets if times.n_valid == len(times) else offsets[times.units != 0]
    if not len(known) or known.min() == known.max():
        return replace(times, offset=None if (known[:1] == _NO_ZONE).all() else int(known[0]))
    # Days stay the days that they were where they were written, whatever the clocks did.
    local = times.ticks[times.units != 0]
    if np.ptp(local % DAY) == 0 or len(np.unique(local // DAY)) == len(local):
        return times
    options.note("the times have several offsets, so read them in UTC")
    east = np.where(offsets == _NO_ZONE, 0, offsets).astype(np.int64)
    return replace(times, ticks=times.ticks - east * MINUTE, offset=0)


def read_spelled(
    pieces: list[Cells], options: DateOptions, order: str = "day", unit: str | None = None
) -> Times:
    """``order`` is what comes first in 01/02/03, or the end of a fiscal year that names it."""
    edges = np.cumsum([cells.codes.size for cells in pieces])
    whole = ticks, units, offsets = [np.zeros(edges[-1], kind) for kind in ("i8", "u1", "i2")]
    jobs = list(zip(pieces, *(np.split(array, edges[:-1]) for array in whole), strict=True))
    in_threads(lambda job: _read_piece(job[0], order, unit, job[1:]), jobs)
    return _in_one_zone(Times(ticks, units), offsets, options)


_PARTS = {
    MONTH: r"m ?(\d\d?)|(\d\d?)月",
    QUARTER: r"(?:[qtk]|qtr ?|quarter )0?(\d)|(\d)(?:st|nd|rd|th|\.)? ?(?:q|quarter|quartal|qtr)",
    HALF: r"(?:[hs]|half ?)0?([12])",
    YEAR: r"m13|q05|s03|a01|annual.*|year|jahr",  # as the Bureau of Labor Statistics has them
}
_ROMAN = ("i", "ii", "iii", "iv")


def part_of_year(text: str) -> tuple[int, int]:
    """The unit and the first month of such as "March", "M03" or "Q1"; NONE for other text."""
    text = re.sub(r" ?(\(\w\)|\*+| [pr])$", "", folded(plain(text)))
    if month := month_number(text):
        return MONTH, month
    if text in _ROMAN:
        return QUARTER, 3 * _ROMAN.index(text) + 1
    for unit in (YEAR, MONTH, QUARTER, HALF):
        if match := re.fullmatch(_PARTS[unit], text):
            month = (int(match[match.lastindex]) - 1) * unit + 1 if match.lastindex else 1
            return (unit, month) if 1 <= month <= 12 else (NONE, 1)
    return NONE, 1
