"""``dlmcov fit``: choose a model for a file, fit it, and report on it."""

import argparse
import json
from dataclasses import asdict
from typing import Any

import numpy as np

from dlmcov import plot
from dlmcov._base.checks import as_count, as_discount, as_level
from dlmcov._base.reports import Report, one_line
from dlmcov.cli import writing
from dlmcov.cli.estimated import estimate, is_estimated
from dlmcov.cli.reading import checked_frame, read_file
from dlmcov.data.spacing import as_periods
from dlmcov.estimation.result import MLEResult
from dlmcov.evaluation.model_choice import KINDS, choose_model
from dlmcov.evaluation.select import Selection
from dlmcov.filtering.result import FilterResult
from dlmcov.filtering.summary import burn_in_rows
from dlmcov.forecasting.diagnostics import verdict
from dlmcov.forecasting.forecast import Forecast

MODELS = (
    "level, trend, seasonal, var, tvvar, a sum of those such as trend+seasonal, bvar, dwr, "
    "factors, or arima(p,d,q) with an optional (P,D,Q)"
)
_ALIASES = {"local_level": "level", "local-level": "level", "polynomial": "trend"}


def _kinds(name: str, period: float | None) -> list[str]:
    kinds = [_ALIASES.get(kind.strip(), kind.strip()) for kind in name.lower().split("+")]
    if not set(kinds) <= KINDS or ({"bvar", "dwr"} & set(kinds) and len(kinds) > 1):
        raise ValueError(f"--model is {name!r}; use {MODELS}")
    if "seasonal" in kinds and period is None:
        raise ValueError("the dates do not tell the length of a season; set --period")
    return sorted(dict.fromkeys(kinds), key=lambda kind: kind == "seasonal")


def _describe_choice(selection: Selection) -> str:
    kind = "" if "(" in selection.names[0] else f" ({selection.names[0]})"
    return (
        f"Chose {selection.best!r}{kind}: the best one-step log score of "
        f"{len(selection.fits) + len(selection.errors)} candidates."
    )


def _estimates(fit: FilterResult, selection: Selection | None, level: float) -> dict[str, Any]:
    metrics = fit.metrics(skip=burn_in_rows(fit.n_rows), level=level)
    return {
        "model": repr(fit.model),
        "candidates": selection and selection.names,
        "estimator": fit.estimator,
        "kernel": fit.kernel,
        "obs_cov": writing.plain(fit.obs_cov),
        "obs_corr": writing.plain(fit.obs_corr),
        "metrics": {name: writing.plain(value) for name, value in asdict(metrics).items()},
        "verdict": verdict(metrics, fit.names),
    }


def _draw_learning(figure: Any, fit: FilterResult, series: list[Any]) -> None:
    if len(series) > 1:
        left, right = figure.subplots(1, 2)
        plot.variances(fit, series=series, ax=left)
        (plot.correlations if len(series) <= 4 else plot.heatmap)(fit, series=series, ax=right)
    else:
        plot.variances(fit, ax=figure.subplots())


def _write_picture(fit: FilterResult, forecast: Forecast, log: bool, path: str) -> None:
    """Σ is drawn beneath the forecasts, unless it is known."""
    series, (rows, _, width) = fit.names[: writing.MAX_DRAWN], writing.fan_grid(len(fit.names))
    heights = [2.9 * rows, 3.4 if len(series) <= 4 else 5]
    if fit.estimator == "known":
        writing.draw_fans(figure := writing.new_figure(width, heights[0] + 0.6), fit, forecast)
    else:
        figure = writing.new_figure(width, sum(heights))
        top, bottom = figure.subfigures(2, height_ratios=heights)
        writing.draw_fans(top, fit, forecast)
        _draw_learning(bottom, fit, series)
    writing.save_figure(figure, path, f"{fit.model!r}{' on logarithms' * log}", fit.names)


def _fit(
    frame: Any, period: float | None, options: argparse.Namespace
) -> tuple[FilterResult, Selection | None, MLEResult | None]:
    """Return the fit, the ranking if there was a choice, and the estimates if `mle` made them."""
    if options.factors is not None and (options.model or "").strip().lower() != "factors":
        raise ValueError("--factors is for --model factors; add that, or drop it")
    if is_estimated(options.model):
        found = estimate(frame, period, options)
        return found.fit, None, found
    discount = None if options.discount is None else as_discount(options.discount, "--discount")
    kinds = None if options.model is None else _kinds(options.model, period)
    learning = options.estimator or "spectral", options.obs_discount
    return *choose_model(frame, period, kinds, discount, options.order, *learning), None


def _parameters(found: MLEResult) -> dict[str, Any]:
    values = {name: writing.plain(value) for name, value in found.parameters.items()}
    return {"parameters": values, "loglik": found.loglik, "converged": found.converged}


def run_fit(options: argparse.Namespace) -> str:
    """Write the files that were asked for, and return what is to be printed."""
    horizon, level = as_count(options.horizon, "--horizon"), as_level(options.level)
    panel, read = read_file(options)
    frame = checked_frame(panel, options)
    frame = np.log(frame) if options.log else frame
    period = min(as_periods(options.period, frame.index), default=None)
    fit, selection, found = _fit(frame, period, options)
    bands = writing.Bands(fit.forecast(horizon, rng=options.seed), level)
    if options.plot:
        _write_picture(fit, bands.forecast, options.log, options.plot)
    if options.output:
        bands.write(options.output, "log_" * options.log)
    if options.json:
        content = writing.describe_data(fit, options.log, read) | _estimates(fit, selection, level)
        content |= _parameters(found) if found else {}
        return json.dumps(content | {"forecast": bands.content()}, allow_nan=False)
    choice = _describe_choice(selection) if selection else None
    scale = "Every figure below is for the natural logarithms of the series." * options.log or None
    return Report.of([choice, one_line(read), scale, (found or fit).summary(), bands.table()])
