"""Filtering rows as they arrive."""

from __future__ import annotations

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dlmcov._base.checks import as_discount, as_shaped
from dlmcov._base.types import Array
from dlmcov._kernels import RowFilter
from dlmcov.data.arrays import Data, check_reach
from dlmcov.data.calendar import Calendar
from dlmcov.data.labels import Labels, names_of
from dlmcov.filtering.estimates import Estimates
from dlmcov.filtering.failures import raise_first_failure
from dlmcov.filtering.method import Method
from dlmcov.filtering.runaway import warn_of_runaway, warn_of_runaway_estimate
from dlmcov.filtering.running import advance, allocate_paths
from dlmcov.filtering.state import State
from dlmcov.filtering.streams.base import Stream
from dlmcov.filtering.streams.checkpoint import Checkpoint, write_checkpoint
from dlmcov.filtering.streams.hotelling import ScoreDistribution
from dlmcov.filtering.streams.update import PACKED, Update, pack
from dlmcov.models.dlm import Model, system_of
from dlmcov.models.prior import FIELDS, Prior, as_prior, given_fields, match_states


class OnlineFilter(Estimates, Stream[Checkpoint]):
    """A filter that takes rows as they come, in constant memory.

    Get one from `online`, `FilterResult.online` or `load`. Threads may share it, and a call that
    fails changes nothing.
    """

    _batch = False

    def _hold(self, snapshot: Checkpoint) -> None:
        if (
            not snapshot.state.records.flags.owndata
        ):  # A pickle's buffer may be read-only or shared.
            snapshot = snapshot._replace(state=snapshot.state.copy())
        state, self.model = snapshot.state, snapshot.model
        self._distribution = ScoreDistribution.of(state.system, state.method)
        kernel, limit = state.kernel(standardize=True), state.system.n_rows or np.inf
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

    def update(self, rows: Any, exog: Any = None, *, obs_scale: Any = None) -> Update:
        """Take one row ``(p,)`` or a block ``(n, p)``.

        A data frame, a pandas Series or a dict is matched to the series by name. A float64 array
        of one row is the quickest.
        """
        with self._lock:
            if obs_scale is None and not self._busy:  # A plain row is taken in place.
                self._busy = True
                try:
                    packed = self._held[1](rows, exog)
                finally:
                    self._busy = False
                if packed is not None:
                    return Update(packed, self._distribution)
        return self._update(self.model._system.sizes, rows, exog, obs_scale)

    def _advance(self, snapshot: Checkpoint, data: Data, single: bool) -> tuple[Checkpoint, Update]:
        if data.obs_scale_root is not None and snapshot.n_rows == 0:
            method = snapshot.state.method.taking("obs_scale")
            snapshot = snapshot._replace(state=snapshot.state.with_method(method))
        state, system, first_row = snapshot.state, snapshot.state.system, snapshot.n_rows
        check_reach(system.sizes, first_row + data.y.shape[1], "the update")
        paths = allocate_paths(system, PACKED, data.y.shape, "update in smaller blocks")
        system.warn_of_unused_rows(data.y)
        advance(state, data, paths)
        raise_first_failure(state, data.labels, first_row=first_row)
        data.hide_rows_without_exog(paths)
        return snapshot, Update(pack(paths, single), self._distribution)

    def intervene(self, *, discount: float = 1.0, shift: ArrayLike = 0.0) -> None:
        """Change the state once, before the next row: ``m += shift`` and ``P /= discount``.

        A low discount lets the filter adapt quickly to a break that you know has come.
        """
        discount = as_discount(discount, "discount")
        system, names = self.model._system, self._labels.names
        change, states = as_shaped(shift, system.mean_shape, "shift"), self.state_names
        change = match_states(change, names_of(shift), names, system, "shift", states)

        def apply(snapshot: Checkpoint) -> tuple[Checkpoint, None]:
            state = snapshot.state
            state.kernel().intervene(state.records[0], discount, change.T.flatten())
            if not (np.isfinite(state["cov"]).all() and np.isfinite(state["mean"]).all()):
                raise ValueError("the intervention makes the state overflow; use a milder one")
            return snapshot, None

        self._change(apply)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint for `load`. An earlier file is replaced whole or not at all."""
        write_checkpoint(self._snapshot(), path)


def online(
    model: Model,
    prior: Prior,
    *,
    estimator: str = "spectral",
    obs_discount: float = 1.0,
    obs_structure: str = "full",
    dof: float | None = None,
    kernel: str = "auto",
) -> OnlineFilter:
    """Start a filter that has seen no rows. The options are those of `filter`.

    Examples
    --------
    >>> import dlmcov
    >>> stream = online(dlmcov.local_level(1), dlmcov.Prior(0, 3, 1), estimator="known")
    >>> float(stream.update(4.0).outlier_score)
    4.0
    """
    system = system_of(model)
    method = Method(estimator, obs_discount, kernel, obs_structure, dof).checked(system)
    prior = as_prior(prior)
    names = prior._series_names()
    fields = given_fields(prior, model, 1, Labels(names))
    if absent := [name for name in FIELDS if name not in fields]:
        raise ValueError(
            f"prior lacks {' and '.join(absent)}, and there are no data to fill that in; pass "
            "dlmcov.default_prior(model, first_rows), or use dlmcov.filter(model, rows).online()"
        )
    state = State.start(system, method, prior._with(fields), 1)
    return OnlineFilter(Checkpoint(model, state, Labels(names), None))
