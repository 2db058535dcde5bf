"""Checking the values that the ensemble is given, and the user's word on their support."""

from typing import Any

import numpy as np

from dlmcov._base.checks import as_flag, first_true
from dlmcov._base.types import Array, Flags
from dlmcov._ensemble import COUNTS, LARGEST_COUNT, NONNEGATIVE, REAL_LINE
from dlmcov.data.arrays import Data, logarithms_of
from dlmcov.data.dates import date_text
from dlmcov.ensemble.candidates import UNBOUNDED, Support


def as_support(counts: Any, nonnegative: Any, log: bool) -> Support:
    counts = None if counts is None else as_flag(counts, "counts")
    nonnegative = None if nonnegative is None else as_flag(nonnegative, "nonnegative")
    if counts and (log or nonnegative is False):
        other = "log=True" if log else "nonnegative=False"
        raise ValueError(f"counts=True does not go with {other}; drop one of them")
    if log or nonnegative is False:
        return UNBOUNDED
    required = COUNTS if counts else NONNEGATIVE if nonnegative else REAL_LINE
    return Support(NONNEGATIVE if counts is False else COUNTS, required)


def _outside(y: Array, required: int) -> Flags:
    return (y < 0) | ((required == COUNTS) & ((y % 1 > 0) | (y >= LARGEST_COUNT)))


def _are_extreme(sizes: Array) -> Flags:
    """The scores multiply squares, which limits the values' size."""
    return (sizes > 1e100) | ((sizes > 0) & (sizes < 1e-100))


def _check_support(data: Data, required: int, name: str) -> None:
    y, option = data.y, "counts" if required == COUNTS else "nonnegative"
    if (wrong := _outside(y, required)).any():
        member, row, series = first_true(wrong)
        when = f"row {row}" if data.labels.index is None else date_text(data.labels.index[row])
        raise ValueError(
            f"{option}=True, but {data.describe(member, series)} in {name} is "
            f"{y[member, row, series]:.15g} at {when}; correct it, or drop {option}"
        )


def modelled_values(data: Data, log: bool, required: int, name: str) -> Array:
    """The values or their logarithms."""
    if required != REAL_LINE:
        _check_support(data, required, name)
    y = (logarithms_of(data, name) if log else data).y
    sizes = np.fmax.reduce(np.abs(y), axis=1)
    if np.count_nonzero(extreme := _are_extreme(sizes)):
        member, series = first_true(extreme)
        raise ValueError(
            f"series {series} of {name} has a size of {sizes[member, series]:.0e}, beyond the "
            "1e±100 that auto takes; rescale it"
        )
    return y


def refusals(data: Data, log: bool, required: int, name: str) -> dict[int, str]:
    """Why `modelled_values` would refuse each member of a batch that it would."""
    wrong = data.y <= 0 if log else _are_extreme(np.abs(data.y))
    wrong, found = wrong | ((required != REAL_LINE) & _outside(data.y, required)), {}
    for member in np.flatnonzero(wrong.any(axis=(1, 2))).tolist():
        try:
            modelled_values(data.of(member), log, required, name)
        except ValueError as error:
            found[member] = str(error)
    return found
