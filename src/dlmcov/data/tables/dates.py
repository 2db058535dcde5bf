"""Turning a column of cells into a pandas index of dates or periods."""

import re
import warnings
from typing import Any

import numpy as np

from dlmcov._base.extras import require
from dlmcov.data.dates import inferred_frequency
from dlmcov.data.tables.cells import MONTHS, Kind, plain
from dlmcov.data.tables.layout import TIME_NAME, Column

# Each has a year y and may have the number n of a quarter or a month.
_PERIODS = {
    "Y": [r"(?P<y>\d{4})(\.0*)?"],
    "Q": [
        r"(?P<y>\d{4})[-:/ ]?Q0?(?P<n>\d)",
        r"Q(?P<n>\d)[-/ ]?(?P<y>\d{4})",
        r"(?P<n>\d)Q[- ]?(?P<y>\d{4})",
    ],
    "M": [
        r"(?P<y>\d{4})([-:/ ]?M|[-/年]|(?=\d\d$))(?P<n>\d\d?)月?",
        r"(?P<n>\d\d?)[-/](?P<y>\d{4})",
        rf"(?P<n>{MONTHS})[a-z]*\.?[-/ ,]*(?P<y>\d{{4}})",
        rf"(?P<y>\d{{4}})[-/ ]?(?P<n>{MONTHS})[a-z]*",
    ],
}
_ZONED = re.compile(r"(:\d\d(?:\.\d+)?) ?(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d{4}|\d\d)\b(.*)")


def _period(cell: str) -> tuple[str, int] | None:
    """Its frequency, and its ordinal as pandas counts."""
    for frequency, patterns in _PERIODS.items():
        for pattern in patterns:
            if match := re.fullmatch(pattern, cell, re.IGNORECASE):
                part, per_year = (
                    match.groupdict().get("n", "1"),
                    {"Y": 1, "Q": 4, "M": 12}[frequency],
                )
                n = int(part) if part.isdigit() else MONTHS.split("|").index(part.lower()) + 1
                if 1 <= n <= per_year and 1000 <= int(match["y"]) <= 2999:
                    return frequency, (int(match["y"]) - 1970) * per_year + n - 1
    return None


def _spelled_out(cell: str, dayfirst: bool) -> str:
    """The cell in a form that can be read in one way only."""
    if match := _YEAR_LAST.fullmatch(cell):
        first, _, second, year, time = match.groups()
        month, day = (second, first) if dayfirst else (first, second)
        if int(month) > 12:
            return ""  # the parser would swap it with the day
        return f"{year if len(year) == 4 else '20' + year}-{month:0>2}-{day:0>2}{time}"
    if match := re.fullmatch(r"(\d{4})[-/.年]?(\d\d?)[-/.月]?(\d\d?)日?((?:[T ,].*)?)", cell):
        return "" if int(match[2]) > 12 else f"{match[1]}-{match[2]:0>2}-{match[3]:0>2}{match[4]}"
    if match := re.fullmatch(rf"(\d\d?[- ]?)?((?:{MONTHS})[a-z]*)[- ]?(\d\d)", cell, re.IGNORECASE):
        return f"{(match[1] or '1').strip('- ')} {match[2]} 20{match[3]}"
    return cell if re.search(r"\d{4}", cell) and re.search(MONTHS, cell, re.IGNORECASE) else ""


