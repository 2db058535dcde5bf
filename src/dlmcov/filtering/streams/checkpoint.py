"""What a file holds of an `OnlineFilter`; docs/checkpoints.md describes it.

A field of the state that a file lacks is zero, so a new field needs no new version if zero means
what older files meant. Any other change does, and a way here to read the older ones.
"""

import os
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.types import Array, Integers
from dlmcov._kernels import FAILURES
from dlmcov.data.calendar import Calendar
from dlmcov.data.labels import Labels
from dlmcov.filtering.method import Method
from dlmcov.filtering.state import State
from dlmcov.filtering.streams.archive import read_labels, refuse_unknown, write_archive
from dlmcov.filtering.streams.members import Roster
from dlmcov.filtering.streams.validity import check_state
from dlmcov.models.checkpoint import describe_model, rebuild_model
from dlmcov.models.dlm import Model

_VERSION_1_FIELDS = (
    *("row", "lag_rows", "square_root", "square_root_rows", "weight", "loglik", "status"),
    *("culprit", "mean", "cov", "obs_cov", "lags"),
)
_EARLIER_STATES = ("start", "block_start")
_FAILURE = ("status", "culprit", "row")


class Checkpoint(NamedTuple):
    model: Model
    state: State
    labels: Labels
    calendar: Calendar | None
    roster: Roster | None = None  # of a batch
    priors: State | None = None  # from which a batch's members restart: one for all, or one each

    @property
    def n_rows(self) -> int:
        return self.state.n_rows

    def with_own_records(self) -> "Checkpoint":
        """A pickle's buffer may be read-only or shared, and a stream writes to its records."""
        return self if self.state.records.flags.owndata else self._replace(state=self.state.copy())


def _earlier_states(state: State) -> dict[str, State]:
    return {name: state.earlier(name) for name in _EARLIER_STATES if name in state.fields}


def _state_arrays(state: State, is_batch: bool, name: str = "state") -> dict[str, Array]:
    """Each earlier state has a folder of its own, so that it can gain fields too."""
    return {
        f"{folder}/{field}": part[field][... if is_batch else 0]
        for folder, part in ({name: state} | _earlier_states(state)).items()
        for field in part.fields
        if field not in _EARLIER_STATES and (field != "times" or state.system.is_continuous)
    }


def restart_members(state: State, places: Integers, priors: State) -> None:
    """Put these members back to their priors, of which there is one or one each."""
    state.records[places] = 0
    state.records[places, : priors.records.shape[1]] = priors.records


def priors_at(priors: State, places: Integers) -> State:
    return priors.of(places) if len(priors.records) > 1 else priors


def _batch_arrays(state: State, roster: Roster, priors: State) -> dict[str, Array]:
    """What a failure left of a state means nothing, so the prior stands in its place."""
    failed = state["status"].nonzero()[0]
    failures = np.hstack([failed[:, None], *(state[name][failed] for name in _FAILURE)])
    restart_members(state, failed, priors_at(priors, failed))
    arrays = {"batch/members": roster.numbers.astype(float), "batch/failures": failures}
    return arrays | _state_arrays(priors, True, "prior")


def write_checkpoint(checkpoint: Checkpoint, path: str | os.PathLike[str]) -> None:
    """The checkpoint's state is used up."""
    model, state, labels, calendar, roster, priors = checkpoint
    description, arrays = describe_model(model)
    header = description | {"method": state.method._asdict()}
    header |= {"continuous": True} if state.system.is_continuous else {}
    if roster is not None and priors is not None:
        header["batch"] = {"n_issued": roster.n_issued}
        arrays |= _batch_arrays(state, roster, priors)
    write_archive(path, header, labels, calendar, _state_arrays(state, roster is not None) | arrays)


