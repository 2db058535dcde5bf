"""Tables in which the series, or the parts of their times, are in the rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

pytestmark = pytest.mark.filterwarnings("ignore::dlmcov.TableWarning")

MONTHS = pd.period_range("2016-01", periods=48, freq="M")
STEPS = np.random.default_rng(0).standard_normal((48, 3))
VALUES = (STEPS.cumsum(axis=0) + np.array([100, 300, 200])).round(2)
NAMES = ["tin", "zinc", "lead"]


def text(rows):
    return "".join(",".join(map(str, row)).replace("nan", "") + "\n" for row in rows)


def told(frame, words):
    return any(words in notice for notice in frame.attrs["notices"])


@pytest.mark.parametrize("month_first", [False, True])
@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize(
    ("heading", "spell"),
    [
        ("month", str),
        ("", lambda m: f"{MONTHS[m - 1].to_timestamp():%b}"),
        ("Period", "M{:02}".format),
    ],
)
def test_months_down_and_years_across_under_labels(read, heading, spell, backwards, month_first):
    rows = [["metal", heading, 2016, 2017, 2018, 2019]]
    for name, series in zip(NAMES, VALUES.T, strict=True):
        rows += [[name, spell(m + 1), *series[m::12]] for m in range(12)][:: -1 if backwards else 1]
        rows.append([name, "Annual", *series.reshape(4, 12).sum(axis=1)])
    frame = read(text([row[1], row[0], *row[2:]] if month_first else row for row in rows))
    assert list(frame.columns) == NAMES and frame.index.equals(MONTHS)
    assert_array_equal(frame, VALUES)
    assert told(frame, "'Annual'")


def test_quarters_down_under_labels_that_are_written_once(read):
    rows = [["metal", "quarter", *range(2001, 2013)]]
    for name, series in zip(NAMES, VALUES.T, strict=True):
        rows += [[name * (q == 0), q + 1, *series[q::4]] for q in range(4)]
    frame = read(text(rows), ["lead"])
    assert frame.index.equals(pd.period_range("2001Q1", periods=48, freq="Q"))
    assert_array_equal(frame["lead"], VALUES[:, 2])
    assert read(text(rows), orientation="across").shape == (12, 12)


def test_twelve_numbered_shops_are_not_months(read):
    rows = [["shop", 2016, 2017, 2018, 2019], *([m + 1, *VALUES[m::12, 0]] for m in range(12))]
    assert read(text(rows)).shape == (4, 12)


def test_days_across_and_months_down(read):
    days = pd.date_range("2020-01-01", "2020-04-30")
    series = pd.Series(np.arange(len(days)) ** 1.5, days).round(2)
    grid = series.groupby([days.year, days.month, days.day]).first().unstack()
    content = grid.add_prefix("d").rename_axis(["year", "month"]).to_csv()
    frame = read(content)
    assert list(frame.index) == list(days)
    assert_array_equal(frame["value"], series)
    with pytest.raises(ValueError, match="day 30 of 2020-02"):
        read(grid.fillna(7).rename_axis(["year", "month"]).to_csv())


@pytest.mark.parametrize(
    ("first", "step", "names"),
    [
        ("id", "d_{}", ["A1", "A2", "A3"]),
        ("", "V{}", NAMES),
        ("V1", "V{}", ["H1", "H2", "H3"]),
        ("metal", "{}", NAMES),
        ("", "week {}", NAMES),
        (None, None, NAMES),
    ],
)
def test_named_rows_under_numbered_columns_are_the_series(read, first, step, names):
    values = np.where(np.arange(48)[:, None] < [48, 30, 40], VALUES, np.nan)
    header = [] if step is None else [[first, *map(step.format, range(2, 50))]]
    content = text([*header, *([name, *row] for name, row in zip(names, values.T, strict=True))])
    frame = read(content)
    assert list(frame.columns) == names and told(frame, "each row as a series")
    assert_array_equal(frame, values)
    assert read(content, orientation="down").shape[0] == 3


@pytest.mark.parametrize("label", ["{}", "obs{}", "Week {}"])
def test_numbered_rows_under_numbered_columns_stay_steps(read, label):
    values = np.column_stack([VALUES, VALUES[::-1]])
    rows = ([label.format(i + 1), *row] for i, row in enumerate(values))
    assert_array_equal(read(text([["", *(f"V{j + 1}" for j in range(6))], *rows])), values)


@pytest.mark.parametrize("is_named", [False, True])
def test_orientation_turns_rows_without_a_header(read, is_named):
    series = [np.sort(VALUES[:9, 0]), *VALUES.T[1:]]
    content = text([*[name] * is_named, *row] for name, row in zip(NAMES, series, strict=True))
    frame = read(content, orientation="across")
    assert frame.shape == (48, 3) and (list(frame.columns) == NAMES) == is_named
    for (_, column), expected in zip(frame.items(), series, strict=True):
        assert_array_equal(column.dropna(), expected)


def test_more_series_than_undated_rows_get_a_note(read):
    assert told(read(text(VALUES.T)), "--orientation")
    assert not told(read(text(VALUES)), "--orientation")


def test_notes_around_the_rows_are_skipped(read):
    rows = [["metal", *MONTHS], ["", "2010 = 100"], ["", "2015 prices"]]
    rows += [[name, *series] for name, series in zip(NAMES, VALUES.T, strict=True)]
    frame = read(text(rows) + '\nFootnotes:\n1,"The "spot" price, in 12" bars"\n2,"never closed\n')
    assert list(frame.columns) == NAMES
    assert_array_equal(frame, VALUES)


def test_numbered_steps_are_put_in_order_and_need_no_names(read):
    rows = pd.DataFrame(VALUES.T, NAMES).add_prefix("day ").iloc[:, ::-1]
    assert_array_equal(read(rows.to_csv()), VALUES)
    assert_array_equal(read(rows.set_axis([""] * 3).to_csv()), VALUES)


def test_a_grid_forgives_a_labels_spelling_and_a_months_point(read):
    rows = [[name, m + 1.0, *VALUES[m::12, j]] for j, name in enumerate(NAMES) for m in range(12)]
    rows[3][0] = "TIN"
    frame = read(text([["metal", "month", *range(2016, 2020)], *rows]))
    assert list(frame.columns) == NAMES
    assert_array_equal(frame, VALUES)


@pytest.mark.parametrize("heading", ["Chapter", "Stage"])
def test_roman_numerals_that_class_the_rows_are_not_quarters(read, heading):
    goods = [f"good {i if heading == 'Chapter' else i % 3}" for i in range(12)]
    rows = ([["I", "II", "III", "IV"][i // 3], goods[i], *VALUES[i::12, 0]] for i in range(12))
    assert read(text([[heading, "good", *range(2016, 2020)], *rows])).shape == (4, 12)


@pytest.mark.parametrize("bad", ["inf", "#DIV/0!", "about 99.5"])
@pytest.mark.parametrize("place", [1, 20])
def test_a_bad_cell_in_the_first_series_is_refused(read, bad, place):
    rows = [[name, *values] for name, values in zip(NAMES, VALUES.T, strict=True)]
    rows[0][place] = bad
    with pytest.raises(ValueError, match=r"in line 1, .* which is not a number"):
        read(text(rows))
    expected = VALUES.copy()
    expected[place - 1, 0] = np.nan
    frame = read(text(rows), missing=[bad])
    assert list(frame) == NAMES
    assert_array_equal(frame, expected)
