"""Series that have had the same gaps, and so share every candidate's covariance."""

from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, NamedTuple, Self

import numpy as np

from dlmcov import _ensemble as core
from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import deviations, outer
from dlmcov._base.threads import Cancelled
from dlmcov._base.types import Array, Flags, Integers
from dlmcov.ensemble.candidates import Ensemble
from dlmcov.ensemble.diffuse import Diffuse, resolve_diffuse
from dlmcov.ensemble.moments import ForecastMoments, Request, empty_moments
from dlmcov.ensemble.schedule import Schedule
from dlmcov.ensemble.tape import TAPES, Tape

HISTORY = ("first", "last", "n_moves", "recent_moves", "lasting_moves", "is_positive", "support")
_CACHED_ROWS = 512
_ROUNDING = 1e-11
_KINDS = np.array([core.MISSING, core.ORDINARY])
_NO_REGRESSORS = Diffuse.at(np.empty(0))


class State(NamedTuple):
    """What a family knows; `Ensemble.state_shapes` gives the shapes."""

    cov: Array  # (candidates, ...)
    records: Array  # (members, candidates, ...)


@dataclass(frozen=True, eq=False)
class Group:
    members: Integers
    histories: Array | None = None  # (members, HISTORY); None before their first values
    start: Array | None = None  # the time of those in each period, from which seasons count
    diffuse: Diffuse | None = None
    n_errors: int = 0  # how many ordinary rows there have been
    states: tuple[State, ...] | None = None
    hurdles: Array | None = None  # the hurdle model's states, (members, HURDLE_STATE_SIZE)

    def only(self, chosen: Integers) -> Self:
        histories, hurdles = (x if x is None else x[chosen] for x in (self.histories, self.hurdles))
        states = self.states and tuple(s._replace(records=s.records[chosen]) for s in self.states)
        members = self.members[chosen]
        return replace(self, members=members, histories=histories, states=states, hurdles=hurdles)


def _quick_key(group: Group) -> tuple[Any, ...]:
    """What must be equal in groups that share their covariances, which is quick to compare."""
    exact = [
        np.asarray(x).tobytes() for x in (group.start, *(group.diffuse or ())) if x is not None
    ]
    sizes = [np.float32(np.abs(state.cov[0]).sum()) for state in group.states or ()]
    return group.n_errors, *exact, *sizes


def _agree(first: Group, second: Group) -> bool:
    """The covariances' rounding depends on how the rows were split into calls."""
    return all(
        (np.abs(ours.cov - theirs.cov) <= _ROUNDING * outer(deviations(np.abs(ours.cov)))).all()
        for ours, theirs in zip(first.states or (), second.states or (), strict=True)
    )


def _joined(groups: list[Group]) -> Group:
    def stacked(arrays: list[Any]) -> Any:
        return None if arrays[0] is None else np.concatenate(arrays)

    first = groups[0]
    states = first.states and tuple(
        State(alike[0].cov, stacked([state.records for state in alike]))
        for alike in zip(*(group.states or () for group in groups), strict=True)
    )
    own = {
        name: stacked([getattr(g, name) for g in groups])
        for name in ("members", "histories", "hurdles")
    }
    return replace(first, states=states, **own)


def merge_alike(groups: list[Group], keys: list[Any]) -> list[Group]:
    """Join the groups that have the same key and the same covariances, as their gaps were alike."""
    buckets: dict[Any, list[list[Group]]] = {}
    for group, key in zip(groups, keys, strict=True):
        bucket = buckets.setdefault((key, _quick_key(group)), [])
        for alike in bucket:
            if _agree(group, alike[0]):
                alike.append(group)
                break
        else:
            bucket.append([group])
    every = (alike for bucket in buckets.values() for alike in bucket)
    return [_joined(alike) if len(alike) > 1 else alike[0] for alike in every]


def new_histories(firsts: Array, support: int) -> Array:
    histories = np.empty((len(firsts), len(HISTORY)))
    histories[:, :2], histories[:, 2:] = firsts[:, None], (0, 1, 1, 1, support)
    return histories


def _states_to_overwrite(ensemble: Ensemble, group: Group) -> tuple[State, ...]:
    if group.states is not None:
        return tuple(State(cov.copy(), records.copy()) for cov, records in group.states)
    shapes = map(ensemble.state_shapes, ensemble.families)
    return tuple(State(np.zeros(cov), np.zeros((len(group.members), *own))) for cov, own in shapes)


@lru_cache(4)
def _first_rows(ensemble: Ensemble) -> tuple[Array, Integers | None]:
    """Short series would spend much of their time on these cosines."""
    times = Schedule.counting(ensemble, 0, _CACHED_ROWS).times
    return ensemble.design_at(times), ensemble.positions_at(times)


