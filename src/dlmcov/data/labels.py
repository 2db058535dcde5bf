"""Names of series and labels of rows: whatever has them is matched by them, or refused."""

import numbers
import sys
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from dlmcov._base.errors import require
from dlmcov._base.types import Array
from dlmcov.data.dates import date_text, is_dated

Names = tuple[Hashable, ...]
JOINER = " / "  # between the parts of a series' name


@dataclass(frozen=True, eq=False)
class Labels:
    """Each is None where the input had none."""

    names: Names | None = None
    index: Any = None  # a pandas Index, or an array of dates
    exog_names: Names | None = None
    date_scale: Any = None  # the `DateScale` in which a model in continuous time reads dates

    def series_names(self, n_series: int) -> list[Any]:
        return list(self.names or (f"y{i}" for i in range(n_series)))

    def rows(self, n_rows: int) -> Any:
        return np.arange(n_rows) if self.index is None else self.index

    def describe(self, n_series: int, n_rows: int) -> str:
        index = self.index
        span = f", {date_text(index[0])} to {date_text(index[-1])}" if is_dated(index) else ""
        return f"{n_series} series, {n_rows} rows{span}"


def is_instance(value: Any, module: str, *classes: str) -> bool:
    """Whether ``value`` is of a class of this library, without importing the library."""
    library = sys.modules.get(module)
    return library is not None and isinstance(value, tuple(getattr(library, c) for c in classes))


def is_counting(index: Any) -> bool:
    """Whether an index is the 0, 1, ... that pandas gives to what has no labels."""
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def names_of(value: Any) -> Names | None:
    """The labels of a Series, or the columns of a frame."""
    if is_instance(value, "polars", "DataFrame"):
        return tuple(value.columns)
    if is_instance(value, "pyarrow", "Table", "RecordBatch"):
        return tuple(value.schema.names)
    if is_instance(value, "xarray", "DataArray") and 0 < value.ndim < 3:
        value = value.to_pandas()
    if not is_instance(value, "pandas", "Series", "DataFrame"):
        return None
    return None if is_counting(value.axes[-1]) else tuple(value.axes[-1])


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


def with_rows_as_columns(value: Any, name: str) -> Any:
    """A labelled covariance matrix with its rows in the order of its columns."""
    if not is_instance(value, "pandas", "DataFrame") or is_counting(value.index):
        return value
    rows, columns = tuple(value.index), tuple(value.columns)
    if names_of(value) is None or len(rows) != len(columns):
        return value
    return match_columns(value.to_numpy().T, rows, columns, f"the index of {name}").T


def in_order_of(names: Names | None, value: Any, name: str) -> Any:
    """A vector or a covariance matrix in the order of the series, if both have names."""
    given = names_of(value)
    if given is None or names is None:
        return value
    values = match_columns(np.asarray(with_rows_as_columns(value, name)), given, names, name)
    return match_columns(values.T, given, names, name).T if values.ndim == 2 else values


def match_rows(values: Array, given: Any, index: Any, name: str) -> Array:
    """Put the rows in the order of ``index``. Rows that are merely counted go by position."""
    if given is None or index is None:
        return values
    if is_dated(given) and is_dated(index):
        differs, verb = np.asarray(index != given), "dated"
    elif is_dated(given) or (is_dated(index) and is_counting(given)):
        return values
    else:
        given, index, verb = list(given), list(index), "labelled"
        differs = np.array([ours != theirs for ours, theirs in zip(given, index, strict=True)])
        places = {label: row for row, label in enumerate(given)}
        if differs.any() and len(places) == len(given) and places.keys() == set(index):
            return values[..., [places[label] for label in index], :]
        if list(range(len(given))) in (given, index):
            return values
    if differs.any():
        row = int(np.argmax(differs))
        raise ValueError(
            f"{name} is {verb} {date_text(given[row])} in row {row}, where {date_text(index[row])} "
            "is due; give it the same labels, or pass an array"
        )
    return values


def row_of(at: Any, index: Any, n_rows: int, name: str) -> int:
    """The row with this number, which may count from the end, or else with this label."""
    whole = isinstance(at, numbers.Integral)
    if whole and -n_rows <= at < n_rows:
        return int(at) % n_rows
    rows = np.arange(0)
    if index is not None:
        with suppress(KeyError, TypeError):
            places = require("pandas", "frames").Index(index).get_loc(at)
            rows = np.arange(n_rows)[places].reshape(-1)
    if whole and not len(rows):
        raise ValueError(f"{name} is {at}, but the fit has {n_rows} rows; pass a row or a date")
    if len(rows) != 1:
        raise ValueError(
            f"{name}={at!r} matches {len(rows)} rows; pass a row number or one row's date"
        )
    return int(rows[0])


def labelled_frame(
    values: Array, index: Any, axes: Sequence[Sequence[Any]], *, batch: bool = False
) -> Any:
    """Make a frame with a row for each label, and a level of columns for each further axis.

    A batch adds an outer level to the rows.
    """
    pandas = require("pandas", "frames")
    index = index if isinstance(index, pandas.Index) else pandas.Index(index)
    if batch:
        members = pandas.RangeIndex(len(values), name="batch")
        index = pandas.MultiIndex.from_product([members, index])
    columns = list(axes[0]) if len(axes) == 1 else pandas.MultiIndex.from_tuples(product(*axes))
    return pandas.DataFrame(values.reshape(len(index), -1), index, columns, copy=True)
