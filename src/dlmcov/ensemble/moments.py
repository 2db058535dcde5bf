"""Requests for the mixture's forecasts, and the arrays that answer them."""

from typing import Any, NamedTuple

import numpy as np

from dlmcov import _ensemble as core
from dlmcov._base.types import Array, Flags, Integers


class Request(NamedTuple):
    """A request for forecasts from after each of the last ``n_origins`` rows."""

    n_origins: int
    horizon: int
    parts: bool = False
    joint: bool = False  # whether to find what ties the steps together


class ForecastMoments(NamedTuple):
    """Student-t forecasts, ``(series, origins, horizon)``; NaN before a series' first value."""

    means: Array
    scales: Array
    unresolved: Flags  # whether the next row moves a regressor in a way that none has before
    supports: Array  # (series, origins)
    hurdles: Array | None  # (series, origins, N_WINNER_TERMS), or None; see `marginals_of`
    parts: Array | None  # (series, origins, PARTS)
    profiles: Array | None  # in proportion to the variances that the shocks to come give
    loadings: Array | None  # on the coefficients' errors, (series, origins, regressors × horizon)

    def first_steps(self, h: int) -> "ForecastMoments":
        loadings, (*lead, horizon) = self.loadings, self.means.shape
        if loadings is not None:
            loadings = loadings.reshape(*lead, -1, horizon)[..., :h].reshape(*lead, -1)
        means, scales = self.means[..., :h], self.scales[..., :h]
        profiles = None if self.profiles is None else self.profiles[..., :h]
        return self._replace(means=means, scales=scales, profiles=profiles, loadings=loadings)


def empty_moments(
    requests: list[Request], n_series: int, n_regressors: int
) -> list[ForecastMoments]:
    """Empty ones, for `scatter_moments` to fill."""

    def empty(request: Request) -> ForecastMoments:
        lead, n_loadings = (n_series, request.n_origins), n_regressors * request.joint
        return ForecastMoments(
            np.full((*lead, request.horizon), np.nan),
            np.full((*lead, request.horizon), np.nan),
            np.zeros(lead, bool),
            np.zeros(lead),
            None,
            np.full((*lead, len(core.PARTS)), np.nan) if request.parts else None,
            np.zeros((*lead, request.horizon)) if request.joint else None,
            np.zeros((*lead, n_loadings * request.horizon)) if n_loadings else None,
        )

    return [empty(request) for request in requests]


def scatter_moments(
    wholes: list[ForecastMoments], members: Integers, of_group: list[ForecastMoments]
) -> None:
    """A group may have fewer origins: the last ones."""
    for number, part in enumerate(of_group):
        if part.hurdles is not None and wholes[number].hurdles is None:
            shape = *wholes[number].supports.shape, core.N_WINNER_TERMS
            wholes[number] = wholes[number]._replace(hurdles=np.full(shape, np.nan))
        for target, values in zip(wholes[number], part, strict=True):
            if target is not None and values is not None:
                target[members, -values.shape[1] :] = values


def by_member(values: Array, n_batch: int) -> Array:
    """Reshape from ``(B p, ...)`` to ``(B, ..., p)``."""
    values = values.reshape(n_batch, len(values) // n_batch, *values.shape[1:])
    return values.transpose(0, *range(2, values.ndim), 1)


def by_series(values: np.ndarray) -> np.ndarray:
    """Reshape from ``(B, T, p)`` to ``(B p, T)``."""
    return values.swapaxes(1, 2).reshape(len(values) * values.shape[2], values.shape[1])


def before_each_row(values: np.ndarray, n_rows: int, absent: Any) -> np.ndarray:
    """From values at the last origins, of which the last follows the rows, to one before each."""
    padded = np.full((len(values), n_rows, *values.shape[2:]), absent, values.dtype)
    padded[:, n_rows + 1 - values.shape[1] :] = values[:, :-1]
    return padded
