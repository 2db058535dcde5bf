"""Matplotlib chores for `dlmcov.plot`: axes, lines and time."""

from typing import Any

import numpy as np

from dlmcov._base.errors import require
from dlmcov.data.dates import is_dated

_DASHES = ("-", "--", ":", "-.")


def line_style(position: int) -> dict[str, Any]:
    return {
        "color": f"C{position % 10}",
        "linestyle": _DASHES[position // 10 % 4],
        "linewidth": 1.3,
    }


def axes_grid(ax: Any, rows: int, columns: int, size: tuple[float, float], **sharing: Any) -> Any:
    """The caller's axes as ``(rows, columns)``, or new ones of ``size`` inches each."""
    if ax is None:
        _, axes = require("matplotlib.pyplot", "plot").subplots(
            rows,
            columns,
            figsize=(size[0] * columns + 0.5, size[1] * rows + 0.5),
            layout="constrained",
            squeeze=False,
            **sharing,
        )
        return axes
    axes = np.asarray(ax, dtype=object)
    if axes.size != rows * columns:
        raise ValueError(f"ax has {axes.size} axes, but this plot needs {rows * columns}")
    return axes.reshape(rows, columns)


def axes_list(ax: Any, count: int) -> Any:
    """Return ``count`` axes, wrapped into rows if they are new."""
    if ax is not None:
        return axes_grid(ax, 1, count, (0, 0))[0]
    columns = count if count < 3 else 2 if count == 4 else 3 if count <= 24 else 6
    size = (4.6, 2.6) if count <= 24 else (2.8, 1.5)
    axes = axes_grid(None, -(-count // columns), columns, size)
    for spare in axes.flat[count:]:
        spare.remove()
    return axes.ravel()[:count]


def one_axes(ax: Any, size: tuple[float, float] = (7, 3.8)) -> Any:
    return axes_grid(ax, 1, 1, size)[0, 0]


def time_values(index: Any) -> Any:
    """Dates or increasing whole numbers as they are; anything else becomes row numbers."""
    if is_dated(index):
        return index.to_timestamp() if hasattr(index, "to_timestamp") else index
    values = np.asarray(index)
    increasing = values.dtype.kind in "iu" and (np.diff(values) > 0).all()
    return values if increasing else np.arange(len(values))


def tidy_time(ax: Any, times: Any, max_ticks: int = 7) -> None:
    if is_dated(times):
        dates = require("matplotlib.dates", "plot")
        zone = getattr(times, "tz", None)
        # Less than two of a unit must fit in the ticks of the next, or Matplotlib warns.
        locator = dates.AutoDateLocator(zone, minticks=1 + (max_ticks > 5), maxticks=max_ticks)
        locator.maxticks[dates.DAILY] = max(max_ticks, 4)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))
