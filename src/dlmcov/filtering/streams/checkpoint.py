"""What a file holds of an `OnlineFilter`; docs/embedding.md describes it.

A field of the state that a file lacks is zero, so a new field needs no new version if zero means
what older files meant. Any other change does, and a way here to read the older ones.
"""

import os
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.types import Array
from dlmcov.data.calendar import Calendar
from dlmcov.data.labels import Labels
from dlmcov.filtering.method import Method
from dlmcov.filtering.state import State
from dlmcov.filtering.streams.archive import read_labels, refuse_unknown, write_archive
from dlmcov.filtering.streams.validity import check_state
from dlmcov.models.checkpoint import describe_model, rebuild_model
from dlmcov.models.dlm import Model

_VERSION_1_FIELDS = (
    *("row", "lag_rows", "square_root", "square_root_rows", "weight", "loglik", "status"),
    *("culprit", "mean", "cov", "obs_cov", "lags"),
)
_EARLIER_STATES = ("start", "block_start")


class Checkpoint(NamedTuple):
    model: Model
    state: State
    labels: Labels
    calendar: Calendar | None

    @property
    def n_rows(self) -> int:
        return self.state.n_rows


def _earlier_states(state: State) -> dict[str, State]:
    return {name: state.earlier(name) for name in _EARLIER_STATES if name in state.fields}


def _state_arrays(state: State) -> dict[str, Array]:
    """Each earlier state has a folder of its own, so that it can gain fields too."""
    return {
        f"{folder}/{name}": part[name][0]
        for folder, part in ({"state": state} | _earlier_states(state)).items()
        for name in part.fields
        if name not in _EARLIER_STATES
    }


def write_checkpoint(checkpoint: Checkpoint, path: str | os.PathLike[str]) -> None:
    model, state, labels, calendar = checkpoint
    description, matrices = describe_model(model)
    header = description | {"method": state.method._asdict()}
    write_archive(path, header, labels, calendar, _state_arrays(state) | matrices)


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


def _state(model: Model, header: dict[str, Any], arrays: dict[str, Array]) -> State:
    required = [header["method"].pop(name) for name in ("estimator", "obs_discount", "kernel")]
    method = Method(*required, **header["method"])
    state = State.blank(model._system, method.checked(model._system, is_saved=True), 1)
    arrays = _from_version_1(state, arrays) if header["version"] == 1 else arrays
    views = _state_arrays(state)
    refuse_unknown({name for name in arrays if not name.startswith("model/")} - set(views))
    for name, view in views.items():
        if name in arrays or name.partition("/")[2] in _VERSION_1_FIELDS:
            if arrays[name].shape != view.shape:
                raise ValueError("the state does not fit the model")
            view[:] = arrays[name]
    if header["version"] < 3:
        with np.errstate(all="ignore"):
            _from_version_2(state)
    check_state(state)
    for earlier in _earlier_states(state).values():
        if state["buffered"].item() or earlier.records.any():
            check_state(earlier)
    return state


def decode_checkpoint(header: dict[str, Any], arrays: dict[str, Array]) -> Checkpoint:
    model = rebuild_model(header, arrays)
    state = _state(model, header, arrays)
    labels, calendar = read_labels(header, model.n_series, model.n_exog, state.n_rows)
    return Checkpoint(model, state, labels, calendar)
