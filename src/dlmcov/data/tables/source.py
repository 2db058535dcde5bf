"""From a file's bytes to a grid of text cells."""

import codecs
import csv
import datetime
import io
import warnings
import zipfile
import zlib
from dataclasses import dataclass
from typing import Any

from dlmcov._base.extras import require
from dlmcov.data.tables.cells import Kind, kind_of

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),  # of the archive
    *(SyntaxError, LookupError, TypeError, ValueError),  # of what is in it
)
_DELIMITERS = (",", ";", "\t", "|", " ")


@dataclass(frozen=True)
class Grid:
    rows: list[list[str]]  # as long as they are in the file
    delimiter: str | None  # None for a workbook


def _detect_encoding(raw: bytes, notices: list[str]) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    even, odd = raw[0::2].count(0), raw[1::2].count(0)
    if max(even, odd) > len(raw) / 4 > 2 * min(even, odd):  # digits in UTF-16 are half zeros
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        raw.decode("utf-8")
    except UnicodeDecodeError:
        pass
    else:
        return "utf-8"
    # Only the lines with other than ASCII can tell. A few accents fit many code pages, so the
    # commonest is taken whenever it is plausible.
    sample = b"\n".join(line for line in dict.fromkeys(raw.splitlines()) if not line.isascii())
    matches = require("charset_normalizer", "cli").from_bytes(sample[:100_000])
    plausible = [name for match in matches for name in match.could_be_from_charset]
    high = bytes(byte >= 128 for byte in sample)
    scattered = high.count(b"\1\1") * 4 < high.count(1)
    encoding = "cp1252" if scattered or not plausible else plausible[0]
    notices.append(
        f"not UTF-8, so read as {encoding}; if names look wrong, set encoding (--encoding)"
    )
    return str(encoding)


def _decode(raw: bytes, encoding: str | None, notices: list[str]) -> str:
    encoding = encoding or _detect_encoding(raw, notices)
    try:
        text = raw.decode(encoding)
    except (LookupError, UnicodeError) as error:
        raise ValueError(
            f"is not text in {encoding} ({error}); set encoding (--encoding)"
        ) from None
    text = text.removeprefix("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise ValueError(
            "is not a text file or an xlsx workbook; if it is, set encoding (--encoding)"
        )
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _split(text: str, delimiter: str, n_rows: int | None = None) -> list[list[str]]:
    width = 1 + max(line.count(delimiter) for line in text.split("\n"))
    frame = require("pandas", "cli").read_csv(
        io.StringIO(text),
        sep=delimiter,
        names=range(2 * width),  # a quoted line break can join two lines
        index_col=False,
        dtype=object,
        na_filter=False,
        skip_blank_lines=False,
        skipinitialspace=True,
        nrows=n_rows,
        engine="python",
    )
    return [[cell for cell in row if isinstance(cell, str)] for row in frame.to_numpy().tolist()]


def _detect_delimiter(text: str) -> str:
    """The one that leaves most lines made of numbers and dates, and fewest of their debris."""

    def score(delimiter: str) -> tuple[float, int]:
        try:
            rows = _split(text, delimiter, 300) if delimiter in text or delimiter == "," else []
        except (ValueError, csv.Error):
            rows = []
        kinds = [[kind_of(cell) for cell in row if cell.strip()] for row in rows]
        lines = [row for row in kinds if row]
        sound = sum(
            1 - (row.count(Kind.TEXT) + row.count(Kind.GARBLED)) / len(row) for row in lines
        )
        # Spaces also stand inside cells, so they must do much better to count.
        return sound * (0.6 if delimiter == " " else 1), -_DELIMITERS.index(delimiter)

    return max(_DELIMITERS, key=score)


def _cell_text(value: Any) -> str:
    if isinstance(value, float):  # the exponent makes the point unmistakably a decimal point
        return str(int(value)) if value.is_integer() else f"{value:.17e}"
    if isinstance(value, datetime.date):
        return value.isoformat()
    return "" if value is None else str(value)


def _sheet_rows(values: Any, formulas: Any) -> list[list[str]]:
    """A formula that was never computed shows as itself. Empty cells at the edges are dropped."""
    rows = []
    for page in (values, formulas):
        page.reset_dimensions()  # which may be wrong, or count cells that are merely formatted
    for pair in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        row = [
            _cell_text(
                formula.value if cell.value is None and cell.data_type == "n" else cell.value
            )
            for cell, formula in zip(*pair, strict=True)
        ]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
    while rows and not rows[-1]:
        rows.pop()
    width = max(map(len, rows), default=0)
    return [row + [""] * (width - len(row)) for row in rows]


def _read_workbook(raw: bytes, sheet: str | None, notices: list[str]) -> list[list[str]]:
    """Through openpyxl itself: pandas would turn errors and uncomputed formulas into NaN."""
    openpyxl = require("openpyxl", "cli")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=only)
                for only in (True, False)
            )
            names = [page.title for page in values.worksheets]
            wanted = [name for name in names if sheet in (None, name)]
            pages = {name: _sheet_rows(values[name], formulas[name]) for name in wanted}
    except _DAMAGE as error:
        raise ValueError(
            f"is not a readable xlsx workbook ({error}); save it as xlsx or CSV"
        ) from None
    if sheet is None:
        counts = {
            name: sum(kind_of(cell) is Kind.NUMBER for row in rows for cell in row)
            for name, rows in pages.items()
        }
        sheet = max(counts, key=lambda name: counts[name])
        rivals = [name for name in names if 4 * counts[name] > counts[sheet]]
        if len(rivals) > 1:
            raise ValueError(f"has data in the sheets {rivals}; choose one with sheet (--sheet)")
        if len(names) > 1:
            notices.append(f"read the sheet {sheet!r}, of {names}")
    elif sheet not in names:
        raise ValueError(f"has no sheet {sheet!r}; set sheet (--sheet) to one of {names}")
    return pages[sheet]


def read_grid(
    raw: bytes, encoding: str | None, delimiter: str | None, sheet: str | None, notices: list[str]
) -> Grid:
    if raw.startswith(b"PK\3\4"):
        return Grid(_read_workbook(raw, sheet, notices), None)
    if raw.startswith(b"\xd0\xcf\x11\xe0"):
        raise ValueError("is an old or encrypted Excel file; save it as xlsx or CSV")
    text = _decode(raw, encoding, notices)
    if not text.strip():
        raise ValueError("is empty")
    delimiter = {"tab": "\t", "\\t": "\t"}.get(delimiter or "", delimiter) or _detect_delimiter(
        text
    )
    if len(delimiter) != 1:
        raise ValueError(
            f"cannot be split at {delimiter!r}; delimiter (--delimiter) is one character"
        )
    try:
        return Grid(_split(text, delimiter), delimiter)
    except (ValueError, csv.Error) as error:
        raise ValueError(f"cannot be split at {delimiter!r} ({error}); check its quotes") from None
