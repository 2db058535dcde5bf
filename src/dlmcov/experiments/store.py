"""The folder in which `compare` keeps its estimates. docs/studies.md describes the format.

Every file is written under another name and then renamed, so a kill leaves none half written. A
folder's name is a digest of all that its results depend on, so none can be taken for another's.
"""

import json
import os
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from dlmcov._base.checks import draw_entropy
from dlmcov._base.digests import digest
from dlmcov._base.errors import warn
from dlmcov._base.files import replacing
from dlmcov._base.types import Seed
from dlmcov._version import __version__
from dlmcov.experiments.attempts import Results
from dlmcov.experiments.cells import Cell, cell_text, value_text
from dlmcov.experiments.estimators import BuiltIn, Estimator, Own
from dlmcov.experiments.functions import dependencies
from dlmcov.experiments.tasks import Estimates

_FORMAT, _VERSION = "dlmcov.compare", 1
_REMEDY = "pass another folder as store"


def _write_json(path: Path, contents: dict[str, Any]) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        file.write(json.dumps(contents, indent=1).encode() + b"\n")


def _read_json(path: Path, **kinds: type) -> dict[str, Any]:
    try:
        contents = json.loads(path.read_bytes())
    except ValueError:
        contents = None
    if not isinstance(contents, dict) or not all(
        isinstance(contents.get(k), x) for k, x in kinds.items()
    ):
        raise ValueError(f"{path} is damaged, or is not of a store of dlmcov.compare; {_REMEDY}")
    return contents


def _depends_on(estimator: Estimator) -> dict[str, str]:
    if isinstance(estimator, Own):
        return dependencies(estimator.function)
    assert isinstance(estimator, BuiltIn)
    return {"options": digest(estimator.options, lambda value: digest(np.asarray(value)))}


def _read_estimates(path: Path, p: int) -> Estimates:
    with open(path, "rb") as file, np.load(file, allow_pickle=False) as arrays:
        numbers, values, seconds = (arrays[x] for x in ("replications", "estimates", "seconds"))
        errors, warnings = (
            dict(zip(arrays[f"{x}_places"].tolist(), arrays[f"{x}s"].tolist(), strict=True))
            for x in ("error", "warning")
        )
    n = len(numbers)
    if (
        (numbers.shape, values.shape, seconds.shape) != ((n,), (n, p, p), (n,))
        or (numbers.dtype.kind, values.dtype, seconds.dtype) != ("i", float, float)
        or (np.diff(numbers, prepend=-1) <= 0).any()
        or not errors.keys() | warnings.keys() <= set(range(n))
        or set(np.flatnonzero(np.isnan(values).any(axis=(1, 2))).tolist()) != errors.keys()
    ):
        raise ValueError("its arrays do not fit together")
    return Estimates(numbers, Results(np.ascontiguousarray(values), seconds, errors, warnings))


