"""Opening a file, and whatever it is packed in. Its first bytes tell, and never its name."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from contextlib import ExitStack
from os import PathLike
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from dlmcov.io import limits
from dlmcov.io.reading import Reading
from dlmcov.io.sheet import Sheet
from dlmcov.io.sources.delimited import read_delimited
from dlmcov.io.sources.other_formats import refuse_other_archives, refuse_other_formats
from dlmcov.io.sources.parquet import read_parquet
from dlmcov.io.sources.stata import STATA, read_stata
from dlmcov.io.sources.text import CHUNK, as_utf8
from dlmcov.io.sources.workbook import choose_sheet, read_other_workbook
from dlmcov.io.sources.xlsx import read_xlsx

_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, RuntimeError)
_PACKED: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9]1AY": bz2, rb"\xfd7zXZ": lzma}
_ASIDE = re.compile(
    r"(.*/)?(\.|meta|read_?me|licen[cs]e)[^/]*|.*(metadata.*|\.pdf|/)", re.IGNORECASE
)
_MAX_LAYERS = 3


def _unpacked(stream: IO[bytes], files: ExitStack) -> IO[bytes]:
    """The content as a temporary file, in which one can seek."""
    spool, size, line = files.enter_context(SpooledTemporaryFile(2**25)), 0, 0
    try:
        while chunk := stream.read(CHUNK):
            limits.check_bytes(size := size + len(chunk))
            limits.check_line(line := 0 if b"\n" in chunk or b"\r" in chunk else line + len(chunk))
            spool.write(chunk)
    except _DAMAGE as error:
        raise ValueError(f"cannot be unpacked ({error}); download it again") from None
    return spool


def _member(archive: zipfile.ZipFile, reading: Reading) -> IO[bytes]:
    sizes = {info.filename: info.file_size for info in archive.infolist() if not info.is_dir()}
    if not sizes:
        raise ValueError("is an empty archive")
    if not all(map(_ASIDE.fullmatch, sizes)):
        sizes = {name: 0 if _ASIDE.fullmatch(name) else size for name, size in sizes.items()}
    if len(sizes) == 1:  # Then `sheet` is for the workbook in it.
        name = next(iter(sizes))
    else:
        name, reading.sheet = choose_sheet(sizes, reading, "file"), None
    limits.check_bytes(archive.getinfo(name).file_size)
    return archive.open(name)


def open_sheet(path: str | PathLike[str], reading: Reading, files: ExitStack) -> Sheet:
    """The sheet may read its file again, for as long as ``files`` is open."""
    file: IO[bytes] = files.enter_context(open(path, "rb"))
    file = file if file.seekable() else _unpacked(file, files)
    for _ in range(_MAX_LAYERS):
        limits.check_bytes(file.seek(0, 2))
        file.seek(0)
        start = file.read(2**14)
        file.seek(0)
        refuse_other_formats(start)
        if re.match(STATA, start):
            return read_stata(file, reading)
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            return read_other_workbook(file, reading)
        if start.startswith(b"PAR1\x15"):
            return read_parquet(file, reading)
        if start.startswith((b"PK\3\4", b"PK\5\6")):
            try:
                archive = files.enter_context(zipfile.ZipFile(file))
                refuse_other_archives(names := archive.namelist())
                if {"content.xml", "xl/workbook.bin", "[Content_Types].xml"} & set(names):
                    size = sum(info.file_size for info in archive.infolist())
                    limits.check_bytes(size, limits.MAX_WORKBOOK_BYTES)
                    if {"content.xml", "xl/workbook.bin"} & set(names):
                        return read_other_workbook(file, reading, "content.xml" in names)
                    return read_xlsx(file, archive, reading)
                file = _unpacked(files.enter_context(_member(archive, reading)), files)
            except (*_DAMAGE, UnicodeError) as error:
                raise ValueError(
                    f"is not a readable xlsx workbook or zip archive ({error}); download it again"
                ) from None
        elif modules := [module for mark, module in _PACKED.items() if re.match(mark, start)]:
            file = _unpacked(files.enter_context(modules[0].open(file)), files)
        else:
            return read_delimited(as_utf8(file, reading, files), reading)
    raise ValueError("has archives within archives; unpack it")
