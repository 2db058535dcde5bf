"""Filtering one series and batches. The unit of work is one row of one series."""

import numpy as np
import peers
import pytest
import simdkalman
from problems import autoregression, dense, state_space_of

import dlmcov

SIZES = [(2, 2, 5000), (4, 8, 5000), (10, 20, 2000), (30, 60, 500)]


@pytest.mark.parametrize("who", ["dlmcov", "statsmodels", "reference"])
@pytest.mark.parametrize(("p", "d", "n_steps"), SIZES)
def test_one_series(measure, who, p, d, n_steps):
    model, y, obs_cov, prior = dense(p, d, n_steps)
    run = {
        "dlmcov": lambda: dlmcov.filter(model, y, prior),
        "statsmodels": peers.statsmodels_filter(*state_space_of(model, y, obs_cov)),
        "reference": lambda: dlmcov.reference.filter(model, y, prior),
    }[who]
    measure(f"one series, p={p}, d={d}, T={n_steps}", who, run, n_steps)


@pytest.mark.parametrize("who", ["dlmcov", "statsmodels"])
def test_scoring(measure, who):
    model, y, obs_cov, prior = dense(2, 2, 5000)
    run = {
        "dlmcov": lambda: dlmcov.filter(model, y, prior, estimator="scoring"),
        "statsmodels": peers.statsmodels_filter(*state_space_of(model, y, obs_cov)),
    }[who]
    measure("scoring, p=2, d=2, T=5000", who, run, 5000)


@pytest.mark.parametrize("who", ["dlmcov", "batched NumPy", "simdkalman"])
def test_batch(measure, who):
    model, y, obs_cov, prior = dense(2, 2, 500, 1000)
    kalman = simdkalman.KalmanFilter(model.transition, model.evolution_cov, model.design, obs_cov)
    least = {"smoothed": False, "filtered": True, "covariances": False, "observations": False}
    run = {
        "dlmcov": lambda: dlmcov.filter(model, y, prior, keep="last", n_threads=1),
        "batched NumPy": lambda: peers.batched_filter(model, y, prior),
        "simdkalman": lambda: kalman.compute(y, 0, np.zeros(2), 1000 * np.eye(2), **least),
    }[who]
    measure("1000 series, p=2, d=2, T=500", who, run, 500_000)


def test_batched_numpy_does_the_same_job():
    model, y, _, prior = dense(2, 2, 50, 10)
    expected = dlmcov.filter(model, y, prior).obs_cov
    np.testing.assert_allclose(peers.batched_filter(model, y, prior), expected, rtol=1e-9)


@pytest.mark.parametrize("who", ["dlmcov", "statsmodels"])
def test_wider_batch(measure, who):
    model, y, obs_cov, prior = dense(4, 8, 500, 1000)
    case = "1000 series, p=4, d=8, T=500"
    if who == "dlmcov":
        measure(
            case, who, lambda: dlmcov.filter(model, y, prior, keep="last", n_threads=1), 500_000
        )
    else:  # its fixed cost is spread over one long series
        long = y[:10].reshape(-1, 4)
        measure(case, who, peers.statsmodels_filter(*state_space_of(model, long, obs_cov)), 5000)


@pytest.mark.parametrize(("who", "n_threads"), [("dlmcov", 2), ("one thread", 1)])
def test_threads(measure, who, n_threads):
    model, y, _, prior = dense(2, 2, 500, 20_000)

    def run():
        dlmcov.filter(model, y, prior, keep="last", n_threads=n_threads)

    measure("two threads, 20000 series, p=2, d=2", who, run, y.size / 2)


@pytest.mark.parametrize(
    ("order", "who"), [(10, "dlmcov"), (10, "statsmodels"), (2, "dlmcov"), (2, "reference")]
)
@pytest.mark.parametrize("form", ["covariance", "square-root"])
def test_var(measure, order, who, form):
    """A given Ω and a moderate prior need no root; a low discount and a vague prior do."""
    (y, designs), d = autoregression(order), 16 * order
    if form == "covariance":
        model, prior = dlmcov.var(4, order, evolution_cov=1e-5), dlmcov.Prior(0, 1, 1)
    else:
        model, prior = dlmcov.var(4, order, discount=0.8), dlmcov.Prior(0, 1e5, 1)
    y, designs = (y, designs) if form == "covariance" else (y[: 96 + order], designs[..., :96])
    run = {
        "dlmcov": lambda: dlmcov.filter(model, y, prior),
        "statsmodels": peers.statsmodels_filter(
            y[order:], designs, np.eye(d), 1e-5 * np.eye(d), np.eye(4), 1.0
        ),
        "reference": lambda: dlmcov.reference.filter(model, y, prior),
    }[who]
    assert dlmcov.filter(model, y, prior).kernel.endswith("sqrt") == (form == "square-root")
    measure(f"VAR({order}), p=4, {form} form", who, run, len(y) - order)
