"""Finding the rows of data among a sheet's titles, units and footers."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dlmcov._base.types import Flags
from dlmcov.data.text.kinds import (
    BLANK,
    DATE,
    EMPTY,
    GARBLED,
    NUMERAL,
    TEXT,
    VALUE,
    WORDS,
    is_failure,
)
from dlmcov.io.reading import Reading
from dlmcov.io.sheet import Places, Sheet
from dlmcov.io.strips import Strip
from dlmcov.io.table import Table
from dlmcov.io.times.find import find_time, is_spelled
from dlmcov.io.top_row import find_top_row, holds_names

_GLANCE = 300  # rows
_NO_NUMBERS = "has no rows of numbers; check delimiter (--delimiter) and the file's kind"
_COMMENT = re.compile(r"\s*#(\s|$)")
_TOTAL = re.compile(
    r"((grand|sub|annual|yearly)[- ]?)?"
    r"(total|sum|mean|average|median|min|max|minimum|maximum|std)\b",
    re.IGNORECASE,
)


class Body(NamedTuple):
    start: int
    stop: int
    is_heading: Flags  # of each row of the sheet: whether it has words where the data have none


def is_total(cell: str) -> bool:
    return bool(_TOTAL.match(cell))


def used_rows(sheet: Sheet, start: int, stop: int | None) -> Places:
    is_used = sheet.row_kinds[start:stop] != EMPTY
    if is_used.all():
        return np.arange(start, start + len(is_used))
    return start + np.flatnonzero(is_used)


def _glance(sheet: Sheet) -> Table:
    """The first rows of the longest run of data, with whatever is above them."""
    used = used_rows(sheet, 0, 50 * _GLANCE)
    valued = sheet.row_kinds[used] & NUMERAL != 0
    if not valued.any():
        raise ValueError(_NO_NUMBERS)
    edges = np.flatnonzero(np.diff(valued, prepend=False, append=False)).reshape(-1, 2)
    first, stop = edges[np.argmax(np.minimum(np.diff(edges).ravel(), _GLANCE))]
    # Headers may have numbers in them, and so be part of the run.
    rows = used[first : min(stop, first + _GLANCE)]
    usual = np.bitwise_or.reduce(sheet.kinds[rows[len(rows) // 3 :]], axis=0)
    strange = (sheet.kinds[rows] & TEXT & ~usual).any(axis=1)
    first += int(np.argmin(strange))
    return Table(sheet, used[:first], used[first : min(stop, first + _GLANCE)])


def _time_column(glance: Table, reading: Reading) -> int | None:
    if reading.time is None:
        for j in np.flatnonzero(glance.in_use)[:50]:
            strip = Strip(glance.sheet, glance.rows, np.array([j]))
            if is_spelled(strip) and 2 * strip.count(DATE) > len(strip):
                return int(j)
    trial = reading.trial()
    trial.dayfirst = True  # It matters only later.
    try:
        found = find_time(glance.strips, trial)
    except ValueError:  # The whole table will show what is wrong.
        return None
    return int(found.strips[0].columns[0]) if found else None


def _span(sure: Flags, above: Flags, below: Flags) -> tuple[int, int]:
    """The rows from the first sure one to the last, and the doubtful ones next to them."""
    if not sure.any():
        raise ValueError(_NO_NUMBERS)
    start, stop = int(np.argmax(sure)), len(sure) - int(np.argmax(sure[::-1]))
    while start > 0 and above[start - 1]:
        start -= 1
    while stop < len(sure) and below[stop]:
        stop += 1
    return start, stop


def _dated_body(sheet: Sheet, column: int, glance: Table) -> Body:
    """Numbers beside a word, such as "Total", are no data; beside a broken date they are."""
    kinds = sheet.kinds[:, column]
    others = np.bitwise_or.reduce(sheet.kinds[:, column + 1 :], axis=1, initial=EMPTY)
    others |= np.bitwise_or.reduce(sheet.kinds[:, :column], axis=1, initial=EMPTY)
    timed, has_numbers = kinds & (DATE | NUMERAL) != 0, others & NUMERAL != 0
    usual = NUMERAL if glance.numeric[column] else DATE
    is_under_a_word = np.append(False, (kinds[:-1] == TEXT) & (others[:-1] & TEXT != 0))
    broken = (kinds == GARBLED) & has_numbers
    start, stop = _span(
        timed & (others & VALUE != 0),
        (kinds == DATE) | broken | ((kinds & usual != 0) & is_under_a_word),
        (kinds & (usual | DATE) != 0) | broken | ((timed | (kinds == EMPTY)) & has_numbers),
    )
    while kinds[stop - 1] == EMPTY and any(map(is_total, sheet.strings([stop - 1])[0])):
        stop -= 1
    is_heading = (kinds == TEXT) | (~timed & ~has_numbers & (sheet.row_kinds & WORDS != 0))
    return Body(start, stop, is_heading)


def _all_cells(sheet: Sheet, rows: Places, columns: Places, test: Callable[[str], bool]) -> Flags:
    """For each of these rows, whether all its cells in these columns pass the test."""
    passed = [cells.each(test, bool).all(axis=1) for cells in sheet.text(rows, columns)]
    return np.concatenate([np.zeros(0, bool), *passed])


def _undated_body(sheet: Sheet, glance: Table, reading: Reading) -> Body:
    is_across = reading.orientation == "across"
    numeric = np.flatnonzero(glance.numeric & glance.in_use)
    kinds = sheet.kinds_of(np.arange(len(sheet.kinds)), numeric)
    values, garbled, blanks = (
        np.add.reduce(kinds & some != 0, axis=1, dtype=np.int32) for some in (VALUE, GARBLED, EMPTY)
    )
    filled, numbers = len(numeric) - blanks, sheet.row_kinds & NUMERAL != 0
    is_long = (2 * values >= np.median(values[glance.rows])) | (is_across & (values > 1))
    sure = numbers & (values == filled) & is_long
    possible = (values + garbled > 0) & (2 * (values + garbled) >= filled)
    start, stop = _span(sure, possible, possible)
    # Dashes under the header are for "no unit" if the rows have labels and theirs has none.
    is_under_names = start > 0 and sheet.row_kinds[start - 1] & WORDS
    if is_under_names and start < stop - 1 and not sheet.row_kinds[start] & ~np.uint8(BLANK):
        start += int(not glance.numeric[0] or sheet.kinds[start - 1, 0] == EMPTY)
    labels = [0, *np.flatnonzero(glance.in_use & ~glance.numeric)]
    while stop > start + 1 and any(is_total(sheet.cell(stop - 1, j)) for j in labels):
        stop -= 1
    # One word among the numbers is a bad cell, unless an empty line sets it off.
    is_set_off = np.append(False, sheet.row_kinds[:-1] == EMPTY)
    is_heading = (values == 0) & (sheet.row_kinds & TEXT != 0) & ((filled > 1) | is_set_off)
    inner = start + np.flatnonzero(is_heading[start:stop])
    is_heading[inner] = ~_all_cells(sheet, inner, numeric, is_failure)
    has_text = sheet.row_kinds[1:] & ~np.uint8(BLANK) != 0
    is_heading[1:] |= is_heading[:-1] & (values[1:] == 0) & has_text
    while stop > start + 1 and is_heading[stop - 1]:
        stop -= 1
    while stop > start + 1 and is_heading[start]:
        start += 1
    return Body(start, stop, is_heading)


def _comments(sheet: Sheet) -> Places:
    rows = np.flatnonzero(sheet.kinds[:, 0] == TEXT)
    return rows[_all_cells(sheet, rows, np.arange(1), lambda cell: bool(_COMMENT.match(cell)))]


def find_body(sheet: Sheet, reading: Reading) -> tuple[Body, Places]:
    """The body of all the sheet's tables together, and the rows that are comments."""
    comments = _comments(sheet)
    sheet.take_as_text(np.append(comments, [0] * sheet.has_header).astype(int))
    glance = _glance(sheet)
    column = _time_column(glance, reading)
    if column is None:
        body = _undated_body(sheet, glance, reading)
    else:
        body = _dated_body(sheet, column, glance)
    top = find_top_row(sheet, body.start, int(glance.in_use.sum()))
    is_open = reading.top_row or (column is None and not sheet.has_header)
    if is_open and top is not None and top + 1 < body.stop:
        is_header = holds_names(sheet, top, np.flatnonzero(glance.numeric & glance.in_use), reading)
        body = body._replace(start=top + is_header)
        body.is_heading[top] = is_header
    body.is_heading[comments] = True
    return body, comments
