"""Numbers that may stand for a missing value, such as -999 or -200. They are kept, with a note."""

import re

import numpy as np

from dlmcov._base.types import Array
from dlmcov.io.reading import Reading
from dlmcov.io.strips import Strip

_FEWEST_VALUES = 10  # distinct ones, that show a series' range
_MOST_NOTES = 4


def _n_nines(value: float) -> int:
    """The number of its digits if all are nines, and otherwise zero."""
    digits = re.sub(r"[-.]", "", f"{value:.12g}")
    return len(digits) * (set(digits) == {"9"})


def _stands_apart(value: float, series: Array) -> bool:
    """Whether it is the only negative value, or further from the rest than they are wide."""
    rest = series[np.abs(series - value) > 0]
    if len(np.unique(rest[:: len(rest) // 1000 + 1])) < _FEWEST_VALUES:
        return False
    low, high = rest.min(), rest.max()
    gap, is_whole = max(low - value, value - high), (rest % 1 == 0).all()
    # In whole numbers, -1 may just be the next after 0.
    return bool(gap > high - low or (value < 0 <= low and gap > is_whole))


def tell_of_sentinels(
    strips: list[Strip], values: Array, ends: Array, reading: Reading, is_across: bool = False
) -> None:
    """A sentinel is an extreme of its series, which repeats and is all nines, or whole and apart.

    ``values`` has a column for each series, and ``ends`` has their least and greatest.
    """
    counts = np.array([np.count_nonzero(values == end, axis=0) for end in ends])
    counts[1, ends[0] == ends[1]] = 0
    distinct, codes = np.unique(ends, return_inverse=True)
    totals = np.bincount(codes.ravel(), counts.ravel(), len(distinct)).astype(int)
    found: dict[float, tuple[int, int]] = {}
    for end, column in np.argwhere((counts > 0) & (ends != 0)).tolist():
        value, total = float(ends[end, column]), int(totals[codes.reshape(ends.shape)[end, column]])
        if value in found or len(found) == _MOST_NOTES:
            continue
        nines = _n_nines(value)
        is_code = nines >= (2 if value < 0 else 4)
        is_code |= total > 1 and value % 1 == 0 and _stands_apart(value, values[:, column])
        if is_code and (total > 1 or value < -99):
            found[value] = column, total
    for value, (column, total) in found.items():
        row = int(np.argmax(values[:, column] == value))
        place = strips[row].place(column) if is_across else strips[column].place(row)
        more = f", and {total - 1:,} more like it," * (total > 1)
        reading.note(
            f"took {value:g} in {place}{more} as a number; "
            "if it means no value, name it in missing (--missing)"
        )
