"""The answer of ``dlmcov fit`` as text, JSON and a picture."""

import json
from dataclasses import asdict, dataclass
from typing import Any

from dlmcov import plot
from dlmcov._base.reports import Report, one_line
from dlmcov.cli.writing import (
    MAX_DRAWN,
    Bands,
    describe_data,
    draw_fans,
    fan_grid,
    new_figure,
    plain,
    save_figure,
)
from dlmcov.evaluation.select import Selection
from dlmcov.filtering.result import FilterResult
from dlmcov.filtering.summary import burn_in_rows
from dlmcov.forecasting.diagnostics import verdict
from dlmcov.forecasting.forecast import Forecast


@dataclass(frozen=True)
class Answer:
    fit: FilterResult
    forecast: Forecast
    level: float
    log: bool
    selection: Selection | None
    read: str  # from the file

    @property
    def bands(self) -> Bands:
        return Bands(self.forecast, self.level)


def as_text(answer: Answer) -> str:
    fit, selection = answer.fit, answer.selection
    parts: list[Any] = []
    if selection:
        kind = "" if "(" in selection.names[0] else f" ({selection.names[0]})"
        parts.append(
            f"Chose {selection.best!r}{kind}: the best one-step log score of "
            f"{len(selection.fits) + len(selection.errors)} candidates."
        )
    parts.append(one_line(answer.read))
    if answer.log:
        parts.append("Every figure below is for the natural logarithms of the series.")
    return Report.of([*parts, fit.summary(), answer.bands.table()])


def as_json(answer: Answer) -> str:
    fit = answer.fit
    metrics = fit.metrics(skip=burn_in_rows(fit.n_rows), level=answer.level)
    content = {
        **describe_data(fit, answer.log, answer.read),
        "model": repr(fit.model),
        "candidates": answer.selection and answer.selection.names,
        "estimator": fit.estimator,
        "kernel": fit.kernel,
        "obs_cov": plain(fit.obs_cov),
        "obs_corr": plain(fit.obs_corr),
        "metrics": {name: plain(value) for name, value in asdict(metrics).items()},
        "verdict": verdict(metrics, fit.names),
        "forecast": answer.bands.content(),
    }
    return json.dumps(content, allow_nan=False)


def write_picture(answer: Answer, path: str) -> None:
    fit = answer.fit
    series, (rows, _, width) = fit.names[:MAX_DRAWN], fan_grid(len(fit.names))
    heights = [2.9 * rows, 3.4 if len(series) <= 4 else 5]
    figure = new_figure(width, sum(heights))
    top, bottom = figure.subfigures(2, height_ratios=heights)
    draw_fans(top, fit, answer.forecast)
    if len(series) > 1:
        left, right = bottom.subplots(1, 2)
        plot.variances(fit, series=series, ax=left)
        (plot.correlations if len(series) <= 4 else plot.heatmap)(fit, series=series, ax=right)
    else:
        plot.variances(fit, ax=bottom.subplots())
    save_figure(figure, path, f"{fit.model!r}{' on logarithms' * answer.log}", fit.names)
