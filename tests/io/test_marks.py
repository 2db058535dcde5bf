"""Numbers that are not what they seem, and the words around a table's header."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

pytestmark = pytest.mark.filterwarnings("ignore::dlmcov.TableWarning")

DAYS = pd.date_range("2022-05-01", periods=60, name="date")
NOISE = np.random.default_rng(1).standard_normal((60, 2))
CLEAN = pd.DataFrame((400 + 90 * NOISE).round(1), DAYS, ["ozone", "soot"])
SHAPES = {
    "down": lambda frame: frame.to_csv(),
    "across": lambda frame: frame.T.to_csv(),
    "long": lambda frame: frame.rename_axis(columns="id").stack().rename("value").to_csv(),
}


def doubts(frame):
    return [notice for notice in frame.attrs["notices"] if "--missing" in notice]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("mark", [-200, -1, -9.9, 5000, 32767, 9999])
def test_a_repeated_value_that_stands_apart_gets_a_note(read, shape, mark):
    marked = CLEAN.copy()
    marked.iloc[[5, 6, 40]] = mark
    (note,) = doubts(read(SHAPES[shape](marked)))
    assert f"took {mark} in line" in note and "5 more" in note
    frame = read(SHAPES[shape](marked), missing=[mark])
    assert not doubts(frame)
    assert_array_equal(frame, marked.replace(mark, np.nan))


@pytest.mark.parametrize(
    "values",
    [
        (4 * NOISE).round(),
        np.maximum(NOISE.round(2), 0),
        np.clip(NOISE.round(2), -1, 1),
        np.where(NOISE > 1.5, 0, CLEAN),
        np.where(NOISE > 1, 50, 0),
        np.maximum((8 * np.abs(NOISE)).round() - 1, -1),
    ],
)
def test_ties_bounds_and_zeros_get_none(read, values):
    assert not doubts(read(pd.DataFrame(values, DAYS, CLEAN.columns).to_csv()))


@pytest.mark.parametrize(
    ("cell", "value"), [("<1", 0.5), ("< 0.04", 0.02), ("≤3", 1.5), ("<=10", 5), ("<1K", 500)]
)
def test_a_value_below_a_limit_is_half_of_it(read, cell, value):
    frame = read(f"week,tin\n2020-01-05,{cell}\n2020-01-12,7\n2020-01-19,{cell}\n")
    assert frame["tin"].tolist() == [value, 7, value]
    assert any("half the limit: 2" in notice for notice in frame.attrs["notices"])


def test_classes_with_a_limit_are_labels(read):
    ages = ["<1", "1to4", "85+"]
    rows = (f"{age},{2000 + t},{t * t + k}\n" for k, age in enumerate(ages) for t in range(8))
    assert list(read("age,year,deaths\n" + "".join(rows)).columns) == ages


@pytest.mark.parametrize(
    "fact", ["Release date,01-02-2021", "Start date,2001-01-01", "Release date,to be announced"]
)
def test_a_fact_about_a_lone_series_is_not_its_name(read, fact):
    assert list(read(f"Title,tin\n{fact}\nUnit,t\n2001,5\n2002,7\n2003,6\n").columns) == ["tin"]


@pytest.mark.parametrize("title", ["Station data", "Mean day values", "Rain by time and place"])
def test_the_words_of_a_title_name_no_column(read, title):
    rows = (
        f"  {2001 + t // 12}  {t % 12 + 1:2}  {x:6}  {y:6}\n"
        for t, (x, y) in enumerate(CLEAN.values)
    )
    frame = read(f"{title}\n  yyyy  mm   ozone    soot\n" + "".join(rows))
    assert frame.index.equals(pd.period_range("2001-01", periods=60, freq="M"))
    assert_array_equal(frame[["ozone", "soot"]], CLEAN)


def test_each_name_spans_its_own_dates_and_values(read):
    rows = (f"{d.date()},{x},{y},{d.date()},{y},{x}\n" for d, (x, y) in CLEAN.iterrows())
    frame = read("tin,,,zinc,,\nDate,bid,ask,Date,bid,ask\n" + "".join(rows))
    assert list(frame.columns) == ["tin / bid", "tin / ask", "zinc / bid", "zinc / ask"]


@pytest.mark.parametrize(
    ("step", "clock"), [("15s", "%H%M%S"), ("37min", "%-H%M%S"), ("h", "%H%M")]
)
def test_a_clock_of_digits(read, step, clock):
    times = pd.date_range("2022-05-01", periods=60, freq=step)
    rows = (f"{t:%Y%m%d},{t:{clock}},{x}\n" for t, x in zip(times, CLEAN["soot"], strict=True))
    assert list(read("<DATE>,<TIME>,<CLOSE>\n" + "".join(rows)).index) == list(times)


def test_bare_quotes_stay_in_a_name_and_spoil_a_number(read):
    content = 'item,2001,2002,2003\n"5" pipe, lead",1,2,4\n"tin",{},5,9\n'
    assert list(read(content.format(3)).columns) == ['5" pipe, lead', "tin"]
    with pytest.raises(ValueError, match=r"line 3.*quotes"):
        read(content.format('"3"1'))


def test_a_footnotes_number_is_dropped_from_a_year_and_a_value(read):
    frame = read("Year,tin\n2001,5.5\n2002,7.5 1/\n2003 2/,6.5\n1/ With scrap.\n2/ Preliminary.\n")
    assert frame["tin"].tolist() == [5.5, 7.5, 6.5] and str(frame.index[-1]) == "2003"
