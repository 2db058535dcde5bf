"""The container of a saved stream: a ZIP archive of a JSON header and arrays."""

import io
import json
import os
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, TypeVar

import numpy as np

from dlmcov._base.checks import as_count
from dlmcov._base.files import replacing
from dlmcov._base.types import Array
from dlmcov.data.calendar import Calendar
from dlmcov.data.labels import Labels
from dlmcov.data.row_times import DateScale

Content = TypeVar("Content")

FORMAT = "dlmcov.OnlineFilter"
VERSION = 3
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, MemoryError)
_NONSENSE = (AttributeError, ArithmeticError, LookupError, TypeError, ValueError)


class _Newer(Exception):
    """The file has something that a later release added."""


def refuse_unknown(names: set[str]) -> None:
    if names:
        raise _Newer(f"holds {min(names)}, which this dlmcov does not know; upgrade dlmcov")


def _plain_name(name: Any) -> Any:
    if isinstance(name, np.generic) and name.dtype.kind in "iufbU":
        return name.item()
    raise TypeError(f"the column name {name!r} cannot be saved; use text, numbers or tuples")


def _tuples(names: Any) -> Any:
    return tuple(map(_tuples, names)) if isinstance(names, list) else names


def write_archive(
    path: str | os.PathLike[str],
    description: dict[str, Any],
    labels: Labels,
    calendar: Calendar | None,
    arrays: dict[str, Array],
) -> None:
    header = {
        "format": FORMAT,
        "version": VERSION,
        **description,
        "names": labels.names,
        "exog_names": labels.exog_names,
        "calendar": calendar and asdict(calendar),
        **({} if labels.date_scale is None else {"date_scale": asdict(labels.date_scale)}),
        "arrays": list(arrays),  # ZIP's checksums do not cover its own list of names
    }
    text = json.dumps(header, indent=1, default=_plain_name)
    with replacing(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("header.json", text)
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array.astype("<f8"), allow_pickle=False)


def read_labels(
    header: dict[str, Any], n_series: int, n_exog: int, n_rows: int
) -> tuple[Labels, Calendar | None]:
    if scale := header.get("date_scale") and DateScale(**header["date_scale"]):
        scale.check()
    labels = Labels(_tuples(header["names"]), None, _tuples(header["exog_names"]), scale or None)
    for names, count in ((labels.names, n_series), (labels.exog_names, n_exog)):
        if names is not None and len(names) != count:
            raise ValueError("the names do not fit the model")
    calendar = header["calendar"] and Calendar(**header["calendar"])
    if calendar is not None:
        calendar.check(n_rows)
    return labels, calendar


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(f"{name}.npy") as member:
        array = np.lib.format.read_array(io.BytesIO(member.read()), allow_pickle=False)
    return array.astype(np.float64, order="C", casting="equiv")


def read_archive(
    path: str | os.PathLike[str], decode: Callable[[dict[str, Any], dict[str, Array]], Content]
) -> Content:
    """Whatever ``decode`` cannot make sense of counts as damage."""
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
                            return decode(header, arrays)
                        problem = (
                            f"has format version {header['version']}, newer than the version "
                            f"{VERSION} that this dlmcov reads; upgrade dlmcov"
                        )
            except _Newer as error:
                problem = str(error)
            except (*_DAMAGE, *_NONSENSE) as error:
                problem = f"is truncated or damaged ({error}); restore it from a copy"
    raise ValueError(f"{os.fspath(path)} {problem}")
