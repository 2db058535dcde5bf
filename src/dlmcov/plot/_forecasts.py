"""Forecasts, their parts, and how they have fared."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import ndtri

from dlmcov._base.checks import as_count
from dlmcov.ensemble.result import AutoResult
from dlmcov.ensemble.summary import track_record
from dlmcov.evaluation.scores import Backtest
from dlmcov.filtering.result import FilterResult
from dlmcov.forecasting.diagnostics import autocorrelations, is_testable
from dlmcov.forecasting.forecast import Forecast
from dlmcov.forecasting.metrics import no_change_name
from dlmcov.plot._axes import axes_grid, axes_list, line_style, tidy_time, time_values
from dlmcov.plot._series import Series, choose_series, prepare
from dlmcov.plot._text import AS_TEXT, add_caption, add_legend, literal


def _captions(fit: AutoResult, chosen: list[int]) -> dict[int, str]:
    record, captions = track_record(fit._steps, fit.periods), {}
    for finding, i in zip(fit._findings(chosen), chosen, strict=True):
        seasonal = finding.season not in ("-", "none")
        ratio = (record.seasonal_relative_mae if seasonal else record.relative_mae)[0, i]
        fared = f"; errors {ratio:.2f} × {'seasonal ' * seasonal}no-change"
        captions[i] = finding.brief() + fared * bool(ratio == ratio)
    return captions


def forecast(
    fit: FilterResult | AutoResult,
    ahead: Forecast | int = 12,
    *,
    history: int | None = None,
    levels: Sequence[float] = (0.5, 0.9),
    series: Series = None,
    ax: Any = None,
) -> Any:
    """The last ``history`` rows of each series, and the fan of a `Forecast` or of so many steps.

    For `auto`, a caption says what was found and how the forecasts have fared.
    """
    chosen, names, times = prepare(fit, series, auto=True)
    y = fit._kept_data("a plot").y[0]
    ahead = ahead if isinstance(ahead, Forecast) else fit.forecast(ahead, rng=0)
    h = len(ahead.mean)
    if ahead.names != fit.names:
        raise ValueError(f"ahead is a forecast of {ahead.names}, not of the fit's {fit.names}")
    future = None if fit._labels.index is None else ahead._dates()
    axis_label = "row" if future is None else ""
    if future is None:  # Dates are never invented.
        times, future = np.arange(len(y)), len(y) + np.arange(h)
    future = time_values(future)
    start = -(max(5 * h, 40) if history is None else as_count(history, "history"))
    bands = [(level, *ahead.interval(level)) for level in sorted(levels, reverse=True)]
    captions = _captions(fit, chosen) if isinstance(fit, AutoResult) else {}
    axes = axes_list(ax, len(chosen))
    for panel, i in zip(axes, chosen, strict=True):
        panel.plot(times[start:], y[start:, i], ".-", color="0.2", linewidth=1, markersize=2)
        for depth, (level, lower, upper) in enumerate(bands):
            style = {"color": "C0", "alpha": 0.2 + 0.1 * depth, "label": f"{100 * level:g}%"}
            if h > 1:
                panel.fill_between(future, lower[:, i], upper[:, i], linewidth=0, **style)
            else:
                panel.vlines(future, lower[:, i], upper[:, i], linewidth=6, **style)
        panel.plot(future, ahead._typical[:, i], ".-", color="C0", markersize=2, label="forecast")
        if i in captions:
            add_caption(panel, names[i], captions[i])
        else:
            panel.set_title(names[i], **AS_TEXT)
        panel.set_xlabel(axis_label)
        tidy_time(panel, times)
    add_legend(axes[0], *axes[0].get_legend_handles_labels())
    return axes


def backtest(found: Backtest, *, series: Series = None, ax: Any = None) -> Any:
    """Plot, by step, the CRPS as a ratio to no-change's and the intervals' coverage: two axes."""
    if found.crps.ndim > 2:
        raise ValueError("a plot is for one series, not a batch; backtest one member")
    chosen, steps = choose_series(found.names, series), np.arange(1, len(found.crps) + 1)
    left, right = axes = axes_grid(ax, 1, 2, (5.4, 3.8))[0]
    ratios = found.crps / np.where(found.no_change.crps > 0, found.no_change.crps, np.nan)
    for panel, values, target in ((left, ratios, 1), (right, found.coverage, found.level)):
        lines = [
            panel.plot(steps, values[:, i], marker=".", **line_style(k))[0]
            for k, i in enumerate(chosen)
        ]
        panel.axhline(target, color="0.3", linestyle="--", linewidth=0.8)
        panel.set_xlabel("steps ahead")
        panel.locator_params(axis="x", integer=True, min_n_ticks=1)
    left.set_title(f"CRPS over that of\n{no_change_name(found.period)}", **AS_TEXT)
    left.set_ylim(bottom=0)
    right.set_title(f"Coverage of the {100 * found.level:g}% intervals", **AS_TEXT)
    right.set_ylim(top=1.01)
    add_legend(right, lines, [literal(found.names[i]) for i in chosen])
    return axes


def components(fit: FilterResult | AutoResult, *, series: Series = None, ax: Any = None) -> Any:
    """The smoothed signal over the data, then each part of the model; a row for each series.

    For `auto`, the filtered trend over the data, then its other components.
    """
    chosen, names, times = prepare(fit, series, auto=True)
    y = fit._kept_data("a plot").y[0]
    if isinstance(fit, AutoResult):
        parts = fit.components
    else:
        parts = {"signal": (smoothed := fit.smooth()).signal_mean, **smoothed.components}
    axes = axes_grid(ax, len(chosen), len(parts), (4, 2 if len(chosen) <= 4 else 1.2), sharex=True)
    for row, i in zip(axes, chosen, strict=True):
        row[0].plot(times, y[:, i], ".", color="0.6", markersize=2)
        row[0].set_ylabel(names[i], **AS_TEXT)
        for panel, values in zip(row, parts.values(), strict=True):
            panel.plot(times, values[:, i], linewidth=1)
            tidy_time(panel, times)
    for panel, title in zip(axes[0], parts, strict=True):
        panel.set_title(literal(title), **AS_TEXT)
    return axes


def residuals(fit: FilterResult | AutoResult, *, series: Series = None, ax: Any = None) -> Any:
    """Standardised errors over time, their autocorrelations and normal quantiles; ``(p, 3)``."""
    chosen, names, times = prepare(fit, series, auto=True)
    axes = axes_grid(ax, len(chosen), 3, (4, 2 if len(chosen) <= 4 else 1.2), sharex="col")
    for (path, lags, quantiles), i in zip(axes, chosen, strict=True):
        z = fit.paths.std_error[:, i]
        seen = np.sort(z[~np.isnan(z)])
        path.axhspan(-1.96, 1.96, color="0.92")
        path.plot(times, z, linewidth=0.7)
        path.set_ylabel(names[i], **AS_TEXT)
        tidy_time(path, times)
        if is_testable(z):
            count, chance = min(20, len(seen) // 4), 1.96 / np.sqrt(len(seen))
            lags.axhspan(-chance, chance, color="0.92")
            lags.bar(np.arange(1, count + 1), autocorrelations(z, count), width=0.5)
            lags.locator_params(axis="x", integer=True)
        quantiles.axline((0, 0), slope=1, color="0.7", linewidth=0.6)
        quantiles.plot(ndtri((np.arange(len(seen)) + 0.5) / len(seen)), seen, ".", markersize=3)
    titles = ("Standardised error", "Autocorrelation by lag", "Against normal quantiles")
    for panel, title in zip(axes[0], titles, strict=True):
        panel.set_title(title)
    return axes
