"""Tables as statistics offices and data sites lay them out."""

import numpy as np
import pandas as pd
import pytest

from tabular import (
    DAYS,
    HOURS,
    MONTHS,
    NAMES,
    QUARTERS,
    VALUES,
    YEARS,
    N,
    across,
    assert_reads_as,
    down,
    long,
    notices,
    spell,
    starts,
)

pytestmark = pytest.mark.filterwarnings("ignore::dlmcov.TableWarning")

MONTHLY = down(",tin,zinc", "%Y%m", MONTHS)
YEARLY = down("year,tin,zinc", "%Y", YEARS)
YEAR_ROW = "," + ",".join(str(d.year) if d.month == 1 or d == QUARTERS[0] else "" for d in QUARTERS)
FRAME = pd.DataFrame(VALUES, DAYS, NAMES)
SHAPES = {
    "a development bank's": (
        YEARS,
        '"Data Source","Indicators",\n\n"Last Updated Date","2024-06-28",\n\n'
        + across("Name,Code,Unit", "%Y", YEARS, ["tin,SN,t", "zinc,ZN,t"]).replace("\n", ",\n"),
    ),
    "years in brackets": (YEARS, across("Series", "%Y [YR%Y]", YEARS) + ",,\nData from: us\n"),
    "flags and one label": (
        QUARTERS,
        across(r"metal\TIME", "%Y-Q%q ", QUARTERS, mark="\t", cell="{} ep"),
    ),
    "places before days": (
        DAYS,
        across("Mine,Lat,Long", "%m/%d/%y", DAYS, ["tin,3.5,7", "zinc,1.5,9"]),
    ),
    "a note after the years": (
        YEARS,
        across("x", "%Y", YEARS)
        .replace("\n", ",Estimates after\n", 1)
        .replace("\nzinc", ",2017\nzinc"),
    ),
    "a total below": (
        YEARS,
        across("", "%Y", YEARS) + "Total," + ",".join(map(str, VALUES.sum(1))),
    ),
    "R's names": (YEARS, across("metal", "X%Y", YEARS)),
    "years over quarters": (QUARTERS, YEAR_ROW + "\n" + across("Line", "Q%q", QUARTERS)),
    "a section among the rows": (
        YEARS,
        across("", "%Y", YEARS).replace("\nzinc", "\nBase metals\nzinc"),
    ),
    "long, by time": (MONTHS, long("date,metal,price", "%Y-%m", MONTHS, "{t},{s},{v}", True)),
    "long, with codes": (YEARS, long("Entity,Code,Year,Output", "%Y", YEARS, "{s},M{j},{t},{v}")),
    "long, with row numbers": (DAYS, long(",unique_id,ds,y", "%Y-%m-%d", DAYS, "{n},{s},{t},{v}")),
    "long, with attributes": (
        QUARTERS,
        long(
            "FREQ,ITEM,TIME_PERIOD,OBS_VALUE,UNIT_MULT,OBS_STATUS",
            "%Y-Q%q",
            QUARTERS,
            "Q,{s},{t},{v},{j},A",
        ).replace(",A\n", ",P\n", 3),
    ),
    "long, with parts": (
        MONTHS,
        long("series_id\tyear\tperiod\tvalue\tnotes", "%Y\tM%m", MONTHS, "{s}   \t{t}\t  {v}\t"),
    ),
    "long, with a total": (YEARS, long("metal,year,t", "%Y", YEARS) + "Total,,1650.5\n"),
    "long, with a slip": (YEARS, long("id,year,t", "%Y", YEARS).replace("tin,1995", "Tin.,1995")),
    "long, without a header": (YEARS, long("", "%Y", YEARS)),
    "long, in blocks": (
        YEARS,
        long("metal,year,t", "%Y", YEARS).replace("\nzinc,1990", "\n\nzinc,1990"),
    ),
    "a smaller table below": (
        MONTHS,
        "Made by us\n\n"
        + MONTHLY
        + "\n Annual: Jan-Dec\n,tin,zinc\n2019,1,2\n2020,3,5\n\nCopyright 2024\n",
    ),
    "a smaller table above": (MONTHS, ",a,b,c\n2019,1,2,3\n2020,3,5,7\n\n" + MONTHLY),
    "three frequencies in a column": (
        MONTHS,
        down(
            "Title,tin,zinc\nID,D7BT,D7G7\nRelease date,17-04-2024,17-04-2024\n"
            "2018,1,2\n2019,2,3\n2018 Q4,5,6",
            lambda d: f"{d:%Y %b}".upper(),
            MONTHS,
        ),
    ),
    "a total for each year": (MONTHS, MONTHLY.replace("201901", "Total 2018,400,150\n201901")),
    "a remark among the rows": (MONTHS, MONTHLY.replace("201901", "Break in the series\n201901")),
    "statistics below": (YEARS, YEARLY + "Std. dev.,1.5,2.5\nLatest,3,4\n"),
    "a number in the title": (YEARS, "Base year,2015\n\n" + YEARLY),
    "a commented header": (
        DAYS,
        down("# Two metals daily\n# date tin zinc", "%Y-%m-%d", DAYS, "{t} {a} {b}"),
    ),
    "a commented CSV header": (DAYS, down("# By us, 2020\n#date,tin,zinc", "%Y-%m-%d", DAYS)),
    "a weather station's": (
        MONTHS,
        down(
            "Elm mine, 25m up, at 51.4 N and 0.4 W\n  yyyy  mm    tin   zinc",
            "  %Y  %m",
            MONTHS,
            "{t}  {a:5.2f}  {b:5.2f}#",
        ).rstrip()
        + "  Provisional",
    ),
    "a printed frame": (DAYS, FRAME.to_string()),
    "times with a space": (HOURS, FRAME.set_axis(HOURS).to_string()),
    "years twice": (YEARS, down("year,tin,,year,zinc", "%Y", YEARS, "{t},{a},,{t},{b}")),
}


