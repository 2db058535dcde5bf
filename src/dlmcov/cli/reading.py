"""The series that a command is to work on."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from dlmcov._base.checks import first_true
from dlmcov._base.errors import warn
from dlmcov.cli.output import check_format
from dlmcov.data.dates import date_text
from dlmcov.io.panel import Panel
from dlmcov.io.read import issue_notices, read_panel, summary_of
from dlmcov.io.reading import FREQUENCIES, Reading, listed

_MIN_ROWS = 3


def add_reading_arguments(command: argparse.ArgumentParser) -> None:
    title = "reading the file; needed only where it is ambiguous"
    add = command.add_argument_group(title).add_argument
    add("--time", nargs="+", metavar="NAME", help="the column of dates, or those of their parts")
    add("--series", nargs="+", metavar="NAME", help="the columns that name each row's series")
    add("--value", nargs="+", metavar="NAME", help="the column of values, in a long table")
    add("--orientation", choices=["down", "across"], help="which way time runs")
    add("--top-row", choices=["names", "data"], help="whether the table has a header")
    add("--table", metavar="N", help="of several: its number, or words of its title")
    add("--frequency", metavar="NAME", help=f"of several: {', '.join(FREQUENCIES)}")
    add("--sheet", metavar="NAME", help="of a workbook, or the file in a zip archive")
    add("--delimiter", metavar="CHAR", help="one character, or 'tab'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="'.' or ','")
    add("--dayfirst", action="store_const", const=True, help="02/01 is 2 January")
    add("--monthfirst", action="store_const", const=False, dest="dayfirst", help="it is 1 February")
    add("--yearfirst", action="store_true", help="21/03/20 is 20 March 2021")
    add("--first-year", type=int, metavar="YEAR", help="the earliest that two digits stand for")
    add("--fiscal", choices=["start", "end"], help="whether 2019/20 is called 2019 or 2020")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--missing", nargs="+", default=[], metavar="TEXT", help="means no value")


def _check_destinations(options: argparse.Namespace) -> None:
    check_format(options.output or "")
    taken = {Path(options.file).resolve(): "FILE"}
    for flag, path in (("--plot", options.plot), ("--output", options.output)):
        if path is not None:
            other = taken.setdefault(Path(path).resolve(), flag)
            if other != flag:
                raise ValueError(f"{flag} would overwrite {other}, {path}; choose another name")


def read_file(options: argparse.Namespace, **keeps: Any) -> tuple[Panel, str]:
    """Return the file's series, and the line that says what they are."""
    _check_destinations(options)
    given = {f.name: getattr(options, f.name) for f in fields(Reading) if f.name in options}
    reading = Reading(**given, **keeps, drops_bookkeeping=True)
    panel = read_panel(options.file, reading)
    issue_notices(options.file, reading)
    return panel, summary_of(panel, reading)


def not_positive(name: str, value: float, label: Any) -> ValueError:
    return ValueError(
        f"--log needs positive values, but {name!r} is {value:g} at {date_text(label)}; "
        "drop --log or the column"
    )


def _tell_of_ended(frame: Any, horizon: int) -> None:
    """A series has ended if it is absent for longer than the horizon, and than ever before."""
    ended = []
    for name in frame.columns[frame.iloc[-horizon - 1 :].count() == 0]:
        rows = np.flatnonzero(frame[name].notna())
        if len(rows) and len(frame) - rows[-1] > np.diff(rows).max(initial=0):
            ended.append(f"{name!r} at {date_text(frame.index[rows[-1]])}")
    if ended:
        warn(
            f"some series ended long before the last row: {listed(ended)}; their forecasts run on "
            "from there. Leave them out with --columns, or use dlmcov forecast --batch to start "
            "each at its own end"
        )


def checked_frame(panel: Panel, options: argparse.Namespace) -> Any:
    frame = panel.to_frame()
    counts = frame.count()
    for name, count in counts[counts < _MIN_ROWS].items():
        if options.columns or count == counts.max():
            raise ValueError(f"column {name!r} has {count} values; at least {_MIN_ROWS} are needed")
    if options.log and (frame <= 0).any(axis=None):
        row, column = first_true((frame <= 0).to_numpy())
        raise not_positive(frame.columns[column], frame.iat[row, column], frame.index[row])
    _tell_of_ended(frame, options.horizon)
    return frame
