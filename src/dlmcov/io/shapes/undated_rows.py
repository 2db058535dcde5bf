"""A table without dates in which each row is a series, as in the M4 and M5 competitions."""

import re

import numpy as np

from dlmcov.data.text.kinds import TEXT
from dlmcov.data.text.words import is_like_time, month_number, role_of
from dlmcov.io.panel import Panel
from dlmcov.io.reading import Reading
from dlmcov.io.shapes.across import read_rows
from dlmcov.io.shapes.keys import names_a_series
from dlmcov.io.strips import Strip
from dlmcov.io.table import Table

_FEWEST_STEPS = 5
_GLANCE = 200  # rows, and columns
_NUMBERED = re.compile(r"(\D*?)[ _.-]?(\d{1,9})")


def _numbered(strips: list[Strip]) -> tuple[str, list[Strip]]:
    """The stem of the last numbered name, and its columns in order, if no number is absent."""
    found = [(match, strip) for strip in strips if (match := _NUMBERED.fullmatch(strip.name))]
    stem = found[-1][0][1] if found else ""
    numbers = {strip: int(match[2]) for match, strip in found if match[1] == stem}
    counts_up = (np.diff(sorted(numbers.values())) == 1).all()
    return stem, sorted(numbers, key=numbers.__getitem__) if counts_up else []


def _is_smoother_across(steps: list[Strip]) -> bool:
    """Successive values of one series are closer than the values of different series."""
    columns = np.concatenate([strip.columns for strip in steps[:_GLANCE]])
    values = steps[0].sheet.numbers(steps[0].rows[:_GLANCE], columns, ".")
    across, down = (np.abs(np.diff(values, axis=axis)) for axis in (1, 0))
    across, down = across[~np.isnan(across)], down[~np.isnan(down)]
    return bool(len(across) and len(down) and 2 * across.mean() < down.mean())


def _names_series(label: Strip, steps: list[Strip]) -> bool:
    """Whether a column gives each row the name of a series, and not that of a time."""
    texts = label.labels[1]
    if label.count(TEXT) < len(label) or len(texts) < len(label):
        return False
    if is_like_time(label.name) or month_number(texts[0]):
        return False
    is_numbered = any(map(_NUMBERED.fullmatch, texts[:5]))
    return names_a_series(label) or not is_numbered or _is_smoother_across(steps)


def find_steps(table: Table, reading: Reading) -> list[Strip]:
    """The columns of the steps, if the columns are only numbered and the rows have names."""
    numeric = [strip for strip in table.strips if table.is_numeric(strip)]
    stem, steps = _numbered(numeric)
    is_most = 2 * len(steps) > len(numeric)
    if reading.orientation == "across":
        named = reading.series or ()
        steps = steps if is_most else [s for s in numeric if not names_a_series(s)]
        return [strip for strip in steps if strip.name not in named]
    if reading.orientation or reading.time or not is_most or len(steps) < _FEWEST_STEPS:
        return []
    labels = [strip for strip in table.strips if not table.is_numeric(strip)]
    is_time = bool(role_of(stem)) or stem.lower() in ("d", "w")
    is_wide = is_time and len(steps) > len(table.rows)
    return steps if is_wide or any(_names_series(label, steps) for label in labels) else []


def read_undated_rows(table: Table, steps: list[Strip], reading: Reading) -> Panel:
    if not reading.orientation:
        reading.note(
            "read each row as a series; if each column is one, set orientation (--orientation) to "
            "'down'"
        )
    names_of_steps = {int(strip.columns[0]): strip.name for strip in steps}
    labels = [strip for strip in table.strips if strip.columns[0] not in names_of_steps]
    names, values = read_rows(table, labels, names_of_steps, reading)
    if len(table.rows) == 1 and not table.header.rows and (np.diff(values[:, 0]) == 1).all():
        raise ValueError("has a row of years or steps and no other, so no series")
    return Panel(names, None, values, may_be_unrelated=True)
