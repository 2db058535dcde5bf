"""`auto`, row by row."""

from __future__ import annotations

import os
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.caching import Held
from dlmcov._base.types import Array
from dlmcov.data.arrays import Data, Sizes
from dlmcov.data.rows import read_rows
from dlmcov.data.trading import extend_trading_calendar
from dlmcov.ensemble.batch import advance_groups
from dlmcov.ensemble.checkpoint import Snapshot, write_snapshot
from dlmcov.ensemble.forecaster import EnsembleOrigin, Forecaster
from dlmcov.ensemble.inputs import modelled_values
from dlmcov.ensemble.moments import ForecastMoments, Request
from dlmcov.ensemble.one_step import PATHS, OneStep
from dlmcov.ensemble.schedule import Schedule
from dlmcov.filtering.streams.base import Stream
from dlmcov.filtering.streams.hotelling import ScoreDistribution
from dlmcov.filtering.streams.update import Update, shaped


class AutoUpdate(Update):
    """An update whose `std_error` is per series, so that the joint distance is kept apart."""

    __slots__ = ()

    @classmethod
    def of(cls, steps: OneStep, has_members: bool, has_rows: bool) -> Update:
        paths = {name: np.ascontiguousarray(getattr(steps, name)) for name in PATHS}
        paths["dof"] = np.full(steps.y.shape[:2], float(steps.dof))
        paths["distance"] = steps.distance_and_density[0]
        return cls(shaped(paths, has_members, has_rows), ScoreDistribution(steps.y.shape[2]))

    def _scores(self) -> Array:
        table = super()._scores()
        table[0] = self._path("distance").ravel()
        return table

    @property
    def outlier_score(self) -> Any:
        return self._path("distance") * (1 - 2 / self._path("dof"))


def _schedule_ahead(held: Snapshot, h: int, dates: Any) -> Schedule:
    if held.clock is None:
        return Schedule.counting(held.ensemble, held.n_rows, h)
    return held.clock.ahead(h, dates, held.calendar)


def _moments(held: Snapshot, h: int, future: Array | None, dates: Any) -> ForecastMoments:
    exog = np.tile(held.last_exog, (h, 1)) if future is None else future[0]
    rows = np.empty((0, held.n_series)), exog, _schedule_ahead(held, h, dates)
    return advance_groups(held.ensemble, held.groups, *rows, [Request(1, h, joint=True)])[1][0]


class OnlineAuto(Forecaster, Stream[Snapshot]):
    """`auto` for rows as they come, in memory that does not grow with them.

    Get one from `AutoResult.online` or `load`. Threads may share it, and a call that fails changes
    nothing. Series share their covariances until their gaps differ, so gaps can raise the memory to
    that of separate streams.
    """

    def _hold(self, snapshot: Snapshot) -> None:
        self._held = snapshot

    def _snapshot(self) -> Snapshot:
        return self._held

    def __repr__(self) -> str:
        return f"<OnlineAuto: {len(self.names)} series, {self.n_rows} rows>"

    def _origin(self) -> EnsembleOrigin:
        held = self._held
        finders = lambda: held.calendar, partial(_moments, held), Held(held.dependence)
        shape = 1, held.n_rows, held.n_series
        return EnsembleOrigin(held.ensemble, held.log, shape, held.labels, *finders)

    def update(self, rows: Any, exog: Any = None) -> Update:
        """Take one row ``(p,)`` or a block ``(n, p)``, as `OnlineFilter.update` does."""

        def change(held: Snapshot) -> tuple[Snapshot, Update]:
            sizes = Sizes(held.n_series, held.ensemble.n_exog)
            data, single = read_rows(sizes, rows, exog, held.labels)
            holidays = None if held.clock is None else held.clock.holidays
            calendar = extend_trading_calendar(
                held.calendar, data.labels.index, held.n_rows, holidays
            )
            after, update = self._advance(held, data, single)
            labels = replace(data.labels, index=None)
            return after._replace(labels=labels, calendar=calendar), update

        return self._change(change)

    def _advance(self, held: Snapshot, data: Data, single: bool) -> tuple[Snapshot, Update]:
        y = modelled_values(data, held.log, held.ensemble.support.required, "rows")
        n_rows = y.shape[1]
        x = np.empty((n_rows, 0)) if data.exog is None else data.exog[0]
        clock, schedule = held.clock, Schedule.counting(held.ensemble, held.n_rows, n_rows)
        if clock is not None:
            ticks = clock.ticks_of(n_rows, data.labels.index, held.calendar)
            clock, schedule = clock.advance(ticks)
        # The forecast of the row after these is not used, so that row may be like the last.
        rows = y[0], np.r_[x, x[-1:]], schedule.followed_by(schedule.since(-1))
        request = Request(n_rows + 1, 1)
        groups, (moments,) = advance_groups(held.ensemble, held.groups, *rows, [request])
        steps = OneStep(y, moments, data.lacks_exog, held.ensemble, held.log, held.dependence)
        after = held._replace(n_rows=held.n_rows + n_rows, groups=groups, last_exog=x[-1].copy())
        after = after._replace(dependence=steps.dependence, clock=clock)
        return after, AutoUpdate.of(steps, False, not single)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint for `load`. An earlier file is replaced whole or not at all."""
        write_snapshot(self._held, path)
