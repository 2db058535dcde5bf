"""Extreme scales, degenerate data and failures."""

import numpy as np
import pytest

import dlmcov
from helpers import LEVEL, PRIOR, SIGMA, assert_close, level_data, make_problem, with_gaps

ESTIMATORS = ["spectral", "scoring", "known"]
MODELS = {
    "level": dlmcov.local_level(2, discount=0.9),
    "parts": dlmcov.polynomial(2, discount=0.95) + dlmcov.seasonal(2, 4, discount=0.99),
    "var": dlmcov.var(2, 2, intercept=True, discount=0.99),
    "general": dlmcov.DLM([[1, 0], [1, 1]], [[1, 0.1], [0, 0.9]], discount=0.9),
    "matrix": dlmcov.MatrixDLM(2, [1, 0], [[1, 1], [0, 1]], discount=0.9),
    "dwr": dlmcov.dwr(2, 0.9),
}


@pytest.mark.parametrize("scale", [1e-8, 1e8, 1e-60, 1e60])
@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("name", MODELS)
def test_results_rescale_with_the_default_prior(name, estimator, scale):
    y = level_data(80)
    y[30] = np.nan
    unit, scaled = (dlmcov.filter(MODELS[name], s * y, estimator=estimator) for s in (1, scale))
    assert_close(scaled.paths.obs_cov / scale**2, unit.paths.obs_cov, 1e-9)
    assert_close(scaled.paths.std_error, unit.paths.std_error, 1e-9)
    assert_close(scaled.forecast(3, rng=0).mean / scale, unit.forecast(3, rng=0).mean, 1e-9)
    assert_close(scaled.smooth().signal_mean / scale, unit.smooth().signal_mean, 1e-9)


@pytest.mark.parametrize("scale", [1e-8, 1e8])
@pytest.mark.parametrize("kernel", ["auto", "lapack"])
@pytest.mark.parametrize("p", [1, 2, 4, 6])
def test_results_rescale_with_a_given_prior(p, kernel, scale):
    model, y, prior, _ = make_problem(0, "singular", p, 3, gaps=True)
    big = dlmcov.DLM(model.design, model.transition, evolution_cov=scale**2 * model.evolution_cov)
    big_prior = dlmcov.Prior(
        scale * prior.state_mean, scale**2 * prior.state_cov, scale**2 * prior.obs_cov, prior.weight
    )
    scaled = dlmcov.filter(big, scale * y, big_prior, kernel=kernel)
    assert_close(scaled.obs_cov / scale**2, dlmcov.filter(model, y, prior).obs_cov, 1e-12)


def assert_covariances(covs):
    np.testing.assert_array_equal(covs, covs.mT)
    values = np.linalg.eigvalsh(covs)
    assert (values[..., 0] >= -1e-14 * values[..., -1]).all()


@pytest.mark.parametrize("variance", [1, 1e20])
@pytest.mark.parametrize("p", [2, 3])
def test_a_million_steps_with_singular_omega(p, variance):
    model = dlmcov.polynomial(p, evolution_cov=np.kron([[0, 0], [0, 1e-6]], np.ones((p, p))))
    y = dlmcov.simulate(model, 1_000_000, 0.5 + 0.5 * np.eye(p), rng=0).y
    start = dlmcov.filter(model, y[:200], dlmcov.Prior(0, variance, 1), keep="all")
    for covs in (start.paths.state_cov, start.paths.obs_cov, start.paths.forecast_cov):
        assert_covariances(covs)
    fit = dlmcov.filter(model, y, dlmcov.Prior(0, variance, 1), keep="last")
    assert_covariances(fit.state_cov)
    assert_covariances(fit.obs_cov)
    assert_close(fit.obs_cov, 0.5 + 0.5 * np.eye(p), 0.01)


def test_a_known_sigma_may_be_singular():
    y = level_data()
    fit = dlmcov.filter(LEVEL, y, dlmcov.Prior(0, 10, 0), estimator="known")
    assert_close(fit.paths.state_mean, y, 1e-14)
    prior = dlmcov.Prior(0, 10, np.ones((2, 2)))
    fit = dlmcov.filter(LEVEL, with_gaps(y, np.random.default_rng(0)), prior, estimator="known")
    expected = dlmcov.reference.filter(
        LEVEL, with_gaps(y, np.random.default_rng(0)), prior, estimator="known"
    )
    assert_close(fit.paths.state_mean, expected.paths.state_mean, 1e-10)


@pytest.mark.parametrize("estimator", ["spectral", "scoring"])
def test_an_estimated_sigma_may_not_start_singular(estimator):
    with pytest.raises(dlmcov.NumericalError, match=r"S of Σ is singular at row 0: series 'y1'"):
        dlmcov.filter(LEVEL, level_data(), dlmcov.Prior(0, 1, np.ones((2, 2))), estimator=estimator)


