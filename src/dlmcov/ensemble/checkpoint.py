"""The checkpoint of an `OnlineAuto`. It lists its candidates, which later releases may change."""

import os
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.checks import as_count
from dlmcov._base.matrices import deviations, diagonals, outer
from dlmcov._base.types import Array
from dlmcov._ensemble import LASTING_SCALE, N_SCORES, N_SETTINGS, NOISE, PENDING, RECENT_SCALE
from dlmcov.data.calendar import Calendar
from dlmcov.data.labels import Labels
from dlmcov.ensemble.candidates import Ensemble, Rules
from dlmcov.ensemble.dependence import Dependence
from dlmcov.ensemble.diffuse import Diffuse
from dlmcov.ensemble.group import Group
from dlmcov.filtering.streams.archive import read_labels, refuse_unknown, write_archive


class Snapshot(NamedTuple):
    """A stream between two rows. Nothing in it is ever changed."""

    ensemble: Ensemble
    log: bool
    n_rows: int
    groups: list[Group]
    dependence: Dependence
    last_exog: Array  # (k,)
    labels: Labels
    calendar: Calendar | None

    @property
    def n_series(self) -> int:
        return self.dependence.products.shape[-1]


def write_snapshot(snapshot: Snapshot, path: str | os.PathLike[str]) -> None:
    ensemble, groups = snapshot.ensemble, snapshot.groups
    arrays = {
        "settings": ensemble.settings,
        "waves": ensemble.waves,
        "last_exog": snapshot.last_exog,
    }
    arrays |= snapshot.dependence._asdict()
    for i, group in enumerate(groups):
        entry: dict[str, Any] = {"firsts": group.firsts, "cov": group.cov, "records": group.records}
        if group.diffuse is not None:
            arrays |= {f"{i}/{name}": x for name, x in (entry | group.diffuse._asdict()).items()}
    description = {
        "log": snapshot.log,
        "n_rows": snapshot.n_rows,
        "rules": ensemble.rules._asdict(),
        "groups": [{"members": g.members.tolist(), "n_errors": g.n_errors} for g in groups],
    }
    write_archive(path, {"auto": description}, snapshot.labels, snapshot.calendar, arrays)


def _require(sound: Any, what: str) -> None:
    if not np.all(sound):
        raise ValueError(f"{what} are impossible")


def _take(arrays: dict[str, Array], name: str, *shape: int | None) -> Array:
    """The kernels trust shapes; None allows any length."""
    array = arrays.pop(name)
    fits = [requests in (None, size) for requests, size in zip(shape, array.shape, strict=True)]
    _require(all(fits) and np.isfinite(array).all(), f"the values of {name}")
    return array


def _ensemble(description: dict[str, Any], arrays: dict[str, Array], n_exog: int) -> Ensemble:
    refuse_unknown(set(description["rules"]) - set(Rules._fields))
    rules = Rules(*(float(description["rules"][key]) for key in Rules._fields))
    waves = _take(arrays, "waves", None, 3)
    periods = tuple(np.unique(waves[:, 0]).tolist())
    ensemble = Ensemble(periods, n_exog, arrays["settings"], waves, rules)
    settings = _take(arrays, "settings", None, N_SETTINGS + 2 * ensemble.n_states)
    _require(len(settings) > 0 == len(settings) % 8 and (waves[:, 0] >= 2).all(), "the candidates")
    _require((settings >= 0).all() and settings[:, NOISE].all(), "the candidates' variances")
    _require(settings[:, NOISE + 1 : N_SETTINGS] <= 1, "the candidates' coefficients")
    rates = (rules.fading, rules.temper, rules.recent_discount, rules.lasting_discount)
    _require([0 < rate < 1 for rate in rates] + [2 < x < 1e4 for x in rules[4:]], "the rules")
    return ensemble


def _group(
    ensemble: Ensemble, number: int, entry: dict[str, Any], arrays: dict[str, Array]
) -> Group:
    members = np.array([as_count(member, "a member", 0) for member in entry["members"]])
    n, n_candidates, d, k = len(members), len(ensemble.settings), ensemble.n_states, ensemble.n_exog
    n_errors = as_count(entry["n_errors"], "n_errors", 0)
    if f"{number}/firsts" not in arrays:
        _require(n > 0 == n_errors, "the groups")
        return Group(members)
    shapes: dict[str, Any] = {
        "firsts": (n,),
        "origin": (k,),
        "reach": (k,),
        "directions": (None, k),
    }
    shapes |= {"cov": (n_candidates, d, d), "records": (n, n_candidates, N_SCORES + d)}
    firsts, origin, reach, directions, cov, records = (
        _take(arrays, f"{number}/{name}", *shape) for name, shape in shapes.items()
    )
    _require(n > 0 and len(directions) <= k and (diagonals(cov) >= 0).all(), "the groups")
    _require(np.abs(cov) <= 1.001 * outer(deviations(cov)) + 1e-12, "the covariances")
    _require(records[:, :, [RECENT_SCALE, LASTING_SCALE]] >= 0, "the scales")
    _require(np.abs(records[:, :, PENDING]) < 0.5, "the scores")
    return Group(members, firsts, Diffuse(origin, reach, directions), n_errors, cov, records)


def decode_snapshot(header: dict[str, Any], arrays: dict[str, Array]) -> Snapshot:
    description, last_exog = header["auto"], _take(arrays, "last_exog", None)
    ensemble = _ensemble(description, arrays, len(last_exog))
    n_rows = as_count(description["n_rows"], "n")
    groups = [_group(ensemble, i, entry, arrays) for i, entry in enumerate(description["groups"])]
    members = np.sort(np.concatenate([group.members for group in groups]))
    p = len(members)
    _require(members == np.arange(p), "the groups")
    _require([group.n_errors < n_rows for group in groups], "the counts")
    sums = Dependence(*(_take(arrays, name, 1, p, p) for name in Dependence._fields))
    _require(sums.products**2 <= 1.001 * sums.squares.clip(0) * sums.squares.mT, "the correlations")
    _require(description["log"] in (True, False), "the options")
    refuse_unknown(set(arrays))
    labels = read_labels(header, p, ensemble.n_exog, n_rows)
    return Snapshot(ensemble, description["log"], n_rows, groups, sums, last_exog, *labels)
