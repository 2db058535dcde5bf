"""The columns and the index of a frame from pandas, Polars, Arrow or xarray."""

import sys
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.errors import require
from dlmcov.data.dates import is_dated
from dlmcov.data.labels import is_counting, is_instance
from dlmcov.data.steps import as_times
from dlmcov.data.text.words import role_of

Columns = list[tuple[Hashable, Any]]


class Frame(NamedTuple):
    columns: Columns
    index: Any
    n_rows: int
    is_named: bool = True


def values_of(column: Any) -> np.ndarray:
    """The values of a pandas or Polars column. pandas' extension types keep their ``pd.NA``."""
    if is_instance(column, "polars", "Series"):  # NumPy has no integers of 128 bits.
        return (column.cast(float) if column.dtype.is_integer() else column).to_numpy()
    return column.to_numpy(None if isinstance(column.dtype, np.dtype) else object)


def _from_pandas(frame: Any, name: str) -> Frame:
    index, columns = frame.index, list(frame.items())
    dated = [position for position, (_, column) in enumerate(columns) if is_dated(column)]
    if len(dated) == 1 and not is_dated(index):
        index = sys.modules["pandas"].Index(columns.pop(dated[0])[1])
    values = [(label, values_of(column)) for label, column in columns]
    return Frame(values, as_times(index, name), len(frame))


def _without_index(columns: Columns, timezones: list[Any], n_rows: int) -> Frame:
    """The one column of dates, if there is one, serves as the index."""
    dated = [position for position, (_, column) in enumerate(columns) if is_dated(column)]
    if len(dated) != 1:
        return Frame(columns, None, n_rows)
    index, timezone = columns.pop(dated[0])[1], timezones[dated[0]]
    if timezone:
        index = require("pandas", "frames").DatetimeIndex(index, tz="UTC").tz_convert(timezone)
    return Frame(columns, index, n_rows)


def as_frame(value: Any, name: str) -> Frame | None:
    """Return None for what has no labels."""
    if is_instance(value, "xarray", "DataArray") and 0 < value.ndim < 3:
        value = value.to_pandas() if value.dims[-1] in value.indexes else value.to_numpy()
    if is_instance(value, "pandas", "Series") or is_instance(value, "polars", "Series"):
        frame = as_frame(value.to_frame(), name)
        return frame and frame._replace(is_named=value.name not in (None, ""))
    if is_instance(value, "pandas", "DataFrame"):
        return _from_pandas(value, name)
    if is_instance(value, "polars", "DataFrame"):
        columns = [(column.name, values_of(column)) for column in value.get_columns()]
        timezones = [getattr(dtype, "time_zone", None) for dtype in value.dtypes]
        return _without_index(columns, timezones, len(value))
    if is_instance(value, "pyarrow", "Table", "RecordBatch"):
        columns = list(zip(value.schema.names, map(np.asarray, value.columns), strict=True))
        timezones = [getattr(dtype, "tz", None) for dtype in value.schema.types]
        return _without_index(columns, timezones, len(value))
    return None


def counts_time(label: Hashable, values: np.ndarray) -> bool:
    """Whether a column has rising whole numbers, under a name such as "year" or "step"."""
    if values.dtype.kind not in "iuf" or role_of(str(label)) is None:
        return False
    return bool((values == np.rint(values)).all() and (values[1:] > values[:-1]).all())


def with_counted_time(frame: Frame, n_series: int | None) -> Frame:
    """Make an index of a first column that counts time, unless it is needed as a series."""
    rest = frame.columns[1:]
    fits = len(rest) == n_series if n_series else len(rest) > 0 and frame.n_rows > 2
    if fits and (frame.index is None or is_counting(frame.index)):
        label, values = frame.columns[0]
        if counts_time(label, values):
            index = values.astype(np.int64)
            pandas = sys.modules.get("pandas")
            return Frame(rest, pandas.Index(index, name=label) if pandas else index, frame.n_rows)
    return frame