@pytest.mark.parametrize("name", SHAPES)
def test_it_reads_as_the_clean_table(read, name):
    dates, text = SHAPES[name]
    assert_reads_as(read(text), dates)


@pytest.mark.parametrize("row", [0, 7, N - 1])
@pytest.mark.parametrize("column", [0, 1])
def test_a_blank_in_aligned_columns(read, row, column):
    gapped = FRAME.copy()
    gapped.iloc[row, column] = np.nan
    assert_reads_as(read(gapped.to_string(na_rep="")), DAYS, gapped)
    assert_reads_as(read(gapped.to_csv(sep=" ", index_label="date")), DAYS, gapped)


def test_each_series_has_its_own_dates(read):
    rows = [
        f"{d:%Y-%m-%d},{a},{e:%Y-%m-%d},{b}"
        for d, a, e, b in zip(DAYS, VALUES[:, 0], DAYS[3:], VALUES[3:, 1], strict=False)
    ]
    rows[-1] = ",," + rows[-1].split(",", 2)[2]
    expected = VALUES.copy()
    expected[-4:, 0] = expected[:3, 1] = np.nan
    assert_reads_as(read("\n".join(["Date,tin,Date.1,zinc", *rows])), DAYS, expected)
    assert_reads_as(
        read(down("date,tin,settled,zinc", "%Y-%m-%d", DAYS, "{t},{a},2021-01-{i}1,{b}")), DAYS
    )


@pytest.mark.parametrize("top", ["bid,bid,ask,ask", "bid,,ask,"])
def test_two_header_rows(read, top):
    frame = read(
        down(f"side,{top}\nmetal,tin,zinc,tin,zinc\ndate,,,,", "%Y", YEARS, "{t},{a},{b},{b},{a}")
    )
    names = ["bid / tin", "bid / zinc", "ask / tin", "ask / zinc"]
    assert_reads_as(frame, YEARS, VALUES[:, [0, 1, 1, 0]], names)


def test_a_header_of_numbers(read):
    frame = read(pd.DataFrame(VALUES).to_csv(index=False))
    np.testing.assert_array_equal(frame, VALUES)
    assert list(read(down("date,3M,10Y", "%Y-%m-%d", DAYS))) == ["3M", "10Y"]
    assert list(read(down("year,5,10", "%Y", YEARS))) == ["5", "10"]


def grid(form, mark="***"):
    cells = pd.Series(VALUES[:, 0], [MONTHS.year, MONTHS.month]).unstack()
    cells.columns = [spell(form, pd.Timestamp(2000, month, 1)) for month in cells]
    cells = cells.assign(Annual=1.5 + np.arange(3)).rename_axis("Year")
    return cells.map(lambda cell: mark if np.isnan(cell) else cell).astype(object)


