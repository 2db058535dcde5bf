"""The checkpoint of an `OnlineAuto`. It lists its candidates, which later releases may change."""

import os
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from dlmcov import _ensemble as core
from dlmcov._base.checks import as_count
from dlmcov._base.matrices import deviations, diagonals, outer
from dlmcov._base.types import Array, Integers
from dlmcov.data.calendar import Calendar
from dlmcov.data.holidays import Holidays
from dlmcov.data.labels import Labels
from dlmcov.data.ticks import DAY
from dlmcov.data.timetable import Timetable
from dlmcov.ensemble.candidates import UNBOUNDED, Ensemble, Family, Rules, Support
from dlmcov.ensemble.dependence import Dependence, Sums
from dlmcov.ensemble.diffuse import Diffuse
from dlmcov.ensemble.group import HISTORY, Group, State, new_histories
from dlmcov.ensemble.schedule import Clock
from dlmcov.filtering.streams.archive import read_labels, refuse_unknown, write_archive
from dlmcov.filtering.streams.members import Roster

# What a file has that was saved before these keys were.
_DEFAULTS = {
    "families": [[core.DLM, False]],
    "position_periods": [],
    "support": UNBOUNDED,
    "discounts": [0.995],
    "clock": None,
}
_SUPPORTS = (core.REAL_LINE, core.NONNEGATIVE, core.COUNTS)


class Members(NamedTuple):
    """What a batch has besides. Series i of the member in place b is number ``b p + i``."""

    roster: Roster
    rows: Integers  # how many each has had
    errors: dict[int, str]  # of those that have failed, by their numbers


class Snapshot(NamedTuple):
    """A stream between two rows. Nothing in it is ever changed."""

    ensemble: Ensemble
    log: bool
    n_rows: int
    groups: list[Group]
    dependence: Dependence
    last_exog: Array  # (k,), or (B, k)
    labels: Labels
    calendar: Calendar | None
    clock: Clock | None
    members: Members | None = None  # of a batch, whose `n_rows` is the most that any has had

    @property
    def n_series(self) -> int:
        return self.dependence.lateness.shape[-1]


def _numbered(name: str, number: int) -> str:
    """The name of an array of one family or one discount. The first has no number."""
    return f"{name}{number or ''}"


def _group_arrays(group: Group) -> dict[str, Any]:
    if group.histories is None or group.states is None or group.diffuse is None:
        return {}
    arrays = {"firsts": group.histories[:, 0], "histories": group.histories[:, 1:]}
    for number, state in enumerate(group.states):
        arrays |= {_numbered(name, number): x for name, x in state._asdict().items()}
    hurdles = {} if group.hurdles is None else {"hurdles": group.hurdles}
    return arrays | hurdles | group.diffuse._asdict() | {"start": group.start}


def write_snapshot(snapshot: Snapshot, path: str | os.PathLike[str]) -> None:
    ensemble, groups, dependence = snapshot.ensemble, snapshot.groups, snapshot.dependence
    arrays: dict[str, Any] = {"waves": ensemble.waves, "last_exog": snapshot.last_exog}
    arrays |= {_numbered("settings", i): f.settings for i, f in enumerate(ensemble.families)}
    for i, sums in enumerate(dependence.sums):
        arrays |= {_numbered("products", i): sums.products, _numbered("squares", i): sums.squares}
    arrays |= {name: getattr(dependence, name) for name in Dependence._fields[1:]}
    for i, group in enumerate(groups):
        arrays |= {f"{i}/{name}": x for name, x in _group_arrays(group).items()}
    clock = snapshot.clock and asdict(snapshot.clock)
    if clock and (holidays := clock.pop("holidays")):
        arrays["holidays"] = np.array(holidays)
    description = {
        "log": snapshot.log,
        "n_rows": snapshot.n_rows,
        "rules": ensemble.rules._asdict(),
        "groups": [{"members": g.members.tolist(), "n_errors": g.n_errors} for g in groups],
        "families": [[family.kind, family.is_log] for family in ensemble.families],
        "position_periods": ensemble.position_periods,
        "support": ensemble.support,
        "discounts": [sums.discount for sums in dependence.sums],
        "clock": clock,
    }
    header: dict[str, Any] = {"auto": description}
    if (members := snapshot.members) is not None:
        header["batch"] = {"n_issued": members.roster.n_issued, "errors": members.errors}
        arrays |= {"batch/members": members.roster.numbers, "batch/rows": members.rows}
    write_archive(path, header, snapshot.labels, snapshot.calendar, arrays)


def _require(sound: Any, what: str) -> None:
    if not np.all(sound):
        raise ValueError(f"{what} are impossible")


def _take(arrays: dict[str, Array], name: str, *shape: int | None) -> Array:
    """The kernels trust shapes; None allows any length."""
    array = arrays.pop(name)
    fits = [wanted in (None, size) for wanted, size in zip(shape, array.shape, strict=True)]
    _require(all(fits) and np.isfinite(array).all(), f"the values of {name}")
    return array


