"""What `auto` returns."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.caching import cached_property
from dlmcov._base.checks import as_level, as_member, check_choice
from dlmcov._base.reports import Report
from dlmcov._base.types import Array
from dlmcov._ensemble import PARTS
from dlmcov.data.arrays import Data
from dlmcov.data.calendar import Calendar
from dlmcov.data.labels import labelled_frame
from dlmcov.data.trading import trading_calendar_of
from dlmcov.ensemble.batch import BatchPass, advance_groups, extend_exog
from dlmcov.ensemble.candidates import UNBOUNDED, Ensemble
from dlmcov.ensemble.checkpoint import Members, Snapshot
from dlmcov.ensemble.dependence import Dependence
from dlmcov.ensemble.findings import Finding, findings_of
from dlmcov.ensemble.forecaster import EnsembleOrigin, Forecaster
from dlmcov.ensemble.group import Group
from dlmcov.ensemble.members import advance_members, with_members
from dlmcov.ensemble.moments import ForecastMoments, Request, by_member
from dlmcov.ensemble.one_step import PATHS, OneStep
from dlmcov.ensemble.schedule import Schedule
from dlmcov.ensemble.stream import OnlineAuto
from dlmcov.ensemble.stream_batch import OnlineAutoBatch
from dlmcov.ensemble.summary import summarize
from dlmcov.filtering.paths import LazyArrays, Paths
from dlmcov.filtering.streams.members import Roster
from dlmcov.forecasting.metrics import Metrics, rows_after, score_errors

_READY_STEPS = 24  # forecast during the fit; more, or regressors, take another pass


class AutoResult(Forecaster):
    """What `auto` found. Attributes are NumPy arrays, with a batch axis first where there is one.

    ``fit[i]`` is the result for one member of a batch.
    """

    def __init__(self, data: Data, run: BatchPass, log: bool) -> None:
        self._data, self._run, self._log = data, run, log
        self._labels, self._batch, (n_batch, n_rows, p) = data.labels, data.batch, data.y.shape
        self._ready: ForecastMoments | None = None
        self._moments: ForecastMoments | None = None
        # One plain series cannot fail, and so can wait to be told how many steps are wanted.
        if n_batch * p > 1 or data.exog is not None or run.progress:
            requests = [Request(1, 1 if data.exog is not None else _READY_STEPS, joint=True)]
            # Single series have no correlations, and may never be asked for their paths.
            self._ready, *steps = run.run(requests + [Request(n_rows, 1)] * (p > 1))
            self._moments = steps[0] if steps else None

    @cached_property
    def _steps(self) -> OneStep:
        run = self._run
        moments, self._moments = self._moments or run.run([Request(self.n_rows, 1)])[0], None
        return OneStep(run.y, moments, self._data.lacks_exog, run.ensemble, self._log)

    @cached_property
    def _calendar(self) -> Calendar | None:
        timeline = self._run.timeline
        return timeline.calendar if timeline else trading_calendar_of(self._labels.index, None)

    def _find_moments(self, h: int, future: Array | None, dates: Any) -> ForecastMoments:
        ready = self._ready
        is_plain = future is None and dates is None
        if is_plain and ready is not None and h <= ready.means.shape[2]:
            return ready.first_steps(h)
        (found,) = self._run.run([Request(1, h, joint=True)], future, dates)
        if is_plain and ready is None:
            self._ready = found
        return found

    def _find_dependence(self) -> Dependence:
        y = self._run.y
        if y.shape[2] == 1 and not np.isnan(y[:, -1]).any():
            return Dependence.empty(len(y), 1)
        return self._steps.dependence

    def _origin(self) -> EnsembleOrigin:
        n_batch, n_rows, p = self._data.y.shape
        finders = partial(getattr, self, "_calendar"), self._find_moments, self._find_dependence
        shape = n_batch, n_rows, p
        return EnsembleOrigin(self._run.ensemble, self._log, shape, self._labels, *finders)

    def _require_one_series(self, purpose: str) -> None:
        if self._batch:
            raise ValueError(f"{purpose} is for one series, not a batch; choose one with fit[i]")

    def _kept_data(self, purpose: str) -> Data:
        return self._data

    def __getitem__(self, member: int) -> AutoResult:
        member = as_member(member, len(self._data.y) if self._batch else None)
        data = self._data.of(member)
        run = replace(self._run, y=self._run.y[member][None], exog=data.exog)
        return AutoResult(data, run, self._log)

    def __repr__(self) -> str:
        n_batch, n_rows, p = self._data.y.shape
        return f"<AutoResult: {f'a batch of {n_batch}, ' * self._batch}{p} series, {n_rows} rows>"

    def _repr_html_(self) -> str | None:
        return None if self._batch else self.summary()._repr_html_()

    @property
    def index(self) -> Any:
        """The labels of the rows: the data's own, or 0 to T - 1."""
        return self._labels.rows(self.n_rows)

    @cached_property
    def paths(self) -> Paths:
        """The one-step forecasts and their errors; NaN up to a series' first value."""
        deferred = {name: partial(self._steps.path, name) for name in PATHS}
        return Paths(LazyArrays({}, deferred), self._batch, f"those of auto are {', '.join(PATHS)}")

    @cached_property
    def components(self) -> dict[str, Array]:
        """The parts of each series, ``(T, p)``, each row given the rows up to it.

        They add up to the series less its noise; under ``log`` they multiply. The ``cycle`` is
        what fades away again.
        """
        ensemble, unresolved = self._run.ensemble, self._data.lacks_exog
        parts = self._run.run([Request(self.n_rows, 1, parts=True)])[0].parts
        assert parts is not None
        parts = by_member(parts, len(self._data.y))
        found = {name: parts[:, :, place] for name, place in PARTS.items()}
        if unresolved is not None:
            found["regression"][np.broadcast_to(unresolved, self._data.y.shape[:2])] = np.nan
        absent = {"season": not ensemble.periods, "regression": not ensemble.n_regressors}
        return {
            name: (np.exp(part) if self._log else part)[... if self._batch else 0]
            for name, part in found.items()
            if not absent.get(name)
        }

    def metrics(self, *, skip: int = 0, level: float = 0.9) -> Metrics:
        """Scores of the one-step forecasts after the first ``skip`` rows."""
        steps, rows, level = self._steps, rows_after(skip, self.n_rows), as_level(level)
        error, z, density = (x[:, rows] for x in (steps.error, steps.std_error, steps.log_density))
        inside = steps.inside(level)[:, rows]
        return score_errors(self._data, rows, error, z, inside, density, level)

    def _schedule(self) -> Schedule:
        """That of the rows, and of one more."""
        run = self._run
        if run.timeline is None:
            return Schedule.counting(run.ensemble, 0, self.n_rows + 1)
        return run.timeline.schedule(1)

    def _groups(self, columns: list[int], ensemble: Ensemble) -> list[Group]:
        run = self._run
        exog = None if run.exog is None else extend_exog(run.exog, None, 1)[0]
        start, y = [Group(np.arange(len(columns)))], run.y[0][:, columns]
        return advance_groups(ensemble, start, y, exog, self._schedule(), [])[0]

    def _findings(self, columns: list[int]) -> list[Finding]:
        """They are read from the DLMs for the values themselves."""
        whole, ready = self._run.ensemble, self._find_moments(1, None, None)
        ensemble = replace(whole, families=whole.families[:1], support=UNBOUNDED)
        groups, times = self._groups(columns, ensemble), self._schedule().times[-1]
        found = findings_of(ensemble, groups, self._run.y[0][:, columns], times, self._log)
        if ready.hurdles is None:
            return found
        return [f.with_hurdle(ready.hurdles[i, 0]) for f, i in zip(found, columns, strict=True)]

    def summary(self) -> Report:
        """What was found in words, and how the one-step forecasts have fared."""
        return summarize(self._origin(), self._steps, None if self._batch else self._findings)

    def _online_batch(self) -> OnlineAutoBatch:
        run, (n_batch, n_rows, p) = self._run, self._run.y.shape
        exog = extend_exog(np.empty((1, n_rows, 0)) if run.exog is None else run.exog, None, 1)
        everyone, dependence = np.arange(n_batch), self._steps.dependence
        held = 0, [Group(np.arange(n_batch * p))], dependence, np.zeros((n_batch, exog.shape[2]))
        members = Members(Roster.first(n_batch), np.zeros(n_batch, np.int64), {})
        start = Snapshot(run.ensemble, self._log, *held, self._labels, None, None, members)
        groups, _ = advance_members(start, everyone, run.y, exog, Request(1, 1))
        rows = np.full(n_batch, n_rows)
        return OnlineAutoBatch(with_members(start, everyone, groups, rows, dependence, exog[:, -1]))

    def online(self) -> Any:
        """An `OnlineAuto` or an `OnlineAutoBatch` that goes on from here. This result stays."""
        if self._batch:
            return self._online_batch()
        run, labels = self._run, replace(self._labels, index=None)
        groups = self._groups(list(range(run.y.shape[2])), run.ensemble)
        last_exog = np.empty(0) if run.exog is None else run.exog[0, -1].copy()
        held = (self.n_rows, groups, self._steps.dependence, last_exog, labels, self._calendar)
        clock = run.timeline and run.timeline.clock
        return OnlineAuto(Snapshot(run.ensemble, self._log, *held, clock))

    def to_frame(self, name: str = "forecast_mean") -> Any:
        """One of the paths or components as a pandas frame."""
        if name not in PATHS:
            check_choice(name, "name", (*PATHS, *self.components))
        values = getattr(self.paths, name) if name in PATHS else self.components[name]
        axes = [self.names] * (values.ndim - 1 - self._batch)
        return labelled_frame(values, self.index, axes or [[name]], batch=self._batch)
