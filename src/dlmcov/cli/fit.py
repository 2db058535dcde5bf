"""``dlmcov fit``"""

import argparse

import numpy as np

from dlmcov._base.checks import as_count, as_level
from dlmcov.cli import output
from dlmcov.cli.reading import checked_frame, read_file
from dlmcov.evaluation.model_choice import candidates
from dlmcov.evaluation.select import rank
from dlmcov.filtering.runaway import warn_of_runaway


def run_fit(options: argparse.Namespace) -> str:
    """Write the files that were asked for, and return what is to be printed."""
    horizon, level = as_count(options.horizon, "--horizon"), as_level(options.level)
    panel, read = read_file(options)
    frame = checked_frame(panel, options)
    frame = np.log(frame) if options.log else frame
    runs = candidates(frame, options)
    selection = rank(runs) if len(runs) > 1 else None
    fit = selection.fits[0] if selection else runs[0][1]().fit
    if not selection:
        warn_of_runaway(fit._current())
    answer = output.Answer(
        fit, fit.forecast(horizon, rng=options.seed), level, options.log, selection, read
    )
    if options.plot:
        output.write_picture(answer, options.plot)
    if options.output:
        answer.bands.write_csv(options.output, "log_" * options.log)
    return output.as_json(answer) if options.json else output.as_text(answer)
