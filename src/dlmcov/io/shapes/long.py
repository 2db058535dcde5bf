"""A long table: each row names its series and its time."""

import unicodedata
from dataclasses import dataclass, replace

import numpy as np

from dlmcov._base.types import Array, Integers
from dlmcov.data.labels import JOINER
from dlmcov.data.text.cells import factorize, joint_codes
from dlmcov.data.text.kinds import NUMBER
from dlmcov.data.text.words import role_of
from dlmcov.data.times import Times
from dlmcov.io import selection
from dlmcov.io.bookkeeping import bookkeeping_reasons
from dlmcov.io.numbers import read_and_tell
from dlmcov.io.panel import LongPanel
from dlmcov.io.reading import Reading, quoted
from dlmcov.io.shapes.down import COUNTS, is_counter
from dlmcov.io.shapes.keys import is_the_value, series_of
from dlmcov.io.strips import Strip, find_strips
from dlmcov.io.table import Table
from dlmcov.io.times.find import Timing, repeats_the_time
from dlmcov.io.times.numbered import as_steps


@dataclass(frozen=True)
class Entries:
    """Values, each with its series and its time, in any order."""

    names: list[str]
    aliases: list[tuple[str, ...]]
    series: Integers
    times: Times
    values: Array
    is_stacked: bool = False

    def respelled(self, reading: Reading) -> "Entries":
        """The same, with one series for names that are spellings of one name."""
        merged = _merge_spellings(self.series, self.names, self.times, reading)
        kept = np.setdiff1d(np.arange(len(self.names)), np.setdiff1d(self.series, merged))
        names, aliases = [self.names[j] for j in kept], [self.aliases[j] for j in kept]
        return replace(self, names=names, aliases=aliases, series=np.searchsorted(kept, merged))

    def gathered(self, reading: Reading, wanted: list[str] | None) -> LongPanel:
        names = selection.unique_names(self.names, reading)
        seen = ~np.isnan(self.values)
        if wanted is None:
            ends = np.full((2, len(names)), np.nan)
            np.fmin.at(ends[0], self.series, self.values)
            np.fmax.at(ends[1], self.series, self.values)
            has_one_row_each = len(names) == len(seen)
            may_be_constant = has_one_row_each or (self.is_stacked and reading.keeps_constants)
            reasons = selection.idle_reasons(ends, 1 if may_be_constant else len(seen))
            places = selection.leave_out(names, reasons, reading)
        else:
            places = selection.wanted_places(names, self.aliases, wanted)
        renumbered = np.full(len(names), -1)
        renumbered[places] = np.arange(len(places))
        series = renumbered[self.series]
        kept = series >= 0
        codes, ticks = factorize(self.times.ticks[kept])
        rows = np.argsort(np.argsort(ticks))[codes]
        times = replace(self.times, ticks=np.sort(ticks), units=self.times.units[: len(ticks)])
        series, rows, values = series[kept & seen], rows[seen[kept]], self.values[kept & seen]
        order = np.argsort(series * len(ticks) + rows, kind="stable")
        selection.tell_of_absences(times, reading)
        left = [names[j] for j in places]
        return LongPanel(
            left, times, values[order], series[order], rows[order], may_be_unrelated=self.is_stacked
        )


def find_steps(table: Table, reading: Reading) -> Timing | None:
    """Times that are mere numbers, and that come round again for each series."""
    for strip in table.strips[:10]:
        if role_of(strip.name) and strip.count(NUMBER) == len(strip):
            steps = as_steps(strip.numbers())
            is_long = reading.series or not all(map(table.is_numeric, table.strips[:10]))
            if (is_long or len(table.strips) == 3) and (
                reading.series or 3 * steps.n_repeats() >= len(steps)
            ):
                return Timing(steps, [strip])
    return None


def labels_of(table: Table, first_rows: np.ndarray) -> list[tuple[str, ...]]:
    """What the columns of text call each series, in its first row."""
    columns = np.flatnonzero(~table.numeric)[:20]
    if not len(columns):
        return [()] * len(first_rows)
    pieces = table.sheet.text(table.rows[first_rows], columns)
    return [tuple(row) for cells in pieces for row in cells.strings().tolist()]


def refuse_repeats(series: Integers, names: list[str], times: Times, strip: Strip) -> None:
    codes, ticks = factorize(times.ticks)
    keys = series * len(ticks) + codes
    ordered = np.sort(keys)
    if len(repeated := ordered[1:][ordered[1:] == ordered[:-1]]):
        key = repeated[0]
        matching = np.flatnonzero(keys == key)
        remedy = "name every column that tells the series apart with series (--series)"
        whose = f" for {names[key // len(ticks)]!r}"
        repeats = keys[matching], times[matching], strip.part(matching)
        selection.refuse_repeats(*repeats, whose, remedy)


