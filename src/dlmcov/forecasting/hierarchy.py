"""The groups that the series' keys define: the rows of a hierarchy's summing matrix."""

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.limits import check_memory
from dlmcov._base.types import Array, Integers
from dlmcov.data.labels import JOINER, is_counting, is_instance

_Table = dict[Hashable, list[Any]]  # a column for each key, with a row for each series


class _Level(NamedTuple):
    keys: tuple[Hashable, ...]
    groups: list[tuple[Any, ...]]  # the values of the keys, in the order in which they first come
    group_of: Integers  # each series

    def names(self, with_keys: bool) -> list[str]:
        prefixes = [f"{key}=" * with_keys for key in self.keys]
        return [JOINER.join(map("{}{}".format, prefixes, group)) for group in self.groups]


def _columns(keys: Any) -> _Table:
    keys = keys.to_frame() if is_instance(keys, "pandas", "Series", "Index") else keys
    if is_instance(keys, "pandas", "DataFrame"):
        if not keys.columns.is_unique:
            raise ValueError(f"keys has a column twice: {list(keys.columns)}")
        return {key: list(keys[key].astype(object).where(keys[key].notna())) for key in keys}
    if is_instance(keys, "polars", "DataFrame"):
        return dict(keys.to_dict(as_series=False))
    if not isinstance(keys, Mapping):
        rows = np.asarray(keys, object)
        if rows.ndim not in (1, 2) or any(np.ndim(value) for value in rows.flat):
            raise ValueError("keys must have a row for each series and a column for each key")
        return dict(enumerate(np.atleast_2d(rows.T).tolist()))
    columns = {key: np.asarray(column, object) for key, column in keys.items()}
    if any(column.ndim != 1 for column in columns.values()) or any(
        _row_labels(column) is not None for column in keys.values()
    ):
        raise ValueError("a dict of keys must map each key to a list; or pass a frame")
    return {key: column.tolist() for key, column in columns.items()}


def _row_labels(keys: Any) -> list[Any] | None:
    is_labelled = is_instance(keys, "pandas", "Series", "DataFrame") and not is_counting(keys.index)
    return list(keys.index) if is_labelled else None


def _read_keys(keys: Any, names: list[Any]) -> tuple[_Table, list[Hashable]]:
    """Return the columns in the order of the series, and the keys that nest by default."""
    table, labels = _columns(keys), _row_labels(keys)
    if len(lengths := {len(column) for column in table.values()}) != 1:
        raise ValueError("keys must have one or more columns, all of the same length")
    # Numbers might match by chance, so only text can name the series in a column.
    is_text = all(isinstance(name, str) for name in names)
    naming = [key for key, column in table.items() if is_text and {*names} <= {*column}]
    if naming and not {*names} <= {*(labels or ())}:
        labels = table[naming[0]]
    if labels is not None:
        counts, rows = Counter(labels), {label: row for row, label in enumerate(labels)}
        if wrong := [name for name in names if counts[name] != 1]:
            raise ValueError(
                f"keys has {counts[wrong[0]]} rows for series {wrong[0]!r}; give it one, or pass "
                "an array to match by position"
            )
        table = {key: [column[rows[name]] for name in names] for key, column in table.items()}
    elif lengths != {len(names)}:
        raise ValueError(f"keys has {lengths.pop()} rows, but the forecast has {len(names)} series")
    return table, [key for key in table if key not in naming]


def _key_sets(by: Any, table: _Table, nested: list[Hashable]) -> list[tuple[Hashable, ...]]:
    def listed(value: Any) -> list[Any]:
        return (
            list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
        )

    if by is None:
        return [tuple(nested[: depth + 1]) for depth in range(len(nested))]
    if unknown := [key for keys in listed(by) for key in listed(keys) if key not in table]:
        raise ValueError(f"by has {unknown[0]!r}, but the keys are {list(table)}")
    sets = (tuple(key for key in table if key in listed(keys)) for keys in listed(by))
    return [keys for keys in dict.fromkeys(sets) if keys]


def _level(table: _Table, keys: tuple[Hashable, ...], names: list[Any]) -> _Level:
    places: dict[tuple[Any, ...], int] = {}
    rows = list(zip(*(table[key] for key in keys), strict=True))
    for name, row in zip(names, rows, strict=True):
        if missing := [key for key, x in zip(keys, row, strict=True) if x is None or x != x]:
            raise ValueError(f"series {name!r} has no value for the key {missing[0]!r}; fill it in")
        places.setdefault(row, len(places))
    return _Level(keys, list(places), np.array([places[row] for row in rows]))


def _names(levels: list[_Level], series: list[Any]) -> list[Any]:
    """Where a name would stand twice, its level's names also say what their keys are."""
    counts = Counter(["total", *series, *(name for x in levels for name in x.names(False))])
    unclear = [any(counts[name] > 1 for name in level.names(False)) for level in levels]
    groups = [name for x, flag in zip(levels, unclear, strict=True) for name in x.names(flag)]
    names = ["total", *groups, *series]
    if len({*names}) < len(names):
        name = Counter(names).most_common(1)[0][0]
        raise ValueError(f"two of the sums and series would be called {name!r}; rename or drop one")
    return names


def summing_matrix(keys: Any, by: Any, series: list[Any]) -> tuple[Array, list[Any]]:
    """Return the weights of the total and the groups, and their names followed by the series'."""
    table, nested = _read_keys(keys, series)
    levels = [_level(table, level, series) for level in _key_sets(by, table, nested)]
    levels = [level for level in levels if len(level.groups) < len(series)]
    size = 2.0 * sum(len(level.groups) for level in levels) * len(series)
    check_memory(size, "the weights of the groups", "use by= for fewer")
    rows = [level.group_of == np.arange(len(level.groups))[:, None] for level in levels]
    return np.vstack([np.ones(len(series)), *rows]), _names(levels, series)
