"""`auto`, row by row."""

from __future__ import annotations

import os
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.types import Array
from dlmcov.data.arrays import Data, Sizes, logarithms_of
from dlmcov.ensemble.batch import advance_groups, check_sizes
from dlmcov.ensemble.checkpoint import Snapshot, write_snapshot
from dlmcov.ensemble.forecaster import EnsembleOrigin, Forecaster
from dlmcov.ensemble.group import ForecastMoments, Request
from dlmcov.ensemble.one_step import PATHS, OneStep
from dlmcov.filtering.streams.base import Stream
from dlmcov.filtering.streams.hotelling import ScoreDistribution
from dlmcov.filtering.streams.update import Update, pack


class _Update(Update):
    """An update whose `std_error` is per series, so that the joint distance is kept apart."""

    __slots__ = ("_distances",)

    def __init__(self, steps: OneStep, single: bool) -> None:
        paths = {name: getattr(steps, name) for name in PATHS}
        paths["dof"] = np.full(steps.y.shape[:2], steps.dof)
        paths["estimate_weight"] = np.zeros((*steps.y.shape[:2], 2))
        super().__init__(pack(paths, single), ScoreDistribution(steps.y.shape[2]))
        self._distances = steps.distance_and_density[0][0, 0 if single else slice(None)]

    def _distance(self) -> Any:
        return self._distances

    @property
    def outlier_score(self) -> Any:
        return self._distances * (1 - 2 / self._packed.T[1])


def _moments(held: Snapshot, h: int, future: Array | None) -> ForecastMoments:
    exog = np.tile(held.last_exog, (h, 1)) if future is None else future[0]
    return _advance_groups(held, np.empty((0, held.n_series)), exog, Request(1, h))[1][0]


def _advance_groups(held: Snapshot, y: Array, exog: Array, request: Request) -> Any:
    return advance_groups(held.ensemble, held.groups, y, exog, held.n_rows, [request])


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
        finders = lambda: held.calendar, partial(_moments, held), held.dependence.correlation
        shape = 1, held.n_rows, held.n_series
        return EnsembleOrigin(held.ensemble, held.log, shape, held.labels, *finders)

    def update(self, rows: Any, exog: Any = None) -> Update:
        """Take one row ``(p,)`` or a block ``(n, p)``, as `OnlineFilter.update` does."""
        return self._update(Sizes(self._held.n_series, self._held.ensemble.n_exog), rows, exog)

    def _advance(self, held: Snapshot, data: Data, single: bool) -> tuple[Snapshot, Update]:
        y, n_rows = (logarithms_of(data, "rows") if held.log else data).y, data.y.shape[1]
        check_sizes(y, "rows")
        x = np.empty((n_rows, 0)) if data.exog is None else data.exog[0]
        groups, (moments,) = _advance_groups(held, y[0], np.r_[x, x[-1:]], Request(n_rows + 1, 1))
        steps = OneStep(y, moments, data.lacks_exog, held.ensemble, held.log, held.dependence)
        after = held._replace(n_rows=held.n_rows + n_rows, groups=groups, last_exog=x[-1].copy())
        return after._replace(dependence=steps.dependence), _Update(steps, single)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint for `load`. An earlier file is replaced whole or not at all."""
        write_snapshot(self._held, path)
