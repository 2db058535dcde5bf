"""``dlmcov forecast`` for unrelated series: each is forecast from its last row, in long form."""

import argparse
import json
import re
import warnings
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from dlmcov import plot
from dlmcov._base.errors import require, warn
from dlmcov._base.reports import Report, Table, one_line
from dlmcov._base.types import Array
from dlmcov.cli import writing
from dlmcov.cli.output import write_rows
from dlmcov.cli.reading import not_positive
from dlmcov.data.calendar import calendar_of
from dlmcov.data.dates import date_text, is_dated
from dlmcov.data.spacing import YEAR, as_periods, lattice_of
from dlmcov.data.ticks import DAY
from dlmcov.data.times import PERIOD_NAMES, Times
from dlmcov.ensemble.auto import auto
from dlmcov.forecasting.forecast import Forecast
from dlmcov.io.panel import Panel
from dlmcov.io.times.numbered import as_steps

_MOST_JOINT = 200  # series of a long table that are taken for one panel
_PRINTED = 4  # series
_FIELDS = ("mean", "median", "lower", "upper")


class _Series(NamedTuple):
    name: str
    y: Array
    periods: tuple[float, ...]
    dates: list[str] | None  # of the forecasts
    tail: Times
    dated: Any = None  # y with its dates, if its rows cannot simply be counted


def auto_settings(options: argparse.Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("log", "counts", "nonnegative", "holidays")}


def is_batch(panel: Panel) -> bool:
    if not panel.may_be_unrelated:
        return False
    last_rows = (rows[-1] for rows, _ in panel.each() if len(rows))
    return len(panel.names) > _MOST_JOINT or len(set(last_rows)) > 1


def _needs_dates(tail: Times, periods: tuple[float, ...]) -> bool:
    """Days do, for leap years; and so do times that have no lattice, as they may skip holidays."""
    steps = np.diff(tail.ticks)
    is_daily_or_finer = tail.unit not in PERIOD_NAMES and len(steps) and steps.min() <= DAY
    return bool(periods and is_daily_or_finer and (YEAR in periods or np.ptp(steps) > 0))


def _with_dates(series: _Series, times: Times) -> _Series:
    """``times`` are those of its values."""
    index = times.index()
    if len(index) < len(series.y):
        calendar = calendar_of(series.tail.index(), len(series.y))
        index = calendar and calendar.labels(0, len(series.y))
    return series._replace(dated=require("pandas", "cli").Series(series.y, index, name=series.name))


def _each_series(panel: Panel, options: argparse.Namespace) -> list[_Series]:
    times = panel.times or as_steps(np.arange(len(panel.values), dtype=float))
    calendars: dict[bytes, tuple[tuple[float, ...], list[str] | None]] = {}
    found = []
    for name, (rows, values) in zip(panel.names, panel.each(), strict=True):
        if not len(rows):
            raise ValueError(f"column {name!r} has no values")
        if options.log and (values <= 0).any():
            row = np.argmax(values <= 0)
            raise not_positive(name, values[row], times[rows[[row]]].index()[0])
        places, tail = lattice_of(times[rows])
        if (key := tail.ticks.tobytes()) not in calendars:
            index = tail.index()
            calendar = calendar_of(index, len(index)) if is_dated(index) else None
            ahead = calendar.labels(len(index), options.horizon) if calendar else None
            dates = None if ahead is None else list(map(date_text, ahead))
            calendars[key] = as_periods(options.period, index), dates
        y = np.full(places[-1] + 1, np.nan)
        y[places] = values
        found.append(_Series(name, y, *calendars[key], tail))
        if options.holidays or _needs_dates(tail, calendars[key][0]):
            found[-1] = _with_dates(found[-1], times[rows])
    return found


def _fields(ahead: Forecast, level: float) -> Array:
    return np.stack([ahead.mean, ahead.median, *ahead.interval(level)], axis=-1)


def _forecast_together(members: list[_Series], options: argparse.Namespace) -> Array:
    batch = np.full((len(members), max(len(series.y) for series in members), 1), np.nan)
    for padded, series in zip(batch, members, strict=True):
        padded[-len(series.y) :, 0] = series.y
    with warnings.catch_warnings(record=True) as caught:
        fit = auto(batch, period=members[0].periods or 1, **auto_settings(options))
        ahead = fit.forecast(options.horizon)
    for warning in caught:
        text = str(warning.message)
        named = re.sub(r"'y0' of member (\d+)", lambda m: repr(members[int(m[1])].name), text)
        warn(named, warning.category)
    return _fields(ahead, options.level)[:, :, 0]


