"""Series that start late, are seldom seen, or have long gaps."""

import numpy as np
import pytest

import dlmcov
from helpers import SIGMA, assert_close, entry_scales, level_data

pytestmark = pytest.mark.filterwarnings("error")

TRIPLE = np.array([[4, -1.4, 3], [-1.4, 1, -1.5], [3, -1.5, 9]])


@pytest.mark.parametrize("estimator", ["spectral", "scoring"])
@pytest.mark.parametrize("seen", [slice(420, None), slice(0, 80), slice(1, None, 6)], ids=str)
def test_a_series_with_few_rows_keeps_its_correlations(seen, estimator):
    model = dlmcov.local_level(3, evolution_cov=0.01)
    y = dlmcov.simulate(model, 500, TRIPLE, size=60, rng=1).y
    hidden = np.ones(500, bool)
    hidden[seen] = False
    y[:, hidden, 0] = np.nan
    fit = dlmcov.filter(model, y, estimator=estimator, keep="last")
    np.testing.assert_allclose(fit.obs_corr.mean(axis=0)[0, 1:], [-0.7, 0.5], atol=0.06)
    assert fit.obs_cov[:, 0, 0].mean() == pytest.approx(4, rel=0.1)


def test_the_order_of_the_series_does_not_matter():
    model = dlmcov.polynomial(3, discount=0.9)
    y = dlmcov.simulate(dlmcov.local_level(3, evolution_cov=0.1), 90, TRIPLE, rng=0).y
    y[:30, 0] = y[50:55, 1] = y[::4, 2] = np.nan
    turned = dlmcov.filter(model, y[:, ::-1])
    assert_close(turned.obs_cov[::-1, ::-1], dlmcov.filter(model, y).obs_cov, 1e-7)


DISCOUNTED = [
    dlmcov.polynomial(2, discount=0.7),
    dlmcov.local_level(2, discount=0.7) + dlmcov.seasonal(2, 4, discount=0.95),
    (dlmcov.local_level(2, discount=0.7) + dlmcov.seasonal(2, 4, discount=0.95)).nested(),
    dlmcov.MatrixDLM(2, [1, 0], [[1, 1], [0, 1]], discount=0.7),
    dlmcov.dwr(2, 0.7),
]


@pytest.mark.parametrize("model", DISCOUNTED, ids=repr)
def test_a_gap_is_a_forecast(model):
    y = level_data(80)
    through = dlmcov.filter(model, np.r_[y, np.full((200, 2), np.nan)]).forecast(1)
    ahead = dlmcov.filter(model, y).forecast(201)
    assert_close(through.mean[0], ahead.mean[-1], 1e-9)
    if model is not DISCOUNTED[-1]:  # whose missing lag leaves out its covariance with the drift
        assert_close(through.cov[0], ahead.cov[-1], 1e-9)


def test_one_absent_series_widens_by_equal_steps():
    y = level_data(300)
    y[100:, 0] = np.nan
    fit = dlmcov.filter(dlmcov.local_level(2, discount=0.6), y)
    steps = np.diff(fit.paths.state_var[150:, 0])
    assert fit.paths.state_var[-1, 0] < 1000
    np.testing.assert_allclose(steps, steps.mean(), rtol=0.01)


def test_a_month_that_is_never_seen_does_no_harm():
    model = dlmcov.local_level(1, discount=0.8) + dlmcov.seasonal(1, 12, discount=0.99)
    y = dlmcov.simulate(dlmcov.local_level(1, evolution_cov=0.05), 120, 1, size=100, rng=0).y
    holed = y.copy()
    holed[:, 7::12] = np.nan
    full, partial = (dlmcov.filter(model, data).metrics(skip=60) for data in (y, holed))
    assert partial.rmse.mean() == pytest.approx(full.rmse.mean(), rel=0.05)
    assert partial.coverage.mean() == pytest.approx(0.9, abs=0.03)


PHI = np.array([[[0.5, 0.3], [-0.2, 0.7]], [[0.2, 0], [0.1, -0.3]]])


def test_a_var_with_known_coefficients_is_its_companion_dlm():
    from statsmodels.tsa.statespace.varmax import VARMAX

    state = PHI.mT.ravel()
    y = dlmcov.simulate(dlmcov.var(2, 2), 60, SIGMA, initial_state=state, rng=0).y
    y[20:26] = y[30:40, 0] = y[33, 1] = y[-2:, 1] = np.nan
    fit = dlmcov.filter(dlmcov.var(2, 2), y, dlmcov.Prior(state, 0, SIGMA), estimator="known")
    root = np.linalg.cholesky(SIGMA)[np.tril_indices(2)]
    peer = VARMAX(y, order=(2, 0), trend="n", tolerance=0).smooth(
        np.r_[np.hstack(PHI).ravel(), root]
    )
    assert_close(fit.paths.forecast_mean[2:], peer.forecasts.T[2:], 1e-9)
    assert_close(fit.paths.forecast_cov[2:], peer.forecasts_error_cov.T[2:], 1e-9)
    assert_close(fit.smooth().filled, peer.smoothed_state.T[:, :2], 1e-9)
    # Ours is exactly zero for an observed value, where statsmodels leaves a rounding error of Σ.
    assert_close(
        fit.smooth().filled_cov, peer.smoothed_state_cov.T[:, :2, :2], 1e-9, entry_scales(SIGMA)
    )
    expected = peer.get_forecast(2).var_pred_mean
    assert_close(fit.forecast(2, rng=0, n_paths=100_000).cov, expected, 0.02)


@pytest.mark.parametrize("function", [dlmcov.filter, dlmcov.mle], ids=["filter", "mle"])
def test_gaps_do_not_inflate_the_sigma_of_a_var(function):
    state = PHI.mT.ravel()
    y = dlmcov.simulate(dlmcov.var(2, 2), 400, SIGMA, initial_state=state, size=20, rng=0).y
    y[:, 10::5] = np.nan
    prior = dlmcov.Prior(0, 1)  # the default would shrink the second lag, with or without gaps
    assert_close(function(dlmcov.var(2, 2), y, prior).obs_cov.mean(axis=0), SIGMA, 0.06)


def test_a_row_without_values_needs_no_regressors():
    model, y, exog = dlmcov.regression(2, 1, discount=0.9), level_data(), np.arange(60.0) % 7 + 1
    y[30:33] = np.nan
    expected = dlmcov.filter(model, y, exog=exog)
    exog[31] = np.nan
    fit = dlmcov.filter(model, y, exog=exog)
    np.testing.assert_array_equal(fit.state_cov, expected.state_cov)
    assert np.isnan(fit.paths.forecast_mean[31]).all()
    assert np.isnan(fit.smooth().filled[31]).all()
    y[31, 0] = 1
    with pytest.raises(ValueError, match=r"exog\[31, 0\] is nan"):
        dlmcov.filter(model, y, exog=exog)
