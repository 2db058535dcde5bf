"""Containers, large files, and the limits on size."""

import bz2
import gzip
import io
import lzma
import os
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dlmcov
from dlmcov.io import limits
from dlmcov.io.sources import bulk, delimited
from tabular import DAYS, MONTHS, NAMES, VALUES, assert_reads_as, down, notices

pytestmark = pytest.mark.filterwarnings("ignore::dlmcov.TableWarning")

PLAIN = down("date,tin,zinc", "%Y-%m-%d", DAYS).encode()
FRAME = pd.DataFrame(VALUES, DAYS, NAMES)


def zipped(**members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def workbook(frame):
    frame.to_excel(content := io.BytesIO())
    return content.getvalue()


PACKED = {
    "gzip": gzip.compress(PLAIN),
    "bzip2": bz2.compress(PLAIN),
    "xz": lzma.compress(PLAIN),
    "zip": zipped(Metadata_tin=b"a,b\n" * 999, data=PLAIN),
    "a workbook in a zip": zipped(book=workbook(FRAME)),
    "Parquet": FRAME.to_parquet(),
    "long Parquet": FRAME.melt(var_name="metal", ignore_index=False).to_parquet(),
}


@pytest.mark.parametrize("name", PACKED)
def test_containers(read, name):
    assert_reads_as(read(PACKED[name]), DAYS)
    with pytest.raises(ValueError, match=r"cannot be unpacked|not a readable"):
        read(PACKED[name][:-30])


def test_parquet_keeps_its_types(read):
    frame = pd.DataFrame(VALUES / 7, MONTHS.to_period(), ["2019", "2020"])
    assert_reads_as(read(frame.assign(note="x").to_parquet()), MONTHS, VALUES / 7, list(frame))
    assert str(read(FRAME.tz_localize("+09:00").to_parquet()).index[0]).endswith("00:00+09:00")
    with pytest.raises(ValueError, match="'inf' in line 2"):
        read(FRAME.replace(VALUES[0, 0], np.inf).to_parquet())


def test_an_archive_of_several_tables(read):
    both = zipped(one=PLAIN, two=PLAIN.replace(b"tin", b"lead"))
    with pytest.raises(ValueError, match=r"\['one', 'two'\].*--sheet"):
        read(both)
    assert list(read(both, sheet="two")) == ["lead", "zinc"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("<!DOCTYPE html><p>404</p>", "web page"),
        ('[{"date": "2020", "a": 1}]', "JSON"),
        (gzip.compress(gzip.compress(gzip.compress(PLAIN))), "archives within"),
        (zipped(), "empty archive"),
    ],
)
def test_what_is_no_table(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.skipif(os.name != "posix", reason="needs /dev/fd")
def test_a_pipe():
    output, entry = os.pipe()
    os.write(entry, PACKED["gzip"])
    os.close(entry)
    assert_reads_as(dlmcov.read_table(f"/dev/fd/{output}"), DAYS)
    os.close(output)


@pytest.fixture
def large(monkeypatch):
    """A table of many blocks, and a list of whether pandas took each."""
    monkeypatch.setattr(delimited, "SAMPLE_BYTES", 2000)
    monkeypatch.setattr(delimited, "BLOCK_BYTES", 1000)
    taken, parse = [], bulk.Plan.parse

    def watched(*arguments):
        taken.append((block := parse(*arguments)) is not None)
        return block

    monkeypatch.setattr(bulk.Plan, "parse", watched)
    values = np.random.default_rng(0).normal(size=(2000, 3)) * [1, 1e-8, 1e9]
    return pd.DataFrame(values, pd.date_range("2001", periods=2000), [*"abc"]), taken


@pytest.mark.parametrize(
    "options",
    [{}, {"sep": ";", "decimal": ","}, {"quoting": 1}, {"na_rep": "NA", "lineterminator": "\r\n"}],
)
def test_the_bulk_is_exact(read, large, options):
    frame, taken = large
    frame.iloc[1500:1600, 1] = np.nan  # a mark that the sample has not seen
    found = read(frame.assign(note='a, "b"; c').to_csv(**options))
    assert_reads_as(found, frame.index, frame, list(frame))
    assert len(taken) > 10 and all(taken)
    assert ("100 × 'NA'" in notices(found)) == ("na_rep" in options)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        *(
            (f"2005-02-09,1,{cell},3", "in line 1502, column 'b'")
            for cell in ("oops", "inf", "True", "1e999")
        ),
        ("2005-02-09,1,2,3,4", "more cells in line 1502"),
        ("2005-02-09 and a long remark that goes on,1,2,3", "in line 1502, which is not a date"),
        ("2005-02-08,1,2,3", "in line 1501 and again in line 1502"),
        ("\nOther metals\ndate,a,b,c", "several tables"),
    ],
)
def test_a_fault_far_from_the_sample(read, large, line, message):
    lines = large[0].to_csv().splitlines()
    lines[1501] = line
    with pytest.raises(ValueError, match=message):
        read("\n".join(lines))


def test_a_short_row_and_a_late_decimal_mark(read, large):
    lines = large[0].round().astype(int).to_csv(sep=";").splitlines()
    lines[1501], lines[1800] = "2005-02-09;7", lines[1800].rpartition(";")[0] + ";1.250"
    with pytest.raises(ValueError, match=r"'1\.250' \(line 1801\)"):
        read("\n".join(lines))
    found = read("\n".join(lines), decimal=",")
    assert found["c"].iloc[1799] == 1250 and "too few cells in line 1502" in notices(found)


@pytest.mark.parametrize(
    ("limit", "value", "content"),
    [
        *(
            ("MAX_BYTES", len(PLAIN) - 1, content)
            for content in (PLAIN, PACKED["gzip"], PACKED["zip"])
        ),
        *(("MAX_CELLS", 80, content) for content in (PLAIN, PACKED["Parquet"])),
        ("MAX_ROWS", 20, PLAIN),
        ("MAX_COLUMNS", 2, PLAIN),
        ("MAX_WORKBOOK_BYTES", 2000, workbook(FRAME)),
        ("MAX_WORKBOOK_CELLS", 80, workbook(FRAME)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_limit(read, monkeypatch, limit, value, content):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(ValueError, match="is too large"):
        read(content)


def far_corner():
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(content := io.BytesIO())
    return content.getvalue()


BOMBS = {
    "one line": lambda: gzip.compress(b"1" * 2**24) * 300,
    "rows": lambda: gzip.compress(b"1\n" * 2**23) * 300,
    "one wide row": lambda: b"a,b\n" + b"1,2\n" * 50_000 + b"," * 100_000,
    "delimiters alone": lambda: gzip.compress((b"," * 2**23 + b"\n") * 2) * 20,
    "a far corner": far_corner,
}


@pytest.mark.resources
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("name", BOMBS)
def test_a_bomb_is_refused_in_little_memory(tmp_path, name):
    (tmp_path / "bomb").write_bytes(BOMBS[name]())
    script = """if True:
        import re, sys, dlmcov
        try:
            dlmcov.read_table(sys.argv[1])
        except ValueError as error:
            print(error, re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
    """
    said = subprocess.check_output([sys.executable, "-c", script, tmp_path / "bomb"], text=True)
    assert "is too large" in said and int(said.split()[-1]) < 400_000
