"""The series that a command is to work on."""

import argparse
from pathlib import Path
from typing import Any

from dlmcov._base.checks import first_true
from dlmcov.data.dates import date_text
from dlmcov.data.tables.read import read_table

_MIN_ROWS = 3


def _check_destinations(options: argparse.Namespace) -> None:
    taken = {Path(options.file).resolve(): "FILE"}
    for flag, path in (("--plot", options.plot), ("--output", options.output)):
        if path is not None:
            other = taken.setdefault(Path(path).resolve(), flag)
            if other != flag:
                raise ValueError(f"{flag} would overwrite {other}, {path}; choose another name")


def read_series(options: argparse.Namespace) -> Any:
    _check_destinations(options)
    settings = ("delimiter", "decimal", "dayfirst", "encoding", "sheet", "missing")
    frame = read_table(options.file, options.columns, **{s: getattr(options, s) for s in settings})
    for name, count in frame.count().items():
        if count < _MIN_ROWS and (options.columns or count == frame.count().max()):
            raise ValueError(f"column {name!r} has {count} values; at least {_MIN_ROWS} are needed")
    if options.log and (frame <= 0).any(axis=None):
        row, column = first_true((frame <= 0).to_numpy())
        raise ValueError(
            f"--log needs positive values, but {frame.columns[column]!r} is "
            f"{frame.iat[row, column]:g} at {date_text(frame.index[row])}; drop --log or the column"
        )
    return frame
