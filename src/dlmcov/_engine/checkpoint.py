"""The file format of an `OnlineFilter`; docs/embedding.md describes it.

A change to what is written needs a new `VERSION`, and a way here to read the older ones.
"""

import io
import json
import os
import zipfile
import zlib
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.files import replacing
from dlmcov._base.types import Array
from dlmcov._engine.state import Method, State
from dlmcov._engine.validity import check_state
from dlmcov.data.arrays import Labels
from dlmcov.data.dates import Calendar
from dlmcov.models.dlm import Model
from dlmcov.models.saved import describe_model, rebuild_model

FORMAT = "dlmcov.OnlineFilter"
VERSION = 1
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, MemoryError)
_NONSENSE = (AttributeError, KeyError, IndexError, TypeError, ValueError)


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
    arrays = {f"state/{name}": state[name][0] for name in state.fields} | matrices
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


def _state(model: Model, settings: dict[str, Any], arrays: dict[str, Array]) -> State:
    system = model._system
    state = State.blank(system, Method.checked(system, **settings), 1)
    for name in state.fields:
        if arrays[f"state/{name}"].shape != state[name][0].shape:
            raise ValueError("the state does not fit the model")
        state[name][0] = arrays[f"state/{name}"]
    check_state(state)
    return state


def _checkpoint(header: dict[str, Any], arrays: dict[str, Array]) -> Checkpoint:
    model = rebuild_model(header, arrays)
    labels = Labels(_tuples(header["names"]), None, _tuples(header["exog_names"]))
    for names, count in ((labels.names, model.n_series), (labels.exog_names, model.n_exog)):
        if names is not None and len(names) != count:
            raise ValueError("the names do not fit the model")
    calendar = header["calendar"] and Calendar(**header["calendar"])
    return Checkpoint(model, _state(model, header["method"], arrays), labels, calendar)


def read_checkpoint(path: str | os.PathLike[str]) -> Checkpoint:
    problem = "is not a dlmcov checkpoint; pass a file written by OnlineFilter.save"
    with open(path, "rb") as file:
        if file.read(2) in (b"PK", b"P", b""):
            try:
                with zipfile.ZipFile(file) as archive:
                    has_header = "header.json" in archive.namelist()
                    header = json.loads(archive.read("header.json")) if has_header else {}
                    if header.get("format") == FORMAT:
                        if header["version"] <= VERSION:
                            arrays = {name: _read_array(archive, name) for name in header["arrays"]}
                            return _checkpoint(header, arrays)
                        problem = (
                            f"has format version {header['version']}, newer than the version "
                            f"{VERSION} that this dlmcov reads; upgrade dlmcov"
                        )
            except (*_DAMAGE, *_NONSENSE) as error:
                problem = f"is truncated or damaged ({error}); restore it from a copy"
    raise ValueError(f"{os.fspath(path)} {problem}")
