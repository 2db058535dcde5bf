"""Many independent filters in one stream."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dlmcov._base.checks import as_count
from dlmcov._base.threads import thread_count
from dlmcov._base.types import Array, Flags, Integers
from dlmcov._kernels import put_rows
from dlmcov.data.arrays import Data
from dlmcov.data.calendar import Calendar
from dlmcov.data.labels import Labels
from dlmcov.data.row_times import offset_between
from dlmcov.data.rows import read_member_rows, read_rows
from dlmcov.filtering.failures import describe_failure, raise_first_failure
from dlmcov.filtering.runaway import warn_of_runaway, warn_of_runaway_estimate
from dlmcov.filtering.state import State
from dlmcov.filtering.streams.checkpoint import Checkpoint, priors_at, restart_members
from dlmcov.filtering.streams.hotelling import ScoreDistribution
from dlmcov.filtering.streams.members import Batched, Roster, is_one_member
from dlmcov.filtering.streams.online import OnlineFilter, ready_for, take_rows
from dlmcov.filtering.streams.update import Update, shaped
from dlmcov.models.prior import FullPrior, Prior, whole_prior

_BRIEF_EFFORT = 2e7  # in rows times (p + d)³ + 100, which is a few milliseconds


def prior_states(state: State, prior: FullPrior) -> State:
    """The common fields of the states that this filter's method starts from a prior."""
    count = max(map(len, (prior.state_mean, prior.state_cov, prior.obs_cov)))
    return State.start(state.system, state.method, prior, count).with_method(state.common_method)


def _is_brief(state: State, data: Data) -> bool:
    """Whether the rows are few enough to filter in place. Scoring's refits may take long."""
    system, last_refit = state.system, state.method.rules.last_refit
    effort = data.y[:, :, 0].size * ((system.n_series + system.n_states) ** 3 + 100)
    may_refit = last_refit > 0 and state["row"].min() <= last_refit
    return effort < _BRIEF_EFFORT and not may_refit and data.times is None


