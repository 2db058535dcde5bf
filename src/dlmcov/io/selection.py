"""Which series and which rows to keep, and in what order."""

import numpy as np

from dlmcov._base.types import Array
from dlmcov.data.dates import date_text
from dlmcov.data.spacing import frequency_of
from dlmcov.data.ticks import months_of
from dlmcov.data.times import INSTANT, PERIOD_NAMES, Times
from dlmcov.io.reading import Reading, quoted
from dlmcov.io.strips import Strip, find_name


def unique_names(names: list[str], reading: Reading) -> list[str]:
    unique: dict[str, None] = {}
    copies: dict[str, int] = {}
    for given in names:
        name = given
        while name in unique:
            copies[given] = copies.get(given, 1) + 1
            name = f"{given} ({copies[given]})"
        unique[name] = None
    renamed = [(old, new) for old, new in zip(names, unique, strict=True) if old != new]
    for old, new in renamed[:8]:
        reading.note(f"renamed another column {old!r} to {new!r}")
    if len(renamed) > 8:
        reading.note(f"renamed {len(renamed) - 8:,} more in the same way")
    return list(unique)


def wanted_places(names: list[str], aliases: list[tuple[str, ...]], wanted: list[str]) -> list[int]:
    places = [find_name(name, names, aliases) for name in wanted]
    if not 0 < len(set(places)) == len(wanted):
        raise ValueError(f"was asked for {wanted}; name each column once")
    return places


def idle_reasons(ends: Array, n_rows: int) -> list[str | None]:
    """Why each series, by its least and greatest value, is of no use; None if it is."""
    return [
        "empty" if np.isnan(low) else "constant" if low == high and n_rows > 1 else None
        for low, high in ends.T.tolist()
    ]


def leave_out(names: list[str], reasons: list[str | None], reading: Reading) -> list[int]:
    """The places of those with no reason."""
    for reason in dict.fromkeys(filter(None, reasons)):
        left_out = [name for name, why in zip(names, reasons, strict=True) if why == reason]
        reading.leave_out(left_out, reason)
    if all(reasons):
        found = ", ".join(dict.fromkeys(map(str, reasons)))
        raise ValueError(
            "has no column of numbers that vary" + f"; it has only {found} ones" * bool(found)
        )
    return [place for place, reason in enumerate(reasons) if not reason]


def of_one_frequency(times: Times, strip: Strip, reading: Reading) -> slice | np.ndarray:
    """The rows of the frequency that was asked for, or else of the commonest."""
    units = [times.unit] if times.units.min() == times.units.max() else np.unique(times.units)
    found = {frequency_of(times[times.units == u]) if len(units) > 1 else "": int(u) for u in units}
    if len(units) == 1 and reading.frequency in (None, reading.frequency and frequency_of(times)):
        return slice(None)
    if reading.frequency not in (None, *found):
        have = quoted(list(found) if len(units) > 1 else [frequency_of(times)])
        raise ValueError(f"has no {reading.frequency} rows; its frequency (--frequency) is {have}")
    kept = times.units == (unit := found.get(reading.frequency or "", times.unit))
    if reading.frequency is None and unit == INSTANT and (~kept).sum() == 1:
        row = int(np.argmin(kept))
        raise ValueError(
            f"has {strip.text(row)!r} in {strip.place(row)}, which is not a date like the others; "
            "correct it, or leave it out with frequency (--frequency)"
        )
    for name, other in found.items():
        if other != unit:
            rows = np.flatnonzero(times.units == other)
            what = f"{len(rows):,} {name} time{'s' * (len(rows) > 1)}"
            remedy = "; to read those instead, set frequency (--frequency)"
            advice = "" if reading.frequency else remedy
            reading.note(f"left out {what}, the first in {strip.place(rows[0])}{advice}")
            reading.left_out.append(what)
    return kept


def refuse_repeats(keys: np.ndarray, times: Times, strip: Strip, whose: str, remedy: str) -> None:
    """``keys`` tell the rows apart: their ticks, or a code for their series and time."""
    order = np.argsort(keys, kind="stable")
    again = np.flatnonzero(np.diff(keys[order]) == 0)
    if len(again):
        place = again[np.argmin(order[again + 1])]
        first, second = int(order[place]), int(order[place + 1])
        date = date_text(times[first : first + 1].index()[0])
        raise ValueError(
            f"has the date {date}{whose} in {strip.place(first)} and again in "
            f"{strip.place(second)}; {remedy}"
        )


def time_order(times: Times, strip: Strip, reading: Reading) -> slice | np.ndarray:
    """The rows, the oldest first."""
    order: slice | np.ndarray = slice(None)
    if not times.is_monotone:
        remedy = (
            "if its rows are of several series, name the column that tells them apart with series "
            "(--series); if of one, keep one row for each date"
        )
        refuse_repeats(times.ticks, times, strip, "", remedy)
        order = np.argsort(times.ticks)
        reading.note("sorted the rows, to put the oldest first")
    elif times.ticks[0] > times.ticks[-1]:
        order = slice(None, None, -1)
        reading.note("reversed the rows, to put the oldest first")
    tell_of_absences(times[order], reading)
    return order


def tell_of_absences(times: Times, reading: Reading) -> None:
    if times.unit in PERIOD_NAMES and (np.diff(months_of(times.ticks)) > times.unit).any():
        reading.note("some periods have no row; each row counts as one step all the same")
