"""What `filter` returns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dlmcov._base.caching import cached_property
from dlmcov._base.checks import as_member, check_choice
from dlmcov._base.matrices import diagonals
from dlmcov._base.reports import Report
from dlmcov.data.arrays import Data
from dlmcov.data.calendar import Calendar, calendar_of
from dlmcov.data.labels import Labels, labelled_frame
from dlmcov.filtering.advice import advice_on_scoring
from dlmcov.filtering.coefficients import Coefficients, coefficients_of
from dlmcov.filtering.estimates import Estimates
from dlmcov.filtering.failures import describe_failure, raise_first_failure
from dlmcov.filtering.paths import KEPT, Paths
from dlmcov.filtering.routes.choose import name_route
from dlmcov.filtering.smoothing.between import smooth_at
from dlmcov.filtering.smoothing.result import Smoothed, smooth
from dlmcov.filtering.state import State
from dlmcov.filtering.streams.batch import OnlineFilterBatch, prior_states
from dlmcov.filtering.streams.checkpoint import Checkpoint
from dlmcov.filtering.streams.members import Roster
from dlmcov.filtering.streams.online import OnlineFilter
from dlmcov.filtering.summary import summarize
from dlmcov.forecasting.metrics import Metrics, score_forecasts
from dlmcov.models.dlm import Model
from dlmcov.models.prior import FullPrior, Prior


@dataclass(eq=False, repr=False)
class FilterResult(Estimates):
    """The estimates after the last row, and the `Paths` that led there.

    Attributes are NumPy arrays, with a batch axis first where there is one. ``fit[i]`` is the
    result for one series of a batch. ``paths`` has the estimates and the forecast at each row.
    """

    model: Model
    _state: State
    _prior: FullPrior
    paths: Paths
    _data: Data | None
    _labels: Labels
    _batch: bool
    _route: str
    _batch_kernel: str | None = None  # A member reports what its batch ran.

    def _current(self) -> State:
        return self._state

    def _forecast_start(self) -> tuple[State, Labels, Calendar | None]:
        return self._state, self._labels, self._calendar

    @cached_property
    def _calendar(self) -> Calendar | None:
        if self._state.system.is_continuous:
            return None
        return calendar_of(self._labels.index, self.n_rows)

    def _kept_data(self, purpose: str) -> Data:
        if self._data is None:
            raise ValueError(f'{purpose} needs the paths; filter with keep="paths", not "last"')
        return self._data

    def _require_one_series(self, purpose: str) -> None:
        if self._batch:
            raise ValueError(f"{purpose} is for one series, not a batch; choose one with fit[i]")
        raise_first_failure(self._state, self._labels)

    def __getitem__(self, member: int) -> FilterResult:
        member = as_member(member, len(self._state.records) if self._batch else None)
        state = replace(self._state, records=self._state.records[member][None])
        data = self._data and self._data.of(member)
        parts, labels = (state, self._prior.of(member), self.paths._of(member), data), self._labels
        if data and data.times is not None and labels.date_scale is None:
            labels = replace(labels, index=data.times[0])
            parts = (*parts[:3], data._replace(labels=labels))
        return FilterResult(self.model, *parts, labels, False, self._route, self.kernel)

    def __repr__(self) -> str:
        batch = f"a batch of {len(self._state.records)}, " if self._batch else ""
        return f"<FilterResult of {self.model!r}: {batch}{self.n_rows} rows, {self.estimator}>"

    def _repr_html_(self) -> str | None:
        return None if self._batch or self.failed else self.summary()._repr_html_()

    @property
    def kernel(self) -> str:
        """The route that ran, such as ``simd-avx2``; ``+sqrt`` if it used the square-root form."""
        return self._batch_kernel or name_route(self._route, self._state)

    @cached_property
    def prior(self) -> Prior:
        """The prior that was used, with every field filled in."""
        return self._prior.public()

    @property
    def index(self) -> Any:
        """The labels of the rows: the data's own, or 0 to T - 1."""
        return self._labels.rows(self.n_rows)

    @property
    def failed(self) -> Any:
        """Whether each series failed, under ``on_error="flag"``."""
        flags = self._state["status"][:, 0] != 0
        return flags if self._batch else flags[0]

    @property
    def errors(self) -> dict[int, str]:
        """The reason for each series that failed."""
        members = np.flatnonzero(self.failed).tolist()
        return {i: describe_failure(self._state, i, self._labels) for i in members}

    def metrics(self, *, skip: int = 0, level: float = 0.9) -> Metrics:
        """Scores of the one-step forecasts after the first ``skip`` rows."""
        return score_forecasts(self._kept_data("metrics()"), self.paths._arrays, skip, level)

    def summary(self) -> Report:
        """Σ, its correlations and the diagnostics: text to print, and HTML in a notebook."""
        data, arrays, advice = self._data, self.paths._arrays, None
        if data and not np.any(self.failed):
            advice = advice_on_scoring(self._state, self._prior, data, arrays)
        return summarize(self, data, arrays, advice)

    def smooth(self, *, times: Any = None, exog: Any = None) -> Smoothed:
        """The states and signals given all the rows, with Σ at its final estimate.

        Parameters
        ----------
        times : (n,) or (B, n) array_like, optional
            If the data had times: where to read the estimates, in place of at the rows. They are
            numbers or dates like the data's, and may lie between the rows or after them.
        exog : (n, n_exog) array_like or data frame
            The regressors at those times, if the model has any.
        """
        data = self._kept_data("smooth()")
        if times is not None or exog is not None:
            return smooth_at(self.model, self._state, self._prior, data, times, exog)
        is_shared = self._route == "shared" and self._batch
        filtered = self.paths._unread("state_mean") if is_shared else None
        return smooth(self.model, self._state, self._prior, data, filtered)

    def coefficients(self) -> Coefficients:
        """The path of a VAR's or a regression's coefficients, with standard errors."""
        paths, variances = self.paths, self.paths.state_var
        if paths.state_mean.ndim > variances.ndim:  # The variances are relative to Σ.
            variances = variances[..., None] * diagonals(paths.obs_cov)[..., None, :]
        return coefficients_of(self.model, paths.state_mean, variances, self._labels)

    def online(self) -> Any:
        """An `OnlineFilter` or an `OnlineFilterBatch` that goes on from here. This result stays."""
        state, labels = self._state.copy(), replace(self._labels, index=None)
        if self._batch:
            batch = Roster.first(len(state.records)), prior_states(state, self._prior)
            return OnlineFilterBatch(Checkpoint(self.model, state, labels, None, *batch))
        self._require_one_series("online()")
        return OnlineFilter(Checkpoint(self.model, state, labels, self._calendar))

    def to_frame(self, name: str = "forecast_mean") -> Any:
        """One of the `Paths` as a pandas frame; a matrix gets two levels of columns."""
        check_choice(name, "name", (*KEPT["all"], "obs_corr"))
        values = getattr(self.paths, name)
        states = self.state_names
        axes: list[list[Any]] = [self.names] * (values.ndim - 1 - self._batch)
        if name.startswith("state"):
            axes[0] = states
            axes[1:] = [states] if name == "state_cov" else axes[1:]
        return labelled_frame(values, self.index, axes or [[name]], batch=self._batch)
