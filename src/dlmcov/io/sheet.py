"""A file as a rectangle of cells, held in blocks of rows."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np

from dlmcov._base.caching import cached_property
from dlmcov._base.threads import in_threads
from dlmcov._base.types import Array
from dlmcov.data.text.cells import Cells
from dlmcov.data.text.kinds import EMPTY, MISSING, NUMBER, TEXT, kind_of
from dlmcov.io import limits

Places = np.ndarray  # of rows or columns, counted from 0; those of rows rise


def as_index(places: Places) -> Any:
    """An index for rising places: a slice if they are consecutive, which spares a copy."""
    if len(places) and places[-1] - places[0] == len(places) - 1:
        return slice(int(places[0]), int(places[-1]) + 1)
    return places


@dataclass(frozen=True)
class Parsed:
    """The columns of a block that came as plain numbers. Their text is read again if needed."""

    columns: Places
    values: Array
    decimal: str | None  # the mark that they were read with; None if none of them has one
    blank: str  # the cell that NaN stands for
    as_text: Callable[[], "Block"]


@dataclass(frozen=True)
class Block:
    lengths: np.ndarray  # the cells that each row has in the file
    columns: Places  # those held as text
    cells: Cells | None
    parsed: Parsed | None = None

    @classmethod
    def of_rows(cls, rows: list[list[str]]) -> "Block":
        lengths = np.array(list(map(len, rows)), int)
        width = max(int(lengths.max(initial=0)), 1)
        limits.check_cells(len(rows), width)
        padded = (row if len(row) == width else row + [""] * (width - len(row)) for row in rows)
        cells = Cells.of(list(chain.from_iterable(padded)), (len(rows), width))
        return cls(lengths, np.arange(width), cells)

    @cached_property
    def _as_text(self) -> "Block":
        return self.parsed.as_text() if self.parsed else self

    def text(self, rows: Any, columns: Places) -> Cells:
        block = self if np.isin(columns, self.columns).all() else self._as_text
        assert block.cells is not None
        places = np.searchsorted(block.columns, columns)
        inside = places < len(block.columns)
        cells = block.cells[rows][:, np.where(inside, places, 0)]
        if inside.all():
            return cells
        codes = np.where(inside, cells.codes, len(cells.patterns))  # This is beyond the widest row.
        return Cells(cells.text, cells.starts, codes, [*cells.patterns, ""])

    def _is_parsed(self, columns: Places) -> np.ndarray:
        return np.isin(columns, self.parsed.columns if self.parsed else [])

    def write_numbers(self, rows: Any, columns: Places, decimal: str, out: Array) -> None:
        ready = self._is_parsed(columns)
        if self.parsed and self.parsed.decimal in (None, decimal):
            values, places = self.parsed.values[rows], np.searchsorted(self.parsed.columns, columns)
            if ready.all() and (np.diff(places) == 1).all():
                out[:] = values[:, as_index(places)]
            else:
                out[:, ready] = values[:, places[ready]]
        else:
            ready[:] = False
        if not ready.all():
            out[:, ~ready] = self.text(rows, columns[~ready]).numbers(decimal)

    def count_patterns(self, rows: Any, columns: Places, thorough: bool) -> dict[str, int]:
        """Parsed numbers count only if it is to be thorough, and they have a decimal mark."""
        if not self.parsed or (thorough and self.parsed.decimal):
            return self.text(rows, columns).counts()
        rest = columns[~self._is_parsed(columns)]
        return self.text(rows, rest).counts() if len(rest) else {}

    def write_kinds(self, missing: frozenset[str], out: np.ndarray) -> None:
        out[:] = EMPTY
        if self.cells is not None:
            kinds = self.cells.each(kind_of, np.uint8)
            nines = {mark.translate(dict.fromkeys(range(48, 58), "9")) for mark in missing}
            if missing:
                like = self.cells.each(lambda p: p.strip().replace("0", "9") in nines, bool)
                like[like] = [cell in missing for cell in self.cells[like].strings()]
                kinds[like] = MISSING
            out[:, as_index(self.columns)] = kinds
        if self.parsed:
            place, is_nan = as_index(self.parsed.columns), np.isnan(self.parsed.values)
            out[:, place] = NUMBER
            if is_nan.any():
                out[:, place] -= is_nan * np.uint8(NUMBER - kind_of(self.parsed.blank))


@dataclass
class Sheet:
    blocks: list[Block]
    missing: frozenset[str]
    delimiter: str | None = None
    decimal: str | None = None  # if the format fixes it
    has_header: bool = False  # whether the format says that the first row is one
    epoch: int = -25_569  # the day from which a spreadsheet counts, in days since 1970
    kinds: np.ndarray = field(init=False)

    def __post_init__(self) -> None:
        self._edges = np.cumsum([0] + [len(block.lengths) for block in self.blocks])
        width = max(int(block.lengths.max(initial=1)) for block in self.blocks)
        limits.check_cells(self._edges[-1], width)
        self.kinds = np.empty((self._edges[-1], width), np.uint8, "F")
        spans = zip(self.blocks, np.split(self.kinds, self._edges[1:-1]), strict=True)
        in_threads(lambda span: span[0].write_kinds(self.missing, span[1]), list(spans))

    @cached_property
    def row_kinds(self) -> np.ndarray:
        return np.bitwise_or.reduce(self.kinds, axis=1)

    def take_as_text(self, rows: Places) -> None:
        """Whatever numbers they have, as a comment or a header may."""
        self.kinds[rows] = np.where(self.kinds[rows] == EMPTY, EMPTY, TEXT)
        self.row_kinds[rows] = np.bitwise_or.reduce(self.kinds[rows], axis=1)

    def _spans(self, rows: Places) -> Iterator[tuple[Block, Any, slice]]:
        """Each block that has some of these rows, their places in it, and where they go."""
        cuts = np.searchsorted(rows, self._edges)
        for i in np.flatnonzero(np.diff(cuts)):
            span, edge = as_index(rows[cuts[i] : cuts[i + 1]]), int(self._edges[i])
            local = (
                slice(span.start - edge, span.stop - edge) if type(span) is slice else span - edge
            )
            yield self.blocks[i], local, slice(cuts[i], cuts[i + 1])

    def text(self, rows: Places, columns: Places) -> list[Cells]:
        """The text in pieces, one for each block."""
        return [block.text(local, columns) for block, local, _ in self._spans(rows)]

    def strings(self, rows: Sequence[int] | Places) -> list[list[str]]:
        pieces = self.text(np.asarray(rows, int), np.arange(self.kinds.shape[1]))
        return [row for piece in pieces for row in piece.strings().tolist()]

    def cell(self, row: int, column: int) -> str:
        return str(self.text(np.array([row]), np.array([column]))[0].strings().item())

    def numbers(self, rows: Places, columns: Places, decimal: str) -> Array:
        out = np.empty((len(rows), len(columns)), order="F")
        spans = list(self._spans(rows))
        in_threads(lambda s: s[0].write_numbers(s[1], columns, decimal, out[s[2]]), spans)
        return out

    def count_patterns(self, rows: Places, columns: Places, thorough: bool = False) -> Counter[str]:
        counts: Counter[str] = Counter()
        for block, local, where in self._spans(rows):
            counts.update(block.count_patterns(local, columns, thorough))
            if block.parsed and block.parsed.blank:
                ready = np.intersect1d(columns, block.parsed.columns)
                marks = np.count_nonzero(self.kinds_of(rows[where], ready) == MISSING)
                counts += Counter({block.parsed.blank: marks})
        return counts

    def kinds_of(self, rows: Places, columns: Places) -> np.ndarray:
        wanted_rows = as_index(rows)
        wanted = as_index(columns) if (np.diff(columns) > 0).all() else columns
        if type(wanted_rows) is slice or type(wanted) is slice:
            return self.kinds[wanted_rows, wanted]
        if len(wanted) < len(wanted_rows):
            return self.kinds[:, wanted][wanted_rows]
        return self.kinds[wanted_rows][:, wanted]

    def shorter_than(self, rows: Places, fewest: int) -> Places:
        """The rows, among these, that have fewer cells than this in the file."""
        found = [
            rows[where][block.lengths[local] < fewest]
            for block, local, where in self._spans(rows)
            if block.lengths[0] < fewest or not block.parsed
        ]
        return np.concatenate([rows[:0], *found])

    def length_of(self, row: int) -> int:
        block, local, _ = next(self._spans(np.array([row])))
        return int(block.lengths[local][0])