@pytest.mark.parametrize(
    "text",
    [
        "Anomalies\n" + grid("%b").to_csv(),
        grid("%B", "").to_csv(sep=";"),
        grid("M%m").to_csv(),
        grid(lambda d: d.month).to_csv(),
        grid("%b", "").reset_index().to_string(index=False),
        grid("%b").T.to_csv(),
    ],
)
def test_a_grid_is_one_series(read, text):
    frame = read(text)
    assert_reads_as(frame, MONTHS, VALUES[:, :1], ["value"])
    assert "Annual" in frame.attrs["summary"] and "--orientation" in notices(frame)


def test_a_grid_can_be_read_as_it_stands(read):
    assert read(grid("%b").to_csv(), orientation="down").shape == (3, 13)
    assert read(grid("%b").to_csv(), ["Annual"]).shape == (3, 1)


def test_a_grid_of_hours_and_one_with_labels(read):
    hours = pd.date_range("2021-05-01", periods=72, freq="h")
    load = pd.Series(np.arange(72.0) ** 2, [hours.date, hours.strftime("%H:%M")]).unstack()
    assert_reads_as(read(load.to_csv()), hours, np.arange(72.0)[:, None] ** 2, ["value"])
    both = pd.concat({"tin": grid("%b"), "zinc": grid("%b")}, names=["metal"])
    assert_reads_as(read(both.to_csv()), MONTHS, VALUES[:, [0, 0]])


@pytest.mark.parametrize(
    "between", ["\nEqual weights\n,tin,zinc\n", ",tin,zinc\n", "\n", "\nEqual weights\n"]
)
def test_like_tables_are_never_joined(read, between):
    text = "Value weights\n" + MONTHLY + between + down("", "%Y%m", MONTHS[:9], values=VALUES + 1)
    with pytest.raises(
        ValueError, match=r"several tables: 1 \('Value weights', lines 3-32.*--table"
    ):
        read(text)
    assert_reads_as(
        read(text, table="value") if "Equal" in between else read(text, table=1), MONTHS
    )
    assert_reads_as(read(text, table=2), MONTHS[:9], VALUES[:9] + 1)
    with pytest.raises(ValueError, match="no table 3"):
        read(text, table=3)


def test_sections_that_follow_on_are_not_joined(read):
    text = YEARLY.replace("\n1990", "\nNorth\n1990").replace("\n2012", "\nSouth\n2012")
    with pytest.raises(ValueError, match=r"'North'.*'South'"):
        read(text)
    assert_reads_as(read(text, table="south"), YEARS[22:], VALUES[22:])


def test_tables_with_time_across(read):
    text = "Output\n" + across("", "%Y", YEARS) + "\nPrices\n" + across("", "%Y-%m", MONTHS)
    with pytest.raises(ValueError, match="--table"):
        read(text)
    assert_reads_as(read(text, table="prices"), MONTHS)
    assert_reads_as(read(text, frequency="Y"), YEARS)


@pytest.mark.parametrize("name", ["a smaller table below", "three frequencies in a column"])
def test_frequency_picks_the_other(read, name):
    text = SHAPES[name][1]
    assert "--table" in notices(read(text)) or "--frequency" in notices(read(text))
    assert read(text, frequency="yearly").shape == (2, 2)
    with pytest.raises(ValueError, match=r"--table|--frequency"):
        read(text, frequency="daily")


def test_a_thirteenth_month_is_the_year(read):
    text = down("year,period,tin,zinc", "%Y,M%m", MONTHS).replace(
        "2019,M01", "2018,M13,9,8\n2019,M01"
    )
    assert_reads_as(read(text), MONTHS)
    assert read(text, ["tin"], frequency="yearly").to_dict("list") == {"tin": [9]}


def test_long_tables_with_several_keys_and_values(read):
    rows = [
        f"{land},{metal},{year},{k},{-k}"
        for k, (land, metal, year) in enumerate(
            (land, metal, year)
            for land in ("NA", "PE")
            for metal in NAMES
            for year in range(2001, 2005)
        )
    ]
    text = "\n".join(["land,metal,year,made,sold", *rows])
    frame = read(text)
    assert list(frame)[:3] == ["NA / tin / made", "NA / tin / sold", "NA / zinc / made"]
    assert frame["PE / tin / sold"].tolist() == [-8, -9, -10, -11]
    assert list(read(text, ["PE / zinc"], value="made").iloc[0]) == [12]
    with pytest.raises(ValueError, match=r"2001 for 'NA' in line 2 and again in line 6.*--series"):
        read(text, series="land")


