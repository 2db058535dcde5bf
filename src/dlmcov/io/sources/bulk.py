"""Letting pandas parse a block whose rows are like the sample's. Any other block it declines."""

import io
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dlmcov._base.errors import require
from dlmcov.data.text.cells import Cells
from dlmcov.data.text.kinds import BLANK, NUMBER, kind_of
from dlmcov.io.sheet import Block, Parsed, as_index

_WIDEST = 512  # bytes of a cell of text


def _exact_floats(pandas: Any) -> dict[str, str]:
    """The exact float converter. Before pandas 3.1, the default is off in the last digit."""
    version = tuple(map(int, pandas.__version__.split(".")[:2]))
    return {} if version >= (3, 1) else {"float_precision": "round_trip"}


def _is_plain(pattern: str, decimal: str) -> bool:
    is_plain = re.fullmatch(rf"[+-]?[09]*[{decimal}]?[09]*([eE][+-]?9+)? *", pattern)
    return bool(is_plain) and kind_of(pattern) == NUMBER


@dataclass(frozen=True)
class Plan:
    n_columns: int
    widths: dict[int, int]  # bytes, of the columns that are kept as text
    delimiter: str
    decimal: str
    blank: str  # the commonest mark for no value
    spaced: bool

    @classmethod
    def of(cls, head: Block, sample: str, delimiter: str) -> "Plan | None":
        rows = slice(len(head.lengths) // 2, None)
        n_columns = int(head.lengths[-1])
        if not (n_columns and delimiter.isascii()):
            return None
        cells = head.text(rows, np.arange(n_columns))
        counts = cells.counts()
        marks = ".," if delimiter != "," else "."
        decimal = max(marks, key=lambda m: sum(n for p, n in counts.items() if _is_plain(p, m)))
        blank = max((p for p in counts if kind_of(p) & BLANK), key=counts.__getitem__, default="")
        is_plain = cells.each(lambda p: p == blank or _is_plain(p, decimal), bool).all(axis=0)
        sizes = cells.each(lambda pattern: len(pattern.encode()), int).max(axis=0)
        widths = {int(j): int(sizes[j]) // 8 * 8 + 8 for j in np.flatnonzero(~is_plain)}
        spaced = delimiter != " " and (delimiter + " " in sample[len(sample) // 2 :])
        return cls(n_columns, widths, delimiter, decimal, blank, spaced)

    def _frame(self, raw: bytes) -> Any:
        pandas = require("pandas", "cli")
        return pandas.read_csv(
            io.BytesIO(raw),
            sep=self.delimiter,
            decimal=self.decimal,
            header=None,
            dtype={j: f"S{width}" for j, width in self.widths.items()} or None,
            na_values=[self.blank],
            keep_default_na=False,
            skip_blank_lines=False,
            skipinitialspace=self.spaced or b'"' in raw,
            low_memory=False,
            engine="c",
            **_exact_floats(pandas),
        )

    def parse(self, raw: bytes, as_text: Callable[[], Block]) -> Block | None:
        if max(self.widths.values(), default=0) > _WIDEST:
            return None
        try:
            frame = self._frame(raw)
        except (ValueError, OverflowError):
            return None
        if frame.shape[1] != self.n_columns:
            return None
        texts = {j: np.asarray(frame[j], f"S{width}") for j, width in self.widths.items()}
        last_bytes = {j: t.view(np.uint8)[t.itemsize - 1 :: t.itemsize] for j, t in texts.items()}
        cut = [j for j, last in last_bytes.items() if last.any()]
        odd = [j for j, kind in enumerate(frame.dtypes) if kind.kind not in "if" and j not in texts]
        if cut or odd:
            widths = self.widths | dict.fromkeys(odd, 32) | {j: 4 * self.widths[j] for j in cut}
            return replace(self, widths=widths).parse(raw, as_text)

        # pandas pads a short row in silence, so count the delimiters that are not inside cells.
        inside = [text.view(np.uint8) for text in texts.values()] if b'"' in raw else []
        pieces = np.frombuffer(raw, np.uint8), *inside
        found, *quoted = (np.count_nonzero(codes == ord(self.delimiter)) for codes in pieces)
        numeric = np.setdiff1d(np.arange(self.n_columns), worded := np.array(sorted(texts), int))
        values = frame.iloc[:, as_index(numeric)].to_numpy(float)
        if found - sum(quoted) != len(frame) * (self.n_columns - 1) or np.isinf(values).any():
            return None
        if self.n_columns == 1 and self.blank and re.search(rb"(^|\n)\r?\n", raw):
            return None  # An empty line is not the mark.
        decimal = self.decimal if self.decimal.encode() in raw else None
        return Block(
            np.broadcast_to(self.n_columns, len(frame)),
            worded,
            Cells.of_bytes([texts[j] for j in worded]) if texts else None,
            Parsed(numeric, values, decimal, self.blank, as_text),
        )