class OnlineFilterBatch(Batched, OnlineFilter):
    """Independent filters with one model, each of which takes its own rows as they come.

    Get one from ``online(model, prior, size=B)``, from ``.online()`` of a batch, or from `load`.
    Attributes and forecasts have a batch axis, in the order of `members`. ``stream[i]`` is a copy
    of member i, as an `OnlineFilter`.

    A member that fails is NaN from then on and shows in `failed`, until you `restart` it. The
    others go on. Threads may share the stream, and a call that raises an error changes nothing.
    """

    def _hold(self, snapshot: Checkpoint) -> None:
        snapshot = snapshot.with_own_records()
        self.model = snapshot.model
        self._distribution = ScoreDistribution.of(snapshot.state.system, snapshot.state.method)
        self._held = (snapshot,)  # type: ignore[assignment]

    @property
    def _roster(self) -> Roster:
        return _roster_of(self._held[0])

    def _read(self, name: str) -> Array:
        with self._lock:
            return self._held[0].state[name][:, 0].copy()

    def __getitem__(self, member: int) -> OnlineFilter:
        with self._lock:
            model, state, labels, *_ = held = self._held[0]
            state = state.of(np.array([_roster_of(held).place(member)]))
        raise_first_failure(
            state, labels, context=f"member {member} has failed, and needs a restart: "
        )
        return OnlineFilter(Checkpoint(model, state, labels, None))

    def __repr__(self) -> str:
        return f"<OnlineFilterBatch of {self.model!r}: {len(self)} members, {self.estimator}>"

    @property
    def n_rows(self) -> Integers:  # type: ignore[override]
        """How many rows each member has been given."""
        return self._read("row").astype(np.int64)

    @property
    def obs_cov(self) -> Array:
        """Each member's estimate of Σ, ``(B, p, p)``."""
        snapshot = self._snapshot()
        warn_of_runaway_estimate(snapshot.state, snapshot.labels, _roster_of(snapshot).numbers)
        return self._final(snapshot.state, snapshot.state.error_cov)

    @property
    def failed(self) -> Flags:
        """Whether each member has failed."""
        return self._read("status") != 0

    @property
    def errors(self) -> dict[int, str]:
        """The reason for each member that has failed, by its number."""
        snapshot = self._snapshot()
        state, numbers = snapshot.state, _roster_of(snapshot).numbers.tolist()
        failed = state["status"].nonzero()[0].tolist()
        return {numbers[i]: describe_failure(state, i, snapshot.labels) for i in failed}

    def _forecast_start(self) -> tuple[State, Labels, Calendar | None]:
        """A member that lacks its lags or a first time has no forecast, as if it had failed."""
        snapshot = self._snapshot()
        state, is_sound = snapshot.state, snapshot.state["status"][:, 0] == 0
        warn_of_runaway(state, snapshot.labels, _roster_of(snapshot).numbers)
        if state.system.n_rows is not None and len(set(state.rows[is_sound].tolist())) > 1:
            raise ValueError(
                "the members stand at different rows of the model's time-varying matrices; "
                "forecast each with stream[i].forecast"
            )
        lacks_lags = state["lag_rows"][:, 0] < state.system.n_lags
        is_new = lacks_lags | np.isnan(state["times"][:, 1:]).any(axis=1)
        if (is_sound & ~is_new).any():
            state["status"][is_new] = -1
        return state, snapshot.labels, None

    def update(
        self,
        rows: Any,
        exog: Any = None,
        *,
        which: Any = None,
        times: Any = None,
        obs_scale: Any = None,
        n_threads: int | None = None,
    ) -> Update:
        """Take a row for each member, ``(B, p)``, or a block for each, ``(B, T, p)``.

        Parameters
        ----------
        rows : array_like or data frame
            A frame has a row for each member. Its columns are matched to the series by name, and an
            index that does not just count its rows names the members.
        exog, times, obs_scale : optional
            As for `filter`, for a block. Single rows have an entry for each member or one for all:
            ``(B, n_exog)`` or ``(n_exog,)``, ``(B,)`` or a number, and ``(B, p)``, ``(B,)`` or a
            number.
        which : int, sequence of int or (B,) flags, optional
            The members that the rows are for, in their order. For the others no step passes,
            whereas a row of NaN is a step without values. One number takes rows as an
            `OnlineFilter` does.
        n_threads : int, optional
            For a large block; by default, every processor.
        """
        n_threads, sizes = thread_count(n_threads), self.model._system.sizes

        def change() -> Update:
            before = self._held[0]
            ready, roster = ready_for(before, times, obs_scale), _roster_of(before)
            places = roster.choose(which, rows)
            if places is not None and not len(places) and not np.size(rows):
                return Update._of_no_members(np.shape(rows), self.model.n_series)
            state = ready.state if places is None else ready.state.of(places)
            given = {"obs_scale": obs_scale, "times": times, "last_times": state.last_times}
            if is_one_member(which):
                data, single = read_rows(sizes, rows, exog, ready.labels, **given)
            else:
                members = roster.numbers if places is None else roster.numbers[places]
                data, single = read_member_rows(sizes, rows, exog, ready.labels, members, **given)
            labels = replace(data.labels, index=None)
            is_same = ready is before and vars(labels) == vars(before.labels)
            if places is None and is_same and _is_brief(state, data):
                paths = take_rows(state, data, at_once=True)
            else:
                state = state.copy() if places is None else state
                paths = take_rows(state, data, n_threads=n_threads)
                self._commit(ready._replace(labels=labels), state, places, is_same)
            return Update(shaped(paths, not is_one_member(which), not single), self._distribution)

        return self._alone(change)

    def _commit(self, after: Checkpoint, state: State, places: Any, in_place: bool) -> None:
        """Put in the state of some members, or of all, by one step that nothing can interrupt."""
        if places is not None:
            whole = after.state if in_place else after.state.copy()
            put_rows(whole.records, places, state.records)
            state = whole
        self._hold(after._replace(state=state))

    def intervene(
        self, *, discount: float = 1.0, shift: ArrayLike = 0.0, which: Any = None
    ) -> None:
        """`OnlineFilter.intervene`, for all members or some. ``shift`` may have a row for each."""
        self._intervene(discount, shift, which)

    def _priors_from(self, snapshot: Checkpoint, prior: Prior, count: int) -> State:
        return prior_states(snapshot.state, whole_prior(prior, self.model, count, snapshot.labels))

    def restart(self, which: Any, prior: Prior | None = None) -> None:
        """Start some members afresh: from ``prior``, or else from the priors that they began with.

        ``stream.restart(stream.failed)`` restarts all that have failed.
        """

        def change(snapshot: Checkpoint) -> tuple[Checkpoint, None]:
            places = _roster_of(snapshot).places(which)
            if prior is None:
                priors = priors_at(_priors_of(snapshot), places)
            else:
                priors = self._priors_from(snapshot, prior, len(places))
            restart_members(snapshot.state, places, priors)
            return snapshot, None

        self._change(change)

    def _joining(self, snapshot: Checkpoint, other: OnlineFilter) -> tuple[State, State]:
        """The state of a filter that joins, and the prior from which it would restart."""
        theirs, ours = other._snapshot(), snapshot.state
        state, labels = theirs.state, theirs.labels
        if theirs.model != self.model or state.method != ours.method or theirs.roster is not None:
            raise ValueError(f"{other!r} is not one filter with the model and options of {self!r}")
        if ours.system.is_continuous and not (state.system.is_continuous or state.n_rows):
            state = state.in_continuous_time(ours.system)
        if state.system.is_continuous != ours.system.is_continuous:
            raise ValueError("one of the two streams has times, and the other counts its rows")
        for key in ("names", "exog_names"):
            own, known = getattr(labels, key), getattr(snapshot.labels, key)
            if own and known and own != known:
                raise ValueError(
                    f"the filter has the columns {list(own)}, but the batch {list(known)}"
                )
        if state.n_rows and labels.date_scale != snapshot.labels.date_scale:
            state["times"][:, 1] += offset_between(labels.date_scale, snapshot.labels.date_scale)
        return state, prior_states(ours, FullPrior(state.mean, state.cov, state.error_cov, 1.0))

    def add(self, members: int | OnlineFilter = 1, prior: Prior | None = None) -> Integers:
        """Add members at the end, and return their numbers.

        ``members`` is how many are to start from ``prior``, which by default is the one that all
        the others began with. Or it is a filter with the same model and options, which is copied.
        """

        def change(snapshot: Checkpoint) -> tuple[Checkpoint, Integers]:
            state, priors, n = snapshot.state, _priors_of(snapshot), len(snapshot.state.records)
            if isinstance(members, OnlineFilter) and prior is None:
                new, theirs = self._joining(snapshot, members)
            else:
                new = State.blank(state.system, state.method, as_count(members, "members"))
                if prior is None and len(priors.records) > 1:
                    raise ValueError("the members began with priors of their own; pass a prior")
                theirs = (
                    priors
                    if prior is None
                    else self._priors_from(snapshot, prior, len(new.records))
                )
                restart_members(new, np.arange(len(new.records)), theirs)
            is_same = np.array_equal(theirs.records, priors.records, equal_nan=True)
            if not is_same or len(theirs.records) > 1:
                stacks = (priors.records, n), (theirs.records, len(new.records))
                each = [np.broadcast_to(x, (count, x.shape[1])) for x, count in stacks]
                priors = replace(priors, records=np.concatenate(each))
            state = replace(state, records=np.concatenate([state.records, new.records]))
            roster = _roster_of(snapshot).with_more(len(new.records))
            after = snapshot._replace(state=state, roster=roster, priors=priors)
            return after, roster.numbers[n:].copy()

        return self._change(change)

    def drop(self, which: Any) -> None:
        """Remove some members. The others keep their numbers."""

        def change(snapshot: Checkpoint) -> tuple[Checkpoint, None]:
            roster, left = _roster_of(snapshot).without(which)
            state, priors = snapshot.state.of(left), priors_at(_priors_of(snapshot), left)
            return snapshot._replace(state=state, roster=roster, priors=priors), None

        self._change(change)


def _roster_of(snapshot: Checkpoint) -> Roster:
    assert snapshot.roster is not None
    return snapshot.roster


def _priors_of(snapshot: Checkpoint) -> State:
    assert snapshot.priors is not None
    return snapshot.priors
