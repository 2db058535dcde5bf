"""Turning columns of cells into numbers, under one decimal mark for the whole table."""

from collections import Counter

import numpy as np

from dlmcov._base.types import Array
from dlmcov.data.tables.cells import Kind, bare_number, plain, read_number
from dlmcov.data.tables.layout import Column

_SENTINELS = (-999, -9999, -99999, -99.99, -999.9, -999.99)


def choose_decimal(columns: list[Column], lines: list[int], delimiter: str | None) -> str:
    """The mark that most cells need. A cell such as 1,234 needs neither, and settles nothing."""
    votes: Counter[str] = Counter()
    doubtful = None
    for column in columns:
        for line, cell, kind in zip(lines, column.cells, column.kinds, strict=True):
            if kind is Kind.NUMBER and not cell.isdigit():
                point, comma = (read_number(bare_number(cell), mark) for mark in ".,")
                if point is None or comma is None:
                    votes["," if point is None else "."] += 1
                elif point != comma and (delimiter not in (",", " ") or "," in cell):
                    doubtful = doubtful or (line, cell)
    if votes:
        return votes.most_common(1)[0][0]
    if doubtful:
        raise ValueError(
            f"is ambiguous: in {doubtful[1]!r} (line {doubtful[0]}) the mark may set off decimals "
            "or thousands; set decimal (--decimal) to '.' or ','"
        )
    return "."


def read_column(column: Column, lines: list[int], decimal: str) -> Array:
    values = np.full(len(lines), np.nan)
    for row, (cell, kind) in enumerate(zip(column.cells, column.kinds, strict=True)):
        if kind in (Kind.EMPTY, Kind.MISSING):
            continue
        value = read_number(bare_number(cell), decimal)
        if value is None or not np.isfinite(value):
            remedy = "correct it, or name it in missing (--missing) if it means no value"
            if kind is Kind.NUMBER and value is None:
                remedy = (
                    f"the decimal mark is {decimal!r} here; correct it or set decimal (--decimal)"
                )
            raise ValueError(
                f"has {cell!r} in line {lines[row]}, column {column.name!r}, which is not a "
                f"number; {remedy}"
            )
        values[row] = value
    return values


def describe_reading(columns: list[Column], values: list[Array], lines: list[int]) -> list[str]:
    """Notices of the cells that were not plain numbers."""
    marks: Counter[str] = Counter()
    notices = []
    for column, numbers in zip(columns, values, strict=True):
        cells = list(zip(column.cells, column.kinds, strict=True))
        marks.update(cell for cell, kind in cells if kind is Kind.MISSING)
        percent = [plain(cell).endswith("%") for cell, kind in cells if kind is Kind.NUMBER]
        if any(percent) and not all(percent):
            raise ValueError(f"mixes per cent and plain numbers in column {column.name!r}; use one")
        if any(percent):
            notices.append(f"column {column.name!r} stays in per cent: 5% is read as 5")
        for row in np.flatnonzero(np.isin(numbers, _SENTINELS))[:1]:
            notices.append(
                f"took {column.cells[row]} in line {lines[row]} as a number; if it means no value, "
                "name it in missing (--missing)"
            )
    if marks:
        listed = ", ".join(f"{count} × {mark!r}" for mark, count in marks.items())
        notices.append(f"read as missing: {listed}")
    return notices
