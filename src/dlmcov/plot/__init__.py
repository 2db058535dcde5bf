"""Plots. Each function takes Matplotlib axes as ``ax=``, or makes its own, and returns them.

``series=`` chooses some of the series, by name or position. Matplotlib is imported on first use.
"""

from collections.abc import Sequence
from itertools import combinations, combinations_with_replacement, product
from typing import Any

import numpy as np
from scipy.special import ndtri

from dlmcov._base.checks import as_count
from dlmcov._base.matrices import diagonals
from dlmcov.analysis.bands import impulse_bands
from dlmcov.analysis.impulse import impulse_response
from dlmcov.analysis.scores import Backtest
from dlmcov.analysis.study import StudyResult
from dlmcov.plot._axes import (
    add_caption,
    add_legend,
    axes_grid,
    axes_list,
    choose_series,
    line_style,
    literal,
    one_axes,
    tidy_time,
    time_values,
)
from dlmcov.results.auto.result import AutoResult
from dlmcov.results.auto.summary import track_record
from dlmcov.results.fit import FilterResult
from dlmcov.results.forecast import Forecast
from dlmcov.results.metrics import no_change_name
from dlmcov.results.posterior import GibbsResult
from dlmcov.results.reports.diagnostics import autocorrelations, is_testable
from dlmcov.results.uncertainty import half_width

__all__ = [
    "backtest",
    "coefficients",
    "components",
    "convergence",
    "correlations",
    "forecast",
    "heatmap",
    "impulse_responses",
    "residuals",
    "traces",
    "variances",
]

_Series = Sequence[Any] | None


def _prepare(fit: Any, series: _Series, *, auto: bool = False) -> tuple[list[int], list[str], Any]:
    if not (isinstance(fit, FilterResult) or (auto and isinstance(fit, AutoResult))):
        verbs = "dlmcov.filter" + " or auto" * auto
        raise TypeError(f"fit must come from {verbs}, not be {type(fit).__name__}")
    fit._require_one_series("a plot")
    return choose_series(fit.names, series), list(map(literal, fit.names)), time_values(fit.index)


def _captions(fit: AutoResult, chosen: list[int]) -> list[str]:
    record, captions = track_record(fit._steps, fit.periods), []
    for finding, i in zip(fit._findings(chosen), chosen, strict=True):
        seasonal = finding.season not in ("-", "none")
        ratio = (record.seasonal_relative_mae if seasonal else record.relative_mae)[0, i]
        fared = f"; errors {ratio:.2f} × {'seasonal ' * seasonal}no-change"
        captions.append(finding.brief() + fared * bool(ratio == ratio))
    return captions


def _pairs(chosen: list[int], *, diagonal: bool) -> list[tuple[int, int]]:
    """All pairs of a few series. Of more, the variances, or else the first series with the rest."""
    if len(chosen) <= 4:
        return list((combinations_with_replacement if diagonal else combinations)(chosen, 2))
    return [(i, i) for i in chosen] if diagonal else [(chosen[0], j) for j in chosen[1:]]


def _pair_titles(chosen: list[int], names: list[str], cause: str) -> list[str]:
    return [names[i] + ("\n" if len(chosen) > 4 else " ") + cause for i in chosen]


def _pair_grid(chosen: list[int], names: list[str], titles: list[str], ax: Any) -> Any:
    """Axes with a row for each series affected and a column for each cause."""
    shape = len(chosen), len(titles)
    size = (3.2, 2.2) if max(shape) <= 4 else (1.6, 1.1)
    axes = axes_grid(ax, *shape, size, sharex=True, sharey="row" if shape[0] == shape[1] else False)
    for panel, title in zip(axes[0], titles, strict=True):
        panel.set_title(title, size="medium")
    for panel, i in zip(axes[:, 0], chosen, strict=True):
        panel.set_ylabel(names[i])
    for panel in axes.flat:
        panel.axhline(0, color="0.7", linewidth=0.6)
    return axes


def forecast(
    fit: FilterResult | AutoResult,
    ahead: Forecast | int = 12,
    *,
    history: int | None = None,
    levels: Sequence[float] = (0.5, 0.9),
    series: _Series = None,
    ax: Any = None,
) -> Any:
    """The last ``history`` rows of each series, and the fan of a `Forecast` or of so many steps.

    For `auto`, a caption says what was found and how the forecasts have fared.
    """
    chosen, names, times = _prepare(fit, series, auto=True)
    y = fit._kept_data("a plot").y[0]
    ahead = ahead if isinstance(ahead, Forecast) else fit.forecast(ahead, rng=0)
    h = len(ahead.mean)
    if ahead.names != fit.names:
        raise ValueError(f"ahead is a forecast of {ahead.names}, not of the fit's {fit.names}")
    future = None if fit._labels.index is None else ahead._dates()
    axis_label = "row" if future is None else ""
    if future is None:  # dates are never invented
        times, future = np.arange(len(y)), len(y) + np.arange(h)
    future = time_values(future)
    start = -(max(5 * h, 40) if history is None else as_count(history, "history"))
    bands = [(level, *ahead.interval(level)) for level in sorted(levels, reverse=True)]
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
        panel.set(title=names[i], xlabel=axis_label)
        tidy_time(panel, times)
    for panel, caption in zip(
        axes, _captions(fit, chosen) if isinstance(fit, AutoResult) else (), strict=False
    ):
        add_caption(panel, caption)
    axes[0].legend(fontsize="small", frameon=False)
    return axes


