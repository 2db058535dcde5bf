"""Matplotlib chores for `dlmcov.plot`: finding axes, labels and time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from dlmcov._base.extras import require
from dlmcov.data.dates import is_dated
from dlmcov.results.reports.tables import one_line

_DASHES = ("-", "--", ":", "-.")


def literal(label: Any) -> str:
    """A name that Matplotlib will not take for mathematics."""
    return one_line(label).replace("$", r"\$")


def line_style(position: int) -> dict[str, Any]:
    return {
        "color": f"C{position % 10}",
        "linestyle": _DASHES[position // 10 % 4],
        "linewidth": 1.3,
    }


def choose_series(names: list[Any], series: Sequence[Any] | None) -> list[int]:
    """Positions, from names or positions."""
    if series is None:
        return list(range(len(names)))
    positions = []
    for wanted in [series] if isinstance(series, str | int) else series:
        if wanted not in names and wanted not in range(len(names)):
            raise ValueError(f"series has {wanted!r}; choose from {names}, or their positions")
        positions.append(names.index(wanted) if wanted in names else int(wanted))
    if not positions:
        raise ValueError("series is empty; name at least one")
    return positions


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
    """``count`` axes, wrapped into rows if they are new."""
    if ax is not None:
        return axes_grid(ax, 1, count, (0, 0))[0]
    columns = count if count < 3 else 2 if count == 4 else 3 if count <= 24 else 6
    axes = axes_grid(
        None,
        -(-count // columns),
        columns,
        (4.6 if count <= 24 else 2.8, 2.6 if count <= 24 else 1.5),
    )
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
        locator = dates.AutoDateLocator(zone, minticks=2, maxticks=max_ticks)
        ax.xaxis.set_major_locator(locator)
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, zone))


def add_legend(ax: Any, lines: list[Any], labels: list[str]) -> None:
    """Beside the axes if it is long. Labels are passed, or one that starts with _ would vanish."""
    outside = {"loc": "center left", "bbox_to_anchor": (1, 0.5)} if len(lines) > 4 else {}
    legend = ax.legend(lines, ["x"] * len(lines), fontsize="small", frameon=False, **outside)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        text.set_text(label)


def add_caption(ax: Any, text: str) -> None:
    """A line in small type, between the title and the axes."""
    ax.set_title(ax.get_title(), pad=16, y=1)
    place = {"xycoords": "axes fraction", "xytext": (0, 4), "textcoords": "offset points"}
    ax.annotate(text, (0.5, 1), ha="center", size=8, color="0.35", **place)
