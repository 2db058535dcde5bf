"""What all workbooks share; and those that python-calamine reads, which are xls, xlsb and ods."""

import datetime
from collections.abc import Iterable
from typing import IO, Any

from dlmcov._base.errors import require
from dlmcov.data.text.kinds import DATE, NUMBER, kind_of
from dlmcov.io import limits
from dlmcov.io.reading import Reading
from dlmcov.io.sheet import Block, Sheet


def cell_text(value: Any) -> str:
    if isinstance(value, float):  # The exponent makes the point unmistakably a decimal point.
        return str(int(value)) if value.is_integer() else f"{value:.17e}"
    if isinstance(value, datetime.date):
        return value.isoformat()
    return "" if value is None else str(value)


def choose_sheet(sizes: dict[str, int], reading: Reading, what: str = "sheet") -> str:
    """The one that was asked for, or the one that has nearly all the data."""
    names = list(sizes)
    if reading.sheet is not None:
        if reading.sheet not in sizes:
            raise ValueError(
                f"has no {what} {reading.sheet!r}; set sheet (--sheet) to one of {names}"
            )
        return reading.sheet
    largest = max(names, key=sizes.__getitem__)
    rivals = [name for name in names if 4 * sizes[name] > sizes[largest]]
    if len(rivals) > 1:
        raise ValueError(f"has data in the {what}s {rivals}; choose one with sheet (--sheet)")
    if len(names) > 1:
        reading.note(f"read the {what} {largest!r}, of {names}")
    return largest


def text_rows(cells: Iterable[list[str]]) -> list[list[str]]:
    """The rows at one width, without the empty cells to their right and below them."""
    rows: list[list[str]] = []
    width, n_used, n_bytes = 0, 0, 0
    for row in cells:
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        width, n_used = max(width, len(row)), len(rows) if row else n_used
        limits.check_cells(len(rows), bool(width))
        limits.check_cells(n_used, width, limits.MAX_WORKBOOK_CELLS)
        limits.check_bytes(n_bytes := n_bytes + sum(map(len, row)), limits.MAX_WORKBOOK_BYTES)
    return [row + [""] * (width - len(row)) for row in rows[:n_used]]


def fill_merged(rows: list[list[str]], merged: Iterable[tuple[int, int, int]]) -> None:
    """A label that is merged down a column belongs to each of its rows of data."""
    for column, start, stop in merged:
        spanned = rows[start:stop]
        if spanned and column < len(spanned[0]):
            kinds = [kind_of(cell) for cell in spanned[0]]
            is_value = kinds[column] == NUMBER and any(k & (NUMBER | DATE) for k in kinds[:column])
            if NUMBER in kinds[column + 1 :] and not is_value:
                for row in spanned[1:]:
                    row[column] = spanned[0][column]


def chosen_sheet(
    pages: dict[str, list[list[str]]], reading: Reading, epoch: int = Sheet.epoch
) -> Sheet:
    if not pages:
        raise ValueError("is a workbook without sheets")
    sizes = {
        name: sum(kind_of(cell) == NUMBER for row in rows for cell in row)
        for name, rows in pages.items()
    }
    rows = pages[choose_sheet(sizes, reading)]
    return Sheet([Block.of_rows(rows or [[]])], frozenset(reading.missing or ()), epoch=epoch)


def _rows(book: Any, name: str, is_ods: bool) -> list[list[str]]:
    page = book.get_sheet_by_name(name, load_merged_cells=not is_ods)  # It has none for ods.
    n_rows, n_columns = (last + 1 for last in page.end or (0, 0))
    limits.check_cells(n_rows, n_columns, limits.MAX_WORKBOOK_CELLS)
    rows = text_rows(list(map(cell_text, row)) for row in page.to_python(skip_empty_area=False))
    merged = () if is_ods else page.merged_cell_ranges or ()
    fill_merged(
        rows, [(left, top, last + 1) for (top, left), (last, right) in merged if left == right]
    )
    return rows


def read_other_workbook(file: IO[bytes], reading: Reading, is_ods: bool = False) -> Sheet:
    calamine = require("python_calamine", "cli")
    limits.check_bytes(file.seek(0, 2), limits.MAX_WORKBOOK_BYTES)
    file.seek(0)
    try:
        book = calamine.CalamineWorkbook.from_filelike(file)
        pages = {
            name: _rows(book, name, is_ods) if reading.sheet in (None, name) else []
            for name in book.sheet_names
        }
    except BaseException as error:  # A damaged file can make Rust panic, which is no Exception.
        if not (isinstance(error, calamine.CalamineError) or "Panic" in type(error).__name__):
            raise
        raise ValueError(
            f"is a damaged, very old or encrypted Excel or OpenDocument file, or no workbook "
            f"({error}); save the table as xlsx or CSV"
        ) from None
    return chosen_sheet(pages, reading)
