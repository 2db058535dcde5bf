import pickle

import numpy as np
import pytest
from scipy.linalg import block_diag

import dlmcov
from helpers import assert_close


def signal(model, state, n_steps):
    return dlmcov.simulate(model, n_steps, 0, initial_state=state).y


def test_a_polynomial_of_order_three_is_a_parabola():
    t = np.arange(1, 7)
    expected = np.column_stack([1 + 2 * t + 3 * t * (t - 1) / 2, 10 - t])
    assert_close(signal(dlmcov.polynomial(2, 3), [1, 10, 2, -1, 3, 0], 6), expected, 1e-14)


@pytest.mark.parametrize("period", [2, 3, 4, 7, 12])
def test_a_full_seasonal_spans_the_patterns_that_sum_to_zero(period):
    model = dlmcov.seasonal(1, period)
    patterns = np.hstack([signal(model, state, 2 * period) for state in np.eye(model.n_states)])
    assert np.linalg.matrix_rank(patterns) == model.n_states == period - 1
    assert_close(patterns[period:], patterns[:period], 1e-13)
    np.testing.assert_allclose(patterns[:period].sum(axis=0), 0, atol=1e-13)


def test_a_period_need_not_be_whole():
    y = signal(dlmcov.seasonal(1, 52.18, harmonics=[3]), [1, 0], 40)
    assert_close(y[:, 0], np.cos(2 * np.pi * 3 * np.arange(1, 41) / 52.18), 1e-13)


def test_superposition_stacks_the_parts():
    a, b = dlmcov.polynomial(2, evolution_cov=[1, 2, 3, 4]), dlmcov.seasonal(2, 3, evolution_cov=5)
    both = a + b
    np.testing.assert_array_equal(both.design, np.hstack([a.design, b.design]))
    np.testing.assert_array_equal(both.transition, block_diag(a.transition, b.transition))
    np.testing.assert_array_equal(both.evolution_cov, np.diag([1, 2, 3, 4, 5, 5, 5, 5]))


def test_each_part_keeps_its_own_discount():
    model = dlmcov.local_level(1, discount=0.5) + dlmcov.local_level(1, discount=0.8)
    fit = dlmcov.filter(model, [np.nan], dlmcov.Prior(0, [[2, 1], [1, 4]], 1))
    assert_close(fit.state_cov, [[4, 1], [1, 5]], 1e-15)


def test_regressors_go_to_their_parts_in_order():
    model = dlmcov.regression(2, 1) + dlmcov.local_level(2) + dlmcov.regression(2, 2)
    y = dlmcov.simulate(model, 1, 0, initial_state=np.arange(8), exog=[[1, 10, 100]]).y
    np.testing.assert_array_equal(y, [[0 + 2 + 40 + 600, 1 + 3 + 50 + 700]])


def test_models_are_immutable():
    design = np.eye(2)
    model = dlmcov.DLM(design, [[1, 1], [0, 1]])
    design[0, 0] = 7
    assert model.design[0, 0] == 1
    with pytest.raises(AttributeError, match="immutable"):
        model.n_series = 3
    for copy in (model, pickle.loads(pickle.dumps(model))):
        with pytest.raises(ValueError, match="read-only"):
            copy.transition[0, 0] = 2


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: dlmcov.local_level(0), ValueError, "n_series must be at least 1"),
        (lambda: dlmcov.local_level(2.0), TypeError, "n_series must be a whole number"),
        (lambda: dlmcov.local_level(2, discount=0), ValueError, r"discount must lie in \(0, 1\]"),
        (lambda: dlmcov.local_level(2, discount=1.01), ValueError, "discount must lie"),
        (lambda: dlmcov.local_level(2, discount=np.nan), ValueError, "discount must lie"),
        (lambda: dlmcov.local_level(2, discount="0.9"), TypeError, "discount must be one real"),
        (lambda: dlmcov.local_level(2, discount=0.9, evolution_cov=1), ValueError, "only one"),
        (lambda: dlmcov.local_level(2, evolution_cov=[1, 2, 3]), ValueError, "2 variances"),
        (lambda: dlmcov.local_level(2, evolution_cov=[1, -2]), ValueError, r"cov\[1\].*negative"),
        (lambda: dlmcov.seasonal(1, 1.5), ValueError, "period must be at least 2"),
        (lambda: dlmcov.seasonal(1, 12, 7), ValueError, "harmonics go up to 6"),
        (lambda: dlmcov.seasonal(1, 12, [1, 1]), ValueError, "each only once"),
        (lambda: dlmcov.var(2, order=0), ValueError, "order must be at least 1"),
        (lambda: dlmcov.var(2, 1, 0.9), TypeError, "intercept must be True or False"),
        (lambda: dlmcov.var(2) + dlmcov.var(2), ValueError, "two VARs"),
        (lambda: dlmcov.var(2) + dlmcov.local_level(3), ValueError, "2 and 3 series"),
        (lambda: dlmcov.var(2) + dlmcov.dwr(2, 0.9), TypeError, "unsupported operand"),
        (lambda: dlmcov.DLM([1, 0], np.eye(2)), ValueError, r"design has shape \(2,\)"),
        (lambda: dlmcov.DLM(np.eye(2), np.eye(3)), ValueError, r"transition has shape \(3, 3\)"),
        (lambda: dlmcov.DLM([[np.nan]], [[1]]), ValueError, r"design\[0, 0\] is nan"),
        (lambda: dlmcov.MatrixDLM(2, np.ones((1, 1, 1)), 1), ValueError, "design has shape"),
        (lambda: dlmcov.var(300), MemoryError, "90,300 states.*LAPACK's integer range"),
        (lambda: dlmcov.seasonal(1, 1e12), MemoryError, "LAPACK's integer range"),
    ],
)
def test_bad_models(build, error, message):
    with pytest.raises(error, match=message):
        build()


def test_a_bad_matrix_in_a_time_axis_is_located():
    evolution = np.tile(np.eye(2), (5, 1, 1))
    evolution[3] = [[1, 2], [2, 1]]
    with pytest.raises(ValueError, match=r"evolution_cov\[3\] is not positive semi-definite"):
        dlmcov.local_level(2, evolution_cov=evolution)
