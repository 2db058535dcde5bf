"""Where the covariance form loses its digits, the filter matches arithmetic with many more."""

import json

import mpmath as mp
import numpy as np
import pytest

import dlmcov
from dlmcov.reference._matrices import Matrices, unpack
from helpers import assert_close, random_cov, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::dlmcov.PriorWarning")


def exact_filter(model, y, prior, exog=None):
    """The textbook recursion with 80 digits; rows are complete or wholly missing."""
    exact = np.vectorize(mp.mpf, otypes=[object])

    def power(matrix, exponent):
        values, vectors = mp.eigsy(mp.matrix(matrix.tolist()))
        return np.array((vectors * mp.diag([v**exponent for v in values]) * vectors.T).tolist())

    with mp.workdps(80):
        matrices = Matrices(model, exog)
        m, P, S, n = (exact(part) for part in unpack(model, prior))
        shares = exact(matrices.inflation) - 1
        for t in range(matrices.n_lags, len(y)):
            Ft, G, omega = (exact(matrix) for matrix in matrices.at(t, y))
            if (G != np.eye(len(G))).any():
                m, P = G @ m, G @ P @ G.T
            P = (P + P.T) / 2  # a discount would inflate any asymmetry too
            if t == matrices.n_lags or not np.isnan(y[t - 1]).all():
                drift = shares * P
            P = P + drift + omega
            if not np.isnan(y[t]).all():
                FtR = Ft @ P
                inverse_root = power(FtR @ Ft.T + S, -0.5)
                z, K = inverse_root @ (exact(y[t]) - Ft @ m), inverse_root @ FtR
                u = power(S, 0.5) @ z
                m, P, S, n = m + z @ K, P - K.T @ K, (n * S + np.outer(u, u)) / (n + 1), n + 1
        return m.astype(float), P.astype(float), S.astype(float)


def prices(p, n_steps=70):
    generator = np.random.default_rng(1)
    steps = generator.multivariate_normal(np.zeros(p), random_cov(generator, p), n_steps)
    return 2000 * np.arange(1, p + 1) * np.exp(0.02 * steps.cumsum(axis=0))


HARD = {
    "tvvar": dlmcov.var(2, 3, discount=0.3),
    "static var": dlmcov.var(3, 1, intercept=True),
    "var with omega": dlmcov.var(2, 2, evolution_cov=1e-8),
    "cubic trend": dlmcov.polynomial(2, 4, discount=0.1),
    "trend": dlmcov.polynomial(3, 3, discount=0.3),
    "trend and season": dlmcov.polynomial(2, discount=0.3) + dlmcov.seasonal(2, 4, discount=0.5),
    "var and level": dlmcov.var(2, 2, discount=0.4) + dlmcov.local_level(2, discount=0.8),
    "regression": dlmcov.regression(2, 3, discount=0.4),
    "one factor": dlmcov.DLM([[1], [2], [3]], [[1]], evolution_cov=1e9),
}


@pytest.mark.parametrize("variance", [1, 1e3, 1e12])
@pytest.mark.parametrize("name", HARD)
@pytest.mark.filterwarnings("ignore:the discounts run away")
@pytest.mark.filterwarnings("ignore:the estimate of Σ has run away")
def test_against_many_digits(name, variance):
    model, prior = HARD[name], dlmcov.Prior(0, variance, 1)
    y = prices(model.n_series)
    if name == "one factor":  # with noise about the factor, Σ is regular though Q is nearly not
        y = y[:, :1] * [1, 2, 3] + np.random.default_rng(0).standard_normal(y.shape)
    exog = 1000 + prices(3)[::-1] if model.n_exog else None
    mean, cov, obs_cov = exact_filter(model, y, prior, exog)
    for kernel in ("auto", "lapack"):
        fit = dlmcov.filter(model, y, prior, exog=exog, kernel=kernel)
        assert_close(fit.obs_cov, obs_cov, 1e-9)
        assert_close(fit.state_mean, mean, 1e-9)
        assert_close(fit.state_cov, cov, 1e-9)


