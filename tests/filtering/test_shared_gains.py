"""A batch with Σ known computes its gains once, and gives what each series would alone."""

import pickle

import numpy as np
import pytest

import dlmcov
from dlmcov.filtering.routes import shared_gains as sharing
from helpers import KINDS, assert_close, assert_same_fit, make_problem, with_gaps


def shared_problem(kind, p, d, size=25, n_steps=45, gaps=True):
    model, y, prior, exog = make_problem(p, kind, p, d, False, n_steps, size)
    if gaps:
        y += with_gaps(0 * y[0], np.random.default_rng(d))
        y[:, 9] = np.nan
    return model, y, prior, None if exog is None else exog[0]


def known(model, y, prior, exog=None, **options):
    return dlmcov.filter(model, y, prior, exog=exog, estimator="known", **options)


def check(model, y, prior, exog=None, kernel="shared"):
    fast, plain = (known(model, y, prior, exog, keep="all", kernel=k) for k in ("auto", "lapack"))
    assert fast.kernel.startswith(kernel)
    assert_same_fit(fast, plain, 1e-9)
    assert_close(fast.paths.log_density, plain.paths.log_density, 1e-9)
    assert_close(fast.paths.state_var, plain.paths.state_var, 1e-9)
    fast, plain = fast.smooth(), plain.smooth()
    for name in ("state_mean", "state_cov", "signal_mean", "signal_cov", "filled", "filled_cov"):
        assert_close(getattr(fast, name), getattr(plain, name), 1e-9)


@pytest.mark.filterwarnings("ignore:the discounts run away")
@pytest.mark.parametrize(("p", "d"), [(1, 1), (2, 3), (3, 2), (5, 9), (13, 25)])
@pytest.mark.parametrize("kind", KINDS[:-1])
def test_it_matches_lapack(kind, p, d):
    check(*shared_problem(kind, p, d))


@pytest.mark.parametrize("n_steps", [10, 63, 64, 65, 129])
@pytest.mark.parametrize("size", [16, 23, 24, 25, 49])
def test_any_number_of_rows_and_series(size, n_steps):
    check(*shared_problem("fixed", 2, 4, size, n_steps))


def test_a_vague_prior_and_means_of_their_own():
    model, y, prior, _ = shared_problem("fixed", 2, 5)
    means = np.random.default_rng(0).standard_normal((len(y), 5))
    check(model, y, dlmcov.Prior(means, 1e9, prior.obs_cov, diffuse=True))
    check(dlmcov.local_level(2), y, dlmcov.Prior(0, 1e9, prior.obs_cov))


@pytest.mark.parametrize("change", ["a gap more", "a gap less", "Σ", "P", "regressors"])
def test_a_series_that_differs_is_noticed(change):
    model, y, prior, exog = shared_problem("regression", 2, 2)
    scales = np.where(np.arange(len(y)) == 11, 2, 1)[:, None, None]
    if change == "a gap more":
        y[11, np.flatnonzero(~np.isnan(y[0, :, 0]))[-1], 0] = np.nan
    if change == "a gap less":
        y[11, 9, 1] = 0.5
    covs = (
        scales * cov if change == name else cov
        for name, cov in (("P", prior.state_cov), ("Σ", prior.obs_cov))
    )
    prior = dlmcov.Prior(prior.state_mean, *covs)
    check(model, y, prior, scales * exog if change == "regressors" else exog, kernel="simd")


def test_a_series_that_overflows_fails_alone():
    model, y, prior, _ = shared_problem("fixed", 2, 2, gaps=False)
    y[11, 20] = 1e200
    fit = known(model, y, prior, on_error="flag")
    assert list(fit.errors) == [11]
    assert_close(fit.state_mean[12], known(model, y[12], prior).state_mean, 1e-9)


def test_a_long_batch_without_paths_goes_in_parts(monkeypatch):
    problem = shared_problem("varying", 2, 3)
    whole = known(*problem)
    monkeypatch.setattr(sharing, "_TAPE_DOUBLES", 200)
    last = known(*problem, keep="last")
    assert last.kernel == whole.kernel
    for name in ("state_mean", "state_cov", "loglik"):
        assert_close(getattr(last, name), getattr(whole, name), 1e-13)


def test_threads_change_nothing():
    problem = shared_problem("fixed", 4, 8, size=300, n_steps=200)
    one, two = (known(*problem, n_threads=n).paths.state_mean for n in (1, 2))
    assert np.array_equal(one, two)


def test_each_array_is_the_users_own():
    model, y, prior, _ = shared_problem("fixed", 2, 2, gaps=False)
    expected, fit = known(model, y, prior, kernel="lapack"), known(model, y, prior)
    copied, smoothed = pickle.loads(pickle.dumps(fit)), fit.smooth()
    y[:], fit.paths.state_mean[:], fit.paths.forecast_cov[0] = 0, 0, 0
    smoothed.state_cov[0], smoothed.signal_mean[:], smoothed.filled[:] = 0, 0, 0
    assert not (fit.paths.forecast_cov[0].any() or smoothed.state_cov[0].any())
    assert_close(fit.paths.forecast_cov[1:], expected.paths.forecast_cov[1:], 1e-9)
    assert_close(smoothed.state_cov[1:], expected.smooth().state_cov[1:], 1e-9)
    assert_close(smoothed.components["DLM"], expected.smooth().signal_mean, 1e-9)
    assert_close(fit.smooth().filled, expected.smooth().filled, 0)
    for own in (fit, copied):
        assert_close(own.paths.error, expected.paths.error, 1e-9)
    assert_close(copied[3].paths.forecast_cov, expected[3].paths.forecast_cov, 1e-9)
    assert_close(copied.metrics().msse, expected.metrics().msse, 1e-9)
