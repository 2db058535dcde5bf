"""`auto` as a model of statsforecast. It needs nothing of that library but to be called by it."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np

from dlmcov._base.types import Array
from dlmcov.ensemble.auto import auto
from dlmcov.ensemble.result import AutoResult

Levels = Sequence[float] | None


def _intervals(
    quantiles: Callable[[Array], Array], level: Levels, prefix: str = ""
) -> dict[str, Array]:
    """statsforecast's columns: the lower bounds from the widest on, and then the upper ones."""
    levels = sorted(level or ())
    if not all(0 < each < 100 for each in levels):
        raise ValueError(f"level must have percentages such as 80 and 95, not {level}")
    shares = {f"{prefix}lo-{each}": 0.5 - each / 200 for each in levels[::-1]}
    shares |= {f"{prefix}hi-{each}": 0.5 + each / 200 for each in levels}
    found = quantiles(np.array(list(shares.values()))) if levels else ()
    return {name: np.ravel(bounds) for name, bounds in zip(shares, found, strict=True)}


def _ahead(fit: AutoResult, h: int, exog: Any, level: Levels) -> dict[str, Array]:
    ahead = fit.forecast(h, exog=exog)
    return {"mean": ahead.mean[:, 0], **_intervals(ahead.quantile, level)}


def _in_sample(fit: AutoResult, level: Levels) -> dict[str, Array]:
    bounds = _intervals(fit._steps.distribution.quantile, level, "fitted-")
    return {"fitted": fit.paths.forecast_mean[:, 0], **bounds}


class AutoDLM:
    """`dlmcov.auto` for ``StatsForecast(models=[...])``, which gives it one series at a time.

    Parameters
    ----------
    season_length : float or several
        The lengths of the seasons in rows; 1 means none. statsforecast passes no dates.
    log, counts, nonnegative
        As for `dlmcov.auto`.
    alias : str
        The name of its columns.

    Examples
    --------
    >>> AutoDLM(season_length=4).forecast(np.tile([10, 20, 30, 20], 12), h=2)["mean"].round()
    array([10., 20.])
    """

    uses_exog = True

    def __init__(
        self,
        season_length: float | Sequence[float] = 1,
        *,
        log: bool = False,
        counts: bool | None = None,
        nonnegative: bool | None = None,
        alias: str = "AutoDLM",
    ) -> None:
        self.season_length, self.alias = season_length, alias
        self.log, self.counts, self.nonnegative = log, counts, nonnegative

    def __repr__(self) -> str:
        return self.alias

    def new(self) -> Self:
        """A copy, which statsforecast fits to one series."""
        return copy.copy(self)

    def _auto(self, y: Array, X: Array | None) -> AutoResult:
        options: dict[str, Any] = {
            name: getattr(self, name) for name in ("log", "counts", "nonnegative")
        }
        return auto(y, period=self.season_length, exog=X, n_threads=1, **options)

    def _fitted(self) -> AutoResult:
        if not hasattr(self, "model_"):
            raise ValueError("this AutoDLM has not been fitted; call fit first, or use forecast")
        return self.model_

    def fit(self, y: Array, X: Array | None = None) -> Self:
        """Fit one series. ``model_`` is then its `dlmcov.AutoResult`."""
        self.model_ = self._auto(y, X)
        return self

    def predict(self, h: int, X: Array | None = None, level: Levels = None) -> dict[str, Array]:
        """The means of the next h rows, and intervals at these percentages."""
        return _ahead(self._fitted(), h, X, level)

    def predict_in_sample(self, level: Levels = None) -> dict[str, Array]:
        """The one-step forecasts of the fitted rows; NaN up to the first value."""
        return _in_sample(self._fitted(), level)

    def forecast(
        self,
        y: Array,
        h: int,
        X: Array | None = None,
        X_future: Array | None = None,
        level: Levels = None,
        fitted: bool = False,
    ) -> dict[str, Array]:
        """Fit and predict in one call, keeping nothing."""
        fit = self._auto(y, X)
        return _ahead(fit, h, X_future, level) | (_in_sample(fit, level) if fitted else {})

    forward = forecast  # A fit has no parameters to carry over to other rows.
