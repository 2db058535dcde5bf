"""Filtering rows as they arrive."""

import os
import threading
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dlmcov._base.checks import as_discount, as_shaped
from dlmcov._base.types import Seed
from dlmcov._kernels import Stream
from dlmcov.data.arrays import check_reach
from dlmcov.data.calendar import Calendar, extend_calendar
from dlmcov.data.labels import Labels, names_of
from dlmcov.data.rows import read_rows
from dlmcov.filtering.estimates import Estimates
from dlmcov.filtering.failures import raise_first_failure
from dlmcov.filtering.runaway import warn_of_runaway
from dlmcov.filtering.running import advance, allocate_paths
from dlmcov.filtering.state import State
from dlmcov.filtering.streams.checkpoint import Checkpoint, write_checkpoint
from dlmcov.filtering.streams.update import PACKED, Update
from dlmcov.forecasting.forecast import Forecast
from dlmcov.models.dlm import Model
from dlmcov.models.prior import match_states


class OnlineFilter(Estimates):
    """A filter that takes rows as they come, in constant memory.

    Get one from `online`, `FilterResult.online` or `load`. Threads may share it, and a call that
    fails changes nothing.
    """

    _batch = False

    def __init__(
        self, model: Model, state: State, labels: Labels, calendar: Calendar | None
    ) -> None:
        self.model = model
        self._lock = threading.RLock()
        self._busy = False
        self._hold(state, labels, calendar)

    def _hold(self, state: State, labels: Labels, calendar: Calendar | None) -> None:
        """In one assignment, as a signal handler may run between any two."""
        stream = Stream(state.kernel(standardize=True), state.records[0])
        self._held = Checkpoint(self.model, state, labels, calendar), stream.update

    @property
    def _labels(self) -> Labels:  # type: ignore[override]
        return self._held[0].labels

    def _current(self) -> State:
        return self._checkpoint().state

    def _calendar(self) -> Calendar | None:
        return self._held[0].calendar

    def _checkpoint(self) -> Checkpoint:
        with self._lock:
            held = self._held[0]
            return held._replace(state=held.state.copy())

    def _begin_change(self) -> None:
        """The lock lets its own thread in again, which happens if a signal interrupts a change."""
        if self._busy:
            raise RuntimeError(
                "the filter is in the middle of a change; a signal handler may read it or save it, "
                "but not change it"
            )
        self._busy = True

    def __reduce__(self) -> tuple[Any, ...]:
        return OnlineFilter, tuple(self._checkpoint())

    def __repr__(self) -> str:
        return f"<OnlineFilter of {self.model!r}: {self.n_rows} rows, {self.estimator}>"

    def update(self, rows: Any, exog: Any = None, *, obs_scale: Any = None) -> Update:
        """Take one row ``(p,)`` or a block ``(n, p)``.

        A data frame, a pandas Series or a dict is matched to the series by name. A float64 array
        of one row is the quickest.
        """
        with self._lock:
            self._begin_change()
            try:
                packed = self._held[1](rows, exog) if obs_scale is None else None
                if packed is None:
                    return self._update_any(rows, exog, obs_scale)
            finally:
                self._busy = False
        return Update(packed, self.model.n_series)

    def _update_any(self, rows: Any, exog: Any, obs_scale: Any) -> Update:
        _, trial, labels, calendar = self._checkpoint()
        system, first_row = trial.system, trial.n_rows
        data, single = read_rows(system, rows, exog, labels, obs_scale)
        n_rows = data.y.shape[1]
        check_reach(system, first_row + n_rows, "the update")
        calendar = extend_calendar(calendar, data.labels.index, first_row)
        paths = allocate_paths(system, PACKED, 1, n_rows, "update in smaller blocks")
        system.warn_of_unused_rows(data.y)

        advance(trial, data.y, data.exog, paths, spread=data.spread)
        raise_first_failure(trial, data.labels, first_row=first_row)
        data.hide_blind_rows(paths)
        packed = np.hstack([path.reshape(n_rows, -1) for path in paths.values()])
        self._hold(trial, replace(data.labels, index=None), calendar)
        return Update(packed[0] if single else packed, system.n_series)

    def intervene(self, *, discount: float = 1.0, shift: ArrayLike = 0.0) -> None:
        """Change the state once, before the next row: ``m += shift`` and ``P /= discount``.

        A low discount lets the filter adapt quickly to a break that you know has come.
        """
        discount = as_discount(discount, "discount")
        system, names = self.model._system, self._labels.names
        change = match_states(
            as_shaped(shift, system.mean_shape, "shift"),
            names_of(shift),
            names,
            system,
            "shift",
            self.state_names,
        )
        with self._lock:
            self._begin_change()
            try:
                _, trial, labels, calendar = self._checkpoint()
                trial.kernel().intervene(trial.records[0], discount, change.T.flatten())
                if not (np.isfinite(trial["cov"]).all() and np.isfinite(trial["mean"]).all()):
                    raise ValueError("the intervention makes the state overflow; use a milder one")
                self._hold(trial, labels, calendar)
            finally:
                self._busy = False

    def forecast(
        self,
        h: int,
        *,
        exog: Any = None,
        given: Any = None,
        obs_scale: Any = None,
        rng: Seed = None,
        n_paths: int = 5000,
    ) -> Forecast:
        """As `FilterResult.forecast`."""
        with self._lock:  # the state and the dates must belong together
            warn_of_runaway(self._current())
            return super().forecast(
                h, exog=exog, given=given, obs_scale=obs_scale, rng=rng, n_paths=n_paths
            )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint for `load`. An earlier file is replaced whole or not at all."""
        write_checkpoint(self._checkpoint(), path)
