"""Quantiles and weighted sums, for every kind of forecast, against its own joint paths."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dlmcov
from helpers import LEVEL, assert_close, level_data

FRAME = pd.DataFrame(
    level_data(80) * [1, 3] + 30, pd.date_range("2020", periods=80, freq="MS"), ["a", "b"]
)
FORECASTS = {
    "DLM": lambda: dlmcov.filter(dlmcov.polynomial(2, discount=0.8), FRAME).forecast(4),
    "conjugate": lambda: dlmcov.filter(dlmcov.dwr(2, 0.9), FRAME[:15]).forecast(4),
    "VAR": lambda: dlmcov.filter(dlmcov.var(2), FRAME).forecast(4, rng=0, n_paths=40_000),
    "gibbs": lambda: dlmcov.gibbs(LEVEL, FRAME, draws=10_000, rng=0).forecast(4, rng=0),
    "auto": lambda: dlmcov.auto(FRAME).forecast(4),
    "auto with log": lambda: dlmcov.auto(FRAME, log=True).forecast(4, rng=0, n_paths=40_000),
}
WEIGHTS, SHARES = np.array([[1, 1], [2, -0.5]]), [0.05, 0.4, 0.9]


@pytest.mark.parametrize("kind", FORECASTS)
def test_they_agree_with_the_paths(kind):
    ahead = pickle.loads(pickle.dumps(FORECASTS[kind]()))
    paths, sums = ahead.sample(100_000, rng=1), ahead.combine(WEIGHTS)
    for forecast, values in ((ahead, paths), (sums, paths @ WEIGHTS.T)):
        below = (values < forecast.quantile(SHARES)[:, None]).mean(axis=1)
        np.testing.assert_allclose(below.T, np.tile(SHARES, (2, 4, 1)), atol=0.01)
        assert_close(np.cov(values[:, -1].T), forecast.cov[-1], 0.04)
        assert_close(forecast.quantile(0.5), forecast.median, 1e-12)
        assert_close(forecast.quantile([0.1, 0.9]), forecast.interval(0.8), 1e-12)
    assert_close(sums.mean, ahead.mean @ WEIGHTS.T, 1e-13)
    assert_close(sums.sample(5, rng=2), ahead.sample(5, rng=2) @ WEIGHTS.T, 1e-13)
    assert sums.index.equals(ahead.index)


def test_a_normal_total_in_closed_form():
    ahead = FORECASTS["DLM"]()
    expected = stats.norm.ppf(0.99, ahead.mean.sum(axis=1), np.sqrt(ahead.cov.sum(axis=(1, 2))))
    assert_close(ahead.combine([1, 1]).quantile(0.99)[:, 0], expected, 1e-13)


def test_the_steps_of_a_random_walk_are_tied_as_they_should_be():
    walk = np.random.default_rng(0).standard_normal(3000).cumsum()
    paths = dlmcov.auto(walk).forecast(9).sample(40_000, rng=0)[:, :, 0]
    assert np.corrcoef(paths[:, 3], paths[:, 8])[0, 1] == pytest.approx(np.sqrt(4 / 9), abs=0.05)


@pytest.mark.parametrize("function", [dlmcov.auto, lambda y: dlmcov.filter(LEVEL, y)])
def test_a_batch(function):
    fit = function(level_data(size=5))
    assert fit.forecast(3).quantile([0.1, 0.9]).shape == (2, 5, 3, 2)
    total, own = (x.forecast(3).combine([1, 1]).quantile(0.2) for x in (fit, fit[4]))
    assert_close(total[4], own, 1e-12)


def test_weights_are_matched_by_name():
    ahead = FORECASTS["auto"]()
    for weights in (
        pd.Series({"b": 2, "a": 0}),
        {"b": 2},
        pd.DataFrame([[2, 0]], ["x"], ["b", "a"]),
    ):
        np.testing.assert_array_equal(ahead.combine(weights).mean, 2 * ahead.mean[:, 1:])
    assert ahead.combine(weights).names == ["x"]
    assert ahead.combine([1, 1]).to_frame().columns[0] == ("mean", "total")
    for weights in (pd.Series({"a": 1, "c": 1}), {"c": 1}, [1, 1, 1], [1, np.nan]):
        with pytest.raises(ValueError, match="weights"):
            ahead.combine(weights)
    for q in (0, 95, [0.5, 1], [[0.5]]):
        with pytest.raises(ValueError, match="q must be"):
            ahead.quantile(q)