def _rules(entry: dict[str, Any]) -> Rules:
    refuse_unknown(set(entry) - set(Rules._fields))
    entry = {
        "holt_winters_temper": 0.1,
        "holt_winters_discount": 0.99,
        "ties": False,
        "pools_deviations": False,
    } | entry
    *numbers, ties, pools = (entry[key] for key in Rules._fields)
    rates, sizes = [*numbers[:4], *numbers[7:]], numbers[4:7]
    _require([0 < x < 1 for x in rates] + [2 < x < 1e4 for x in sizes], "the rules")
    return Rules._make([*map(float, numbers), bool(ties), bool(pools)])


def _check_settings(ensemble: Ensemble, family: Family) -> None:
    settings, is_dlm = family.settings, family.kind == core.DLM
    n_own = core.N_SETTINGS if is_dlm else core.N_HW_SETTINGS
    width = n_own + (2 * ensemble.n_states + 1 if is_dlm else ensemble.n_regressors)
    _require(
        len(settings) > 0 == len(settings) % 8 and settings.shape[1] == width, "the candidates"
    )
    _require(
        is_dlm or (family.kind == core.HOLT_WINTERS and any(ensemble.position_periods)), "the kinds"
    )
    _require(
        (settings >= 0).all() and (not is_dlm or settings[:, core.NOISE].all()), "the variances"
    )
    _require(
        settings[:, [*range(1, n_own), -1]] <= 1 if is_dlm else settings[:, :n_own] < 1,
        "the coefficients",
    )


def _ensemble(
    description: dict[str, Any], arrays: dict[str, Array], n_exog: int, n_holidays: int
) -> Ensemble:
    waves = _take(arrays, "waves", None, 3)
    periods, by_position = np.unique(waves[:, 0]).tolist(), description["position_periods"]
    _require((waves[:, 0] >= 2).all() and set(by_position) <= set(periods), "the periods")
    if arrays["settings"].shape[1] % 2 == 0:  # These candidates keep their recent share for good.
        arrays["settings"] = np.c_[arrays["settings"], arrays["settings"][:, core.N_SETTINGS - 1]]
    families = tuple(
        Family(int(kind), bool(is_log), _take(arrays, _numbered("settings", i), None, None))
        for i, (kind, is_log) in enumerate(description["families"])
    )
    _require(len(families) <= 4 and families[0][:2] == (core.DLM, False), "the candidates")
    _require(len(by_position) <= 2 and set(description["support"]) <= set(_SUPPORTS), "the options")
    rest = tuple(by_position), Support(*description["support"]), _rules(description["rules"])
    ensemble = Ensemble(tuple(periods), n_exog, n_holidays, families, waves, *rest)
    for family in families:
        _check_settings(ensemble, family)
    return ensemble


def _state(ensemble: Ensemble, number: int, n: int, arrays: dict[str, Array]) -> State:
    family = ensemble.families[number]
    shared, own = ensemble.state_shapes(family)
    cov = _take(arrays, _numbered("cov", number), *shared)
    records = _take(arrays, _numbered("records", number), n, *own)
    if family.kind == core.DLM:
        _require(diagonals(cov) >= 0, "the covariances")
        _require(np.abs(cov) <= 1.001 * outer(deviations(cov)) + 1e-12, "the covariances")
    _require(records[:, :, [core.RECENT_SCALE, core.LASTING_SCALE]] >= 0, "the scales")
    _require(np.abs(records[:, :, core.PENDING]) < 0.5, "the scores")
    return State(cov, records)


def _group(ensemble: Ensemble, entry: dict[str, Any], arrays: dict[str, Array]) -> Group:
    """``arrays`` are the group's own."""
    members = np.array([as_count(member, "a member", 0) for member in entry["members"]])
    n, k, n_errors = len(members), ensemble.n_exog, as_count(entry["n_errors"], "n_errors", 0)
    _require(n > 0 and ("firsts" in arrays or n_errors == 0), "the groups")
    if "firsts" not in arrays:
        return Group(members)
    histories = new_histories(_take(arrays, "firsts", n), core.REAL_LINE)
    histories[:, HISTORY.index("n_moves")] = n_errors
    start = np.zeros(len(ensemble.periods))
    if "histories" in arrays:
        histories[:, 1:] = _take(arrays, "histories", n, len(HISTORY) - 1)
        start = _take(arrays, "start", len(start))
    _require((0 <= histories[:, 2:]) & (histories[:, 2:] <= (n_errors, 1, 1, 1, 2)), "the counts")
    diffuse = Diffuse(
        _take(arrays, "origin", k), _take(arrays, "reach", k), _take(arrays, "directions", None, k)
    )
    _require(len(diffuse.directions) <= k, "the groups")
    states = tuple(_state(ensemble, i, n, arrays) for i in range(len(ensemble.families)))
    hurdles = None
    if ensemble.support.allowed != core.REAL_LINE:
        hurdles = _take(arrays, "hurdles", n, core.HURDLE_STATE_SIZE)
    return Group(members, histories, start, diffuse, n_errors, states, hurdles)


