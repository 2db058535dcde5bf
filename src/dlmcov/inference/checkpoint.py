"""The file format of an `OnlineFilter`; docs/embedding.md describes it.

A change to what is written needs a new `VERSION`, and a way here to read the older ones.
"""

import io
import json
import os
import zipfile
import zlib
from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from dlmcov._checks import as_count
from dlmcov._files import replacing
from dlmcov._types import Array
from dlmcov.inference.data import Labels
from dlmcov.inference.dates import Calendar
from dlmcov.inference.state import Method, State
from dlmcov.models.component import Component, make_component
from dlmcov.models.dlm import DLM, MatrixDLM, Model

FORMAT = "dlmcov.OnlineFilter"
VERSION = 1
_MATRICES = ("design", "transition", "evolution")
_SETTINGS = ("kind", "label", "discount", "n_rows", "n_exog", "n_lags")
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
    header = {
        "format": FORMAT,
        "version": VERSION,
        "conjugate": isinstance(model, MatrixDLM),
        "n_series": model.n_series,
        "components": [
            {key: getattr(part, key) for key in _SETTINGS} for part in model._components
        ],
        "method": asdict(state.method),
        "names": labels.names,
        "exog_names": labels.exog_names,
        "calendar": calendar and asdict(calendar),
    }
    arrays = {f"state/{name}": state[name][0] for name in state.fields}
    for i, part in enumerate(model._components):
        matrices = {f"model/{i}/{name}": getattr(part, name) for name in _MATRICES}
        arrays |= {name: matrix for name, matrix in matrices.items() if matrix is not None}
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


def _component(settings: dict[str, Any], matrices: list[Any], header: dict[str, Any]) -> Component:
    """The kernels trust shapes, so a component from a file is checked like any other."""
    p, n_rows = as_count(header["n_series"], "n_series"), settings["n_rows"]
    design, transition, evolution = matrices
    discount = None if evolution is not None else settings["discount"]
    part = make_component(settings["kind"], "", design, transition, evolution, discount)
    regressors = as_count(settings["n_exog"], "n_exog", 0)
    regressors += p * as_count(settings["n_lags"], "n_lags", 0)
    lengths = [len(matrix) for matrix in matrices if matrix is not None]
    if (
        design.shape[1:-1] != (1 if header["conjugate"] else p,)
        or regressors * p > (0 if header["conjugate"] else part.n_states)
        or any(n > 1 and (n_rows is None or n < as_count(n_rows, "n_rows")) for n in lengths)
    ):
        raise ValueError("the model's matrices do not fit together")
    return replace(part, **{key: settings[key] for key in _SETTINGS if key != "discount"})


def _state(model: Model, settings: dict[str, Any], arrays: dict[str, Array]) -> State:
    system = model._system
    blank = State(system, Method.checked(system, **settings), np.empty((1, 0)))
    parts = [arrays[f"state/{name}"] for name in blank.fields]
    if [part.shape for part in parts] != [(s.stop - s.start,) for s in blank.fields.values()]:
        raise ValueError("the state does not fit the model")
    state = replace(blank, records=np.concatenate(parts)[None])
    row = state["row"].item()
    sound = 0 <= row <= (system.n_rows or 2**53) and state["status"].item() == 0
    if state.method.estimator == "scoring":
        sound &= state["buffered"].item() == min(row, 257) and state["start"][0, 0] == 0
    if not (sound and all(np.isfinite(state[name]).all() for name in ("mean", "cov", "obs_cov"))):
        raise ValueError("the state is impossible")
    return state


def _checkpoint(header: dict[str, Any], arrays: dict[str, Array]) -> Checkpoint:
    components = [
        _component(settings, [arrays.get(f"model/{i}/{name}") for name in _MATRICES], header)
        for i, settings in enumerate(header["components"])
    ]
    model = (MatrixDLM if header["conjugate"] else DLM)._of(components, header["n_series"])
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
