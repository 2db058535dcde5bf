"""`auto` for many independent members in one stream."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.caching import Held
from dlmcov._base.checks import as_count
from dlmcov._base.errors import NumericalError
from dlmcov._base.types import Array, Flags, Integers
from dlmcov.data.arrays import Data, Sizes
from dlmcov.data.rows import read_member_rows, read_rows
from dlmcov.ensemble.batch import extend_exog
from dlmcov.ensemble.checkpoint import Snapshot
from dlmcov.ensemble.forecaster import EnsembleOrigin
from dlmcov.ensemble.inputs import modelled_values, refusals
from dlmcov.ensemble.members import (
    advance_members,
    members_of,
    only_members,
    with_members,
    with_more_members,
    with_restarted,
)
from dlmcov.ensemble.moments import ForecastMoments, Request
from dlmcov.ensemble.one_step import OneStep
from dlmcov.ensemble.stream import AutoUpdate, OnlineAuto
from dlmcov.filtering.streams.members import Batched, Roster, is_one_member
from dlmcov.filtering.streams.update import Update


def _moments(held: Snapshot, h: int, future: Array | None, _dates: Any) -> ForecastMoments:
    exog = held.last_exog[:, None].repeat(h, axis=1) if future is None else future
    everyone = np.arange(len(held.last_exog))
    no_rows = np.empty((len(everyone), 0, held.n_series))
    return advance_members(held, everyone, no_rows, exog, Request(1, h, joint=True))[1]


def _with_failures(held: Snapshot, places: Integers, data: Data) -> tuple[Snapshot, Data]:
    """A member whose values are refused forgets its past, and its rows count as missing."""
    numbers = members_of(held).roster.numbers[places].tolist()
    causes = refusals(data, held.log, held.ensemble.support.required, "rows")
    errors = {numbers[i]: cause for i, cause in causes.items()} | members_of(held).errors
    if not errors:
        return held, data
    held = with_restarted(held, places[list(causes)]) if causes else held
    y = np.where(np.isin(numbers, list(errors))[:, None, None], np.nan, data.y)
    return held._replace(members=members_of(held)._replace(errors=errors)), data._replace(y=y)


def _advance(held: Snapshot, places: Integers, data: Data) -> tuple[Snapshot, OneStep]:
    held, data = _with_failures(held, places, data)
    y = modelled_values(data, held.log, held.ensemble.support.required, "rows")
    n_rows = data.y.shape[1]
    # The forecast of the row after these is not used, so that row may be like the last.
    exog = extend_exog(np.empty((1, n_rows, 0)) if data.exog is None else data.exog, None, 1)
    groups, moments = advance_members(held, places, y, exog, Request(n_rows + 1, 1))
    before = held.dependence.of(places)
    steps = OneStep(y, moments, data.lacks_exog, held.ensemble, held.log, before)
    rows = members_of(held).rows[places] + n_rows
    after = with_members(held, places, groups, rows, steps.dependence, exog[:, -1])
    return after._replace(labels=replace(data.labels, index=None)), steps


class OnlineAutoBatch(Batched, OnlineAuto):
    """`auto` for independent members, each of which takes its own rows as they come.

    Get one from ``.online()`` of a batch, or from `load`. Attributes and forecasts have a batch
    axis, in the order of `members`. ``stream[i]`` is a copy of member i, as an `OnlineAuto`.

    A member fails on a value that `auto` would refuse, such as a negative one under ``log``. It is
    then NaN and shows in `failed`, until you `restart` it. Members share their covariances while
    they have had as many rows, with the same gaps and regressors. One that differs costs as much
    as a stream of its own.
    """

    @property
    def _roster(self) -> Roster:
        return members_of(self._held).roster

    def __getitem__(self, member: int) -> OnlineAuto:
        held = self._held
        one = only_members(held, np.array([members_of(held).roster.place(member)]))
        if causes := list(members_of(one).errors.values()):
            raise NumericalError(f"member {member} has failed, and needs a restart: {causes[0]}")
        return OnlineAuto(one._replace(last_exog=one.last_exog[0], members=None))

    def __repr__(self) -> str:
        return f"<OnlineAutoBatch: {len(self)} members of {len(self.names)} series>"

    def _origin(self) -> EnsembleOrigin:
        held = self._held
        finders = Held(None), partial(_moments, held), Held(held.dependence)
        shape = len(held.last_exog), held.n_rows, held.n_series
        return EnsembleOrigin(held.ensemble, held.log, shape, held.labels, *finders)

    @property
    def n_rows(self) -> Integers:  # type: ignore[override]
        """How many rows each member has been given."""
        return members_of(self._held).rows.copy()

    @property
    def failed(self) -> Flags:
        """Whether each member has failed."""
        roster, _, errors = members_of(self._held)
        return np.isin(roster.numbers, list(errors))

    @property
    def errors(self) -> dict[int, str]:
        """The reason for each member that has failed, by its number."""
        return dict(sorted(members_of(self._held).errors.items()))

    def update(self, rows: Any, exog: Any = None, *, which: Any = None) -> Update:
        """Take rows for all members or for some, as `OnlineFilterBatch.update` does."""

        def change(held: Snapshot) -> tuple[Snapshot, Update]:
            roster, sizes = members_of(held).roster, Sizes(held.n_series, held.ensemble.n_exog)
            places = roster.choose(which, rows)
            places = np.arange(len(roster.numbers)) if places is None else places
            if not (len(places) or np.size(rows)):
                return held, Update._of_no_members(np.shape(rows), held.n_series)
            if is_one_member(which):
                data, single = read_rows(sizes, rows, exog, held.labels)
            else:
                members = roster.numbers[places]
                data, single = read_member_rows(sizes, rows, exog, held.labels, members)
            after, steps = _advance(held, places, data)
            return after, AutoUpdate.of(steps, not is_one_member(which), not single)

        return self._change(change)

    def restart(self, which: Any) -> None:
        """Let some members forget all their rows, and any failure."""
        self._change(lambda held: (with_restarted(held, self._roster.places(which)), None))

    def add(self, members: int = 1) -> Integers:
        """Add so many members without rows, and return their numbers. `update` takes their past."""
        count = as_count(members, "members")

        def change(held: Snapshot) -> tuple[Snapshot, Integers]:
            after = with_more_members(held, count)
            return after, members_of(after).roster.numbers[-count:].copy()

        return self._change(change)

    def drop(self, which: Any) -> None:
        """Remove some members. The others keep their numbers."""
        self._change(lambda held: (only_members(held, self._roster.without(which)[1]), None))
