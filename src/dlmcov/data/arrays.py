"""The boundary: data of any accepted form goes in, contiguous float64 and labels come out."""

import sys
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dlmcov._base.checks import as_floats, check_finite, to_floats
from dlmcov._base.extras import require
from dlmcov._base.threads import map_on_threads
from dlmcov._base.types import Array
from dlmcov.data.dates import check_dates, date_text, is_dated
from dlmcov.models.system import System

Names = tuple[Hashable, ...]
_SCAN_SIZE = 2**21


@dataclass(frozen=True, eq=False)
class Labels:
    """Each is None where the input had none."""

    names: Names | None = None
    index: Any = None  # a pandas Index, or an array of dates
    exog_names: Names | None = None

    def series_names(self, n_series: int) -> list[Any]:
        return list(self.names or (f"y{i}" for i in range(n_series)))


@dataclass(frozen=True, eq=False)
class Data:
    y: Array  # (B, T, p)
    exog: Array | None  # (B, T, k) or (1, T, k)
    labels: Labels
    batch: bool  # whether results keep the batch axis

    def copy(self) -> "Data":
        """Safe from later changes to the caller's arrays."""
        return replace(self, y=self.y.copy(), exog=None if self.exog is None else self.exog.copy())

    def of(self, member: int) -> "Data":
        """One series of the batch."""
        exog = None if self.exog is None else self.exog[member % len(self.exog)][None]
        return Data(self.y[member][None], exog, self.labels, batch=False)


def is_instance(value: Any, module: str, *classes: str) -> bool:
    """Whether ``value`` is of a class of this library, without importing the library."""
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, c) for c in classes))


def _from_pandas(frame: Any) -> tuple[list[tuple[Hashable, Any]], Any]:
    pandas = sys.modules["pandas"]
    index, columns = frame.index, list(frame.items())
    dated = [position for position, (_, column) in enumerate(columns) if is_dated(column)]
    if len(dated) == 1 and not is_dated(index):
        index = pandas.Index(columns.pop(dated[0])[1])
    elif index.inferred_type in ("date", "datetime"):
        index = pandas.DatetimeIndex(index)
    elif index.inferred_type == "string":  # as read_csv leaves dates, unless told to parse them
        if index.str.fullmatch(r"\d{4}-(0[1-9]|1[0-2])").all():
            index = pandas.PeriodIndex(index, freq="M")
        elif index.str.fullmatch(r"\d{4}-\d\d-\d\d([T ][\d:.]+)?").all():
            index = pandas.to_datetime(index, format="ISO8601", errors="coerce")
    return [
        (name, column.to_numpy(None if isinstance(column.dtype, np.dtype) else object))
        for name, column in columns
    ], index


def _from_polars(frame: Any) -> tuple[list[tuple[Hashable, Any]], Any]:
    columns = [(column.name, column.to_numpy()) for column in frame.get_columns()]
    dated = [position for position, (_, column) in enumerate(columns) if is_dated(column)]
    if len(dated) != 1:
        return columns, None
    index = columns.pop(dated[0])[1]
    timezone = getattr(frame.dtypes[dated[0]], "time_zone", None)
    if timezone:
        index = require("pandas", "frames").DatetimeIndex(index, tz="UTC").tz_convert(timezone)
    return columns, index


