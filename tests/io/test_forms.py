"""One small table in many forms, and the real files."""

import re
from zipfile import ZipFile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dlmcov

pytestmark = pytest.mark.filterwarnings("ignore::dlmcov.TableWarning")

DATES = pd.date_range("2020-01-01", periods=15, freq="MS")
VALUES = np.column_stack([1000 + 123.25 * np.arange(15), np.round(np.cos(np.arange(15)), 2)])
VALUES[4, 1] = np.nan
NAMES = ["café", "Öl, Brent"]


def table(delimiter=",", number=str, date="%Y-%m-%d", missing="", order=1):
    def quoted(cell):
        return f'"{cell}"' if delimiter in cell else cell

    rows = [
        [date(day) if callable(date) else day.strftime(date)]
        + [missing if np.isnan(x) else number(x) for x in row.tolist()]
        for day, row in zip(DATES, VALUES, strict=True)
    ]
    return "".join(
        delimiter.join(map(quoted, row)) + "\n" for row in [["date", *NAMES], *rows[::order]]
    )


def german(x):
    return f"{x:,.2f}".translate(str.maketrans(",.", ".,"))


def lines_changed(text, change):
    return "".join(change(i, line) + "\n" for i, line in enumerate(text.splitlines()))


PLAIN = table()
FORMS = {
    "plain": PLAIN,
    "semicolon": table(";"),
    "tab": table("\t"),
    "pipe": table("|"),
    "spaces after commas": PLAIN.replace(",", ", ").replace(",  ", ", "),
    "decimal comma": table(";", lambda x: str(x).replace(".", ",")),
    "quoted decimal comma": table(",", lambda x: str(x).replace(".", ",")),
    "German thousands": table(";", german),
    "English thousands": table(",", "{:,.2f}".format),
    "French thousands": table(";", lambda x: german(x).replace(".", "\u202f")),
    "Swiss thousands": table(";", lambda x: f"{x:,.2f}".replace(",", "'")),
    "exponents": table(number="{:.8E}".format),
    "money": table(number=lambda x: f"${abs(x)}" if x >= 0 else f"(${-x})"),
    "true minus": table(number=lambda x: str(x).replace("-", "−")),
    **{
        f"missing {mark}": table(missing=mark)
        for mark in (".", "N/A", "…", "..", "NA", "-", "#N/A", "null")
    },
    "descending": table(order=-1),
    **{
        f"dates {form}": table(date=form)
        for form in (
            "%d/%m/%Y",
            "%m/%d/%Y",
            "%d.%m.%Y",
            "%d.%m.%y",
            "%Y/%m/%d",
            "%YM%m",
            "%Y-%m",
            "%Y%m",
            "%Y%m%d",
            "%b %Y",
            "%b-%y",
            "%d-%b-%y",
            "%B %d, %Y",
            "%m/%Y",
            "%Y-%m-%dT00:00:00Z",
            "%Y-%m-%d 00:00",
        )
    },
    "day numbers": table(date=lambda day: str((day - pd.Timestamp("1899-12-30")).days)),
    "year and month": table(date=lambda day: f"{day.year}|{day.month}")
    .replace("|", ",")
    .replace("date", "year,month"),
    "titles": "Prices of things\nUpdated:,2024-05-01\n\n" + PLAIN,
    "separator hint": "sep=;\n" + table(";"),
    "units": lines_changed(PLAIN, lambda i, line: line + "\n,($/kg),($/bbl)" * (i == 0)),
    "footers": PLAIN + "Total,27941.25,0.3\n\nSource: somewhere, 2024\n",
    "empty rows": lines_changed(PLAIN, lambda i, line: line + "\n\n,," * (i % 5 == 0)),
    "empty columns": lines_changed(table(";"), lambda i, line: ";" + line.replace(";", ";;") + ";"),
    "header again": lines_changed(
        PLAIN, lambda i, line: line + ("\n" + PLAIN.split("\n")[0]) * (i == 7)
    ),
    "row numbers": lines_changed(PLAIN, lambda i, line: f"{i or ''},{line}"),
    "no name for the dates": PLAIN.replace("date,", ""),
    "a column of text": lines_changed(PLAIN, lambda i, line: line + ",final"),
    "Windows lines": PLAIN.replace("\n", "\r\n"),
    "old Mac lines": PLAIN.replace("\n", "\r"),
}


def check(frame):
    assert list(frame) == NAMES
    np.testing.assert_array_equal(frame, VALUES)
    assert [str(date)[:7] for date in frame.index] == list(DATES.strftime("%Y-%m"))


@pytest.mark.parametrize("name", FORMS)
def test_every_form(read, name):
    check(read(FORMS[name]))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(read, encoding):
    check(read(table("\t", missing="…").encode(encoding)))


