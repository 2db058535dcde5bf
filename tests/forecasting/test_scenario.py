"""Forecasts given some of the future values."""

import pickle

import numpy as np
import pandas as pd
import pytest

import dlmcov
from helpers import LEVEL, assert_close, deviations, level_data, make_problem

GIVEN = np.array([[np.nan, np.nan], [2.0, np.nan], [np.nan, np.nan], [np.nan, -1.0]])
FIXED = ~np.isnan(GIVEN)
Y = level_data(200) - level_data(200)[-1]
FITS = {
    "trend": lambda: dlmcov.filter(dlmcov.polynomial(2, discount=0.8), Y),
    "conjugate": lambda: dlmcov.filter(
        dlmcov.MatrixDLM(2, [1, 0], [[1, 1], [0, 1]], discount=0.8), Y
    ),
    "dwr": lambda: dlmcov.filter(dlmcov.dwr(2, 0.8), Y),
    "var": lambda: dlmcov.filter(dlmcov.var(2, 2, intercept=True), Y),
    "bvar": lambda: dlmcov.filter(dlmcov.bvar(2, 2), Y).online(),
    "auto": lambda: dlmcov.auto(Y),
    "gibbs": lambda: dlmcov.gibbs(LEVEL, Y, draws=4000, diagnose=False, rng=0),
}


@pytest.mark.parametrize("kind", ["fixed", "singular", "varying", "regression"])
def test_it_is_smoothing_over_the_future(kind):
    model, y, prior, exog = make_problem(0, kind, 2, 3, gaps=True)
    model = (
        dlmcov.local_level(2, evolution_cov=1) + dlmcov.regression(2, 2)
        if exog is not None
        else model
    )
    past, future = ({}, {}) if exog is None else ({"exog": exog[:-4]}, {"exog": exog[-4:]})
    ahead = dlmcov.filter(model, y[:-4], prior, estimator="known", **past).forecast(
        4, given=GIVEN, **future
    )
    smoothed = dlmcov.filter(
        model, np.r_[y[:-4], GIVEN], prior, estimator="known", exog=exog
    ).smooth()
    assert_close(ahead.mean, smoothed.filled[-4:], 1e-9)
    assert_close(ahead.cov, smoothed.filled_cov[-4:], 1e-9)


@pytest.mark.parametrize("name", FITS)
def test_it_is_the_joint_forecast_conditioned(name):
    fit = FITS[name]()
    paths = fit.forecast(4, rng=0).sample(100_000, 1).reshape(-1, 8)
    x = np.c_[paths[:, FIXED.ravel()], np.ones(len(paths))]
    slopes = np.linalg.lstsq(x, paths)[0]
    many = {"n_paths": 100_000} if "var" in name else {}
    ahead = pickle.loads(pickle.dumps(fit.forecast(4, given=GIVEN, rng=0, **many)))
    spreads, draws = (paths - x @ slopes).std(axis=0).reshape(4, 2), ahead.sample(20_000, 0)
    mean, found = (np.r_[GIVEN[FIXED], 1] @ slopes).reshape(4, 2), deviations(ahead.cov)
    assert_close(ahead.mean[~FIXED], mean[~FIXED], 0.06, spreads[~FIXED])
    assert_close(found[~FIXED], spreads[~FIXED], 0.15 if name == "auto" else 0.04)
    assert not found[FIXED].any()
    assert_close(np.cov(draws[:, 2].T), ahead.cov[2], 0.06)
    for values in (ahead.mean, ahead.median, *ahead.interval(), *draws[:3]):
        np.testing.assert_array_equal(values[FIXED], GIVEN[FIXED])


def test_a_scenario_is_matched_by_label():
    y = pd.DataFrame(Y, pd.period_range("2000", periods=200, freq="Q"), ["a", "b"])
    fit = dlmcov.filter(LEVEL, y)
    given = pd.DataFrame({"b": [1.0, 2.0]}, pd.period_range("2050", periods=2, freq="Q"))
    expected = fit.forecast(2, given=[[np.nan, 1], [np.nan, 2]]).mean
    assert_close(fit.forecast(2, given=given).mean, expected, 0)
    assert_close(fit.forecast(2, given=given["b"]).mean, expected, 0)
    for wrong, message in [
        (given.rename(columns={"b": "c"}), "given has the columns"),
        (given.shift(1, "Q"), "given is dated"),
        (np.ones((3, 2)), r"pass \(2, 2\)"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.forecast(2, given=wrong)


def test_batches_logarithms_and_impossible_scenarios():
    batch = dlmcov.filter(LEVEL, level_data(size=3))
    assert_close(
        batch.forecast(4, given=GIVEN).cov[1], batch[1].forecast(4, given=GIVEN).cov, 1e-12
    )
    ahead = dlmcov.auto(np.exp(Y / 10), log=True).forecast(4, given=np.exp(GIVEN))
    assert_close(ahead.mean[FIXED], np.exp(GIVEN[FIXED]), 1e-14)
    twins = dlmcov.filter(
        dlmcov.local_level(2),
        [[np.nan] * 2],
        dlmcov.Prior(0, 0, np.ones((2, 2))),
        estimator="known",
    )
    with pytest.raises(ValueError, match="follow from the others"):
        twins.forecast(1, given=[[1, 2]])
