"""How rising times are spaced. Seasons, absent rows and a frequency's name all follow from it."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dlmcov._base.caching import cached_property
from dlmcov._base.checks import as_positive
from dlmcov._base.types import Array, Flags, Integers
from dlmcov.data.dates import is_dated
from dlmcov.data.ticks import DAY, HOUR, MINUTE, SECOND, add_months, months_of
from dlmcov.data.times import PERIOD_NAMES, STEP, Times

FIRST_ROWS = 2000  # Later ones cannot change the answer.
YEAR = 365.25
_MONTH_SLACK = 4  # days by which February and a weekend can move a monthly date
_LONGEST_SEASON = 2016  # a week of five minutes
_LONGEST_HOLIDAY = 11  # days from one trading day to the next; Chinese exchanges reach it
_LONGEST_PATTERN = 28  # of steps that repeat: four shifts a day, for a week
_TAIL = 30  # times that show a lattice's frequency
_NAMED_ROWS = 100_000  # from which a frequency gets its name


def _usual_step(counts: np.ndarray) -> Any:
    """The lower median, which is always one of the steps."""
    return np.sort(np.diff(counts))[(len(counts) - 2) // 2]


def _are_alike(steps: np.ndarray, others: Any) -> np.ndarray:
    """A clock's jitter, or the lengths of months, leave steps alike."""
    return np.abs(steps - others) <= (steps + others) / 10


def first_late(counts: np.ndarray, slack: float = 1) -> int | None:
    """Return the first row that comes later than the usual step, if most steps are like that."""
    steps, usual = np.diff(counts), _usual_step(counts)
    alike = _are_alike(steps, usual)
    late = steps > slack * usual + 3 * np.abs(steps[alike] - usual).max(initial=0)
    return int(np.argmax(late)) + 1 if alike.mean() > 0.5 and late.any() else None