def test_a_code_page_of_another_script(read):
    text = PLAIN.replace("café", "Цена на алюминий в рублях").replace(
        "Öl, Brent", "Стоимость меди и никеля"
    )
    assert read(text.encode("cp1251")).columns[1] == "Стоимость меди и никеля"
    assert read(PLAIN.encode("cp850"), encoding="cp850").columns[0] == "café"


def test_a_stray_byte_does_not_spoil_utf8(read):
    check(read(b"By us\x92\n\n" + PLAIN.replace("date", "dátè").encode()))


def workbook(path, cell=None):
    book = openpyxl.Workbook()
    book.active.append(["About this file"])
    page = book.create_sheet("prices")
    for row in (["Prices"], [], [None, "date", *NAMES]):
        page.append(row)
    for day, row in zip(DATES, VALUES.tolist(), strict=True):
        page.append([None, day.to_pydatetime(), *(None if np.isnan(x) else x for x in row)])
    page["C9"] = cell or page["C9"].value
    book.save(path)
    return book


def test_workbooks(tmp_path):
    path = tmp_path / "table.xlsx"
    book = workbook(path)
    check(dlmcov.read_table(path))
    book.copy_worksheet(book["prices"])
    book.save(path)
    with pytest.raises(ValueError, match="--sheet"):
        dlmcov.read_table(path)
    check(dlmcov.read_table(path, sheet="prices"))
    for cell in ("#DIV/0!", "=C8+1"):
        workbook(path, cell)
        with pytest.raises(ValueError, match=re.escape(f"has '{cell}' in line 9")):
            dlmcov.read_table(path)


@pytest.mark.parametrize(
    ("text", "index"),
    [
        ("t,a\n2005Q3,1\n2005Q4,3\n", ["2005Q3", "2005Q4"]),
        ("t,a\nQ4 2005,3\nQ3 2005,1\n", ["2005Q3", "2005Q4"]),
        ("Year,a\n1999,1\n2000,3\n", ["1999", "2000"]),
        ("year,quarter,a\n1999.0,4.0,1\n2000.0,1.0,3\n", ["1999Q4", "2000Q1"]),
        ("date,a\n31/12/59,1\n01/01/60,3\n", ["1959-12-31", "1960-01-01"]),
        ("week,a\n2021-W01,1\n2021-W02,3\n", ["2021-01-04", "2021-01-11"]),
        ("a\n1\n3\n", ["0", "1"]),
        ("1\n3\n", ["0", "1"]),
        ("10Y\n1\n3\n", ["0", "1"]),
        ("Title\n\nname,a\nx,1\ny,3\nTotal,4\n", ["0", "1"]),
    ],
)
def test_other_indexes(read, text, index):
    frame = read(text)
    assert [str(label).removesuffix(" 00:00:00") for label in frame.index] == index
    np.testing.assert_array_equal(frame, [[1], [3]])


@pytest.mark.parametrize(
    ("text", "flag", "option", "first"),
    [
        (
            "d,a\n01/02/2020,1\n03/02/2020,2\n04/02/2020,4\n",
            "--dayfirst",
            {"dayfirst": True},
            ("2020-02-01", 1),
        ),
        (
            "d,a\n01/02/2020,1\n03/02/2020,2\n04/02/2020,4\n",
            "--monthfirst",
            {"dayfirst": False},
            ("2020-01-02", 1),
        ),
        ("a;b\n1.234;5\n987;6\n", "--decimal", {"decimal": ","}, ("0", 1234)),
        ('a,b\n"1,234",5\n"2,500",6\n', "--decimal", {"decimal": ","}, ("0", 1.234)),
        ("a\n1,5\n2,5\n", "--delimiter", {"delimiter": ";"}, ("0", 1.5)),
    ],
)
def test_an_ambiguity_names_the_flag_that_settles_it(read, text, flag, option, first):
    with pytest.raises(ValueError, match=flag):
        read(text)
    frame = read(text, **option)
    assert (str(frame.index[0])[:10], frame.iloc[0, 0]) == first


