"""Counters and flags: columns of numbers that describe the rows, and are no series to forecast."""

import re

import numpy as np

from dlmcov._base.types import Array
from dlmcov.data.text.words import folded, role_of
from dlmcov.io.strips import Strip

_FEWEST_ROWS = 12  # In fewer, a series may count up or take two values by chance.
_MOST_CODES = 12
_NAMES_A_FLAG = re.compile(
    r"flag|dummy|holiday|promo|weekend|weekday|workingday|day ?of ?week|^(is|has) "
    r"|\b(status|qc|qa|code|dow|wday|event|open|snap|season)\b"
)


def _reason(name: str, values: Array, is_long: bool) -> str | None:
    if len(values) < _FEWEST_ROWS or (values[:_FEWEST_ROWS] % 1 > 0).any():
        return None
    steps = np.diff(values)  # A logger's counter may skip or restart.
    if max(np.mean(steps == 1), np.mean(steps == -1)) >= 0.9:
        return "a counter; see --columns"
    # In a wide table, 0 and 1 may be the sales of a rare part, so there the name must tell.
    is_named = bool(_NAMES_A_FLAG.search(folded(name))) or role_of(name) in ("year", "quarter")
    if not (is_named or is_long) or (values % 1 > 0).any():
        return None
    codes = np.unique(values[~np.isnan(values)])
    is_flag = len(codes) <= _MOST_CODES if is_named else set(codes) == {0, 1}
    return f"a flag; see --{'value' if is_long else 'columns'}" if is_flag else None


def bookkeeping_reasons(
    strips: list[Strip], reasons: list[str | None], columns: dict[int, Array], is_long: bool = False
) -> list[str | None]:
    """Add to the reasons for leaving each strip out, unless no series would be left."""
    more = [why or _reason(strips[j].name, columns[j], is_long) for j, why in enumerate(reasons)]
    return reasons if all(more) else more