def _from_version_1(state: State, arrays: dict[str, Array]) -> dict[str, Array]:
    """It had one count for all series, held nothing across gaps, and joined `start` into one."""
    started = np.full(state.system.n_series, 1.0 * (arrays["state/row"][0] > 0))
    arrays = arrays | {"state/started": started}
    if "start" in state.fields:
        p, weights = state.system.n_series, arrays["state/weights"]
        variances = np.flatnonzero(np.subtract(*np.triu_indices(p)) == 0)
        information = arrays["state/information"].reshape(state["score"].size, -1).diagonal()
        arrays["state/exposure"] = np.repeat(weights, p)
        arrays["state/recent"] = information[variances] / np.maximum(weights, 1)
        edges = np.cumsum([state[name].size for name in _VERSION_1_FIELDS])[:-1]
        parts = np.split(arrays.pop("state/start"), edges)
        arrays.update(zip([f"start/{name}" for name in _VERSION_1_FIELDS], parts, strict=True))
    return arrays


def _from_version_2(state: State) -> None:
    """It kept no changes, and shrank every correlation by the same share."""
    if not 0 <= (shrinkage := state["shrinkage"].item()) < 1:
        return  # The state is refused as it stands.
    cov, counts = state.obs_cov[0], state["weight"] - state["shortfall"]
    state["mends_runaway"][:] = 1
    state["squared_changes"][:] = np.abs(2 * counts * cov.diagonal())
    if state["plain_cov"].size:
        state["plain_cov"][:] = np.where(np.eye(len(cov)), cov, cov / (1 - shrinkage)).ravel()


def _fill(state: State, arrays: dict[str, Array], is_batch: bool, folder: str = "state") -> None:
    """Take the state's arrays out of those of a file."""
    for name, view in _state_arrays(state, is_batch, folder).items():
        if name in arrays or name.partition("/")[2] in (*_VERSION_1_FIELDS, "times"):
            if arrays[name].shape != view.shape:
                raise ValueError("the state does not fit the model")
            view[:] = arrays.pop(name)


def _check_with_earlier(state: State) -> None:
    check_state(state)
    for earlier in _earlier_states(state).values():
        check_state(
            earlier.of(np.flatnonzero(state["buffered"][:, 0] + earlier.records.any(axis=1)))
        )


def _mark_failures(state: State, failures: Array) -> None:
    places, statuses, *_ = failures.reshape(-1, 1 + len(_FAILURE)).T
    are_counts = ((0 <= failures) & (failures <= 2**53) & (failures % 1 == 0)).all()
    if not (are_counts and set(statuses.tolist()) <= set(FAILURES)):
        raise ValueError("the failures are impossible")
    for column, name in enumerate(_FAILURE, 1):
        state[name][places.astype(int), 0] = failures[:, column]


def decode_checkpoint(header: dict[str, Any], arrays: dict[str, Array]) -> Checkpoint:
    model, priors = rebuild_model(header, arrays), None
    system = model._continuous if header.get("continuous") else model._system
    arrays = {name: array for name, array in arrays.items() if not name.startswith("model/")}
    roster = (
        Roster.read(header["batch"], arrays.pop("batch/members")) if "batch" in header else None
    )
    required = [header["method"].pop(name) for name in ("estimator", "obs_discount", "kernel")]
    method = Method(*required, **header["method"]).checked(system, is_saved=True)
    state = State.blank(system, method, 1 if roster is None else len(roster.numbers))
    arrays = _from_version_1(state, arrays) if header["version"] == 1 else arrays
    _fill(state, arrays, roster is not None)
    if roster is not None:
        priors = State.blank(system, state.common_method, len(arrays["prior/row"]))
        _fill(priors, arrays, True, "prior")
        check_state(priors)
        if priors["row"].any() or len(priors.records) not in (1, len(state.records)):
            raise ValueError("the priors do not fit the members")
    failures = arrays.pop("batch/failures") if roster is not None else np.empty((0, 4))
    refuse_unknown(set(arrays))
    if header["version"] < 3:
        with np.errstate(all="ignore"):
            _from_version_2(state)
    _check_with_earlier(state)
    _mark_failures(state, failures)
    labels, calendar = read_labels(header, model.n_series, model.n_exog, state.n_rows)
    return Checkpoint(model, state, labels, calendar, roster, priors)
