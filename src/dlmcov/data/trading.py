"""Calendars for trading days: dates that are regular but for holidays, and so have no frequency."""

from dataclasses import replace
from typing import Any

import numpy as np

from dlmcov.data.calendar import TRADING, Calendar, calendar_of, extend_calendar
from dlmcov.data.dates import is_dated
from dlmcov.data.holidays import Holidays
from dlmcov.data.spacing import Spacing
from dlmcov.data.steps import first_absence
from dlmcov.data.ticks import DAY
from dlmcov.data.timetable import Timetable, first_spacing

_EARLIER_ROWS = 200  # by which a stream's first holiday is told from a change of frequency


def _settings(index: Any, holidays: Holidays | None) -> dict[str, Any] | None:
    """The open days and hours of dates that are regular but for holidays."""
    timetable = Timetable.of(first_spacing(index)) if len(index) > 2 else None
    if timetable is None:
        return None
    ticks, weekmask, times = Spacing.of(index).local, timetable.weekmask, timetable.times
    if weekmask is None and holidays is not None and timetable.step == DAY:
        weekmask, times = "1111111", (int(ticks[-1] % DAY),)
    elif weekmask is None or first_absence(index):
        return None
    closed = [] if holidays is None else holidays.closed_after(ticks, weekmask, None)
    return {"weekmask": weekmask, "times": list(times), "holidays": closed}


def _with_guess(
    calendar: Calendar | None, index: Any, holidays: Holidays | None
) -> Calendar | None:
    if calendar is None or calendar.kind != "datetime" or calendar.frequency is not None:
        return calendar
    settings = _settings(index, holidays)
    return calendar if settings is None else replace(calendar, frequency=TRADING, settings=settings)


def trading_calendar_of(index: Any, holidays: Holidays | None) -> Calendar | None:
    """`calendar_of`, with a guess at the trading days where the dates have no frequency."""
    return None if index is None else _with_guess(calendar_of(index, len(index)), index, holidays)


def extend_trading_calendar(
    before: Calendar | None, index: Any, first_row: int, holidays: Holidays | None
) -> Calendar | None:
    """`extend_calendar`, which goes over to a guess when a holiday breaks the frequency."""
    after = extend_calendar(before, index, first_row)
    if before is None or after is None or not is_dated(index):
        return after
    if before.is_guess and after.is_guess and after.settings and holidays is not None:
        # The day of the last earlier row bounds the holidays that these rows can tell of.
        ticks = np.append(
            Spacing.of(before.labels(first_row - 1, 1)).local, Spacing.of(index).local
        )
        closed = holidays.closed_after(
            ticks, after.settings["weekmask"], after.settings["holidays"]
        )
        return replace(after, settings=after.settings | {"holidays": closed})
    if after.frequency is not None:
        return after
    past = before.labels(first_row - _EARLIER_ROWS, _EARLIER_ROWS)
    if past is None or (before.kind, before.timezone) != (after.kind, after.timezone):
        return after
    return _with_guess(after, past.append(type(past)(index)), holidays)
