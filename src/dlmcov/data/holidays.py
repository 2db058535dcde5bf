"""The user's holidays: from a country's code, or from dates."""

import copy
import datetime
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.errors import require
from dlmcov._base.types import Array, Integers
from dlmcov.data.ticks import DAY, months_of
from dlmcov.data.timetable import Timetable

_LAST_YEAR = 2100  # as far as the package `holidays` knows
_MOST_NAMES = 20
_UNNAMED = 0


class Holidays(NamedTuple):
    days: Integers  # since 1970, rising
    kinds: Integers  # 1, 2, ... for those that recur under one name

    @property
    def n_columns(self) -> int:
        return int(self.kinds.max(initial=_UNNAMED)) + 1

    def columns(self, ticks: Integers, timetable: Timetable) -> Array:
        """For each row, how many holidays it has, and then how many of each name.

        A row of more than a day has those of its week from Monday, or of its calendar months.
        """
        days = timetable.step / DAY

        def periods(times: Integers) -> Integers:
            if days < 1.5:
                return times // DAY
            return (times // DAY + 3) // 7 if days < 8 else months_of(times) // round(days / 30.44)

        each = np.eye(self.n_columns)[self.kinds]
        each[:, _UNNAMED] = 1
        totals = np.vstack([np.zeros(self.n_columns), each.cumsum(axis=0)])
        ours, theirs = periods(self.days * DAY), periods(ticks)
        return totals[ours.searchsorted(theirs, "right")] - totals[ours.searchsorted(theirs)]

    def closed_after(self, ticks: Integers, weekmask: str, closed: list[str] | None) -> list[str]:
        """The later holidays that will have no row, as the last of their kind had none.

        A kind that has not come among these times stays as in ``closed``. Without that list, it is
        taken to be closed if the week has closed days.
        """
        days, dates = ticks // DAY, self.days.view("M8[D]")
        is_closed = (
            np.full(len(dates), "0" in weekmask)
            if closed is None
            else np.isin(dates, np.array(closed, "M8[D]"))
        )
        are_past = np.is_busday(dates, weekmask) & (days[0] <= self.days) & (self.days <= days[-1])
        absences = dict(zip(self.kinds[are_past], ~np.isin(self.days[are_past], days), strict=True))
        for kind, is_absent in absences.items():
            is_closed[self.kinds == kind] = is_absent
        return dates[is_closed & (self.days >= days[-1])].astype(str).tolist()


def _of_code(code: str) -> Any:
    package, (country, _, region) = require("holidays", "holidays"), code.partition("-")
    for find in (package.country_holidays, package.financial_holidays):
        try:
            return find(country, subdiv=region or None)
        except NotImplementedError:
            continue
    raise ValueError(
        f"holidays is {code!r}, which the holidays package does not know; pass the code of a "
        "country, region or market, such as 'US', 'DE-BY' or 'NYSE', or a list of dates"
    )


def _day_of(date: Any) -> int:
    if isinstance(date, datetime.datetime):
        date = date.date()  # It keeps the day of its own time zone.
    try:
        is_date = isinstance(date, datetime.date | np.datetime64) or len(date) >= len("2000-01-01")
        day = np.datetime64(date, "D") if is_date else np.datetime64("NaT")
    except (TypeError, ValueError):
        day = np.datetime64("NaT")
    if np.isnat(day):
        raise ValueError(f"holidays has {date!r}, which is not a date; write one as '2024-12-25'")
    return int(day.astype(np.int64))


def _plain_name(name: str) -> str:
    """Days off in lieu, such as "Christmas Day (observed)", are all of one kind."""
    first = name.partition(";")[0]
    return "observed" if "observed" in first else re.sub(r" \(.*", "", first)


def as_holidays(holidays: Any, first_tick: int) -> Holidays:
    """They are listed from the first row's year on, so that a saved stream needs no package."""
    if isinstance(holidays, str):
        holidays = _of_code(holidays)
    if hasattr(holidays, "years") and isinstance(holidays, Mapping):  # It lists a year when asked.
        first_year = 1970 + int(months_of(np.array([first_tick]))[0]) // 12
        holidays = copy.deepcopy(holidays)
        with warnings.catch_warnings(action="ignore"):  # Far years may be only estimates.
            for year in range(first_year, _LAST_YEAR + 1):
                holidays.get(datetime.date(year, 1, 1))
    if not isinstance(holidays, Iterable):
        raise TypeError(f"holidays must be a country's code or dates, not {holidays!r}")
    pairs = holidays.items() if isinstance(holidays, Mapping) else ((x, "") for x in holidays)
    names = dict(sorted((_day_of(date), _plain_name(str(name))) for date, name in pairs))
    recurring = Counter(name for name in names.values() if name).most_common(_MOST_NAMES)
    kinds = {name: kind for kind, (name, count) in enumerate(recurring, 1) if count > 1}
    found = [kinds.get(name, _UNNAMED) for name in names.values()]
    return Holidays(np.array(list(names), np.int64), np.array(found, np.int64))