def is_uneven(counts: np.ndarray) -> bool:
    """Whether the steps have no usual length, and repeat no pattern such as a week's."""
    steps = np.diff(counts[:FIRST_ROWS])
    if len(steps) < 4 or _are_alike(steps, _usual_step(counts[:FIRST_ROWS])).mean() > 0.5:
        return False
    lags = range(2, min(len(steps) // 2, _LONGEST_PATTERN) + 1)
    return not any(_are_alike(steps[lag:], steps[:-lag]).mean() > 0.7 for lag in lags)


@dataclass(frozen=True, eq=False)
class Spacing:
    """It takes two times at least, in microseconds."""

    local: Integers  # by the wall clock
    elapsed: Integers  # the same but for changes of the clocks

    @classmethod
    def of(cls, index: Any) -> Self:
        index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
        zoned = getattr(index, "tz", None) is not None
        clocks = (index.tz_localize(None), index.tz_convert(None)) if zoned else (index, index)
        return cls(*(np.asarray(clock, "M8[us]").view(np.int64) for clock in clocks))

    @cached_property
    def step(self) -> float:
        """The median step, in days. Where two lengths alternate, it lies between them."""
        return float(np.median(np.diff(self.local))) / DAY

    @cached_property
    def _unbroken_steps(self) -> Array:
        """The steps, in days, that pass over no absent row."""
        steps = np.diff(self.local) / DAY
        return steps[steps <= 1.5 * self.step]

    @property
    def months(self) -> int:
        """The months in the usual step; 0 if the steps do not keep pace with the months."""
        months, steps = round(self.step / YEAR * 12), self._unbroken_steps
        lag = abs(steps.sum() - len(steps) * months * YEAR / 12)
        return months if lag <= _MONTH_SLACK + steps.sum() / 50 else 0

    @cached_property
    def days(self) -> tuple[Integers, Integers]:
        """The days that have rows, and the first row of each."""
        return np.unique(self.local // DAY, return_index=True)

    @cached_property
    def weekdays(self) -> Integers:
        """How many of those days fall on each day of the week."""
        return np.bincount(self.days[0] % 7, minlength=7)

    @property
    def open_days(self) -> Flags:
        """Whether each day of the week usually has rows. The first is a Thursday."""
        return np.asarray(self.weekdays > self.weekdays.max() / 4)

    @property
    def week(self) -> int:
        """The days in a week that have rows; 7 until a whole week has passed."""
        return int(np.count_nonzero(self.open_days)) if np.ptp(self.days[0]) >= 7 else 7

    @property
    def rows_a_day(self) -> float:
        whole_days = np.diff(self.days[1])[1:]  # They tell how long a day's trading is.
        return float(np.median(whole_days) if len(whole_days) else round(1 / max(self.step, 1e-9)))

    @property
    def counts_days(self) -> bool:
        """Whether rows come on given days of the week. Seven equal steps reach every such day."""
        return self.step < 1.5 or (self.step < 6.5 and self.week < 7 < len(self.days[0]))

    def _rows_a_year(self) -> float:
        """Steps of unequal length follow the calendar, so that a year has a whole number."""
        steps = self._unbroken_steps
        if (days := round(steps.mean())) % 7 == 0:
            return round(YEAR / days, 2)
        return YEAR / self.step if np.ptp(steps) < 0.5 else float(round(YEAR / steps.mean()))

    def periods(self) -> tuple[float, ...]:
        """The lengths of the usual seasons, in rows."""
        if self.months:
            return (12 / self.months,) if self.months <= 6 else ()
        if not self.counts_days:
            return (self._rows_a_year(),)
        if self.step > 0.9:
            return (7.0, YEAR) if self.week == 7 else (float(self.week),)
        day = self.rows_a_day
        return tuple(length for length in (day, self.week * day) if length <= _LONGEST_SEASON)

    def _first_absent_day(self) -> int | None:
        (days, rows), weekdays = self.days, self.weekdays
        if len(days) < 3:
            return None
        steps = np.diff(days)
        if np.median(steps) > 1 and not (self.counts_days and self.week < 7):
            day = first_late(days, 1.7)  # A holiday may shift a weekly row.
        elif self.open_days.all() or weekdays.max() == 1 == steps.max():
            day = first_late(days)
        else:  # These are working days.
            too_long = steps > _LONGEST_HOLIDAY
            day = int(np.argmax(too_long)) + 1 if too_long.any() else None
        return day and int(rows[day])

    def first_absence(self) -> int | None:
        """Return the first row before which some are absent. Nights and holidays do not count."""
        if self.months:  # A step of five weeks can pass over a short month.
            lengths = np.rint(np.diff(self.local) / DAY / YEAR * 12)
            return first_late(np.cumsum([0, *np.minimum(np.diff(months_of(self.local)), lengths)]))
        (days, rows), steps, absent = self.days, np.diff(self.elapsed), self._first_absent_day()
        n_nights = np.count_nonzero(steps[rows[1:] - 1] > np.median(steps))
        has_nights = 2 * n_nights >= max(len(days), 2)
        has_weekends = len(days) > 5 and (np.diff(days) > 1).any() and absent is None
        if len(days) == len(self.local) or has_nights or has_weekends:
            return absent
        return first_late(self.elapsed)

    def is_uneven(self) -> bool:
        """A few weekdays with a weekend and a holiday among them are not."""
        days = self.days[0].view("M8[D]")
        are_weekdays = len(days) == len(self.local) > 1 and np.is_busday(days).all()
        if are_weekdays and (np.busday_count(days[:-1], days[1:]) == 1).mean() > 0.5:
            return False
        return is_uneven(self.elapsed)

    def is_for_trading(self, step: int) -> bool:
        """Whether whole weekdays, or whole times of the day, never have a row."""
        is_unbroken = np.ptp(self.local) == step * (len(self.local) - 1)
        if step > DAY or is_unbroken or len(self.days[0]) == 1:
            return False
        return self.week < 7 or len(np.unique(self.local % DAY)) < DAY // step


def frequency_of(times: Times) -> str:
    """Name the usual step in words."""
    if (unit := times.unit) in PERIOD_NAMES:
        return PERIOD_NAMES[unit]
    first = times[:_NAMED_ROWS]
    if unit == STEP or len(ticks := np.unique(first.ticks[first.units == unit])) < 2:
        return "in steps" if unit == STEP else "one time"
    step, named = int(_usual_step(ticks)), {7 * DAY: "weekly", DAY: "daily", HOUR: "hourly"}
    months = round(step / DAY / 30.44)
    if months in PERIOD_NAMES and abs(step / DAY - 30.44 * months) < 4.5:
        return PERIOD_NAMES[months]
    for length, name in {DAY: "days", HOUR: "hours", MINUTE: "minutes"}.items():
        if step % length == 0:
            return named.get(step, f"every {step // length} {name}")
    return f"every {step / SECOND:g} seconds"


def _common_step(counts: Integers) -> int | None:
    """Return the least step, if it is frequent and all the others are multiples of it."""
    steps = np.diff(counts)
    step = int(steps.min())
    frequent = 3 * np.count_nonzero(steps == step) > len(steps)
    return step if frequent and not (steps % step).any() else None


def lattice_of(times: Times) -> tuple[Integers, Times]:
    """Return the place of each time on a regular lattice, and that lattice's last points.

    Irregular times are their own lattice.
    """
    ticks, back = times.ticks, np.arange(1 - _TAIL, 1)
    irregular, units = (np.arange(len(ticks)), times), np.full(_TAIL, times.unit, np.uint8)
    if times.unit in PERIOD_NAMES:
        tail = add_months(np.full(_TAIL, ticks[-1]), times.unit * back)
        return (months_of(ticks) - months_of(ticks[:1])) // times.unit, Times(tail, units)
    if len(ticks) < 2:
        return irregular
    for shift in (0, DAY):  # The day after a month's end is a first.
        months = months_of(ticks + shift)
        is_monthly = times.unit != STEP and np.ptp(add_months(ticks + shift, -months)) == 0
        if is_monthly and (step := _common_step(months)):
            tail = add_months(np.full(_TAIL, ticks[-1] + shift), step * back) - shift
            return (months - months[0]) // step, replace(times, ticks=tail, units=units)
    step = _common_step(ticks)
    if step is None or (times.unit != STEP and Spacing(ticks, ticks).is_for_trading(step)):
        return irregular
    places = (ticks - ticks[0]) // step
    if places[-1] > 20 * len(ticks):
        return irregular
    return places, replace(times, ticks=ticks[-1] + step * back, units=units)


def as_periods(period: Any, index: Any) -> tuple[float, ...]:
    """The shortest first. A period of 1 stands for no season."""
    if period is None:
        has_dates = is_dated(index) and len(index) > 1
        told = Spacing.of(index[:FIRST_ROWS]).periods() if has_dates else ()
        return tuple(length for length in told if length >= 2)
    periods = {as_positive(length, "period") for length in np.array(period, object).ravel()} - {1}
    if min(periods, default=2) < 2:
        raise ValueError(f"period must be at least 2, or 1 for no season, not {min(periods):g}")
    return tuple(sorted(periods))
