"""Forecasts given some of the future values."""

import pickle

import numpy as np
import pandas as pd
import pytest

import dlmcov
from helpers import LEVEL, assert_close, deviations, level_data, make_problem, peak_bytes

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


def condition_densely(mean, scale, dof, given):
    """The textbook formulas, from the scale matrix of all the values."""
    at, errors = ~np.isnan(given), given - mean
    slopes = np.linalg.solve(scale[at][:, at], scale[at])
    distance = errors[at] @ np.linalg.solve(scale[at][:, at], errors[at])
    widening = (dof + distance) / (dof + at.sum() - 2)
    return mean + errors[at] @ slopes, widening * (scale - scale[:, at] @ slopes)


@pytest.mark.parametrize("seed", range(5))
def test_auto_is_conditioned_as_a_moving_average_of_student_shocks(seed):
    fit, generator = FITS["auto"](), np.random.default_rng(seed)
    free = fit.forecast(6)
    same_row, lagged, responses, *_ = free._distribution._structure
    loadings = sum(np.kron(np.eye(6, k=-lag), np.diag(responses[0, lag])) for lag in range(6))
    ties = (0.75 ** np.abs(np.arange(6) - np.arange(6)[:, None]) - np.eye(6)) / 7
    scale = loadings @ (np.kron(np.eye(6), same_row[0]) + np.kron(ties, lagged[0])) @ loadings.T
    sizes = deviations(free.cov).ravel() * np.sqrt((1 - 2 / free.dof) / scale.diagonal())
    scale *= np.outer(sizes, sizes)
    given = np.where(generator.random((6, 2)) < 0.4, 3 * generator.standard_normal((6, 2)), np.nan)
    mean, cov = condition_densely(free.mean.ravel(), scale, free.dof, given.ravel())
    ahead = fit.forecast(6, given=given)
    is_free, draws = np.isnan(given.ravel()), ahead.sample(200_000, 0).reshape(-1, 12)
    assert_close(ahead.mean.ravel(), mean, 1e-12)
    rows = np.einsum("titj->tij", cov.reshape(6, 2, 6, 2))
    assert_close(ahead.cov, rows, 1e-12, free.cov.max())
    assert_close(np.cov(draws[:, is_free].T), cov[is_free][:, is_free], 0.02)


@pytest.mark.parametrize("name", FITS)
def test_the_paths_of_a_scenario_have_its_intervals(name):
    ahead = FITS[name]().forecast(4, given=3 * GIVEN, rng=0)
    draws = ahead.sample(100_000, 0)
    for level in (0.5, 0.98):
        lower, upper = ahead.interval(level)
        inside = ((lower <= draws) & (draws <= upper)).mean(axis=0)
        assert np.abs(inside[~FIXED] - level).max() < 0.006


@pytest.mark.parametrize("run", [dlmcov.auto, lambda y: dlmcov.filter(dlmcov.dwr(2, 0.8), y)])
def test_each_member_of_a_batch_has_its_own_scenario(run):
    fit, given = run(level_data(size=3)), np.array([GIVEN, np.nan * GIVEN, GIVEN[::-1]])
    ahead = fit.forecast(4, given=given)
    for member in range(3):
        alone = fit[member].forecast(4, given=given[member])
        assert ahead.dof[member] == alone.dof
        assert_close(ahead.mean[member], alone.mean, 1e-11)
        assert_close(ahead.cov[member], alone.cov, 1e-11)


def test_a_series_with_no_values_does_not_cancel_the_scenario():
    with pytest.warns(UserWarning, match="no values"):
        fit = dlmcov.auto(np.c_[Y, np.full(len(Y), np.nan)])
    ahead = fit.forecast(4, given=np.c_[GIVEN, np.full(4, np.nan)])
    expected = dlmcov.auto(Y).forecast(4, given=GIVEN)
    assert_close(ahead.mean[:, :2], expected.mean, 1e-9)
    assert_close(ahead.cov[:, :2, :2], expected.cov, 1e-9)
    assert np.isfinite(ahead.sample(5, 0)[..., :2]).all()


def test_a_scenario_from_few_paths_has_no_negative_variance():
    y = Y @ [[1, 1, 1], [0, 0.05, -0.05]] + 0.02 * level_data(400)[::2, :1] * [0, 1, 1]
    y += 0.02 * np.random.default_rng(0).standard_normal(y.shape)
    fit, given = dlmcov.filter(dlmcov.bvar(3, 1), y), np.full((2, 3), np.nan)
    given[0, 0] = 0
    for seed in range(20):
        cov = fit.forecast(2, given=given, rng=seed, n_paths=6).cov
        assert np.linalg.eigvalsh(cov).min() > -1e-12


@pytest.mark.parametrize(
    "run", [dlmcov.auto, lambda y: dlmcov.filter(dlmcov.local_level(30, evolution_cov=1), y)]
)
def test_one_given_value_takes_memory_in_proportion_to_the_result(run):
    fit = run(np.random.default_rng(0).standard_normal((80, 30)))
    given = np.full((100, 30), np.nan)
    given[50, 3] = 1
    peak = peak_bytes(lambda: fit.forecast(100, given=given).sample(5, 0))
    assert peak < 10 * fit.forecast(100).cov.nbytes
