"""ARIMA models, factor models and a Nelson-Siegel model, by the whole fit.

Our maximum must be no lower than statsmodels'. For ARIMA models the tests check that.
"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.tsa.statespace.mlemodel import MLEModel

import dlmcov
from dlmcov import Free
from factor_models import peer_fit, read_panel, stationary_loglik

NAMES = "ar", "ma", "seasonal_ar", "seasonal_ma"
ARIMAS = {
    "ARMA(1, 1), T=100": ((1, 0, 1), None, 100, 0),
    "ARMA(1, 1), T=1000": ((1, 0, 1), None, 1000, 0),
    "ARIMA(2, 1, 2), T=300": ((2, 1, 2), None, 300, 0),
    "ARIMA(1, 1, 1), two regressors, gaps, T=300": ((1, 1, 1), None, 300, 2),
    "airline, T=144": ((0, 1, 1), (0, 1, 1, 12), 144, 0),
    "ARIMA(1, 0, 1)(1, 1, 1)_4, a regressor, gaps, T=200": ((1, 0, 1), (1, 1, 1, 4), 200, 1),
}
MATURITIES = np.array([3, 6, 9, 12, 18, 24, 36, 48, 60, 84, 120]) * 0.0609
SLOPE = (1 - np.exp(-MATURITIES)) / MATURITIES
LOADINGS = np.column_stack([np.ones(len(SLOPE)), SLOPE, SLOPE - np.exp(-MATURITIES)])


@pytest.fixture
def folder():
    if "DLMCOV_TEST_DATA" not in os.environ:
        pytest.skip("DLMCOV_TEST_DATA does not name the folder of third-party data")
    return Path(os.environ["DLMCOV_TEST_DATA"]) / "data" / "factors"


def quietly(call):
    def run():
        with warnings.catch_warnings(action="ignore"):
            return call()

    return run


@pytest.mark.parametrize("name", ARIMAS)
def test_arima(compare, name):
    """statsmodels has its defaults, so regressors are parameters there and states here."""
    order, seasonal, n_rows, n_exog = ARIMAS[name]
    counts, generator = (order[0], order[2], *(seasonal or [0] * 3)[:3:2]), np.random.default_rng(0)
    values = {
        x: [v / k] * k for x, k, v in zip(NAMES, counts, [0.6, -0.3, 0.3, -0.6], strict=True) if k
    }
    truth = dlmcov.arima(1, order, seasonal, **values, evolution_cov=1)
    y, exog = dlmcov.simulate(truth, n_rows, rng=generator).y, None
    if n_exog:
        exog = generator.standard_normal((n_rows, n_exog))
        y[:, 0] += np.where(generator.random(n_rows) < 0.05, np.nan, exog.sum(axis=1))

    def ours():
        model = dlmcov.arima(1, order, seasonal)
        model = model + dlmcov.regression(1, n_exog) if n_exog else model
        return dlmcov.mle(model, y, exog=exog).parameters_se

    peer = quietly(lambda: sm.tsa.SARIMAX(y, exog, order, seasonal or (0,) * 4).fit(disp=False))
    compare(f"mle: {name}", (ours, 1), {"statsmodels": (peer, 1)})


class NelsonSiegel(MLEModel):
    """It starts from the two-step estimates, and has a mean in place of the intercept."""

    def __init__(self, y):
        super().__init__(y, 3, initialization="stationary")
        self["design"], self["selection"] = LOADINGS, np.eye(3)

    @property
    def start_params(self):
        states = np.linalg.lstsq(LOADINGS, self.endog.T)[0].T
        centred = states - states.mean(axis=0)
        moves = np.linalg.lstsq(centred[:-1], centred[1:])[0].T
        root = np.linalg.cholesky(np.cov((centred[1:] - centred[:-1] @ moves.T).T))
        noise = (self.endog - states @ LOADINGS.T).std(axis=0)
        return np.r_[moves.ravel(), states.mean(axis=0), root[np.tril_indices(3)], noise]

    def update(self, params, **options):
        params = super().update(params, **options)
        moves, root = params[:9].reshape(3, 3), np.zeros((3, 3), params.dtype)
        root[np.tril_indices(3)] = params[12:18]
        self["transition"], self["state_cov"] = moves, root @ root.T
        self["state_intercept"] = (np.eye(3) - moves) @ params[9:12]
        self["obs_cov"] = np.diag(params[18:] ** 2)


def test_nelson_siegel(compare):
    moves = np.array([[0.98, 0.02, -0.02], [-0.03, 0.94, 0.04], [0.03, 0.02, 0.84]])
    shift = (np.eye(3) - moves) @ [7, -1.5, -0.4]
    truth = dlmcov.DLM(
        LOADINGS, moves, evolution_cov=[0.1, 0.4, 0.8], intercept=shift, stationary=True
    )
    y = dlmcov.simulate(truth, 348, 0.01, rng=0).y

    def ours():
        free = {"evolution_cov": Free("full"), "intercept": Free(), "stationary": True}
        return dlmcov.mle(dlmcov.DLM(LOADINGS, Free(), **free), y, obs_structure="diagonal")

    peer = quietly(lambda: NelsonSiegel(y).fit(maxiter=1000, disp=False))
    assert ours().loglik > peer().llf - 0.01
    compare("mle: Nelson-Siegel, p=11, T=348", (ours, 1), {"statsmodels": (peer, 1)})


def simulated_panel(p, r=4, n_rows=500):
    generator = np.random.default_rng(0)
    loadings = generator.standard_normal((p, r))
    truth = dlmcov.DLM(
        loadings, np.diag(np.linspace(0.8, 0.2, r)), evolution_cov=1, stationary=True
    )
    y = dlmcov.simulate(truth, n_rows, 4, rng=generator).y
    return np.where(generator.random(y.shape) < 0.05, np.nan, y)


def compare_factors(compare, case, y, **options):
    """statsmodels stops when EM gains a millionth; ours goes on to the maximum."""

    def ours():
        return dlmcov.mle(dlmcov.factors(y.shape[1], **options), y)

    assert ours().loglik >= stationary_loglik(y, peer_fit(y, **options))
    compare(f"mle: {case}", (ours, 1), {"statsmodels": (lambda: peer_fit(y, **options), 1)})


def test_fred_md(compare, folder):
    y = read_panel(folder / "fred_md.csv")
    compare_factors(compare, "FRED-MD, four factors of order 2", y, n_factors=4, order=2)


def test_new_york_fed(compare, folder):
    blocks = pd.read_csv(folder / "nyfed_blocks.csv", index_col=0)
    quarterly = list(blocks.index[blocks.pop("frequency") == "q"])
    options = {"blocks": blocks, "idiosyncratic": "ar1", "quarterly": quarterly}
    y = read_panel(folder / "nyfed_2016-12-16.csv")
    compare_factors(compare, "the New York Fed's four blocks", y, **options)


def test_two_factors(compare):
    y = pd.DataFrame(simulated_panel(30, 2, 200), pd.period_range("2000-01", periods=200, freq="M"))
    compare_factors(compare, "two factors, p=30, T=200", y.rename(columns=str), n_factors=2)


@pytest.mark.parametrize("idiosyncratic", ["white", "ar1"])
@pytest.mark.parametrize("p", [50, 200])
def test_ten_times_the_series(compare, p, idiosyncratic):
    def fit(y):
        model = dlmcov.factors(y.shape[1], 4, idiosyncratic=idiosyncratic)
        return lambda: dlmcov.mle(model, y)

    few, many = (fit(simulated_panel(count)) for count in (p, 10 * p))
    compare(f"mle: four factors, {idiosyncratic}, p={p}", (few, 1), {"10 p series": (many, 1)})
