"""Whether a table's top row holds names or data. Names may be numbers, and data may be words."""

import numpy as np

from dlmcov._base.types import Array
from dlmcov.data.text.kinds import EMPTY, MARKED, MISSING, NUMBER, WORDS, is_error_value, is_failure
from dlmcov.data.text.words import is_like_time
from dlmcov.io.reading import Reading
from dlmcov.io.sheet import Places, Sheet

_GLANCE = 30  # rows
_FEW = 7  # More numbers than this are seldom in order by chance.


def _numbers(sheet: Sheet, rows: Places, columns: Places) -> Array:
    """The decimal mark is not known yet, so 1,234 is read as a fraction."""
    point, comma = (sheet.numbers(rows, columns, mark) for mark in ".,")
    return np.where(np.isnan(point) | (np.abs(comma) < np.abs(point)), comma, point)


def _cells(sheet: Sheet, row: int, columns: Places) -> tuple[Array, list[str]]:
    """The row's plain numbers, and its words."""
    kinds, texts = sheet.kinds[row, columns], sheet.strings([row])[0]
    numbers = _numbers(sheet, np.array([row]), columns[kinds == NUMBER])[0]
    return numbers, [texts[j] for j in columns[kinds & WORDS != 0]]


def _have_all_failed(words: list[str]) -> bool:
    """Among other words, ``inf`` is the name of inflation."""
    return bool(words) and all(map(is_failure, words))


def is_in_order(values: Array) -> bool:
    steps = np.diff(values[np.isfinite(values)])
    return bool((steps > 0).all() or (steps < 0).all())


def _could_be_names(sheet: Sheet, row: int, columns: Places) -> bool:
    """Whether the row's numbers could be maturities or codes, or are unlike the data below."""
    rows = np.arange(row, min(row + _GLANCE, len(sheet.kinds)))
    values = _numbers(sheet, rows, columns[sheet.kinds[row, columns] == NUMBER])
    numbers, below = values[0], values[1:]
    steps = np.diff(numbers)
    is_even = len(steps) > 1 and np.allclose(steps, steps[0], atol=0)
    n_round = sum(float(f"{number:.2g}") == number for number in numbers)
    if is_in_order(numbers) and (is_even or 2 * n_round >= len(numbers)):
        return True
    are_codes = not (numbers % 1).any() and len(set(numbers)) == len(numbers)
    if len(numbers) > _FEW:  # Each row may be a series, which is no code if it grows.
        return are_codes and not (is_in_order(numbers) and is_in_order(below[0]))
    low, high = np.fmin.reduce(below), np.fmax.reduce(below)
    is_far = np.maximum(low - numbers, numbers - high) > high - low
    return are_codes or (len(below) > _FEW and bool(is_far.all()))


def _counts_the_columns(sheet: Sheet, row: int, columns: Places) -> bool:
    """Whether the row counts up in ones, and the rows below show that this is not by chance."""
    values = _numbers(sheet, np.arange(row, min(row + 6, len(sheet.kinds))), columns)
    names, below = values[0], values[1:]
    if len(names) < 2 or not len(below) or (np.diff(names) != 1).any():
        return False
    if len(names) > _FEW:
        return bool((np.diff(below[0]) != 1).any())
    return bool(names[0] in (0, 1) and len(below) > 1 and (below % 1 > 0).any(axis=1).all())


def _is_over_an_index(sheet: Sheet, row: int) -> bool:
    """Whether the row's first cell is empty, over row numbers or years, as pandas writes it."""
    if sheet.kinds[row, 0] != EMPTY:
        return False
    rows = np.arange(row + 1, min(row + _GLANCE, len(sheet.kinds)))
    index = _numbers(sheet, rows, np.arange(1))[:, 0]
    return len(index) > 2 and bool((np.diff(index) == 1).all())


def find_top_row(sheet: Sheet, start: int, n_columns: int) -> int | None:
    """The row of words just above ``start``, or else that row; None under two rows of words."""

    def has_names(row: int) -> bool:
        if row < 0 or not sheet.row_kinds[row] & WORDS:
            return False
        is_title = n_columns > 1 and (sheet.kinds[row, 1:] == EMPTY).all()
        return not is_title

    top = start - has_names(start - 1)
    return None if has_names(top - 1) else top


def holds_names(sheet: Sheet, row: int, numeric: Places, reading: Reading) -> bool:
    """Whether the top row is the header, where no date settles that."""
    if reading.top_row:
        return reading.top_row == "names"
    numbers, words = _cells(sheet, row, numeric)
    kinds, following = sheet.kinds[row, numeric], sheet.kinds[row + 1, numeric]
    if not words and not len(numbers):  # 3M is a name, unless the data have such marks too.
        is_marked = kinds == MARKED
        return not ((following[is_marked] == MARKED).any() or (kinds == MISSING).all())
    if not words and _is_over_an_index(sheet, row):
        return _could_be_names(sheet, row, numeric)
    if not words:
        return _counts_the_columns(sheet, row, numeric[kinds == NUMBER])
    if not len(numbers):
        return not all(map(is_error_value, words))
    if _have_all_failed(words):
        return False
    return len(numbers) < len(words) or _could_be_names(sheet, row, numeric)


def could_be_data(sheet: Sheet, header: int, in_use: Places, numeric: Places) -> bool:
    """Whether a header may be the first row of data instead, with a bad cell in it."""
    numbers, words = _cells(sheet, header, numeric)
    if sheet.has_header or not (len(numbers) or _have_all_failed(words)):
        return False
    if any(map(is_like_time, _cells(sheet, header, in_use)[1])):
        return False
    is_over_labels = sheet.kinds[header, in_use[0]] == EMPTY and in_use[0] not in numeric
    if is_over_labels or _is_over_an_index(sheet, header):
        return not _could_be_names(sheet, header, numeric)
    return bool(words) or len(numbers) < 3 or bool((np.diff(numbers) != 1).any())
