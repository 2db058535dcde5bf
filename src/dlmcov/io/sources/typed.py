"""The sheet that a file with typed columns would be in text: a row of names, and then the rest."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.types import Array
from dlmcov.data.text.cells import Cells
from dlmcov.io import limits
from dlmcov.io.reading import Reading
from dlmcov.io.sheet import Block, Parsed, Sheet

BLOCK_CELLS = 2**20


def text_of(values: Any) -> list[str]:
    """A pandas Series as text. Equal cells share one string, so that long labels are not copied."""
    codes, distinct = values.factorize()
    return np.append(np.asarray(distinct.astype(str), object), "")[codes].tolist()


def typed_block(
    shape: tuple[int, int],
    numbers: dict[int, Array],
    text_at: Callable[[int], list[str]],
    sizes: list[int],
) -> Block:
    """``numbers`` has the numeric columns by place, and ``sizes`` the bytes of text so far."""
    numbers = {j: values for j, values in numbers.items() if not np.isinf(values).any()}
    worded = [j for j in range(shape[1]) if j not in numbers]
    cells = None
    if worded:
        texts = [cell for row in zip(*map(text_at, worded), strict=True) for cell in row]
        sizes.append(sum(map(len, texts)))
        limits.check_bytes(sum(sizes))
        cells = Cells.of(texts, (-1, len(worded)))
    values = np.array(list(numbers.values())).reshape(len(numbers), shape[0]).T
    as_text = partial(typed_block, shape, {}, text_at, [])
    parsed = Parsed(np.array(list(numbers), int), values, None, "", as_text) if numbers else None
    return Block(np.broadcast_to(shape[1], shape[0]), np.array(worded, int), cells, parsed)


def typed_sheet(header: list[str], blocks: list[Block], reading: Reading) -> Sheet:
    missing = frozenset(reading.missing or ())
    return Sheet([Block.of_rows([header]), *blocks], missing, decimal=".", has_header=True)
