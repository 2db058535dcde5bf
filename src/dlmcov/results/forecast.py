"""Forecasts from a filter's state."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dlmcov._base.checks import as_count, as_generator, as_level
from dlmcov._base.errors import warn
from dlmcov._base.extras import require
from dlmcov._base.matrices import deviations, squared
from dlmcov._base.types import Array, Flags, Seed
from dlmcov._engine.failures import raise_first_failure
from dlmcov._engine.sampling import PathSampler
from dlmcov._engine.state import State, advance, allocate_paths
from dlmcov.data.arrays import check_reach, read_exog, unlabel
from dlmcov.data.calendar import Calendar, is_repeated
from dlmcov.data.frames import labelled_frame
from dlmcov.data.labels import Labels
from dlmcov.results.uncertainty import Interval, half_width

_FEWEST_PATHS = 200  # by which to judge the tails


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The distribution of the next ``h`` rows; a batch axis comes first where there is one.

    Attributes
    ----------
    mean, median : (h, p) ndarray
        They differ only where paths are simulated. A few explosive ones can rule the mean.
    cov : (h, p, p) ndarray
        Of each row by itself; `sample` gives joint paths.
    dof : float
        Of the Student-t forecast of a conjugate model, and otherwise infinite.
    names : list
    """

    _mean: Array
    _scale: Array  # the covariance, or the scale matrix of a Student-t
    _sampler: PathSampler
    names: list[Any]
    _calendar: Calendar | None
    _batch: bool
    _draws: Array | None = field(default=None)  # (B, n, steps, p) for the steps that are simulated

    def _shaped(self, values: Array) -> Any:
        return values if self._batch else values[0]

    def __repr__(self) -> str:
        return f"<Forecast of {self._mean.shape[2]} series, {self._mean.shape[1]} steps ahead>"

    @property
    def mean(self) -> Array:
        return self._shaped(self._mean)

    @property
    def median(self) -> Array:
        median = self._mean.copy()
        if self._draws is not None:
            median[:, -self._draws.shape[2] :] = np.median(self._draws, axis=1)
        return self._shaped(median)

    @property
    def _typical(self) -> Array:
        """What to show: the mean, or the median where explosive paths rule that."""
        ruled = self._draws is not None and _explosive(self._draws).any()
        return self.median if ruled else self.mean

    @property
    def dof(self) -> Any:
        return self._shaped(self._sampler.dof)

    @property
    def cov(self) -> Array:
        dof = self._sampler.dof[:, None, None, None]
        factor = 1 + 2 / np.where(dof > 2, dof - 2, np.inf)
        return self._shaped(np.where(dof > 2, self._scale * factor, np.inf))

    def _dates(self) -> Any:
        h = self._mean.shape[1]
        return self._calendar and self._calendar.labels(self._sampler.state.n_rows, h)

    @property
    def index(self) -> Any:
        """The labels that continue the data's; the steps 1 to h if those have no frequency."""
        if (labels := self._dates()) is not None:
            return labels
        return require("pandas", "frames").RangeIndex(1, self._mean.shape[1] + 1, name="step")

    def interval(self, level: float = 0.9) -> Interval:
        """Central intervals ``(lower, upper)`` for each series and step, both ``(h, p)``."""
        margin = half_width(level, self._sampler.dof)[:, None, None] * deviations(self._scale)
        bounds = np.stack([self._mean - margin, self._mean + margin])
        if self._draws is not None:
            tail = (1 - as_level(level)) / 2
            simulated = self._draws.shape[2]
            bounds[:, :, -simulated:] = np.quantile(self._draws, [tail, 1 - tail], axis=1)
        return Interval(self._shaped(bounds[0]), self._shaped(bounds[1]))

    def sample(self, n: int, rng: Seed = None) -> Array:
        """``n`` joint paths, ``(n, h, p)``."""
        return self._shaped(self._sampler.draw(as_count(n, "n"), as_generator(rng)))

    def to_frame(self, level: float = 0.9) -> Any:
        """A pandas frame with a row for each step; ``frame["mean"]`` has a column a series."""
        table = np.stack([self.mean, deviations(self.cov), *self.interval(level)], axis=-2)
        axes = [["mean", "std", "lower", "upper"], self.names]
        return labelled_frame(table, self.index, axes, batch=self._batch)


