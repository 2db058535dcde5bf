"""Dates with two readings: the order of day and month, the century, and fiscal years."""

import datetime
from dataclasses import replace
from typing import Protocol

import numpy as np

from dlmcov.data.dates import date_text, inferred_frequency
from dlmcov.data.text.cells import Cells
from dlmcov.data.text.forms import Form, date_form
from dlmcov.data.text.kinds import plain
from dlmcov.data.text.spelled import DateOptions, read_spelled
from dlmcov.data.ticks import DAY, add_months, months_of
from dlmcov.data.times import INSTANT, NONE, Times

_YEARS_AHEAD = 10  # no year of two digits is further in the future


class Column(Protocol):
    """Cells of text, with the text and the place of each for a message."""

    def pieces(self) -> list[Cells]: ...
    def text(self, position: int, /) -> str: ...
    def place(self, position: int, /) -> str: ...


def _with_century(times: Times, first_year: int | None) -> Times:
    valid = times.units != NONE
    if not valid.any():
        return times
    short = months_of(times.ticks[valid]) // 12 - 30
    latest = datetime.date.today().year + _YEARS_AHEAD
    first = first_year or latest - 99
    years = first + (short - first) % 100
    running = np.unwrap(short, period=100).astype(int)  # 98, 99, 00 goes on to 100.
    if 0 < np.abs(np.diff(running)).max(initial=0) <= 10:
        if first_year:
            years = running - (running.min() - first_year) // 100 * 100
        else:
            years = running + (latest - running.max()) // 100 * 100
    ticks = times.ticks.copy()
    ticks[valid] = add_months(ticks[valid], 12 * (years - 2000 - short))
    return replace(times, ticks=ticks)


def _distinct(times: Times) -> np.ndarray:
    return np.unique(times.ticks[times.units != NONE])


def _is_regular(times: Times) -> bool:
    ticks = _distinct(times)[:2000]
    return inferred_frequency(Times.of(ticks, ticks == ticks, INSTANT).index()) is not None


def _ambiguity(column: Column, one: Times, other: Times, readings: str, options: str) -> ValueError:
    row = int(np.argmax((one.ticks != other.ticks) & (one.units != NONE)))
    return ValueError(
        f"is ambiguous: the date {column.text(row)!r} in {column.place(row)} may have {readings} "
        f"first; set {options}"
    )


def _day_or_month(day: Times, month: Times, has_dots: bool) -> str | None:
    """Whichever alone is possible, or alone is regular."""
    if day.n_valid != month.n_valid:
        return "day" if day.n_valid > month.n_valid else "month"
    if has_dots or (day.ticks == month.ticks)[day.units != NONE].all():
        return "day"  # Nobody puts the month first between dots.
    if _is_regular(day) != _is_regular(month):
        return "day" if _is_regular(day) else "month"
    return None


def _year_first(column: Column, year: Times, usual: Times) -> bool:
    """21-03-20, 21-03-21 are more likely two days of 2021 than the 21st of March twice."""
    if year.n_valid != usual.n_valid or year.n_valid < 3:
        return year.n_valid > usual.n_valid and year.n_valid > len(year) / 2
    if _is_regular(usual) or np.ptp(_distinct(year)) >= np.ptp(_distinct(usual)):
        return False
    if year.is_monotone and not usual.is_monotone:
        return True
    options = "yearfirst (--yearfirst), or dayfirst (--dayfirst or --monthfirst)"
    raise _ambiguity(column, year, usual, "the year, the day or the month", options)


def _fiscal_years(column: Column, reading: DateOptions, usual: Times) -> Times | None:
    """2001-02, 2002-03 are no months."""
    years = read_spelled(column.pieces(), reading, reading.fiscal or "start", "fiscal")
    if years.n_valid < max(usual.n_valid, 1) or (usual.n_valid and len(_distinct(years)) < 2):
        return None
    if reading.fiscal is None:
        row = int(np.argmax(years.units))
        example = f"{column.text(row)!r} as {years[[row]].index()[0]}"
        remedy = "for their end, set fiscal (--fiscal)"
        reading.note(f"read fiscal years by their start, {example}; {remedy}")
    return years


def _lacks_years(times: Times) -> bool:
    """Whether Jan 05, Jan 12 and Feb 02 are in order as days, and not as years."""
    year, month = np.divmod(months_of(times.ticks[times.units != NONE]), 12)
    day = (year + 70) % 100
    if times.is_monotone or len(day) < 3 or not 1 <= day.min() <= day.max() <= 31:
        return False
    return bool(abs(np.sign(np.diff(32 * month + day)).mean()) > 0.9 and not times.n_repeats())


def read_dates(column: Column, reading: DateOptions) -> Times:
    pieces = column.pieces()
    patterns = {plain(pattern) for piece in pieces for pattern in piece.counts()}
    forms: list[Form] = [form for form in map(date_form, patterns) if form]
    is_short = bool(forms) and all("yy" in form for form in forms)

    def read(order: str) -> Times:
        times = read_spelled(pieces, reading, order)
        return _with_century(times, reading.first_year) if is_short else times

    doubtful = [form for form in forms if "a" in form]
    if not doubtful or reading.yearfirst or reading.dayfirst is not None:
        times = read("year" if reading.yearfirst else "day" if reading.dayfirst else "month")
    else:
        readings = {order: read(order) for order in ("day", "month")}
        day, month = readings.values()
        order = _day_or_month(day, month, all(form["between"] == "." for form in doubtful))
        if is_short and _year_first(column, year := read("year"), readings[order or "day"]):
            order, readings["year"] = "year", year
        if order is None:
            options = "dayfirst (--dayfirst or --monthfirst)"
            raise _ambiguity(column, day, month, "the day or the month", options)
        times = readings[order]
        if order == "year" or (day.ticks != month.ticks).any():
            reading.note(f"read the dates with the {order} first")
    are_firsts = is_short and all(form["unit"] == "first of the month" for form in forms)
    if are_firsts and _lacks_years(times):
        raise ValueError(f"has dates without a year, such as {column.text(0)!r}; add the years")
    if any(date_form(pattern, "fiscal") for pattern in patterns):
        is_month = all(form["unit"] == "month" for form in forms if "n" not in form)
        usual = times if is_month or times.n_valid > len(times) / 2 else times[:0]
        times = _fiscal_years(column, reading, usual) or times
    if is_short and times.n_valid and reading.first_year is None:
        end_days = _distinct(times)[[0, -1]] // DAY
        first, last = (date_text(np.datetime64(int(day), "D"))[:4] for day in end_days)
        span = first if first == last else f"{first} to {last}"
        reading.note(
            f"read the two-digit years as {span}; if the century is wrong, set "
            "first_year (--first-year)"
        )
    return times
