"""A default prior does not decide the answer."""

import numpy as np
import pytest
import statsmodels.api as sm

import dlmcov
from helpers import assert_close, level_data, with_gaps

pytestmark = pytest.mark.filterwarnings("error")


def noise(*shape):
    return np.random.default_rng(sum(shape)).standard_normal(shape)


@pytest.mark.parametrize("model", ["level", "constant regressor", "conjugate"])
@pytest.mark.parametrize(("offset", "spread"), [(0, 1), (2000, 0.5), (1e-3, 1e-7)])
def test_a_static_regression_is_least_squares(offset, spread, model):
    x = offset + spread * noise(120, 2).cumsum(axis=0)
    y, design = (x - offset) @ [4, -9] / spread + 0.05 * noise(120), sm.add_constant(x)
    if model == "level":
        fit = dlmcov.filter(dlmcov.local_level(1) + dlmcov.regression(1, 2), y, exog=x)
    elif model == "conjugate":
        fit = dlmcov.filter(dlmcov.MatrixDLM(1, design, np.eye(3)), y)
    else:
        fit = dlmcov.filter(dlmcov.regression(1, 3), y, exog=design)
    expected = sm.OLS(y, design).fit()
    assert (np.abs(fit.state_mean.ravel() - expected.params) < expected.bse).all()
    assert fit.obs_cov.item() == pytest.approx(expected.scale, rel=0.1)


@pytest.mark.parametrize(("period", "n_rows", "p"), [(7, 35, 1), (24, 72, 2), (12, 60, 3)])
def test_a_strong_season_does_not_leak_into_sigma(period, n_rows, p):
    y = noise(400, n_rows, p) + 300 * noise(period, p)[np.arange(n_rows) % period]
    fit = dlmcov.filter(dlmcov.local_level(p) + dlmcov.seasonal(p, period), y, keep="last")
    assert_close(fit.obs_cov.mean(axis=0), np.eye(p), 0.1)


def test_rows_that_only_settle_the_state_are_neither_counted_nor_scored():
    fit = dlmcov.filter(dlmcov.polynomial(2, 3), level_data())
    assert fit.weight == 1 + 60 - 3
    assert list(fit.metrics().n_obs) == [57, 57]


def test_only_a_prior_that_is_given_in_full_counts_them():
    model, y = dlmcov.polynomial(2, 3), level_data()
    assert dlmcov.filter(model, y, dlmcov.Prior(0, 1e8, 2)).weight == 61
    assert dlmcov.filter(model, y, dlmcov.Prior(0, 1e8, 2, diffuse=True)).weight == 58
    assert dlmcov.filter(model, y, dlmcov.Prior(0, 1e8)).weight == 58
    assert not dlmcov.filter(model, y, dlmcov.Prior(0, 1)).prior.diffuse


def test_a_vague_var_finds_no_correlation_in_noise():
    y = noise(300, 9)
    fit = dlmcov.filter(dlmcov.var(9, 3, intercept=True), y, dlmcov.Prior(0, 1e8))
    assert np.abs(fit.obs_corr - np.eye(9)).max() < 4 / np.sqrt(300)
    assert np.diag(fit.obs_cov).mean() == pytest.approx(1, abs=0.1)


def test_each_series_of_a_var_gets_its_own_centre():
    y = noise(200, 90, 2)
    y[:, :, 0] = 100 + y[:, :, 0].cumsum(axis=1)
    for t in range(1, 90):
        y[:, t, 1] -= 0.4 * y[:, t - 1, 1]
    fit = dlmcov.filter(dlmcov.var(2, intercept=True), y + np.array([0, 5]), keep="last")
    own_lags = np.median(fit.state_mean[:, [0, 3]], axis=0)
    np.testing.assert_allclose(own_lags, [1, -0.4], atol=0.11)  # the prior shrinks a fifth


@pytest.mark.parametrize("model", [dlmcov.polynomial(2, discount=0.9), dlmcov.var(2)], ids=repr)
@pytest.mark.parametrize("start", [0, 7])
def test_a_series_that_stands_still_at_first_rescales(model, start):
    y = level_data(120)
    y[:45, 0] = start
    assert_close(
        dlmcov.filter(model, 1e5 * y).obs_cov, 1e10 * dlmcov.filter(model, y).obs_cov, 1e-6
    )


def test_a_series_that_never_moves_is_named():
    y = level_data()
    y[:, 1] = 3
    with pytest.warns(dlmcov.PriorWarning, match="'y1' never changes"):
        dlmcov.filter(dlmcov.local_level(2, discount=0.9), y)


MODELS = [
    dlmcov.polynomial(2, discount=0.9),
    dlmcov.local_level(2, evolution_cov=0.5) + dlmcov.seasonal(2, 3),
    dlmcov.local_level(2, discount=0.8) + dlmcov.seasonal(2, 7, discount=0.98),
    (dlmcov.polynomial(2, discount=0.9) + dlmcov.seasonal(2, 5, discount=0.98)).nested(),
    dlmcov.var(2, 2, intercept=True, discount=0.99),
]


@pytest.mark.parametrize("size", [1, 5])
@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_against_the_reference(model, size):
    y = with_gaps(level_data(80, size=size), np.random.default_rng(0), 0.15, keep=2)
    if model is not MODELS[-1]:
        y[:, :11, 1] = np.nan
    fit = dlmcov.filter(model, y)[size - 1]
    expected = dlmcov.reference.filter(model, y[-1], fit.prior)
    assert_close(fit.paths.obs_cov, expected.paths.obs_cov, 1e-5)  # it has no square-root form
    assert_close(fit.state_cov, expected.state_cov, 1e-5)


@pytest.mark.parametrize("size", [1, 9])
def test_a_state_that_shows_late_is_still_found_vague(size):
    """The rows before it take the loop of a tiny model's own size."""
    generator = np.random.default_rng(0)
    x = np.r_[np.zeros(70), generator.uniform(1, 2, 30)]
    y = generator.standard_normal((size, 100, 1)) + 5 * x[:, None]
    model = dlmcov.local_level(1, evolution_cov=0.1) + dlmcov.regression(1, 1)
    prior = dlmcov.Prior(0, 1e3, 1, diffuse=True)
    quick, plain = (dlmcov.filter(model, y, prior, exog=x, kernel=k) for k in ("auto", "lapack"))
    assert quick.kernel.startswith("simd" if size > 1 else "scalar")
    np.testing.assert_array_equal(quick.paths.obs_cov[:, 70], quick.paths.obs_cov[:, 69])
    np.testing.assert_allclose(quick.paths.obs_cov, plain.paths.obs_cov, 1e-9)
