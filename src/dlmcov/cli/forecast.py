"""``dlmcov forecast`` and ``dlmcov backtest``. Each writes its files, and returns what to print."""

import argparse
import json
import re
from dataclasses import fields
from typing import Any

from dlmcov import plot
from dlmcov._base.checks import as_count, as_level
from dlmcov._base.errors import warn
from dlmcov._base.reports import Report, one_line
from dlmcov.cli import batch, writing
from dlmcov.cli.output import write_rows
from dlmcov.cli.reading import checked_frame, read_file
from dlmcov.data.dates import date_text
from dlmcov.data.labels import JOINER
from dlmcov.ensemble.auto import auto
from dlmcov.ensemble.result import AutoResult
from dlmcov.ensemble.summary import track_record
from dlmcov.evaluation.backtest import backtest
from dlmcov.evaluation.scores import Scores
from dlmcov.forecasting.forecast import Forecast


def _as_json(fit: AutoResult, bands: writing.Bands, log: bool, read: str) -> str:
    record = track_record(fit._steps, fit.periods)
    findings = fit._findings(list(range(len(fit.names))))
    content = {
        **writing.describe_data(fit, log, read),
        "periods": fit.periods,
        "found": [{"level": f.level, "trend": f.trend, "season": f.season} for f in findings],
        "error_corr": writing.plain(fit.error_corr),
        "one_step": {name: writing.plain(values[0]) for name, values in record._asdict().items()},
        "forecast": {"series": bands.forecast.names, **bands.content()},
    }
    return json.dumps(content, allow_nan=False)


def _write_picture(fit: AutoResult, ahead: Forecast, path: str) -> None:
    """Draw with fixed margins: measuring the labels of a dozen axes is slower than the rest."""
    rows, _, width = writing.fan_grid(len(fit.names))
    figure = writing.new_figure(width, height := 3.1 * rows + 0.6, "none")
    figure.subplots_adjust(0.9 / width, 0.6 / height, 0.98, 1 - 0.95 / height, 0.22, 0.48)
    for ax in writing.draw_fans(figure, fit, ahead):
        ax.xaxis.set_label_coords(0.5, -0.13)
        ax.yaxis.set_label_coords(0, 0)
    writing.save_figure(figure, path, f"Forecasts, {len(ahead.mean)} steps ahead", fit.names)


def _keys_of(frame: Any) -> list[list[str]]:
    """The keys of each series are the parts of its name."""
    keys = [name.split(JOINER) for name in frame.columns]
    for name, parts in zip(frame.columns, keys, strict=True):
        if len(parts) != len(keys[0]):
            raise ValueError(
                f"--totals needs names with equally many parts, but {name!r} has {len(parts)} and "
                f"{frame.columns[0]!r} has {len(keys[0])}; fill in blank keys, or drop subtotals"
            )
    if len(ended := frame.columns[frame.iloc[-1].isna()]):
        warn(
            f"the totals include forecasts of {len(ended)} series with no value in the last row, "
            f"such as {ended[0]!r}; if one has ended, give it zeros or leave it out"
        )
    return keys


def run_forecast(options: argparse.Namespace) -> str:
    if options.totals and options.batch:
        raise ValueError("--totals needs one joint forecast of the series; drop --batch")
    horizon, level = as_count(options.horizon, "--horizon"), as_level(options.level)
    panel, read = read_file(options, keeps_constants=True, keeps_groups=options.totals)
    if options.batch or (options.batch is None and not options.totals and batch.is_batch(panel)):
        return batch.run_batch(panel, read, options)
    frame = checked_frame(panel, options)
    keys = _keys_of(frame) if options.totals else None
    fit = auto(frame, period=options.period, **batch.auto_settings(options))
    ahead = fit.forecast(horizon, rng=0)
    bands = writing.Bands(ahead if keys is None else ahead.aggregate(keys), level)
    if options.plot:
        _write_picture(fit, ahead, options.plot)
    if options.output:
        bands.write(options.output)
    if options.json:
        return _as_json(fit, bands, options.log, read)
    return Report.of([one_line(read), fit.summary(), bands.table()])


def _scores(scores: Scores) -> dict[str, Any]:
    return {field.name: writing.plain(getattr(scores, field.name)) for field in fields(Scores)}


def run_backtest(options: argparse.Namespace) -> str:
    horizon, (panel, read) = as_count(options.horizon, "--horizon"), read_file(options)
    frame, start = checked_frame(panel, options), options.start
    if start is not None and re.fullmatch(r"-?\d+", start) and abs(int(start)) < len(frame):
        start = int(start)
    settings = {"period": options.period, "level": options.level, **batch.auto_settings(options)}
    found = backtest("auto", frame, horizon, start=start, **settings)
    if options.plot:
        figure = writing.new_figure(12, 4.4)
        plot.backtest(found, series=found.names[: writing.MAX_DRAWN], ax=figure.subplots(1, 2))
        title = f"Backtest from {len(found.origins)} origins"
        writing.save_figure(figure, options.plot, title, found.names)
    if options.output:
        table = found.to_frame()
        columns = list(table.columns.unique(0))
        rows = (
            [step, name, *(float(row[column, name]) for column in columns)]
            for step, row in table.iterrows()
            for name in found.names
        )
        write_rows(options.output, ["step", "series", *columns], rows)
    if not options.json:
        return Report.of([one_line(read), found.summary()])
    content = {
        "read": read,
        "columns": found.names,
        "start": date_text(found.origins[0]),
        "n_origins": len(found.origins),
        "period": found.period,
        "level": found.level,
        **_scores(found),
        "no_change": _scores(found.no_change),
    }
    return json.dumps(content, allow_nan=False)
