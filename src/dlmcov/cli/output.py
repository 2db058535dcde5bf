"""The table that ``--output`` writes, in the format that the file's name asks for."""

import bz2
import csv
import gzip
import html
import io
import json
import lzma
import math
import re
import zipfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import IO, Any

from dlmcov._base.errors import require
from dlmcov._base.files import replacing

Rows = list[list[Any]]  # The first is the header.

_SHEET_ROWS = 2**20
_CONTROLS = re.compile("[\0-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")  # XML cannot hold these.
_NOT_WRITTEN = (
    ".7z .db .docx .h5 .mat .npy .npz .numbers .pdf .pickle .pkl .png .rds .sav .sqlite .svg .tar "
    ".xls .xlsb .xlsm .xml .zst"
).split()
_ODS = "application/vnd.oasis.opendocument.spreadsheet"
_OASIS = "urn:oasis:names:tc:opendocument:xmlns"


def _inert(cell: Any) -> Any:
    """A spreadsheet takes a cell for a formula by its first character, unless a quote leads."""
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return "'" + cell if is_formula else cell


def _write_text(file: IO[bytes], rows: Rows, delimiter: str = ",") -> None:
    text = io.StringIO()
    # Text is quoted, so that a ";" in a name stays inside it.
    writer = csv.writer(text, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC)
    writer.writerows(map(_inert, row) for row in rows)
    content = text.getvalue()  # Excel needs the byte order mark to read UTF-8.
    file.write(content.encode("utf-8" if content.isascii() else "utf-8-sig"))


def _finite(rows: Rows) -> Rows:
    """NaN becomes None and infinity becomes text, for formats that have neither."""

    def cell(value: Any) -> Any:
        if not isinstance(value, float) or math.isfinite(value):
            return value
        return None if math.isnan(value) else str(value)

    return [list(map(cell, row)) for row in rows]


def _for_a_sheet(rows: Rows) -> Rows:
    if len(rows) > _SHEET_ROWS:
        raise ValueError(f"--output has {len(rows):,} rows, more than a workbook holds; use .csv")
    return [
        [_CONTROLS.sub("\ufffd", cell) if isinstance(cell, str) else cell for cell in row]
        for row in _finite(rows)
    ]


def _write_xlsx(file: IO[bytes], rows: Rows) -> None:
    cells, rows = require("openpyxl.cell.cell", "cli"), _for_a_sheet(rows)
    book = require("openpyxl", "cli").Workbook(write_only=True)
    sheet = book.create_sheet()

    def as_text(value: str) -> Any:
        cell = cells.WriteOnlyCell(sheet, value)
        cell.data_type = "s"  # Otherwise a name that starts with "=" would be a formula.
        return cell

    for row in rows:
        sheet.append([as_text(value) if isinstance(value, str) else value for value in row])
    book.save(file)


def _write_ods(file: IO[bytes], rows: Rows) -> None:
    def cell(value: Any) -> str:
        if isinstance(value, str):
            text = f"<text:p>{html.escape(value)}</text:p>"
            return f'<table:table-cell office:value-type="string">{text}</table:table-cell>'
        number = "" if value is None else f' office:value-type="float" office:value="{value}"'
        return f"<table:table-cell{number}/>"

    body = "".join(
        f"<table:table-row>{''.join(map(cell, row))}</table:table-row>"
        for row in _for_a_sheet(rows)
    )
    spaces = " ".join(f'xmlns:{name}="{_OASIS}:{name}:1.0"' for name in ("office", "table", "text"))
    entries = "".join(
        f'<manifest:file-entry manifest:full-path="{path}" manifest:media-type="{kind}"/>'
        for path, kind in (("/", _ODS), ("content.xml", "text/xml"))
    )
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("mimetype", _ODS, zipfile.ZIP_STORED)
        archive.writestr(
            "META-INF/manifest.xml",
            f'<manifest:manifest xmlns:manifest="{_OASIS}:manifest:1.0">{entries}'
            "</manifest:manifest>",
        )
        archive.writestr(
            "content.xml",
            f'<office:document-content {spaces} office:version="1.2"><office:body>'
            f'<office:spreadsheet><table:table table:name="Sheet">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


def _write_json(file: IO[bytes], rows: Rows) -> None:
    records = [dict(zip(rows[0], row, strict=True)) for row in _finite(rows[1:])]
    file.write(json.dumps(records, allow_nan=False).encode())


def _frame(rows: Rows) -> Any:
    return require("pandas", "cli").DataFrame(rows[1:], columns=rows[0])


def _write_html(file: IO[bytes], rows: Rows) -> None:
    table = _frame(rows).to_html(index=False, na_rep="", float_format="{}".format)
    file.write(f'<!DOCTYPE html>\n<meta charset="utf-8">\n{table}\n'.encode())


def _write_stata(file: IO[bytes], rows: Rows) -> None:
    frame = _frame(rows).replace([math.inf, -math.inf], math.nan)  # Stata has no infinity.
    frame = frame.dropna(axis=1, how="all").rename(columns=lambda name: re.sub(r"\W", "_", name))
    frame.to_stata(file, write_index=False, version=118)


_NEED_ARROW: dict[str, Callable[[IO[bytes], Rows], None]] = {
    **dict.fromkeys([".parquet", ".pq"], lambda file, rows: _frame(rows).to_parquet(file)),
    **dict.fromkeys([".feather", ".arrow"], lambda file, rows: _frame(rows).to_feather(file)),
}
_WRITERS: dict[str, Callable[[IO[bytes], Rows], None]] = {
    **dict.fromkeys([".tsv", ".tab"], partial(_write_text, delimiter="\t")),
    **dict.fromkeys([".html", ".htm"], _write_html),
    ".xlsx": _write_xlsx,
    ".ods": _write_ods,
    ".json": _write_json,
    ".dta": _write_stata,
    **_NEED_ARROW,
}
_COMPRESSORS: dict[str, Any] = {".gz": gzip, ".bz2": bz2, ".xz": lzma, ".zip": zipfile}


def _suffixes(path: str) -> tuple[str, str]:
    """The suffix of the format, and that of any compression after it."""
    name = Path(path.lower())
    if name.suffix in _COMPRESSORS:
        return Path(name.stem).suffix, name.suffix
    return name.suffix, ""


def check_format(path: str) -> None:
    """CSV under another format's name would be unreadable, and might replace such a file."""
    if (suffix := _suffixes(path)[0]) in _NOT_WRITTEN:
        known = ", ".join([".csv", *_WRITERS])
        raise ValueError(f"--output cannot write {suffix}; end the name in one of {known}")
    if suffix in _NEED_ARROW:
        require("pyarrow", "parquet")


def write_rows(path: str, header: list[str], rows: Iterable[list[Any]]) -> None:
    (suffix, compression), content = _suffixes(path), io.BytesIO()
    _WRITERS.get(suffix, _write_text)(content, [header, *rows])
    with replacing(path) as file:
        if compression == ".zip":
            with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
                archive.writestr(Path(path).stem + ".csv" * (not suffix), content.getvalue())
        elif compression:
            file.write(_COMPRESSORS[compression].compress(content.getvalue()))
        else:
            file.write(content.getvalue())
