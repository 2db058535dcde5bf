"""One table in random forms, whole and damaged. For a long run: ``fuzz_tables.py N [FIRST]``."""

import bz2
import csv
import gzip
import io
import lzma
import sys
import tempfile
import time
import warnings
import zipfile
from pathlib import Path
from random import Random

import numpy as np
import pandas as pd

import dlmcov
from tabular import spell

CLOCKS = {  # the forms of one column, and of several
    "YS": (["%Y", "%Y-%m-%d", "FY%Y"], {}),
    "QS": (["%YQ%q", "Q%q %Y", "%Y-%m-%d"], {"year|quarter": "%Y|%q", "|": "%Y|Q%q"}),
    "MS": (["%YM%m", "%m.%Y", "%b %Y", "%Y%m", "%d.%m.%Y"], {"Year|Month": "%Y|%B", "|": "%Y|%m"}),
    "D": (
        ["%Y%m%d", "%m/%d/%Y", "%d-%b-%y", "%Y-%m-%d 00:00+09:00"],
        {"year|month|day": "%Y|%m|%d"},
    ),
    "h": (
        [lambda d: f"{d.timestamp():.0f}", "%Y-%m-%dT%H:%M:%SZ"],
        {"date|time": "%Y-%m-%d|%H:%M"},
    ),
}
NAMES = ["tin", "Öl, Brent", "zinc; fine", "café", "lead"]


def _zipped(raw):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("table.csv", raw)
        archive.writestr("README.txt", "About these data")
    return packed.getvalue()


def _cells(random, values, delimiter):
    marks = str.maketrans(",.", ".,") if delimiter != "," and random.random() < 0.5 else {}
    style, blank = random.choice(["{:.2f}", "{:,.2f}"]), random.choice(["", "NA", "..", "***", ":"])
    flags = random.choice([[""], [""] * 6 + [" p", "*"]])
    return [
        [
            blank if np.isnan(x) else style.format(x).translate(marks) + random.choice(flags)
            for x in row
        ]
        for row in values
    ]


def _rows(random, shape, head, times, names, cells):
    if shape == "across":
        return [["item", *(time for (time,) in times)]] + [
            [name, *own] for name, own in zip(names, zip(*cells, strict=True), strict=True)
        ]
    pairs = list(zip(times, cells, strict=True))
    if shape == "paired":
        return [[cell for name in names for cell in (*head, name)]] + [
            [cell for value in own for cell in (*time, value)] for time, own in pairs
        ]
    if shape == "long":
        rows = [[name, *time, own[j]] for j, name in enumerate(names) for time, own in pairs]
        return [["item", *head, "amount"], *rows]
    label = random.choice([[], ["Elm"]])
    return [["mine"] * len(label) + head + names] + [label + time + own for time, own in pairs]


def random_file(seed):
    """Its bytes, and the frame that it stands for."""
    random, numbers = Random(seed), np.random.default_rng(seed)
    frequency, names = random.choice(list(CLOCKS)), random.sample(NAMES, random.randint(2, 4))
    dates = pd.date_range(f"{random.randint(1975, 1990)}-01-01", periods=70, freq=frequency)
    dates = dates[(first := random.randrange(12)) : first + random.randint(14, 40)]
    values = (numbers.normal(size=(len(dates), len(names))) * random.choice([5, 5000])).round(2)
    values[numbers.random(values.shape) < random.choice([0, 0.1])] = np.nan
    shape, (single, several) = (
        random.choice(["down", "across", "long", "paired"]),
        CLOCKS[frequency],
    )
    head, form = random.choice(["date", "time"]), random.choice(single)
    if several and shape in ("down", "long") and random.random() < 0.4:
        head, form = random.choice(list(several.items()))
    delimiter, order = random.choice(",;\t|"), random.choice([1, -1])
    times = [spell(form, date).split("|") for date in dates[::order]]
    cells = _cells(random, values[::order], delimiter)
    rows = _rows(random, shape, head.split("|"), times, names, cells)
    rows = random.choice([[], [["Output by mine"], []], [["Updated:", "2024-05-01"]]]) + rows
    rows += random.choice([[], [[], ["Source: our own, 2024"]]])
    text = io.StringIO()
    ending, quoting = random.choice(["\n", "\r\n", "\r"]), random.choice([0, csv.QUOTE_ALL])
    csv.writer(text, delimiter=delimiter, lineterminator=ending, quoting=quoting).writerows(rows)
    raw = text.getvalue().encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    pack = random.choice([bytes] * 6 + [gzip.compress, bz2.compress, lzma.compress, _zipped])
    return pack(raw), pd.DataFrame(values, dates, names)


def damaged(raw, seed):
    random, raw = Random(seed), bytearray(raw)
    for _ in range(random.randint(1, 6)):
        start = random.randrange(len(raw) + 1)
        span = slice(start, start + random.choice([0, 1, 1, 5, 60, 2000]))
        other = random.randrange(len(raw) + 1)
        raw[span] = random.choice(
            [
                b"",
                b"\n",
                b"\n\n",
                b'"',
                b",",
                b";",
                b" ",
                b"#",
                b"9" * 12,
                b"-",
                b"e999",
                b"x",
                b"0",
            ]
            + [random.randbytes(1), raw[other : other + 200]] * 2
        )
    return bytes(raw)


def outcome(path, raw):
    """The frame, or the message of its refusal."""
    path.write_bytes(raw)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", dlmcov.TableWarning)
        try:
            return dlmcov.read_table(path)
        except ValueError as error:
            message = str(error).removeprefix(f"{path} ")
            if not message.startswith(("has ", "is ", "cannot be ", "mixes ")):  # not one of ours
                raise
            return message


def check_whole(path, seed):
    """Whether it was read. If so it is right, and if not the message names an option."""
    raw, clean = random_file(seed)
    found = outcome(path, raw)
    if isinstance(found, str):
        assert "is ambiguous" in found and "--" in found, found
        return False
    index = found.index.to_timestamp() if hasattr(found.index, "to_timestamp") else found.index
    assert list(found) == list(clean) and list(index.tz_localize(None)) == list(clean.index)
    np.testing.assert_array_equal(found, clean)
    return True


def check_damaged(path, seed):
    found = outcome(path, damaged(random_file(seed)[0], seed))
    assert isinstance(found, str) or (found.index.is_unique and found.index.is_monotonic_increasing)


if __name__ == "__main__":
    count, first = (*map(int, sys.argv[1:]), 0)[:2]
    failures, slowest = 0, 0.0
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, first + count):
            for check in (check_whole, check_damaged):
                start = time.perf_counter()
                try:
                    check(Path(folder, "table.csv"), seed)
                except Exception as error:
                    failures += 1
                    print(check.__name__, seed, repr(error)[:200], flush=True)
                slowest = max(slowest, time.perf_counter() - start)
    print(f"{2 * count} files, {failures} failures; the slowest took {slowest:.2f} s")
    sys.exit(failures > 0)
