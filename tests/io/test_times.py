"""Time in every spelling, over several columns, and with two readings."""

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
    assert_reads_as,
    down,
    notices,
    starts,
)

pytestmark = pytest.mark.filterwarnings("ignore::dlmcov.TableWarning")

LANGUAGES = {
    "German": "Januar Februar März April Mai Juni Juli August September Oktober November Dezember",
    "French": "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
    "Spanish": "ene feb mar abr may jun jul ago sep oct nov dic",
    "Italian": "gen feb mar apr mag giu lug ago set ott nov dic",
    "Dutch": "jan feb mrt apr mei jun jul aug sep okt nov dec",
    "Russian": "янв фев мар апр май июн июл авг сен окт ноя дек",
}
SPELLINGS = [
    *((YEARS, form) for form in ("%Y", "%Y.0", "FY%Y", "%Y*", "%Y [YR%Y]", "%Y.5", "31/12/%y")),
    *(
        (QUARTERS, form)
        for form in ("%Y Q%q", "Q%q/%Y", "%qQ%y", "%YT%q", "%Y:%q", "%Y.%q", "%q. Quartal %Y")
    ),
    (QUARTERS, lambda d: f"{d.year}-{['I', 'II', 'III', 'IV'][d.quarter - 1]}"),
    (QUARTERS, lambda d: str(d.year + (d.quarter - 1) / 4)),
    *((MONTHS, form) for form in ("%m.%Y", "%Y.%m", "%Y %b", "%Y%m", "%Y:%m", "%Y年%m月")),
    (MONTHS, lambda d: f"{d.year + d.month / 100:g}"),  # October is .1
    (MONTHS, lambda d: f"{d.year + (d.month - 1) / 12:.2f}"),
    (MONTHS, lambda d: f"{d.year + (d.month - 0.5) / 12:.4f}"),
    *(
        (MONTHS, lambda d, names=names: f"{names.split()[d.month - 1]} {d.year}")
        for names in LANGUAGES.values()
    ),
    *(
        (DAYS, form)
        for form in ("%Y%m%d", "%YM%mD%d", "%d%b%Y", '"%a, %d %b %Y 00:00:00 GMT"', "%Y-%b-%d")
    ),
    (DAYS, lambda d: f"{d.day} de {LANGUAGES['Spanish'].split()[d.month - 1]} de {d.year}"),
    (DAYS, lambda d: f"{d.year + (d.day_of_year - 1) / 366:.5f}"),
    *((DAYS, lambda d, k=k: str(int(d.timestamp()) * 10**k)) for k in (0, 3, 6, 9)),
    *(
        (HOURS, form)
        for form in ("%Y%m%d%H", "%Y%m%d%H%M", "%m/%d/%Y %I:%M %p", "%Y-%m-%dT%H:%M:%S.%f-05:00")
    ),
    (HOURS, lambda d: str(int(d.timestamp()))),
    (HOURS, "%d.%m.%Y %H:00 - %d.%m.%Y %H:59"),
]


@pytest.mark.parametrize("name", ["date", ""])
@pytest.mark.parametrize(("dates", "form"), SPELLINGS)
def test_spellings(read, dates, form, name):
    dates = dates + pd.offsets.YearEnd() if form == "31/12/%y" else dates
    assert_reads_as(read(down(f"{name},tin,zinc", form, dates)), dates)


@pytest.mark.parametrize(
    ("header", "form", "dates"),
    [
        ("Year,Month", "%Y,%b", MONTHS),
        ("Month,Year", "%B,%Y", MONTHS),
        ("Jahr,Monat", "%Y,%m", MONTHS),
        (",", "%Y,%m", MONTHS),
        ("Year,Period", "%Y,M%m", MONTHS),
        ("year,", "%Y,Q%q", QUARTERS),
        ("year,qtr", "%Y,%q", QUARTERS),
        ("day,month,year", "%d,%m,%Y", DAYS),
        (",,", "%Y,%m,%d", DAYS),
        ("YEAR,DOY", "%Y,%j", DAYS),
        ("year,week", "%G,%V", pd.date_range("2020-09-07", periods=N, freq="7D")),
        ("YEAR,MO,DY,HR", "%Y,%m,%d,%H", HOURS),
        ("date,hour", "%Y-%m-%d,%H", HOURS),
        ("date,time", "%Y%m%d,%H%M", HOURS),
        ("Datum,Beginn", "%d.%m.%Y,%H:%M", HOURS),
        (
            "Year,Month",
            lambda d: f"{d.year if d.month == 1 or d == MONTHS[0] else ''},{d:%b}",
            MONTHS,
        ),
        ("mine,code,year", "Elm,E1,%Y", YEARS),
        ("site,x", "7,%Y", YEARS),
        (
            "year,month,decimal date",
            lambda d: f"{d:%Y,%m},{d.year + (d.month - 0.5) / 12:.4f}",
            MONTHS,
        ),
        ("date,year,month", "%Y-%m-%d,%Y,%m", MONTHS),
        ("realtime_start,realtime_end,date", "2024-01-05,2024-01-05,%Y-%m-%d", MONTHS),
    ],
)
def test_several_columns(read, header, form, dates):
    assert_reads_as(read(down(header + ",tin,zinc", form, dates)), dates)


