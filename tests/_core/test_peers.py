"""With Σ known, the filter and the smoother match statsmodels and R's KFAS."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels
from hypothesis import given

import dlmcov
from helpers import assert_close, problems, statsmodels_system

RESULTS = Path(statsmodels.__file__).parent / "tsa/statespace/tests/results"
MACRO = dlmcov.datasets.us_macro(["realgdp", "realcons", "realinv"]).values


@given(problems(6, 7, kinds=("fixed", "singular", "varying")))
def test_statsmodels(problem):
    model, y, prior, _ = problem
    expected = statsmodels_system(model, y, prior).smooth()
    fit = dlmcov.filter(model, y, prior, estimator="known", keep="all")
    assert_close(fit.loglik, expected.llf_obs.sum(), 1e-8)
    assert_close(fit.paths.state_mean, expected.filtered_state.T, 1e-8)
    assert_close(fit.paths.state_cov, expected.filtered_state_cov.T, 1e-8)
    smoothed = fit.smooth()
    assert_close(smoothed.state_mean, expected.smoothed_state.T, 1e-7)
    assert_close(smoothed.state_cov, expected.smoothed_state_cov.T, 1e-7)


def kfas_missing():
    y = np.diff(MACRO, axis=0)
    y[:50, 0] = y[19:70, 1] = y[39:90, 2] = y[119:130, 0] = y[119:130, 2] = np.nan
    prior = dlmcov.Prior(0, 1e6 - 1, 1)  # one step of Ω = I brings it to their 1e6
    return dlmcov.local_level(3, evolution_cov=1), y, prior, "results_smoothing_R.csv"


def kfas_var():
    y = np.diff(np.log(MACRO), axis=0)
    transition = [
        [-0.1119908792, 0.8441841604, 0.0238725303],
        [0.2629347724, 0.4996718412, -0.0173023305],
        [-3.2192369082, 4.1536028244, 0.4514379215],
    ]
    evolution = [
        [0.0000640649, 0.0000388496, 0.0002148769],
        [0.0000388496, 0.0000572802, 0.000001555],
        [0.0002148769, 0.000001555, 0.0017088585],
    ]
    model = dlmcov.DLM(  # a first step that does nothing puts our prior where theirs is
        np.eye(3),
        [np.eye(3), *[transition] * len(y)],
        evolution_cov=[np.zeros((3, 3)), *[evolution] * len(y)],
    )
    return model, y, dlmcov.Prior(0, 1e6, np.diag(evolution)), "results_smoothing2_R.csv"


@pytest.mark.parametrize("kernel", ["auto", "lapack"])
def test_kfas_filter(kernel):
    model, y, prior, name = kfas_missing()
    kfas = pd.read_csv(RESULTS / name)
    fit = dlmcov.filter(model, y, prior, estimator="known", kernel=kernel)
    assert fit.loglik == pytest.approx(-205310.9767, abs=1e-4)
    assert_close(fit.paths.state_mean, kfas[["a1", "a2", "a3"]], 1e-8)
    assert_close(fit.paths.forecast_mean, kfas[["m1", "m2", "m3"]], 1e-8)
    assert_close(fit.paths.error, kfas[["v1", "v2", "v3"]], 1e-8)


@pytest.mark.parametrize("case", [kfas_missing, kfas_var])
def test_kfas_smoother(case):
    model, y, prior, name = case()
    kfas = pd.read_csv(RESULTS / name)
    smoothed = dlmcov.filter(model, y, prior, estimator="known").smooth()
    # In the VAR, KFAS's first two rows are themselves off, by up to 6e-6: it subtracts from the
    # prior's 1e6 to get 1e-5. The next test checks those rows against the exact values.
    first = 2 if case is kfas_var else 0
    for ours, theirs in ((smoothed.state_mean, "alphahat"), (smoothed.signal_mean, "muhat")):
        assert_close(ours[first:], kfas[[theirs + i for i in "123"]][first:], 1e-7)
    assert_close(np.linalg.det(smoothed.state_cov)[first:], kfas["detV"][first:], 1e-7)


def test_smoothed_states_under_a_vague_prior():
    """Against the inverse of the states' joint precision, where nothing cancels."""
    model, y, prior, _ = kfas_var()
    n, transition, evolution = len(y), model.transition[1], model.evolution_cov[1]
    shocks = np.kron(np.eye(n - 1, n, k=1), np.eye(3)) - np.kron(np.eye(n - 1, n), transition)
    precision = shocks.T @ np.kron(np.eye(n - 1), np.linalg.inv(evolution)) @ shocks
    precision += np.diag(np.tile(1 / prior.obs_cov, n) + 1e-6 * (np.arange(3 * n) < 3))
    smoothed = dlmcov.filter(model, y, prior, estimator="known").smooth()
    expected = np.einsum("titj->tij", np.linalg.inv(precision).reshape(n, 3, n, 3))
    assert_close(smoothed.state_cov, expected, 1e-10)
    mean = np.linalg.solve(precision, np.ravel(y / prior.obs_cov))
    assert_close(smoothed.state_mean, mean.reshape(n, 3), 1e-10)
