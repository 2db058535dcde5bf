"""An xlsx workbook, through openpyxl itself: pandas would turn errors and formulas into NaN."""

import datetime
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

from dlmcov._base.errors import require
from dlmcov.data.text.kinds import DATE, NUMBER, kind_of
from dlmcov.io import limits
from dlmcov.io.reading import Reading
from dlmcov.io.sheet import Block, Sheet

_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),  # of the archive
    *(SyntaxError, LookupError, TypeError, ValueError, AttributeError),  # of what is in it
)


_RECALCULATES = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell ref=["']([A-Z]+)(\d+):\1(\d+)["']""")
_UNIX_EPOCH = datetime.datetime(1970, 1, 1)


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


@contextmanager
def _refusing_damage() -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # The warnings are about styles.
            yield
    except limits.TooLargeError:
        raise
    except _DAMAGE as error:
        raise ValueError(
            f"is not a readable xlsx workbook ({error}); save it as xlsx or CSV"
        ) from None


def _shown(cell: Any, formula: Any, is_stale: bool) -> str:
    """A formula that was never computed shows as itself.

    A writer that cannot compute leaves no value, or leaves 0 and asks for a recalculation.
    """
    if formula.data_type == "f" and cell.data_type == "n":
        if cell.value is None or (is_stale and cell.value == 0):
            text = formula.value if isinstance(formula.value, str) else "=TABLE()"
            return getattr(formula.value, "text", text) or text
    return cell_text(cell.value)


def _fill_merged(rows: list[list[str]], page: Any) -> None:
    """A label that is merged down a column belongs to each of its rows of data."""
    column_number = require("openpyxl.utils", "cli").column_index_from_string
    with page._get_source() as source:  # A sheet that is only read has no list of these.
        merged = _MERGED.findall(source.read())
    for letters, first, last in merged:
        column, spanned = column_number(letters.decode()) - 1, rows[int(first) - 1 : int(last)]
        if spanned and column < len(spanned[0]):
            kinds = [kind_of(cell) for cell in spanned[0]]
            is_value = kinds[column] == NUMBER and any(k & (NUMBER | DATE) for k in kinds[:column])
            if NUMBER in kinds[column + 1 :] and not is_value:
                for row in spanned[1:]:
                    row[column] = spanned[0][column]


def _rows(values: Any, formulas: Any, is_stale: bool) -> list[list[str]]:
    """Empty cells at the edges are dropped."""
    rows: list[list[str]] = []
    width, n_used, n_bytes = 0, 0, 0
    for page in (values, formulas):
        page.reset_dimensions()  # They may be wrong, or count cells that are merely formatted.
    for pair in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        row = [_shown(cell, formula, is_stale) for cell, formula in zip(*pair, strict=True)]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
        width, n_used = max(width, len(row)), len(rows) if row else n_used
        limits.check_cells(len(rows), bool(width))
        limits.check_cells(n_used, width, limits.MAX_WORKBOOK_CELLS)
        limits.check_bytes(n_bytes := n_bytes + sum(map(len, row)), limits.MAX_WORKBOOK_BYTES)
    rows = [row + [""] * (width - len(row)) for row in rows[:n_used]]
    _fill_merged(rows, values)
    return rows


def read_workbook(file: IO[bytes], archive: zipfile.ZipFile, reading: Reading) -> Sheet:
    limits.check_bytes(sum(i.file_size for i in archive.infolist()), limits.MAX_WORKBOOK_BYTES)
    openpyxl = require("openpyxl", "cli")
    with _refusing_damage():
        values = openpyxl.load_workbook(file, read_only=True, data_only=True)
        formulas = openpyxl.load_workbook(file, read_only=True, data_only=False)
        names = [page.title for page in values.worksheets]
        # openpyxl's own flag is set even where the file lacks it.
        books = [name for name in archive.namelist() if name.endswith("workbook.xml")]
        is_stale = any(_RECALCULATES.search(archive.read(name)) for name in books)
        pages: dict[str, list[list[str]]] = {name: [] for name in names}
        for name in (name for name in names if reading.sheet in (None, name)):
            pages[name] = _rows(values[name], formulas[name], is_stale)
    if not pages:
        raise ValueError("is a workbook without sheets")
    sizes = {
        name: sum(kind_of(cell) == NUMBER for row in rows for cell in row)
        for name, rows in pages.items()
    }
    rows = pages[choose_sheet(sizes, reading)]
    blocks, epoch = [Block.of_rows(rows or [[]])], (values.epoch - _UNIX_EPOCH).days
    return Sheet(blocks, frozenset(reading.missing or ()), epoch=epoch)
