"""Forecasts and simulation."""

import pickle

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag

import dlmcov
from dlmcov.reference._matrices import Matrices
from helpers import LEVEL, PRIOR, SIGMA, assert_close, level_data, make_problem, random_cov


def joint_forecast(fit, h, held, exog=None):
    """The mean and covariance of all h rows together, with a discount's Ω held."""
    n, model = fit.n_rows, fit.model
    matrices = Matrices(model, None if exog is None else np.r_[np.zeros((n, model.n_exog)), exog])
    mean, loadings, blocks, rows, means = (
        fit.state_mean,
        np.eye(model.n_states),
        [fit.state_cov],
        [],
        [],
    )
    for t in range(n, n + h):
        design, transition, evolution = matrices.at(t, None)
        mean, loadings = transition @ mean, np.hstack([transition @ loadings, np.eye(len(mean))])
        blocks.append(evolution + held)
        means.append(design @ mean)
        rows.append(np.pad(design @ loadings, [(0, 0), (0, (n + h - 1 - t) * len(mean))]))
    weights = np.vstack(rows)
    return np.array(means), weights @ block_diag(*blocks) @ weights.T + np.kron(
        np.eye(h), fit.obs_cov
    )


@pytest.mark.parametrize("p", [1, 2, 5])
@pytest.mark.parametrize(
    "kind", ["fixed", "singular", "varying", "discount", "parts", "regression"]
)
def test_moments_intervals_and_joint_paths(kind, p):
    model, y, prior, exog = make_problem(1, kind, p, 4, gaps=True)
    future = exog[:4] if model.n_exog else None
    fit = dlmcov.filter(model, y, prior, exog=exog)
    forecast = fit.forecast(4, exog=future)
    onward = {"exog": exog[[*range(len(y)), 0]]} if model.n_exog else {}
    longer = dlmcov.reference.filter(model, np.r_[y, np.full((1, p), np.nan)], prior, **onward)
    held = longer.paths.evolution_cov[-1] - Matrices(model, None).at(len(y), None)[2]
    mean, joint = joint_forecast(fit, 4, held, future)
    assert_close(forecast.mean, mean, 1e-11)
    assert_close(forecast.cov, np.einsum("hihj->hij", joint.reshape(4, p, 4, p)), 1e-11)
    deviations = np.sqrt(np.diag(joint)).reshape(4, p)
    assert_close(forecast.interval(0.8), stats.norm.interval(0.8, mean, deviations), 1e-11)

    paths = forecast.sample(40_000, rng=0)
    white = np.linalg.solve(np.linalg.cholesky(joint), (paths - mean).reshape(40_000, -1).T)
    np.testing.assert_allclose(white @ white.T / 40_000, np.eye(4 * p), atol=0.03)


def test_a_batch_is_forecast_member_by_member():
    model, y, prior, exog = make_problem(1, "regression", 2, 2, gaps=True, size=9)
    batch = dlmcov.filter(model, y, prior, exog=exog)
    forecast = batch.forecast(3, exog=exog[:, :3])
    assert forecast.sample(5).shape == (9, 5, 3, 2)
    assert_close(forecast.cov[8], batch[8].forecast(3, exog=exog[8, :3]).cov, 1e-13)
    assert forecast.to_frame().shape == (27, 8)


