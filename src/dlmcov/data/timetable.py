"""The regular times at which a series has rows. It numbers dates, and goes on from the last."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from dlmcov._base.types import Integers
from dlmcov.data.spacing import FIRST_ROWS, YEAR, Spacing
from dlmcov.data.ticks import DAY, months_of

_FIRST_DAYS = 28  # which show the days of the week, however many rows they have


def first_spacing(index: Any) -> Spacing:
    """The spacing of as many rows as a timetable is read from."""
    whole = Spacing.of(index)
    n_rows = max(FIRST_ROWS, np.count_nonzero(whole.local < whole.local[0] + _FIRST_DAYS * DAY))
    return Spacing(whole.local[:n_rows], whole.elapsed[:n_rows])


def _as_days(ticks: Any) -> np.ndarray:
    return np.asarray(ticks // DAY).view("M8[D]")


@dataclass(frozen=True)
class Timetable:
    """Equal steps by the wall clock, or else given times of given days. Times are in ticks."""

    step: float
    weekmask: str | None = None  # as for NumPy's business days
    times: tuple[int, ...] = ()  # of each open day

    @classmethod
    def of(cls, spacing: Spacing) -> Self | None:
        """None if the times keep to no timetable."""
        if spacing.months:
            return cls(spacing.months * YEAR / 12 * DAY)
        if spacing.is_uneven():
            return None
        if not spacing.counts_days:
            return cls(YEAR / spacing.periods()[0] * DAY)
        n_times = 1 if spacing.step > 0.9 else round(spacing.rows_a_day)
        if spacing.week == 7 and n_times * spacing.step > 0.9 + 0.1 * (1 - 1.5 / n_times):
            return cls(DAY / n_times)
        is_open = np.roll(spacing.open_days, 3)  # It now begins on Monday.
        if np.ptp(spacing.days[0]) < 7:
            is_open[:5] = True
        times, counts = np.unique(spacing.local % DAY, return_counts=True)
        usual = np.sort(np.argsort(-counts, kind="stable")[:n_times])
        if n_times > 1 and counts[usual].sum() < 0.9 * counts.sum():
            return None
        weekmask = "".join("01"[day] for day in is_open.tolist())
        return cls(DAY / n_times, weekmask, tuple(times[usual].tolist()))

    def _slots(self, ticks: Any) -> Any:
        return np.searchsorted(self.times, ticks % DAY).clip(0, len(self.times) - 1)

    def steps(self, ticks: Integers) -> Integers:
        """The timetable's steps from each time to the next. A holiday counts like an open day."""
        if self.weekmask is None:
            return np.rint(np.diff(ticks) / self.step).astype(np.int64)
        days = _as_days(ticks)
        open_days = np.busday_count(days[:-1], days[1:], self.weekmask)
        return open_days * len(self.times) + np.diff(self._slots(ticks))

    def after(self, last: int, steps: Integers, holidays: Any = ()) -> Integers:
        """The times so many steps after the last, or before it. Open days skip the holidays."""
        if self.weekmask is None:
            return last + np.rint(steps * self.step).astype(np.int64)
        days, slots = np.divmod(self._slots(last) + steps, len(self.times))
        closed = np.array(holidays, "M8[D]")
        found = np.busday_offset(_as_days(last), days, "backward", self.weekmask, closed)
        ticks = found.view(np.int64) * DAY + np.array(self.times)[slots]
        return np.where(steps == 0, last, ticks)


def shared_periods(ticks: Integers, values: np.ndarray) -> tuple[str, Integers] | None:
    """Find series that have a value a period, but stamped at different times within it.

    ``values`` is ``(T, p)``, with NaN where a series has no row. Return the period's name, and the
    number of each row's.
    """
    seen = ~np.isnan(values.T)
    if not (seen.any(axis=1) & ~seen.all(axis=1)).sum() > 1:
        return None
    series, rows = np.nonzero(seen)
    months, days, is_same = months_of(ticks), ticks // DAY, np.diff(series) == 0
    numbers = months // 12, months // 3, months, (days + 3) // 7, days
    for name, periods in zip(("year", "quarter", "month", "week", "day"), numbers, strict=True):
        steps = np.diff(periods[rows])[is_same]
        if len(steps) > 3 and steps.min() == 1 == np.quantile(steps, 0.25):
            return (name, periods) if (np.diff(periods) == 0).any() else None
    return None
