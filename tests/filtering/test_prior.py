import warnings

import numpy as np
import pytest

import dlmcov
from dlmcov.experiments.paper import designs
from helpers import LEVEL, assert_close, level_data

MODELS = [
    dlmcov.polynomial(2, discount=0.95) + dlmcov.seasonal(2, 4),
    dlmcov.var(2, 2, intercept=True, discount=0.99),
    dlmcov.var(2) + dlmcov.local_level(2, discount=0.9) + dlmcov.regression(2, 1),
    dlmcov.MatrixDLM(2, [1, 0], [[1, 1], [0, 1]], discount=0.9),
    dlmcov.dwr(2, 0.9),
]


@pytest.mark.parametrize("estimator", ["spectral", "scoring"])
@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.filterwarnings("ignore:the discounts run away")
def test_no_forecast_depends_on_later_data(model, estimator):
    y, x = 100 + level_data(80), np.cos(np.arange(80))
    whole = dlmcov.filter(model, y, exog=x if model.n_exog else None, estimator=estimator)
    for cut in (20, 21, 50):
        other_y, other_x = y.copy(), x.copy()
        other_y[cut:], other_x[cut + 1 :] = 7 * y[cut:][::-1], 1000
        exog = other_x if model.n_exog else None
        other = dlmcov.filter(model, other_y, exog=exog, estimator=estimator)
        for name in ("forecast_mean", "forecast_cov"):
            ours, theirs = (getattr(fit.paths, name)[: cut + 1] for fit in (whole, other))
            np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("size", [None, 3])
@pytest.mark.parametrize("model", MODELS, ids=repr)
@pytest.mark.filterwarnings("ignore:the discounts run away")
def test_the_prior_of_a_fit_reproduces_it(model, size):
    y, exog = level_data(size=size), np.arange(60) if model.n_exog else None
    fit = dlmcov.filter(model, y, exog=exog)
    for prior in (fit.prior, dlmcov.default_prior(model, y, exog=exog)):
        np.testing.assert_array_equal(
            dlmcov.filter(model, y, prior, exog=exog).obs_cov, fit.obs_cov
        )


def test_only_what_is_left_out_is_filled_in():
    y = level_data()
    prior = dlmcov.filter(LEVEL, y, dlmcov.Prior(state_cov=[3, 4], weight=5)).prior
    np.testing.assert_array_equal(prior.state_cov, np.diag([3, 4]))
    np.testing.assert_array_equal(prior.state_mean, y[0])
    assert_close(prior.obs_cov, np.diag((np.diff(y[:20], axis=0) ** 2).mean(axis=0)), 1e-14)
    assert prior.weight == 5


def test_each_series_of_a_batch_gets_its_own_prior():
    y = level_data(size=3) * np.array([1, 1e-6, 1e6])[:, None, None]
    model = dlmcov.local_level(2, discount=0.9)
    for member, found in enumerate(dlmcov.filter(model, y).obs_cov):
        assert_close(found, dlmcov.filter(model, y[member]).obs_cov, 1e-12)


def test_a_series_that_starts_late_keeps_its_own_units():
    y = level_data(400) * [1, 1e6] + [0, 1e9]
    y[:100, 1] = np.nan
    fit = dlmcov.filter(dlmcov.local_level(2, evolution_cov=[0.5, 0.5e12]), y)
    assert 2e12 < fit.obs_cov[1, 1] < 5e12


@pytest.mark.parametrize("scale", [1e-200, 1e200])
def test_data_whose_squares_do_not_fit_a_float(scale):
    with pytest.raises(ValueError, match=r"series 1 of y starts at a size of .*rescale"):
        dlmcov.filter(LEVEL, level_data() * [1, scale])


def test_minnesota():
    y = np.column_stack([np.arange(30), 10 * np.arange(30)])
    prior = dlmcov.default_prior(dlmcov.var(2, 2), y, tightness=0.1)
    np.testing.assert_array_equal(prior.state_mean, [1, 0, 0, 1, 0, 0, 0, 0])
    first_lag = np.array([0.1, 0.05 * 10, 0.05 / 10, 0.1])  # vec of Φ_1
    assert_close(np.sqrt(np.diag(prior.state_cov)), np.r_[first_lag, first_lag / 2], 1e-14)
    assert not dlmcov.default_prior(dlmcov.var(2), y, centre="zero").state_mean.any()
    assert dlmcov.default_prior(dlmcov.var(2), y, centre=[0, 0.9]).state_mean[3] == 0.9
    with pytest.raises(ValueError, match="centre must be one of"):
        dlmcov.default_prior(dlmcov.var(2), y, centre="one")


@pytest.mark.parametrize(
    ("model", "prior", "message"),
    [
        (dlmcov.var(2), dlmcov.Prior(0, 1000, 1), "prior.obs_cov has variance 1 for series 'y0'"),
        (dlmcov.var(2), dlmcov.Prior(obs_cov=[500, 1e7]), "for series 'y1'"),
        (LEVEL, dlmcov.Prior(0, 1000, 500), "prior.state_mean and prior.state_cov put"),
    ],
)
@pytest.mark.filterwarnings("ignore:the estimate of Σ has run away")
def test_a_prior_in_the_wrong_units_warns(model, prior, message):
    with pytest.warns(dlmcov.PriorWarning, match=message) as caught:
        dlmcov.filter(model, 1e5 + 20 * level_data(), prior)
    assert caught[0].filename == __file__


def test_the_papers_own_priors_do_not_warn():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for design in designs():
            for y in dlmcov.simulate(design.model, 30, design.obs_cov, size=20, rng=0).y:
                assert dlmcov.filter(design.model, y, design.prior).n_rows == 30
