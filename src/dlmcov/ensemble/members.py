"""Advancing, restarting and dropping some members of a batched stream of `auto`."""

from dataclasses import replace

import numpy as np

from dlmcov._base.types import Array, Integers
from dlmcov.ensemble.batch import advance_groups
from dlmcov.ensemble.checkpoint import Members, Snapshot
from dlmcov.ensemble.dependence import Dependence
from dlmcov.ensemble.group import Group, merge_alike, split_alike
from dlmcov.ensemble.moments import (
    ForecastMoments,
    Request,
    by_series,
    empty_moments,
    scatter_moments,
)
from dlmcov.ensemble.schedule import Schedule


def members_of(held: Snapshot) -> Members:
    assert held.members is not None
    return held.members


def groups_of(held: Snapshot, places: Integers, are_renumbered: bool) -> list[Group]:
    """The series of some members. If they ``are_renumbered``, those members make a batch."""
    p, positions = held.n_series, np.full(len(members_of(held).rows), -1)
    positions[places] = np.arange(len(places)) if are_renumbered else places
    found = []
    for group in held.groups:
        numbers = positions[group.members // p] * p + group.members % p
        if len(chosen := np.flatnonzero(numbers >= 0)):
            part = group if len(chosen) == len(numbers) else group.only(chosen)
            found.append(replace(part, members=numbers[chosen]))
    return found


def advance_members(
    held: Snapshot, places: Integers, y: Array, exog: Array, request: Request
) -> tuple[list[Group], ForecastMoments]:
    """Return these members' groups after the rows y, and their forecasts, as those of a batch.

    ``exog`` is ``(n or 1, T + horizon, k)``. Members share gains only if they have had as many
    rows, and have the same regressors.
    """
    ensemble, p, columns = held.ensemble, held.n_series, by_series(y).T
    flat = np.broadcast_to(exog, (len(y), *exog.shape[1:])).reshape(len(y), exog[0].size)
    keys = np.c_[members_of(held).rows[places], flat[:, : flat.shape[1] * (len(exog) > 1)]]
    after, wholes = [], empty_moments([request], len(y) * p, ensemble.n_regressors)
    for group in groups_of(held, places, True):
        for alike in split_alike(keys[group.members // p]):
            part = group if len(alike) == len(group.members) else group.only(alike)
            numbers, first = part.members, part.members[0] // p
            schedule = Schedule.counting(ensemble, int(keys[first, 0]), exog.shape[1])
            rows = columns[:, numbers], exog[first % len(exog)], schedule
            alone = [replace(part, members=np.arange(len(numbers)))]
            parts, found = advance_groups(ensemble, alone, *rows, [request])
            scatter_moments(wholes, numbers, found)
            after += [replace(each, members=numbers[each.members]) for each in parts]
    return after, wholes[0]


def with_members(
    held: Snapshot,
    places: Integers,
    groups: list[Group],
    rows: Integers,
    dependence: Dependence,
    last_exog: Array,
) -> Snapshot:
    """Put these members in place. The arguments are those of a batch of just them."""
    members, p = members_of(held), held.n_series

    def put(whole: np.ndarray, part: np.ndarray) -> np.ndarray:
        (whole := whole.copy())[places] = part
        return whole

    all_rows, others = put(members.rows, rows), np.delete(np.arange(len(members.rows)), places)
    every = groups_of(held, others, False) + [
        replace(group, members=places[group.members // p] * p + group.members % p)
        for group in groups
    ]
    keys = [group.states and all_rows[group.members[0] // p] for group in every]
    return held._replace(
        n_rows=int(all_rows.max()),
        groups=merge_alike(every, keys),
        dependence=held.dependence.combined(put, dependence),
        last_exog=put(held.last_exog, last_exog),
        members=members._replace(rows=all_rows),
    )


def with_restarted(held: Snapshot, places: Integers) -> Snapshot:
    """These members have then had no rows, and no failure."""
    n, p, members = len(places), held.n_series, members_of(held)
    restarted = set(members.roster.numbers[places].tolist())
    errors = {number: cause for number, cause in members.errors.items() if number not in restarted}
    held = held._replace(members=members._replace(errors=errors))
    blank = np.zeros(n, np.int64), Dependence.empty(n, p), np.zeros((n, held.ensemble.n_exog))
    return with_members(held, places, [Group(np.arange(n * p))] * (n > 0), *blank)


def only_members(held: Snapshot, places: Integers) -> Snapshot:
    """The batch of just these members."""
    roster, rows, errors = members_of(held)
    roster = roster._replace(numbers=roster.numbers[places])
    errors = {number: cause for number, cause in errors.items() if number in roster.numbers}
    return held._replace(
        n_rows=int(rows[places].max()),
        groups=groups_of(held, places, True),
        dependence=held.dependence.of(places),
        last_exog=held.last_exog[places],
        members=Members(roster, rows[places], errors),
    )


def with_more_members(held: Snapshot, count: int) -> Snapshot:
    roster, rows, errors = members_of(held)

    def padded(stack: np.ndarray) -> np.ndarray:
        return np.concatenate([stack, np.zeros((count, *stack.shape[1:]), stack.dtype)])

    longer = held._replace(
        dependence=held.dependence.combined(padded),
        last_exog=padded(held.last_exog),
        members=Members(roster.with_more(count), padded(rows), errors),
    )
    return with_restarted(longer, len(rows) + np.arange(count))
