"""The forecasts of a hierarchy's total, groups and series."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dlmcov
from helpers import assert_close

KEYS = pd.DataFrame(
    {"land": ["n", "s", "n", "s", "n"], "crop": ["rye", "rye", "oats", "oats", "rye"]}, [*"abcde"]
)
NAMES = ["total", "n", "s", "n / rye", "s / rye", "n / oats", "s / oats", *"abcde"]
SUMS = ["11111", "10101", "01010", "10001", "01000", "00100", "00010"]
SUMMING = np.r_[np.array([[*row] for row in SUMS], float), np.eye(5)]
MODEL = dlmcov.local_level(5, evolution_cov=0.2)
Y = pd.DataFrame(
    dlmcov.simulate(MODEL, 120, 0.5 + 0.5 * np.eye(5), rng=0).y + 40,
    pd.date_range("2020", periods=120, freq="MS"),
    KEYS.index,
)
GIVEN = pd.DataFrame({"a": [40, np.nan, 41]})
FORECASTS = {
    "DLM": lambda: dlmcov.filter(MODEL, Y).forecast(3),
    "given": lambda: dlmcov.filter(MODEL, Y).forecast(3, given=GIVEN),
    "conjugate": lambda: dlmcov.filter(dlmcov.dwr(5, 0.9), Y).forecast(3),
    "VAR": lambda: dlmcov.filter(dlmcov.bvar(5, 1), Y).forecast(3, rng=0, n_paths=20_000),
    "gibbs": lambda: dlmcov.gibbs(MODEL, Y, draws=5000, rng=0).forecast(3, rng=0),
    "auto": lambda: dlmcov.auto(Y).forecast(3),
    "auto with log": lambda: dlmcov.auto(Y, log=True).forecast(3, rng=0, n_paths=20_000),
    "stream": lambda: dlmcov.auto(Y).online().forecast(3),
}


@pytest.fixture(scope="module")
def ahead():
    return FORECASTS["DLM"]()


@pytest.mark.parametrize("kind", FORECASTS)
def test_it_is_the_summing_matrix_times_the_series(kind):
    series = FORECASTS[kind]()
    found = pickle.loads(pickle.dumps(series.aggregate(KEYS)))
    assert found.names == NAMES
    assert found.index.equals(series.index)
    assert_close(found.mean, series.mean @ SUMMING.T, 1e-14)
    assert_close(found.cov, SUMMING @ series.cov @ SUMMING.T, 1e-13)
    assert_close(found.to_frame()["std"] ** 2, found.cov.diagonal(0, 1, 2), 1e-13)
    assert_close(found.quantile([0.1, 0.7])[..., -5:], series.quantile([0.1, 0.7]), 0)
    assert_close(found.median[:, -5:], series.median, 0)
    assert_close(found.combine({"total": 1, "n": -1}).cov[:, 0, 0], found.cov[:, 2, 2], 1e-13)
    draws, (lower, upper) = found.sample(20_000, 0), found.interval(0.9)
    assert_close(draws, draws[..., -5:] @ SUMMING.T, 1e-14)
    inside = ((lower <= draws) & (draws <= upper)).mean(axis=0)
    assert np.abs(inside - 0.9)[upper > lower].max() < 0.02


def test_the_groups_cover_what_comes():
    truth = 0.5 + 0.5 * np.eye(5)
    y = dlmcov.simulate(MODEL, 304, truth, size=2000, rng=0).y
    fit = dlmcov.filter(MODEL, y[:, :300], estimator="scoring", keep="last")
    (lower, upper), sums = fit.forecast(4).aggregate(KEYS.values).interval(0.9), y @ SUMMING.T
    inside = (lower <= sums[:, 300:]) & (sums[:, 300:] <= upper)
    assert np.abs(inside.mean(axis=(0, 1)) - 0.9).max() < 0.02


SHUFFLED = pd.concat([KEYS, KEYS[:1].set_axis(["unused"])])[::-1]


@pytest.mark.parametrize(
    "keys",
    [
        SHUFFLED,
        SHUFFLED.astype("category"),
        SHUFFLED.reset_index(),
        SHUFFLED.reset_index().sort_values("crop"),
        pl.DataFrame(SHUFFLED.reset_index().to_dict("list")),
        KEYS.reset_index(drop=True),
        KEYS.to_dict("list"),
        KEYS.to_numpy(str),
        KEYS.to_numpy().tolist(),
        pd.MultiIndex.from_frame(KEYS),
    ],
)
def test_keys_come_in_any_form(ahead, keys):
    found = ahead.aggregate(keys)
    assert found.names == NAMES
    assert_close(found.mean, ahead.mean @ SUMMING.T, 1e-14)


@pytest.mark.parametrize(
    ("by", "groups"),
    [
        ("crop", ["rye", "oats"]),
        (["land", "crop"], ["n", "s", "rye", "oats"]),
        ([{"crop", "land"}, ["land", "crop"], []], NAMES[3:7]),
        ([], []),
    ],
)
def test_by_chooses_the_levels(ahead, by, groups):
    assert ahead.aggregate(KEYS, by).names == ["total", *groups, *"abcde"]


def test_names_stay_distinct(ahead):
    keys = {"from": [*"xxyyy"], "to": [*"yxxxy"], "size": [1, 1, 2, 2, 2], "id": [*"vwxyz"]}
    groups = ["from=x", "from=y", "to=y", "to=x", "1", "2"]
    assert ahead.aggregate(keys, [*keys]).names == ["total", *groups, *"abcde"]
    assert ahead.aggregate(pd.Series([*"aaabb"], name="near")).names[1:3] == ["near=a", "near=b"]


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.tuples(*[st.sampled_from("xyz")] * 2), min_size=5, max_size=5))
def test_it_agrees_with_groupby(ahead, rows):
    keys, found = pd.DataFrame(rows), ahead.aggregate(rows).to_frame()["mean"]
    means, checked = pd.DataFrame(ahead.mean.T), 0
    for depth in (1, 2):
        sums = means.groupby(keys.iloc[:, :depth].agg(" / ".join, axis=1)).sum()
        if len(sums) < 5:
            assert_close(found[sums.index].T, sums, 1e-14)
            checked += len(sums)
    assert found.shape[1] == 1 + checked + 5


def test_a_series_with_no_forecast_spoils_only_its_own_groups():
    with pytest.warns(UserWarning, match="no values"):
        found = dlmcov.auto(Y.assign(b=np.nan)).forecast(2).aggregate(KEYS)
    for values in (found.mean[0], found.interval().lower[1], found.sample(1, 0)[0, 0]):
        np.testing.assert_array_equal(np.isnan(values), SUMMING[:, 1] == 1)


@pytest.mark.parametrize(
    ("keys", "by", "message"),
    [
        (KEYS[1:], None, "0 rows for series 'a'"),
        (pd.concat([KEYS, KEYS]), None, "2 rows for series 'a'"),
        (KEYS.values[1:], None, "4 rows, but the forecast has 5"),
        (KEYS.mask(KEYS == "oats").astype("string"), None, "'c' has no value for the key 'crop'"),
        (["n", None, "n", "s", "s"], None, "'b' has no value"),
        (KEYS, ["region"], "by has 'region'"),
        (KEYS[["land", "land"]], None, "a column twice"),
        ({"a": "n", "b": "s"}, None, "map each key to a list"),
        ({"land": KEYS.land[::-1]}, None, "or pass a frame"),
        ({"land": [*"nnnss"], "crop": ["rye"]}, None, "same length"),
        ([["n"], ["n", "rye"]], None, "a row for each series"),
        ("land", None, "a row for each series"),
    ],
)
def test_bad_keys_are_named(ahead, keys, by, message):
    with pytest.raises(ValueError, match=message):
        ahead.aggregate(keys, by)


def test_a_total_among_the_series_is_not_counted_twice():
    ahead = dlmcov.auto(Y.rename(columns={"e": "total"})).forecast(1)
    with pytest.raises(ValueError, match="called 'total'"):
        ahead.aggregate(KEYS.values)
