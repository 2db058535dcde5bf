"""`Forecast`, and making one from a filter's state."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.checks import as_count, as_floats, as_generator, as_level
from dlmcov._base.errors import warn
from dlmcov._base.extras import require
from dlmcov._base.types import Array, Seed
from dlmcov.data.arrays import check_reach, read_future_exog, read_spread
from dlmcov.data.calendar import Calendar
from dlmcov.data.frames import labelled_frame
from dlmcov.data.labels import Labels, is_instance, match_columns, names_of
from dlmcov.filtering.failures import raise_first_failure
from dlmcov.filtering.method import student
from dlmcov.filtering.running import advance, allocate_paths
from dlmcov.filtering.simulator import PathSampler
from dlmcov.filtering.state import State
from dlmcov.filtering.uncertainty import Interval
from dlmcov.forecasting.distributions import (
    Law,
    Moments,
    as_one_matrix,
    explosive,
    moments_of,
    simulated_joint,
)
from dlmcov.forecasting.scenarios import conditioned, read_given


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The distribution of the next ``h`` rows; a batch axis comes first where there is one.

    Attributes
    ----------
    mean, median : (h, p) ndarray
        They differ only for simulated paths, a few of which can rule the mean, and after ``log``.
    cov : (h, p, p) ndarray
        Of each row by itself; `sample` gives joint paths.
    dof : float
        Of a Student-t forecast, as from `auto`, a conjugate model or ``dof=``; otherwise infinite.
    names : list
    """

    _law: Law
    names: list[Any]
    _calendar: Calendar | None
    _origin: int  # how many rows came before
    _batch: bool

    def _shaped(self, values: Array) -> Any:
        return values if self._batch else values[0]

    def __repr__(self) -> str:
        _, h, p = self._law.mean.shape
        return f"<Forecast of {p} series, {h} steps ahead>"

    @property
    def mean(self) -> Array:
        return self._shaped(self._law.mean)

    @property
    def median(self) -> Array:
        return self._shaped(self._law.median())

    @property
    def _typical(self) -> Array:
        return self._shaped(self._law.typical())

    @property
    def dof(self) -> Any:
        return self._shaped(self._law.dof)

    @property
    def cov(self) -> Array:
        return self._shaped(self._law.cov())

    def _dates(self) -> Any:
        return self._calendar and self._calendar.labels(self._origin, self._law.mean.shape[1])

    @property
    def index(self) -> Any:
        """The labels that continue the data's; the steps 1 to h if those have no frequency."""
        if (labels := self._dates()) is not None:
            return labels
        return require("pandas", "frames").RangeIndex(1, self._law.mean.shape[1] + 1, name="step")

    def quantile(self, q: Any) -> Array:
        """Of each series and step: ``(h, p)``, behind an axis for ``q`` if that has several."""
        probabilities = as_floats(q, "q")
        if probabilities.ndim > 1 or not ((probabilities > 0) & (probabilities < 1)).all():
            raise ValueError(f"q must be one or more numbers in (0, 1), not {q}; use 0.05 for 5%")
        found = self._law.quantile(probabilities.reshape(-1))
        found = found if self._batch else found[:, 0]
        return found if probabilities.ndim else found[0]

    def interval(self, level: float = 0.9) -> Interval:
        """Central intervals ``(lower, upper)`` for each series and step, both ``(h, p)``."""
        return Interval(*self.quantile(0.5 + as_level(level) * np.array([-0.5, 0.5])))

    def combine(self, weights: Any) -> "Forecast":
        """The forecast of weighted sums of the series, such as their total.

        ``weights`` is ``(p,)`` for one sum, or ``(k, p)`` for k. A dict, a Series or a frame is
        matched by name; a dict may leave out the series whose weight is zero.
        """
        if isinstance(weights, Mapping):
            if unknown := [name for name in weights if name not in self.names]:
                raise ValueError(f"weights has {unknown[0]!r}, but the series are {self.names}")
            weights = [weights.get(name, 0) for name in self.names]
        matrix, p = as_floats(weights, "weights"), len(self.names)
        if matrix.ndim not in (1, 2) or matrix.shape[-1] != p or not matrix.size:
            raise ValueError(f"weights has shape {matrix.shape}; pass ({p},), or (k, {p})")
        matrix = match_columns(matrix, names_of(weights), tuple(self.names), "weights")
        if is_instance(weights, "pandas", "DataFrame"):
            names = list(weights.index)
        elif matrix.ndim == 1:
            names = ["total" if (matrix == 1).all() else "combination"]
        else:
            names = [f"combination {i}" for i in range(len(matrix))]
        return replace(self, _law=self._law.combine(matrix.reshape(-1, p).copy()), names=names)

    def sample(self, n: int, rng: Seed = None) -> Array:
        """``n`` joint paths, ``(n, h, p)``."""
        return self._shaped(self._law.draw(as_count(n, "n"), as_generator(rng)))

    def to_frame(self, level: float = 0.9) -> Any:
        """A pandas frame with a row for each step; ``frame["mean"]`` has a column a series."""
        deviations = self._shaped(np.sqrt(self._law.variances()))
        table = np.stack([self.mean, deviations, *self.interval(level)], axis=-2)
        axes = [["mean", "std", "lower", "upper"], self.names]
        return labelled_frame(table, self.index, axes, batch=self._batch)


