"""What the commands' answers share: forecasts as text, JSON and tables, and their pictures."""

from pathlib import Path
from typing import Any

import numpy as np

from dlmcov import plot
from dlmcov._base.errors import require
from dlmcov._base.files import replacing
from dlmcov._base.reports import Table
from dlmcov.cli.output import write_rows
from dlmcov.data.dates import date_text, is_dated
from dlmcov.forecasting.forecast import Forecast
from dlmcov.plot._text import AS_TEXT, literal

MAX_DRAWN = 12
_MAX_COLUMNS = 4  # of a printed table of forecasts


def plain(value: Any) -> Any:
    """JSON has no NaN."""
    array = np.asarray(value)
    return np.ma.masked_array(array, ~np.isfinite(array)).tolist()


def describe_data(fit: Any, log: bool, read: str) -> dict[str, Any]:
    start, end = map(date_text, fit.index[[0, -1]]) if is_dated(fit.index) else (None, None)
    span = {"n_obs": len(fit.index), "start": start, "end": end}
    return {"read": read, "columns": fit.names, **span, "log": log}


class Bands:
    """A forecast with its intervals."""

    def __init__(self, forecast: Forecast, level: float) -> None:
        self.forecast, self.level, self.bounds = forecast, level, forecast.interval(level)
        index = forecast.index
        self.dates = [date_text(date) for date in index] if is_dated(index) else None
        self.steps: list[Any] = self.dates or list(range(1, len(index) + 1))

    def _cells(self, centre: Any) -> Any:
        return np.stack([centre, *self.bounds], axis=-1).tolist()

    def table(self) -> Table:
        """A row for each step; of many series, a row for each series and a few of the steps."""
        names, title = self.forecast.names, f"Forecast, with {100 * self.level:g}% intervals"
        cells = [
            [f"{centre:.5g} [{low:.5g}, {high:.5g}]" for centre, low, high in row]
            for row in self._cells(self.forecast._typical)
        ]
        if len(names) <= 2 * _MAX_COLUMNS:
            return Table.of(title, self.steps, names, cells)
        shown = np.unique(np.linspace(0, len(cells) - 1, _MAX_COLUMNS - 1).astype(int))
        title += "; --output writes every step" * (len(shown) < len(cells))
        columns = [cells[step] for step in shown]
        return Table.of(title, names, [self.steps[s] for s in shown], zip(*columns, strict=True))

    def content(self) -> dict[str, Any]:
        values = {
            "mean": self.forecast.mean,
            "median": self.forecast.median,
        } | self.bounds._asdict()
        return {"dates": self.dates, "level": self.level} | {k: plain(v) for k, v in values.items()}

    def write(self, path: str, prefix: str = "") -> None:
        header = ["date" if self.dates else "step", "series"]
        rows = (
            [step, name, *band]
            for step, row in zip(self.steps, self._cells(self.forecast.mean), strict=True)
            for name, band in zip(self.forecast.names, row, strict=True)
        )
        write_rows(path, header + [prefix + name for name in ("mean", "lower", "upper")], rows)


def new_figure(width: float, height: float, layout: str = "constrained") -> Any:
    return require("matplotlib.figure", "plot").Figure((width, height), layout=layout)


def fan_grid(n_series: int) -> tuple[int, int, float]:
    """The rows and columns of fans, and the picture's width."""
    n_drawn = min(n_series, MAX_DRAWN)
    columns = min(n_drawn, 2 if n_drawn <= 4 else 3)
    return -(-n_drawn // columns), columns, 14 if columns == 3 else 11


def draw_fans(figure: Any, fit: Any, forecast: Forecast) -> list[Any]:
    series, (rows, columns, _) = fit.names[:MAX_DRAWN], fan_grid(len(fit.names))
    axes = [figure.add_subplot(rows, columns, i + 1) for i in range(len(series))]
    plot.forecast(fit, forecast, series=series, ax=axes)
    return axes


def save_figure(figure: Any, path: str, title: str, names: list[Any]) -> None:
    title += f"; the first {MAX_DRAWN} series" * (len(names) > MAX_DRAWN)
    figure.suptitle(literal(title), **AS_TEXT)
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:] or "png", dpi=100)
