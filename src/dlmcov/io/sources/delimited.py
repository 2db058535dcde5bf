"""Delimited text. Its first lines are the sample from which the rest is planned."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice, pairwise

import numpy as np

from dlmcov._base.threads import in_threads
from dlmcov.data.text.kinds import GARBLED, TEXT, kind_of
from dlmcov.io import limits
from dlmcov.io.reading import Reading
from dlmcov.io.sheet import Block, Sheet
from dlmcov.io.sources.aligned import realign
from dlmcov.io.sources.bulk import Plan
from dlmcov.io.sources.text import Text

SAMPLE_BYTES = 2**16
BLOCK_BYTES = 2**22
_SAMPLE_LINES = 12  # at least
_BLOCK_LINES = 1500  # at least, as pandas spends some time on each column of a block
_DELIMITERS = (",", ";", "\t", "|", " ")


def _with_bare_quotes(line: str, delimiter: str) -> list[str]:
    """Only a quote before a delimiter closes a cell. Others stay in it, so that it is no number."""
    mark = re.escape(delimiter)
    cells = re.findall(rf'(?:^|{mark}) *(?:"(.*?)"(?={mark}|$)|([^{mark}]*))', line.rstrip("\n"))
    return [quoted.replace('""', '"') + bare for quoted, bare in cells]


def _rows(text: str, delimiter: str) -> Iterator[list[str]]:
    """The rows by RFC 4180. A line whose quotes break its rules is split by itself."""
    lines, done = io.StringIO(text.replace("\r\n", "\n"), newline="\n").readlines(), 0
    while done < len(lines):
        rest = map(lines.__getitem__, range(first := done, len(lines)))
        reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
        try:
            for row in reader:
                done = first + reader.line_num
                yield row
        except csv.Error:
            yield _with_bare_quotes(lines[done], delimiter)
            done += 1


def _soundness(row: list[str]) -> float:
    """The share of its cells that are numbers or dates. Other delimiters count against it."""
    cells = [cell for cell in row[:40] if cell.strip()]
    n_sound = sum(len(cell) < 50 and not kind_of(cell) & (TEXT | GARBLED) for cell in cells)
    return n_sound / max(len(cells) + sum(map("".join(cells).count, ";\t|")), 1)


def _detect_delimiter(sample: str) -> str:
    """The one that leaves most lines made of numbers and dates, and fewest of their debris."""
    starts = (line[:2000] for line in sample.split("\n"))
    sample = "\n".join(line + '"' * (len(line) == 2000 and line.count('"') % 2) for line in starts)
    # Kinds are remembered by their patterns.
    sample = sample.translate(dict.fromkeys(range(49, 58), "9"))

    def score(delimiter: str) -> tuple[float, int]:
        is_there = delimiter in sample or delimiter == ","
        rows = list(islice(_rows(sample, delimiter), 1500 * is_there))
        judged = rows if len(rows) < 150 else rows[:50] + rows[-100:]
        sound = sum(map(_soundness, judged)) * len(rows) / max(len(judged), 1)
        # Spaces also stand inside cells, so they must do much better to count.
        return sound * (0.6 if delimiter == " " else 1), -_DELIMITERS.index(delimiter)

    return max(_DELIMITERS, key=score)


def _block_end(text: Text, start: int, size: int) -> int:
    """End a block at the end of a line, and not between quotes."""
    stop = text.line_end(start + size)
    if text.has_quotes and (count := text.read(start, stop).count(b'"')) % 2:
        later = stop
        for _ in range(200):  # Beyond that, the quote is a stray one.
            count += text.read(later, later := text.line_end(later)).count(b'"')
            if count % 2 == 0:
                return later
    return stop


def _text_block(text: Text, start: int, stop: int, delimiter: str) -> Block:
    content = text.read(start, stop).decode()
    if len(content) > limits.MAX_COLUMNS:  # Refuse before each cell has a string.
        limits.check_cells(1, max(line.count(delimiter) for line in content.split("\n")))
    rows = list(_rows(content, delimiter))
    return Block.of_rows(realign(content, rows) if delimiter == " " else rows)


def read_delimited(text: Text, reading: Reading) -> Sheet:
    line_bytes = text.size // max(text.n_lines, 1)
    start = len(codecs.BOM_UTF8) * (text.read(0, 3) == codecs.BOM_UTF8)
    sample_bytes = max(SAMPLE_BYTES, min(_SAMPLE_LINES * line_bytes, BLOCK_BYTES))
    cuts = [start, _block_end(text, start, sample_bytes)]
    sample = text.read(*cuts).decode()
    if not sample.strip() and cuts[1] == text.size:
        raise ValueError("is empty")
    delimiter = {"tab": "\t", "\\t": "\t"}.get(reading.delimiter or "", reading.delimiter)
    delimiter = delimiter or _detect_delimiter(sample)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise ValueError(
            f"cannot be split at {delimiter!r}; delimiter (--delimiter) is one character"
        )
    head = _text_block(text, cuts[0], cuts[1], delimiter)
    width = int(head.lengths.max())
    limits.check_cells(text.n_lines, width)

    block_bytes = np.clip(_BLOCK_LINES * line_bytes, BLOCK_BYTES, 8 * BLOCK_BYTES)
    while cuts[-1] < text.size:
        cuts.append(_block_end(text, cuts[-1], int(block_bytes)))
    plan = Plan.of(head, sample, delimiter) if len(cuts) > 2 else None

    def read_block(span: tuple[int, int]) -> Block:
        as_text = partial(_text_block, text, *span, delimiter)
        block = (plan and plan.parse(text.read(*span), as_text)) or as_text()
        limits.check_cells(text.n_lines, int(block.lengths.max(initial=0)))
        return block

    blocks = [head, *in_threads(read_block, list(pairwise(cuts[1:])))]
    return Sheet(blocks, frozenset(reading.missing or ()), delimiter)
