"""The answer of ``dlmcov fit`` as text, JSON, CSV and a picture."""

import csv
import io
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dlmcov import plot
from dlmcov._base.extras import require
from dlmcov._base.files import replacing
from dlmcov.analysis.select import Selection
from dlmcov.data.dates import date_text, is_dated
from dlmcov.results.fit import FilterResult
from dlmcov.results.forecast import Forecast
from dlmcov.results.reports.diagnostics import verdict
from dlmcov.results.reports.summary import settling_rows
from dlmcov.results.reports.tables import Report, Table

_MAX_DRAWN = 12


@dataclass(frozen=True)
class Answer:
    fit: FilterResult
    forecast: Forecast
    level: float
    log: bool
    selection: Selection | None

    @property
    def dates(self) -> list[str] | None:
        index = self.forecast.index
        return [date_text(date) for date in index] if is_dated(index) else None

    @property
    def steps(self) -> list[Any]:
        return self.dates or list(range(1, len(self.forecast.mean) + 1))

    @property
    def bands(self) -> np.ndarray:
        """The mean and the interval, ``(h, p, 3)``."""
        return np.stack([self.forecast.mean, *self.forecast.interval(self.level)], axis=-1)


def as_text(answer: Answer) -> str:
    fit, selection = answer.fit, answer.selection
    parts: list[Any] = []
    if selection:
        parts.append(
            f"Chose {selection.best!r}: the best one-step log score of "
            f"{len(selection.fits) + len(selection.errors)} candidates."
        )
    if answer.log:
        parts.append("Every figure below is for the natural logarithms of the series.")
    bands = answer.bands
    bands[:, :, 0] = answer.forecast._typical
    cells = [[f"{m:.5g} [{low:.5g}, {high:.5g}]" for m, low, high in row] for row in bands]
    title = f"Forecast, with {100 * answer.level:g}% intervals"
    return Report.of([*parts, fit.summary(), Table.of(title, answer.steps, fit.names, cells)])


def _plain(value: Any) -> Any:
    """JSON has no NaN."""
    array = np.asarray(value)
    return np.ma.masked_array(array, ~np.isfinite(array)).tolist()


def as_json(answer: Answer) -> str:
    fit, dated = answer.fit, is_dated(answer.fit.index)
    metrics = fit.metrics(skip=settling_rows(fit.n_rows), level=answer.level)
    mean, lower, upper = map(_plain, np.moveaxis(answer.bands, -1, 0))
    content = {
        "columns": fit.names,
        "n_obs": fit.n_rows,
        "start": date_text(fit.index[0]) if dated else None,
        "end": date_text(fit.index[-1]) if dated else None,
        "log": answer.log,
        "model": repr(fit.model),
        "candidates": answer.selection and answer.selection.names,
        "estimator": fit.estimator,
        "kernel": fit.kernel,
        "obs_cov": _plain(fit.obs_cov),
        "obs_corr": _plain(fit.obs_corr),
        "metrics": {name: _plain(value) for name, value in asdict(metrics).items()},
        "verdict": verdict(metrics, fit.names),
        "forecast": {
            "dates": answer.dates,
            "level": answer.level,
            "mean": mean,
            "median": _plain(answer.forecast.median),
            "lower": lower,
            "upper": upper,
        },
    }
    return json.dumps(content, allow_nan=False)


def _inert(text: str) -> str:
    """A spreadsheet takes a cell for a formula by its first character, unless a quote leads."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_csv(answer: Answer, path: str) -> None:
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC)  # a ";" in a name stays inside it
    prefix = "log_" if answer.log else ""
    bands = [prefix + name for name in ("mean", "lower", "upper")]
    writer.writerow(["date" if answer.dates else "step", "series", *bands])
    for step, row in zip(answer.steps, answer.bands.tolist(), strict=True):
        writer.writerows(
            [step, _inert(name), *band] for name, band in zip(answer.fit.names, row, strict=True)
        )
    content = text.getvalue()
    with replacing(path) as file:  # Excel needs the mark to read UTF-8
        file.write(content.encode("utf-8" if content.isascii() else "utf-8-sig"))


def write_picture(answer: Answer, path: str) -> None:
    fit = answer.fit
    series = fit.names[:_MAX_DRAWN]
    columns = 2 if len(series) <= 4 else 3
    rows = -(-len(series) // columns)
    lower = 3.4 if len(series) <= 4 else 5
    figure = require("matplotlib.figure", "plot").Figure(
        (11 if columns == 2 else 14, 2.9 * rows + lower), layout="constrained"
    )
    top, bottom = figure.subfigures(2, height_ratios=[2.9 * rows, lower])
    axes = [top.add_subplot(rows, min(columns, len(series)), i + 1) for i in range(len(series))]
    plot.forecast(fit, answer.forecast, series=series, ax=axes)
    if len(series) > 1:
        left, right = bottom.subplots(1, 2)
        plot.variances(fit, series=series, ax=left)
        (plot.correlations if len(series) <= 4 else plot.heatmap)(fit, series=series, ax=right)
    else:
        plot.variances(fit, ax=bottom.subplots())
    shown = f"; the first {_MAX_DRAWN} series" if len(fit.names) > _MAX_DRAWN else ""
    figure.suptitle(f"{fit.model!r}{' on logarithms' * answer.log}{shown}")
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:] or "png", dpi=100)
