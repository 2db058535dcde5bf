"""A Parquet file, through pyarrow."""

import ast
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import IO, Any

import numpy as np

from dlmcov._base.errors import require
from dlmcov.data.dates import is_years
from dlmcov.data.labels import JOINER
from dlmcov.io import limits
from dlmcov.io.reading import Reading
from dlmcov.io.sheet import Block, Sheet
from dlmcov.io.sources.typed import BLOCK_CELLS, text_of, typed_block, typed_sheet


def _text_of(column: Any) -> list[str]:
    types = require("pyarrow", "parquet").types
    if types.is_nested(column.type):
        return ["(nested)"] * len(column)
    # pandas knows its own periods, but would turn integers with gaps into floats.
    return text_of((column.cast("string") if types.is_integer(column.type) else column).to_pandas())


def _block(batch: Any, sizes: list[int]) -> Block:
    types = require("pyarrow", "parquet").types
    numbers = {
        j: column.cast("float64", safe=False).to_numpy(zero_copy_only=False)
        for j, column in enumerate(batch.columns)
        if types.is_integer(column.type) or types.is_floating(column.type)
    }
    shape = len(batch), batch.num_columns
    return typed_block(shape, numbers, lambda j: _text_of(batch.column(j)), sizes)


def _name_of(field: str, n_levels: int) -> str:
    """pandas writes a name of several levels as the text of a tuple."""
    if n_levels > 1:
        with suppress(ValueError, SyntaxError):
            if isinstance(parts := ast.literal_eval(field), tuple):
                return JOINER.join(str(part) for part in parts if part != "")
    return "" if field.startswith("__index_level_") else field


def _range_index(listed: list[Any], n_rows: int) -> tuple[str, np.ndarray] | None:
    """pandas keeps a RangeIndex in the metadata alone. One that only counts rows is left there."""
    for index in listed:
        if isinstance(index, dict):
            labels = range(index["start"], index["stop"], index["step"])
            if len(labels) == n_rows and (index["name"] or is_years(np.array(labels))):
                return str(index["name"] or ""), np.array(labels)
    return None


def _with_first_column(batches: Iterable[Any], values: np.ndarray) -> Iterator[Any]:
    for batch in batches:
        yield batch.add_column(0, "", values[: len(batch)])
        values = values[len(batch) :]


def read_parquet(file: IO[bytes], reading: Reading) -> Sheet:
    pyarrow, parquet = require("pyarrow", "parquet"), require("pyarrow.parquet", "parquet")
    # This registers pandas' types.
    require("pandas", "cli").array([], "period[M]").__arrow_array__()
    try:
        facts = parquet.read_metadata(file)
        limits.check_cells(facts.num_rows, facts.num_columns)
        groups = map(facts.row_group, range(facts.num_row_groups))
        limits.check_bytes(sum(group.total_byte_size for group in groups))
        schema = facts.schema.to_arrow_schema()
        texts = [f.name for f in schema if f.type in (pyarrow.string(), pyarrow.large_string())]
        # pandas writes its index last.
        metadata = schema.pandas_metadata or {}
        listed = metadata.get("index_columns", [])
        index = [name for name in listed if name in schema.names]
        names = index + [name for name in schema.names if name not in index]
        batches = parquet.ParquetFile(file, read_dictionary=texts).iter_batches(
            BLOCK_CELLS // max(len(names), 1) + 1, columns=names
        )
        sizes: list[int] = []
        header = [_name_of(name, len(metadata.get("column_indexes", []))) for name in names]
        if ranged := _range_index(listed, facts.num_rows):
            header, batches = [ranged[0], *header], _with_first_column(batches, ranged[1])
        blocks = [_block(batch, sizes) for batch in batches]
    except (pyarrow.ArrowException, OSError, UnicodeError, OverflowError, KeyError) as error:
        raise ValueError(f"is not a readable Parquet file ({error})") from None
    return typed_sheet(header, blocks, reading)
