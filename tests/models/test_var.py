"""VARs: coefficients, forecasts, gaps in the lags, and impulse responses."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels
from statsmodels.tsa.api import VAR

import dlmcov
from helpers import SIGMA, assert_close, level_data

COEFFICIENTS = np.array([[[0.5, 0.2], [-0.3, 0.6]], [[0.2, 0], [0.1, -0.2]]])
STATE = COEFFICIENTS.mT.ravel()


@pytest.fixture(scope="module")
def e1():
    """Lütkepohl's West German investment, income and consumption, as growth rates."""
    text = (Path(statsmodels.__file__).parent / "tsa/vector_ar/tests/results/e1.dat").read_bytes()
    levels = np.array(text.partition(b"cons")[2].rpartition(b"cons")[2].split(), dtype=float)
    y = np.diff(np.log(levels.reshape(-1, 3)), axis=0)
    return y, VAR(y).fit(2)


def least_squares(y, sigma):
    model = dlmcov.var(y.shape[1], 2, intercept=True)
    return dlmcov.filter(model, y, dlmcov.Prior(0, 1e12, sigma), estimator="known")


def test_least_squares(e1):
    y, expected = e1
    found = least_squares(y, expected.sigma_u).coefficients()
    assert found.mean.shape == (len(y), 2, 3, 3)
    assert np.isnan(found.mean[:2]).all()
    np.testing.assert_allclose(found.mean[-1], expected.coefs, rtol=1e-6)
    np.testing.assert_allclose(found.intercept[-1], expected.intercept, rtol=1e-6)
    np.testing.assert_allclose(found.std_error[-1], expected.stderr[1:].reshape(2, 3, 3).mT, 1e-6)
    np.testing.assert_allclose(found.intercept_std_error[-1], expected.stderr[0], rtol=1e-6)
    assert found.stability[-1] == pytest.approx(1 / np.abs(expected.roots).min(), rel=1e-6)


def test_impulse_responses_and_decompositions(e1):
    y, expected = e1
    fit = least_squares(y, expected.sigma_u)
    responses = expected.irf(10)
    assert_close(dlmcov.impulse_response(fit, 10), responses.orth_irfs, 1e-8)
    assert_close(dlmcov.impulse_response(fit, 10, kind="unit"), responses.irfs, 1e-8)
    shares = expected.fevd(10).decomp.swapaxes(0, 1)
    assert_close(dlmcov.variance_decomposition(fit, 10), shares, 1e-8)


def test_generalised_results_do_not_depend_on_the_order(e1):
    y, expected = e1
    order = [2, 0, 1]
    fit = least_squares(y, expected.sigma_u)
    other = least_squares(y[:, order], expected.sigma_u[np.ix_(order, order)])
    for function in (dlmcov.impulse_response, dlmcov.variance_decomposition):
        ours, theirs = (function(f, kind="generalised") for f in (fit, other))
        assert_close(ours[:, order][:, :, order], theirs, 1e-8)
    # A generalised shock is the orthogonal shock of whichever series comes first.
    generalised = dlmcov.impulse_response(fit, kind="generalised")
    assert_close(generalised[:, order, 2], dlmcov.impulse_response(other)[:, :, 0], 1e-8)


def test_connectedness_in_closed_form():
    """Without dynamics, each series gets ρ² / (1 + ρ²) of its variance from the other."""
    fit = dlmcov.filter(dlmcov.var(2), level_data(), dlmcov.Prior(0, 0, SIGMA), estimator="known")
    found = dlmcov.connectedness(fit)
    assert found.total == pytest.approx(0.24 / 1.24)
    np.testing.assert_allclose(found.net, 0, atol=1e-15)
    one_way = dlmcov.connectedness(fit, kind="orthogonal")
    np.testing.assert_allclose([one_way.to_others, one_way.from_others], [[0.24, 0], [0, 0.24]])


def test_responses_at_any_date():
    model = dlmcov.var(2, 2, discount=0.95) + dlmcov.local_level(2)
    frame = pd.DataFrame(level_data(), pd.period_range("2000-01", periods=60, freq="M"))
    fit = dlmcov.filter(model, frame)
    expected = dlmcov.impulse_response(dlmcov.filter(model, frame[:30]))
    for at in (29, -31, "2002-06", pd.Period("2002-06")):
        assert_close(dlmcov.impulse_response(fit, at=at), expected, 1e-12)
    path = dlmcov.connectedness(fit, at=slice(None)).total
    assert np.isnan(path[:2]).all()
    assert path[-1] == pytest.approx(dlmcov.connectedness(fit).total)
    for at, message in (("1990-01", "matches 0 rows"), (60, "has 60 rows"), (1, "only as a lag")):
        with pytest.raises(ValueError, match=message):
            dlmcov.impulse_response(fit, at=at)
    with pytest.raises(ValueError, match="has no VAR part"):
        dlmcov.impulse_response(dlmcov.filter(dlmcov.local_level(2), frame))