class Store:
    def __init__(self, path: Any, rng: Seed) -> None:
        """Nothing is written until `open`. Without an ``rng``, a store has its own seed."""
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"store must be the name of a folder, not {path!r}")
        self.path, self.entropy = Path(path).expanduser().absolute(), draw_entropy(rng)
        self.names: list[str] | None = None
        if (header := self.path / "store.json").is_file():
            self._read_header(header, rng is not None)
        elif self.path.exists() and not (self.path.is_dir() and not any(self.path.glob("[!.]*"))):
            raise ValueError(f"{path} is neither a store of dlmcov.compare nor empty; {_REMEDY}")

    def _read_header(self, path: Path, has_seed: bool) -> None:
        header = _read_json(path, format=str, version=int)
        if (header["format"], header["version"]) != (_FORMAT, _VERSION):
            raise ValueError(
                f"{path} has version {header['version']} of the format {header['format']!r}, and "
                f"this dlmcov reads version {_VERSION} of {_FORMAT!r}; upgrade dlmcov"
            )
        header = _read_json(path, seed=list, grid=list)
        entropy = tuple(map(int, header["seed"]))
        if has_seed and entropy != self.entropy:
            raise ValueError(
                f"the store {self.path} was made with another seed; leave rng out to go on with "
                f"that one, or {_REMEDY}"
            )
        self.entropy, self.names = entropy, header["grid"]

    def _folder_of(self, cell: Cell) -> Path:
        name = f"{cell.key}-{digest((list(map(str, self.entropy)), cell.design))}"
        if any(x.name != name for x in (self.path / "cells").glob(f"{cell.key}-*")):
            where = f" in the cell {cell_text(cell.values)}" * bool(cell.values)
            raise ValueError(f"the store {self.path} was made for another design{where}; {_REMEDY}")
        return self.path / "cells" / name

    def _record_of(self, name: str, depends_on: dict[str, str]) -> tuple[Path, dict[str, Any]]:
        for path in sorted((self.path / "estimators").glob("[!.]*.json")):
            record = _read_json(path, name=str, depends_on=dict)
            if record["name"] == name and record["depends_on"].items() <= depends_on.items():
                return path, record
        path = self.path / "estimators" / f"{digest((name, depends_on))}.json"
        _write_json(path, record := {"name": name, "depends_on": depends_on})
        return path, record

    def open(self, cells: list[Cell], estimators: list[Estimator]) -> None:
        names = sorted(cells[0].values)
        if self.names not in (None, names):
            raise ValueError(
                f"the store {self.path} was made for another design, whose grid has the names "
                f"{self.names}; {_REMEDY}"
            )
        self.cells, self.folders = cells, [self._folder_of(cell) for cell in cells]
        if self.names is None:
            header = {"format": _FORMAT, "version": _VERSION, "grid": names}
            _write_json(self.path / "store.json", header | {"seed": list(map(str, self.entropy))})
        self.estimators = estimators
        self.records = [self._record_of(one.name, _depends_on(one)) for one in estimators]

    def close(self) -> None:
        """What a function has changed as it ran, such as a count, is no setting of it."""
        for estimator, (path, record) in zip(self.estimators, self.records, strict=True):
            unchanged = record["depends_on"].items() & _depends_on(estimator).items()
            if len(unchanged) < len(record["depends_on"]):
                _write_json(path, record | {"depends_on": dict(sorted(unchanged))})

    def read(self, cell: int, estimator: int) -> Iterator[Estimates]:
        folder = self.folders[cell] / self.records[estimator][0].stem
        for path in sorted(folder.glob("[!.]*.npz")):
            try:
                estimates = _read_estimates(path, self.cells[cell].design.model.n_series)
            except PermissionError:
                raise
            except (
                EOFError,
                KeyError,
                OSError,
                TypeError,
                ValueError,
                RuntimeError,
                zipfile.BadZipFile,
            ) as error:
                path.replace(path.with_suffix(".damaged"))
                warn(f"{path} is damaged ({error}), so its replications are run again")
            else:
                yield estimates

    def write(self, cell: int, estimator: int, estimates: Estimates) -> None:
        (numbers, found), own = estimates, self.cells[cell]
        if not (about := self.folders[cell] / "cell.json").exists():
            values = {name: value_text(value) for name, value in own.values.items()}
            _write_json(about, {"values": values, "design": repr(own.design)})
        (folder := self.folders[cell] / self.records[estimator][0].stem).mkdir(exist_ok=True)
        arrays: dict[str, Any] = {
            "replications": numbers,
            "estimates": found.values,
            "seconds": found.seconds,
            "dlmcov": __version__,
        }
        for name, messages in (("error", found.errors), ("warning", found.warnings)):
            arrays[f"{name}_places"] = np.array(list(messages), np.int64)
            arrays[f"{name}s"] = np.array(list(messages.values()), str)
        with replacing(folder / f"{numbers[0]}-{numbers[-1]}.npz", sync=False) as file:
            np.savez(file, **arrays)
