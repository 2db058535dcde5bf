"""The ensemble behind `auto`, for one series; docs/method.md states the method.

Its rules have these reasons:

- The scale mixes a recent and a lasting mean of e² / q: volatility changes, but a calm seldom
  lasts.
- The state clips errors later than the scale does, by sqrt(q / noise): only noise can be an
  outlier.
- The weights are tempered and fade, as no candidate is true.
- The forecast has 8 degrees of freedom, and its 90% interval is Student's after n errors: real
  errors have heavy tails, and short series have uncertain scales.
- As far as the data have had zeros, a forecast is moved before it is censored, so that its mean
  stays: a mean that was fitted to censored data needs no second censoring.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import softmax

from dlmcov._base.types import Array
from dlmcov._ensemble import COUNTS, DLM, LEVEL, NONNEGATIVE, REAL_LINE
from dlmcov.data.spacing import as_periods
from dlmcov.ensemble.candidates import Ensemble
from dlmcov.ensemble.inputs import as_support
from dlmcov.ensemble.lattice import ensemble_for
from dlmcov.ensemble.schedule import Schedule
from dlmcov.reference._candidates import DLMs, HoltWinters, Row
from dlmcov.reference._hurdle import HurdleModel


class _Mixture:
    """All the families, and what the values alone have shown."""

    def __init__(self, ensemble: Ensemble, first: float) -> None:
        self.ensemble, self.first, self.last, self.is_positive = ensemble, first, first, first > 0
        self.families: list[tuple[bool, DLMs | HoltWinters]] = [
            (is_log, (DLMs if kind == DLM else HoltWinters)(ensemble, settings))
            for kind, is_log, settings in ensemble.families
        ]
        # These are the combinations of states that no row has told of.
        self.diffuse = np.eye(ensemble.n_states)[np.r_[LEVEL, ensemble.regressors]]
        self.n_errors = 0

    def loadings(self, row: Row) -> Array:
        """The row's loadings on those; zero where they nearly cancel."""
        loadings = self.diffuse @ row.F
        return loadings * (np.abs(loadings) > 1e-4 * (np.abs(self.diffuse) @ np.abs(row.F)))

    def resolves(self, row: Row) -> bool:
        return bool(self.loadings(row).any())

    def take(self, row: Row, y: float) -> None:
        if not np.isnan(y):
            if self.resolves(row):
                pivot = np.flatnonzero(loadings := self.loadings(row))[0]
                direction = self.diffuse[pivot] / loadings[pivot]
                row = row._replace(direction=direction)
                self.diffuse = np.delete(self.diffuse - np.outer(loadings, direction), pivot, 0)
            self.n_errors += row.direction is None
            row, self.last = row._replace(is_tie=y == self.last), y
            self.is_positive &= y > 0
        for is_log, family in self.families:
            if not is_log:
                family.take(row._replace(y=y - self.first))
            elif self.is_positive:
                family.take(row._replace(y=np.log(y / self.first), jacobian=2 * np.log(y)))

    def forecast(self, rows: list[Row]) -> tuple[Array, Array]:
        """The locations and scales of the Student-t forecasts."""
        rules, found = self.ensemble.rules, []
        for is_log, family in self.families:
            is_early = self.n_errors < 2 * self.ensemble.n_positions[0]
            if (is_log and not self.is_positive) or (isinstance(family, HoltWinters) and is_early):
                continue
            means, variances, growth = family.forecast(rows)
            variances, growth = variances * family.scores.forecast_scale, growth.clip(0)
            if is_log:
                means = self.first * np.exp(means - growth) * (1 + growth)
                means, variances = means - self.first, variances * means**2
            is_dlm = np.full(means.shape[1], isinstance(family, DLMs))
            found.append(np.vstack([is_dlm, family.scores.deviance, means, variances]))
        is_dlm, deviance, *moments = np.hstack(found)
        means, variances = np.split(np.array(moments), 2)
        log_weights = -rules.temper * deviance / 2
        if len(others := np.flatnonzero(is_dlm == 0)):  # Their best keeps its weight.
            excess = deviance[others] - deviance[others].min()
            log_weights[others] = log_weights[others].max() - rules.holt_winters_temper * excess / 2
        weights = softmax(log_weights)
        mean = means @ weights
        variance = (np.sqrt(variances) @ weights) ** 2 + (means - mean[:, None]) ** 2 @ weights
        widening = self.ensemble.widenings.take(self.n_errors, mode="clip")
        return self.first + mean, widening * np.sqrt(variance)


