"""The rows that a stream is given: one or a block, in any accepted form."""

from collections.abc import Mapping
from typing import Any

from dlmcov._base.checks import as_floats
from dlmcov.data.arrays import Data, Sizes, read_data
from dlmcov.data.labels import Labels, is_instance, names_of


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
    sizes: Sizes, rows: Any, exog: Any, labels: Labels, obs_scale: Any = None
) -> tuple[Data, bool]:
    """The data, and whether they came as a single row."""
    table, single = _as_table(rows, sizes.n_series or 1, labels.names)
    if single and (isinstance(exog, Mapping) or is_instance(exog, "pandas", "Series")):
        exog, _ = _as_table(exog, sizes.n_exog, labels.exog_names)
    if single and (isinstance(obs_scale, Mapping) or is_instance(obs_scale, "pandas", "Series")):
        obs_scale, _ = _as_table(obs_scale, sizes.n_series or 1, labels.names)
    data = read_data(sizes, table, exog, known=labels, name="rows", obs_scale=obs_scale)
    if data.batch:
        raise ValueError(f"rows has shape {data.y.shape}; an online filter takes no batch")
    return data, single
