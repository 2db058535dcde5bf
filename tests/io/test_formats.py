"""Old workbooks, OpenDocument and Stata; and the formats that are named in a refusal."""

import gzip
import io
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xlwt
from numpy.testing import assert_array_equal

pytestmark = pytest.mark.filterwarnings("ignore::dlmcov.TableWarning")

DAYS = pd.date_range("2020-01-01", periods=30, freq="MS", name="date")
TABLE = pd.DataFrame(np.random.default_rng(2).normal(50, 9, (30, 2)), DAYS, ["tin", "zinc"])
TABLE.iloc[4, 1] = np.nan


def written(write, *arguments, **options):
    write(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def as_xls():
    book, style = xlwt.Workbook(), xlwt.easyxf(num_format_str="yyyy-mm-dd")
    book.add_sheet("Notes").write(0, 0, "Prices at the close")
    sheet = book.add_sheet("Data")
    for j, name in enumerate(["date", *TABLE]):
        sheet.write(2, j + 1, name)
    for i, (date, row) in enumerate(TABLE.iterrows(), 3):
        sheet.write(i, 1, date, style)
        for j in np.flatnonzero(row.notna()).tolist():
            sheet.write(i, j + 2, row.iloc[j])
    return written(book.save)


FILES = {
    "xls": as_xls,
    "ods": lambda: written(TABLE.to_excel, engine="odf"),
    "Stata 10": lambda: written(TABLE.to_stata, version=114, convert_dates={"date": "tm"}),
    "Stata 14": lambda: written(TABLE.to_stata, version=118, convert_dates={"date": "td"}),
    "Stata, packed": lambda: gzip.compress(written(TABLE.to_stata)),
}


@pytest.mark.parametrize("kind", FILES)
def test_the_format_reads_as_the_table(read, kind):
    frame = read(FILES[kind]())
    assert list(frame.columns) == ["tin", "zinc"] and list(frame.index) == list(DAYS)
    assert_array_equal(frame, TABLE)


@pytest.mark.parametrize("kind", FILES)
def test_a_damaged_file_is_read_or_refused(read, kind):
    whole, generator = FILES[kind](), np.random.default_rng(0)
    refused = 0
    for _ in range(40):
        content = bytearray(whole[: generator.choice([len(whole), generator.integers(len(whole))])])
        place = generator.integers(len(content) + 1)
        content[place : place + 1] = b"\xff"
        try:
            assert len(read(bytes(content))) <= len(TABLE)
        except ValueError as error:
            refused += "table.csv" in str(error)
    assert refused > 5


def test_a_sheet_of_an_old_workbook_can_be_chosen(read):
    with pytest.raises(ValueError, match=r"\['Notes', 'Data'\]"):
        read(as_xls(), sheet="Prices")
    with pytest.raises(ValueError, match="no rows of numbers"):
        read(as_xls(), sheet="Notes")


def test_statas_labels_name_series_but_do_not_spoil_values(read):
    long = pd.DataFrame(
        {"id": [1] * 9 + [2] * 9, "year": [*range(2001, 2010)] * 2, "n": np.arange(18) ** 2}
    )
    labels = {"id": {1: "Peru", 2: "Chad"}, "n": {0: "none"}}
    frame = read(written(long.to_stata, write_index=False, value_labels=labels))
    assert list(frame.columns) == ["Peru", "Chad"]
    assert_array_equal(frame.T.to_numpy().ravel(), long["n"])


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("NumPy", lambda: written(np.save, TABLE.values)),
        ("NumPy", lambda: written(np.savez, prices=TABLE.values)),
        ("pickle", lambda: pickle.dumps(TABLE)),
        ("MATLAB", lambda: written(scipy.io.savemat, {"y": TABLE.values})),
        ("Feather", lambda: written(TABLE.reset_index().to_feather)),
        ("JSON", lambda: str(TABLE.values.tolist())),
        ("SQLite", lambda: b"SQLite format 3\0\x10\0"),
        ("R data", lambda: gzip.compress(b"RDX3\nX\n\0\0\0\3")),
        ("SPSS", lambda: b"$FL2@(#) IBM SPSS STATISTICS\0"),
        ("ARFF", lambda: "% Iris\n@RELATION iris\n@ATTRIBUTE x NUMERIC\n@DATA\n1,2\n3,4\n"),
        ("TSF", lambda: "@relation m\n@attribute series_name string\n@data\nT1:1,2,3\n"),
        ("PC-Axis", lambda: 'CHARSET="ANSI";\nDATA=\n1 2 3\n4 5 6;'),
    ],
)
def test_another_format_is_named(read, name, make):
    with pytest.raises(ValueError, match=f"is .*{name}"):
        read(make())
