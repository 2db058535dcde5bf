"""``dlmcov fit``"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from dlmcov._base.checks import as_count, as_level, first_true
from dlmcov.analysis.select import Selection, select
from dlmcov.cli import output
from dlmcov.cli.candidates import candidates
from dlmcov.data.dates import date_text
from dlmcov.data.tables.read import read_table
from dlmcov.verbs.filter import filter

_MIN_ROWS = 3


def _check_destinations(options: argparse.Namespace) -> None:
    taken = {Path(options.file).resolve(): "FILE"}
    for flag, path in (("--plot", options.plot), ("--output", options.output)):
        if path is not None:
            other = taken.setdefault(Path(path).resolve(), flag)
            if other != flag:
                raise ValueError(f"{flag} would overwrite {other}, {path}; choose another name")


def _read(options: argparse.Namespace) -> Any:
    settings = ("delimiter", "decimal", "dayfirst", "encoding", "sheet", "missing")
    frame = read_table(options.file, options.columns, **{s: getattr(options, s) for s in settings})
    for name, count in frame.count().items():
        if count < _MIN_ROWS and (options.columns or count == frame.count().max()):
            raise ValueError(f"column {name!r} has {count} values; at least {_MIN_ROWS} are needed")
    if not options.log:
        return frame
    if (frame <= 0).any(axis=None):
        row, column = first_true((frame <= 0).to_numpy())
        raise ValueError(
            f"--log needs positive values, but {frame.columns[column]!r} is "
            f"{frame.iat[row, column]:g} at {date_text(frame.index[row])}; drop --log or the column"
        )
    return np.log(frame)


def run_fit(options: argparse.Namespace) -> str:
    """Write the files that were asked for, and return what is to be printed."""
    horizon, level = as_count(options.horizon, "--horizon"), as_level(options.level)
    _check_destinations(options)
    frame = _read(options)
    models = candidates(frame, options.model, options.discount, options.order, options.period)
    method = {"estimator": options.estimator, "obs_discount": options.obs_discount}
    selection: Selection | None = None
    if len(models) > 1:
        selection = select(models, frame, **method)
        fit = selection.fits[0]
    else:
        fit = filter(models[0], frame, **method)
    answer = output.Answer(
        fit, fit.forecast(horizon, rng=options.seed), level, options.log, selection
    )
    if options.plot:
        output.write_picture(answer, options.plot)
    if options.output:
        output.write_csv(answer, options.output)
    return output.as_json(answer) if options.json else output.as_text(answer)
