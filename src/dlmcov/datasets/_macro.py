"""US quarterly macroeconomic series."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dlmcov._base.checks import check_choice
from dlmcov._base.errors import require
from dlmcov._base.types import Array


@dataclass(frozen=True, eq=False)
class Dataset:
    """``values`` is ``(T, p)``, with a name for each column and a date for each row.

    Any function takes it as it takes an array; `to_frame` keeps the labels.
    """

    values: Array
    names: list[str]
    dates: list[str]
    path: Path

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype=dtype, copy=copy)

    def to_frame(self) -> Any:
        pandas = require("pandas", "frames")
        index = pandas.PeriodIndex(self.dates, freq="Q", name="date")
        return pandas.DataFrame(self.values, index, self.names, copy=True)


def us_macro(columns: Sequence[str] | None = None) -> Dataset:
    """Six quarterly US series, 1959Q1 to 2009Q3.

    ``realgdp``, ``realcons`` and ``realinv`` are real GDP, personal consumption and gross private
    investment, in billions of chained 2005 dollars. ``cpi`` is the consumer price index,
    ``tbilrate`` the three-month Treasury bill rate and ``unemp`` the unemployment rate.

    The data are in the public domain. They come from FRED (Federal Reserve Bank of St. Louis) and
    the US Bureau of Labor Statistics, as compiled in December 2009 for statsmodels' ``macrodata``.

    Examples
    --------
    >>> us_macro(["realgdp", "realcons"]).values.shape
    (203, 2)
    """
    path = Path(__file__).with_name("us_macro.csv")
    table = np.loadtxt(path, dtype=str, delimiter=",")
    known = table[0].tolist()
    names = known[1:] if columns is None else [columns] if isinstance(columns, str) else [*columns]
    for name in names:
        check_choice(name, "columns", known[1:])
    values = table[1:, [known.index(name) for name in names]].astype(np.float64, order="C")
    return Dataset(values, names, table[1:, 0].tolist(), path)