@pytest.mark.parametrize(
    "cell", ["12x", "oops", "1.2.3", "<-1", "1e999", "inf", "1 2", "12³", "2019-01-01", '"1,5"']
)
@pytest.mark.parametrize("line", [2, 8, 16])
@pytest.mark.parametrize("dated", [True, False])
def test_a_bad_cell_is_never_missing(read, cell, line, dated):
    rows = [
        row.split(",")[0 if dated else 1 :]
        for row in PLAIN.replace('"Öl, Brent"', "oil").splitlines()
    ]
    rows[line - 1][-2] = cell
    text = "\n".join(map(",".join, rows))
    with pytest.raises(ValueError, match=f"in line {line}, column 'café'"):
        read(text)
    assert read(text, ["oil"]).shape == (15, 1)
    assert np.isnan(read(text, missing=[cell.strip('"')]).iloc[line - 2, 0])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("just,some\nwords,here\n", "no rows of numbers"),
        ("metal,1990,1991,1992\n", "one row of numbers"),
        ("a,b\n1,2\n1,2\n", "no column of numbers that vary"),
        (bytes(range(256)), "not a text file|is not text"),
        (b"PK\3\4 broken", "not a readable xlsx"),
        (b"\xd0\xcf\x11\xe0 old", "old or encrypted Excel"),
        (PLAIN.replace("2020-03-01", "2020-02-01"), "2020-02-01 in line 3 and again in line 4"),
        (PLAIN.replace("2020-03-01", "2020-13-01"), "'2020-13-01' in line 4, which is not a date"),
        (PLAIN.replace("2020-01-01", "2020-01-0x"), "'2020-01-0x' in line 2, which is not a date"),
        (PLAIN.replace("2021-03-01", "2021-03-0x"), "in line 16, which is not a date"),
        (PLAIN.replace("2020-03-01", ""), "in line 4, which is not a date"),
        (PLAIN.replace("1123.25", "1,123.25"), "more cells in line 3"),
        (PLAIN.replace("1123.25", '"1123.25'), "quotes"),
        (PLAIN.replace("0.54", "54%"), "mixes per cent"),
    ],
)
def test_bad_files(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


def test_it_says_what_it_did(read):
    text = "Title\n" + lines_changed(
        table(order=-1, missing="."), lambda i, line: line + (",7," if i else ",fixed,none")
    )
    with pytest.warns(dlmcov.TableWarning) as caught:
        notices = read(text + "Source: us\n").attrs["notices"]
    assert len(caught) == len(notices)
    assert notices == [
        "skipped line 1 (above the data)",
        "skipped line 18 (below the data)",
        "left out (constant): 'fixed'",
        "left out (empty): 'none'",
        "read as missing: 1 × '.'",
        "reversed the rows, to put the oldest first",
    ]
    assert read(table(missing="NA").replace("NA", "0")).attrs["notices"] == []


def test_choosing_columns(read):
    assert list(read(PLAIN, ["öl,  brent", "café"])) == NAMES[::-1]
    with pytest.raises(ValueError, match=r"no column 'tea'.*'café'"):
        read(PLAIN, ["tea"])
    with pytest.raises(ValueError, match="name each column once"):
        read(PLAIN, ["café", "CAFÉ"])
    assert list(read("a,a\n5,2\n3,4\n")) == ["a", "a (2)"]


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ecb_eurofxref_hist", {}),
        ("fred_rates", {"na_values": "."}),
        ("worldbank_pink_sheet", {"skiprows": [0, 1, 2, 3, 5, 6], "na_values": ["…", "..."]}),
    ],
)
def test_published_files(shared, name, options):
    path = shared / "messy" / f"{name}.csv"
    clean = pd.read_csv(path, index_col=0, dtype=object, **options).astype(float).sort_index()
    clean = clean.loc[:, clean.nunique() > 1].rename(columns=str.strip)
    frame = dlmcov.read_table(path)
    assert list(frame) == list(clean)
    np.testing.assert_array_equal(frame, clean)
    assert [str(date)[:7] for date in frame.index] == [
        date[:7].replace("M", "-") for date in clean.index
    ]


def test_the_pink_sheet_has_the_metals(shared, metals):
    frame = dlmcov.read_table(
        shared / "messy/worldbank_pink_sheet.csv", ["ALUMINUM", "Copper", "lead", "Zinc"]
    )
    np.testing.assert_allclose(frame[: len(metals)], metals, atol=0.0051)


def test_across_a_clock_change_days_stay_local_and_hours_become_utc(read):
    days = pd.date_range("2021-03-01", periods=20, tz="America/Toronto")
    hours = pd.date_range("2021-03-13 20:00", periods=20, freq="h", tz="America/Toronto")
    values = np.arange(20.0) ** 2
    assert list(read(pd.Series(values, days, name="a").to_csv()).index.day) == list(range(1, 21))
    with pytest.warns(dlmcov.TableWarning, match="UTC"):
        assert (read(pd.Series(values, hours, name="a").to_csv()).index == hours).all()


def test_a_workbook_cut_short_inside_is_refused(tmp_path):
    workbook(tmp_path / "good.xlsx")
    with ZipFile(tmp_path / "good.xlsx") as good, ZipFile(tmp_path / "bad.xlsx", "w") as bad:
        for name in good.namelist():
            bad.writestr(name, good.read(name)[: -200 if "worksheets" in name else None])
    with pytest.raises(ValueError, match=r"bad\.xlsx"):
        dlmcov.read_table(tmp_path / "bad.xlsx")
