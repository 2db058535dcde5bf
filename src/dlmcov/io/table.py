"""One table of a sheet: its rows of data, and its columns by name."""

from dataclasses import dataclass, field

import numpy as np

from dlmcov._base.caching import cached_property
from dlmcov._base.types import Flags
from dlmcov.data.text.kinds import DATE, EMPTY, GARBLED, MARKED, NUMBER, TEXT, VALUE
from dlmcov.io.headers import Header, read_header
from dlmcov.io.reading import Reading, lines
from dlmcov.io.sheet import Places, Sheet, as_index
from dlmcov.io.strips import Strip
from dlmcov.io.top_row import could_be_data


def numeric_columns(kinds: np.ndarray) -> Flags:
    """The columns with more numbers than words. A garbled cell is a number gone wrong."""
    found = np.bitwise_or.reduce(kinds, axis=0)
    numeric = found & (TEXT | DATE | GARBLED) == 0
    mixed = np.flatnonzero(~numeric & (found & VALUE != 0))
    plain, marked, words, garbled = (
        np.count_nonzero(kinds[:, mixed] & some, axis=0)
        for some in (NUMBER, MARKED, TEXT | DATE, GARBLED)
    )
    # Classes such as <1, 1-4 and 85+ are labels.
    numeric[mixed] = (plain + marked + garbled >= words) & ((plain > 0) | (marked > garbled))
    return numeric


@dataclass(eq=False)
class Table:
    sheet: Sheet
    above: Places  # titles and headers
    rows: Places
    skipped: dict[str, Places] = field(default_factory=dict)  # other rows, by the reason

    @cached_property
    def _kinds(self) -> np.ndarray:
        return self.sheet.kinds[as_index(self.rows)]

    @cached_property
    def in_use(self) -> Flags:
        return np.bitwise_or.reduce(self._kinds, axis=0) & ~np.uint8(EMPTY) != 0

    @cached_property
    def numeric(self) -> Flags:
        return numeric_columns(self._kinds)

    @cached_property
    def header(self) -> Header:
        return read_header(self.sheet, self.above, self.rows, self.numeric, self.in_use)

    @cached_property
    def strips(self) -> list[Strip]:
        """The columns that have a name or a cell."""
        names, aliases = self.header.names, self.header.aliases
        return [
            Strip(self.sheet, self.rows, np.array([j]), name or f"column {j + 1}", aliases[j])
            for j, name in enumerate(names)
            if name or self.in_use[j]
        ]

    def is_numeric(self, strip: Strip) -> bool:
        return bool(self.numeric[strip.columns[0]])

    @property
    def title(self) -> str:
        """The nearest line above that has one cell alone."""
        for cells in reversed(self.sheet.strings(self.above[-10:])):
            if len(filled := [cell for cell in cells if cell]) == 1:
                return filled[0]
        return ""

    def tell(self, reading: Reading, header: list[int] | None = None) -> None:
        """What was skipped or assumed in finding it."""
        header = self.header.rows if header is None else header
        reading.skip(np.setdiff1d(self.above, header), "above the data")
        for why, rows in self.skipped.items():
            reading.skip(rows, why)
        last = np.flatnonzero(self.in_use & self.numeric).max(initial=0)
        if len(short := self.sheet.shorter_than(self.rows, last + 1)):
            reading.note(f"too few cells in {lines(short)}; took those at the end as missing")
        if not header:
            reading.note("found no header, so the columns are numbered")

    def tell_of_doubtful_header(self, reading: Reading) -> None:
        if reading.top_row or not self.header.rows or self.header.rows != [self.above[-1]]:
            return
        row, in_use = self.header.rows[0], np.flatnonzero(self.in_use)
        if could_be_data(self.sheet, row, in_use, in_use[self.numeric[in_use]]):
            reading.note(
                f"took line {row + 1} as the header, although it may be data with a bad cell; set "
                "top_row (--top-row) to 'names' or 'data'"
            )
