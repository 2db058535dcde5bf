"""What one cell of a table looks like."""

import re
from enum import IntEnum, auto
from functools import lru_cache

MISSING = frozenset(
    ". .. ... … - -- --- – — : ? na n/a n.a. n.a #n/a #na <na> nan null none nil nd n/d n.d. "
    "missing #nv k.a. \\n".split()
)
MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"

_TIME = r"([T ,]+\d{1,2}:\d\d.*)?"
_DATE = re.compile(
    rf"""\d{{4}}[-/.]\d\d?[-/.]\d\d?{_TIME} | \d\d?[-/.]\ ?\d\d?[-/.]\ ?(\d\d|\d{{4}}){_TIME}
    | \d{{4}}[-/]\d\d? | \d\d?[-/]\d{{4}} | \d{{4}}[-:/ ]?[MQW]\d\d? | Q[1-4][-/ ]?\d{{4}}
    | [1-4]Q[- ]?\d{{4}} | \d{{4}}年\d\d?月(\d\d?日)?
    | ([a-z]+,?\ )?(\d{{1,4}}(st|nd|rd|th|\.)?[-/ ]?)?({MONTHS})[a-z]*\.?
      ([-/ ,]*\d{{1,4}}(st|nd|rd|th)?){{0,2}}{_TIME}""",
    re.IGNORECASE | re.VERBOSE,
)
_PLAIN = str.maketrans(
    "０１２３４５６７８９．，－−–\u00a0\u202f\u2009’",
    "0123456789.,---   '",
    "\ufeff\u200b\u200e\u200f",
)
_SIMPLE = re.compile(r"-?[0-9]+(\.[0-9]+)?")
_DECORATION = re.compile(r"^([+-]?)\s*[$€£¥]\s*|\s*[$€£¥%]$")


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    indian = rf"[1-9][0-9]?({group}[0-9]{{2}})+{group}[0-9]{{3}}"
    whole = rf"[1-9][0-9]{{0,2}}([{group} '][0-9]{{3}})+|{indian}"
    digits = rf"({whole}|[0-9]+)({decimal}[0-9]*)?|{decimal}[0-9]+"
    return re.compile(rf"[+-]?({digits})([eE][+-]?[0-9]+)?")


_NUMBER = {".": _number_pattern(r"\.", ","), ",": _number_pattern(",", r"\.")}


class Kind(IntEnum):
    EMPTY = auto()
    MISSING = auto()
    NUMBER = auto()
    DATE = auto()
    GARBLED = auto()  # starts like a number, but is none
    TEXT = auto()


def plain(cell: str) -> str:
    """With ASCII digits, signs and spaces, and without a spreadsheet's marks for text."""
    cell = cell.translate(_PLAIN).strip().removeprefix("'")
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def bare_number(cell: str) -> str:
    """Without a currency or per cent sign, and with any minus in front."""
    if _SIMPLE.fullmatch(cell):
        return cell
    cell = plain(cell)
    negative = (cell.startswith("(") and cell.endswith(")")) or (len(cell) > 1 and cell[-1] == "-")
    cell = _DECORATION.sub(r"\1", cell.strip("()").removesuffix("-") if negative else cell)
    return "-" + cell if negative else cell


def read_number(cell: str, decimal: str) -> float | None:
    """The value of a `bare_number` under this decimal mark, or None if it has none."""
    if decimal == "." and _SIMPLE.fullmatch(cell):
        return float(cell)
    if not _NUMBER[decimal].fullmatch(cell):
        return None
    return float(re.sub(rf"[^0-9eE+\-{decimal}]", "", cell).replace(decimal, "."))


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    if _SIMPLE.fullmatch(cell):
        return Kind.NUMBER
    text, bare = plain(cell), bare_number(cell)
    if not text:
        return Kind.EMPTY
    if text.lower() in MISSING or cell.strip() in MISSING:
        return Kind.MISSING
    if any(pattern.fullmatch(bare) for pattern in _NUMBER.values()):
        return Kind.NUMBER
    if _DATE.fullmatch(text) and re.search(r"\d\d", text):
        return Kind.DATE
    return Kind.GARBLED if re.match(r"[-+<>~]?[.,]?\d\S*( \S+)?$", text) else Kind.TEXT
