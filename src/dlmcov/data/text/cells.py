"""Many cells of text, grouped by pattern so that Python never looks at them one by one.

A cell's *pattern* is its text with every digit made a 9. A million dates have one pattern, and a
million numbers a few dozen. A pattern is parsed once, and says where its cells' digits belong.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dlmcov._base.errors import require
from dlmcov.data.text.kinds import DATE, NUMERAL, kind_of, numeral_of, plain

_NINES = bytes.maketrans(b"012345678", b"9" * 9)
_WIDE_DIGIT = re.compile("[０-９]")
_MAY_BE_THOUSANDS = re.compile(r"([^9]*)9([.,]999[^9]*)")  # unless its first digit is 0


def factorize(values: Any) -> tuple[np.ndarray, Any]:
    """Codes, and the distinct values in the order of their first appearance."""
    return require("pandas", "frames").factorize(values, use_na_sentinel=False)


def first_places(codes: np.ndarray) -> np.ndarray:
    """Return the place at which each of `factorize`'s codes first appears."""
    return np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))


def joint_codes(columns: Sequence[np.ndarray]) -> np.ndarray:
    """A code for each distinct row of these columns."""
    joint, _ = factorize(columns[0])
    for column in columns[1:]:
        codes, distinct = factorize(column)
        joint, _ = factorize(joint * len(distinct) + codes)
    return joint


def _row_codes(matrix: np.ndarray) -> np.ndarray:
    """`joint_codes` of a matrix of bytes, eight at a time."""
    if matrix.shape[1] % 8:
        matrix = np.pad(matrix, ((0, 0), (0, -matrix.shape[1] % 8)))
    words = np.ascontiguousarray(matrix).view(np.uint64)
    if np.array_equal(words[1:], words[:-1]):
        return np.zeros(len(words), np.intp)
    return joint_codes(list(words.T))


def _with_nines(text: np.ndarray) -> np.ndarray:
    """Replace each digit by 9, in place if possible: fresh memory costs more than arithmetic."""
    work = text - np.uint8(ord("0"))
    np.less(work, 10, out=work.view(bool))
    work *= np.uint8(ord("9"))
    return np.maximum(work, text, out=work)


@dataclass(frozen=True)
class Group:
    """The cells that share a pattern."""

    pattern: str
    where: Any  # among the cells, flattened
    cells: "Cells"

    def text(self) -> np.ndarray:
        """A row of UTF-8 for each cell."""
        text, length = self.cells.text, len(self.pattern.encode())
        windows = np.ndarray(len(text) - length + 1, f"V{length}", text, strides=(1,))
        return windows[self.cells.starts.ravel()[self.where]].view(np.uint8).reshape(-1, length)

    def digits(self) -> np.ndarray:
        """A row of ASCII for each digit of the pattern."""
        places = [match.start() for match in re.finditer(b"[09]", self.pattern.encode())]
        return self.text().T[places]