def _design(
    ensemble: Ensemble, schedule: Schedule | None, start: Array, n_rows: int
) -> tuple[Array, Integers | None]:
    """F' but for the user's regressors, and the positions in the seasons."""
    if schedule is None and n_rows <= _CACHED_ROWS and not ensemble.n_exog:
        return _first_rows(ensemble)
    schedule = schedule or Schedule.counting(ensemble, 0, n_rows)
    times = schedule.times[:n_rows] - start
    design = ensemble.design_at(times)
    design[:, ensemble.holidays] = schedule.holidays[:n_rows]
    return design, ensemble.positions_at(times)


def advance_group(
    ensemble: Ensemble,
    group: Group,
    y: Array,
    exog: Array | None,
    requests: list[Request],
    *,
    schedule: Schedule | None = None,
    stops: Integers | None = None,
    keep: bool = False,
    tape: Tape | None = None,
    cancelled: Cancelled = None,
) -> tuple[Group, list[ForecastMoments]]:
    """Take the rows y, ``(T, members)``; ``exog`` and ``schedule`` go on to the furthest horizon.

    Without a schedule the rows count from the first, which must have the first values. Members may
    stop early, the longest coming first. The result can go on only under ``keep``.
    """
    (n_rows, n), horizon = y.shape, max((r.horizon for r in requests), default=1)
    size = horizon * 8 * (ensemble.n_states + 3 * ensemble.n_regressors + 10)
    check_memory(size, f"a forecast of {horizon:,} steps", "forecast fewer steps")
    stops = np.full(n, n_rows) if stops is None else stops
    exog = exog[: n_rows + horizon] if exog is not None and ensemble.n_exog else None
    seen = y[:, 0] == y[:, 0]
    kinds, rows = _KINDS.take(seen), seen.nonzero()[0]
    # These are the gains of the rows that resolve the diffuse priors.
    gains, n_gains = np.zeros((ensemble.n_exog + 1, ensemble.n_states)), 0
    if group.histories is not None and group.start is not None and group.diffuse is not None:
        histories, start, diffuse = group.histories.copy(), group.start, group.diffuse
    elif len(rows):
        first, gains[0, core.LEVEL], n_gains = rows[0], 1, 1
        kinds[:first], kinds[first] = core.WAITING, core.DIFFUSE
        start = schedule.times[first] if schedule else np.zeros(len(ensemble.periods))
        histories = new_histories(y[first], ensemble.support.allowed)
        diffuse = _NO_REGRESSORS if exog is None else Diffuse.at(exog[first])
    else:
        return group, empty_moments(requests, n, ensemble.n_regressors)

    design, positions = _design(ensemble, schedule, start, n_rows + horizon)
    if exog is not None:
        diffuse, resolving, directions = resolve_diffuse(diffuse, exog[rows])
        kinds[rows[resolving]] = core.DIFFUSE
        for direction in directions:
            gains[n_gains, ensemble.regressors], n_gains = direction, n_gains + 1
        design[:, ensemble.regressors] = exog - diffuse.origin

    states = _states_to_overwrite(ensemble, group) if keep else None
    rows_of_job = np.ascontiguousarray(y), stops, kinds, design, positions, gains
    before = group.n_errors, histories, group.states is not None, states
    if tape is None and not (keep or schedule or ensemble.n_exog) and len(rows) == n_rows:
        tape = TAPES.find(ensemble, n_rows, partial(_write_tape, ensemble))
    fields = core.run_ensemble(
        *ensemble.for_core, *rows_of_job, *before, requests, tape and list(tape), cancelled
    )
    found = list(map(ForecastMoments._make, fields))
    if exog is not None:
        for moments in found:
            moments.unresolved[:, -1] = diffuse.is_unresolved(exog[n_rows:]).any()
    n_errors = group.n_errors + len(rows) - n_gains
    return Group(group.members, histories, start, diffuse, n_errors, states), found


def _write_tape(ensemble: Ensemble, tape: Tape) -> None:
    advance_group(ensemble, Group(np.arange(1)), np.ones((tape.n_rows, 1)), None, [], tape=tape)


def split_alike(rows: np.ndarray) -> list[Integers]:
    """The places of the rows that are equal."""
    if (rows == rows[:1]).all():
        return [np.arange(len(rows))] * bool(len(rows))
    alike: dict[bytes, list[int]] = {}
    for place, row in enumerate(rows):
        alike.setdefault(row.tobytes(), []).append(place)
    return [np.array(places) for places in alike.values()]


def split_by_gaps(seen: Flags) -> list[Integers]:
    """The rows of ``seen`` that are alike."""
    return split_alike(np.packbits(seen, axis=1))
