"""The table that ``--output`` writes, in the format that the file's name asks for."""

import csv
import io
import math
from collections.abc import Iterable
from pathlib import Path
from typing import IO, Any

from dlmcov._base.errors import require
from dlmcov._base.files import replacing

_SHEET_ROWS = 2**20
_OTHER_FORMATS = (
    ".7z .arrow .bz2 .db .docx .dta .feather .gz .h5 .html .json .mat .npy .npz .numbers .ods "
    ".parquet .pdf .pickle .pkl .png .pq .rds .sav .sqlite .svg .xls .xlsb .xlsm .xml .xz .zip .zst"
)


def check_format(path: str) -> None:
    """CSV under such a name would be unreadable, and might replace a file of that format."""
    if (suffix := Path(path).suffix.lower()) in _OTHER_FORMATS.split():
        raise ValueError(f"--output cannot write {suffix}; end the name in .csv, .tsv or .xlsx")


def _inert(cell: Any) -> Any:
    """A spreadsheet takes a cell for a formula by its first character, unless a quote leads."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + cell if is_formula else cell


def _write_text(file: IO[bytes], rows: list[list[Any]], delimiter: str) -> None:
    text = io.StringIO()
    # Text is quoted, so that a ";" in a name stays inside it.
    writer = csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows(map(_inert, row) for row in rows)
    content = text.getvalue()  # Excel needs the byte order mark to read UTF-8.
    file.write(content.encode("utf-8" if content.isascii() else "utf-8-sig"))


def _write_workbook(file: IO[bytes], rows: list[list[Any]]) -> None:
    if len(rows) > _SHEET_ROWS:
        raise ValueError(f"--output has {len(rows):,} rows, more than a workbook holds; use .csv")
    cells = require("openpyxl.cell.cell", "cli")
    book = require("openpyxl", "cli").Workbook(write_only=True)
    sheet = book.create_sheet()

    def as_cell(value: Any) -> Any:
        if not isinstance(value, str):
            return value if math.isfinite(value) else None if math.isnan(value) else str(value)
        cell = cells.WriteOnlyCell(sheet, cells.ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        cell.data_type = "s"  # Otherwise a name that starts with "=" would be a formula.
        return cell

    for row in rows:
        sheet.append([as_cell(value) for value in row])
    book.save(file)


def write_rows(path: str, header: list[str], rows: Iterable[list[Any]]) -> None:
    table, suffix = [header, *rows], Path(path).suffix.lower()
    with replacing(path) as file:
        if suffix == ".xlsx":
            _write_workbook(file, table)
        else:
            _write_text(file, table, "\t" if suffix == ".tsv" else ",")