@pytest.mark.parametrize(
    "model", [LEVEL, dlmcov.var(2, discount=0.99), dlmcov.dwr(2, 0.9)], ids=repr
)
def test_forecasting_changes_nothing_and_carries_no_history(model):
    fits = [dlmcov.filter(model, level_data(n)) for n in (50, 5000)]
    before = fits[0].state_mean, fits[0].state_cov, fits[0].obs_cov, fits[0].n_rows
    short, long = (fit.forecast(3, rng=0) for fit in fits)
    short.sample(10)
    np.testing.assert_equal(before, (fits[0].state_mean, fits[0].state_cov, fits[0].obs_cov, 50))
    np.testing.assert_array_equal(fits[0].forecast(3, rng=0).mean, short.mean)
    assert len(pickle.dumps(long)) < len(pickle.dumps(short)) + 1000  # the rows are 80 kB
    last = dlmcov.filter(model, level_data(50), keep="last").forecast(3, rng=0)
    assert_close(last.cov, short.cov, 1e-13)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda fit: fit.forecast(0), ValueError, "h must be at least 1"),
        (lambda fit: fit.forecast(1.5), TypeError, "h must be a whole number"),
        (lambda fit: fit.forecast(1).interval(90), ValueError, "use 0.9 for 90%"),
        (lambda fit: fit.forecast(1).sample(3, rng="a"), TypeError, "rng must be"),
        (lambda fit: fit.forecast(1, exog=[1]), ValueError, "no regressors"),
    ],
)
def test_bad_requests(call, error, message):
    with pytest.raises(error, match=message):
        call(dlmcov.filter(LEVEL, level_data(), PRIOR))


def test_explosive_models_are_named():
    model = dlmcov.DLM([[1]], [[1e3]], evolution_cov=1)
    with pytest.raises(dlmcov.NumericalError, match=r"in the forecast, .* overflows"):
        dlmcov.filter(model, [1, 2, 3]).forecast(200)
    with pytest.raises(dlmcov.NumericalError, match=r"overflows at step 10\d"):
        dlmcov.simulate(model, 200, 1, rng=0)


def test_simulated_noise_is_normal_and_independent():
    z = dlmcov.simulate(dlmcov.local_level(1), 2_000_000, 1, rng=0).y[:, 0]
    assert stats.kstest(z, "norm").pvalue > 0.001
    assert abs(np.mean(z**4) - 3) < 4 * np.sqrt(96 / len(z))
    assert stats.binomtest(int(np.sum(np.abs(z) > 4)), len(z), 2 * stats.norm.sf(4)).pvalue > 0.001
    for lag in (1, 8, 16, 128, 256):  # 128 apart are the two halves of one Box-Muller pair
        for values in (z, z**2):
            assert abs(np.corrcoef(values[lag:], values[:-lag])[0, 1]) < 4 / np.sqrt(len(z))


@pytest.mark.parametrize("d", [2, 5])
def test_simulated_shocks_have_their_covariances(d):
    generator = np.random.default_rng(0)
    omega = random_cov(generator, d, rank=d - 1)
    model = dlmcov.DLM(generator.standard_normal((2, d)), 0.5 * np.eye(d, k=1), evolution_cov=omega)
    drawn = dlmcov.simulate(model, 200_000, SIGMA, rng=generator)
    shocks = drawn.states[1:] - drawn.states[:-1] @ model.transition.T
    noise = (drawn.y - drawn.states @ model.design.T)[1:]
    both = np.cov(np.hstack([shocks, noise]).T)
    assert_close(both, block_diag(omega, SIGMA), 0.015)
    assert np.linalg.matrix_rank(shocks, tol=1e-9) == d - 1


def test_simulation_is_seeded_and_leaves_global_state_alone():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    np.testing.assert_array_equal(level_data(rng=3), level_data(rng=np.random.default_rng(3)))
    assert not np.array_equal(level_data(rng=3), level_data(rng=4))
    assert not np.array_equal(level_data(rng=None), level_data(rng=None))
    np.testing.assert_array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_a_var_is_simulated_from_its_lags():
    y = dlmcov.simulate(dlmcov.var(1, 2), 4, 0, initial_state=[1, 1], initial_lags=[[1], [2]]).y
    np.testing.assert_array_equal(y.ravel(), [3, 5, 8, 13])


def test_a_discount_cannot_be_simulated():
    with pytest.raises(ValueError, match="build it with evolution_cov"):
        dlmcov.simulate(dlmcov.local_level(1, discount=0.9), 10, 1)
