"""`from_long`."""

import numpy as np
import pandas as pd
import polars as pl
import pytest

import dlmcov
from tabular import MONTHS, NAMES, VALUES

WIDE = pd.DataFrame(VALUES, MONTHS.rename("month"), NAMES)
LONG = WIDE.melt(var_name="metal", ignore_index=False).reset_index().drop([0, 41])
SHUFFLED = pd.concat([LONG[:1], LONG[1:].sample(frac=1, random_state=0)])
LIBRARIES = pytest.mark.parametrize("library", [pd.DataFrame, pl.from_pandas])


def as_pandas(frame):
    return frame if isinstance(frame, pd.DataFrame) else frame.to_pandas().set_index("month")


@LIBRARIES
@pytest.mark.parametrize("spelling", [None, "%b %Y", "%Y-%m-%d"])
def test_it_is_pandas_pivot(library, spelling):
    long = SHUFFLED.assign(month=SHUFFLED.month.dt.strftime(spelling)) if spelling else SHUFFLED
    wide = dlmcov.from_long(library(long), "metal", "month", "value")
    assert type(wide) is type(library(long))
    expected = LONG.pivot(index="month", columns="metal", values="value")
    np.testing.assert_array_equal(as_pandas(wide), expected)
    assert [str(date)[:7] for date in as_pandas(wide).index] == list(MONTHS.strftime("%Y-%m"))
    assert dlmcov.auto(wide).names == NAMES


@LIBRARIES
def test_several_keys(library):
    long = pd.concat([LONG.assign(mine=7), LONG.assign(mine=3, value=-LONG.value)])
    wide = as_pandas(dlmcov.from_long(library(long), ["mine", "metal"], "month", "value"))
    assert list(wide) == ["7 / tin", "7 / zinc", "3 / tin", "3 / zinc"]
    assert wide.iloc[1].tolist() == [*VALUES[1], *-VALUES[1]]
    with pytest.raises(ValueError, match="'tin' at 2018-04-01 in row 0 and again in row 58"):
        dlmcov.from_long(library(long), "metal", "month", "value")


def test_levels_of_the_index_count_as_columns():
    wide = dlmcov.from_long(LONG.set_index(["metal", "month"]), "metal", "month", "value")
    assert wide.shape == WIDE.shape


@LIBRARIES
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"metal": LONG.metal.where(LONG.index != 5)}, r"frame\['metal'\] is missing in row 4"),
        ({"month": LONG.month.where(LONG.index != 5)}, r"frame\['month'\] is missing in row 4"),
        ({"month": "week " + LONG.index.astype(str)}, "not plainly a date"),
        ({"month": "2020-02-" + (LONG.index % 30 + 10).astype(str)}, "does not exist"),
        ({"value": "high"}, r"frame\['value'\]"),
        ({"value": np.inf}, r"frame\['value'\]"),
    ],
)
def test_bad_frames(library, change, message):
    with pytest.raises((TypeError, ValueError), match=message):
        dlmcov.from_long(library(LONG.assign(**change)), "metal", "month", "value")


def test_bad_arguments():
    with pytest.raises(ValueError, match="0 columns called 'when'"):
        dlmcov.from_long(LONG, "metal", "when", "value")
    with pytest.raises(ValueError, match="different columns"):
        dlmcov.from_long(LONG, "metal", "metal", "value")
    with pytest.raises(TypeError, match="pandas or Polars"):
        dlmcov.from_long(VALUES, 0, 1, 2)
