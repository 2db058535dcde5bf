"""Setting a fit's data beside newer data, for `news`."""

import numbers
import re
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.errors import require
from dlmcov._base.types import Flags
from dlmcov.data.arrays import Data, check_reach, read_data
from dlmcov.data.calendar import calendar_of
from dlmcov.data.dates import is_dated
from dlmcov.data.labels import is_counting, match_rows, row_of
from dlmcov.filtering.result import FilterResult
from dlmcov.models.blocks import flags_of
from dlmcov.models.dlm import DLM

_REACH = 1200  # rows beyond the data in which a date is sought


class Vintages(NamedTuple):
    data: Data  # a batch of three: the old data, the same values as revised, and the new data
    index: Any  # the rows' labels
    row: int  # of the value that is estimated
    column: int


def _old_data(fit: Any) -> Data:
    if not isinstance(fit, FilterResult):
        raise TypeError(f"fit must come from dlmcov.filter or mle, not be {type(fit).__name__}")
    fit._require_one_series("news")
    system, data = fit._state.system, fit._kept_data("news")
    obstacles = {
        "lags of the data": system.n_lags,
        "a conjugate model": not isinstance(fit.model, DLM),
        "a discount": system.is_discounted,
        "times": system.is_continuous,
        "dof": fit._state.method.dof,
        "obs_scale": data.obs_scale_root is not None,
    }
    if found := [name for name, is_there in obstacles.items() if is_there]:
        raise ValueError(
            f"news needs one normal distribution for all the rows, and cannot take {found[0]}; fit "
            "a DLM with an evolution_cov"
        )
    return data


def _row_of(at: Any, index: Any, is_seen: Flags) -> int:
    """A quarter stands for its row that is in step with a quarterly series' values."""
    if isinstance(at, numbers.Integral) and (
        index is None or at not in index or is_counting(index)
    ):
        return int(at) if int(at) >= 0 else row_of(at, None, len(is_seen), "at")
    if is_dated(index) and (quarter := re.fullmatch(r"(\d{4})-?Q([1-4])", str(at))):
        rows = np.flatnonzero((index.year == int(quarter[1])) & (index.quarter == int(quarter[2])))
        seen = np.flatnonzero(is_seen)
        if len(rows) > 1 and len(set(seen % len(rows))) == 1:
            rows = rows[(rows - seen[0]) % len(rows) == 0]
        if len(rows) != 1:
            raise ValueError(f"at={at!r} matches {len(rows)} rows of this series; pass one's date")
        return int(rows[0])
    return row_of(at, index, len(is_seen if index is None else index), "at")


def read_vintages(fit: Any, y: Any, exog: Any, series: Any, at: Any) -> Vintages:
    old, system = _old_data(fit), fit._state.system
    new = read_data(system.sizes, y, exog, known=old.labels)
    (_, n_old, p), n_new, index = old.y.shape, new.y.shape[1], new.labels.index
    if new.batch or n_new < n_old:
        raise ValueError(f"y must be one table with the fit's {n_old} rows, and any later ones")
    if index is not None and old.labels.index is not None:
        rows = np.arange(n_old, dtype=np.float64)[:, None]
        if (match_rows(rows, index[:n_old], old.labels.index, "y") != rows).any():
            raise ValueError("y has the fit's rows in another order; sort it like those")
    column = int(flags_of([series], tuple(fit.names), p, "series").argmax())
    calendar = fit._calendar if index is None else calendar_of(index, n_new)
    if (index := old.labels.index if index is None else index) is not None:
        index = require("pandas", "frames").Index(index)
        later = calendar and calendar.labels(len(index), n_new - len(index) + _REACH)
        index = index if later is None else index.append(later)
    row = _row_of(at, index, ~np.isnan(new.y[0, :, column]))
    check_reach(system.sizes, n_rows := max(n_new, row + 1), "at")
    if new.exog is not None and (n_rows > n_new or new.lacks_exog is not None):
        raise ValueError(
            "news needs every regressor up to at; add empty rows to y, with their exog"
        )
    if new.exog is not None and not np.array_equal(new.exog[:, :n_old], np.asarray(old.exog)):
        raise ValueError("exog differs from the fit's in its rows; fit again with the revised ones")
    stack = np.full((3, n_rows, p), np.nan)
    stack[0, :n_old], stack[2, :n_new] = old.y[0], new.y[0]
    stack[1] = np.where(np.isnan(stack[0]), np.nan, stack[2])
    labels = index if index is not None and len(index) >= n_rows else range(n_rows)
    return Vintages(Data(stack, new.exog, None, new.labels), labels, row, column)
