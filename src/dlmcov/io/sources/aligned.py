"""Columns lined up with spaces, where a blank is a missing cell and not a wider gap."""

import re
from collections import Counter

import numpy as np

from dlmcov.data.text.kinds import DATE, NUMERAL, TEXT, VALUE, kind_of

_SAMPLE = 500
_WORD = re.compile(r"\S+")


def _has(row: list[str], kinds: int) -> bool:
    return any(kind_of(cell) & kinds for cell in row)


def _extents(lines: list[str]) -> np.ndarray | None:
    """Find where each column begins and ends in these full lines, if they are lined up."""
    spans = np.array([[word.span() for word in _WORD.finditer(line)] for line in lines])
    extents = np.column_stack([spans[..., 0].min(axis=0), spans[..., 1].max(axis=0)])
    return extents if (extents[1:, 0] > extents[:-1, 1]).all() else None


def _placed(line: str, extents: np.ndarray) -> list[str]:
    """Each word goes to the column that it overlaps most, or else is nearest to."""
    cells = [""] * len(extents)
    for word in _WORD.finditer(line):
        overlaps = np.minimum(extents[:, 1], word.end()) - np.maximum(extents[:, 0], word.start())
        column = int(np.argmax(overlaps))
        cells[column] = f"{cells[column]} {word[0]}".lstrip()
    return cells


def _comment(line: str, width: int, extents: np.ndarray | None) -> list[str]:
    """It may be the header. It keeps its #, so that it is never data."""
    bare = re.sub(r"#", " ", line, count=1)
    cells = bare.split()
    if len(cells) != width:
        is_prose = extents is None or "  " not in bare.strip()
        cells = [bare.strip()] if extents is None or is_prose else _placed(bare, extents)
    return [f"# {cells[0]}", *cells[1:]]


def realign(text: str, rows: list[list[str]]) -> list[list[str]]:
    """The rows of a text that was split at runs of spaces, each cell under its own column."""
    rows = [row[:-1] if row and not row[-1] else row for row in rows]  # A space ended the line.
    lines = text.split("\n")[: len(rows)]
    data = [i for i, row in enumerate(rows) if row and row[0][:1] != "#"]
    data = [i for i in data[:: len(data) // _SAMPLE + 1] if kind_of(rows[i][-1]) & VALUE]
    if not data:
        return rows
    counts = Counter(len(rows[i]) for i in data)
    width = max(n for n, count in counts.items() if count >= min(2, max(counts.values())))
    full = [lines[i] for i in data if len(rows[i]) == width and len(lines[i].split()) == width]
    extents = _extents(full) if full else None
    single_spaced = all(len(line.strip().split(" ")) == width for line in full)
    for i, (line, row) in enumerate(zip(lines, rows, strict=True)):
        if not row or '"' in line:
            continue
        if row[0] == "#" or (row[0][0] == "#" and not kind_of(row[0]) & VALUE):
            rows[i] = _comment(line, width, extents)
        elif len(row) == width:
            continue
        elif len(row) > width and "  " not in line and kind_of(row[0]) == kind_of(row[-1]) == TEXT:
            rows[i] = [line]  # The line is prose.
        elif single_spaced and len(cells := line.split(" ")) == width:
            rows[i] = cells
        elif extents is not None and len(row) < width and _has(row, NUMERAL | DATE):
            rows[i] = _placed(line, extents)
        elif extents is not None and "  " in line.strip() and not _has(row, NUMERAL):
            rows[i] = _placed(line, extents)
    return rows
