"""`read_table`: from a file to a data frame of series."""

import os
from collections.abc import Sequence
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np

from dlmcov._base.checks import check_choice
from dlmcov._base.errors import TableWarning, warn
from dlmcov._base.extras import require
from dlmcov._base.types import Array
from dlmcov.data.dates import date_text
from dlmcov.data.tables.cells import plain
from dlmcov.data.tables.dates import numeric_time, read_dates
from dlmcov.data.tables.layout import TIME_NAME, Column, Layout, find_layout
from dlmcov.data.tables.numbers import choose_decimal, describe_reading, read_column
from dlmcov.data.tables.source import read_grid


def _split_off_dates(layout: Layout) -> tuple[Column | None, list[Column]]:
    columns = list(layout.columns)
    if layout.date_column is not None:
        return columns.pop(layout.date_column), columns
    dates, width = numeric_time(columns)
    return dates, columns[width:]


def _with_unique_names(columns: list[Column], notices: list[str]) -> list[Column]:
    unique: dict[str, Column] = {}
    for column in columns:
        name, copy = column.name, 1
        while name in unique:
            copy += 1
            name = f"{column.name} ({copy})"
        if copy > 1:
            notices.append(f"renamed another column {column.name!r} to {name!r}")
        unique[name] = replace(column, name=name)
    return list(unique.values())


def _find(columns: list[Column], name: str) -> Column:
    """By its name, or else by what any row above the data calls it, in any case."""
    loose = " ".join(plain(name).split()).casefold()
    matches = [column for column in columns if column.name == name] or [
        column
        for column in columns
        if loose in {a.casefold() for a in (column.name, *column.aliases)}
    ]
    if len(matches) == 1:
        return matches[0]
    names = [column.name for column in matches or columns]
    shown = names if len(names) <= 12 else get_close_matches(name, names, 5, 0.3)
    problem = "several columns called" if matches else "no column"
    raise ValueError(f"has {problem} {name!r}; set columns (--columns) to names such as {shown}")


def _reason_to_leave_out(column: Column, values: Array, is_first: bool) -> str | None:
    seen = values[~np.isnan(values)]
    if len(seen) == 0:
        return "empty"
    if len(values) > 1 and np.ptp(seen) == 0:
        return "constant"
    steps = np.diff(values)
    counts = len(values) > 3 and values[0] in (0, 1) and (steps == 1).all()
    times = TIME_NAME.fullmatch(column.name) and (steps > 0).all()
    return "row numbers or times" if is_first and (counts or times) else None


def _read_series(
    columns: list[Column], lines: list[int], decimal: str, may_count: bool, notices: list[str]
) -> dict[str, Array]:
    """Every column that can be a series."""
    left_out: dict[str, list[str]] = {}
    series = {}
    for position, column in enumerate(columns):
        reason: str | None = "text"
        if column.is_numeric:
            values = read_column(column, lines, decimal)
            reason = _reason_to_leave_out(
                column, values, may_count and position == 0 < len(columns) - 1
            )
        if reason:
            left_out.setdefault(reason, []).append(repr(column.name))
        else:
            series[column.name] = values
    notices += [f"left out ({reason}): {', '.join(names)}" for reason, names in left_out.items()]
    if not series:
        raise ValueError(
            f"has no column of numbers that vary; it has only {', '.join(left_out)} ones"
        )
    return series


def _in_time_order(frame: Any, lines: list[int], notices: list[str]) -> Any:
    index = frame.index
    for row in np.flatnonzero(index.duplicated())[:1]:
        raise ValueError(
            f"has the date {date_text(index[row])} in line {lines[np.argmax(index == index[row])]} "
            f"and again in line {lines[row]}; keep one row for each date"
        )
    if not index.is_monotonic_increasing:
        reordered = "reversed" if index.is_monotonic_decreasing else "sorted"
        notices.append(f"{reordered} the rows, to put the oldest first")
        frame = frame.sort_index()
    if str(index.dtype).startswith("period") and (np.diff(frame.index.asi8) > 1).any():
        notices.append("some periods have no row; each row counts as one step all the same")
    return frame


def read_table(
    path: str | os.PathLike[str],
    columns: Sequence[str] | None = None,
    *,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    missing: Sequence[str] = (),
) -> Any:
    """Read a text table or an xlsx workbook, as published, into a pandas frame of floats.

    The index holds the dates, the oldest first, if there are any. Whatever was skipped, reordered
    or assumed is issued as a `TableWarning` and listed in ``frame.attrs["notices"]``.

    Parameters
    ----------
    columns : sequence of str, optional
        By default, every numeric column that is neither empty nor constant.
    delimiter, decimal, dayfirst, encoding, sheet : optional
        Detected by default; an ambiguous file gets an error that names the one to set.
    missing : sequence of str
        Cells that mean "no value", beyond the usual ones such as ``.``, ``N/A`` and ``…``.

    Raises
    ------
    ValueError
        For an ambiguous file, or a cell that is not a number; the message gives its line.

    Examples
    --------
    >>> import dlmcov
    >>> read_table(dlmcov.datasets.us_macro().path, ["unemp"]).index[-1]
    Period('2009Q3', 'Q-DEC')
    """
    pandas = require("pandas", "cli")
    if decimal is not None:
        check_choice(decimal, "decimal", (".", ","))
    wanted = [columns] if isinstance(columns, str) else columns
    marks = [missing] if isinstance(missing, str) else [str(mark) for mark in missing]
    raw, notices = Path(path).read_bytes(), list[str]()
    try:
        grid = read_grid(raw, encoding, delimiter, sheet, notices)
        layout = find_layout(grid, marks, notices)
        lines, (dates, available) = layout.lines, _split_off_dates(layout)
        available = _with_unique_names(available, notices)
        decimal = decimal or choose_decimal(available, lines, grid.delimiter)
        if wanted is None:
            may_count = dates is None or bool(layout.date_column)  # left of the dates, if any
            series = _read_series(available, lines, decimal, may_count, notices)
        else:
            chosen = [_find(available, str(name)) for name in wanted]
            series = {column.name: read_column(column, lines, decimal) for column in chosen}
            if not 0 < len(series) == len(wanted):
                raise ValueError(f"was asked for {list(wanted)}; name each column once")
        read = [column for name in series for column in available if column.name == name]
        notices += describe_reading(read, list(series.values()), lines)
        frame = pandas.DataFrame(series)
        if dates is not None:
            frame.index = read_dates(dates, lines, dayfirst, notices).rename("date")
            frame = _in_time_order(frame, lines, notices)
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)} {error}") from None
    for notice in notices:
        warn(f"{Path(path).name}: {notice}", TableWarning)
    frame.attrs["notices"] = notices
    return frame
