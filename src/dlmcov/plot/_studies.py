"""The results of simulation studies."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from dlmcov._base.checks import as_level, check_choice
from dlmcov._base.errors import require
from dlmcov._base.types import Array
from dlmcov.experiments.cells import cell_text, key_of, value_text
from dlmcov.experiments.comparison import Comparison
from dlmcov.experiments.study import StudyResult
from dlmcov.forecasting.distributions import half_width
from dlmcov.plot._axes import axes_grid, axes_list, line_style
from dlmcov.plot._series import Series, choose_series, pairs_of
from dlmcov.plot._text import AS_TEXT, add_legend, literal

_MARKERS = "osDvP*X"
_WIDE = 8  # the ratio of the largest value to the smallest beyond which an axis is logarithmic


def convergence(study: StudyResult, *, series: Series = None, ax: Any = None) -> Any:
    """A study's mean estimate over time, one deviation either side, against the truth."""
    names = [f"y{i}" for i in range(len(study.obs_cov))]
    pairs = pairs_of(choose_series(names, series), diagonal=True)
    axes, rows = axes_list(ax, len(pairs)), np.arange(1, len(study.mean_obs_cov) + 1)
    for panel, (i, j) in zip(axes, pairs, strict=True):
        mean, deviation = study.mean_obs_cov[:, i, j], study.std_obs_cov[:, i, j]
        panel.plot(rows, mean, label="mean")
        band = mean - deviation, mean + deviation
        panel.fill_between(rows, *band, alpha=0.25, lw=0, label="± deviation")
        panel.axhline(study.obs_cov[i, j], color="0.2", linestyle="--", linewidth=1, label="truth")
        panel.set(title=f"{names[i]}, {names[j]}", xlabel="rows")
    add_legend(axes[0], *axes[0].get_legend_handles_labels())
    return axes


def _grouped(cells: list[dict[str, Any]], names: list[str]) -> list[list[int]]:
    """The places of the cells that share their values of these names."""
    groups: dict[str, list[int]] = {}
    for place, cell in enumerate(cells):
        groups.setdefault(key_of({name: cell[name] for name in names}), []).append(place)
    return list(groups.values())


def _place_values(ax: Any, values: list[Any]) -> tuple[Array, bool]:
    """Label the horizontal axis. Return each value's position, and whether they are numbers."""
    is_numeric = all(isinstance(x, Real) and not isinstance(x, bool) for x in values)
    is_numeric = is_numeric and len(values) > 1 and bool(np.isfinite(values).all())
    positions = np.array(values if is_numeric else range(len(values)), float)
    if is_numeric and positions.max() > _WIDE * positions.min() > 0:
        ax.set_xscale("log")
        ax.set_xticks([], minor=True)
    if not is_numeric:
        ax.set_xlim(-0.5, len(values) - 0.5)
    ax.set_xticks(positions, [literal(value_text(x)) for x in values], **AS_TEXT)
    return positions, is_numeric


def _draw_estimator(ax: Any, k: int, x: Array, mean: Array, margin: Array, failures: Any) -> Any:
    style = line_style(k) | {"marker": _MARKERS[k % len(_MARKERS)], "markersize": 4}
    shown, colour = np.where(np.isfinite(mean), mean, np.nan), style["color"]
    line = ax.errorbar(x, shown, np.nan_to_num(margin, posinf=0), **style)[0]
    if (has_failed := failures > 0).any():
        ax.plot(x[has_failed], shown[has_failed], "o", color=colour, fillstyle="none", ms=10)
    if count := np.isinf(mean).sum():
        heights, across = np.full(count, 0.97 - 0.01 * k), ax.get_xaxis_transform()
        ax.plot(x[np.isinf(mean)], heights, "^", color=colour, transform=across)
    return line


def _draw_panel(ax: Any, values: list[Any], mean: Array, margin: Array, failures: Any) -> list[Any]:
    """The arrays are (cells, estimators). Return a line for each estimator."""
    (positions, is_numeric), lines, n = _place_values(ax, values), [], mean.shape[1]
    order = np.argsort(positions)
    for k in range(n):
        x = positions[order] + (0 if is_numeric else 0.6 * (k - (n - 1) / 2) / n)
        lines.append(
            _draw_estimator(ax, k, x, mean[order, k], margin[order, k], failures[order, k])
        )
        if not is_numeric:
            lines[-1].set_linestyle("none")
    finite = mean[np.isfinite(mean)]
    if finite.size and finite.max() > _WIDE * finite.min() > 0:
        ticker = require("matplotlib.ticker", "plot")
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        ax.yaxis.set_minor_formatter(ticker.NullFormatter())
        if finite.max() < _WIDE**3 * finite.min():
            ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.margins(y=0.12)
    return lines


def comparison(
    found: Comparison,
    *,
    x: str | None = None,
    loss: str | None = None,
    relative_to: str | None = None,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """Each estimator's mean loss, with Monte Carlo intervals, against the grid's name ``x``.

    By default ``x`` is the name with most values. There is a panel for each loss, or for the one
    named, and for each combination of the other names. A triangle at the top is an infinite mean,
    and a ring marks a mean that leaves out failures.
    """
    cells, names = found.cells, list(found.cells[0])
    if x is None:
        x = max(names, key=lambda name: len(_grouped(cells, [name])), default="")
    else:
        check_choice(x, "x", names)
    if loss is not None:
        check_choice(loss, "loss", found.losses)
    (mean, se, _), failures = found._statistics(relative_to), found.failures
    others, margin = [name for name in names if name != x], half_width(as_level(level)) * se
    losses = range(len(found.losses)) if loss is None else [found.losses.index(loss)]
    panels = [(k, places) for k in losses for places in _grouped(cells, others)]
    columns = len(panels) // len(losses)
    in_rows = ax is None and len(losses) > 1 and 1 < columns < 7  # Each loss then has a row.
    axes = (
        axes_grid(ax, len(losses), columns, (4, 2.8)).ravel()
        if in_rows
        else axes_list(ax, len(panels))
    )
    for panel, (k, places) in zip(axes, panels, strict=True):
        values = [cells[place].get(x, "") for place in places]
        own = np.s_[places, :, k]
        lines = _draw_panel(panel, values, mean[own], margin[own], failures[own])
        title = cell_text({name: cells[places[0]][name] for name in others})
        label = found.losses[k] + f", over {relative_to}" * (relative_to is not None)
        panel.set_title(literal(title), **AS_TEXT)
        panel.set_xlabel(literal(x), **AS_TEXT)
        panel.set_ylabel(literal(label), **AS_TEXT)
    add_legend(axes[-1], lines, list(map(literal, found.estimators)))
    return axes
