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
from dlmcov.io import limits
from dlmcov.io.reading import Reading
from dlmcov.io.sheet import Sheet
from dlmcov.io.sources.workbook import cell_text, chosen_sheet, fill_merged, text_rows

_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),  # of the archive
    *(SyntaxError, LookupError, TypeError, ValueError, AttributeError),  # of what is in it
)


_RECALCULATES = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell ref=["']([A-Z]+)(\d+):\1(\d+)["']""")
_UNIX_EPOCH = datetime.datetime(1970, 1, 1)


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


def _merged(page: Any) -> list[tuple[int, int, int]]:
    column_number = require("openpyxl.utils", "cli").column_index_from_string
    with page._get_source() as source:  # A sheet that is only read has no list of these.
        found = _MERGED.findall(source.read())
    return [
        (column_number(name.decode()) - 1, int(top) - 1, int(stop)) for name, top, stop in found
    ]


def _rows(values: Any, formulas: Any, is_stale: bool) -> list[list[str]]:
    for page in (values, formulas):
        page.reset_dimensions()  # They may be wrong, or count cells that are merely formatted.
    rows = text_rows(
        [_shown(cell, formula, is_stale) for cell, formula in zip(*pair, strict=True)]
        for pair in zip(values.iter_rows(), formulas.iter_rows(), strict=True)
    )
    fill_merged(rows, _merged(values))
    return rows


def read_xlsx(file: IO[bytes], archive: zipfile.ZipFile, reading: Reading) -> Sheet:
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
    return chosen_sheet(pages, reading, (values.epoch - _UNIX_EPOCH).days)
