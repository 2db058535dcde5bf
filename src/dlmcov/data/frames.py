"""Putting labels back on: results as pandas data frames."""

from collections.abc import Sequence
from itertools import product
from typing import Any

from dlmcov._base.extras import require
from dlmcov._base.types import Array


def labelled_frame(
    values: Array, index: Any, axes: Sequence[Sequence[Any]], *, batch: bool = False
) -> Any:
    """One row for each label of ``index``, and one level of columns for each further axis.

    A batch adds an outer level to the rows.
    """
    pandas = require("pandas", "frames")
    index = index if isinstance(index, pandas.Index) else pandas.Index(index)
    if batch:
        members = pandas.RangeIndex(len(values), name="batch")
        index = pandas.MultiIndex.from_product([members, index])
    columns = list(axes[0]) if len(axes) == 1 else pandas.MultiIndex.from_tuples(product(*axes))
    return pandas.DataFrame(values.reshape(len(index), -1), index, columns, copy=True)
