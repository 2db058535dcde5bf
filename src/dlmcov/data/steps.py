"""Whether rows are consecutive steps: their labels are read as times, and those are checked."""

import re
import sys
from typing import Any

import numpy as np

from dlmcov._base.errors import warn
from dlmcov.data.dates import date_text, is_dated, is_years
from dlmcov.data.spacing import Spacing, first_late, is_uneven
from dlmcov.data.text.cells import Cells
from dlmcov.data.text.dates import read_dates
from dlmcov.data.text.kinds import DATE, kind_of
from dlmcov.data.text.spelled import DateOptions, part_of_year

ABSENT = (
    "Each row counts as one step, so add the absent ones with NaN for values, "
    "as pandas' asfreq and reindex do. filter and mle can also go by the dates, with times="
)


class TextLabels:
    """An index of text, as a `Column` of dates."""

    def __init__(self, labels: list[str]) -> None:
        self.cells, self.text, self.place = Cells.of(labels, (-1, 1)), labels.__getitem__, str

    def pieces(self) -> list[Cells]:
        return [self.cells]


def _from_text(index: Any) -> Any:
    """Dates from text, which is how read_csv leaves them unless told to parse them."""
    pandas = sys.modules["pandas"]
    if index.hasnans:
        return index
    if index.str.fullmatch(r"\d{4}").all():
        return index.astype("int64") if is_years(index.astype("int64")) else index
    if index.str.fullmatch(r"\d{4}-\d\d-\d\d([T ][\d:.]+)?").all():
        return pandas.to_datetime(index, format="ISO8601", errors="coerce")
    labels, readings = TextLabels(list(index)), []
    if not all(kind_of(pattern) & DATE for pattern in labels.cells.patterns):
        return index
    for dayfirst in (None, True, False):
        try:
            times = read_dates(labels, DateOptions(dayfirst=dayfirst))
        except ValueError:
            continue
        if (times.units == times.unit).all():
            readings.append(times.index().rename(None))
            if dayfirst is None:
                return readings[0]
    # Dates that can be read in two ways stay text, unless they are out of order in both.
    in_order = [dates.is_monotonic_increasing and dates.is_unique for dates in readings]
    return readings[0] if readings and not any(in_order) else index


def _from_levels(index: Any, name: str) -> Any:
    """The one level that is time, if the others do not stack several series."""
    levels = [as_times(index.get_level_values(i), name) for i in range(index.nlevels)]
    times = [level for level in levels if is_dated(level)] or list(filter(is_years, levels))
    if not times or times[-1].is_unique:
        return times[-1] if times else index
    if levels[0] is times[0] and index.is_unique and times[0].is_monotonic_increasing:
        parts = levels[1].astype(str).str.lower()  # An example is the quarters of a year.
        is_part = (re.fullmatch(r"w?\d\d?", part) or part_of_year(part)[0] for part in set(parts))
        if is_years(times[0]) and all(is_part):
            return index
    raise ValueError(
        f"{name} has several series stacked: {date_text(times[-1][times[-1].duplicated()][0])} is "
        "repeated in its index. Give each series its own column, as pandas' unstack does"
    )


def as_times(index: Any, name: str) -> Any:
    """A pandas index as dates or periods, if that is what it holds."""
    pandas = sys.modules["pandas"]
    if isinstance(index, pandas.MultiIndex):
        return _from_levels(index, name)
    if isinstance(index, pandas.CategoricalIndex):
        index = index.astype(index.categories.dtype)
    if isinstance(index, pandas.DatetimeIndex | pandas.PeriodIndex):
        return index
    if is_dated(index) or index.inferred_type in ("date", "datetime"):  # Arrow's, or objects
        dates = [pandas.Timestamp(label) for label in index.to_numpy(object, na_value=None)]
        zones = {date.tz for date in dates if date is not pandas.NaT}
        return pandas.DatetimeIndex(pandas.to_datetime(dates, utc=len(zones) > 1))
    return _from_text(index) if index.inferred_type == "string" and len(index) else index


def first_absence(index: Any) -> int | None:
    """The first row before which periods are absent. Nights, weekends and holidays are not."""
    if len(index) < 3:
        return None
    if is_dated(index):
        return Spacing.of(index).first_absence()
    return first_late(np.asarray(index, float).round(6)) if is_years(index) else None


def check_steps(index: Any, name: str, *, warn_of_absences: bool) -> None:
    if not (is_dated(index) or is_years(index)):
        return
    missing = np.asarray(index != index)  # NaT
    if missing.any():
        raise ValueError(f"{name} has no date in row {np.argmax(missing)}; fill it in or drop it")
    out_of_order = np.asarray(index[1:] <= index[:-1])
    if out_of_order.any():
        row = int(np.argmax(out_of_order)) + 1
        date = date_text(index[row])
        if np.asarray(index[:row] == index[row]).any():
            raise ValueError(
                f"{name} has the date {date} repeated in row {row}; keep one of them, or if "
                "several series are stacked, give each its own column"
            )
        raise ValueError(
            f"the dates of {name} are not sorted: {date} in row {row} follows "
            f"{date_text(index[row - 1])}; sort them, the oldest first"
        )
    regular = getattr(index, "freq", None) is not None and not hasattr(index, "to_timestamp")
    if regular or not warn_of_absences:
        return
    if absent := first_absence(index):
        warn(
            f"{name} has no rows between {date_text(index[absent - 1])} and "
            f"{date_text(index[absent])}. {ABSENT}"
        )
    elif Spacing.of(index).is_uneven() if is_dated(index) else is_uneven(np.asarray(index, float)):
        warn(
            f"the times of {name} are unevenly spaced, but each row counts as one step. Put the "
            "values on a regular grid with NaN between them, as pandas' resample does, or pass an "
            "array if the rows are meant as steps. filter and mle can take the times as they are, "
            'with times= and a unit such as "1h"'
        )
