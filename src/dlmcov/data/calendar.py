"""Continuing an index of dates."""

import datetime
import re
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from dlmcov._base.errors import require, warn
from dlmcov.data.dates import date_text, inferred_frequency, is_dated
from dlmcov.data.labels import is_counting
from dlmcov.data.spacing import Spacing
from dlmcov.data.steps import ABSENT, first_absence
from dlmcov.data.ticks import DAY
from dlmcov.data.timetable import Timetable

_CHECKED_ROWS = 200  # that a frequency must reproduce
TRADING = "trading"  # the frequency of open days, some of which turn out to be holidays


@dataclass(frozen=True)
class Calendar:
    """One label of an index and how to go on from it, in a form that can be saved."""

    kind: str  # "datetime", "period" or "integer"
    last: str
    frequency: str | None  # None if the index is irregular
    rows_seen: int  # including the one labelled `last`
    timezone: str | None = None
    settings: dict[str, Any] | None = None  # what the frequency's name leaves out, such as holidays

    @property
    def is_guess(self) -> bool:
        """Whether a holiday may yet put the labels to come off."""
        return self.frequency == TRADING

    def _trading_dates(self, steps: Any, last: Any, pandas: Any) -> Any:
        settings = self.settings or {}
        timetable = Timetable(DAY, settings["weekmask"], tuple(settings["times"]))
        tick = int(Spacing.of(pandas.DatetimeIndex([last])).local[0])
        return pandas.DatetimeIndex(
            timetable.after(tick, steps, settings["holidays"]).view("M8[us]")
        )

    def anchor(self) -> Any:
        """The label `last`."""
        pandas = require("pandas", "frames")
        if self.kind == "integer":
            return int(self.last)
        if self.kind == "period":
            return pandas.Period(self.last, self.frequency)
        last = pandas.Timestamp(self.last)
        try:
            return last.tz_convert(zone_name(self.timezone)) if self.timezone else last
        # The zone is unknown here, or only names the label's offset.
        except (KeyError, ValueError):
            return last

    def _offset(self, pandas: Any) -> Any:
        if self.frequency == "DateOffset":
            return pandas.DateOffset(**self.settings or {})
        named = pandas.tseries.frequencies.to_offset(self.frequency)
        return type(named)(named.n, **self.settings) if self.settings else named

    def labels(self, first_row: int, count: int) -> Any:
        """The labels of some rows, or None if there is no frequency to go by."""
        if self.frequency is None:
            return None
        pandas = require("pandas", "frames")
        gap, last = first_row - self.rows_seen + 1, self.anchor()
        if self.kind == "integer":
            return pandas.Index(last + int(self.frequency) * np.arange(gap, gap + count))
        if self.kind == "period":
            return pandas.period_range(last + gap, periods=count)
        if self.is_guess:
            return _in_zone(self._trading_dates(np.arange(gap, gap + count), last, pandas), last.tz)
        offset = self._offset(pandas)
        elapsed = isinstance(offset, pandas.offsets.Tick) and offset.rule_code != "D"
        start = last if elapsed else last.tz_localize(None)  # Days and more go by the wall clock.
        if gap < 0 and isinstance(offset, pandas.offsets.BusinessHour):
            # Version 2 of pandas goes back to a closing time.
            start, gap = start + (gap - 1) * offset, 1
        begin = start + gap * offset if gap else start
        dates = pandas.date_range(begin, periods=count, freq=offset)
        return dates if elapsed else _in_zone(dates, last.tz)

    def check(self, n_rows: int) -> None:
        """Raise an error if a calendar from a file is impossible."""
        if self.kind not in ("datetime", "period", "integer") or not 0 < self.rows_seen <= n_rows:
            raise ValueError("the calendar is impossible")
        if find_spec("pandas"):
            self.latest(n_rows)

    def latest(self, n_rows: int) -> Any:
        """The label of the last of so many rows, or else the last label known."""
        labels = self.labels(n_rows - 1, 1)
        return self.anchor() if labels is None else labels[0]


def _in_zone(dates: Any, zone: Any) -> Any:
    if zone is None:
        return dates
    return dates.tz_localize(zone, np.ones(len(dates), bool), nonexistent="shift_forward")


def zone_name(zone: Any) -> str:
    """A name by which pandas finds the zone again."""
    if isinstance(zone, datetime.timezone):
        return str(datetime.timezone(zone.utcoffset(None)))
    in_file = re.fullmatch(r"tzfile\('(?:.*zoneinfo/)?(.*)'\)", str(zone))
    return f"dateutil/{in_file[1]}" if in_file else "UTC" if str(zone) == "tzutc()" else str(zone)