def _student(location: float, scale: float, dof: float) -> Any:
    from scipy import stats

    return stats.t(dof, loc=location, scale=scale) if scale > 0 else None


def _censored_moments(
    location: float, scale: float, dof: float, zeros: float
) -> tuple[float, float]:
    """The mean and variance of max(x, 0), by integrating over the part that is cut off."""
    if scale == 0:
        return max(location, 0), 0.0
    a, standard = location / scale, _student(0, 1, dof)
    first, second = (
        standard.expect(lambda t, k=k: (t - a) ** k, lb=a, epsabs=1e-13, epsrel=1e-12)
        for k in (1, 2)
    )
    # Data with zeros have centred the forecast on the censored mean already.
    taken_back = min(zeros / standard.sf(a), 1) * (first - np.clip(0.05 - a, 0, first))
    variance = standard.var() - second - first * (2 * a + first)
    return location + scale * (first - taken_back), scale**2 * variance


def auto(
    y: Any,
    horizon: int,
    *,
    period: Any = None,
    exog: Array | None = None,
    counts: bool | None = None,
    nonnegative: bool | None = None,
) -> SimpleNamespace:
    """One series' forecast ``mean``, and the ``scale`` of a Student-t with the same variance.

    ``exog`` covers the horizon too.
    """
    y = np.array(y, dtype=float).ravel()
    first, n_rows = int(np.argmax(~np.isnan(y))), len(y) + horizon
    x = np.empty((n_rows, 0)) if exog is None else np.reshape(exog, (n_rows, -1))
    options = as_support(counts, nonnegative, log=False)
    ensemble = ensemble_for(as_periods(period, None), x.shape[1], 0, options)
    times = Schedule.counting(ensemble, 0, n_rows - first).times
    designs, positions = ensemble.design_at(times), ensemble.positions_at(times)
    designs[:, ensemble.regressors] = x[first:] - x[first]
    rows = list(
        map(Row, designs, np.zeros((len(times), 2), int) if positions is None else positions)
    )

    mixture, hurdle, dof = _Mixture(ensemble, y[first]), HurdleModel(), ensemble.rules.forecast_dof
    support, has_zero = options.allowed, (y == 0).any()
    for row, value in zip(rows, y[first:], strict=False):
        if not np.isnan(value):
            support = min(support, REAL_LINE if value < 0 else NONNEGATIVE if value % 1 else COUNTS)
            if support != REAL_LINE and has_zero:
                (location,), (scale,) = (
                    ([0], [0]) if mixture.resolves(row) else mixture.forecast([row])
                )
                hurdle.take(value, _student(location, scale, dof), support == COUNTS)
        mixture.take(row, value)

    mean, scale = mixture.forecast(rows[-horizon:])
    if support == NONNEGATIVE and mixture.n_errors < 3:
        support = options.required
    if support != REAL_LINE:
        moments = hurdle.moments(mean, support == COUNTS)
        if moments is None:
            moments = np.transpose(
                [
                    _censored_moments(*pair, dof, hurdle.zeros)
                    for pair in zip(mean, scale, strict=True)
                ]
            )
        mean, scale = moments[0], np.sqrt(moments[1] * (1 - 2 / dof))
    return SimpleNamespace(mean=mean, scale=scale)
