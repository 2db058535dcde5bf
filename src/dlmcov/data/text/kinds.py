"""What one cell of a table looks like. That never depends on which digits it has, but for 0,123."""

import re
from functools import lru_cache
from typing import NamedTuple

from dlmcov.data.text.forms import date_form

# Bits, so that those of a row or a column can be joined.
EMPTY = 1
MISSING = 2
NUMBER = 4
MARKED = 8  # a number with a flag, a multiplier or a <, which may also be a name such as 3M
DATE = 16
GARBLED = 32  # starts like a number, but is none
TEXT = 64
NUMERAL = NUMBER | MARKED
VALUE = NUMERAL | MISSING
BLANK = EMPTY | MISSING
WORDS = DATE | GARBLED | TEXT

_LONGEST = 400  # characters of a number or a date
_NO_VALUE = frozenset(
    ". .. ... … - -- --- – — : ? na n/a n.a. n.a #n/a #na <na> nan null none nil nd n/d n.d. "
    "missing #nv k.a. \\n (na) (d) (x) [x] [c] [z]".split()
)
_FLAGS = "[bcdefnprsuz]{1,3}"  # Eurostat's, such as p for provisional
_MULTIPLIERS = {"K": 3, "k": 3, "M": 6, "mn": 6, "B": 9, "bn": 9, "T": 12, "tn": 12}
_PLAIN = str.maketrans(
    "０１２３４５６７８９．，－−–\u00a0\u202f\u2009’",
    "0123456789.,---   '",
    "\ufeff\u200b\u200e\u200f",
)
_DECORATION = re.compile(r"^([+-]?) ?[$€£¥] *| *[$€£¥%]$")
_FLAG = re.compile(
    rf"( {_FLAGS}| [EPR]| [0-9]/|[pr]| ?[(\[]([a-zA-Z]{{1,2}}|[0-9])[)\]]| ?[*†‡#]+)$"
)
_LIMIT = re.compile(r"^[<≤]=? ?(?=[0-9.,].*(?<!-)$)")
_ERROR_VALUE = re.compile(r"#[\w/¡¿]+[!?]")
_INFINITY = re.compile(r"[+-]?(inf|infinity|∞)", re.IGNORECASE)
_MULTIPLIER = re.compile(f"(?<=[0-9]) ?({'|'.join(_MULTIPLIERS)})$")


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    indian = rf"[1-9][0-9]?({group}[0-9]{{2}})+{group}[0-9]{{3}}"
    whole = rf"[1-9][0-9]{{0,2}}([{group} '][0-9]{{3}})+|{indian}"
    digits = rf"({whole}|[0-9]+)({decimal}[0-9]*)?|{decimal}[0-9]+"
    return re.compile(rf"[+-]?({digits})([eE][+-]?[0-9]+)?")


_NUMBER = {".": _number_pattern(r"\.", ","), ",": _number_pattern(",", r"\.")}


def plain(cell: str) -> str:
    """The text with ASCII digits, signs and spaces, and without a spreadsheet's marks for text."""
    cell = cell.translate(_PLAIN).strip().removeprefix("'")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def is_error_value(cell: str) -> bool:
    """Whether it is what a spreadsheet shows for a formula that failed, such as #DIV/0!."""
    return bool(_ERROR_VALUE.fullmatch(plain(cell)))


def is_failure(cell: str) -> bool:
    """Whether a calculation that failed may have left it: an error value, or an infinity."""
    return is_error_value(cell) or bool(_INFINITY.fullmatch(plain(cell)))


class Numeral(NamedTuple):
    """A cell, parted into a number and its marks."""

    bare: str  # without a currency or per cent sign, and with any minus in front
    multiplier: str
    flag: str
    is_limit: bool  # as in <1, which stands for some value from zero to there

    def spelled(self, decimal: str) -> str | None:
        """The text as `float` reads it, or None if it is no number under this decimal mark."""
        scaled_twice = self.multiplier and "e" in self.bare.lower()
        if scaled_twice or not _NUMBER[decimal].fullmatch(self.bare):
            return None
        return re.sub(rf"[^0-9eE+\-{decimal}]", "", self.bare).replace(decimal, ".")

    @property
    def exponent(self) -> str:
        return f"e{_MULTIPLIERS[self.multiplier]}" if self.multiplier else ""


@lru_cache(maxsize=4096)
def numeral_of(cell: str) -> Numeral:
    cell, flag, multiplier = plain(cell[: _LONGEST + 1]), "", ""
    if (match := _FLAG.search(cell)) and match.start() and not _MULTIPLIER.search(cell):
        cell, flag = cell[: match.start()], match[0].strip()
    cell, is_limit = _LIMIT.subn("", cell)
    negative = (cell.startswith("(") and cell.endswith(")")) or (len(cell) > 1 and cell[-1] == "-")
    cell = _DECORATION.sub(r"\1", cell.strip("()").removesuffix("-") if negative else cell)
    if match := _MULTIPLIER.search(cell):
        cell, multiplier = cell[: match.start()], match[1]
    return Numeral("-" + cell if negative else cell, multiplier, flag, bool(is_limit))


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> int:
    text = plain(cell)
    if not text or len(cell) > _LONGEST:
        return TEXT if text else EMPTY
    if text.lower() in _NO_VALUE or re.fullmatch(rf"\*+|: ?{_FLAGS}|#N/A N/A", text):
        return MISSING
    if not re.search("[0-9]", text):
        return TEXT
    numeral = numeral_of(cell)
    is_number = any(map(numeral.spelled, ".,"))
    if is_number and not (numeral.flag or numeral.multiplier or numeral.is_limit):
        return NUMBER
    form = date_form(text)
    if form and not (is_number and "name" not in form):  # This takes 2020 p, but not 2020 sep.
        return DATE
    if is_number:
        return MARKED
    if re.search("[0-9] ?= ?[0-9]", text):  # This is an index's base, as in 2015=100.
        return TEXT
    return GARBLED if re.match(r"[-+<>~]?[.,]?\d\S*( \S+)?$", text) else TEXT
