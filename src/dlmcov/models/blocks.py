"""Which series load on which factors, by the series' names or positions."""

import numbers
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.checks import as_flags
from dlmcov._base.types import Flags
from dlmcov.data.labels import Names, is_counting, is_instance


class Blocks(NamedTuple):
    factor_names: tuple[Any, ...]
    members: tuple[tuple[Any, ...], ...]  # the series of each factor
    series_names: Names | None = None  # in the order of a frame's rows


def as_series_list(value: Any, name: str) -> tuple[Any, ...]:
    listed = (value,) if isinstance(value, str) or not isinstance(value, Iterable) else tuple(value)
    if any(isinstance(entry, bool | np.bool_) for entry in listed):
        raise TypeError(f"{name} holds True or False; list the series by name or position")
    return listed


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(f"factor {k + 1}" for k in range(count))


def _from_table(table: Any, p: int) -> Blocks:
    names, series = None, None
    if is_instance(table, "pandas", "DataFrame"):
        names = None if is_counting(table.columns) else tuple(table.columns)
        series = None if is_counting(table.index) else tuple(table.index)
        for column, values in table.items():
            as_flags(values.tolist(), f"the column {column!r} of blocks")
        table = table.to_numpy().tolist()
    loads = as_flags(table, "blocks")
    if loads.ndim != 2 or len(loads) != p:
        raise ValueError(
            f"blocks has shape {loads.shape}; pass a row for each of the {p} series and a column "
            "for each factor, or a dict from each factor's name to its series"
        )
    labels = series or range(p)
    members = tuple(tuple(labels[i] for i in np.flatnonzero(column)) for column in loads.T)
    return Blocks(names or _numbered(len(members)), members, series)


def as_blocks(blocks: Any, p: int, n_factors: int) -> Blocks:
    if blocks is None:
        return Blocks(_numbered(n_factors), ((),) * n_factors)
    if isinstance(blocks, Mapping):
        members = tuple(as_series_list(series, "a block") for series in blocks.values())
        found = Blocks(tuple(blocks), members)
    else:
        found = _from_table(blocks, p)
    if not found.members or not all(found.members):
        raise ValueError("blocks has a factor without a series; give each at least one")
    if n_factors not in (1, len(found.members)):
        raise ValueError(
            f"n_factors is {n_factors}, but blocks has {len(found.members)}; leave it out. For "
            "several factors in a block, repeat that block"
        )
    return found


def flags_of(series: Sequence[Any], names: Names | None, p: int, argument: str) -> Flags:
    """Flag these series. A whole number that is no name is a position."""
    places, flags = {name: i for i, name in enumerate(names or ())}, np.zeros(p, bool)
    for one in series:
        if one not in places and not (isinstance(one, numbers.Integral) and 0 <= int(one) < p):
            known = "is not among the data's columns" if names else "needs data with names"
            raise ValueError(f"{argument} has {one!r}, which {known}; use a name or a position")
        flags[places.get(one, one)] = True
    return flags
