"""The builders and the search for a maximum share these routines of the core."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_lyapunov
from statsmodels.tsa.arima_process import arma_pacf

import dlmcov
from dlmcov._matrices import ar_coefficients, stationary_cov
from dlmcov.models.dynamics import partial_correlations
from helpers import assert_close, random_cov, stable_matrix


@pytest.mark.parametrize("order", [1, 2, 3, 7])
def test_durbin_levinson_gives_the_process_with_these_partial_autocorrelations(order):
    partials = np.random.default_rng(order).uniform(-0.8, 0.8, (4, order, 3))
    coefficients = ar_coefficients(partials)
    for found, wanted in zip(np.vstack(coefficients.mT), np.vstack(partials.mT), strict=True):
        assert_close(arma_pacf(np.r_[1, -found], [1], order + 1)[1:], wanted, 1e-9, scale=1)
    assert_close(partial_correlations(coefficients[0]), partials[0], 1e-11, scale=1)


@pytest.mark.parametrize("radius", [0.01, 0.9, 0.9999])
@pytest.mark.parametrize("size", [1, 2, 9])
def test_the_lyapunov_equation_is_solved_as_scipy_solves_it(size, radius):
    generator = np.random.default_rng(size)
    transition, evolution = stable_matrix(generator, size, radius), random_cov(generator, size)
    expected = solve_discrete_lyapunov(transition, evolution, "direct")
    assert_close(stationary_cov(transition, evolution), expected, 1e-10)


def test_the_transitions_are_those_of_the_textbooks():
    cosine, sine = 0.9 * np.cos(2 * np.pi / 7.5), 0.9 * np.sin(2 * np.pi / 7.5)
    for model, block in [
        (dlmcov.polynomial(2, damping=0.8), [[1, 1], [0, 0.8]]),
        (dlmcov.cycle(2, 7.5, damping=0.9), [[cosine, sine], [-sine, cosine]]),
        (dlmcov.seasonal(2, 4), [[0, 1, 0], [-1, 0, 0], [0, 0, -1]]),
        (dlmcov.autoregression(2, [0.5, 0.2]), [[0.5, 0.2], [1, 0]]),
    ]:
        assert_close(model.transition, np.kron(block, np.eye(2)), 1e-15, scale=1)
