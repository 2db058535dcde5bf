"""MatrixDLM and DWR against their closed forms."""

import numpy as np
import pytest
from scipy import special, stats

import dlmcov
from helpers import SIGMA, assert_close, level_data, random_cov

TREND = {"design": [1, 0], "transition": [[1, 1], [0, 1]]}


@pytest.mark.parametrize("variance", [1, 1e10])
def test_the_batch_posterior_of_a_static_regression(variance):
    generator = np.random.default_rng(0)
    (n, d, p), n0 = (40, 3, 4), 2.5
    x, y = generator.standard_normal((n, d)), generator.standard_normal((n, p))
    m0, c0, s0 = (
        generator.random((d, p)),
        variance * random_cov(generator, d),
        random_cov(generator, p),
    )
    fit = dlmcov.filter(dlmcov.MatrixDLM(p, x, np.eye(d)), y, dlmcov.Prior(m0, c0, s0, n0))

    precision = np.linalg.inv(c0)
    c = np.linalg.inv(precision + x.T @ x)
    m = c @ (precision @ m0 + x.T @ y)
    scale = n0 * s0 + (y - x @ m).T @ (y - x @ m) + (m - m0).T @ precision @ (m - m0)
    assert_close(fit.state_mean, m, 1e-10)
    assert_close(fit.state_cov, c, 1e-10)
    assert_close(fit.obs_cov, scale / (n0 + n), 1e-10)

    def normaliser(dof, scale, c):
        logs = [np.linalg.slogdet(matrix)[1] for matrix in (c, scale)]
        return special.multigammaln(dof / 2, p) + p / 2 * logs[0] - dof / 2 * logs[1]

    evidence = normaliser(n0 + n + p - 1, scale, c) - normaliser(n0 + p - 1, n0 * s0, c0)
    assert fit.loglik == pytest.approx(evidence - n * p / 2 * np.log(np.pi), rel=1e-10)


def test_one_series_is_the_normal_gamma_dlm():
    """West and Harrison's recursion, whose variances are in the data's units."""
    y, F, G = level_data()[:, 0], np.array([1, 0]), np.array([[1, 1], [0, 1]])
    m, C, S, n, loglik = np.zeros(2), 20 * np.eye(2), 2.0, 3.0, 0
    for value in y:
        a, R = G @ m, G @ C @ G.T / 0.9
        Q, e = F @ R @ F + S, value - F @ a
        loglik += stats.t.logpdf(e, n, scale=np.sqrt(Q))
        A, new = R @ F / Q, S + S / (n + 1) * (e**2 / Q - 1)
        m, C, S, n = a + A * e, new / S * (R - np.outer(A, A) * Q), new, n + 1
    fit = dlmcov.filter(dlmcov.MatrixDLM(1, **TREND, discount=0.9), y, dlmcov.Prior(0, 10, 2, 3))
    assert_close(fit.state_mean[:, 0], m, 1e-11)
    assert_close(fit.state_cov * fit.obs_cov, C, 1e-11)
    assert fit.loglik == pytest.approx(loglik, rel=1e-11)
    deviation = np.sqrt(F @ G @ C @ G.T @ F / 0.9 + S)
    assert_close(
        np.ravel(fit.forecast(1).interval(0.9)),
        stats.t.interval(0.9, n, F @ G @ m, deviation),
        1e-10,
    )


def test_with_sigma_known_it_is_a_dlm():
    omega, y = np.diag([0.3, 0.01]), level_data()
    y[20] = np.nan
    matrix = dlmcov.MatrixDLM(2, **TREND, evolution_cov=omega)
    plain = dlmcov.polynomial(2, evolution_cov=np.kron(omega, SIGMA))
    ours = dlmcov.filter(matrix, y, dlmcov.Prior(1, 5, SIGMA), estimator="known")
    prior = dlmcov.Prior(1, np.kron(5 * np.eye(2), SIGMA), SIGMA)
    theirs = dlmcov.filter(plain, y, prior, estimator="known")
    assert ours.loglik == pytest.approx(theirs.loglik, rel=1e-12)
    assert_close(ours.paths.std_error, theirs.paths.std_error, 1e-12)
    assert_close(ours.paths.state_mean.reshape(60, 4), theirs.paths.state_mean, 1e-12)
    assert_close(ours.forecast(5).cov, theirs.forecast(5).cov, 1e-12)
    for name in ("signal_mean", "signal_cov", "filled", "filled_cov"):
        assert_close(getattr(ours.smooth(), name), getattr(theirs.smooth(), name), 1e-11)
    drawn = [
        dlmcov.simulate(m, 6, SIGMA, size=40_000, initial_state=1, rng=0) for m in (matrix, plain)
    ]
    assert_close(*(d.y.mean(axis=0) for d in drawn), 0.01)
    assert_close(*(np.cov(d.y.reshape(-1, 12).T) for d in drawn), 0.04)
    assert_close(*(np.cov(d.states[:, -1].reshape(-1, 4).T) for d in drawn), 0.04)


def test_dwr_is_the_local_level_of_the_differences():
    y, prior = level_data(), dlmcov.Prior(0, 1, 2)
    fit = dlmcov.filter(dlmcov.dwr(2, 0.9), y, prior)
    changes = dlmcov.filter(
        dlmcov.MatrixDLM(2, [1], [[1]], discount=0.9), np.diff(y, axis=0), prior
    )
    assert_close(fit.obs_cov, changes.obs_cov, 1e-13)
    assert_close(fit.paths.forecast_mean[1:], y[:-1] + changes.paths.forecast_mean, 1e-13)
    assert_close(fit.smooth().signal_mean[1:], y[:-1] + changes.smooth().signal_mean, 1e-12)
    assert fit.loglik == pytest.approx(changes.loglik)


@pytest.mark.parametrize(
    "model",
    [
        dlmcov.dwr(2, 0.7),
        dlmcov.dwr(2, evolution_cov=0.3),
        dlmcov.MatrixDLM(2, **TREND, discount=0.7),
    ],
    ids=repr,
)
def test_sampled_paths_follow_the_student_t(model):
    forecast = dlmcov.filter(model, level_data(9)).forecast(4)
    assert forecast.dof == 1 + 9 - (2 if model.n_states == 2 else 1)  # some rows only start it
    paths, (lower, upper) = forecast.sample(200_000, rng=0), forecast.interval(0.98)
    np.testing.assert_allclose((paths < lower).mean(axis=0), 0.01, atol=0.001)
    np.testing.assert_allclose((paths > upper).mean(axis=0), 0.01, atol=0.001)
    assert_close(np.cov(paths[:, -1].T), forecast.cov[-1], 0.02)


def test_part_of_a_row_counts_as_missing_and_says_so():
    model, partly, wholly = dlmcov.MatrixDLM(2, **TREND, discount=0.9), level_data(), level_data()
    partly[30, 0] = wholly[30] = np.nan
    with pytest.warns(UserWarning, match="1 partly missing rows"):
        fit = dlmcov.filter(model, partly)
    np.testing.assert_array_equal(fit.obs_cov, dlmcov.filter(model, wholly).obs_cov)


@pytest.mark.parametrize("function", [dlmcov.mle, dlmcov.gibbs])
def test_the_iterative_functions_point_to_the_exact_answer(function):
    with pytest.raises(ValueError, match="has an exact posterior"):
        function(dlmcov.dwr(2, 0.9), level_data())