def _frequency(index: Any, pandas: Any) -> tuple[str | None, dict[str, Any] | None]:
    offset = index.freq or inferred_frequency(index)
    if offset is None:
        return None, None
    offset = pandas.tseries.frequencies.to_offset(offset)
    if type(offset) is pandas.DateOffset:
        plain = all(isinstance(value, int) for value in offset.kwds.values())
        return ("DateOffset", {"n": offset.n, **offset.kwds}) if plain else (None, None)
    settings: dict[str, Any] = {}
    if hasattr(offset, "weekmask") and offset.weekmask is not None:
        mask = "".join("01"[int(day)] for day in offset.calendar.weekmask)
        settings = {"weekmask": mask, "holidays": [str(day) for day in offset.calendar.holidays]}
    if isinstance(offset, pandas.offsets.BusinessHour):
        settings |= {key: [f"{t:%H:%M}" for t in getattr(offset, key)] for key in ("start", "end")}
    return offset.freqstr, settings or None


def calendar_of(index: Any, rows_seen: int) -> Calendar | None:
    """The calendar of an index that ends at row ``rows_seen - 1``."""
    if is_dated(index) and find_spec("pandas"):  # Polars may come without it
        pandas = require("pandas", "frames")
        index = pandas.Index(index)
        if isinstance(index, pandas.PeriodIndex):
            return Calendar("period", str(index[-1]), index.freqstr, rows_seen)
        name, settings = _frequency(index, pandas)
        zone = None if index.tz is None else zone_name(index.tz)
        calendar = Calendar("datetime", index[-1].isoformat(), name, rows_seen, zone, settings)
        if (
            index.freq is not None
            and name
            and not (zone or settings)
            and calendar._offset(pandas) == index.freq
        ):
            return calendar
        tail = index[-_CHECKED_ROWS:]
        try:  # Any office hours are nine to five for pandas.
            first_row = rows_seen - len(tail)
            sound = name is None or (calendar.labels(first_row, len(tail)) == tail).all()
        except ValueError:
            sound = False
        return calendar if sound else replace(calendar, frequency=None, settings=None)
    if index is not None and index.dtype.kind in "iu":
        steps = np.unique(np.diff(np.asarray(index, dtype=np.int64)))
        regular = len(steps) == 1 and steps[0] > 0
        return Calendar("integer", str(index[-1]), str(steps[0]) if regular else None, rows_seen)
    return None


def is_repeated(calendar: Calendar | None, index: Any, n_rows: int) -> bool:
    """Whether these labels begin among those of the first ``n_rows`` rows."""
    if calendar is None or index is None or is_counting(index):
        return False
    counts = calendar.kind == "integer"
    if counts != (index.dtype.kind in "iu") or not (counts or is_dated(index)):
        return False
    first, latest = require("pandas", "frames").Index(index[:1])[0], calendar.latest(n_rows)
    if calendar.kind == "integer":  # Numbers that never counted steps mean nothing.
        return calendar.frequency is not None and bool(first <= latest)
    first, latest = (getattr(label, "start_time", label) for label in (first, latest))
    if (first.tz is None) != (latest.tz is None):
        first, latest = first.tz_localize(None), latest.tz_localize(None)
    return bool(first <= latest)


def extend_calendar(before: Calendar | None, index: Any, first_row: int) -> Calendar | None:
    """The calendar after more rows, labelled by ``index`` if that is not None."""
    if index is None:
        return before
    lacks_dates = before is not None and before.kind != "integer" and not is_dated(index)
    if before is not None and (is_counting(index) or lacks_dates):
        return before
    if before is not None and is_repeated(before, index, first_row):
        raise ValueError(
            f"rows begin at {date_text(index[0])}, but the filter has already seen "
            f"{date_text(before.latest(first_row))}; pass only newer rows"
        )
    after = calendar_of(index, first_row + len(index))
    if before is None or after is None or after.kind != before.kind or before.frequency is None:
        return after
    index = require("pandas", "frames").Index(index)
    if (before.labels(first_row, len(index)) == index).all():
        return before
    past = before.labels(first_row - 30, 30)
    same_zone = after.kind == "datetime" and after.timezone == before.timezone
    if past.dtype == index.dtype or same_zone:
        skips = before.labels(first_row, 1)[0] < index[0]
        if skips and (after.kind == "integer" or first_absence(past.append(index[:1]))):
            warn(f"no rows came between {date_text(past[-1])} and {date_text(index[0])}. {ABSENT}")
    if before.is_guess:
        return replace(before, last=after.last, rows_seen=after.rows_seen)
    if after.kind == "period" or getattr(index, "freq", None) is not None:
        return after
    return replace(after, frequency=None, settings=None)