def test_a_singular_forecast_covariance_is_named():
    with pytest.raises(
        np.linalg.LinAlgError, match=r"Q is singular at row 1: series 'y0'.*Drop it"
    ):
        dlmcov.filter(dlmcov.local_level(2), level_data(), dlmcov.Prior(0, 1, 0), estimator="known")


@pytest.mark.parametrize("obs_discount", [1, 0.8])
@pytest.mark.parametrize("estimator", ["spectral", "scoring"])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("fault", ["constant", "zero", "duplicate", "absent", "outlier"])
@pytest.mark.filterwarnings("ignore:.*partly missing")
@pytest.mark.filterwarnings("ignore::dlmcov.PriorWarning")
def test_degenerate_series_are_finite_or_named(fault, name, estimator, obs_discount):
    y = level_data(4000)
    y[:, 1] = {"constant": 5, "zero": 0, "duplicate": y[:, 0], "absent": np.nan}.get(fault, y[:, 1])
    y[50, 0] = 1e200 if fault == "outlier" else y[50, 0]
    try:
        fit = dlmcov.filter(MODELS[name], y, estimator=estimator, obs_discount=obs_discount)
    except dlmcov.NumericalError as error:
        assert "at row" in str(error)
        assert "series 'y" in str(error)
    else:
        assert np.isfinite(fit.obs_cov).all()
        assert np.isfinite(fit.state_cov).all()
        assert np.isfinite(fit.state_mean).all()
        assert np.isfinite(fit.loglik)


def test_a_regressor_at_zero_for_too_long_under_a_discount():
    y, exog = level_data(3000), np.ones(3000)
    exog[10:2900] = 0
    fit = dlmcov.filter(dlmcov.regression(2, 1, discount=0.9), y, exog=exog)
    assert np.isfinite(fit.obs_cov).all()
    with pytest.raises(
        dlmcov.NumericalError, match=r"R overflows at row 9\d\d.*Raise the discount"
    ):
        dlmcov.filter(dlmcov.regression(2, 1, discount=0.5), y, exog=exog)


def test_zero_regressors_under_a_discount():
    model = dlmcov.local_level(2, discount=0.9) + dlmcov.regression(2, 1, discount=0.5)
    y, exog = level_data(2000), np.zeros(2000)
    with pytest.raises(dlmcov.NumericalError, match=r"in state [23] .*regressor that is zero"):
        dlmcov.filter(model, y, exog=exog)
    exog[300::7] = 1
    # The data's levels drift independently. A discount cannot say so, which halves the estimate.
    plain = dlmcov.filter(dlmcov.local_level(2, discount=0.9), y)
    assert_close(dlmcov.filter(model, y, exog=exog).obs_corr, plain.obs_corr, 0.01)
    true_levels = dlmcov.filter(LEVEL + dlmcov.regression(2, 1, discount=0.5), y, exog=exog)
    assert_close(true_levels.obs_corr[0, 1], 1.2 / np.sqrt(2 * 3), 0.05)


@pytest.mark.parametrize("kernel", ["auto", "lapack"])
def test_one_series_of_a_batch_fails(kernel):
    y = level_data(size=12)
    good = dlmcov.filter(LEVEL, y, PRIOR, kernel=kernel)
    y[5, 40, 0] = 1e300
    with pytest.raises(dlmcov.NumericalError, match=r"in series 5 of the batch.*at row 40"):
        dlmcov.filter(LEVEL, y, PRIOR, kernel=kernel)

    fit = dlmcov.filter(LEVEL, y, PRIOR, kernel=kernel, on_error="flag")
    assert fit.failed.tolist() == [member == 5 for member in range(12)]
    assert list(fit.errors) == [5]
    assert_close(fit.obs_cov[~fit.failed], good.obs_cov[~fit.failed], 1e-13)
    assert_close(fit.paths.obs_cov[5, :40], good.paths.obs_cov[5, :40], 1e-13)
    forecast = fit.forecast(2)
    for values in (fit.obs_cov, fit.paths.error[:, 40:], forecast.mean, forecast.sample(3)):
        assert np.isnan(values[5]).all()
        assert np.isfinite(values[~fit.failed]).all()
    assert np.isnan(fit.smooth().state_mean[5]).all()
    assert "12 (1 failed)" in fit.summary()


def test_obs_discount_follows_a_drifting_sigma():
    noise = np.random.default_rng(0).multivariate_normal([0, 0], SIGMA, (200, 600))
    noise[:, 300:] *= 5
    for estimator in ("spectral", "scoring"):
        fit = dlmcov.filter(dlmcov.local_level(2), noise, estimator=estimator, obs_discount=0.97)
        assert_close(fit.paths.obs_cov[:, 299].mean(axis=0), SIGMA, 0.05)
        assert_close(fit.obs_cov.mean(axis=0), 25 * SIGMA, 0.05)