def moments_of(draws: Array) -> tuple[Array, Array]:
    """The means and covariances over axis 1 of ``(B, n, h, p)`` paths."""
    mean = draws.mean(axis=1)
    centred = np.moveaxis(draws - mean[:, None], 1, 2)
    return mean, squared(centred) / max(draws.shape[1] - 1, 1)


def _explosive(draws: Array) -> Flags:
    """The mean of a distribution with ordinary tails is well inside its central 90%."""
    lower, median, upper = np.quantile(draws[:, :, -1], [0.05, 0.5, 0.95], axis=1)
    far = np.abs(draws[:, :, -1].mean(axis=1) - median) > (upper - lower) / 4
    return far & (draws.shape[1] >= _FEWEST_PATHS)


def warn_if_explosive(draws: Array, names: list[Any]) -> None:
    for _, series in np.argwhere(_explosive(draws))[:1]:
        warn(
            f"a few explosive paths rule the forecast's mean and covariance for series "
            f"{names[series]!r}; use its median and intervals, fewer steps, or a higher discount"
        )


def future_exog(
    state: State, h: int, exog: Any, labels: Labels, calendar: Calendar | None, n_batch: int
) -> Array | None:
    """Check that ``h`` more rows can be forecast, and return their regressors."""
    system = state.system
    check_reach(system, state.n_rows + h, f"forecasting {h} steps")
    if ((state["lag_rows"] < system.n_lags) & (state["status"] == 0)).any():
        raise ValueError(
            f"the model needs {system.n_lags} rows with every series as lags before it can "
            "forecast; give it more data"
        )
    dates = calendar.labels(state.n_rows, h) if calendar and exog is not None else None
    values, _ = read_exog(system, exog, (n_batch, h), labels.exog_names, dates)
    if values is None:
        return None
    if dates is None and is_repeated(
        calendar, unlabel(exog, "exog", missing=False)[2], state.n_rows
    ):
        raise ValueError("exog is dated within the data; pass the regressors of the rows to come")
    return values.copy()  # the forecast draws from it later


def _exact_moments(sampler: PathSampler, h: int, labels: Labels) -> tuple[Array, Array]:
    """A forecast is the filter's own step on rows that are missing."""
    state = sampler.state.copy()
    n_batch, p = len(state.records), state.system.n_series
    failed_before = state["status"][:, 0] != 0
    names = ("forecast_mean", "forecast_cov")
    paths = allocate_paths(state.system, names, n_batch, h, "forecast fewer steps")
    exog = None if sampler.exog is None else sampler.exog[:, :h].copy()
    advance(state, np.full((n_batch, h, p), np.nan), exog, paths)
    state["status"][failed_before] = 0
    raise_first_failure(state, Labels(labels.names), context="in the forecast, ")
    mean, scale = paths.values()
    start = sampler.state
    scale = state.system.forecast_scale(scale, start.cov, start.obs_cov, start.n_rows)
    mean[failed_before] = scale[failed_before] = np.nan
    return mean, scale


def forecast(
    state: State,
    h: Any,
    exog: Any,
    rng: Seed,
    n_paths: Any,
    labels: Labels,
    find_calendar: Callable[[], Calendar | None],
    batch: bool,
) -> Forecast:
    h, n_paths, generator = as_count(h, "h"), as_count(n_paths, "n_paths", 2), as_generator(rng)
    system, calendar, n_batch = state.system, find_calendar(), len(state.records)
    regressors = future_exog(state, h, exog, labels, calendar, n_batch)
    dof = state.method.forecast_dof(system, state.method.obs_discount * state["weight"][:, 0])
    sampler = PathSampler(state.held(), regressors, h, dof)
    names = labels.series_names(system.n_series)
    if system.is_linear or h == 1:
        return Forecast(*_exact_moments(sampler, h, labels), sampler, names, calendar, batch)

    draws = sampler.draw(n_paths, generator)
    warn_if_explosive(draws, names)
    mean, cov = moments_of(draws)
    mean[:, :1], cov[:, :1] = _exact_moments(sampler, 1, labels)
    return Forecast(mean, cov, sampler, names, calendar, batch, draws[:, :, 1:])
