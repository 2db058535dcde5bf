"""Filtering one series and batches. The unit of work is one row of one series."""

from functools import partial

import numpy as np
import pytest
import simdkalman
from statsmodels.tsa.api import VAR

import dlmcov
import peers
from problems import autoregression, dense, state_space_of


@pytest.mark.parametrize(
    ("p", "d", "n_steps"), [(2, 2, 5000), (4, 8, 5000), (10, 20, 5000), (30, 60, 500)]
)
def test_one_series(compare, p, d, n_steps):
    model, y, obs_cov, prior = dense(p, d, n_steps)
    compare(
        f"one series, p={p}, d={d}, T={n_steps}",
        (partial(dlmcov.filter, model, y, prior), n_steps),
        {
            "reference": (partial(dlmcov.reference.filter, model, y[:200], prior), 200),
            "statsmodels": (peers.statsmodels_filter(*state_space_of(model, y, obs_cov)), n_steps),
        },
    )


def test_scoring(compare):
    model, y, obs_cov, prior = dense(2, 2, 5000)
    compare(
        "scoring, p=2, d=2, T=5000",
        (partial(dlmcov.filter, model, y, prior, estimator="scoring"), 5000),
        {"statsmodels": (peers.statsmodels_filter(*state_space_of(model, y, obs_cov)), 5000)},
    )


def test_batch(compare):
    model, y, obs_cov, prior = dense(2, 2, 500, 1000)
    expected = dlmcov.filter(model, y[:3], prior).obs_cov
    np.testing.assert_allclose(peers.batched_filter(model, y[:3], prior), expected, rtol=1e-9)
    kalman = simdkalman.KalmanFilter(model.transition, model.evolution_cov, model.design, obs_cov)
    least = {"smoothed": False, "filtered": True, "covariances": False, "observations": False}
    simd = partial(kalman.compute, y, 0, np.zeros(2), 1000 * np.eye(2), **least)
    compare(
        "1000 series, p=2, d=2, T=500",
        (partial(dlmcov.filter, model, y, prior, keep="last", n_threads=1), 500_000),
        {
            "batched NumPy": (partial(peers.batched_filter, model, y, prior), 500_000),
            "simdkalman": (simd, 500_000),
        },
    )


def test_wider_batch(compare):
    model, y, obs_cov, prior = dense(4, 8, 500, 1000)
    long = y[:10].reshape(-1, 4)  # spreads statsmodels' fixed cost over more rows
    compare(
        "1000 series, p=4, d=8, T=500",
        (partial(dlmcov.filter, model, y, prior, keep="last", n_threads=1), 500_000),
        {"statsmodels": (peers.statsmodels_filter(*state_space_of(model, long, obs_cov)), 5000)},
    )


def test_threads(compare):
    model, y, _, prior = dense(2, 2, 500, 20_000)
    run = partial(dlmcov.filter, model, y, prior, keep="last")
    compare(
        "two threads, 20000 series, p=2, d=2",
        (partial(run, n_threads=2), y.size / 2),
        {"one thread": (partial(run, n_threads=1), y.size / 2)},
    )


@pytest.mark.parametrize("order", [2, 10])
@pytest.mark.parametrize("form", ["covariance", "square-root"])
def test_var(compare, order, form):
    """A given Ω and a moderate prior need no root; a low discount and a vague prior do."""
    (y, designs), d = autoregression(order, 200), 16 * order
    if form == "covariance":
        model, prior = dlmcov.var(4, order, evolution_cov=1e-5), dlmcov.Prior(0, 1, 1)
    else:
        model, prior = dlmcov.var(4, order, discount=0.8), dlmcov.Prior(0, 1e5, 1)
    assert dlmcov.filter(model, y, prior).kernel.endswith("sqrt") == (form == "square-root")
    theirs = peers.statsmodels_filter(y[order:], designs, np.eye(d), 1e-5 * np.eye(d), np.eye(4), 1)
    compare(
        f"VAR({order}), p=4, d={d}, {form} form",
        (partial(dlmcov.filter, model, y, prior), 200),
        {
            "reference": (partial(dlmcov.reference.filter, model, y, prior), 200),
            "statsmodels": (theirs, 200),
        },
    )


def test_bvar(compare):
    noise = np.random.default_rng(0).standard_normal((700, 20))
    y = 100 + 0.1 * noise.cumsum(axis=0) + noise
    compare(
        "bvar, p=20, 13 lags, T=700",
        (partial(dlmcov.filter, dlmcov.bvar(20, 13), y, keep="last"), 700),
        {"statsmodels": (lambda: VAR(y).fit(13), 700)},
    )
