"""The forms in which a cell spells a time.

In a form, y, m and d are the year, month and day, and yy is a year of two digits. a and b are the
day and the month in an unknown order. n counts quarters, halves or weeks.
"""

import re
from functools import cache, lru_cache
from typing import Any

from dlmcov.data.text.words import month_number

_PIECES = {
    "Y": r"(?P<y>\d{4})",
    "V": r"(?:(?P<y>\d{4})|'?(?P<yy>\d\d))",
    "M": r"(?P<m>\d\d?)",
    "D": r"(?P<d>\d\d?)",
    "N": r"(?P<n>\d\d?)",
    "W": r"(?P<name>[^\W\d_]{3,})\.?",
    "O": r"(?:st|nd|rd|th|er|\.)?",
    "K": r"(?:[^\W\d]+\.?,? )?",  # the day of the week
}
_CLOCK = (
    r"(?P<hour>\d\d?)[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d{1,6})\d*)?)?"
    r"(?: ?(?P<noon>[ap])\.?m\.?)? ?(?P<zone>[a-z]{1,4})?"
    r" ?(?:(?P<sign>[+-])(?P<east>\d\d?)(?::?(?P<east_minutes>\d\d))?)?(?: ?[(\[].*[)\]])?"
)
_FORMS = {
    "day": (
        r"Y[-/.] ?M[-/.] ?D\.?",
        r"(?P<a>\d\d?)(?P<between>[-/.]) ?(?P<b>\d\d?)[-/.] ?V\.?",
        r"Y(?P<m>\d\d)(?P<d>\d\d)",
        r"Y ?[年년m] ?M ?[月월d] ?D[日일]?",
        r"KDO[-/ ]?(?:de |of )?W[-/ ,]*(?:de )?V",
        r"KW[-/ ]*DO[-/ ,]+V",
        r"Y[-/ ]?W[-/ ]?D",
    ),
    "week": (r"Y[-/ ]?wN(?:-(?P<weekday>\d))?",),
    "month": (
        r"Y(?:[-:/ ]?m|[-/]| ?[年년] ?)M[月월]?",
        r"Y[:.]?(?P<m>\d\d)",
        r"M[-/.]Y",
        r"W[-/ ,]*(?:de )?Y",
        r"Y[-/ ]?W",
    ),
    "first of the month": (r"W[- ]?'?(?P<yy>\d\d)",),
    "quarter": (
        r"Y[-:/ ]?(?:[qtk]|qtr ?|quarter )N",
        r"Y:N",
        r"[qt]N[-/ ]?V",
        r"NO ?(?:[qt]|quarter|quartal|trimestre)[-/ ]?V",
        r"Y[-:/ ]?(?P<roman>i{1,3}|iv)",
        r"Y NO (?:quarter|quartal)",
    ),
    "half": (r"Y[-/ ]?[hs]N", r"hN[-/ ]?Y"),
    "year": (r"(?:[xyf]|yr|fy|cy|year) ?Y", r"Y(?:\.[09]*|年)?"),
    "fiscal": (r"(?:fy ?)?Y ?[-/] ?(?P<end>\d\d|\d{4})",),
}
_MARK = re.compile(
    r"( ?\(([a-z]+\.?|\d)\)| ?\[.*\]| ?[*†]+| [befpr]| (prov|est)\.?|(?<=\d)[aefpr]| \d\))$"
)
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}

Form = dict[str, Any]  # the "unit"; for each number, which of the cell's digits it is; and words


@cache
def _compiled() -> list[tuple[str, re.Pattern[str]]]:
    def spelled_out(form: str, unit: str) -> str:
        form = re.sub("[YVMDNWOK]", lambda match: _PIECES[match[0]], form)
        return form + f"(?:[t ,_]+(?:at )?{_CLOCK})?" * (unit == "day")

    return [(u, re.compile(spelled_out(f, u))) for u, forms in _FORMS.items() for f in forms]


def _form_of(match: re.Match[str], unit: str) -> Form | None:
    form: Form = {"unit": unit}
    for name, text in match.groupdict().items():
        if text and text.isdigit():
            first = len(re.findall(r"\d", match.string[: match.start(name)]))
            form[name] = slice(first, first + len(text))
        elif text:
            form[name] = text
    if "roman" in form:
        form["n"] = _ROMAN[form["roman"]]
    if "name" in form:
        form["m"] = month_number(form["name"])
    return None if form.get("m", 1) is None else form


@lru_cache(maxsize=4096)
def date_form(pattern: str, unit: str | None = None) -> Form | None:
    """The first form, of this unit if one is given, that fits a `plain` cell or its pattern."""
    text = " ".join(pattern.lower().split())
    if len(text) > 80 or any(c.isdigit() and not c.isascii() for c in text):
        return None
    start, *end = re.split(" (?:-|to|bis) ", text, maxsplit=1)  # A span goes by its start.
    is_span = bool(end) and date_form(end[0]) is not None
    for candidate in dict.fromkeys((text, _MARK.sub("", text), start if is_span else text)):
        for name, expression in _compiled():
            match = expression.fullmatch(candidate) if unit in (None, name) else None
            if match and (form := _form_of(match, name)):
                return form
    return None


def clock_form(pattern: str) -> Form | None:
    match = re.fullmatch(_CLOCK, pattern.lower().strip(), re.ASCII)
    return match and _form_of(match, "clock")
