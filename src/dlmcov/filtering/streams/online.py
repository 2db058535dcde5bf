"""Filtering rows as they arrive."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dlmcov._base.checks import as_discount, as_shaped
from dlmcov._base.types import Array
from dlmcov._kernels import RowFilter
from dlmcov.data.arrays import Data, check_reach
from dlmcov.data.calendar import Calendar, extend_calendar
from dlmcov.data.labels import Labels, names_of
from dlmcov.data.rows import read_rows
from dlmcov.filtering.estimates import Estimates
from dlmcov.filtering.failures import raise_first_failure
from dlmcov.filtering.runaway import warn_of_runaway, warn_of_runaway_estimate
from dlmcov.filtering.running import advance, allocate_paths
from dlmcov.filtering.state import State
from dlmcov.filtering.streams.base import Stream
from dlmcov.filtering.streams.checkpoint import Checkpoint, write_checkpoint
from dlmcov.filtering.streams.hotelling import ScoreDistribution
from dlmcov.filtering.streams.update import UPDATE_PATHS, Update, shaped
from dlmcov.models.prior import match_states


def ready_for(snapshot: Checkpoint, times: Any, obs_scale: Any) -> Checkpoint:
    """The first row settles whether time is continuous, and which form of scoring runs."""
    state, priors = snapshot.state, snapshot.priors
    needs_time = times is not None and not state.system.is_continuous
    method = state.method if obs_scale is None else state.method.taking("obs_scale")
    if not needs_time and method == state.method:
        return snapshot
    if snapshot.n_rows == 0:
        state = state.with_method(method)
    elif needs_time:
        raise ValueError(
            "times cannot be given in mid-stream, as the earlier rows were counted as steps; give "
            "it from the first row on"
        )
    if needs_time:
        system = snapshot.model._continuous
        state = state.in_continuous_time(system)
        priors = priors and priors.in_continuous_time(system)
    return snapshot._replace(state=state, priors=priors)


def take_rows(state: State, data: Data, **running: Any) -> dict[str, Array]:
    """Filter in place, and return the paths of an `Update`. ``running`` is for `advance`."""
    system, (n_batch, n_rows, _) = state.system, data.y.shape
    if system.n_rows is not None:
        check_reach(system.sizes, state.n_rows + n_rows, "the update")
    paths = allocate_paths(system, UPDATE_PATHS, (n_batch, n_rows), "update in smaller blocks")
    system.warn_of_unused_rows(data.y)
    times, densities = state["times"].copy(), paths["log_density"]
    densities.fill(np.inf)  # This stays from the row at which a member fails.
    advance(state, data, paths, **running)
    state.keep_times(data, times)
    if np.count_nonzero(is_failed := densities == np.inf):
        for path in paths.values():
            path[is_failed] = np.nan
    data.hide_rows_without_exog(paths)
    return paths


class OnlineFilter(Estimates, Stream[Checkpoint]):
    """A filter that takes rows as they come, in constant memory.

    Get one from `online`, `FilterResult.online` or `load`. Threads may share it, and a call that
    fails changes nothing.
    """

    _batch = False

    def _hold(self, snapshot: Checkpoint) -> None:
        snapshot = snapshot.with_own_records()
        state, self.model = snapshot.state, snapshot.model
        self._distribution = ScoreDistribution.of(state.system, state.method)
        kernel, limit = state.kernel(standardize=True), state.system.n_rows or np.inf
        limit = limit if snapshot.labels.date_scale is None else 0  # Dates need converting.
        self._held = snapshot, RowFilter(kernel, state.records[0], limit).update

    @property
    def _labels(self) -> Labels:  # type: ignore[override]
        return self._held[0].labels

    def _current(self) -> State:
        return self._snapshot().state

    @property
    def obs_cov(self) -> Array:
        """The estimate of Σ, ``(p, p)``."""
        state = self._current()
        warn_of_runaway_estimate(state, self._labels)
        return state.error_cov[0]

    def _forecast_start(self) -> tuple[State, Labels, Calendar | None]:
        snapshot = self._snapshot()
        warn_of_runaway(snapshot.state, snapshot.labels)
        return snapshot.state, snapshot.labels, snapshot.calendar

    def _snapshot(self) -> Checkpoint:
        with self._lock:
            held = self._held[0]
            return held._replace(state=held.state.copy())

    def __repr__(self) -> str:
        return f"<OnlineFilter of {self.model!r}: {self.n_rows} rows, {self.estimator}>"

    def update(
        self, rows: Any, exog: Any = None, *, times: Any = None, obs_scale: Any = None
    ) -> Update:
        """Take one row ``(p,)`` or a block ``(n, p)``.

        A data frame, a pandas Series or a dict is matched to the series by name. A float64 array
        of one row is the quickest.

        ``times`` is as for `filter`, and must be given from the first row on. Once the filter has a
        unit of time, it reads the dates of a frame, or those in ``times``.
        """
        with self._lock:
            if obs_scale is None and not self._busy:  # A plain row is taken in place.
                self._busy = True
                try:
                    packed = self._held[1](rows, exog, times)
                finally:
                    self._busy = False
                if packed is not None:
                    return Update(packed, self._distribution)

        def change(before: Checkpoint) -> tuple[Checkpoint, Update]:
            ready = ready_for(before, times, obs_scale)
            timing = {"times": times, "last_times": ready.state.last_times}
            sizes, state, first_row = self.model._system.sizes, ready.state, ready.n_rows
            data, single = read_rows(sizes, rows, exog, ready.labels, obs_scale, **timing)
            index = None if state.system.is_continuous else data.labels.index
            calendar = extend_calendar(ready.calendar, index, first_row)
            paths = take_rows(state, data)
            raise_first_failure(state, data.labels, first_row=first_row)
            after = ready._replace(labels=replace(data.labels, index=None), calendar=calendar)
            return after, Update(shaped(paths, False, not single), self._distribution)

        return self._change(change)

    def intervene(self, *, discount: float = 1.0, shift: ArrayLike = 0.0) -> None:
        """Change the state once, before the next row: ``m += shift`` and ``P /= discount``.

        A low discount lets the filter adapt quickly to a break that you know has come.
        """
        self._intervene(discount, shift, None)

    def _intervene(self, discount: float, shift: Any, which: Any) -> None:
        discount = as_discount(discount, "discount")
        system, names, states = self.model._system, self._labels.names, self.state_names

        def apply(snapshot: Checkpoint) -> tuple[Checkpoint, None]:
            whole, roster = snapshot.state, snapshot.roster
            places = np.arange(len(whole.records))
            places = places if roster is None or which is None else roster.places(which)
            is_each = roster is not None and np.ndim(shift) > len(system.mean_shape)
            shape = (len(places),) * is_each + system.mean_shape
            change = as_shaped(shift, shape, "shift")
            change = match_states(change, names_of(shift), names, system, "shift", states)
            shifts = np.broadcast_to(change, (len(places), *system.mean_shape)).swapaxes(1, -1)
            is_sound = whole["status"][places, 0] == 0
            state, shifts = whole.of(places[is_sound]), shifts[is_sound]
            state.kernel().intervene(
                state.records, discount, shifts.reshape(state["mean"].shape).copy()
            )
            if not (np.isfinite(state["cov"]).all() and np.isfinite(state["mean"]).all()):
                raise ValueError("the intervention makes the state overflow; use a milder one")
            whole.records[places[is_sound]] = state.records
            return snapshot, None

        self._change(apply)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint for `load`. An earlier file is replaced whole or not at all."""
        write_checkpoint(self._snapshot(), path)
