"""`Forecast`, and the one function that makes it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np

from dlmcov._base.checks import as_count, as_floats, as_generator, as_level, first_true
from dlmcov._base.errors import require, warn
from dlmcov._base.limits import check_memory
from dlmcov._base.types import Array, Seed
from dlmcov.data.arrays import Data
from dlmcov.data.future import Origin
from dlmcov.data.labels import Labels, is_instance, labelled_frame, match_columns, names_of
from dlmcov.forecasting.aggregation import Aggregated
from dlmcov.forecasting.distributions import (
    Distribution,
    Interval,
    explosive,
)
from dlmcov.forecasting.hierarchy import summing_matrix
from dlmcov.forecasting.scenarios import conditioned


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """The distribution of the next ``h`` rows; a batch axis comes first where there is one.

    Attributes
    ----------
    mean, median : (h, p) ndarray
        They differ for simulated paths, after ``log``, and for series that cannot be negative.
    cov : (h, p, p) ndarray
        Of each row by itself; `sample` gives joint paths.
    dof : float
        Of a Student-t forecast, as from `auto`, a conjugate model or ``dof=``; otherwise infinite.
    names : list
    """

    _distribution: Distribution
    names: list[Any]
    _origin: Origin

    def _shaped(self, values: Array) -> Any:
        return values if self._origin.batch else values[0]

    def __repr__(self) -> str:
        _, h, p = self._distribution.shape
        return f"<Forecast of {p} series, {h} steps ahead>"

    @property
    def mean(self) -> Array:
        return self._shaped(self._distribution.mean)

    @property
    def median(self) -> Array:
        return self._shaped(self._distribution.median())

    @property
    def _typical(self) -> Array:
        return self._shaped(self._distribution.typical())

    @property
    def dof(self) -> Any:
        return self._shaped(self._distribution.dof)

    @property
    def cov(self) -> Array:
        return self._shaped(self._distribution.cov())

    def _dates(self) -> Any:
        return self._origin.dates(self._distribution.shape[1])

    @property
    def index(self) -> Any:
        """The labels that continue the data's; the steps 1 to h if those have no frequency."""
        if (labels := self._dates()) is not None:
            return labels
        return require("pandas", "frames").RangeIndex(
            1, self._distribution.shape[1] + 1, name="step"
        )

    def quantile(self, q: Any) -> Array:
        """Each step's and series' quantiles: ``(h, p)``, after an axis for ``q`` if it has one."""
        probabilities = as_floats(q, "q")
        if probabilities.ndim > 1 or not ((probabilities > 0) & (probabilities < 1)).all():
            raise ValueError(f"q must be one or more numbers in (0, 1), not {q}; use 0.05 for 5%")
        check_memory(
            3.0 * probabilities.size * prod(self._distribution.shape),
            "the quantiles",
            "ask for fewer",
        )
        found = self._distribution.quantile(probabilities.reshape(-1))
        found = found if self._origin.batch else found[:, 0]
        return found if probabilities.ndim else found[0]

    def interval(self, level: float = 0.9) -> Interval:
        """Central intervals ``(lower, upper)`` for each series and step, both ``(h, p)``."""
        return Interval(*self.quantile(0.5 + as_level(level) * np.array([-0.5, 0.5])))

    def combine(self, weights: Any) -> Forecast:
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
        combined = self._distribution.combine(matrix.reshape(-1, p).copy())
        return replace(self, _distribution=combined, names=names)

    def aggregate(self, keys: Any, by: Any = None) -> Forecast:
        """The joint forecast of the total, of each group of series, and of the series themselves.

        Parameters
        ----------
        keys : a pandas or Polars frame, a dict of lists, or (p, n_keys) array_like
            A row for each series and a column for each key. The rows are matched by name if the
            index or a column holds the series' names, and otherwise by position.
        by : list of keys or of lists of keys, optional
            Each makes a level of groups. By default the keys nest from left to right. A level that
            has a group for every series is left out.

        Examples
        --------
        >>> import dlmcov
        >>> ahead = dlmcov.auto([[1, 2, 4]] * 9).forecast(1).aggregate(["north", "north", "south"])
        >>> ahead.names, ahead.mean[0].tolist()
        (['total', 'north', 'south', 'y0', 'y1', 'y2'], [7.0, 3.0, 4.0, 1.0, 2.0, 4.0])
        """
        weights, names = summing_matrix(keys, by, self.names)
        return replace(self, _distribution=Aggregated(self._distribution, weights), names=names)

    def sample(self, n: int, rng: Seed = None) -> Array:
        """Draw ``n`` joint paths, ``(n, h, p)``."""
        n = as_count(n, "n")
        check_memory(2 * n * self.mean.size, "the simulated paths", "draw fewer or shorter ones")
        return self._shaped(self._distribution.draw(n, as_generator(rng)))

    def to_frame(self, level: float = 0.9) -> Any:
        """A pandas frame with a row for each step; ``frame["mean"]`` has a column a series."""
        deviations = self._shaped(np.sqrt(self._distribution.variances()))
        table = np.stack([self.mean, deviations, *self.interval(level)], axis=-2)
        axes = [["mean", "std", "lower", "upper"], self.names]
        return labelled_frame(table, self.index, axes, batch=self._origin.batch)


def warn_if_explosive(draws: Array, names: list[Any]) -> None:
    if (found := explosive(draws)).any():
        _, series = first_true(found)
        warn(
            f"a few explosive paths rule the forecast's mean and covariance for series "
            f"{names[series]!r}; use its median and intervals, fewer steps, or a higher discount"
        )


def make_forecast(
    origin: Origin,
    predict: Callable[[Data], Distribution],
    h: Any,
    exog: Any,
    given: Any,
    scale: Any,
    times: Any = None,
) -> Forecast:
    """``predict`` takes the rows to come. The other arguments are the user's, with obs_scale."""
    arguments = {"exog": exog, "given": given, "obs_scale": scale}
    if origin.last_times is not None:
        origin = origin.at_times(h, times, **arguments)
        h = np.asarray(origin.times).shape[1]
    elif times is not None:
        raise ValueError("times is for a model in continuous time; give the data their times too")
    h, names = as_count(h, "h"), origin.labels.series_names(origin.shape[2])
    size = 3 * h * origin.shape[0] * origin.shape[2]
    check_memory(size, f"a forecast of {h:,} steps", "forecast fewer steps")
    origin = origin.dated_by(h, **arguments)
    distribution = predict(origin.read_future(h, exog, scale))
    if given is not None:
        distribution = conditioned(distribution, origin.read_given(h, given))
    return Forecast(distribution, names, origin._replace(labels=Labels()))
