"""The series that a file was found to hold."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dlmcov._base.errors import require
from dlmcov._base.limits import check_memory
from dlmcov._base.types import Array, Integers
from dlmcov.data.times import Times


@dataclass(frozen=True)
class Panel:
    """A row of values for each time, the oldest first."""

    names: list[str]
    times: Times | None
    values: Array
    # The file gave each series its own rows or its own length, as collections of series do.
    may_be_unrelated: bool = field(default=False, kw_only=True)

    def to_frame(self) -> Any:
        index = None if self.times is None else self.times.index()
        return require("pandas", "cli").DataFrame(self.values, index, self.names, copy=False)

    def each(self) -> list[tuple[Integers, Array]]:
        """The rows at which each series has values, and those values."""
        seen = [np.flatnonzero(~np.isnan(column)) for column in self.values.T]
        return [(rows, column[rows]) for rows, column in zip(seen, self.values.T, strict=True)]


@dataclass(frozen=True)
class LongPanel(Panel):
    """Just the values that there are, by series and then by time. Their spans may be far apart."""

    times: Times
    series: Integers  # of each value, among the names
    rows: Integers  # of each value, among the times

    def to_frame(self) -> Any:
        shape = len(self.times), len(self.names)
        remedy = "choose some with columns (--columns); dlmcov forecast needs no such frame"
        what = "{1:,} series at {0:,} times".format(*shape)
        check_memory(2.0 * shape[0] * shape[1], what, remedy)
        values = np.full(shape, np.nan, order="F")
        values[self.rows, self.series] = self.values
        return Panel(self.names, self.times, values).to_frame()

    def each(self) -> list[tuple[Integers, Array]]:
        cuts = np.searchsorted(self.series, np.arange(1, len(self.names)))
        return list(zip(np.split(self.rows, cuts), np.split(self.values, cuts), strict=True))
