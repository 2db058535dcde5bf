"""Where each row lies in the seasons, and which holidays it has."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from dlmcov._base.types import Array, Integers
from dlmcov.data.calendar import Calendar
from dlmcov.data.dates import is_dated
from dlmcov.data.holidays import Holidays, as_holidays
from dlmcov.data.spacing import YEAR, Spacing
from dlmcov.data.ticks import DAY, months_of
from dlmcov.data.timetable import Timetable, first_spacing
from dlmcov.data.trading import trading_calendar_of
from dlmcov.ensemble.candidates import Ensemble

_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


class Schedule(NamedTuple):
    times: Array  # in steps, with a column for each period
    holidays: Array  # (rows, n_holidays)

    @classmethod
    def counting(cls, ensemble: Ensemble, first_row: int, n_rows: int) -> Self:
        rows = first_row + np.arange(n_rows, dtype=float)[:, None]
        return cls(rows.repeat(len(ensemble.periods), axis=1), np.zeros((n_rows, 0)))

    def since(self, row: int) -> "Schedule":
        return Schedule(self.times[row:], self.holidays[row:])

    def followed_by(self, later: "Schedule") -> "Schedule":
        return Schedule(*map(np.concatenate, zip(self, later, strict=True)))

    def is_counting(self) -> bool:
        return not self.holidays.size and bool((np.diff(self.times, axis=0) == 1).all())


def _days_without_leaps(ticks: Integers) -> Integers:
    """Count 365 days to every year, so that a date keeps its position. 29 February is 1 March."""
    months, days = months_of(ticks), ticks // DAY
    of_month = days - months.view("M8[M]").astype("M8[D]").view(np.int64)
    return 365 * (months // 12) + _MONTH_STARTS[months % 12] + of_month


@dataclass(frozen=True, eq=False)
class Clock:
    """It numbers dated rows by their timetable. A period that the dates do not tell counts rows."""

    timetable: Timetable
    told: tuple[float, ...]  # each period if the dates tell it, and else 0
    holidays: Holidays | None
    last_tick: int  # by the wall clock
    last_time: int = 0
    n_rows: int = 0

    def advance(self, ticks: Integers) -> tuple[Self, Schedule]:
        """The clock after rows at these times, and their schedule."""
        times = self.last_time + self.timetable.steps(np.append(self.last_tick, ticks)).cumsum()
        rows, holidays = self.n_rows + np.arange(len(ticks)), np.zeros((len(ticks), 0))
        if self.holidays is not None:
            holidays = self.holidays.columns(ticks, self.timetable)
        schedule = Schedule(np.where(self.told, times[:, None], rows[:, None] + 0.0), holidays)
        if self.timetable == Timetable(DAY) and YEAR in self.told:
            schedule.times[:, self.told.index(YEAR)] = _days_without_leaps(ticks) * (YEAR / 365)
        last_tick, last_time, n_rows = int(ticks[-1]), int(times[-1]), int(rows[-1]) + 1
        return replace(self, last_tick=last_tick, last_time=last_time, n_rows=n_rows), schedule

    def ticks_of(self, n_rows: int, dates: Any, calendar: Calendar | None) -> Integers:
        """The times of the next rows: their dates, or else the calendar's, or the timetable's."""
        if not is_dated(dates) and calendar is not None:
            try:
                dates = calendar.labels(self.n_rows, n_rows)
            except (OverflowError, ValueError):  # They lie beyond pandas' last date.
                dates = None
        if is_dated(dates):
            return Spacing.of(dates).local
        return self.timetable.after(self.last_tick, np.arange(1, n_rows + 1))

    def ahead(self, n_rows: int, dates: Any, calendar: Calendar | None) -> Schedule:
        return self.advance(self.ticks_of(n_rows, dates, calendar))[1]


class Timeline(NamedTuple):
    """The dates of a fit."""

    clock: Clock  # after its last row
    past: Schedule
    calendar: Calendar | None

    def schedule(self, horizon: int, dates: Any = None) -> Schedule:
        return self.past.followed_by(self.clock.ahead(horizon, dates, self.calendar))


def timeline_of(index: Any, periods: tuple[float, ...], holidays: Any) -> Timeline | None:
    """None if the rows are simply counted."""
    if not (periods or holidays is not None):
        return None
    spacing = first_spacing(index) if is_dated(index) and len(index) > 1 else None
    timetable = None if spacing is None else Timetable.of(spacing)
    if spacing is None or timetable is None:
        if holidays is not None:
            raise ValueError("holidays needs y to have regular dates; pass a frame that has them")
        return None
    days = timetable.step / DAY
    if holidays is not None and not (days < 1.5 or round(days) == 7 or spacing.months):
        raise ValueError(
            f"holidays needs rows of a day or less, a week, or whole months, not {days:.3g} days; "
            "pass the holidays as exog"
        )
    ticks, told = Spacing.of(index).local, tuple(x * (x in spacing.periods()) for x in periods)
    known = None if holidays is None else as_holidays(holidays, int(ticks[0]))
    clock, past = Clock(timetable, told, known, int(ticks[0])).advance(ticks)
    return Timeline(clock, past, trading_calendar_of(index, known))