def _forecast_by_dates(members: list[_Series], options: argparse.Namespace) -> tuple[Array, Any]:
    """Their dates differ only in where they begin. In a panel, each still has its own forecast."""
    frame = require("pandas", "cli").concat([series.dated for series in members], axis=1, sort=True)
    fit = auto(frame, period=members[0].periods or 1, **auto_settings(options))
    ahead = fit.forecast(options.horizon)
    dates = list(map(date_text, ahead.index)) if is_dated(ahead.index) else None
    return _fields(ahead, options.level).swapaxes(0, 1), dates


def _forecasts(every: list[_Series], options: argparse.Namespace) -> Array:
    """Return ``(series, horizon, field)``. Series of like length go together, to spare padding.

    Those that keep their dates get the dates of their own forecasts.
    """
    groups = defaultdict(list)
    for place, series in enumerate(every):
        dates = None if series.dated is None else series.tail.ticks.tobytes()
        groups[series.periods, len(series.y).bit_length(), dates].append(place)
    found = np.empty((len(every), options.horizon, len(_FIELDS)))
    for (*_, dates), places in groups.items():
        if dates is None:
            found[places] = _forecast_together([every[place] for place in places], options)
            continue
        for start in range(0, len(places), _MOST_JOINT):
            part = places[start : start + _MOST_JOINT]
            found[part], labels = _forecast_by_dates([every[place] for place in part], options)
            for place in part:
                every[place] = every[place]._replace(dates=labels)
    return found


def _write_picture(every: list[_Series], options: argparse.Namespace) -> None:
    rows, columns, width = writing.fan_grid(len(every))
    figure = writing.new_figure(width, 3.1 * rows + 0.6)
    for place, series in enumerate(every[: writing.MAX_DRAWN]):
        tail = series.tail.index()
        calendar = calendar_of(tail, len(series.y)) if is_dated(tail) else None
        index = calendar and calendar.labels(0, len(series.y))
        y = require("pandas", "cli").Series(series.y, index, name=series.name)
        y = y if series.dated is None else series.dated
        fit = auto(y, period=series.periods or 1, **auto_settings(options))
        plot.forecast(fit, options.horizon, ax=figure.add_subplot(rows, columns, place + 1))
    title = f"Forecasts, {options.horizon} steps ahead"
    writing.save_figure(figure, options.plot, title, [series.name for series in every])


def run_batch(panel: Panel, read: str, options: argparse.Namespace) -> str:
    every = _each_series(panel, options)
    found = _forecasts(every, options)
    records: list[tuple[str, int, str | None, list[Any]]] = [
        (series.name, step + 1, series.dates[step] if series.dates else None, numbers)
        for series, steps in zip(every, writing.plain(found), strict=True)
        for step, numbers in enumerate(steps)
    ]
    if options.plot:
        _write_picture(every, options)
    if options.output:
        rows = ([date, name, v[0], *v[2:], step] for name, step, date, v in records)
        header = ["date", "series", "mean", "lower", "upper", "step"]
        write_rows(options.output, header, rows)
    if options.json:
        forecast = [
            {"series": name, "step": step, "date": date, **dict(zip(_FIELDS, values, strict=True))}
            for name, step, date, values in records
        ]
        content = {"read": read, "columns": panel.names, "log": options.log, "level": options.level}
        return json.dumps(content | {"forecast": forecast}, allow_nan=False)
    shown = records[: _PRINTED * options.horizon]
    title = f"Forecast of each series from its own end, with {100 * options.level:g}% intervals"
    title += f"; --output writes all {len(every):,}" * (len(every) > _PRINTED)
    cells = [
        [date or f"+{step}", *numbers[1:]]
        for (_, step, date, _), numbers in zip(shown, found.reshape(-1, len(_FIELDS)), strict=False)
    ]
    table = Table.of(title, [name for name, *_ in shown], ["date", *_FIELDS[1:]], cells, ".5g")
    return Report.of([one_line(read), table])
