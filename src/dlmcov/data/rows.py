"""The rows that a stream is given: one or a block, for one filter or a batch, in any form."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from dlmcov._base.checks import as_floats, to_floats
from dlmcov._base.types import Array, Integers
from dlmcov.data.arrays import Data, Sizes, read_data, unlabel
from dlmcov.data.labels import (
    Labels,
    Names,
    is_counting,
    is_instance,
    match_columns,
    match_rows,
    names_of,
)
from dlmcov.data.row_times import is_duration


def _as_table(rows: Any, width: int, known: tuple[Any, ...] | None) -> tuple[Any, bool]:
    """Return the rows as a table, and whether they were a single row."""
    if is_instance(rows, "xarray", "DataArray") and rows.ndim == 1 and names_of(rows):
        rows = rows.to_pandas()
    if is_instance(rows, "pandas", "Series") and (width > 1 or tuple(rows.index) == known):
        if is_instance(rows.index, "pandas", "RangeIndex") and rows.name is None:
            return _as_table(rows.to_numpy(), width, known)
        return rows.to_frame().T, True
    if isinstance(rows, Mapping):
        if known is None or set(rows) != set(known):
            raise ValueError(
                f"the row has the keys {list(rows)}, but the filter's names are "
                f"{known and list(known)}; pass those, or an array to match by position"
            )
        rows = [rows[name] for name in known]
    if is_instance(rows, "polars", "Series") and width == 1:
        return rows, len(rows) == 1
    if is_instance(rows, "pandas", "Series", "DataFrame") or names_of(rows) is not None:
        return rows, False
    values = as_floats(rows, "rows", missing=True)
    single = values.ndim < 2 and values.size == width
    return (values.reshape(1, width) if single else values), single


def read_rows(
    sizes: Sizes, rows: Any, exog: Any, labels: Labels, obs_scale: Any = None, **timing: Any
) -> tuple[Data, bool]:
    """The data, and whether they came as a single row. ``timing`` is for `read_data`."""
    table, single = _as_table(rows, sizes.n_series or 1, labels.names)
    if single and (isinstance(exog, Mapping) or is_instance(exog, "pandas", "Series")):
        exog, _ = _as_table(exog, sizes.n_exog, labels.exog_names)
    if single and (isinstance(obs_scale, Mapping) or is_instance(obs_scale, "pandas", "Series")):
        obs_scale, _ = _as_table(obs_scale, sizes.n_series or 1, labels.names)
    data = read_data(sizes, table, exog, known=labels, name="rows", obs_scale=obs_scale, **timing)
    if data.batch:
        raise ValueError(
            f"rows has shape {data.y.shape}, but this online filter takes no batch; start one with "
            "size=, or from the fit of a batch"
        )
    return data, single


def _by_member(value: Any, name: str, known: Names | None, members: Integers) -> tuple[Array, Any]:
    """The numbers of an argument that has a row for each member, and its columns' names."""
    if not is_instance(value, "pandas", "DataFrame", "Series") and names_of(value) is None:
        return to_floats(value, name), None
    index = value.index if is_instance(value, "pandas", "DataFrame", "Series") else None
    plain = value if index is None else value.reset_index(drop=True)
    values, names, _ = unlabel(plain, name, missing=True)
    names = None if is_instance(value, "pandas", "Series") else names
    if index is not None and not is_counting(index) and len(index) == len(members):
        if set(index) != set(members.tolist()):
            raise ValueError(f"the index of {name} does not name the members that rows is for")
        values = match_rows(values, index, members, name)
    return match_columns(values, names, known, name), names


def _for_single_rows(
    values: Array, name: str, n: int, width: int, shared: tuple[int, ...]
) -> Array:
    """Give an axis of one row to what has a row for each of n members, or is ``shared``."""
    if values.shape in ((n, width), (n, 1), (n,)) and values.shape != shared:
        return values.reshape(n, 1, -1)
    if values.size == np.prod(shared) and values.ndim < 2:
        return values.reshape(1, 1, -1)
    raise ValueError(f"{name} has shape {values.shape}; pass ({n}, {width}): a row for each member")


def read_member_rows(
    sizes: Sizes,
    rows: Any,
    exog: Any,
    labels: Labels,
    members: Integers,
    obs_scale: Any = None,
    times: Any = None,
    last_times: Array | None = None,
) -> tuple[Data, bool]:
    """The data of these members of a batch, and whether each was given a single row."""
    n, p = len(members), sizes.n_series or 1
    values, names = _by_member(rows, "rows", labels.names, members)
    single = values.shape == (n, p) or (values.shape == (n,) and p == 1)
    if not single and not (values.ndim == 3 and values.shape[::2] == (n, p)):
        raise ValueError(
            f"rows has shape {values.shape}, but it is for {n} members of {p} series; pass "
            f"({n}, {p}) for a row each, or ({n}, T, {p}), and name some of the members in which="
        )
    if labels.names is None and names is not None:
        labels = replace(labels, names=names)
    if single and exog is not None and sizes.n_exog:
        exog, names = _by_member(exog, "exog", labels.exog_names, members)
        exog = _for_single_rows(exog, "exog", n, sizes.n_exog, (sizes.n_exog,))
        labels = replace(labels, exog_names=labels.exog_names or names)
    if single and obs_scale is not None:
        obs_scale, _ = _by_member(obs_scale, "obs_scale", labels.names, members)
        obs_scale = _for_single_rows(obs_scale, "obs_scale", n, p, ())
    if single and times is not None and not is_duration(times) and np.ndim(times) == 1:
        order: Any = slice(None)
        if is_instance(times, "pandas", "Series"):
            positions = type(times)(range(len(times)), times.index)
            order = _by_member(positions, "times", None, members)[0].astype(int).ravel()
        times = np.asarray(times)[order][:, None]
    timing = {"times": times, "last_times": last_times}
    table = values.reshape(n, -1, p)
    data = read_data(sizes, table, exog, known=labels, name="rows", obs_scale=obs_scale, **timing)
    return data, single
