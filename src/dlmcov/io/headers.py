"""The names of the columns, from the rows above the data."""

import re
from dataclasses import dataclass

import numpy as np

from dlmcov._base.types import Flags
from dlmcov.data.labels import JOINER
from dlmcov.data.text.kinds import DATE, EMPTY, NUMBER, is_error_value, plain
from dlmcov.data.text.words import is_about_the_record, is_like_time, role_of
from dlmcov.io.sheet import Places, Sheet
from dlmcov.io.times.parts import filled_down

MOST_ROWS = 300  # above the data, that are searched for names
# Units in brackets, Excel's line for the delimiter, a Markdown fence, and a fact in a comment.
_NO_NAME = re.compile(r"[(\[].*[)\]]|sep=.?|```\w*|# [^:]+: .+")


@dataclass(frozen=True)
class Header:
    rows: list[int]  # that the names come from
    names: list[str]
    aliases: list[tuple[str, ...]]


def _main_row(
    sheet: Sheet, cells: dict[int, list[str]], columns: Places, in_use: Places
) -> int | None:
    """The row that tells most columns apart; units repeat, or stand in brackets."""

    def merit(row: int) -> tuple[int, bool, int, bool, int]:
        texts = (cells[row][j] for j in columns if not is_error_value(cells[row][j]))
        names = {cell for cell in texts if cell and not _NO_NAME.fullmatch(cell)}
        block_start = next((r for r in range(row, min(cells) - 1, -1) if r not in cells), 0)
        is_comment = cells[row][0].startswith("#")  # Of comments, the last is the header.
        # "Date" over the dates marks the header, but "Start date" beside a date does not.
        label = cells[row][in_use[0]].lstrip("# ")
        is_fact = is_about_the_record(label) or (sheet.kinds[row, columns] == DATE).any()
        timed = is_like_time(label) and not (is_fact and not role_of(label))
        is_full = sheet.length_of(row) > in_use[-1]
        return len(names), timed, block_start, is_full, row if is_comment else -row

    if sheet.has_header and 0 in cells:
        return 0
    best = max(cells, key=merit, default=None)
    return best if best is not None and merit(best)[0] > 0 else None


def _rows_that_tell_apart(
    cells: dict[int, list[str]], main: int, columns: Places
) -> dict[int, list[str]]:
    """The main row, and as many of those next to it as it takes. A name may span columns."""

    def n_names(rows: dict[int, list[str]]) -> int:
        names = set(zip(*([row[j] for j in columns] for row in rows.values()), strict=True))
        return sum(map(any, names))

    def spanning(row: int) -> list[str]:
        texts = np.array(cells[row], object)
        texts[spanned] = filled_down(texts[spanned], texts[spanned] == "")
        return texts.tolist()

    # Where each table has its own column of dates, its name may stand above those.
    dates = [j for j, name in enumerate(cells[main]) if role_of(name)]
    has_own_dates = len(columns) and len(dates) > 1 and dates[-1] > columns[0]
    spanned = np.union1d(columns, dates) if has_own_dates else columns
    chosen = {main: cells[main]}
    for row in (main - 1, main + 1, main - 2, main + 2):
        is_near = all(r in cells for r in range(min(row, main), max(row, main) + 1))
        is_names = is_near and any(cells[row][1:]) and not cells[row][0].endswith(":")
        if is_names and n_names(chosen) < len(columns):
            both = sorted([*chosen, row])
            more = {r: spanning(r) if r < both[-1] else cells[r] for r in both}
            chosen = more if n_names(more) > n_names(chosen) else chosen
    return chosen


def _is_shifted(sheet: Sheet, header: int, names: list[str], rows: Places, labelled: bool) -> bool:
    """R gives its column of row names no header. Otherwise extra cells are numbers, split up."""
    width, n_columns = sheet.length_of(header), len(names)
    beyond = rows[(sheet.kinds_of(rows, np.arange(width, n_columns)) == NUMBER).any(axis=1)]
    if not len(beyond):
        return False
    is_full = width == n_columns - 1 and not len(sheet.shorter_than(rows, n_columns))
    if is_full and labelled and not is_like_time(names[0]):
        return True
    raise ValueError(
        f"has more cells in line {beyond[0] + 1} than names in line {header + 1}. If its numbers "
        f"contain {sheet.delimiter!r}, quote them or set delimiter (--delimiter)"
    )


def _is_title(sheet: Sheet, row: int, cells: list[str], rows: Places, columns: Places) -> bool:
    """Whether it is one cell above several columns of numbers, and so names none of them."""
    if len(columns) < 2 or any(cells[1:]) or role_of(cells[0]) or sheet.has_header:
        return False
    if cells[0].startswith("#") or (sheet.kinds[row + 1] == EMPTY).all():
        return True
    if sheet.length_of(row) > 1:
        return len(columns) > 2
    # Commas may have split the numbers of one column, unless the first part has a decimal point.
    point, comma = (sheet.numbers(rows[:MOST_ROWS], columns[:1], mark) for mark in ".,")
    return bool((np.isfinite(point) & np.isnan(comma)).any())


def read_header(sheet: Sheet, above: Places, rows: Places, numeric: Flags, in_use: Flags) -> Header:
    above, n_columns = above[-MOST_ROWS:], len(numeric)
    cells = dict(zip(above.tolist(), sheet.strings(above), strict=True))
    columns = np.flatnonzero(numeric & in_use)
    main = _main_row(sheet, cells, columns, np.flatnonzero(in_use))
    if main is None or _is_title(sheet, main, cells[main], rows, columns):
        return Header([], [""] * n_columns, [()] * n_columns)
    for row in cells.values():
        if row[0] != "#" or sheet.delimiter == " ":  # Else it is the name of the row numbers.
            row[0] = re.sub(r"^#+\s*", "", row[0])
    # A title stands above the first column, and columns of dates may share their name.
    first, main_row = int(np.argmax(in_use)), cells[main]
    is_series = [not (role_of(main_row[j]) or (j == first and not main_row[j])) for j in columns]
    chosen = _rows_that_tell_apart(cells, main, columns[is_series])
    names = [
        JOINER.join(" ".join(part.split()) for part in parts if part)
        for parts in zip(*chosen.values(), strict=True)
    ]
    # Spaces split a title into words, which name no column.
    naming = [row for r, row in cells.items() if sheet.delimiter != " " or r >= min(chosen)]
    aliases = [tuple(plain(row[j]) for row in naming if row[j]) for j in range(n_columns)]
    if len(chosen) > 1:  # A label's name is in the lowest row that has one.
        names = [name if numeric[j] else "".join(aliases[j][-1:]) for j, name in enumerate(names)]
    labels = sheet.numbers(rows[:50], np.arange(1), ".").ravel()
    counts_up = len(labels) > 2 and labels.tolist() == [*range(1, len(labels) + 1)]
    labelled = not numeric[0] or counts_up
    if sheet.length_of(main) < n_columns and _is_shifted(sheet, main, names, rows, labelled):
        names, aliases = ["", *names[:-1]], [(), *aliases[:-1]]
    return Header(list(chosen), names, aliases)