def backtest(found: Backtest, *, series: _Series = None, ax: Any = None) -> Any:
    """By step: the CRPS as a ratio to no-change's, and the intervals' coverage; two axes."""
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
    left.set_title(f"CRPS over that of\n{no_change_name(found.period)}")
    left.set_ylim(bottom=0)
    right.set(title=f"Coverage of the {100 * found.level:g}% intervals", ylim=(None, 1.01))
    add_legend(right, lines, [literal(found.names[i]) for i in chosen])
    return axes


def variances(fit: FilterResult, *, series: _Series = None, ax: Any = None) -> Any:
    """The estimated variances over time; on a log scale if they differ much."""
    chosen, names, times = _prepare(fit, series)
    ax, path = one_axes(ax), diagonals(fit.paths.obs_cov)[:, chosen]
    lines = [ax.plot(times, column, **line_style(k))[0] for k, column in enumerate(path.T)]
    if np.nanmax(path, initial=0) > 20 * np.nanmin(path, initial=np.inf) > 0:
        ax.set_yscale("log")
    ax.set_title("Estimated observation variance")
    add_legend(ax, lines, [names[i] for i in chosen])
    tidy_time(ax, times)
    return ax


def correlations(fit: FilterResult, *, series: _Series = None, ax: Any = None) -> Any:
    """The estimated correlations over time: every pair, or of many series the first's."""
    chosen, names, times = _prepare(fit, series)
    pairs = _pairs(chosen, diagonal=False)
    if not pairs:
        raise ValueError("correlations need at least two series")
    ax, path = one_axes(ax), fit.paths.obs_corr
    lines = [ax.plot(times, path[:, i, j], **line_style(k))[0] for k, (i, j) in enumerate(pairs)]
    ax.axhline(0, color="0.7", linewidth=0.6)
    ax.set(title="Estimated correlation", ylim=(-1.03, 1.03))
    add_legend(ax, lines, [f"{names[i]}, {names[j]}" for i, j in pairs])
    tidy_time(ax, times)
    return ax


def heatmap(result: Any, *, series: _Series = None, ax: Any = None) -> Any:
    """The final correlations of a filter, `auto` or `mle`, or the posterior mean of `gibbs`."""
    name = {GibbsResult: "obs_corr_mean", AutoResult: "error_corr"}.get(type(result), "obs_corr")
    matrix = getattr(result, name)
    if matrix.ndim > 2:
        raise ValueError("a plot is for one series, not a batch; choose one with fit[i]")
    chosen = choose_series(result.names, series)
    n, matrix = len(chosen), matrix[np.ix_(chosen, chosen)]
    side = min(2.6 + 0.4 * n, 14)
    ax, names = one_axes(ax, (side + 1, side)), [literal(result.names[i]) for i in chosen]
    ax.figure.colorbar(ax.imshow(matrix, cmap="RdBu_r", vmin=-1, vmax=1), ax=ax, shrink=0.8)
    ax.set_xticks(range(n), names, rotation=45, ha="right", rotation_mode="anchor")
    ax.set_yticks(range(n), names)
    ax.set_title("Correlation")
    for (i, j), value in np.ndenumerate(matrix) if n <= 12 else ():
        colour, size = "white" if abs(value) > 0.6 else "black", 10 if n <= 6 else 6.5
        ax.text(j, i, f"{value:.2f}", ha="center", va="center", color=colour, size=size)
    return ax


def components(fit: FilterResult | AutoResult, *, series: _Series = None, ax: Any = None) -> Any:
    """The smoothed signal over the data, then each part of the model; a row for each series.

    For `auto`, the filtered trend over the data, then its other components.
    """
    chosen, names, times = _prepare(fit, series, auto=True)
    y = fit._kept_data("a plot").y[0]
    if isinstance(fit, AutoResult):
        parts = fit.components
    else:
        parts = {"signal": (smoothed := fit.smooth()).signal_mean, **smoothed.components}
    axes = axes_grid(ax, len(chosen), len(parts), (4, 2 if len(chosen) <= 4 else 1.2), sharex=True)
    for row, i in zip(axes, chosen, strict=True):
        row[0].plot(times, y[:, i], ".", color="0.6", markersize=2)
        row[0].set_ylabel(names[i])
        for panel, values in zip(row, parts.values(), strict=True):
            panel.plot(times, values[:, i], linewidth=1)
            tidy_time(panel, times)
    for panel, title in zip(axes[0], parts, strict=True):
        panel.set_title(title)
    return axes


