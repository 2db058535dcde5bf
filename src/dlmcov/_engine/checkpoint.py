"""The file format of an `OnlineFilter`; docs/embedding.md describes it.

A field of the state that a file lacks is zero, so a new field needs no new `VERSION` if zero means
what older files meant. Any other change does, and a way here to read the older ones.
"""

import io
import json
import os
import zipfile
import zlib
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.checks import as_count
from dlmcov._base.files import replacing
from dlmcov._base.types import Array
from dlmcov._engine.state import Method, State
from dlmcov._engine.validity import check_state
from dlmcov.data.calendar import Calendar
from dlmcov.data.labels import Labels
from dlmcov.models.dlm import Model
from dlmcov.models.saved import describe_model, rebuild_model

FORMAT = "dlmcov.OnlineFilter"
VERSION = 2
_VERSION_1_FIELDS = (
    *("row", "lag_rows", "square_root", "square_root_rows", "weight", "loglik", "status"),
    *("culprit", "mean", "cov", "obs_cov", "lags"),
)
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, MemoryError)
_NONSENSE = (AttributeError, KeyError, IndexError, TypeError, ValueError)


class _Newer(Exception):
    """The file has something that a later release added."""


class Checkpoint(NamedTuple):
    model: Model
    state: State
    labels: Labels
    calendar: Calendar | None


def _plain_name(name: Any) -> Any:
    if isinstance(name, np.generic) and name.dtype.kind in "iufbU":
        return name.item()
    raise TypeError(f"the column name {name!r} cannot be saved; use text, numbers or tuples")


def _tuples(names: Any) -> Any:
    return tuple(map(_tuples, names)) if isinstance(names, list) else names


def _start_of(state: State) -> State:
    """A view of the state that the scoring estimator keeps for its refits."""
    return replace(State.blank(state.system, Method(), 1), records=state["start"])


def _state_arrays(state: State, folder: str) -> dict[str, Array]:
    arrays = {f"{folder}/{name}": state[name][0] for name in state.fields if name != "start"}
    return arrays | _state_arrays(_start_of(state), "start") if "start" in state.fields else arrays


def write_checkpoint(checkpoint: Checkpoint, path: str | os.PathLike[str]) -> None:
    model, state, labels, calendar = checkpoint
    description, matrices = describe_model(model)
    header = {
        "format": FORMAT,
        "version": VERSION,
        **description,
        "method": asdict(state.method),
        "names": labels.names,
        "exog_names": labels.exog_names,
        "calendar": calendar and asdict(calendar),
    }
    arrays = _state_arrays(state, "state") | matrices
    # ZIP's checksums do not cover its list of names, so the header has its own.
    text = json.dumps(header | {"arrays": list(arrays)}, indent=1, default=_plain_name)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("header.json", text)
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array.astype("<f8"), allow_pickle=False)


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(f"{name}.npy") as member:
        array = np.lib.format.read_array(io.BytesIO(member.read()), allow_pickle=False)
    return array.astype(np.float64, casting="equiv")


def _from_version_1(state: State, arrays: dict[str, Array]) -> dict[str, Array]:
    """It had one count for all series, held nothing across gaps, and joined `start` into one."""
    arrays = arrays | {
        "state/started": np.full(state.system.n_series, 1.0 * (arrays["state/row"][0] > 0))
    }
    if "start" in state.fields:
        p, weights = state.system.n_series, arrays["state/weights"]
        variances = np.flatnonzero(np.subtract(*np.triu_indices(p)) == 0)
        information = arrays["state/information"].reshape(state["score"].size, -1).diagonal()
        arrays["state/exposure"] = np.repeat(weights, p)
        arrays["state/recent"] = information[variances] / np.maximum(weights, 1)
        edges = np.cumsum([state[name].size for name in _VERSION_1_FIELDS])[:-1]
        parts = np.split(arrays.pop("state/start"), edges)
        arrays |= {
            f"start/{name}": part for name, part in zip(_VERSION_1_FIELDS, parts, strict=True)
        }
    return arrays


def _state(model: Model, header: dict[str, Any], arrays: dict[str, Array]) -> State:
    state = State.blank(model._system, Method.checked(model._system, **header["method"]), 1)
    arrays = _from_version_1(state, arrays) if header["version"] == 1 else arrays
    views = _state_arrays(state, "state")
    if unknown := {name for name in arrays if not name.startswith("model/")} - set(views):
        raise _Newer(f"holds {min(unknown)}, which this dlmcov does not know; upgrade dlmcov")
    for name, view in views.items():
        if name in arrays or name.partition("/")[2] in _VERSION_1_FIELDS:
            if arrays[name].shape != view.shape:
                raise ValueError("the state does not fit the model")
            view[:] = arrays[name]
    check_state(state)
    if "start" in state.fields and state.n_rows:
        check_state(_start_of(state))
        if _start_of(state).n_rows:
            raise ValueError("the state's start is impossible")
    return state


def _checkpoint(header: dict[str, Any], arrays: dict[str, Array]) -> Checkpoint:
    model = rebuild_model(header, arrays)
    labels = Labels(_tuples(header["names"]), None, _tuples(header["exog_names"]))
    for names, count in ((labels.names, model.n_series), (labels.exog_names, model.n_exog)):
        if names is not None and len(names) != count:
            raise ValueError("the names do not fit the model")
    calendar = header["calendar"] and Calendar(**header["calendar"])
    state = _state(model, header, arrays)
    if calendar is not None:
        calendar.check(state.n_rows)
    return Checkpoint(model, state, labels, calendar)


def read_checkpoint(path: str | os.PathLike[str]) -> Checkpoint:
    problem = "is not a dlmcov checkpoint; pass a file written by OnlineFilter.save"
    with open(path, "rb") as file:
        if file.read(2) in (b"PK", b"P", b""):
            try:
                with zipfile.ZipFile(file) as archive:
                    has_header = "header.json" in archive.namelist()
                    header = json.loads(archive.read("header.json")) if has_header else {}
                    if header.get("format") == FORMAT:
                        if as_count(header["version"], "version") <= VERSION:
                            arrays = {name: _read_array(archive, name) for name in header["arrays"]}
                            return _checkpoint(header, arrays)
                        problem = (
                            f"has format version {header['version']}, newer than the version "
                            f"{VERSION} that this dlmcov reads; upgrade dlmcov"
                        )
            except _Newer as error:
                problem = str(error)
            except (*_DAMAGE, *_NONSENSE) as error:
                problem = f"is truncated or damaged ({error}); restore it from a copy"
    raise ValueError(f"{os.fspath(path)} {problem}")
