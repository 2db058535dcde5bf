"""Finding the header, the dates and the body among a grid's titles, units and footers."""

import re
from dataclasses import dataclass

import numpy as np

from dlmcov._base.types import Flags
from dlmcov.data.tables.cells import Kind, kind_of, plain
from dlmcov.data.tables.source import Grid

TIME_NAME = re.compile(
    r"(.*[ _])?(date|datum|fecha|data|time|timestamp|datetime|period|year|jahr|month|quarter|day)"
    r"([ _(].*)?|t",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Column:
    name: str
    aliases: list[str]  # what the other rows above the data call it
    cells: list[str]
    kinds: list[Kind]

    @property
    def is_numeric(self) -> bool:
        numbers = self.kinds.count(Kind.NUMBER)
        return numbers + self.kinds.count(Kind.GARBLED) >= self.kinds.count(Kind.TEXT) + (
            self.kinds.count(Kind.DATE)
        )


@dataclass(frozen=True)
class Layout:
    columns: list[Column]
    lines: list[int]  # of the body's rows, counted from 1
    date_column: int | None


def _line_list(rows: list[int]) -> str:
    shown = ", ".join(str(row + 1) for row in rows[:8]) + (", ..." if len(rows) > 8 else "")
    return f"line{'s' * (len(rows) > 1)} {shown}"


class _Sheet:
    """A grid padded to a rectangle, with the kind of each cell."""

    def __init__(self, grid: Grid, missing: list[str]) -> None:
        width = max(map(len, grid.rows), default=0)
        self.cells = [[c.strip() for c in row] + [""] * (width - len(row)) for row in grid.rows]
        self.kinds = np.array(
            [[Kind.MISSING if c in missing else kind_of(c) for c in row] for row in self.cells]
        ).reshape(len(self.cells), width)
        self.filled = ~self.has(Kind.EMPTY)
        self.used = np.asarray(self.filled.any(axis=1))
        self.values = self.has(Kind.NUMBER) | self.has(Kind.MISSING)
        with_values = self.values.any(axis=1)
        dates = self.has(Kind.DATE)[with_values].sum(axis=0)
        dated = np.flatnonzero(2 * dates > with_values.sum())
        self.date_column = int(dated[0]) if len(dated) else None
        self.numeric = 2 * self.values[with_values].sum(axis=0) > self.filled[with_values].sum(
            axis=0
        )

    def has(self, kind: Kind) -> Flags:
        return self.kinds == kind

    def data_rows(self) -> tuple[Flags, Flags]:
        """The rows that surely are data, and those that may be, with a bad cell."""
        values, filled = (
            self.values[:, self.numeric].sum(axis=1),
            self.filled[:, self.numeric].sum(axis=1),
        )
        garbled = self.has(Kind.GARBLED)[:, self.numeric].sum(axis=1)
        if self.date_column is not None:
            dated = self.has(Kind.DATE)[:, self.date_column]
            # Numbers under a word, such as "Total", are no data; under a broken date they are.
            broken = np.array([not re.match(r"\D", row[self.date_column]) for row in self.cells])
            return dated & (values > 0), dated | (broken & (2 * values > self.numeric.sum()))
        numbers = self.has(Kind.NUMBER).any(axis=1)
        sure = numbers & (values == filled) & (2 * values >= np.median(values[numbers]))
        return sure, (values + garbled > 0) & (2 * (values + garbled) >= filled)


def _body_span(sheet: _Sheet) -> tuple[int, int]:
    sure, possible = sheet.data_rows() if sheet.has(Kind.NUMBER).any() else (np.zeros(0, bool),) * 2
    if not sure.any():
        raise ValueError(
            "has no rows of numbers; check delimiter (--delimiter) and the file's kind"
        )
    start, stop = int(np.argmax(sure)), len(sure) - int(np.argmax(sure[::-1]))
    used = sheet.used
    if sheet.date_column is not None:
        possible[:start] &= sheet.filled[:start, sheet.date_column]  # or it is a header of numbers
    # A doubtful row at the very top is a header with digits in it, such as "3M, 10Y".
    while (
        start > 0
        and possible[start - 1]
        and (used[: start - 1].any() or sheet.date_column is not None)
    ):
        start -= 1
    while stop < len(sure) and possible[stop]:
        stop += 1
    labels = ~sheet.numeric & sheet.filled[start:stop].any(axis=0)
    while (
        sheet.date_column is None and stop > start + 1 and _is_total(sheet.cells[stop - 1], labels)
    ):
        stop -= 1
    return start, stop


def _is_total(row: list[str], labels: Flags) -> bool:
    words = r"(grand )?(total|sum|mean|average)\b"
    return any(re.match(words, row[j], re.IGNORECASE) for j in [0, *np.flatnonzero(labels)])


def _choose_header(sheet: _Sheet, above: list[int], in_use: Flags) -> int | None:
    """The row that tells most columns apart; units repeat, or stand in brackets."""

    def merit(row: int) -> tuple[int, bool, int]:
        cells = [sheet.cells[row][j] for j in np.flatnonzero(in_use & sheet.numeric)]
        names = {cell for cell in cells if cell and not re.fullmatch(r"[(\[].*[)\]]", cell)}
        timed = any(TIME_NAME.fullmatch(sheet.cells[row][j]) for j in np.flatnonzero(in_use)[:1])
        block_start = max((r for r in range(row) if not sheet.used[r]), default=0)
        return len(names), timed, block_start * len(sheet.cells) - row

    best = max(above, key=merit, default=None)
    return best if best is not None and merit(best)[0] > 0 else None


def _names(sheet: _Sheet, header: int | None, body: list[int], grid: Grid) -> list[str]:
    """Cells beyond the header's are a sign of delimiters inside numbers."""
    if header is None:
        return [""] * sheet.filled.shape[1]
    names, width = sheet.cells[header], len(grid.rows[header])
    beyond = [row for row in body if Kind.NUMBER in sheet.kinds[row, width:]]
    if not beyond:
        return names
    if not sheet.numeric[0] and not TIME_NAME.fullmatch(names[0]) and width == len(names) - 1:
        if beyond == [row for row in body if sheet.kinds[row, -1] == Kind.NUMBER] and all(
            len(grid.rows[row]) == len(names) for row in body
        ):
            return ["", *names[:-1]]  # R gives its column of row names no header
    raise ValueError(
        f"has more cells in line {beyond[0] + 1} than names in line {header + 1}. If its numbers "
        f"contain {grid.delimiter!r}, quote them or set delimiter (--delimiter)"
    )


def find_layout(grid: Grid, missing: list[str], notices: list[str]) -> Layout:
    sheet = _Sheet(grid, missing)
    start, stop = _body_span(sheet)
    used = sheet.used
    above, below = (
        np.flatnonzero(used[:start]).tolist(),
        (stop + np.flatnonzero(used[stop:])).tolist(),
    )
    in_use = np.asarray(sheet.filled[start:stop].any(axis=0))
    header = _choose_header(sheet, above, in_use)
    repeats = [
        r
        for r in range(start, stop)
        if header is not None and sheet.cells[r] == sheet.cells[header]
    ]
    comments = [r for r in range(start, stop) if re.match(r"#(\s|$)", sheet.cells[r][0])]
    body = [row for row in range(start, stop) if used[row] and row not in repeats + comments]
    names = _names(sheet, header, body, grid)

    skipped = {
        "above the data": [row for row in above if row != header],
        "below the data": below,
        "empty": [row for row in range(start, stop) if not used[row]],
        "the header again": repeats,
        "comments": comments,
    }
    notices += [f"skipped {_line_list(rows)} ({why})" for why, rows in skipped.items() if rows]
    last_used = int(np.flatnonzero(in_use)[-1])
    if short := [row for row in body if len(grid.rows[row]) <= last_used]:
        notices.append(f"too few cells in {_line_list(short)}; took those at the end as missing")
    if header is None:
        notices.append("found no header, so the columns are numbered")

    kept = [j for j, name in enumerate(names) if in_use[j] or name]
    columns = [
        Column(
            name=" ".join(names[j].split())
            or (f"column {j + 1}" if j != sheet.date_column else ""),
            aliases=[plain(sheet.cells[row][j]) for row in above if sheet.cells[row][j]],
            cells=[sheet.cells[row][j] for row in body],
            kinds=list(map(Kind, sheet.kinds[body, j].tolist())),
        )
        for j in kept
    ]
    date_column = None if sheet.date_column is None else kept.index(sheet.date_column)
    return Layout(columns, [row + 1 for row in body], date_column)