def _dependence(
    discounts: list[float], arrays: dict[str, Array], n_batch: int, p: int
) -> Dependence:
    _require(len(discounts) in (1, 3) and all(0 < x < 1 for x in discounts), "the discounts")
    every = []
    for i, discount in enumerate(discounts):
        products, squares = (
            _take(arrays, _numbered(x, i), n_batch, p, p) for x in Sums._fields[:2]
        )
        _require(products**2 <= 1.001 * squares.clip(0) * squares.mT + 1e-300, "the correlations")
        every.append(Sums(products, squares, discount))
    empty = Dependence.empty(n_batch, p)._asdict()
    rest = [_take(arrays, x, *empty[x].shape) if x in arrays else empty[x] for x in list(empty)[1:]]
    dependence = Dependence(tuple(every), *rest)
    _require(dependence.lateness >= 0, "the counts")
    return dependence


def _clock(entry: dict[str, Any], arrays: dict[str, Array]) -> Clock:
    table, holidays = entry["timetable"], None
    timetable = Timetable(float(table["step"]), table["weekmask"], tuple(map(int, table["times"])))
    _require([timetable.step > 0, *(0 <= time < DAY for time in timetable.times)], "the times")
    if "holidays" in arrays:
        holidays = Holidays(*_take(arrays, "holidays", 2, None).astype(np.int64))
        _require((np.diff(holidays.days) > 0).all() and (holidays.kinds >= 0).all(), "the holidays")
    counts = (int(entry[key]) for key in ("last_tick", "last_time", "n_rows"))
    clock = Clock(timetable, tuple(map(float, entry["told"])), holidays, *counts)
    timetable.after(clock.last_tick, np.arange(2))  # This raises an error if it cannot go on.
    return clock


def _members(entry: dict[str, Any], arrays: dict[str, Array], n_rows: int) -> Members:
    roster = Roster.read(entry, _take(arrays, "batch/members", None))
    rows = _take(arrays, "batch/rows", len(roster.numbers))
    errors = {int(number): str(cause) for number, cause in entry["errors"].items()}
    _require((rows >= 0).all() and (rows % 1 == 0).all() and rows.max() == n_rows, "the counts")
    _require(set(errors) <= set(roster.numbers.tolist()), "the failures")
    return Members(roster, rows.astype(np.int64), errors)


def decode_snapshot(header: dict[str, Any], arrays: dict[str, Array]) -> Snapshot:
    description = _DEFAULTS | header["auto"]
    refuse_unknown(set(description) - {*_DEFAULTS, "log", "n_rows", "rules", "groups"})
    n_rows = as_count(description["n_rows"], "n", "batch" not in header)
    batch = _members(header["batch"], arrays, n_rows) if "batch" in header else None
    rows = np.array([n_rows]) if batch is None else batch.rows
    last_exog = _take(arrays, "last_exog", *[len(rows)] * (batch is not None), None)
    clock = description["clock"] and _clock(description["clock"], arrays)
    n_holidays = clock.holidays.n_columns if clock and clock.holidays else 0
    ensemble, groups = _ensemble(description, arrays, last_exog.shape[-1], n_holidays), []
    _require(
        not clock or (clock.n_rows, len(clock.told)) == (n_rows, len(ensemble.periods)), "the times"
    )
    folders: dict[str, dict[str, Array]] = {}
    for folder, _, name in [name.partition("/") for name in arrays]:
        if folder.isdigit() and int(folder) < len(description["groups"]):
            folders.setdefault(folder, {})[name] = arrays.pop(f"{folder}/{name}")
    for i, entry in enumerate(description["groups"]):
        own = folders.get(str(i), {})
        groups.append(_group(ensemble, entry, own))
        refuse_unknown(set(own))
    members = np.sort(np.concatenate([group.members for group in groups]))
    _require(members == np.arange(len(members)), "the groups")
    p, rest = divmod(len(members), len(rows))
    _require(rest == 0 and not (batch and clock), "the members")
    for group in groups:
        own_rows = rows[group.members // p]
        _require(
            group.states is None or (group.n_errors < own_rows[0] == own_rows).all(), "the counts"
        )
    dependence = _dependence(description["discounts"], arrays, len(rows), p)
    _require((log := description["log"]) in (True, False), "the options")
    refuse_unknown(set(arrays))
    labels = read_labels(header, p, ensemble.n_exog, n_rows)
    return Snapshot(ensemble, log, n_rows, groups, dependence, last_exog, *labels, clock, batch)
