"""`Backtest`, and the accuracy measures in it."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from dlmcov._base.reports import Report, Table
from dlmcov._base.types import Array
from dlmcov.data.arrays import Data
from dlmcov.data.dates import date_text
from dlmcov.data.labels import labelled_frame
from dlmcov.forecasting.distributions import Marginals
from dlmcov.forecasting.metrics import mean_where, no_change_name

_PROBABILITIES = np.arange(1, 20) / 20
_MAX_LISTED = 100


def crps(quantiles: Array, actual: Array) -> Array:
    """Twice the mean pinball loss of the quantiles 5%, 10%, ..., 95%, which come first."""
    losses = (
        np.maximum(share * (actual - q), (share - 1) * (actual - q))
        for share, q in zip(_PROBABILITIES, quantiles, strict=True)
    )
    return 2 * np.asarray(sum(losses)) / len(_PROBABILITIES)


def judge(distribution: Marginals, actual: Array, level: float) -> Array:
    """The mean, the interval, and for each value the CRPS, the absolute error and the density."""
    quantiles = distribution.quantile(np.r_[0.5 - level / 2, 0.5 + level / 2, _PROBABILITIES])
    distances = np.abs(actual - distribution.median())
    scores = crps(quantiles[2:], actual), distances, distribution.log_density(actual)
    return np.stack([distribution.mean, *quantiles[:2], *scores])


@dataclass(frozen=True, eq=False, repr=False)
class Scores:
    """Means over the origins, ``(horizon, p)``."""

    crps: Array
    mase: Array
    coverage: Array
    log_score: Array

    def __repr__(self) -> str:
        return "<Scores: crps, mase, coverage, log_score>"


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Scores):
    """Forecasts from many origins, and their scores. A batch axis comes first where there is one.

    Attributes
    ----------
    mean, lower, upper, error : (origins, horizon, p) ndarray
        The forecasts, their intervals, and the values less the means; NaN beyond the data.
    origins
        The first row that each forecast is for, as a label if the data had them.
    crps : (horizon, p) ndarray
        Twice the mean pinball loss at the quantiles 5%, 10%, ..., 95%.
    mase : (horizon, p) ndarray
        The median's absolute error, over that of seasonal no-change before the origin.
    coverage, log_score : (horizon, p) ndarray
        The share of values inside the intervals, and the mean log density of each by itself.
    no_change
        The same four scores, on the same values, for the seasonal no-change forecast.
    period : int
        Of that forecast.
    level : float
    names : list
    """

    no_change: Scores
    mean: Array
    lower: Array
    upper: Array
    error: Array
    origins: Any
    period: int
    level: float
    names: list[Any]

    def __repr__(self) -> str:
        n_origins, horizon, p = self.error.shape[-3:]
        return f"<Backtest of {p} series: {n_origins} origins, {horizon} steps>"

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _pooled(self, axis: int) -> Array:
        """A row for each step (1) or series (2). Scores in the data's units become ratios."""

        def pool(values: Array, axes: tuple[int, ...]) -> Array:
            return np.expand_dims(mean_where(values, np.isfinite(values), axes), axes)

        shape, rest, theirs = (-1, *self.crps.shape[-2:]), (0, 3 - axis), self.no_change
        over_steps = (1,) if axis == 2 else ()
        with np.errstate(divide="ignore", invalid="ignore"):
            ours, naive = (pool(x.crps.reshape(shape), over_steps) for x in (self, theirs))
            ratio = np.exp(pool(np.log(ours / naive), rest))
        columns = (self.mase, theirs.mase, self.coverage, self.log_score - theirs.log_score)
        pooled = (pool(x.reshape(shape), rest).ravel() for x in columns)
        return np.column_stack([ratio.ravel(), *pooled])

    def summary(self) -> Report:
        """The scores by series and by step, against the seasonal no-change forecast."""
        n_origins, horizon, _ = self.error.shape[-3:]
        baseline, by_series = no_change_name(self.period), self._pooled(2)
        columns = ["CRPS/no-change", "MASE", "no-change MASE", f"{100 * self.level:g}% coverage"]
        columns.append("log score gain")
        first, last = map(date_text, self.origins[[0, -1]])
        title = "By series" + f"; the first {_MAX_LISTED}" * (len(self.names) > _MAX_LISTED)
        parts: list[Any] = [
            f"Forecasts of {horizon} steps from {n_origins} origins, {first} to {last}, against "
            f"{baseline}" + f"; means over a batch of {len(self.error)}" * (self.error.ndim > 3),
            Table.of(title, self.names[:_MAX_LISTED], columns, by_series[:_MAX_LISTED], ".3f"),
            Table.of("By step", range(1, horizon + 1), columns, self._pooled(1), ".3f"),
        ]
        if len(ratios := by_series[:, 0][by_series[:, 0] > 0]):
            parts.append(
                f"The CRPS is {np.exp(np.log(ratios).mean()):.2f} times no-change's, and lower for "
                f"{np.count_nonzero(ratios < 1)} of {len(ratios)} series."
            )
        return Report.of(parts)

    def to_frame(self) -> Any:
        """A pandas frame with a row for each step; ``frame["crps"]`` has a column a series."""
        scores = {field.name: getattr(self, field.name) for field in fields(Scores)}
        scores |= {f"no_change_{name}": getattr(self.no_change, name) for name in scores}
        table, steps = np.stack(list(scores.values()), axis=-2), range(1, self.crps.shape[-2] + 1)
        frame = labelled_frame(table, steps, [list(scores), self.names], batch=table.ndim > 3)
        return frame.rename_axis([*frame.index.names[:-1], "step"])


def tabulate(
    data: Data,
    start: int,
    period: int,
    level: float,
    actual: Array,
    ours: Array,
    theirs: Array,
    scales: Array,
) -> Backtest:
    """``ours`` and ``theirs`` come from `judge`, and are ``(6, B, origins, horizon, p)``."""
    common, members = ~np.isnan(ours[3] + theirs[3]), ... if data.batch else 0

    def scores(judged: Array) -> dict[str, Array]:
        _, lower, upper, pinball, absolute, density = judged
        scaled = absolute / np.where(scales > 0, scales, np.nan)
        means = {
            "crps": mean_where(pinball, common),
            "mase": mean_where(scaled, common & (scales > 0)),
            "coverage": mean_where((lower <= actual) & (actual <= upper), common),
            "log_score": mean_where(density, np.isfinite(ours[5] + theirs[5])),
        }
        return {name: values[members] for name, values in means.items()}

    forecasts = {"mean": ours[0], "lower": ours[1], "upper": ours[2], "error": actual - ours[0]}
    return Backtest(
        **scores(ours),
        **{name: values[members].copy() for name, values in forecasts.items()},
        no_change=Scores(**scores(theirs)),
        origins=data.labels.rows(data.y.shape[1])[start:],
        period=period,
        level=level,
        names=data.labels.series_names(actual.shape[3]),
    )