def test_the_time_may_come_last(read):
    assert_reads_as(read(down("tin,zinc,year", "%Y", YEARS, "{a},{b},{t}")), YEARS)


def test_time_names_the_column(read):
    text = down("tin,when,zinc", "%Y", YEARS, "{a},{t},{b}")
    frame = read(text)
    assert isinstance(frame.index, pd.RangeIndex)
    assert "found no dates" in notices(frame) and "--time" in frame.attrs["summary"]
    assert_reads_as(read(text, time="when"), YEARS)
    assert_reads_as(
        read(down("tin,m,y,zinc", "%m,%Y", MONTHS, "{a},{t},{b}"), time=["y", "m"]), MONTHS
    )
    steps = read(down("tin,k,zinc", "", YEARS, "{a},{i}5,{b}"), time="k")
    assert list(steps.index[:3]) == [5, 15, 25]
    with pytest.raises(ValueError, match=r"no column 'nope'; set time"):
        read(text, time="nope")


@pytest.mark.parametrize(
    "first",
    [
        1000 + 23.25 * np.arange(N),
        np.random.default_rng(0).integers(1900, 2100, N),
        np.cumsum(np.random.default_rng(0).integers(1, 30, N)) + 1500,
        np.cumsum(np.random.default_rng(0).integers(10**6, 10**7, N)) + 10**9,
        np.cumsum(np.random.default_rng(0).integers(1, 99, N)) + 43_000,
        np.round(np.random.default_rng(0).uniform(1.2, 1.3, N), 4),
    ],
)
def test_a_series_is_not_taken_for_time(read, first):
    frame = read("a,b\n" + "".join(f"{a},{b}\n" for a, b in zip(first, VALUES[:, 0], strict=True)))
    np.testing.assert_array_equal(frame, np.column_stack([first, VALUES[:, 0]]))


@pytest.mark.parametrize("form", ["{0}/{1:02}", "{0}-{1:02}", "FY {0}/{2}"])
@pytest.mark.parametrize("span", [slice(None), slice(11, 21)])  # 2001-02 to 2010-11 could be months
def test_fiscal_years(read, form, span):
    def fiscal(date):
        return form.format(date.year, (date.year + 1) % 100, date.year + 1)

    text = down("year,tin,zinc", fiscal, YEARS[span], values=VALUES[span])
    frame = read(text)
    assert_reads_as(frame, YEARS[span], VALUES[span])
    assert "--fiscal" in notices(frame)
    assert read(text, fiscal="end").index[0].year == YEARS[span][0].year + 1


def test_two_digit_years(read):
    century = pd.date_range("1926-01-31", periods=N, freq="4YE")[:24]
    frame = read(down("date,tin,zinc", "%d/%m/%y", century))
    assert starts(frame) == list(century)
    assert "1926 to 2018" in notices(frame) and "--first-year" in notices(frame)
    frame = read(down("date,tin,zinc", "%b-%y", MONTHS), first_year=1900)
    assert frame.index[0] == pd.Timestamp("1918-03-01") and not notices(frame)


def test_the_year_may_come_first(read):
    text = down("date,tin,zinc", "%y-%m-%d", DAYS[:15])
    with pytest.raises(ValueError, match="--yearfirst"):
        read(text)
    assert starts(read(text, yearfirst=True)) == list(DAYS[:15])
    assert_reads_as(read(down("date,tin,zinc", "%y-%m-%d", DAYS)), DAYS)


def test_a_zone_is_kept(read):
    frame = read(down("date,tin,zinc", "%Y-%m-%d 00:00+09:00", DAYS))
    assert frame.index[0] == pd.Timestamp("2020-02-09 15:00Z") and list(frame) == NAMES
    assert "2020-02-10" in frame.attrs["summary"]


@pytest.mark.parametrize("bad", ["2020-02-30", "Fbe 2020", "2020-02", "2020-02-15 25:00"])
def test_a_bad_date_is_refused(read, bad):
    with pytest.raises(ValueError, match="in line 7, which is not a date"):
        read(down("date,tin,zinc", "%Y-%m-%d", DAYS).replace("2020-02-15", bad))


def test_days_without_a_year_are_not_years(read):
    with pytest.raises(ValueError, match="without a year, such as 'Feb 10'"):
        read(down("day,tin,zinc", "%b %d", DAYS))


@pytest.mark.parametrize("name", ["time", "data", "day"])
def test_a_series_may_be_named_as_a_time_is(read, name):
    assert_reads_as(read(down(f"date,{name},zinc", "%Y-%m-%d", DAYS)), DAYS, names=[name, "zinc"])
    counts = np.random.default_rng(0).integers(20_000, 60_000, (N, 2))
    np.testing.assert_array_equal(read(down(f"a,{name}", "", DAYS, "{a},{b}", counts)), counts)


def test_a_doubtful_day_among_months(read):
    with pytest.raises(ValueError, match=r"'01/02/2019' in line 7 may have the day or the month"):
        read(down("date,tin,zinc", "%Y-%m", MONTHS).replace("2018-08", "01/02/2019"))
