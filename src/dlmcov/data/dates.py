"""Checking an index of dates, and continuing it. pandas is used only if the index came from it."""

from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

import numpy as np

from dlmcov._base.extras import require


def is_dated(index: Any) -> bool:
    dtype = getattr(index, "dtype", None)
    return getattr(dtype, "kind", "") == "M" or str(dtype).startswith("period")


def date_text(label: Any) -> str:
    """A date as people write it: without a time, if that is midnight."""
    if isinstance(label, np.datetime64):
        label = label.astype("datetime64[us]").item()
    return str(label).removesuffix(" 00:00:00")


def check_dates(index: Any, name: str) -> None:
    if not is_dated(index):
        return
    missing = np.asarray(index != index)  # NaT
    if missing.any():
        raise ValueError(f"{name} has no date in row {np.argmax(missing)}; fill it in or drop it")
    out_of_order = np.asarray(index[1:] <= index[:-1])
    if out_of_order.any():
        row = int(np.argmax(out_of_order)) + 1
        date = date_text(index[row])
        if np.asarray(index[:row] == index[row]).any():
            raise ValueError(f"{name} has the date {date} repeated in row {row}; keep one of them")
        raise ValueError(
            f"the dates of {name} are not sorted: {date} in row {row} follows "
            f"{date_text(index[row - 1])}; sort them, the oldest first"
        )


@dataclass(frozen=True)
class Calendar:
    """The last label of an index and how to go on from it, in a form that can be saved."""

    kind: str  # "datetime", "period" or "integer"
    last: str
    frequency: str | None  # None if the index is irregular
    rows_seen: int  # including the one labelled `last`
    timezone: str | None = None

    def last_date(self) -> Any:
        pandas = require("pandas", "frames")
        if self.kind == "period":
            return pandas.Period(self.last, self.frequency)
        last = pandas.Timestamp(self.last)
        return last.tz_convert(self.timezone) if self.timezone else last

    def labels(self, first_row: int, count: int) -> Any:
        """The labels of later rows, or None if there is no frequency to go by."""
        if self.frequency is None:
            return None
        pandas = require("pandas", "frames")
        gap = first_row - self.rows_seen + 1
        if self.kind == "integer":
            return pandas.Index(int(self.last) + int(self.frequency) * np.arange(gap, gap + count))
        if self.kind == "period":
            return pandas.period_range(self.last_date() + gap, periods=count)
        offset = pandas.tseries.frequencies.to_offset(self.frequency)
        return pandas.date_range(self.last_date() + gap * offset, periods=count, freq=offset)


def _frequency_name(index: Any, pandas: Any) -> str | None:
    if index.freq is None:
        return pandas.infer_freq(index) if len(index) >= 3 else None
    try:  # a calendar with its own holidays has a name that leaves them out
        whole = pandas.tseries.frequencies.to_offset(index.freqstr) == index.freq
    except ValueError:
        whole = False
    return index.freqstr if whole else None


def calendar_of(index: Any, rows_seen: int) -> Calendar | None:
    """The calendar of an index that ends at row ``rows_seen - 1``."""
    if is_dated(index) and find_spec("pandas"):  # Polars may come without it
        pandas = require("pandas", "frames")
        index = pandas.Index(index)
        if isinstance(index, pandas.PeriodIndex):
            return Calendar("period", str(index[-1]), index.freqstr, rows_seen)
        timezone = None if index.tz is None else str(index.tz)
        frequency = _frequency_name(index, pandas)
        return Calendar("datetime", index[-1].isoformat(), frequency, rows_seen, timezone)
    if index is not None and index.dtype.kind in "iu":
        steps = np.unique(np.diff(np.asarray(index, dtype=np.int64)))
        regular = len(steps) == 1 and steps[0] > 0
        return Calendar("integer", str(index[-1]), str(steps[0]) if regular else None, rows_seen)
    return None


def extend_calendar(before: Calendar | None, index: Any, first_row: int) -> Calendar | None:
    """The calendar after more rows, labelled by ``index`` if that is not None."""
    if index is None or (before is not None and before.kind != "integer" and not is_dated(index)):
        return before
    rows_seen = first_row + len(index)
    own = calendar_of(index, rows_seen)
    if before is None or own is None or own.kind != before.kind:
        return own
    index = require("pandas", "frames").Index(index)
    if own.kind != "integer" and index[0] <= before.last_date():
        raise ValueError(
            f"rows begin at {date_text(index[0])}, but the filter has already seen "
            f"{date_text(before.last_date())}; pass only newer rows"
        )
    expected = before.labels(first_row, len(index))
    if expected is not None and (expected == index).all():
        return Calendar(own.kind, own.last, before.frequency, rows_seen, own.timezone)
    if own.kind == "period" or getattr(index, "freq", None) is not None:
        return own
    return Calendar(own.kind, own.last, None, rows_seen, own.timezone)
