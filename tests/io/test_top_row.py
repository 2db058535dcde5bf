"""The top row of a table: a header of numbers, or data with a bad cell."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from dlmcov.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::dlmcov.TableWarning")

RNG = np.random.default_rng(0)
NOISE = RNG.standard_normal((30, 6)).round(4)
GROWING = (RNG.uniform(0.1, 2, (30, 6)).cumsum(axis=0) + 100 * np.arange(1, 7)).round(2)
COUNTS = RNG.poisson(20, (30, 6))
DAYS = [str(day.date()) for day in pd.date_range("2020-01-01", periods=30)]
NAMES = ["tin", "zinc", "lead"]
DOUBT = "took line 1 as the header"


def text(rows, decimal="."):
    delimiter = "," if decimal == "." else ";"
    return "".join(delimiter.join(map(str, row)).replace(".", decimal) + "\n" for row in rows)


def told(frame, words):
    return any(words in notice for notice in frame.attrs["notices"])


def assert_refused_unless_missing(read, content, bad, line, expected):
    with pytest.raises(ValueError, match=rf"in line {line}, .* which is not a number"):
        read(content)
    frame = read(content, missing=[bad])
    assert_array_equal(frame, expected)
    return frame


@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("bad", ["inf", "#DIV/0!", "about 99"])
@pytest.mark.parametrize("place", [0, 19, 29])
@pytest.mark.parametrize(
    "values",
    [NOISE, GROWING, COUNTS, 31_000 + COUNTS.cumsum(axis=0)],
    ids=["noise", "growing", "counts", "growing counts"],
)
def test_a_bad_cell_does_not_make_a_header_of_the_first_series(read, values, place, bad, decimal):
    rows = [[name, *series] for name, series in zip(NAMES, values.T[:3], strict=True)]
    rows[0][place + 1] = bad
    expected = values[:, :3].astype(float)
    expected[place, 0] = np.nan
    assert list(assert_refused_unless_missing(read, text(rows, decimal), bad, 1, expected)) == NAMES


@pytest.mark.parametrize("decimal", ".,")
@pytest.mark.parametrize("bad", ["-Inf", "#VALUE!", "offline"])
@pytest.mark.parametrize("width", [2, 3, 6])
@pytest.mark.parametrize("values", [NOISE, GROWING], ids=["noise", "growing"])
def test_a_bad_cell_does_not_make_a_header_of_the_first_time(read, values, width, bad, decimal):
    rows, expected = values[:, :width].tolist(), values[:, :width].copy()
    rows[0][1], expected[0, 1] = bad, np.nan
    assert_refused_unless_missing(read, text(rows, decimal), bad, 1, expected)


@pytest.mark.parametrize(("width", "n_failed"), [(1, 1), (2, 1), (3, 2), (6, 6)])
@pytest.mark.parametrize("row", [0, 5])
@pytest.mark.parametrize("bad", ["#DIV/0!", "#¡VALOR!"])
def test_error_values_are_never_names(read, bad, row, width, n_failed):
    rows, expected = COUNTS[:, :width].tolist(), COUNTS[:, :width].astype(float)
    rows[row][:n_failed], expected[row, :n_failed] = [bad] * n_failed, np.nan
    assert_refused_unless_missing(read, text(rows), bad, row + 1, expected)


def test_an_error_value_under_the_header_does_not_replace_it(read):
    frame = read(text([["growth"], ["#DIV/0!"], *NOISE[:, :1]]))
    assert list(frame) == ["growth"] and told(frame, "skipped line 2")


def test_inflation_may_be_called_inf(read):
    frame = read(text([["gdp", "inf"], *NOISE[:, :2]]))
    assert list(frame) == ["gdp", "inf"] and not told(frame, DOUBT)
    frame = read(text([["inf"], *NOISE[:, :1]]))
    assert list(frame) == ["inf"] and told(frame, DOUBT)


@pytest.mark.parametrize(
    "names",
    [
        ["spot", "0.25", "0.5", "1.5"],
        ["all", "305", "101", "207"],
        ["mean", "10.25", "10.5", "10.75"],
        ["a", "b", "c", "0.975"],
    ],
)
def test_numbers_beside_a_word_may_be_names_and_get_a_note(read, names):
    content = text([names, *GROWING[:, :4]])
    for top_row in (None, "names"):
        frame = read(content, top_row=top_row)
        assert list(frame) == names and told(frame, DOUBT) == (top_row is None)
        assert_array_equal(frame, GROWING[:, :4])
    with pytest.raises(ValueError, match=f"{names[0]!r} in line 1"):
        read(content, top_row="data")


def test_numbers_that_repeat_are_no_names(read):
    with pytest.raises(ValueError, match=r"'offline' in line 1.*--top-row"):
        read(text([[3, "offline", 0, 3], *COUNTS[:, :4]]))


@pytest.mark.parametrize("title", [[], [["Sales by shop", "", ""]]])
def test_top_row_settles_a_row_of_numbers(read, title):
    content = text([*title, [305, 101, 207], *COUNTS[:, :3]])
    assert read(content).shape == (31, 3)
    frame = read(content, top_row="names")
    assert list(frame) == ["305", "101", "207"]
    assert_array_equal(frame, COUNTS[:, :3])

    content = text([*title, [0, 1, 2], *NOISE[:, :3]])
    assert list(read(content)) == ["0", "1", "2"]
    assert_array_equal(read(content, top_row="data"), [[0, 1, 2], *NOISE[:, :3]])


def test_top_row_is_checked_and_is_a_flag(read, tmp_path, capsys):
    content = text([[305, 101], *GROWING[:, :2]])
    with pytest.raises(ValueError, match="top_row"):
        read(content, top_row=0)
    (path := tmp_path / "shops.csv").write_text(content)
    main(["forecast", str(path), "--top-row", "names"])
    assert "2 series ('305', '101'), 30 rows" in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("first", "times"),
    [
        (["#REF!", 101.37, 203.12], DAYS),
        (["unknown", 12, 13], DAYS),
        (["", 101.37, 203.12], DAYS),
        ([1979, "inf", "inf"], range(1980, 2010)),
    ],
)
def test_a_dated_table_whose_first_row_is_bad_gets_a_note(read, first, times):
    rows = ([time, *row] for time, row in zip(times, GROWING[:, :2], strict=True))
    assert told(read(text([first, *rows])), DOUBT)


@pytest.mark.parametrize(
    "names",
    [["date", 101.37, 203.12], ["", 0.25, 0.5], ["", 0, 1], ["", "gdp", "inf"], ["", "all", 305]],
)
def test_a_dated_table_may_have_numbers_for_names(read, names):
    rows = ([day, *row] for day, row in zip(DAYS, GROWING[:, :2], strict=True))
    frame = read(text([names, *rows]))
    assert frame.shape == (30, 2) and not frame.attrs["notices"]


@pytest.mark.parametrize("header", [[], [["a", "b"]]])
@pytest.mark.parametrize("first", [[3.2, 4.2], [200101, 200102], [2000.25, 2000.5]])
def test_two_numbers_that_follow_on_as_times_do_are_data(read, first, header):
    rows = [first, *GROWING[:, :2]]
    assert_array_equal(read(text([*header, *rows])), rows)


def test_a_last_row_of_garbled_cells_gets_a_note(read):
    rows = [[name, *series] for name, series in zip(NAMES, GROWING.T[:3], strict=True)]
    assert told(read(text([*rows, ["iron", *["12abc"] * 30]])), "skipped line 4")


def test_a_second_row_of_names_that_begin_with_digits_keeps_the_first(read):
    frame = read(text([["US", "UK"], ["10Y", "10Y"], *GROWING[:, :2]]))
    assert list(frame) == ["US", "UK"] and told(frame, "skipped line 2")


@pytest.mark.parametrize("width", [1, 3])
def test_a_first_row_with_no_values_is_data(read, width):
    frame = read(text([["NA"] * width, *NOISE[:, :width]]))
    assert_array_equal(frame, [[np.nan] * width, *NOISE[:, :width]])


@pytest.mark.parametrize("width", [2, 3])
@pytest.mark.parametrize(
    "above", ["Sales\n", "Sales,,\n,,\n", "# Exported today\n# Source: shops\n", "sep=,\n"]
)
def test_a_title_above_a_table_with_no_header_names_no_column(read, above, width):
    frame = read(above + text(NOISE[:, :width]))
    assert list(frame) == [f"column {j + 1}" for j in range(width)] and told(frame, "skipped line")
    assert_array_equal(frame, NOISE[:, :width])


@pytest.mark.parametrize("thousands", ["", "1."])
def test_one_name_above_numbers_that_commas_may_have_split_is_refused(read, thousands):
    prices = "".join(thousands + text([[price]], ",") for price in GROWING[:, 0])
    with pytest.raises(ValueError, match="more cells in line 2"):
        read("price\n" + prices, delimiter=",")


@pytest.mark.parametrize("header", [[], [["id", *(f"V{i}" for i in range(30))]]])
@pytest.mark.parametrize("orientation", [None, "across"])
@pytest.mark.parametrize(
    "values",
    [31_000 + (5 * COUNTS).cumsum(axis=0), (1100 + GROWING).round(2), 3000 + COUNTS.cumsum(axis=0)],
    ids=["days", "decimal years", "years"],
)
def test_a_growing_series_is_not_a_row_of_times(read, values, orientation, header):
    rows = ([name, *series] for name, series in zip(NAMES, values.T[:3], strict=True))
    frame = read(text([*header, *rows]), orientation=orientation)
    assert list(frame) == NAMES
    assert_array_equal(frame, values[:, :3])


@pytest.mark.parametrize(
    ("step", "values", "top_row"),
    [("MS", GROWING, None), ("B", GROWING, None), ("", NOISE, None), ("", GROWING, "names")],
)
def test_a_spreadsheets_day_numbers_are_a_row_of_times(read, step, values, top_row):
    days = pd.date_range("2020-01-01", periods=30, freq=step or "D")
    days = days if step else days[0] + pd.to_timedelta(COUNTS[:, 0].cumsum(), "D")
    rows = ([name, *series] for name, series in zip(NAMES, values.T[:3], strict=True))
    header = ["metal", *(days - pd.Timestamp("1899-12-30")).days]
    frame = read(text([header, *rows]), top_row=top_row)
    assert list(frame) == NAMES and str(frame.index[-1])[:7] == str(days[-1])[:7]


def test_a_header_that_names_only_words_stays_a_header(read):
    with pytest.raises(ValueError, match="only row numbers"):
        read(text([["", "state"], *([i + 1, "on"] for i in range(9))]))


def test_a_series_that_starts_at_one_keeps_its_first_row(read):
    series = pd.Series(GROWING[:, 0] / GROWING[0, 0], name="index").round(5)
    assert_array_equal(read(series.to_csv())["index"], series)


@pytest.mark.parametrize(
    "values",
    [(1660 + 30 * NOISE).round(2), 57 * 10**7 + 10**5 * COUNTS.cumsum(axis=0), GROWING // 1.5],
    ids=["decimal years", "Unix seconds", "steps that repeat"],
)
def test_orientation_does_not_make_times_of_a_series(read, values):
    assert_array_equal(read(text(values.T), orientation="across"), values)


def test_orientation_takes_uneven_years_over_growing_series(read):
    rows = [["shop", 1950, 1973, 1990, 2008], *([j, *GROWING[:4, j]] for j in range(3))]
    frame = read(text(rows), orientation="across")
    assert list(frame.index.year) == [1950, 1973, 1990, 2008]
    assert_array_equal(frame, GROWING[:4, :3])


@pytest.mark.parametrize("first", [68 + np.arange(30), 16_093 + 91 * np.arange(30)])
def test_top_row_settles_a_first_series_that_grows_as_times_do(read, first):
    values = np.column_stack([first, GROWING[:, :2]])
    content = text([name, *series] for name, series in zip(NAMES, values.T, strict=True))
    assert told(read(content, orientation="across"), "took line 1 for the times")
    assert_array_equal(read(content, orientation="across", top_row="data"), values)


def test_a_few_numbers_far_from_their_columns_are_names(read):
    frame = read(text([["mean", 51.507, 40.125], *NOISE[:, :3]]))
    assert list(frame) == ["mean", "51.507", "40.125"] and told(frame, DOUBT)


@pytest.mark.parametrize("above", ["sep=,\n", "```csv\n", "# Source: a survey\n"])
def test_a_line_above_the_name_of_one_column_is_not_its_name(read, above):
    assert list(read(above + text([["tin"], *NOISE[:, :1]]))) == ["tin"]


@pytest.mark.parametrize("corner", ["-", ""])
def test_dashes_for_units_are_skipped_where_the_rows_have_labels(read, corner):
    rows = [[name, *series] for name, series in zip(NAMES, NOISE.T[:3], strict=True)]
    across = [["id", *(f"V{i}" for i in range(30))], [corner, *["-"] * 30], *rows]
    down = [["", *NAMES], [corner, *["-"] * 3], *([i, *row] for i, row in enumerate(NOISE[:, :3]))]
    for table in (across, down):
        frame = read(text(table))
        assert list(frame) == NAMES and told(frame, "skipped line 2")
        assert_array_equal(frame, NOISE[:, :3])


def test_a_header_of_years_with_no_data_is_refused(read):
    with pytest.raises(ValueError, match="a row of years or steps and no other"):
        read(text([["metal", *range(2001, 2013)]]))


@pytest.mark.parametrize("names", [[0], [0, 1, 2], [0.25, 0.5, 0.75]])
@pytest.mark.parametrize("values", [NOISE, COUNTS], ids=["noise", "counts"])
def test_a_pandas_frame_with_numbers_for_names_comes_back(read, values, names):
    written = pd.DataFrame(values[:, : len(names)], columns=names)
    frame = read(written.to_csv())
    assert list(frame) == list(map(str, names)) and not told(frame, DOUBT)
    assert_array_equal(frame, written)


def test_a_gap_in_the_first_cell_does_not_hide_the_doubt(read):
    assert told(read(text([["", "offline", 12], *COUNTS[:, :3]])), DOUBT)
