"""Several tables in one file, one below the other."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dlmcov.data.dates import date_text
from dlmcov.data.spacing import frequency_of
from dlmcov.data.text.kinds import EMPTY, NUMERAL, TEXT
from dlmcov.io.layout import Body, find_body, is_total, used_rows
from dlmcov.io.reading import Reading, listed
from dlmcov.io.shapes.keys import find_keys
from dlmcov.io.sheet import Places, Sheet
from dlmcov.io.table import Table
from dlmcov.io.times.find import Timing, find_time

_MOST_TABLES = 2000


@dataclass(frozen=True)
class Found:
    table: Table
    timing: Timing | None
    trial: Reading  # with the notices of reading its times
    header: tuple[int, ...] = ()  # the rows of times, where those run across

    @property
    def frequency(self) -> str:
        return frequency_of(self.timing.times) if self.timing else "undated"

    def describe(self, number: int) -> str:
        rows, title = self.table.rows, self.table.title[:40]
        lines = f"lines {rows[0] + 1}-{rows[-1] + 1}"
        about = [repr(title)] * bool(title) + [lines, self.frequency]
        if self.timing and self.timing.times.units[0]:
            about[-1] += f" from {date_text(self.timing.times[:1].index()[0])}"
        return f"{number} ({', '.join(about)})"


class _Gap(NamedTuple):
    """Rows with words, between rows of data."""

    rows: Places
    cells: list[list[str]]


def _gaps(sheet: Sheet, headings: Places, data: Places) -> list[_Gap]:
    cells = sheet.strings(headings)
    cuts = [0, *np.flatnonzero(np.diff(np.searchsorted(data, headings))) + 1, len(headings)]
    return [_Gap(headings[a:b], cells[a:b]) for a, b in pairwise(cuts) if b > a]


def _n_filled(cells: list[str]) -> int:
    return sum(map(bool, cells))


def _reason_to_skip(sheet: Sheet, gap: _Gap, above: list[list[str]]) -> str | None:
    """Why to skip these rows: None if another table begins, "" for data with a word for a time."""
    fresh = [(row, cells) for row, cells in zip(*gap, strict=True) if cells not in above]
    if not fresh:
        return "the header again"
    if all(any(map(is_total, cells[:3])) for _, cells in fresh):
        return "totals"
    is_set_off = sheet.row_kinds[gap.rows[-1] - 1] == EMPTY
    if not is_set_off and (sheet.row_kinds[gap.rows] & NUMERAL).all():
        return ""
    # A lone remark is no title, unless the table above has its own, or the header follows.
    is_titled = len(above) > 1 and _n_filled(above[-1]) == 1 < _n_filled(above[-2])
    is_remark = len(fresh) == len(gap.rows) and all(_n_filled(cells) == 1 for _, cells in fresh)
    return "remarks" if is_remark and not is_titled else None


def _split_at_headings(sheet: Sheet, body: Body, comments: Places) -> list[Table]:
    inside = used_rows(sheet, body.start, body.stop)
    has_words = body.is_heading[body.start : body.stop].any()
    is_heading = body.is_heading[inside] if has_words else np.zeros(0, bool)
    data = inside[~is_heading] if has_words else inside
    headings = np.setdiff1d(inside[is_heading] if has_words else inside[:0], comments)
    aboves, starts = [used_rows(sheet, 0, body.start)], [body.start]
    skipped: dict[str, list[Places]] = {"comments": [comments[comments >= body.start]]}
    above = sheet.strings(aboves[0][-50:])
    for gap in _gaps(sheet, headings, data):
        if (reason := _reason_to_skip(sheet, gap, above)) is not None:
            skipped.setdefault(reason, []).append(gap.rows)
            continue
        has_header = any(_n_filled(cells) > 1 for cells in gap.cells) or sheet.kinds.shape[1] == 1
        header = [row for row in aboves[-1][-5:] if np.count_nonzero(sheet.kinds[row] != EMPTY) > 1]
        aboves.append(gap.rows if has_header else np.append(header, gap.rows).astype(int))
        starts.append(int(gap.rows[-1]) + 1)
        above = sheet.strings(aboves[-1][-50:])
    if "" in skipped:
        data = np.sort(np.concatenate([data, *skipped.pop("")]))
    tables = []
    pieces = np.split(data, np.searchsorted(data, starts[1:]))
    for headings, rows in zip(aboves, pieces, strict=True):
        if (len(rows) and (sheet.row_kinds[rows[:1000]] & NUMERAL).any()) or len(starts) == 1:
            span = sheet.row_kinds[rows[0] : rows[-1]]
            left_out = {"below the data": used_rows(sheet, body.stop, None)}
            left_out["empty"] = rows[0] + np.flatnonzero(span == EMPTY)
            for why, parts in skipped.items():
                found = np.concatenate(parts)
                left_out[why] = found[(rows[0] < found) & (found < rows[-1])]
            tables.append(Table(sheet, headings, rows, left_out))
    return tables


def _split_where_time_restarts(found: Found, reading: Reading) -> list[Found]:
    """Split at an empty line, a remark or a repeated header, if the times after it are repeats."""
    table, timing = found.table, found.timing
    is_unbroken = table.rows[-1] - table.rows[0] < len(table.rows)
    if is_unbroken or not timing or not timing.times.n_repeats():
        return [found]
    cuts, ticks = [0], timing.times.ticks + timing.times.units
    edges = [*np.flatnonzero(np.diff(table.rows) > 1) + 1, len(ticks)]
    for start, stop in pairwise(edges[:_MOST_TABLES]):
        if stop > start + 1 and np.isin(ticks[start:stop], ticks[cuts[-1] : start]).mean() > 0.5:
            cuts.append(start)
    if len(cuts) == 1 or find_keys(table, timing, reading):
        return [found]
    tables = [Table(table.sheet, table.above, rows) for rows in np.split(table.rows, cuts[1:])]
    for before, after in pairwise(tables):
        between = used_rows(table.sheet, before.rows[-1] + 1, after.rows[0])
        after.above = np.append(table.above, between[table.sheet.row_kinds[between] & TEXT != 0])
    return [_timed(piece, reading) for piece in tables]


def _timed(table: Table, reading: Reading, is_alone: bool = True) -> Found:
    trial = reading.trial()
    try:
        return Found(table, find_time(table.strips, trial), trial)
    except ValueError:
        if is_alone:
            raise
        return Found(table, None, trial)  # If it is chosen, it is read again.


def find_tables(sheet: Sheet, reading: Reading) -> list[Found]:
    tables = _split_at_headings(sheet, *find_body(sheet, reading))
    if not 0 < len(tables) <= _MOST_TABLES:
        raise ValueError(
            f"has {len(tables):,} tables of numbers; at most {_MOST_TABLES:,} are read"
        )
    found = [_timed(table, reading, len(tables) == 1) for table in tables]
    found = [piece for whole in found for piece in _split_where_time_restarts(whole, reading)]
    # Numbers in a title or a footnote make no table.
    is_real = [len(piece.table.rows) > 1 or piece.timing is not None for piece in found]
    if any(is_real) and not all(is_real):
        for piece in np.compress(np.logical_not(is_real), np.array(found, object)):
            reading.skip(piece.table.rows, "apart from the data")
        return [piece for piece, real in zip(found, is_real, strict=True) if real]
    return found


def _asked_for(tables: list[Found], reading: Reading) -> list[int]:
    places, wanted = list(range(len(tables))), str(reading.table)
    if reading.table is not None and wanted.isdecimal():
        return [j for j in places if j + 1 == int(wanted)]
    if reading.table is not None:
        titles = [found.table.title.casefold() for found in tables]
        exact = [j for j in places if titles[j] == wanted.casefold()]
        return exact or [j for j in places if wanted.casefold() in titles[j]]
    if reading.frequency and len(tables) > 1:
        return [j for j in places if tables[j].frequency == reading.frequency] or places
    return places


def choose(tables: list[Found], reading: Reading) -> Found:
    """The one that was asked for, or else one that has most of the data and is like no other."""

    def described(places: list[int]) -> str:
        return listed([tables[j].describe(j + 1) for j in places[:6]] + places[6:], 6)

    def is_rival(found: Found) -> bool:
        is_alike = found.frequency == best.frequency  # A header is read only if it matters.
        is_alike = is_alike and found.table.header.names[1:] == best.table.header.names[1:]
        return is_alike or 2 * len(found.table.rows) >= len(best.table.rows)

    if not (places := _asked_for(tables, reading)):
        known = described(list(range(len(tables))))
        raise ValueError(f"has no table {reading.table!r}; set table (--table) to one of {known}")
    place = max(places, key=lambda j: len(tables[j].table.rows))
    best = tables[place]
    if len(places) > 1 and sum(is_rival(tables[j]) for j in places) > 1:
        raise ValueError(
            f"has several tables: {described(places)}; choose one with table (--table)"
        )
    if others := [j for j in range(len(tables)) if j != place]:
        advice = "; to read another, set table (--table)" * (reading.table is None)
        reading.note(f"read table {best.describe(place + 1)}, and not {described(others)}{advice}")
        reading.left_out.append(f"{len(others)} other table{'s' * (len(others) > 1)}")
        best = best if best.timing else replace(_timed(best.table, reading), header=best.header)
    reading.adopt(best.trial)
    return best
