"""``dlmcov fit``"""

import argparse

import numpy as np

from dlmcov._base.checks import as_count, as_discount, as_level
from dlmcov.cli import output
from dlmcov.cli.reading import checked_frame, read_file
from dlmcov.data.periods import as_periods
from dlmcov.evaluation.model_choice import KINDS, choose_model

_ALIASES = {"local_level": "level", "local-level": "level", "polynomial": "trend"}


def _kinds(name: str, period: float | None) -> list[str]:
    kinds = [_ALIASES.get(kind.strip(), kind.strip()) for kind in name.lower().split("+")]
    if not set(kinds) <= KINDS or ({"bvar", "dwr"} & set(kinds) and len(kinds) > 1):
        raise ValueError(
            f"--model is {name!r}; use level, trend, seasonal, var, tvvar, a sum of those "
            "such as trend+seasonal, bvar or dwr"
        )
    if "seasonal" in kinds and period is None:
        raise ValueError("the dates do not tell the length of a season; set --period")
    return sorted(dict.fromkeys(kinds), key=lambda kind: kind == "seasonal")


def run_fit(options: argparse.Namespace) -> str:
    """Write the files that were asked for, and return what is to be printed."""
    horizon, level = as_count(options.horizon, "--horizon"), as_level(options.level)
    panel, read = read_file(options)
    frame = checked_frame(panel, options)
    frame = np.log(frame) if options.log else frame
    period = min(as_periods(options.period, frame.index), default=None)
    discount = None if options.discount is None else as_discount(options.discount, "--discount")
    kinds = None if options.model is None else _kinds(options.model, period)
    fit, selection = choose_model(
        frame, period, kinds, discount, options.order, options.estimator, options.obs_discount
    )
    answer = output.Answer(
        fit, fit.forecast(horizon, rng=options.seed), level, options.log, selection, read
    )
    if options.plot:
        output.write_picture(answer, options.plot)
    if options.output:
        answer.bands.write_csv(options.output, "log_" * options.log)
    return output.as_json(answer) if options.json else output.as_text(answer)
