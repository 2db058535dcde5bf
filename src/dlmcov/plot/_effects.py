"""What moves each series: coefficients and impulse responses, in a grid."""

from __future__ import annotations

from itertools import product
from typing import Any

from dlmcov._base.checks import as_count
from dlmcov.filtering.result import FilterResult
from dlmcov.forecasting.distributions import half_width
from dlmcov.plot._axes import axes_grid, tidy_time
from dlmcov.plot._series import Series, choose_series, prepare
from dlmcov.plot._text import AS_TEXT, literal
from dlmcov.var_analysis.bands import impulse_bands
from dlmcov.var_analysis.impulse import impulse_response


def _pair_titles(chosen: list[int], names: list[str], cause: str) -> list[str]:
    return [names[i] + ("\n" if len(chosen) > 4 else " ") + cause for i in chosen]


def _pair_grid(chosen: list[int], names: list[str], titles: list[str], ax: Any) -> Any:
    """Axes with a row for each series affected and a column for each cause."""
    shape = len(chosen), len(titles)
    size = (3.2, 2.2) if max(shape) <= 4 else (1.6, 1.1)
    axes = axes_grid(ax, *shape, size, sharex=True, sharey="row" if shape[0] == shape[1] else False)
    for panel, title in zip(axes[0], titles, strict=True):
        panel.set_title(title, size="medium", **AS_TEXT)
    for panel, i in zip(axes[:, 0], chosen, strict=True):
        panel.set_ylabel(names[i], **AS_TEXT)
    for panel in axes.flat:
        panel.axhline(0, color="0.7", linewidth=0.6)
    return axes


def coefficients(
    fit: FilterResult, lag: int = 1, *, level: float = 0.9, series: Series = None, ax: Any = None
) -> Any:
    """The paths of a VAR's coefficients at one lag, or else a regression's, with intervals.

    The axes have a row for each series, and a column for each cause.
    """
    chosen, names, times = prepare(fit, series)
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
    cumulative: bool = False,
    series: Series = None,
    ax: Any = None,
) -> Any:
    """`impulse_response`, with a row for each response and a column for each shock.

    The shading is `impulse_bands` at this ``level``, unless that is None.
    """
    if isinstance(fit, FilterResult):
        fit._require_one_series("a plot")
    options: dict[str, Any] = {"kind": kind, "at": at, "cumulative": cumulative}
    responses = impulse_response(fit, horizon, **options)
    chosen, names = choose_series(fit.names, series), list(map(literal, fit.names))
    if responses.ndim > 3:
        raise ValueError("a plot is for one date; pass a row or a date as at=, not a slice")
    axes = _pair_grid(chosen, names, _pair_titles(chosen, names, "shock"), ax)
    bands = level and impulse_bands(fit, horizon, level=level, rng=rng, **options)
    for panel, (i, j) in zip(axes.flat, product(chosen, chosen), strict=True):
        panel.plot(responses[:, i, j])
        if bands:
            lower, upper = (band[:, i, j] for band in bands)
            panel.fill_between(range(horizon + 1), lower, upper, alpha=0.25, linewidth=0)
    for panel in axes[-1]:
        panel.set_xlabel("steps")
    return axes
