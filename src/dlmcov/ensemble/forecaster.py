"""What `AutoResult` and `OnlineAuto` share: forecasts from where they stand."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.checks import as_count, draw_entropy
from dlmcov._base.errors import warn
from dlmcov._base.matrices import correlation
from dlmcov._base.types import Array, Seed
from dlmcov.data.arrays import read_future_exog
from dlmcov.data.calendar import Calendar
from dlmcov.data.labels import Labels
from dlmcov.ensemble.candidates import Bank
from dlmcov.ensemble.distribution import Joint
from dlmcov.ensemble.group import Outlook
from dlmcov.forecasting.distributions import Law, LogLaw
from dlmcov.forecasting.forecast import Forecast
from dlmcov.forecasting.scenarios import conditioned, read_given

_FEW_CORRELATIONS = 2**20  # which a forecast can hold, in place of the fit that has them


class Standing(NamedTuple):
    """Where a forecaster stands, all at one row."""

    bank: Bank
    log: bool
    shape: tuple[int, int, int]  # (B, T, p)
    labels: Labels
    find_calendar: Callable[[], Calendar | None]
    find_outlook: Callable[[int, Array | None], Outlook]  # for a horizon and its regressors
    find_correlation: Callable[[], Array]


def by_member(values: Array, n_batch: int) -> Array:
    """From ``(B p, ...)`` to ``(B, ..., p)``."""
    return np.moveaxis(values.reshape(n_batch, len(values) // n_batch, *values.shape[1:]), 1, -1)


def law_from(
    now: Standing,
    outlook: Outlook,
    entropy: tuple[int, ...],
    n_paths: int,
    given: Array | None = None,
) -> Law:
    n_batch, _, p = now.shape
    means, spreads = (by_member(x[:, 0], n_batch) for x in outlook[:2])
    dof = np.full(len(means), now.bank.rules.forecast_dof)
    find = now.find_correlation
    find = partial(np.array, find()) if n_batch * p * p <= _FEW_CORRELATIONS else find
    law: Law = Joint(means.copy(), spreads.copy(), dof, find)
    if given is not None:
        if now.log and (given <= 0).any():
            raise ValueError("log needs positive values, but given has others")
        law = conditioned(law, np.log(given) if now.log else given)
    return LogLaw(law, entropy, n_paths) if now.log else law


class Forecaster(ABC):
    _batch = False

    @abstractmethod
    def _standing(self) -> Standing: ...

    @property
    def names(self) -> list[Any]:
        """The names of the series; ``y0``, ``y1``, ... if the data had none."""
        now = self._standing()
        return now.labels.series_names(now.shape[2])

    @property
    def n_rows(self) -> int:
        return self._standing().shape[1]

    @property
    def periods(self) -> tuple[float, ...]:
        """The lengths of the seasons that were tried."""
        return self._standing().bank.periods

    @property
    def error_cov(self) -> Array:
        """The covariance of the next row's errors, ``(p, p)``, with regressors as in the last."""
        now = self._standing()
        cov = law_from(now, now.find_outlook(1, None), (), 0).cov()[:, 0]
        return cov if self._batch else cov[0]

    @property
    def error_corr(self) -> Array:
        """Their correlations, ``(p, p)``."""
        now = self._standing()
        matrix = now.find_correlation().copy()
        if now.log:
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
        h, n_paths, now = as_count(h, "h"), as_count(n_paths, "n_paths", 2), self._standing()
        (n_batch, n_rows, p), calendar = now.shape, now.find_calendar()
        if exog is not None and not now.bank.n_exog:
            raise ValueError("exog was given, but auto was fitted without regressors")
        future = read_future_exog(now.bank.n_exog, exog, (n_batch, h), now.labels, calendar, n_rows)
        outlook = now.find_outlook(h, future)
        if outlook.blind.any():
            warn(
                "exog moves a regressor in a way that the data never did, so its effect is unknown "
                "and is taken to be zero; give more data, or drop it"
            )
        if given is not None:
            given = read_given(given, (n_batch, h, p), now.labels, calendar, n_rows)
        law = law_from(now, outlook, draw_entropy(rng) if now.log else (), n_paths, given)
        return Forecast(law, now.labels.series_names(p), calendar, n_rows, self._batch)