def warn_if_explosive(draws: Array, names: list[Any]) -> None:
    for _, series in np.argwhere(explosive(draws))[:1]:
        warn(
            f"a few explosive paths rule the forecast's mean and covariance for series "
            f"{names[series]!r}; use its median and intervals, fewer steps, or a higher discount"
        )


def require_lags(state: State) -> None:
    if ((state["lag_rows"] < state.system.n_lags) & (state["status"] == 0)).any():
        raise ValueError(
            f"the model needs {state.system.n_lags} rows with every series as lags before it can "
            "forecast; give it more data"
        )


def future_exog(
    state: State, h: int, exog: Any, labels: Labels, calendar: Calendar | None, n_batch: int
) -> Array | None:
    """Check that ``h`` more rows can be forecast, and return their regressors."""
    check_reach(state.system, state.n_rows + h, f"forecasting {h} steps")
    require_lags(state)
    return read_future_exog(state.system.n_exog, exog, (n_batch, h), labels, calendar, state.n_rows)


def future_spread(
    state: State, h: int, obs_scale: Any, labels: Labels, calendar: Calendar | None, n_batch: int
) -> Array | None:
    dates = calendar.labels(state.n_rows, h) if calendar and obs_scale is not None else None
    return read_spread(obs_scale, (n_batch, h, state.system.n_series), labels.names, dates)


def _exact_moments(sampler: PathSampler, h: int, labels: Labels) -> tuple[Array, Array]:
    """A forecast is the filter's own step on rows that are missing."""
    state = sampler.state.copy()
    n_batch, p = len(state.records), state.system.n_series
    failed_before = state["status"][:, 0] != 0
    names = ("forecast_mean", "forecast_cov")
    paths = allocate_paths(state.system, names, n_batch, h, "forecast fewer steps")
    exog, spread = (
        own if own is None else own[:, :h].copy() for own in (sampler.exog, sampler.spread)
    )
    advance(state, np.full((n_batch, h, p), np.nan), exog, paths, spread=spread)
    state["status"][failed_before] = 0
    raise_first_failure(state, Labels(labels.names), context="in the forecast, ")
    mean, scale = paths.values()
    start = sampler.state
    scale = state.system.forecast_scale(scale, start.cov, start.obs_cov, start.n_rows, spread)
    mean[failed_before] = scale[failed_before] = np.nan
    return mean, scale


def _exact_joint(sampler: PathSampler, rows: Array) -> Array:
    """The signals of rows s < t have the covariance F_t'G_t ... G_(s+1) R_s F_s."""
    state, (n_batch, h, p, _) = sampler.state.copy(), rows.shape
    system, first, dof = state.system, state.n_rows, state.method.dof
    paths = allocate_paths(system, ("state_cov", "design"), n_batch, h, "forecast fewer steps")
    paths["state_cov"][:] = paths["design"][:] = np.nan  # a series may have failed
    advance(state, np.full((n_batch, h, p), np.nan), sampler.exog, paths, spread=sampler.spread)
    designs = paths["design"]
    moved = paths["state_cov"] @ designs.mT
    signal = np.zeros((n_batch, h, h, *[designs.shape[2]] * 2))
    for t in range(h):
        if system.transition is not None:
            moved[:, :t] = system.transition[(first + t) % len(system.transition)] @ moved[:, :t]
        signal[:, t, : t + 1] = designs[:, t, None] @ moved[:, : t + 1]
    signal *= student(dof, p).share if dof else 1
    signal = system.signal_cov(signal, state.obs_cov[:, None, None])
    return as_one_matrix(system.joint_scale(signal, rows))


def law_of(
    state: State,
    h: int,
    exog: Array | None,
    rng: Seed,
    n_paths: int,
    labels: Labels,
    spread: Array | None = None,
) -> Moments:
    system, generator = state.system, as_generator(rng)
    dof = state.method.forecast_dof(system, state.method.obs_discount * state["weight"][:, 0])
    sampler = PathSampler(state.held(), exog, h, dof, spread=spread)
    if system.is_linear or h == 1:
        mean, rows = _exact_moments(sampler, h, labels)
        joint = partial(_exact_joint, sampler, rows) if h > 1 else rows[:, 0].copy
        return Moments(mean, rows, dof, sampler, None, joint)
    draws = sampler.draw(n_paths, generator)
    warn_if_explosive(draws, labels.series_names(system.n_series))
    mean, cov = moments_of(draws)
    cov *= np.where(dof > 2, 1 - 2 / dof, 1)[:, None, None, None]  # the law holds scale matrices
    mean[:, :1], cov[:, :1] = _exact_moments(sampler, 1, labels)
    return Moments(mean, cov, dof, sampler, draws[:, :, 1:], partial(simulated_joint, draws, cov))


def forecast(
    state: State,
    h: Any,
    exog: Any,
    rng: Seed,
    n_paths: Any,
    labels: Labels,
    find_calendar: Callable[[], Calendar | None],
    batch: bool,
    obs_scale: Any = None,
    given: Any = None,
) -> Forecast:
    h, n_paths, calendar = as_count(h, "h"), as_count(n_paths, "n_paths", 2), find_calendar()
    regressors = future_exog(state, h, exog, labels, calendar, len(state.records))
    spread = future_spread(state, h, obs_scale, labels, calendar, len(state.records))
    law: Law = law_of(state, h, regressors, rng, n_paths, labels, spread)
    if given is not None:
        law = conditioned(law, read_given(given, law.mean.shape, labels, calendar, state.n_rows))
    return Forecast(law, labels.series_names(state.system.n_series), calendar, state.n_rows, batch)
