"""Estimates of Σ: from a filter or a sampler."""

from __future__ import annotations

from typing import Any

import numpy as np

from dlmcov._base.matrices import diagonals
from dlmcov.ensemble.result import AutoResult
from dlmcov.filtering.result import FilterResult
from dlmcov.plot._axes import axes_list, line_style, one_axes, tidy_time
from dlmcov.plot._series import Series, choose_series, pairs_of, prepare
from dlmcov.plot._text import AS_TEXT, add_legend, literal
from dlmcov.sampling.posterior import GibbsResult


def variances(fit: FilterResult, *, series: Series = None, ax: Any = None) -> Any:
    """The estimated variances over time; on a log scale if they differ much."""
    chosen, names, times = prepare(fit, series)
    ax, path = one_axes(ax), diagonals(fit.paths.obs_cov)[:, chosen]
    lines = [ax.plot(times, column, **line_style(k))[0] for k, column in enumerate(path.T)]
    if np.nanmax(path, initial=0) > 20 * np.nanmin(path, initial=np.inf) > 0:
        ax.set_yscale("log")
    ax.set_title("Estimated observation variance")
    add_legend(ax, lines, [names[i] for i in chosen])
    tidy_time(ax, times)
    return ax


def correlations(fit: FilterResult, *, series: Series = None, ax: Any = None) -> Any:
    """The estimated correlations over time: every pair, or of many series the first's."""
    chosen, names, times = prepare(fit, series)
    pairs = pairs_of(chosen, diagonal=False)
    if not pairs:
        raise ValueError("correlations need at least two series")
    ax, path = one_axes(ax), fit.paths.obs_corr
    lines = [ax.plot(times, path[:, i, j], **line_style(k))[0] for k, (i, j) in enumerate(pairs)]
    ax.axhline(0, color="0.7", linewidth=0.6)
    ax.set(title="Estimated correlation", ylim=(-1.03, 1.03))
    add_legend(ax, lines, [f"{names[i]}, {names[j]}" for i, j in pairs])
    tidy_time(ax, times)
    return ax


def heatmap(result: Any, *, series: Series = None, ax: Any = None) -> Any:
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
    ax.set_xticks(range(n), names, rotation=45, ha="right", rotation_mode="anchor", **AS_TEXT)
    ax.set_yticks(range(n), names, **AS_TEXT)
    ax.set_title("Correlation")
    if n > 12:
        return ax
    for (i, j), value in np.ndenumerate(matrix):
        colour, size = "white" if abs(value) > 0.6 else "black", 10 if n <= 6 else 6.5
        ax.text(j, i, f"{value:.2f}", ha="center", va="center", color=colour, size=size)
    return ax


def traces(posterior: GibbsResult, *, series: Series = None, ax: Any = None) -> Any:
    """Each chain's draws of the entries of Σ; of many series, the variances only."""
    if posterior._is_batch:
        raise ValueError("a plot is for one series, not a batch; choose one with found[i]")
    names = list(map(literal, posterior.names))
    pairs = pairs_of(choose_series(posterior.names, series), diagonal=True)
    axes = axes_list(ax, len(pairs))
    for panel, (i, j) in zip(axes, pairs, strict=True):
        panel.plot(posterior.obs_cov[:, :, i, j].T, linewidth=0.4, alpha=0.7)
        panel.set_title(f"{names[i]}, {names[j]} (R-hat {posterior.rhat[i, j]:.2f})", **AS_TEXT)
        panel.set_xlabel("draw")
    return axes
