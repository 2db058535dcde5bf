"""The smoother and backward sampling, against conditioning in the joint normal distribution."""

import numpy as np
import pytest
from scipy.linalg import block_diag

import dlmcov
from dlmcov.reference._matrices import Matrices
from helpers import assert_close, level_data, make_problem, stable_matrix


def joint_posterior(model, y, prior, exog=None):
    """The mean and covariance of [θ_1, ..., θ_T, y_1, ..., y_T] given what was seen."""
    n, d, matrices = len(y), model.n_states, Matrices(model, exog)
    known = dlmcov.reference.filter(model, y, prior, estimator="known", exog=exog)
    state, blocks, states, signals = np.eye(d, (n + 1) * d), [prior.state_cov], [], []
    for t, evolution in enumerate(known.paths.evolution_cov):
        design, transition, _ = matrices.at(t, y)
        blocks.append(evolution)
        state = transition @ state + np.eye(d, (n + 1) * d, k=(t + 1) * d)
        states.append(state)
        signals.append(design @ state)
    loadings = np.vstack(states + signals)
    mean, cov = loadings[:, :d] @ prior.state_mean, loadings @ block_diag(*blocks) @ loadings.T
    cov[n * d :, n * d :] += np.kron(np.eye(n), prior.obs_cov)
    seen = n * d + np.flatnonzero(~np.isnan(y))
    gain = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen]).T
    return mean + gain @ (y[~np.isnan(y)] - mean[seen]), cov - gain @ cov[seen]


def blocks_of(cov, n):
    size = len(cov) // n
    return np.einsum("titj->tij", cov.reshape(n, size, n, size))


KINDS = ["fixed", "singular", "varying", "discount", "parts", "regression"]


@pytest.mark.parametrize(("p", "d"), [(1, 1), (2, 2), (3, 5), (4, 11)])
@pytest.mark.parametrize("kind", KINDS)
def test_states_signals_and_gaps(kind, p, d):
    model, y, prior, exog = make_problem(2, kind, p, d, gaps=True, n_steps=15)
    mean, cov = joint_posterior(model, y, prior, exog)
    smoothed, split = (
        dlmcov.filter(model, y, prior, exog=exog, estimator="known").smooth(),
        15 * model.n_states,
    )
    assert_close(smoothed.state_mean.ravel(), mean[:split], 1e-9)
    assert_close(smoothed.state_cov, blocks_of(cov[:split, :split], 15), 1e-9)
    assert_close(smoothed.filled.ravel(), mean[split:], 1e-9)
    # An observed value has no variance, where the dense calculation leaves a rounding error.
    both_missing = np.isnan(y)[:, :, None] & np.isnan(y)[:, None]
    assert_close(smoothed.filled_cov, both_missing * blocks_of(cov[split:, split:], 15), 1e-9)
    assert_close(smoothed.signal_cov[9] + prior.obs_cov, smoothed.filled_cov[9], 1e-12)
    assert_close(sum(smoothed.components.values()), smoothed.signal_mean, 1e-13)
    np.testing.assert_array_equal(smoothed.filled[~np.isnan(y)], y[~np.isnan(y)])


def singular_cases():
    turn = stable_matrix(np.random.default_rng(0), 3, 1)
    return {
        "singular G": (np.eye(3, k=1), np.diag([0, 0, 1.0]), np.eye(3)),
        "singular G, no omega": (turn @ np.diag([1, 0.9, 0]) @ turn.T, np.zeros((3, 3)), np.eye(3)),
        "singular prior": (turn, np.zeros((3, 3)), np.ones((3, 3))),
        "a mode that dies": (
            turn @ np.diag([1, 0.9, 0.3]) @ turn.T,
            np.outer(turn[:, 0], turn[:, 0]),
            np.eye(3),
        ),
    }


@pytest.mark.parametrize("name", singular_cases())
def test_where_r_is_singular(name):
    transition, evolution, state_cov = singular_cases()[name]
    model = dlmcov.DLM([[1, 0.5, 0], [0, 1, 2]], transition, evolution_cov=evolution)
    y, prior = level_data(40), dlmcov.Prior(np.ones(3), state_cov, np.eye(2))
    mean, cov = joint_posterior(model, y, prior)
    smoothed = dlmcov.filter(model, y, prior, estimator="known").smooth()
    assert_close(smoothed.state_mean.ravel(), mean[:120], 1e-10)
    assert_close(smoothed.state_cov, blocks_of(cov[:120, :120], 40), 1e-10)


