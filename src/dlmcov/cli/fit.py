"""``dlmcov fit``"""

import argparse

import numpy as np

from dlmcov._base.checks import as_count, as_level
from dlmcov.analysis.select import Selection, select
from dlmcov.cli import output
from dlmcov.cli.candidates import candidates
from dlmcov.cli.reading import read_series
from dlmcov.verbs.filter import filter


def run_fit(options: argparse.Namespace) -> str:
    """Write the files that were asked for, and return what is to be printed."""
    horizon, level = as_count(options.horizon, "--horizon"), as_level(options.level)
    frame = read_series(options)
    frame = np.log(frame) if options.log else frame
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
        answer.bands.write_csv(options.output, "log_" * options.log)
    return output.as_json(answer) if options.json else output.as_text(answer)