def coefficients(
    fit: FilterResult, lag: int = 1, *, level: float = 0.9, series: _Series = None, ax: Any = None
) -> Any:
    """The paths of a VAR's coefficients at one lag, or else a regression's, with intervals.

    The axes have a row for each series, and a column for each cause.
    """
    chosen, names, times = _prepare(fit, series)
    found = fit.coefficients()
    if found.mean is found.exog:
        mean, errors, causes = found.mean, found.std_error, list(range(found.mean.shape[2]))
        titles = list(map(literal, found.exog_names))
    elif as_count(lag, "lag") > found.mean.shape[1]:
        raise ValueError(f"lag is {lag}, but the VAR has order {found.mean.shape[1]}")
    else:
        mean, errors, causes = found.mean[:, lag - 1], found.std_error[:, lag - 1], chosen
        titles = _pair_titles(chosen, names, f"(lag {lag})")
    axes, margin = _pair_grid(chosen, names, titles, ax), half_width(level) * errors
    for panel, (i, j) in zip(axes.flat, product(chosen, causes), strict=True):
        path, width = mean[:, i, j], margin[:, i, j]
        panel.fill_between(times, path - width, path + width, alpha=0.25, linewidth=0)
        panel.plot(times, path, linewidth=1)
        tidy_time(panel, times, 6 if len(chosen) <= 4 else 3)
    return axes


def impulse_responses(
    fit: Any,
    horizon: int = 12,
    *,
    level: float | None = 0.9,
    rng: Any = 0,
    kind: str = "orthogonal",
    at: Any = None,
    series: _Series = None,
    ax: Any = None,
) -> Any:
    """`impulse_response`, with a row for each response and a column for each shock.

    The shading is `impulse_bands` at this ``level``, unless that is None.
    """
    if isinstance(fit, FilterResult):
        fit._require_one_series("a plot")
    responses = impulse_response(fit, horizon, kind=kind, at=at)
    chosen, names = choose_series(fit.names, series), list(map(literal, fit.names))
    if responses.ndim > 3:
        raise ValueError("a plot is for one date; pass a row or a date as at=, not a slice")
    axes = _pair_grid(chosen, names, _pair_titles(chosen, names, "shock"), ax)
    bands = level and impulse_bands(fit, horizon, level=level, kind=kind, at=at, rng=rng)
    for panel, (i, j) in zip(axes.flat, product(chosen, chosen), strict=True):
        panel.plot(responses[:, i, j])
        if bands:
            panel.fill_between(
                range(horizon + 1), *(own[:, i, j] for own in bands), alpha=0.25, linewidth=0
            )
    for panel in axes[-1]:
        panel.set_xlabel("steps")
    return axes


def residuals(fit: FilterResult | AutoResult, *, series: _Series = None, ax: Any = None) -> Any:
    """Standardised errors over time, their autocorrelations and normal quantiles; ``(p, 3)``."""
    chosen, names, times = _prepare(fit, series, auto=True)
    axes = axes_grid(ax, len(chosen), 3, (4, 2 if len(chosen) <= 4 else 1.2), sharex="col")
    for (path, lags, quantiles), i in zip(axes, chosen, strict=True):
        z = fit.paths.std_error[:, i]
        seen = np.sort(z[~np.isnan(z)])
        path.axhspan(-1.96, 1.96, color="0.92")
        path.plot(times, z, linewidth=0.7)
        path.set_ylabel(names[i])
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


def traces(posterior: GibbsResult, *, series: _Series = None, ax: Any = None) -> Any:
    """Each chain's draws of the entries of Σ; of many series, the variances only."""
    names = list(map(literal, posterior.names))
    pairs = _pairs(choose_series(posterior.names, series), diagonal=True)
    axes = axes_list(ax, len(pairs))
    for panel, (i, j) in zip(axes, pairs, strict=True):
        panel.plot(posterior.obs_cov[:, :, i, j].T, linewidth=0.4, alpha=0.7)
        panel.set(title=f"{names[i]}, {names[j]} (R-hat {posterior.rhat[i, j]:.2f})", xlabel="draw")
    return axes


def convergence(study: StudyResult, *, series: _Series = None, ax: Any = None) -> Any:
    """A study's mean estimate over time, one deviation either side, against the truth."""
    names = [f"y{i}" for i in range(len(study.obs_cov))]
    pairs = _pairs(choose_series(names, series), diagonal=True)
    axes, rows = axes_list(ax, len(pairs)), np.arange(1, len(study.mean_obs_cov) + 1)
    for panel, (i, j) in zip(axes, pairs, strict=True):
        mean, spread = study.mean_obs_cov[:, i, j], study.std_obs_cov[:, i, j]
        panel.plot(rows, mean, label="mean")
        panel.fill_between(
            rows, mean - spread, mean + spread, alpha=0.25, lw=0, label="± deviation"
        )
        panel.axhline(study.obs_cov[i, j], color="0.2", linestyle="--", linewidth=1, label="truth")
        panel.set(title=f"{names[i]}, {names[j]}", xlabel="rows")
    axes[0].legend(fontsize="small", frameon=False)
    return axes