def test_log_metal_prices_with_no_prior_given(metals):
    fit = dlmcov.filter(dlmcov.var(4, order=2, discount=0.99), np.log(metals["1990":]))
    metrics = fit.metrics(skip=20)
    assert ((metrics.msse >= 0.7) & (metrics.msse <= 1.4)).all()
    assert (metrics.relative_mape <= 1.05).all()


def test_the_default_prior_does_as_well_on_generated_prices():
    y = 8 + 0.05 * np.random.default_rng(0).multivariate_normal([0, 0], SIGMA / 3, 400).cumsum(
        axis=0
    )
    metrics = dlmcov.filter(dlmcov.var(2, order=2, discount=0.99), y).metrics(skip=20)
    assert ((metrics.msse >= 0.7) & (metrics.msse <= 1.4)).all()
    assert (metrics.relative_mape <= 1.05).all()


def test_intervals_cover():
    model = dlmcov.var(2, 2)
    y = dlmcov.simulate(model, 212, SIGMA, size=2000, initial_state=STATE, rng=0).y
    lower, upper = dlmcov.filter(model, y[:, :200]).forecast(12, rng=1, n_paths=500).interval(0.9)
    coverage = ((lower <= y[:, 200:]) & (y[:, 200:] <= upper)).mean(axis=0)[[0, 3, 11]]
    assert ((coverage >= 0.87) & (coverage <= 0.93)).all(), coverage


def test_the_first_step_is_exact_and_the_second_carries_coefficient_uncertainty():
    fit = dlmcov.filter(dlmcov.var(1), [1.0, 2.0], dlmcov.Prior(0.5, 0.25, 1), estimator="known")
    m, c = fit.state_mean.item(), fit.state_cov.item()
    forecast = fit.forecast(2, rng=0, n_paths=400_000)
    assert forecast.mean[0, 0] == pytest.approx(2 * m, rel=1e-14)
    assert forecast.cov[0, 0, 0] == pytest.approx(4 * c + 1, rel=1e-14)
    # y_2 = 2 φ² + φ ε_1 + ε_2
    assert forecast.mean[1, 0] == pytest.approx(2 * (m**2 + c), rel=0.01)
    variance = 4 * (4 * m**2 * c + 2 * c**2) + (m**2 + c) + 1
    assert forecast.cov[1, 0, 0] == pytest.approx(variance, rel=0.015)


def test_a_missing_lag_is_its_expectation():
    model, prior = dlmcov.var(2), dlmcov.Prior(COEFFICIENTS[0].T.ravel(), 0, SIGMA)
    y = np.array([[1, 2], [3, np.nan], [np.nan, np.nan], [0, 0]])
    forecasts = dlmcov.filter(model, y, prior, estimator="known").paths.forecast_mean
    first = COEFFICIENTS[0] @ y[0]
    filled = [3, first[1] + SIGMA[0, 1] / SIGMA[0, 0] * (3 - first[0])]
    assert_close(forecasts[2], COEFFICIENTS[0] @ filled, 1e-14)
    assert_close(forecasts[3], COEFFICIENTS[0] @ forecasts[2], 1e-14)


def test_a_var_starts_once_every_series_has():
    model, prior, y = dlmcov.var(2, 2), dlmcov.Prior(0, 1, 1), level_data()
    y[:10, 1] = y[11, 0] = np.nan
    trimmed = y[10:].copy()
    trimmed[1, 0] = trimmed[0, 0]  # among the first lags, a gap takes the last value
    fit = dlmcov.filter(model, y, prior)
    assert np.isnan(fit.paths.forecast_mean[:12]).all()
    assert_close(fit.obs_cov, dlmcov.filter(model, trimmed, prior).obs_cov, 1e-13)
    assert np.isnan(fit.smooth().state_mean[:12]).all()
    assert_close(
        fit.smooth().state_mean[10:],
        dlmcov.filter(model, trimmed, prior).smooth().state_mean,
        1e-12,
    )
    with pytest.raises(ValueError, match="needs 2 rows with every series"):
        dlmcov.filter(model, y[:11], prior).forecast(1)