def test_the_covariance_form_would_not_do():
    model, y, prior = HARD["tvvar"], prices(2), dlmcov.Prior(0, 1e12, 1)
    with np.errstate(invalid="ignore"):
        textbook = dlmcov.reference.filter(model, y, prior).obs_cov
    assert not np.allclose(textbook, exact_filter(model, y, prior)[2], rtol=1e-6)
    assert dlmcov.filter(model, y, prior).kernel.endswith("+sqrt")


def test_a_long_gap_under_a_discount():
    model, y, prior = dlmcov.polynomial(2, discount=0.7), prices(2, 200), dlmcov.Prior(0, 1e6, 100)
    y[40:160] = np.nan
    assert_close(dlmcov.filter(model, y, prior).obs_cov, exact_filter(model, y, prior)[2], 1e-9)


def test_gaps_in_the_square_root_form():
    """A prior variance κ has an effect in 1 / κ, so moderate ones extrapolate to a vague one."""
    model = dlmcov.polynomial(3, evolution_cov=0.1)
    generator = np.random.default_rng(0)
    y = with_gaps(dlmcov.simulate(model, 30, 1, rng=generator).y, generator, keep=2)
    vague = dlmcov.filter(model, y, dlmcov.Prior(0, 1e14, 1), estimator="known")
    near, nearer = (
        dlmcov.reference.filter(model, y, dlmcov.Prior(0, variance, 1), estimator="known").paths
        for variance in (1e6, 2e6)
    )
    assert vague.kernel.endswith("+sqrt")
    assert_close(vague.paths.std_error[2:], (2 * nearer.std_error - near.std_error)[2:], 1e-7)


@pytest.mark.parametrize("size", [None, 9])
@pytest.mark.parametrize(
    ("model", "direction"),
    [
        (dlmcov.cycle(1, 7.3, discount=0.9), [1, 0]),
        (dlmcov.cycle(1, 5, discount=0.9), [0, 1]),
        (dlmcov.polynomial(1, discount=0.9), [0, 1]),
        (dlmcov.local_level(2, discount=0.9), [1, 0.7]),
    ],
    ids=repr,
)
def test_a_singular_prior_stays_singular_under_a_discount(model, direction, size):
    """With P_0 = v v', the state is G^t v times one number, which is a model of its own."""
    y = np.random.default_rng(0).standard_normal((size or 1, 1200, model.n_series))
    paths = [np.linalg.matrix_power(model.transition, t + 1) @ direction for t in range(1200)]
    one_number = dlmcov.DLM(model.design @ np.array(paths)[:, :, None], 1, discount=0.9)
    expected = dlmcov.filter(one_number, y, dlmcov.Prior(0, 1, 1))
    fit = dlmcov.filter(model, y, dlmcov.Prior(0, np.outer(direction, direction), 1))
    assert_close(fit.paths.forecast_mean, expected.paths.forecast_mean, 1e-9)
    assert_close(fit.obs_cov, expected.obs_cov, 1e-9)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.filterwarnings("ignore:the discounts run away")
def test_a_missing_direction_that_passes_an_axis_keeps_its_root(seed):
    model = dlmcov.seasonal(1, 5, discount=0.9) + dlmcov.local_level(1, discount=0.95)
    y = np.random.default_rng(seed).standard_normal((1000, 2))[:, 0]
    fit = dlmcov.filter(model, y, dlmcov.Prior(0, [1, 0, 1, 0, 1], 1), keep="all")
    values = np.linalg.eigvalsh(fit.paths.state_cov)
    assert (values[:, 0] > -1e-13 * values[:, -1]).all()


def test_the_published_hundred_digit_cases(shared, metals):
    cases = json.loads((shared / "data" / "tvvar_exact.json").read_text())["cases"]
    assert len(cases) == 4
    for case in cases:
        model = dlmcov.var(4, case["order"], discount=case["discount"])
        for kernel in ("auto", "lapack"):
            fit = dlmcov.filter(
                model, metals["2000":][:210], dlmcov.Prior(0, 1000, 1), kernel=kernel
            )
            assert_close(fit.obs_cov, case["obs_cov"], 1e-9)
