"""What a filter knows after its last row. `FilterResult` and `OnlineFilter` share it."""

from __future__ import annotations

from abc import abstractmethod
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.checks import as_count
from dlmcov._base.types import Array, Seed
from dlmcov.data.calendar import Calendar
from dlmcov.data.future import Origin
from dlmcov.data.labels import Labels
from dlmcov.filtering.prediction import predict
from dlmcov.filtering.routes.choose import name_route
from dlmcov.filtering.state import State
from dlmcov.filtering.uncertainty import CovarianceEstimate, SamplingCov
from dlmcov.forecasting.forecast import Forecast, make_forecast
from dlmcov.models.dlm import Model


class Named:
    """A result that has a model, and the labels of its data."""

    model: Model
    _labels: Labels

    @property
    def names(self) -> list[Any]:
        """The names of the series; ``y0``, ``y1``, ... if the data had none."""
        return self._labels.series_names(self.model.n_series)

    @property
    def state_names(self) -> list[str]:
        """The model's, with the names of these series and regressors."""
        return self.model._state_names(self.names, self._labels.exog_names)


class Estimates(Named, CovarianceEstimate):
    _batch: bool

    @abstractmethod
    def _current(self) -> State:
        """The state, which the caller must not change."""

    @abstractmethod
    def _forecast_start(self) -> tuple[State, Labels, Calendar | None]: ...

    def _final(self, state: State, values: Array) -> Any:
        values, status = values.copy(), state["status"]
        if np.count_nonzero(status):
            values[status[:, 0] != 0] = np.nan
        return values if self._batch else values[0]

    @property
    def obs_cov(self) -> Array:
        """The estimate of Σ, ``(p, p)``."""
        return self._final(state := self._current(), state.error_cov)

    @property
    def state_mean(self) -> Array:
        """m, ``(d,)``; ``(d, p)`` for a `MatrixDLM`."""
        return self._final(state := self._current(), state.mean)

    @property
    def state_cov(self) -> Array:
        """P, ``(d, d)``; relative to Σ for a `MatrixDLM`."""
        return self._final(state := self._current(), state.cov)

    @property
    def loglik(self) -> Any:
        """The sum of the one-step log predictive densities."""
        return self._final(state := self._current(), state["loglik"][:, 0])

    @property
    def weight(self) -> Any:
        """n: how many rows the estimate of Σ is worth, the prior included."""
        return self._final(state := self._current(), state["weight"][:, 0])

    @property
    def n_rows(self) -> int:
        """How many rows the filter has been given."""
        return self._current().n_rows

    @property
    def shrinkage(self) -> Any:
        """The share that ``obs_structure`` takes off the correlations: 0 for "full"."""
        state = self._current()
        return self._final(
            state, state["shrinkage"][:, 0] + (state.method.obs_structure == "diagonal")
        )

    @property
    def estimator(self) -> str:
        """The method by which Σ is learnt."""
        return self._current().method.name

    @property
    def obs_discount(self) -> float:
        """The discount of Σ's estimate; `select` can choose it."""
        return self._current().method.obs_discount

    @property
    def kernel(self) -> str:
        """The route through the compiled code, such as ``scalar-avx2``."""
        state = self._current()
        return name_route(state.kernel().route, state)

    def _sampling_cov(self) -> SamplingCov:
        state = self._current()
        if (sampling_cov := state.method.rules.sampling_cov) is None:
            raise AttributeError(
                f'estimator="{state.method.name}" has no standard errors for Σ; filter a '
                'DLM with estimator="scoring", or use dlmcov.mle or dlmcov.gibbs'
            )
        return SamplingCov(*(self._final(state, part) for part in sampling_cov(state)))

    def forecast(
        self,
        h: int | None = None,
        *,
        times: Any = None,
        exog: Any = None,
        given: Any = None,
        obs_scale: Any = None,
        rng: Seed = None,
        n_paths: int = 5000,
    ) -> Forecast:
        """Forecast the next ``h`` rows, with Σ at its estimate and a discount's Ω held fixed.

        Parameters
        ----------
        times : (h,) or (B, h) array_like, or a duration
            If the data had times: those to forecast at, as numbers or dates like the data's, and
            then ``h`` may be left out. By default the rows are one unit apart, or a duration.
        exog : (h, n_exog) array_like or data frame
            The regressors of those rows, if the model has any.
        given : (h, p) array_like or data frame
            Future values to condition on, with NaN where free.
        obs_scale : (h,) or (h, p) array_like
            The multipliers of their error variances; by default 1.
        rng, n_paths
            A VAR is exact for one step; further steps come from this many simulated paths.
        """
        state, labels, calendar = self._forecast_start()
        shape = len(state.records), state.n_rows, self.model.n_series
        n_exog, last = self.model.n_exog, state.last_times
        origin = Origin(shape, n_exog, labels, calendar, self._batch, last_times=last)
        ahead = partial(predict, state, rng, as_count(n_paths, "n_paths", 2))
        return make_forecast(origin, ahead, h, exog, given, obs_scale, times)