@dataclass(frozen=True)
class Cells:
    """An array of cells, of any shape."""

    text: np.ndarray  # UTF-8
    starts: np.ndarray  # of each cell in the text
    codes: np.ndarray  # of each cell's pattern
    patterns: list[str]

    @classmethod
    def of(cls, cells: Sequence[str], shape: tuple[int, ...] = (-1,)) -> "Cells":
        joined = "\0".join([*cells, ""])
        if not joined.isascii() and _WIDE_DIGIT.search(joined):
            cells = [plain(cell) if kind_of(cell) & (NUMERAL | DATE) else cell for cell in cells]
            joined = "\0".join([*cells, ""])
        raw = joined.encode(errors="replace")
        text = np.frombuffer(raw, np.uint8)
        starts = np.append(0, np.flatnonzero(text == 0) + 1)[:-1].astype(np.uint32)
        if len(starts) != len(cells):
            raise ValueError("has a NUL character in a cell, so it is not a table of text")
        codes, patterns = factorize(np.array(raw.translate(_NINES).split(b"\0")[:-1], object))
        return cls._checked(text, starts.reshape(shape), codes, [p.decode() for p in patterns])

    @classmethod
    def of_bytes(cls, columns: Sequence[np.ndarray]) -> "Cells":
        """Cells from columns of fixed width, as pandas parses them."""
        texts = [np.ascontiguousarray(column).view(np.uint8) for column in columns]
        text = texts[0] if len(texts) == 1 else np.concatenate(texts)
        starts, codes = (np.empty((len(columns[0]), len(columns)), np.uint32, "F") for _ in "ab")
        known: dict[bytes, int] = {}
        offset = 0
        for j, (column, raw) in enumerate(zip(columns, texts, strict=True)):
            nines = _with_nines(raw)
            local = _row_codes(nines.reshape(len(column), -1))
            patterns = nines.view(column.dtype)[first_places(local) if local.any() else [0]]
            shared_codes = np.array([known.setdefault(p, len(known)) for p in patterns])
            codes[:, j] = shared_codes[local] if len(patterns) > 1 else shared_codes
            starts[:, j] = np.arange(offset, offset + len(raw), column.itemsize, dtype=np.uint32)
            offset += len(raw)
        cells = cls._checked(text, starts, codes, [pattern.decode() for pattern in known])
        if any(map(_WIDE_DIGIT.search, cells.patterns)):
            return cls.of(cells.strings().ravel().tolist(), starts.shape)
        return cells

    @classmethod
    def _checked(cls, text: Any, starts: Any, codes: Any, patterns: list[str]) -> "Cells":
        """0,123 gets a pattern of its own, as it cannot be in thousands."""
        codes = codes.astype(np.uint32, copy=False).reshape(starts.shape)
        for code, match in enumerate(list(map(_MAY_BE_THOUSANDS.fullmatch, patterns))):
            if match and kind_of(match[0]) & NUMERAL:
                matching = codes == code
                matching[matching] = text[starts[matching] + len(match[1].encode())] == ord("0")
                codes[matching] = len(patterns)
                patterns.append(f"{match[1]}0{match[2]}")
        return cls(text, starts, codes, patterns)

    def __getitem__(self, index: Any) -> "Cells":
        return replace(self, starts=self.starts[index], codes=self.codes[index])

    def each(self, function: Callable[[str], Any], dtype: Any) -> np.ndarray:
        """A function of the pattern, for each cell."""
        return np.array([function(pattern) for pattern in self.patterns], dtype)[self.codes]

    def counts(self) -> dict[str, int]:
        """The number of cells that have each pattern."""
        if len(self.patterns) == 1:
            return {self.patterns[0]: self.codes.size} if self.codes.size else {}
        counts = np.bincount(self.codes.ravel())
        return {self.patterns[code]: int(counts[code]) for code in np.flatnonzero(counts)}

    def groups(self) -> Iterator[Group]:
        codes = self.codes.ravel()
        if len(codes) and codes.min() == codes.max():
            yield Group(self.patterns[codes[0]], slice(None), self)
        elif len(codes):
            order = np.argsort(codes.astype(np.min_scalar_type(len(self.patterns))), kind="stable")
            flat = replace(self, starts=self.starts.ravel())
            for where in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
                yield Group(self.patterns[codes[where[0]]], where, flat)

    def labels(self) -> tuple[np.ndarray, list[str]]:
        """A code for each cell, and the text of each code, stripped."""
        codes, texts = np.empty(self.codes.size, np.intp), list[str]()
        for group in self.groups():
            if "9" in group.pattern:
                text = group.text()
                local = _row_codes(text)
                codes[group.where] = len(texts) + local
                texts += [row.tobytes().decode().strip() for row in text[first_places(local)]]
            else:
                codes[group.where] = len(texts)
                texts.append(group.pattern.strip())
        return codes.reshape(self.codes.shape), texts

    def strings(self) -> np.ndarray:
        codes, texts = self.labels()
        return np.array(texts, object)[codes]

    def numbers(self, decimal: str) -> np.ndarray:
        """The cells as numbers, with NaN for whatever is none under this decimal mark."""
        values = np.full(self.codes.size, np.nan)
        for group in self.groups():
            numeral = numeral_of(group.pattern)
            if kind_of(group.pattern) & NUMERAL and (spelled := numeral.spelled(decimal)):
                digits, template = group.digits(), (spelled + numeral.exponent).encode()
                places = [match.start() for match in re.finditer("[09]", spelled)]
                text = np.tile(np.frombuffer(template, np.uint8), (digits.shape[1], 1))
                text[:, places] = digits[: len(places)].T
                with np.errstate(over="ignore"):
                    values[group.where] = text.view(f"S{len(template)}").ravel().astype(float)
                if numeral.is_limit:
                    values[group.where] /= 2
        return values.reshape(self.codes.shape)
