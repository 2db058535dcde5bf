"""A Parquet file, as the sheet that it would be in text: a row of names, and then the rest."""

import ast
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import IO, Any

import numpy as np

from dlmcov._base.errors import require
from dlmcov.data.dates import is_years
from dlmcov.data.labels import JOINER
from dlmcov.data.text.cells import Cells
from dlmcov.io import limits
from dlmcov.io.reading import Reading
from dlmcov.io.sheet import Block, Parsed, Sheet

_BLOCK_CELLS = 2**20


def _text_of(column: Any) -> list[str]:
    """Equal cells share one string, so that a dictionary's long entries are not copied."""
    pyarrow = require("pyarrow", "parquet")
    if pyarrow.types.is_nested(column.type):
        return ["(nested)"] * len(column)
    values = column.to_pandas()  # This knows pandas' periods.
    if pyarrow.types.is_integer(column.type):
        values = column.cast("string").to_pandas()
    codes, distinct = values.factorize()
    return np.append(np.asarray(distinct.astype(str), object), "")[codes].tolist()


def _text_cells(columns: list[Any], sizes: list[int]) -> Cells:
    cells = [cell for row in zip(*map(_text_of, columns), strict=True) for cell in row]
    sizes.append(sum(map(len, cells)))
    limits.check_bytes(sum(sizes))
    return Cells.of(cells, (-1, len(columns)))


def _text_block(batch: Any) -> Block:
    lengths = np.broadcast_to(batch.num_columns, len(batch))
    return Block(lengths, np.arange(batch.num_columns), _text_cells(batch.columns, []))


def _block(batch: Any, sizes: list[int]) -> Block:
    types = require("pyarrow", "parquet").types
    numbers = {
        j: column.cast("float64", safe=False).to_numpy(zero_copy_only=False)
        for j, column in enumerate(batch.columns)
        if types.is_integer(column.type) or types.is_floating(column.type)
    }
    numbers = {j: values for j, values in numbers.items() if not np.isinf(values).any()}
    worded = [j for j in range(batch.num_columns) if j not in numbers]
    values = np.array(list(numbers.values())).reshape(len(numbers), len(batch)).T
    return Block(
        np.broadcast_to(batch.num_columns, len(batch)),
        np.array(worded, int),
        _text_cells([batch.column(j) for j in worded], sizes) if worded else None,
        Parsed(np.array(list(numbers), int), values, None, "", partial(_text_block, batch)),
    )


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
            _BLOCK_CELLS // max(len(names), 1) + 1, columns=names
        )
        sizes: list[int] = []
        header = [_name_of(name, len(metadata.get("column_indexes", []))) for name in names]
        if ranged := _range_index(listed, facts.num_rows):
            header, batches = [ranged[0], *header], _with_first_column(batches, ranged[1])
        blocks = [_block(batch, sizes) for batch in batches]
    except (pyarrow.ArrowException, OSError, UnicodeError, OverflowError, KeyError) as error:
        raise ValueError(f"is not a readable Parquet file ({error})") from None
    blocks.insert(0, Block.of_rows([header]))
    return Sheet(blocks, frozenset(reading.missing or ()), decimal=".", has_header=True)
