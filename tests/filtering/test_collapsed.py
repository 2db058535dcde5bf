"""Many series with a diagonal Σ and few states, against the plain recursion."""

import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dlmcov
from helpers import assert_close, assert_same_fit, mean_scales, random_cov, stable_matrix


def factor_problem(seed, p, d, missing, loadings="dense", size=None, n_rows=90):
    generator = np.random.default_rng(seed)
    design, units = generator.standard_normal((p, d)), 10 ** generator.uniform(-4, 4, p)
    if loadings == "lagged":
        design[:, 1::2] = 0
    if loadings == "blocks":
        design *= np.arange(p)[:, None] % d == np.arange(d)
    if loadings == "collinear":
        design[:, -1] = design[:, 0]
    options = {"evolution_cov": random_cov(generator, d), "control": np.ones(d)}
    model = dlmcov.DLM(design * units[:, None], stable_matrix(generator, d), **options)
    variances, exog = generator.uniform(0.1, 2, p) * units**2, generator.standard_normal(n_rows)
    y = dlmcov.simulate(model, n_rows, variances, exog=exog, size=size, rng=generator).y
    y[generator.random(y.shape) < missing] = np.nan
    y[..., 7, :] = np.nan if missing else y[..., 7, :]
    return model, y, variances, exog


def both(model, y, prior, exog, **options):
    options |= {"exog": exog, "estimator": "known"}
    return [dlmcov.filter(model, y, prior, kernel=k, **options) for k in ("auto", "lapack")]


@settings(max_examples=80)
@given(
    seed=st.integers(0, 2**32),
    p=st.sampled_from([12, 17, 31]),
    d=st.integers(1, 6),
    missing=st.sampled_from([0, 0.1, 0.6, 0.9]),
    loadings=st.sampled_from(["dense", "lagged", "blocks", "collinear"]),
    size=st.sampled_from([None, None, 2, 9]),
)
def test_it_agrees_with_the_plain_recursion(seed, p, d, missing, loadings, size):
    model, y, variances, exog = factor_problem(seed, p, d, missing, loadings, size)
    fit, plain = both(model, y, dlmcov.Prior(0, 100, variances), exog, keep="all")
    assert fit.kernel.startswith("collapsed")
    assert_same_fit(fit, plain, 1e-9)
    found, expected = fit.smooth(), plain.smooth()
    for mean, cov in (
        ("state_mean", "state_cov"),
        ("signal_mean", "signal_cov"),
        ("filled", "filled_cov"),
    ):
        moments = getattr(expected, mean), getattr(expected, cov)
        assert_close(getattr(found, mean), moments[0], 1e-9, mean_scales(*moments))
        assert_close(getattr(found, cov), moments[1], 1e-9)


def test_a_default_prior_late_starts_forecasts_and_streams():
    model, y, variances, exog = factor_problem(0, 20, 3, 0.1)
    y[:4], y[:30, :8], y[:, 19] = np.nan, np.nan, np.nan
    fit, plain = both(model, y[:80], dlmcov.Prior(obs_cov=variances), exog[:80])
    assert fit.kernel.startswith("collapsed")
    assert_close(fit.loglik, plain.loglik, 1e-9)
    assert_close(fit.metrics().msse, plain.metrics().msse, 1e-7)
    assert_close(*(each.forecast(3, exog=exog[:3]).cov for each in (fit, plain)), 1e-9)
    errors = [each.online().update(y[80:], exog[80:]).log_density for each in (fit, plain)]
    assert_close(*errors, 1e-9)
    np.testing.assert_array_equal(fit._current()["started"], plain._current()["started"])


def test_each_member_is_smoothed_with_its_own_estimate():
    model, y, _, exog = factor_problem(1, 15, 2, 0.1, size=11)
    fit = dlmcov.filter(model, y, exog=exog, obs_structure="diagonal")
    prior = dlmcov.Prior(fit.prior.state_mean, fit.prior.state_cov, fit.obs_cov)
    found, expected = fit.smooth(), both(model, y, prior, exog)[1].smooth()
    scales = mean_scales(expected.state_mean, expected.state_cov)
    assert_close(found.state_mean, expected.state_mean, 1e-8, scales)


def test_a_failure_is_named_as_on_the_general_route():
    model, y, variances, exog = factor_problem(2, 15, 2, 0, size=2)
    y[1, 40, 3] = 1e200
    with pytest.raises(dlmcov.NumericalError, match=r"series 1 of the batch.*row 40"):
        both(model, y, dlmcov.Prior(0, 100, variances), exog)


@pytest.mark.resources
def test_nothing_of_p_by_p_is_made_for_each_row_until_it_is_read():
    model, y, variances, exog = factor_problem(3, 150, 3, 0.1, n_rows=400)
    tracemalloc.start()
    fit = dlmcov.filter(model, y, dlmcov.Prior(0, 100, variances), exog=exog, estimator="known")
    smoothed = pickle.loads(pickle.dumps(fit.smooth()))
    assert smoothed.filled.shape == fit.paths.error.shape
    assert tracemalloc.get_traced_memory()[1] < 400 * 150 * 150 * 8 / 5
    tracemalloc.stop()
    assert smoothed.filled_cov.shape == fit.paths.obs_cov.shape == (400, 150, 150)


@pytest.mark.parametrize(("size", "n_rows", "p"), [(None, 3000, 9), (700, 33, 3), (40, 511, 5)])
def test_paths_that_repeat_can_be_written_to_entry_by_entry(size, n_rows, p):
    """They may share their memory until then."""
    model, sigma = dlmcov.local_level(p, evolution_cov=1), 1 + np.eye(p)
    y = dlmcov.simulate(model, n_rows, sigma, size=size, rng=0).y
    fit = dlmcov.filter(model, y, dlmcov.Prior(0, 10, sigma), estimator="known")
    path, expected = fit.paths.obs_cov, np.tile(sigma, (*y.shape[:-1], 1, 1))
    for array in (path, expected):
        array[1] *= 2
        array[..., -1, 0] = np.arange(array[..., 0, 0].size).reshape(array.shape[:-2])
    assert path.flags.c_contiguous
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(fit)).paths.obs_cov, expected)
