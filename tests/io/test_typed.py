"""What workbooks and Parquet files say beside their cells."""

import datetime
import io
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.worksheet.formula import ArrayFormula

from tabular import DAYS, NAMES, VALUES, assert_reads_as

pytestmark = pytest.mark.filterwarnings("ignore::dlmcov.TableWarning")
FRAME = pd.DataFrame(VALUES, DAYS.rename("date"), NAMES)


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def book_of_prices():
    return openpyxl.load_workbook(io.BytesIO(saved(FRAME.to_excel)))


def with_stored_result(book, result, asks_for_recalculation):
    out, flag = io.BytesIO(), b' fullCalcOnLoad="1"'
    with zipfile.ZipFile(io.BytesIO(saved(book.save))) as draft, zipfile.ZipFile(out, "w") as final:
        for name in draft.namelist():
            content = re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % result, draft.read(name))
            final.writestr(name, content.replace(flag, flag * asks_for_recalculation))
    return out.getvalue()


@pytest.mark.parametrize("formula", ["=C4-C4", ArrayFormula("C5", "=C4-C4")])
def test_a_formulas_zero_counts_only_if_it_was_computed(read, formula):
    book = book_of_prices()
    book.active["C5"] = formula
    assert read(with_stored_result(book, 0, False))["zinc"].iloc[3] == 0
    assert read(with_stored_result(book, 7, True))["zinc"].iloc[3] == 7
    for content in (saved(book.save), with_stored_result(book, 0, True)):
        with pytest.raises(ValueError, match="=C4-C4"):
            read(content)


@pytest.mark.parametrize("year", [1899, 1904])
@pytest.mark.parametrize("style", ["General", "yyyy-mm-dd"])
def test_days_count_from_the_workbooks_epoch(read, year, style):
    book = book_of_prices()
    book.epoch = datetime.datetime(*{1899: (1899, 12, 30), 1904: (1904, 1, 1)}[year])
    for cell in book.active["A"][1:]:
        cell.number_format = style
    assert_reads_as(read(saved(book.save)), DAYS)


@pytest.mark.parametrize("outer", ["date", "metal", "year"])
def test_a_merged_label_belongs_to_each_of_its_rows(read, outer):
    wide = FRAME.set_axis(pd.Index(range(1960, 1960 + len(FRAME)), name="year"))
    wide = (wide if outer == "year" else FRAME).rename_axis(columns="metal")
    long = (wide.unstack() if outer == "metal" else wide.stack()).to_frame("price")
    table = read(saved(long.to_excel))
    assert list(table) == list(NAMES)
    np.testing.assert_allclose(table, VALUES)


def test_a_merged_value_is_not_repeated(read):
    book = book_of_prices()
    book.active.merge_cells("B3:B5")
    assert read(saved(book.save))["tin"].isna().sum() == 2


@pytest.mark.parametrize(
    ("index", "first"),
    [
        (pd.RangeIndex(1900, 1900 + 2 * len(FRAME), 2), "1900"),
        (pd.RangeIndex(2020, 2020 - len(FRAME), -1, name="year"), str(2021 - len(FRAME))),
    ],
)
def test_parquet_keeps_a_range_of_years_in_its_metadata(read, index, first):
    table = read(saved(FRAME.set_axis(index).to_parquet))
    assert str(table.index[0]) == first
    np.testing.assert_array_equal(table, VALUES[:: np.sign(index.step)])


def test_parquet_names_are_its_own(read):
    levels = pd.MultiIndex.from_product([["close"], NAMES])
    assert list(read(saved(FRAME.set_axis(levels, axis=1).to_parquet))) == [
        "close / tin",
        "close / zinc",
    ]
    assert list(read(saved(FRAME.set_axis(["(a)", "(b)"], axis=1).to_parquet))) == ["(a)", "(b)"]
