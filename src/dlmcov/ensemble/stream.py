"""`auto`, row by row."""

import os
import threading
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.types import Array
from dlmcov.data.arrays import Sizes, logarithms_of
from dlmcov.data.calendar import extend_calendar
from dlmcov.data.rows import read_rows
from dlmcov.ensemble.batch import advance_groups, check_sizes
from dlmcov.ensemble.checkpoint import Snapshot, write_snapshot
from dlmcov.ensemble.forecaster import Forecaster, Standing
from dlmcov.ensemble.group import Outlook, Wanted
from dlmcov.ensemble.one_step import Steps
from dlmcov.filtering.streams.update import Update


class _Update(Update):
    """Its `std_error` is each series' own, so the joint distance is kept apart."""

    __slots__ = ("_distances",)

    def __init__(self, steps: Steps, single: bool) -> None:
        (_, n_rows, p), (distance, density) = steps.y.shape, steps.distance_and_density
        vectors = (steps.forecast_mean, steps.error, steps.std_error, steps.forecast_cov)
        paths = (density, np.full(n_rows, steps.dof), *vectors)
        packed = np.hstack([path.reshape(n_rows, -1) for path in paths])
        super().__init__(packed[0] if single else packed, p)
        self._distances = distance[0, 0] if single else distance[0]

    def _distance(self) -> Any:
        return self._distances

    @property
    def outlier_score(self) -> Any:
        return self._distances * (1 - 2 / self._packed.T[1])


def _outlook(held: Snapshot, h: int, future: Array | None) -> Outlook:
    exog = np.tile(held.last_exog, (h, 1)) if future is None else future[0]
    nothing = np.empty((0, held.n_series))
    return advance_groups(held.bank, held.groups, nothing, exog, held.n_rows, [Wanted(1, h)])[1][0]


class OnlineAuto(Forecaster):
    """`auto` for rows as they come, in memory that does not grow with them.

    Get one from `AutoResult.online` or `load`. Threads may share it, and a call that fails changes
    nothing.
    """

    def __init__(self, held: Snapshot) -> None:
        self._held = held
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return OnlineAuto, (self._held,)

    def __repr__(self) -> str:
        return f"<OnlineAuto: {len(self.names)} series, {self.n_rows} rows>"

    def _standing(self) -> Standing:
        held = self._held
        finders = lambda: held.calendar, partial(_outlook, held), held.dependence.correlation
        return Standing(held.bank, held.log, (1, held.n_rows, held.n_series), held.labels, *finders)

    def update(self, rows: Any, exog: Any = None) -> Update:
        """Take one row ``(p,)`` or a block ``(n, p)``, as `OnlineFilter.update` does."""
        with self._lock:
            held = self._held
            data, single = read_rows(
                Sizes(held.n_series, held.bank.n_exog), rows, exog, held.labels
            )
            calendar = extend_calendar(held.calendar, data.labels.index, held.n_rows)
            y, n_rows = (logarithms_of(data, "rows") if held.log else data).y, data.y.shape[1]
            check_sizes(y, "rows")
            x = np.empty((n_rows, 0)) if data.exog is None else data.exog[0]
            groups, (outlook,) = advance_groups(
                held.bank, held.groups, y[0], np.r_[x, x[-1:]], held.n_rows, [Wanted(n_rows + 1, 1)]
            )
            unknown = outlook.blind[:, :-1] | (False if data.blind is None else data.blind)
            means, spreads = (np.where(unknown, np.nan, v[:, :-1, 0]).T[None] for v in outlook[:2])
            steps = Steps(
                y, means, spreads, held.bank.rules.forecast_dof, held.log, held.dependence
            )
            update = _Update(steps, single)
            after = held._replace(
                n_rows=held.n_rows + n_rows,
                groups=groups,
                dependence=steps.dependence,
                last_exog=x[-1].copy(),
                labels=replace(data.labels, index=None),
                calendar=calendar,
            )
            if self._held is not held:  # the lock lets a signal handler in
                raise RuntimeError("a signal handler changed the stream in the middle of an update")
            self._held = after
        return update

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint for `load`. An earlier file is replaced whole or not at all."""
        write_snapshot(self._held, path)