def _checked_array(value: Any, name: str, missing: bool, n_threads: int) -> Array:
    """A large batch is scanned in parts: that is as slow as a tenth of the filter itself."""
    array = to_floats(value, name)
    if missing and array.size > _SCAN_SIZE:
        parts = np.array_split(array.reshape(-1), array.size // _SCAN_SIZE)
        if not any(list(map_on_threads(lambda _, part: np.isinf(part).any(), parts, n_threads))):
            return array
    check_finite(array, name, missing=missing)
    return array


def unlabel(
    value: Any, name: str, *, missing: bool, n_threads: int = 1
) -> tuple[Array, Names | None, Any]:
    """The numbers, column names and index of an array, a Series or a data frame."""
    named = True
    if is_instance(value, "pandas", "Series") or is_instance(value, "polars", "Series"):
        named, value = value.name not in (None, ""), value.to_frame()
    if is_instance(value, "pandas", "DataFrame"):
        columns, index = _from_pandas(value)
    elif is_instance(value, "polars", "DataFrame"):
        columns, index = _from_polars(value)
    else:
        return _checked_array(value, name, missing, n_threads), None, None
    check_dates(index, name)
    values = np.empty((len(value), len(columns)))
    for position, (label, column) in enumerate(columns):
        values[:, position] = as_floats(column, f"{name}[{label!r}]", missing=missing)
    return values, tuple(label for label, _ in columns) if named else None, index


def match_columns(values: Array, given: Names | None, known: Names | None, name: str) -> Array:
    """Put the columns in the known order, if both sides have names."""
    if given is None or known is None or given == known:
        return values
    if set(given) != set(known) or len({*given}) < len(given) or len(given) != len(known):
        raise ValueError(
            f"{name} has the columns {list(given)}, but the filter knows {list(known)}; "
            "rename them, or pass an array to match by position"
        )
    return np.ascontiguousarray(values[..., [given.index(label) for label in known]])


def read_exog(
    system: System, exog: Any, shape: Sequence[int], known: Names | None = None, index: Any = None
) -> tuple[Array | None, Names | None]:
    """The regressors for ``shape = (B, T)`` rows, and their names."""
    n_batch, n_rows = shape
    k = system.n_exog
    if exog is None and k == 0:
        return None, None
    if exog is None:
        raise ValueError(
            f"the model has {k} regressors; pass them as exog=, shaped ({n_rows}, {k})"
        )
    if k == 0:
        raise ValueError("exog was given, but the model has no regressors; add dlmcov.regression")
    values, names, own_index = unlabel(exog, "exog", missing=False)
    given = values.shape
    values = match_columns(values, names, known, "exog")
    if values.ndim < 2 and (k == 1 or n_rows == 1) and values.size == n_rows * k:
        values = values.reshape(n_rows, k)
    if values.shape not in ((n_rows, k), (1, n_rows, k), (n_batch, n_rows, k)):
        raise ValueError(f"exog has shape {given}; pass ({n_rows}, {k}): a row for each step")
    if is_dated(index) and is_dated(own_index):
        differs = np.asarray(index != own_index)
        if differs.any():
            row = int(np.argmax(differs))
            raise ValueError(
                f"exog is dated {date_text(own_index[row])} in row {row}, where "
                f"{date_text(index[row])} is due; give it the same dates, or pass an array"
            )
    return values.reshape(-1, n_rows, k), known or names


def check_reach(system: System, n_rows: int, what: str) -> None:
    if system.n_rows is not None and n_rows > system.n_rows:
        raise ValueError(
            f"{what} needs {n_rows} rows of the model's time-varying matrices, which have "
            f"{system.n_rows}; extend design, transition or evolution_cov along the time axis"
        )


def read_data(
    system: System,
    y: Any,
    exog: Any,
    *,
    known: Labels | None = None,
    name: str = "y",
    n_threads: int = 1,
) -> Data:
    """Check ``y`` and ``exog`` against the model, and against the ``known`` names if any."""
    known = known or Labels()
    values, names, index = unlabel(y, name, missing=True, n_threads=n_threads)
    p, given = system.n_series, values.shape
    if values.size == 0:
        raise ValueError(f"{name} is empty, with shape {given}; pass at least one row")
    values = match_columns(values, names, known.names, name)
    if values.ndim == 1:
        values = values[:, None]
    if values.ndim not in (2, 3) or values.shape[-1] != p:
        hint = "; transpose it if its rows are the series" if given[-2:-1] == (p,) else ""
        raise ValueError(
            f"{name} has shape {given}, but the model has {p} series: pass (T, {p}), "
            f"or (B, T, {p}) for a batch{hint}"
        )
    batch = values.ndim == 3
    values = values.reshape(-1, *values.shape[-2:])
    check_reach(system, values.shape[1], name)
    regressors, exog_names = read_exog(system, exog, values.shape[:2], known.exog_names, index)
    return Data(values, regressors, Labels(known.names or names, index, exog_names), batch)
