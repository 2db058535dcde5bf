"""`from_long`: from a row for each series and time to a column for each series."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from dlmcov._base.checks import as_floats
from dlmcov._base.errors import require, warn
from dlmcov._base.limits import check_memory
from dlmcov._base.types import Array, Integers
from dlmcov.data.dates import date_text, is_dated
from dlmcov.data.frames import counts_time, values_of
from dlmcov.data.labels import JOINER, is_instance
from dlmcov.data.spacing import Spacing
from dlmcov.data.steps import as_times
from dlmcov.data.timetable import shared_periods


def _first_seen(columns: list[np.ndarray]) -> tuple[Integers, Integers]:
    """A code for each distinct row of these codes, in order of appearance; and its first row.

    In NumPy alone, as Polars may come without pandas.
    """
    joint = columns[0]
    for column in columns[1:]:
        joint = np.unique(joint * (column.max() + 1) + column, return_inverse=True)[1]
    _, first, codes = np.unique(joint, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes], np.sort(first)


def _text_times(labels: list[Any], name: Hashable) -> Any:
    """The times that text spells. As text, they would be sorted by their spelling."""
    times = as_times(require("pandas", "frames").Index(labels), "frame")
    if times.inferred_type == "string":
        raise ValueError(
            f"frame[{name!r}] has text such as {labels[0]!r} that is not plainly a date; "
            "convert it to dates or numbers"
        )
    return times


class _Pandas:
    def __init__(self, frame: Any) -> None:
        self.pandas = require("pandas", "frames")
        levels = [name for name in frame.index.names if name is not None and name not in frame]
        self.frame = frame.reset_index(levels) if levels else frame

    def codes(self, name: Hashable) -> Integers:
        return self.frame[name].factorize()[0]

    def at(self, name: Hashable, rows: Integers) -> list[Any]:
        return self.frame[name].iloc[rows].tolist()

    def times(self, name: Hashable, rows: Integers) -> tuple[Any, Integers]:
        times = as_times(self.pandas.Index(self.frame[name].iloc[rows]), "frame")
        times = _text_times(list(times), name) if times.inferred_type == "string" else times
        places, ordered = times.factorize(sort=True)
        return ordered.rename(name), places

    def wide(self, values: Array, times: Any, names: list[Any]) -> Any:
        return self.pandas.DataFrame(values, times, names, copy=False)


class _Polars:
    def __init__(self, frame: Any) -> None:
        self.polars, self.frame = require("polars", "frames"), frame

    def codes(self, name: Hashable) -> Integers:
        column = self.frame[name]
        column = column.fill_nan(None) if column.dtype.is_float() else column.to_physical()
        return column.rank("dense").cast(self.polars.Int64).fill_null(-1).to_numpy()

    def at(self, name: Hashable, rows: Integers) -> list[Any]:
        return self.frame[name].gather(rows).to_list()

    def times(self, name: Hashable, rows: Integers) -> tuple[Any, Integers]:
        times = self.frame[name].gather(rows)
        if not (times.dtype.is_temporal() or times.dtype.is_numeric()):
            index = _text_times(times.to_list(), name)
            index = index.to_timestamp() if hasattr(index, "to_timestamp") else index
            if index.hasnans:
                return times, -index.isna().astype(np.int64)
            times = self.polars.Series(name, index.tolist())
        return times.unique().sort(), times.rank("dense").to_numpy().astype(np.int64) - 1

    def wide(self, values: Array, times: Any, names: list[Any]) -> Any:
        if times.name in (names := list(map(str, names))):
            raise ValueError(
                f"frame has a series called {times.name!r}, as its time is; rename one"
            )
        if times.dtype.is_numeric() and not counts_time(times.name, values_of(times)):
            warn(
                f"the times in {times.name!r} are plain numbers, and would be taken for a series; "
                'drop that column before fitting, or give it whole numbers and a name like "step"'
            )
        wide = self.polars.DataFrame(values, names, orient="row", nan_to_null=True)
        return wide.insert_column(0, times)


def _one_row_a_period(values: Array, times: Any) -> tuple[Array, Any]:
    """Series that are stamped on different days of a month, say, would otherwise interleave."""
    is_polars = is_instance(times, "polars", "Series")
    if is_polars and getattr(times.dtype, "time_zone", None):
        dates = times.dt.replace_time_zone(None).to_numpy()
    else:
        dates = times.to_numpy() if is_polars else times
    if not is_dated(dates) or not (found := shared_periods(Spacing.of(dates).local, values)):
        return values, times
    name, firsts = found[0], np.unique(found[1], return_index=True)[1]
    warn(
        f"the series of frame have a value a {name}, but stamped at different times within it; "
        f"each {name} is now one row, with the earliest of its stamps"
    )
    return np.fmax.reduceat(values, firsts), times[firsts]


def from_long(
    frame: Any, series: Hashable | Sequence[Hashable], time: Hashable, value: Hashable
) -> Any:
    """Turn a table with a row for each series and time into one with a column for each series.

    Parameters
    ----------
    frame : a pandas or Polars frame
    series : name, or a list of names
        The columns that tell the series apart. Several are joined, as in ``"Peru / copper"``.
    time, value : name

    Returns
    -------
    A frame of the same library, the oldest row first, with missing values where a series has no
    row. The times are the index in pandas, and the first column in Polars. Series that have
    a value a month, say, but on different days of it, share one row for each, with a warning.

    Raises
    ------
    ValueError
        If a series has a time twice, or a row has no series or no time.

    Examples
    --------
    >>> import pandas as pd
    >>> rows = [("rye", 2021, 3), ("rye", 2020, 2), ("oats", 2021, 7)]
    >>> long = pd.DataFrame(rows, columns=["crop", "year", "tonnes"])
    >>> from_long(long, "crop", "year", "tonnes").to_dict("list")
    {'rye': [2.0, 3.0], 'oats': [nan, 7.0]}
    """
    if not (is_instance(frame, "pandas", "DataFrame") or is_instance(frame, "polars", "DataFrame")):
        raise TypeError(f"frame must be a pandas or Polars frame, not {type(frame).__name__}")
    table = _Pandas(frame) if is_instance(frame, "pandas", "DataFrame") else _Polars(frame)
    known = list(table.frame.columns)
    keys = list(series) if isinstance(series, list | tuple) and series not in known else [series]
    for name in (*keys, time, value):
        if known.count(name) != 1:
            raise ValueError(
                f"frame has {known.count(name)} columns called {name!r}; it has {known}"
            )
    if len({*keys, time, value}) < max(len(keys), 1) + 2:
        raise ValueError("series, time and value must name different columns")
    if not len(frame):
        raise ValueError("frame has no rows")
    codes = {name: table.codes(name) for name in (*keys, time)}
    for name, column in codes.items():
        if column.min() < 0:
            raise ValueError(
                f"frame[{name!r}] is missing in row {column.argmin()}; fill it in or drop the row"
            )
    columns, first = _first_seen([codes[key] for key in keys])
    parts = [table.at(key, first) for key in keys]
    joined = (JOINER.join(map(str, key)) for key in zip(*parts, strict=True))
    names = parts[0] if len(keys) == 1 else list(joined)
    labels, first = _first_seen([codes[time]])
    times, places = table.times(time, first)
    if places.min() < 0:
        raise ValueError(
            f"frame[{time!r}] has a date that does not exist in row {first[places.argmin()]}"
        )
    rows = places[labels]
    cells, first = _first_seen([rows * len(names) + columns])
    if (repeated := first[cells] != np.arange(len(cells))).any():
        row = np.argmax(repeated)
        raise ValueError(
            f"frame has {names[columns[row]]!r} at {date_text(times[int(rows[row])])} in row "
            f"{first[cells[row]]} and again in row {row}; name every column that tells the series "
            "apart in series"
        )
    what = f"{len(names):,} series at {len(times):,} times"
    check_memory(2.0 * len(times) * len(names), what, "pass fewer series at a time")
    values, given = np.full((len(times), len(names)), np.nan), values_of(table.frame[value])
    values[rows, columns] = as_floats(given, f"frame[{value!r}]", missing=True)
    return table.wide(*_one_row_a_period(values, times), names)
