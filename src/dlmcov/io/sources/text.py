"""Text in any encoding, as UTF-8 in which a line feed ends each line."""

import codecs
import io
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from tempfile import SpooledTemporaryFile
from threading import Lock
from typing import IO

import numpy as np

from dlmcov._base.errors import require
from dlmcov.io import limits
from dlmcov.io.reading import Reading

CHUNK = 2**19  # bytes, which stay in the cache
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DAMAGED_UTF8 = "utf-8, damaged"
_PADDING = "\0\x1a"  # that some programs leave at the end


@dataclass
class Text:
    file: IO[bytes]
    size: int = 0
    n_lines: int = 0
    has_quotes: bool = False
    _lock: Lock = field(default_factory=Lock)

    def read(self, start: int, stop: int) -> bytes:
        with self._lock:
            self.file.seek(start)
            return self.file.read(stop - start)

    def line_end(self, position: int) -> int:
        self.file.seek(position)
        return min(position + len(self.file.readline()), self.size)


def _chunks(file: IO[bytes]) -> Iterator[bytes]:
    file.seek(0)
    return iter(lambda: file.read(CHUNK), b"")


def _survey(file: IO[bytes]) -> Text | None:
    """Survey the text; return None unless it can be read as it is."""
    text, decoder, line = Text(file), codecs.getincrementaldecoder("utf-8")(), 0
    for chunk in _chunks(file):
        chunk += file.read(1) if chunk.endswith(b"\r") else b""
        codes = np.frombuffer(chunk, np.uint8)
        n_lines = int(np.count_nonzero(codes == 10))
        if b"\r" in chunk and (chunk[-1] == 13 or ((codes[:-1] == 13) & (codes[1:] != 10)).any()):
            return None
        try:
            if not chunk.isascii() or decoder.getstate()[0]:
                decoder.decode(chunk)
        except UnicodeDecodeError:
            return None
        if b"\0" in chunk or chunk.endswith(b"\x1a"):
            return None
        limits.check_line(line := 0 if n_lines else line + len(chunk))
        text.size, text.n_lines = text.size + len(chunk), text.n_lines + n_lines
        text.has_quotes |= b'"' in chunk
        limits.check_cells(text.n_lines, 1)
    return None if decoder.getstate()[0] else text


def _guess_encoding(file: IO[bytes], start: bytes, reading: Reading) -> str:
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 2 * min(even, odd):  # Digits in UTF-16 are half zeros.
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        for _ in codecs.iterdecode(_chunks(file), "utf-8"):
            pass
    except UnicodeDecodeError:
        pass
    else:
        return "utf-8"
    # Only the lines with other than ASCII can tell. A few accents fit many code pages, so the
    # commonest is taken whenever it is plausible.
    sample = b""
    for chunk in _chunks(file):
        if len(sample) < 100_000 and not chunk.isascii():
            sample += b"\n".join(s for s in dict.fromkeys(chunk.splitlines()) if not s.isascii())
    as_read = sample.decode(errors="replace")
    n_stray = as_read.count("\ufffd")
    if sum(not c.isascii() for c in as_read) > 3 * n_stray:
        reading.note("has bytes that are not UTF-8; if names look wrong, set encoding (--encoding)")
        return _DAMAGED_UTF8
    matches = require("charset_normalizer", "cli").from_bytes(sample[:100_000])
    plausible = [name for match in matches for name in match.could_be_from_charset]
    high = bytes(byte >= 128 for byte in sample)
    scattered = high.count(b"\1\1") * 4 < high.count(1)
    fits = "\ufffd" not in sample.decode("cp1252", "replace")
    encoding = "cp1252" if (scattered and fits) or not plausible else plausible[0]
    remedy = "if names look wrong, set encoding (--encoding)"
    reading.note(f"not UTF-8, so read as {encoding}; {remedy}")
    return str(encoding)


def _transcode(file: IO[bytes], encoding: str, out: IO[bytes]) -> None:
    held = ""  # The next chunk may go on with this.
    encoding, errors = ("utf-8", "replace") if encoding == _DAMAGED_UTF8 else (encoding, "strict")
    try:
        io.TextIOWrapper(io.BytesIO(), encoding)  # This refuses codecs that are not for text.
        for chunk in codecs.iterdecode(_chunks(file), encoding, errors):
            chunk = held + chunk
            done = chunk.rstrip("\r" + _PADDING)
            held = chunk[len(done) :]
            limits.check_line(len(held))
            lines = done.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
            out.write(lines.encode())
    except (LookupError, UnicodeError) as error:
        raise ValueError(
            f"is not text in {encoding} ({error}); set encoding (--encoding)"
        ) from None


def as_utf8(file: IO[bytes], reading: Reading, files: ExitStack) -> Text:
    start = next(_chunks(file), b"")
    marked = (name for mark, name in _MARKS.items() if start.startswith(mark))
    encoding = reading.encoding or next(marked, None)
    if encoding in (None, "utf-8", "utf-8-sig") and (text := _survey(file)):
        return text
    out = files.enter_context(SpooledTemporaryFile(2**25))
    _transcode(file, encoding or _guess_encoding(file, start, reading), out)
    if text := _survey(out):
        return text
    raise ValueError(
        "is not text, a workbook, Parquet or Stata; if it is text, set encoding (--encoding)"
    )