def without_noise(seed):
    """Discounts add no noise where P has none: after a singular prior, or in a mode that dies."""
    generator = np.random.default_rng(seed)
    discount, p = generator.uniform(0.93, 1), 1 + seed % 2
    parts = [
        dlmcov.autoregression(p, [0.5, 0.2], discount=discount),
        dlmcov.polynomial(p, damping=0.8, discount=discount),
        dlmcov.seasonal(p, generator.integers(3, 6), discount=discount),
        dlmcov.cycle(p, 7.3, 0.9),
        dlmcov.local_level(p, evolution_cov=0.1),
    ]
    model = parts[seed % 3] + parts[generator.integers(3, 5)]
    d = model.n_states
    turned = generator.standard_normal((d, d - 1))
    covs = [np.eye(d), 1e3 * np.eye(d), np.diag(np.arange(d) % 2), turned @ turned.T]
    prior = dlmcov.Prior(generator.standard_normal(d), covs[seed // 6 % 4], np.eye(p))
    y = generator.standard_normal((17, 60, p))
    y[:, generator.random((60, p)) < 0.15] = np.nan
    return model, y, prior


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.filterwarnings("ignore:the discounts run away")
def test_directions_that_no_noise_reaches(seed):
    model, y, prior = without_noise(seed)
    (mean, cov), split = joint_posterior(model, y[0], prior), 60 * model.n_states
    for size in (1, 5, 17):  # the last shares gains
        smoothed = dlmcov.filter(model, y[:size], prior, estimator="known").smooth()
        assert_close(smoothed.state_mean[0].ravel(), mean[:split], 1e-7)
        assert_close(smoothed.state_cov[0], blocks_of(cov[:split, :split], 60), 1e-7)


def test_a_vague_prior_with_states_that_do_not_move():
    model, y = dlmcov.polynomial(2, 3, evolution_cov=[1, 1, 0, 0, 0, 0]), level_data()
    wide, vague = (
        dlmcov.filter(model, y, dlmcov.Prior(0, variance, 2), estimator="known").smooth()
        for variance in (1e10, 1e16)
    )
    assert_close(vague.state_mean, wide.state_mean, 1e-7)
    assert_close(vague.state_cov, wide.state_cov, 1e-7)


def test_it_is_conditional_on_the_final_estimate():
    model, y, prior, _ = make_problem(0, "parts", 2, 2, gaps=True, size=3)
    fit = dlmcov.filter(model, y, prior)
    final = dlmcov.Prior(prior.state_mean, prior.state_cov, fit.obs_cov[2])
    expected = dlmcov.filter(model, y[2], final, estimator="known").smooth()
    assert_close(fit.smooth().state_mean[2], expected.state_mean, 1e-13)
    assert list(expected.components) == ["DLM 1", "seasonal", "DLM 2"]
    with pytest.raises(ValueError, match='keep="paths"'):
        dlmcov.filter(model, y, prior, keep="last").smooth()


def test_under_dof_a_series_is_smoothed_alike_in_any_batch():
    y = level_data(40, size=6) * np.random.default_rng(0).standard_t(2, (6, 40, 1))
    fit = dlmcov.filter(dlmcov.local_level(2, evolution_cov=1), y, dof=5)
    for member, smoothed in enumerate(fit.smooth().signal_mean):
        assert_close(smoothed, fit[member].smooth().signal_mean, 1e-9)


def test_a_var_is_smoothed_as_a_regression_on_its_lags():
    y, prior = level_data(), dlmcov.Prior(0, 1, 2)
    ours = dlmcov.filter(dlmcov.var(2, 2, discount=0.9), y, prior).smooth()
    lags = np.hstack([y[1:-1], y[:-2]])
    theirs = dlmcov.filter(dlmcov.regression(2, 4, discount=0.9), y[2:], prior, exog=lags).smooth()
    assert_close(ours.state_mean[2:], theirs.state_mean, 1e-11)
    np.testing.assert_array_equal(ours.filled, y)


def check_draws(draws, mean, cov):
    """Every mean and covariance, across times too, within five Monte Carlo errors."""
    centred, variances = draws.reshape(len(draws), -1) - mean, np.diag(cov).clip(0)
    assert (np.abs(centred.mean(axis=0)) <= 5 * np.sqrt(variances / len(draws)) + 1e-9).all()
    errors = np.sqrt((np.outer(variances, variances) + cov**2) / len(draws))
    assert (np.abs(centred.T @ centred / len(draws) - cov) <= 5 * errors + 1e-9).all()


def state_draws(model, y, prior, exog=None):
    """A prior of enormous weight holds Σ still, so that the sweeps are independent FFBS draws."""
    held = dlmcov.Prior(prior.state_mean, prior.state_cov, prior.obs_cov, 1e14)
    options = {"draws": 6000, "burn": 1, "chains": 1, "diagnose": False, "rng": 0}
    return dlmcov.gibbs(model, y, held, exog=exog, keep_states=True, **options).states[0]


@pytest.mark.parametrize(("p", "d"), [(2, 2), (3, 5)])
@pytest.mark.parametrize("kind", KINDS)
def test_ffbs_draws(kind, p, d):
    model, y, prior, exog = make_problem(3, kind, p, d, gaps=True, n_steps=12)
    mean, cov = joint_posterior(model, y, prior, exog)
    split = 12 * model.n_states
    check_draws(state_draws(model, y, prior, exog), mean[:split], cov[:split, :split])


@pytest.mark.parametrize("name", singular_cases())
def test_ffbs_draws_where_r_is_singular(name):
    transition, evolution, state_cov = singular_cases()[name]
    model = dlmcov.DLM([[1, 0.5, 0], [0, 1, 2]], transition, evolution_cov=evolution)
    y, prior = level_data(30), dlmcov.Prior(np.ones(3), state_cov, np.eye(2))
    mean, cov = joint_posterior(model, y, prior)
    check_draws(state_draws(model, y, prior), mean[:90], cov[:90, :90])


@pytest.mark.parametrize("seed", [0, 3, 12, 13, 14, 18, 20])
@pytest.mark.filterwarnings("ignore:the discounts run away")
def test_ffbs_draws_in_directions_that_no_noise_reaches(seed):
    model, y, prior = without_noise(seed)
    (mean, cov), first = joint_posterior(model, y[0], prior), 8 * model.n_states
    check_draws(state_draws(model, y[0], prior)[:, :8], mean[:first], cov[:first, :first])


def test_the_reference_ffbs():
    model, y, prior, _ = make_problem(3, "singular", 2, 2, gaps=True, n_steps=10)
    mean, cov = joint_posterior(model, y, prior)
    generator = np.random.default_rng(0)
    draws = np.array([dlmcov.reference.ffbs(model, y, prior, rng=generator) for _ in range(800)])
    check_draws(draws, mean[:20], cov[:20, :20])
