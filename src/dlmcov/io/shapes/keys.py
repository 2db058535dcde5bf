"""The columns that say which series a row belongs to."""

import re

import numpy as np

from dlmcov.data.labels import JOINER
from dlmcov.data.text.cells import first_places, joint_codes
from dlmcov.data.text.kinds import DATE, GARBLED, MARKED, NUMBER, TEXT
from dlmcov.data.text.words import folded, role_of
from dlmcov.io.reading import Reading
from dlmcov.io.strips import Strip, find_strips
from dlmcov.io.table import Table
from dlmcov.io.times.find import Timing, beside_the_time
from dlmcov.io.times.parts import filled_down

_SEARCHED = 60  # columns, from the left
_NAMES_A_SERIES = re.compile(
    r"(.*[ .])?(series|id|key|variable|indicator|item|product|sku|store|ticker|symbol|entity|"
    r"country|region|state|geo|location|area|station|city|commodity|currency|name|code|permno)"
    r"([ .].*)?"
)
_IS_A_REMARK = re.compile(r"status|flag|note|comment|conf|source|quality|revis|weekday|holiday")
_IS_THE_VALUE = re.compile(r"(obs |observation |data )?(value|wert|valeur|valor)s?|obsvalue|y")


def names_a_series(strip: Strip) -> bool:
    return bool(_NAMES_A_SERIES.fullmatch(folded(strip.name))) and not _is_remark(strip)


def _is_remark(strip: Strip) -> bool:
    return bool(_IS_A_REMARK.search(folded(strip.name)))


def is_the_value(strip: Strip) -> bool:
    return bool(_IS_THE_VALUE.fullmatch(folded(strip.name)))


def codes_of(strip: Strip) -> np.ndarray:
    """A label may be written only where it begins, as in merged cells."""
    codes, texts = strip.labels
    if "" in texts[1:] and len(texts) > 2:
        is_blank = codes == texts.index("")
        if is_blank.sum() >= len(codes) / 2 and not _is_remark(strip):
            return filled_down(codes, is_blank)
    return codes


def _n_distinct(columns: list[np.ndarray]) -> int:
    return int(joint_codes(columns).max()) + 1


def fewest(strips: list[Strip], times: np.ndarray) -> list[Strip]:
    """The fewest keys that tell a time's rows apart as well as all do; the leftmost, on a tie.

    Series whose spans do not overlap need no column to tell them apart, but its name gives it away.
    """
    codes = {strip: codes_of(strip) for strip in strips if len(strip.labels[1]) > 1}
    kept, most = list(codes), _n_distinct([times, *codes.values()])
    for strip in sorted(reversed(codes), key=lambda s: (not _is_remark(s), names_a_series(s))):
        rest = [other for other in kept if other is not strip]
        kept = rest if _n_distinct([times, *(codes[other] for other in rest)]) == most else kept
    for strip in filter(names_a_series, codes):
        columns = [np.zeros(len(times), int), *(codes[other] for other in kept)]
        if _n_distinct(columns) < _n_distinct([*columns, codes[strip]]) <= len(times) / 3:
            kept = [other for other in codes if other in kept or other is strip]
    return kept


def _with_groups(keys: list[Strip], strips: list[Strip]) -> list[Strip]:
    """The keys, and the columns that put their series into groups, as states do towns."""
    kept, series = {key: codes_of(key) for key in keys}, series_of(keys)[0]
    n_series = _n_distinct([series])
    for strip in strips:
        codes = codes_of(strip)
        count = _n_distinct([codes])
        is_known = any(count == _n_distinct([x]) == _n_distinct([x, codes]) for x in kept.values())
        groups = 1 < count < n_series == _n_distinct([series, codes])
        if groups and not (is_known or _is_remark(strip)):
            kept[strip] = codes
    return [strip for strip in strips if strip in kept]


def series_of(keys: list[Strip]) -> tuple[np.ndarray, list[str], np.ndarray]:
    """Each row's series, and each series' name and first row."""
    codes = [codes_of(key) for key in keys]
    series = joint_codes(codes)
    first = first_places(series)
    pairs = zip(keys, codes, strict=True)
    parts = ([key.labels[1][code] for code in key_codes[first]] for key, key_codes in pairs)
    names = [JOINER.join(filter(None, name)) or "(blank)" for name in zip(*parts, strict=True)]
    return series, names, first


def series_or_one(keys: list[Strip], n_rows: int) -> tuple[np.ndarray, list[str], np.ndarray]:
    """`series_of` the keys. Without any, all the rows are of one series."""
    return series_of(keys) if keys else (np.zeros(n_rows, int), ["value"], np.zeros(1, int))


def _is_code(strip: Strip, timing: Timing | None) -> bool:
    """Whether a column of numbers labels the rows, as a tenor or a shop's number does."""
    if not strip.count(NUMBER | MARKED) == len(strip) or is_the_value(strip):
        return False
    before = timing is not None and strip.columns[0] < timing.strips[0].columns[0]
    whole = not (strip.part(slice(2000)).numbers() % 1 > 0).any()
    return (whole and (before or names_a_series(strip))) or strip.count(MARKED) == len(strip)


def _in_runs(keys: list[Strip]) -> bool:
    """Whether each series has a few rows or more, all together."""
    series = series_of(keys)[0]
    return bool((np.diff(series) >= 0).all() and np.bincount(series).min() > 2)


def doubtful_key(table: Table, strips: list[Strip]) -> Strip | None:
    """A column of labels that may be remarks on one series, or the names of several."""
    for strip in strips[:_SEARCHED]:
        if not (table.is_numeric(strip) or _is_remark(strip)) and strip.count(TEXT) == len(strip):
            if 1 < len(strip.labels[1]) <= len(strip) / 3:
                return strip
    return None


def find_keys(table: Table, timing: Timing | None, reading: Reading) -> list[Strip]:
    """Return the key columns, if the file leaves no doubt that its rows are of several series."""
    others = beside_the_time(table.strips, timing)
    if reading.series is not None:
        return find_strips(others, reading.series, "series")
    others, n_rows = others[:_SEARCHED], len(table.rows)
    repeats = timing.times.n_repeats() if timing else 0
    numeric = [s for s in others if table.is_numeric(s) and table.in_use[s.columns[0]]]
    words = [s for s in others if not table.is_numeric(s) and s.count(TEXT | GARBLED | DATE)]
    if repeats:
        words += [s for s in numeric[:-1] if not role_of(s.name) and _is_code(s, timing)]
    else:
        words = [s for s in words if names_a_series(s)]
    words = [s for s in others if s in words and 2 * len(s.labels[1]) <= n_rows + 1]
    if not words:
        return []
    times = timing.times.ticks + timing.times.units if timing else np.arange(n_rows)
    if not (keys := fewest(words, times)):
        return []
    # A date that stands twice, once with a note, makes no long table.
    counts = np.bincount(series_of(keys)[0])
    is_named = any(map(names_a_series, keys))
    is_plain = 5 * repeats >= n_rows and np.count_nonzero(counts > 1) > 1
    if not ((is_named and (repeats or _in_runs(keys))) or is_plain):
        return []
    return _with_groups(keys, words) if reading.keeps_groups else keys
