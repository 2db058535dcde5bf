"""One column, or one row, of a table."""

from dataclasses import dataclass, replace
from difflib import get_close_matches

import numpy as np

from dlmcov._base.caching import cached_property
from dlmcov._base.types import Array
from dlmcov.data.text.cells import Cells, factorize
from dlmcov.data.text.kinds import plain
from dlmcov.io.sheet import Places, Sheet


@dataclass(frozen=True, eq=False)
class Strip:
    sheet: Sheet
    rows: Places
    columns: Places
    name: str = ""
    aliases: tuple[str, ...] = ()  # what the other rows above the data call it

    def __len__(self) -> int:
        return len(self.rows) * len(self.columns)

    def part(self, which: slice | np.ndarray) -> "Strip":
        if len(self.columns) > 1:
            return replace(self, columns=self.columns[which])
        return replace(self, rows=self.rows[which])

    @cached_property
    def kinds(self) -> np.ndarray:
        return self.sheet.kinds_of(self.rows, self.columns).ravel()

    def count(self, kinds: int) -> int:
        return int(np.count_nonzero(self.kinds & kinds))

    def pieces(self) -> list[Cells]:
        return self.sheet.text(self.rows, self.columns)

    def numbers(self) -> Array:
        """The numbers under the decimal mark that reads more: times need not follow the values."""
        readings = [self.sheet.numbers(self.rows, self.columns, ".").ravel()]
        if np.isnan(readings[0]).any() and self.sheet.delimiter != ",":
            readings.append(self.sheet.numbers(self.rows, self.columns, ",").ravel())
        values = min(readings, key=lambda values: np.count_nonzero(np.isnan(values)))
        values[np.isinf(values)] = np.nan
        return values

    @cached_property
    def labels(self) -> tuple[np.ndarray, list[str]]:
        """A code for each cell, and the texts in the order of their first appearance."""
        codes, texts = [], list[str]()
        for piece_codes, piece_texts in (piece.labels() for piece in self.pieces()):
            codes.append(piece_codes.ravel() + len(texts))
            texts += piece_texts
        merged, distinct = factorize(np.array([" ".join(text.split()) for text in texts], object))
        ordered, order = factorize(merged[np.concatenate(codes)])
        return ordered, distinct[order].tolist()

    def _at(self, position: int) -> tuple[int, int]:
        row, column = divmod(int(position), len(self.columns))
        return int(self.rows[row]), int(self.columns[column])

    def text(self, position: int) -> str:
        return self.sheet.cell(*self._at(position))

    def place(self, position: int) -> str:
        row, column = self._at(position)
        return f"line {row + 1}" + f", column {column + 1}" * (len(self.columns) > 1)


def find_name(
    name: str, names: list[str], aliases: list[tuple[str, ...]], option: str = "columns"
) -> int:
    """Return the place of a name, or else of an alias that matches it whatever the case."""
    if names.count(name) == 1:
        return names.index(name)
    loose = " ".join(plain(name).split()).casefold()
    folded = ({a.casefold() for a in (first, *aliases[j])} for j, first in enumerate(names))
    matches = [place for place, spellings in enumerate(folded) if loose in spellings]
    if len(matches) == 1:
        return matches[0]
    known = [names[place] for place in matches] or names
    shown = known if len(known) <= 12 else get_close_matches(name, known, 5, 0.3) or known[:5]
    problem = "several columns called" if matches else "no column"
    raise ValueError(f"has {problem} {name!r}; set {option} (--{option}) to names such as {shown}")


def find_strips(strips: list[Strip], wanted: list[str], option: str) -> list[Strip]:
    names, aliases = [strip.name for strip in strips], [strip.aliases for strip in strips]
    return [strips[find_name(name, names, aliases, option)] for name in wanted]