def _timestamps(cells: list[str], dayfirst: bool) -> Any:
    pandas = require("pandas", "cli")
    if all(re.fullmatch(r"\d{4}-?W\d\d?", cell) for cell in cells):
        weeks = [cell.replace("-", "") + "-1" for cell in cells]
        return pandas.to_datetime(weeks, format="%GW%V-%u", errors="coerce")
    spelled = [_spelled_out(cell, dayfirst) for cell in cells]
    zones = {match[2] if (match := _ZONED.search(cell)) else "" for cell in spelled if cell}
    local = [_ZONED.sub(r"\1", cell) for cell in spelled]
    # Days stay the days that they were where they were written, whatever the clocks did.
    daily = (
        len(zones) > 1 and len({cell.replace("T", " ").rpartition(" ")[2] for cell in local}) == 1
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cells_read, in_utc = (local, False) if daily else (spelled, len(zones) > 1)
        dates = pandas.to_datetime(cells_read, format="mixed", errors="coerce", utc=in_utc)
    if not any(re.search(r"\d{4}", cell) for cell in cells):  # no year of two digits is far ahead
        future = dates.year > pandas.Timestamp.now().year + 10
        dates = dates.where(~future, dates - pandas.DateOffset(years=100))
    return dates


def _is_regular(dates: Any) -> bool:
    dates = dates.sort_values()
    return dates.is_unique and inferred_frequency(dates) is not None


def _choose_order(cells: list[str], lines: list[int], notices: list[str]) -> Any:
    """Day first or month first: whichever alone is possible, or alone is regular."""
    readings = {"day": _timestamps(cells, True), "month": _timestamps(cells, False)}
    day, month = readings.values()
    if day.equals(month):
        return day
    if day.hasnans or month.hasnans:
        choice = min(readings, key=lambda name: readings[name].isna().sum())
    elif all("." in cell[:3] for cell in cells):  # nobody puts the month first between dots
        choice = "day"
    elif _is_regular(day) != _is_regular(month):
        choice = "day" if _is_regular(day) else "month"
    else:
        row = int(np.argmax(day != month))
        raise ValueError(
            f"is ambiguous: the date {cells[row]!r} in line {lines[row]} may have the day or the "
            "month first; set dayfirst (--dayfirst or --monthfirst)"
        )
    notices.append(f"read the dates with the {choice} first")
    return readings[choice]


def read_dates(column: Column, lines: list[int], dayfirst: bool | None, notices: list[str]) -> Any:
    pandas = require("pandas", "cli")
    cells = [plain(cell) for cell in column.cells]
    periods = [_period(cell) for cell in cells]
    found = [period for period in periods if period]
    if 2 * len(found) > len(cells):
        bad = np.array([period is None or period[0] != found[0][0] for period in periods])
        index = pandas.PeriodIndex.from_ordinals([n for _, n in found], freq=found[0][0])
    elif all(re.fullmatch(r"[1-6]\d{4}", cell) for cell in cells):
        notices.append(f"read column {column.name!r} as a spreadsheet's day numbers")
        return pandas.to_datetime(list(map(int, cells)), unit="D", origin="1899-12-30")
    else:
        index = (
            _choose_order(cells, lines, notices)
            if dayfirst is None
            else _timestamps(cells, dayfirst)
        )
        bad = index.isna()
        if str(index.tz) == "UTC" and any(
            re.search(r":\d\d ?[+-](?!00)\d\d", cell) for cell in cells
        ):
            notices.append("the times have several offsets, so read them in UTC")
    for row in np.flatnonzero(bad)[:1]:
        raise ValueError(
            f"has {column.cells[row]!r} in line {lines[row]}, which is not a date like the others; "
            "correct it, or remove the line"
        )
    return index


def numeric_time(columns: list[Column]) -> tuple[Column | None, int]:
    """The dates that the first columns spell in plain numbers, and how many columns that takes."""
    first = columns[0]
    cells = [plain(cell) for cell in first.cells]
    if len(columns) < 2 or set(first.kinds) != {Kind.NUMBER}:
        return None, 0
    periods = [_period(cell) for cell in cells]
    named = bool(TIME_NAME.fullmatch(first.name))
    letter = {"quarter": "Q", "month": "M"}.get(columns[1].name.lower())
    if named and letter and all(period and period[0] == "Y" for period in periods):
        pairs = zip(cells, columns[1].cells, strict=True)
        joined = [
            f"{year[:4]}{letter}{part.upper().lstrip('QM').removesuffix('.0')}"
            for year, part in pairs
        ]
        return Column(first.name, [], joined, first.kinds), 2
    steps = set(np.diff([period[1] for period in periods if period]).tolist())
    in_periods = all(periods) and (named or steps in ({1}, {-1}))
    in_days = all(re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d", cell) for cell in cells)
    in_serials = "dat" in first.name.lower() and all(re.fullmatch(r"[1-6]\d{4}", c) for c in cells)
    return (first, 1) if in_periods or in_days or (named and in_serials) else (None, 0)
