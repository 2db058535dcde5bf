"""Turning columns of cells into numbers, under one decimal mark for the whole table."""

from collections import Counter
from collections.abc import Callable

import numpy as np

from dlmcov._base.threads import in_threads
from dlmcov._base.types import Array
from dlmcov.data.text.cells import Cells
from dlmcov.data.text.kinds import BLANK, EMPTY, MISSING, NUMERAL, kind_of, numeral_of
from dlmcov.io.reading import Reading
from dlmcov.io.sentinels import tell_of_sentinels
from dlmcov.io.sheet import Places, Sheet
from dlmcov.io.strips import Strip

_MARKS = (
    "read as missing",
    "dropped the flags on numbers",
    "multiplied out",
    "took half the limit",
)


def _first_cell(sheet: Sheet, rows: Places, columns: Places, test: Callable[[str], bool]) -> str:
    """The first whose pattern passes the test, and where it is."""
    strip = Strip(sheet, rows, columns)
    found = [cells.each(test, bool).ravel() for cells in strip.pieces()]
    position = np.argmax(np.concatenate(found))
    return f"{strip.text(int(position))!r} (line {rows[position // len(columns)] + 1})"


def choose_decimal(sheet: Sheet, rows: Places, columns: Places) -> str:
    """The mark that most cells need. A cell such as 1,234 needs neither, and decides nothing."""

    def readings(pattern: str) -> list[str | None]:
        return [numeral_of(pattern).spelled(m) for m in ".,"] if kind_of(pattern) & NUMERAL else []

    def is_doubtful(pattern: str) -> bool:
        has_two = len(set(readings(pattern))) == 2
        return has_two and (sheet.delimiter not in (",", " ") or "," in pattern)

    for thorough in (False, True):
        counts, votes = sheet.count_patterns(rows, columns, thorough), Counter[str]()
        for pattern, count in counts.items():
            if None in (values := readings(pattern)):
                votes["," if values[0] is None else "."] += count
        if votes:
            return votes.most_common(1)[0][0]
        if sheet.delimiter == "," and not any(map(is_doubtful, counts)):
            return "."
    if any(map(is_doubtful, counts)):
        raise ValueError(
            f"is ambiguous: in {_first_cell(sheet, rows, columns, is_doubtful)} the mark may set "
            "off decimals or thousands; set decimal (--decimal) to '.' or ','"
        )
    return "."


def _refuse_bad_cells(strips: list[Strip], values: Array, kinds: np.ndarray, decimal: str) -> None:
    bad = ~np.isfinite(values)
    if bad.any() and (bad := bad & (kinds & BLANK == 0)).any():
        column, row = divmod(int(np.argmax(bad.T)), len(bad))
        strip = strips[column]
        remedy = "correct it, or name it in missing (--missing) if it means no value"
        if kinds[row, column] & NUMERAL and np.isnan(values[row, column]):
            remedy = f"the decimal mark is {decimal!r} here; correct it or set decimal (--decimal)"
        elif '"' in strip.text(row):
            remedy = "check its quotes"
        if (strip.sheet.kinds[: strip.rows[row], strip.columns[0]] == EMPTY).all():
            remedy += ". If the line is the header, set top_row (--top-row) to 'names'"
        raise ValueError(
            f"has {strip.text(row)!r} in {strip.place(row)}, column {strip.name!r}, which is not a "
            f"number; {remedy}"
        )


def read_numbers(strips: list[Strip], among: list[Strip], reading: Reading) -> Array:
    """The numbers in columns with the same rows, under the decimal mark of ``among``."""
    sheet, rows = strips[0].sheet, strips[0].rows
    columns = np.concatenate([strip.columns for strip in strips])
    voters = np.concatenate([strip.columns for strip in among])
    decimal = sheet.decimal or reading.decimal or choose_decimal(sheet, rows, voters)
    values, kinds = sheet.numbers(rows, columns, decimal), sheet.kinds_of(rows, columns)
    _refuse_bad_cells(strips, values, kinds, decimal)
    if reading.missing:  # -999 stands for -999.0 too.
        marks = [Cells.of(reading.missing).numbers(mark) for mark in {".", decimal}]
        values[(kinds == MISSING) | np.isin(values, marks)] = np.nan
    return values


def extremes(values: Array) -> Array:
    """The least and the greatest of each column, or NaN if it has no values."""
    parts = np.array_split(values, min(values.size // 2**20 + 1, len(values)))
    found = np.array(in_threads(lambda part: (np.fmin.reduce(part), np.fmax.reduce(part)), parts))
    return np.array([np.fmin.reduce(found[:, 0]), np.fmax.reduce(found[:, 1])])


def _tell_of_per_cent(strips: list[Strip], reading: Reading, is_one_unit: bool) -> None:
    for strip in strips:
        counts = strip.sheet.count_patterns(strip.rows, strip.columns)
        if n_signs := sum(n for p, n in counts.items() if "%" in p and kind_of(p) & NUMERAL):
            if is_one_unit and n_signs < strip.count(NUMERAL):
                raise ValueError(
                    f"mixes per cent and plain numbers in column {strip.name!r}; use one"
                )
            where = f"column {strip.name!r} stays" if is_one_unit else "per cents stay"
            reading.note(f"{where} in per cent: 5% is read as 5")


def tell_of_marks(strips: list[Strip], reading: Reading, is_one_unit: bool) -> None:
    """Give notice of the cells that were not plain numbers."""
    sheet, rows = strips[0].sheet, strips[0].rows
    counts = sheet.count_patterns(rows, np.concatenate([strip.columns for strip in strips]))
    if any("%" in pattern for pattern in counts):
        _tell_of_per_cent(strips, reading, is_one_unit)
    marks: dict[str, Counter[str]] = {why: Counter() for why in _MARKS}
    for pattern, count in counts.items():
        numeral, kind = numeral_of(pattern), kind_of(pattern)
        if kind == MISSING or pattern.strip() in sheet.missing:
            marks["read as missing"][pattern.strip()] += count
        elif kind & NUMERAL:
            marks["dropped the flags on numbers"][numeral.flag.replace("9", "n")] += count
            meant = numeral.multiplier and f"{numeral.multiplier} = 1{numeral.exponent}"
            marks["multiplied out"][meant] += count
            marks["took half the limit"]["<n" * numeral.is_limit] += count
    for why, found in marks.items():
        if listed := ", ".join(f"{count} × {mark!r}" for mark, count in found.items() if mark):
            reading.note(f"{why}: {listed}")


def read_and_tell(
    strips: list[Strip], reading: Reading, is_one_unit: bool, is_across: bool = False
) -> Array:
    """`read_numbers` of columns that are all kept, with their notices and a row for each time."""
    values = read_numbers(strips, strips, reading)
    values = values.T if is_across else values
    tell_of_marks(strips, reading, is_one_unit)
    tell_of_sentinels(strips, values, extremes(values), reading, is_across)
    return values