def _merge_spellings(
    series: Integers, names: list[str], times: Times, reading: Reading
) -> Integers:
    """Names that differ in case or in a last dot are one, unless their rows share a time."""
    loose = [unicodedata.normalize("NFKC", name).casefold().rstrip(".") for name in names]
    counts, main = np.bincount(series, minlength=len(names)), dict[str, int]()
    for place in np.argsort(-counts, kind="stable"):
        if (first := main.setdefault(loose[place], place)) != place:
            matching = series == place
            if not np.isin(times.ticks[matching], times.ticks[series == first]).any():
                series, counts[place] = np.where(matching, first, series), 0
                reading.note(f"took {names[place]!r} for {names[first]!r}")
    if np.median(counts) > 5 and len(lone := np.flatnonzero(counts == 1)):
        reading.note(f"one row alone, so perhaps misspelt: {quoted([names[j] for j in lone])}")
    return series


def _is_attribute(strip: Strip, series: Integers) -> bool:
    """Such as a unit's code, or a latitude: it takes few values, or one for each series."""
    codes, distinct = factorize(strip.numbers())
    are_few = len(distinct) <= min(10, len(codes) / 3)
    return are_few or joint_codes([series, codes]).max() == series.max()


def _value_columns(
    table: Table, others: list[Strip], series: Integers, times: Times, reading: Reading
) -> list[Strip]:
    if reading.value is not None:
        return find_strips(others, reading.value, "value")
    reasons: list[str | None] = []
    has_value = any(table.is_numeric(strip) and is_the_value(strip) for strip in others)
    for strip in others:
        if not (table.is_numeric(strip) and table.in_use[strip.columns[0]]):
            reasons.append("empty" if table.is_numeric(strip) else "text")
        elif has_value and not is_the_value(strip) and _is_attribute(strip, series):
            reasons.append("not the value; see --value")
        else:
            counts = strip is table.strips[0] and is_counter(strip, strip.numbers())
            reasons.append(COUNTS if counts or repeats_the_time(strip, times) else None)
    if reading.drops_bookkeeping and reasons.count(None) > 1:
        order = np.lexsort((times.ticks, series))
        columns = {j: others[j].numbers()[order] for j, why in enumerate(reasons) if not why}
        reasons = bookkeeping_reasons(others, reasons, columns, is_long=True)
    kept = selection.leave_out([strip.name for strip in others], reasons, reading)
    return [others[j] for j in kept]


def _row_by_row(series: Integers) -> Times:
    order = np.argsort(series, kind="stable")
    steps = np.empty(len(series))
    steps[order] = np.arange(len(series)) - np.searchsorted(series[order], series[order])
    return as_steps(steps)


def read_long(
    table: Table, timing: Timing | None, keys: list[Strip], reading: Reading
) -> LongPanel:
    series, names, first_rows = series_of(keys)
    timing = timing or Timing(_row_by_row(series), keys)
    others = [strip for strip in table.strips if strip not in (*keys, *timing.strips)]
    columns = _value_columns(table, others, series, timing.times, reading)
    rows = selection.of_one_frequency(timing.times, timing.strips[0], reading)
    series, times = series[rows], timing.times[rows]
    refuse_repeats(series, names, times, timing.strips[0].part(rows))
    merged = _merge_spellings(series, names, times, reading)
    present, series = np.unique(merged, return_inverse=True)
    names, first_rows = [names[j] for j in present], first_rows[present]
    wanted = reading.columns
    if wanted and set(wanted) <= {strip.name for strip in columns}:
        columns, wanted = find_strips(columns, wanted, "columns"), None
    columns = [strip.part(rows) for strip in columns]
    values = read_and_tell(columns, reading, is_one_unit=False)
    reading.note(
        f"read a long table, with series by {JOINER.join(repr(key.name) for key in keys)} and "
        f"values in {', '.join(repr(strip.name) for strip in columns)}"
    )
    aliases, width = labels_of(table, first_rows), len(columns)
    if width > 1:
        names = [name + JOINER + strip.name for name in names for strip in columns]
        aliases = [()] * len(names)
        series = (series[:, None] * width + np.arange(width)).ravel()
        times = times[np.repeat(np.arange(len(times)), width)]
    return Entries(names, aliases, series, times, values.ravel(), True).gathered(reading, wanted)
