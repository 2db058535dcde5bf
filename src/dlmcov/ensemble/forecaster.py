"""What `AutoResult` and `OnlineAuto` share: forecasts from where they stand."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.caching import Held
from dlmcov._base.checks import as_count, draw_entropy, first_true
from dlmcov._base.errors import warn
from dlmcov._base.matrices import correlation
from dlmcov._base.types import Array, Seed
from dlmcov.data.arrays import Data
from dlmcov.data.calendar import Calendar
from dlmcov.data.future import Origin
from dlmcov.data.labels import Labels
from dlmcov.ensemble.candidates import Ensemble
from dlmcov.ensemble.dependence import Dependence
from dlmcov.ensemble.distribution import Joint
from dlmcov.ensemble.hurdle import marginals_of
from dlmcov.ensemble.moments import ForecastMoments, by_member
from dlmcov.forecasting.bounded import BoundedDistribution, BoundedMarginals
from dlmcov.forecasting.distributions import MOST_LOG_VARIANCE, Distribution, LogDistribution
from dlmcov.forecasting.forecast import Forecast, make_forecast

_FEW_CORRELATIONS = 2**18  # which a forecast can hold, in place of the fit that has them


class EnsembleOrigin(NamedTuple):
    """The forecast origin of an ensemble: what it knows after one row."""

    ensemble: Ensemble
    log: bool
    shape: tuple[int, int, int]  # (B, T, p)
    labels: Labels
    find_calendar: Callable[[], Calendar | None]
    find_moments: Callable[[int, Array | None, Any], ForecastMoments]  # by horizon, exog and dates
    find_dependence: Callable[[], Dependence]


def _joint(
    marginals: Any, moments: ForecastMoments, find_dependence: Callable[[], Dependence]
) -> Joint:
    """The elliptical forecast with the marginals' means and variances."""
    n_batch, h, p = marginals.shape
    latent, hurdle = getattr(marginals, "fitted", marginals), getattr(marginals, "hurdle", None)
    scales = np.where(latent.scale > 0, latent.scale, np.inf)
    shares, is_hurdle = np.zeros((n_batch, 0, h, p)), np.zeros((n_batch, 1, p), bool)
    if moments.loadings is not None:
        shares = by_member(moments.loadings, n_batch).reshape(n_batch, -1, h, p) / scales[:, None]
    assert moments.profiles is not None
    profile = by_member(moments.profiles[:, 0], n_batch)
    linearity = None
    if hurdle is not None and not np.isnan(hurdle.chance).all():
        linearity = partial(hurdle.linearity, marginals.whole)
        # Only the error of its rate ties a hurdle's steps together.
        is_hurdle = ~np.isnan(hurdle.chance[:, :1])
        of_rate = np.sqrt(np.nan_to_num(hurdle.rate_variance / marginals.variances()).clip(0, 1))
        shares = np.concatenate([shares * ~is_hurdle[:, None], of_rate[:, None]], axis=1)
        profile = np.where(is_hurdle, 1, profile)
    matched = marginals.mean, marginals.scales(), marginals.dof
    return Joint(
        *matched, find_dependence, latent.scale[:, 0], profile, shares, is_hurdle, linearity
    )


def _distribution(
    origin: EnsembleOrigin, moments: ForecastMoments, entropy: tuple[int, ...], n_paths: int
) -> Distribution:
    (n_batch, _, p), find = origin.shape, origin.find_dependence
    if 1 < p and n_batch * p * p <= _FEW_CORRELATIONS:
        find = Held(find())
    marginals = marginals_of(origin.ensemble, moments, n_batch)
    if isinstance(marginals, BoundedMarginals):
        return BoundedDistribution(marginals, partial(_joint, marginals, moments, find))
    joint = _joint(marginals, moments, find)
    return LogDistribution(joint, entropy, n_paths) if origin.log else joint


def _warn_if_too_wide(forecast: LogDistribution, names: list[Any]) -> None:
    if (too_wide := forecast.log_variances >= MOST_LOG_VARIANCE).any():
        _, step, series = first_true(too_wide)
        warn(
            f"from step {step + 1} the forecast of series {names[series]!r} is so wide that a few "
            "huge values would rule its mean, which is therefore held at "
            f"{np.exp(MOST_LOG_VARIANCE / 2):.2g} times the median; use the median and the "
            "intervals, or drop log"
        )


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
        """How many rows it has been given."""
        return self._origin().shape[1]

    @property
    def periods(self) -> tuple[float, ...]:
        """The lengths of the seasons that were tried."""
        return self._origin().ensemble.periods

    @property
    def error_cov(self) -> Array:
        """The covariance of the next row's errors, ``(p, p)``, with regressors as in the last."""
        origin = self._origin()
        cov = _distribution(origin, origin.find_moments(1, None, None), (), 0).cov()[:, 0]
        return cov if self._batch else cov[0]

    @property
    def error_corr(self) -> Array:
        """The correlations of the one-step errors, ``(p, p)``."""
        origin = self._origin()
        matrix = origin.find_dependence().correlation()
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
            moments = origin.find_moments(future.y.shape[1], future.exog, future.labels.index)
            if moments.unresolved.any():
                warn(
                    "exog moves a regressor in a way that the data never did, so its effect is "
                    "unknown and is taken to be zero; give more data, or drop it"
                )
            found = _distribution(origin, moments, draw_entropy(rng) if origin.log else (), n_paths)
            if isinstance(found, LogDistribution):
                _warn_if_too_wide(found, self.names)
            return found

        data = origin.shape, origin.ensemble.n_exog, origin.labels, origin.find_calendar()
        return make_forecast(Origin(*data, self._batch), predict, h, exog, given, None)