def test_series_whose_spans_do_not_overlap(read):
    text = down("{},year,price", "%Y", YEARS, "tin,{t},{a}").replace("tin,201", "zinc,201")
    assert read(text.format("series")).count().to_dict() == {"tin": 20, "zinc": 10}
    assert "--series" in notices(read(text.format("regime")))
    assert list(read(text.format("regime"), series="regime")) == NAMES


def test_numbers_as_series_and_as_steps(read):
    frame = read(long("date,store,sales", "%Y-%m-%d", DAYS, "{t},00{j},{v}"))
    assert_reads_as(frame, DAYS, names=["000", "001"])
    frame = read(long("metal,t,x", lambda d: str(d.year - 1989), YEARS))
    assert list(frame.index) == list(range(1, N + 1))
    np.testing.assert_array_equal(frame, VALUES)
    np.testing.assert_array_equal(read(long("series,x", "", YEARS, "{s},{v}")), VALUES)


def test_one_repeated_date_makes_no_long_table(read):
    text = (
        down("date,tin,zinc,kind", "%Y-%m-%d", DAYS, "{t},{a},{b},first")
        + "2020-02-11,1,2,second\n"
    )
    with pytest.raises(ValueError, match="2020-02-11 in line 3 and again in line 32"):
        read(text)


def test_dates_both_ways_run_down(read):
    text = down("date,2021-01-01,2021-02-01", "%Y-%m-%d", MONTHS)
    assert_reads_as(read(text), MONTHS, names=["2021-01-01", "2021-02-01"])
    assert read(text, orientation="across").shape == (2, N)


def test_choosing_among_rows(read):
    text = SHAPES["a development bank's"][1]
    assert_reads_as(read(text, ["ZN", "tin"]), YEARS, VALUES[:, ::-1], NAMES[::-1])
    assert list(read(text, series="Code")) == ["SN", "ZN"]
    with pytest.raises(ValueError, match="'oops' in line 7"):
        read(text.replace(str(VALUES[4, 1]), "oops"))


@pytest.mark.parametrize(
    ("cell", "value"),
    [
        *((cell, 1.5) for cell in ("1.5 p", "1.5r", "1.5 (e)", "1.5*", "1.5 bep", "1.5[r]")),
        *(("1.1K", 1100), ("-2.3M", -2.3e6), ("$4.35B", 4.35e9), ("7 bn", 7e9), ("1.5 b", 1.5)),
        *((cell, np.nan) for cell in ("***", ": c", "(D)", "[x]")),
    ],
)
def test_marks(read, cell, value):
    frame = read(YEARLY.replace(str(VALUES[3, 1]), cell))
    np.testing.assert_array_equal(frame.iloc[3, 1], value)
    assert starts(frame) == list(YEARS) and "1 ×" in notices(frame)


@pytest.mark.parametrize("mark", ["-9.99", "-999", "9999"])
def test_a_repeated_sentinel(read, mark):
    text = YEARLY.replace(str(VALUES[3, 1]), mark).replace(str(VALUES[9, 1]), mark)
    assert f"took {mark} in line 5, and 1 more like it" in notices(read(text))
    assert read(text, missing=[str(float(mark))]).isna().sum().tolist() == [0, 2]


@pytest.mark.parametrize("form", ["%Y", "%Y-%m-%d"])
@pytest.mark.parametrize("row", [0, -1])
def test_a_word_for_the_only_value_is_no_footer(read, form, row):
    text = down("date,tin", form, YEARS, "{t},{a}").replace(str(VALUES[row, 0]), "oops")
    with pytest.raises(ValueError, match="'oops' in line"):
        read(text)


def test_the_summary(read):
    frame = read(down("date,tin,zinc,unit", "%Y-%m-%d", MONTHS, "{t},{a},{b},kg"))
    assert frame.attrs["summary"] == (
        "Read 2 series ('tin', 'zinc'), 2018-03-01 to 2020-08-01, monthly, 30 rows; "
        "left out 'unit' (text)."
    )
