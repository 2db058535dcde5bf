"""`read_table`: from a file to a data frame of series."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from dlmcov._base.errors import TableWarning, require, warn
from dlmcov.data.dates import date_text
from dlmcov.data.spacing import frequency_of
from dlmcov.data.times import STEP
from dlmcov.io.panel import Panel
from dlmcov.io.reading import Reading, quoted
from dlmcov.io.shapes.choose import read_shape
from dlmcov.io.sources.unpack import open_sheet

_NO_DATES = "found no dates (if a column has them, name it with time or --time)"


def read_panel(path: str | os.PathLike[str], reading: Reading) -> Panel:
    require("pandas", "cli")
    try:
        with ExitStack() as files, np.errstate(invalid="ignore"):  # A cell may be 1e999.
            panel = read_shape(open_sheet(path, reading, files), reading)
        if panel.times is None and reading.frequency:
            raise ValueError(f"has no dates, so no {reading.frequency} rows; set time (--time)")
    except ValueError as error:
        raise ValueError(f"{os.fspath(path)} {error}") from None
    return panel


def issue_notices(path: str | os.PathLike[str], reading: Reading) -> None:
    for notice in reading.notices:
        warn(f"{Path(path).name}: {notice}", TableWarning)


def _lacks_dates(panel: Panel, reading: Reading) -> bool:
    return (panel.times is None or panel.times.unit == STEP) and reading.time is None


def summary_of(panel: Panel, reading: Reading) -> str:
    """What was read, in a line."""
    parts = [f"{len(panel.names):,} series ({quoted(panel.names, 4)})"]
    if panel.times is None:
        parts.append(f"{len(panel.values):,} rows")
    else:
        first, last = map(date_text, panel.times[[0, -1]].index())
        parts += [f"{first} to {last}", frequency_of(panel.times), f"{len(panel.times):,} rows"]
    read = ", ".join(parts) + f"; {_NO_DATES}" * _lacks_dates(panel, reading)
    return f"Read {read}; left out {', '.join(reading.left_out) or 'nothing'}."


def read_table(
    path: str | os.PathLike[str],
    columns: Sequence[str] | None = None,
    *,
    series: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    value: str | Sequence[str] | None = None,
    orientation: str | None = None,
    top_row: str | None = None,
    table: int | str | None = None,
    frequency: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    yearfirst: bool = False,
    first_year: int | None = None,
    fiscal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    missing: Sequence[str] = (),
) -> Any:
    """Read a table, as published, into a pandas frame of floats with a column for each series.

    The index holds the dates, the oldest first, if there are any. Whatever was skipped, reordered
    or assumed is issued as a `TableWarning` and listed in ``frame.attrs["notices"]``, and
    ``frame.attrs["summary"]`` says in a line what was read. Every option is detected by default.

    Parameters
    ----------
    path : path
        Text, a workbook (xlsx, xls, xlsb or ods), Parquet or Stata; it may be packed by gzip,
        bzip2, xz or zip.
    columns : sequence of str, optional
        The series to read. By default, every one that is neither empty nor constant.
    series, time, value : str or several, optional
        The columns that name each row's series, that hold its time, and that hold its values.
    orientation : {"down", "across"}, optional
        Which way time runs. Under "across" each row is a series, with dates or without.
    top_row : {"names", "data"}, optional
        What the table's top row holds, where its cells leave that open.
    table : int or str, optional
        Of several in the file: its number, from 1, or words of its title.
    frequency : {"yearly", "half-yearly", "quarterly", "monthly", "weekly", "daily", "hourly"}
        Of several in the file.
    delimiter, decimal, encoding : str, optional
    dayfirst, yearfirst : bool, optional
        What comes first in 01/02/03.
    first_year : int, optional
        The earliest year that two digits may stand for.
    fiscal : {"start", "end"}, optional
        Whether 2019/20 is called 2019, as by default, or 2020.
    sheet : str, optional
        Of a workbook, or the file in a zip archive.
    missing : sequence of str
        Cells that mean "no value", beyond the usual ones such as ``.``, ``N/A`` and ``…``.

    Raises
    ------
    ValueError
        For an ambiguous file, with the option that decides it; or for a cell that is not a number,
        with its line.

    Examples
    --------
    >>> import dlmcov
    >>> print(read_table(dlmcov.datasets.us_macro().path, ["unemp"]).attrs["summary"])
    Read 1 series ('unemp'), 1959Q1 to 2009Q3, quarterly, 203 rows; left out nothing.
    """
    options = dict(locals())
    reading = Reading(**{name: value for name, value in options.items() if name != "path"})
    panel = read_panel(path, reading)
    if _lacks_dates(panel, reading):
        reading.note(_NO_DATES)
    issue_notices(path, reading)
    frame = panel.to_frame()
    frame.attrs.update(notices=reading.notices, summary=summary_of(panel, reading))
    return frame
