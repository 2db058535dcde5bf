"""What `AutoResult` and `OnlineAuto` share: forecasts from where they stand."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.checks import as_count, draw_entropy
from dlmcov._base.errors import warn
from dlmcov._base.matrices import correlation
from dlmcov._base.types import Array, Seed
from dlmcov.data.arrays import Data
from dlmcov.data.calendar import Calendar
from dlmcov.data.future import Origin
from dlmcov.data.labels import Labels
from dlmcov.ensemble.candidates import Ensemble
from dlmcov.ensemble.distribution import Joint
from dlmcov.ensemble.group import ForecastMoments, by_member
from dlmcov.forecasting.distributions import Distribution, LogDistribution
from dlmcov.forecasting.forecast import Forecast, make_forecast

_FEW_CORRELATIONS = 2**20  # which a forecast can hold, in place of the fit that has them


class EnsembleOrigin(NamedTuple):
    """The forecast origin of an ensemble: what it knows after one row."""

    ensemble: Ensemble
    log: bool
    shape: tuple[int, int, int]  # (B, T, p)
    labels: Labels
    find_calendar: Callable[[], Calendar | None]
    find_moments: Callable[[int, Array | None], ForecastMoments]  # for a horizon and its regressors
    find_correlation: Callable[[], Array]


def _distribution(
    origin: EnsembleOrigin, moments: ForecastMoments, entropy: tuple[int, ...], n_paths: int
) -> Distribution:
    n_batch, _, p = origin.shape
    means, scales = (by_member(x[:, 0], n_batch) for x in moments[:2])
    dof = np.full(len(means), origin.ensemble.rules.forecast_dof)
    find = origin.find_correlation
    find = partial(np.array, find()) if n_batch * p * p <= _FEW_CORRELATIONS else find
    joint = Joint(means.copy(), scales.copy(), dof, find)
    return LogDistribution(joint, entropy, n_paths) if origin.log else joint


class Forecaster(ABC):
    _batch = False

    @abstractmethod
    def _origin(self) -> EnsembleOrigin: ...

    @property
    def names(self) -> list[Any]:
        """The names of the series; ``y0``, ``y1``, ... if the data had none."""
        origin = self._origin()
        return origin.labels.series_names(origin.shape[2])

    @property
    def n_rows(self) -> int:
        return self._origin().shape[1]

    @property
    def periods(self) -> tuple[float, ...]:
        """The lengths of the seasons that were tried."""
        return self._origin().ensemble.periods

    @property
    def error_cov(self) -> Array:
        """The covariance of the next row's errors, ``(p, p)``, with regressors as in the last."""
        origin = self._origin()
        cov = _distribution(origin, origin.find_moments(1, None), (), 0).cov()[:, 0]
        return cov if self._batch else cov[0]

    @property
    def error_corr(self) -> Array:
        """The correlations of the one-step errors, ``(p, p)``."""
        origin = self._origin()
        matrix = origin.find_correlation().copy()
        if origin.log:
            cov = self.error_cov.reshape(matrix.shape)
            with np.errstate(invalid="ignore"):
                matrix = np.where(np.abs(cov) > 0, correlation(cov), matrix)
        return matrix if self._batch else matrix[0]

    def forecast(
        self, h: int, *, exog: Any = None, given: Any = None, rng: Seed = None, n_paths: int = 5000
    ) -> Forecast:
        """Forecast the next ``h`` rows, jointly over series and steps.

        Parameters
        ----------
        exog : (h, n_exog) array_like or data frame
            The regressors of those rows, if there were any.
        given : (h, p) array_like or data frame
            Future values to condition on, with NaN where free.
        rng, n_paths
            Under ``log``, `Forecast.combine` simulates this many paths.
        """
        n_paths, origin = as_count(n_paths, "n_paths", 2), self._origin()
        if exog is not None and not origin.ensemble.n_exog:
            raise ValueError("exog was given, but auto was fitted without regressors")

        def predict(future: Data) -> Distribution:
            moments = origin.find_moments(future.y.shape[1], future.exog)
            if moments.unresolved.any():
                warn(
                    "exog moves a regressor in a way that the data never did, so its effect is "
                    "unknown and is taken to be zero; give more data, or drop it"
                )
            return _distribution(origin, moments, draw_entropy(rng) if origin.log else (), n_paths)

        data = origin.shape, origin.ensemble.n_exog, origin.labels, origin.find_calendar()
        return make_forecast(Origin(*data, self._batch), predict, h, exog, given, None)
