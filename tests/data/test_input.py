"""The forms that data come in, and what bad input gets."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import multivariate_normal

import dlmcov
from helpers import LEVEL, PRIOR, assert_close, level_data

WHOLE = np.round(10 * level_data())


def read_only(y):
    y = y.copy()
    y.flags.writeable = False
    return y


def unaligned(y):
    return np.frombuffer(b"\0" + y.tobytes(), offset=1).reshape(y.shape)


@pytest.mark.filterwarnings("ignore::dlmcov.PriorWarning")
@pytest.mark.parametrize(
    "convert",
    [
        lambda y: y.astype(int),
        lambda y: y.astype(np.float32),
        lambda y: y.astype(">f8"),
        lambda y: y.astype(object),
        np.ndarray.tolist,
        np.asfortranarray,
        lambda y: np.repeat(y, 2, axis=0)[::2],
        lambda y: y[::-1].copy()[::-1],
        read_only,
        unaligned,
        pd.DataFrame,
        lambda y: pd.DataFrame(y).astype("Int64"),
        pl.DataFrame,
    ],
)
def test_every_form_is_the_same_as_float64(convert):
    given = convert(WHOLE)
    fit = dlmcov.filter(LEVEL, given, PRIOR)
    np.testing.assert_array_equal(
        fit.paths.obs_cov, dlmcov.filter(LEVEL, WHOLE, PRIOR).paths.obs_cov
    )
    np.testing.assert_array_equal(np.asarray(given, dtype=float), WHOLE)


def test_inputs_are_never_modified_or_shared():
    y, exog, cov = level_data(), np.arange(60.0), np.eye(2)
    y[5, 0] = np.nan
    model, copies = dlmcov.var(2) + dlmcov.regression(2, 1), [y.copy(), exog.copy(), cov.copy()]
    prior = dlmcov.Prior(obs_cov=cov)
    fit = dlmcov.filter(model, y, prior, exog=exog)
    dlmcov.mle(model, y, prior, exog=exog)
    dlmcov.gibbs(model, y, prior, exog=exog, draws=5, burn=0, diagnose=False)
    before = fit.smooth().signal_mean
    for array, copy in zip([y, exog, cov], copies, strict=True):
        np.testing.assert_array_equal(array, copy)
        array[:] = 0
    np.testing.assert_array_equal(fit.smooth().signal_mean, before)


def test_one_series_in_any_shape():
    model, y = dlmcov.local_level(1, discount=0.9), level_data()[:, 0]
    expected = dlmcov.filter(model, y[:, None])
    for form in (y, list(y), pd.Series(y), pl.Series(y)):
        fit = dlmcov.filter(model, form)
        assert fit.paths.error.shape == (60, 1)
        np.testing.assert_array_equal(fit.obs_cov, expected.obs_cov)


def test_one_row():
    fit = dlmcov.filter(LEVEL, [[1.0, 2.0]])
    assert fit.paths.obs_cov.shape == (1, 2, 2)
    assert_close(fit.state_mean, [1, 2], 1e-12)
    assert "1 rows" in fit.summary()
    assert np.isfinite(fit.forecast(2).cov).all()


def test_every_way_to_say_missing():
    y = level_data()
    gaps = np.random.default_rng(0).random(y.shape) < 0.3
    with_nan = np.where(gaps, np.nan, y)
    masked = np.ma.masked_array(np.where(gaps, np.inf, y), gaps)
    forms = [
        masked,
        list(masked),
        np.where(gaps, None, y).tolist(),
        pd.DataFrame(y).astype("Float64").mask(gaps),
        pd.DataFrame(np.where(gaps, pd.NA, y)),
        pl.DataFrame(with_nan).fill_nan(None),
    ]
    for form in forms:
        fit = dlmcov.filter(LEVEL, form, PRIOR)
        np.testing.assert_array_equal(fit.obs_cov, dlmcov.filter(LEVEL, with_nan, PRIOR).obs_cov)


def test_gaps_are_conditioned_on_exactly():
    """Against the joint normal density of everything that was seen."""
    sigma, y = np.array([[1, 0.9], [0.9, 1]]), level_data(8)
    y[:3, 1] = y[4] = y[6, 0] = np.nan
    t = np.arange(1, 9)
    joint = np.kron(10 + 0.5 * np.minimum.outer(t, t), np.eye(2)) + np.kron(np.eye(8), sigma)
    seen = ~np.isnan(y.ravel())
    expected = multivariate_normal(cov=joint[np.ix_(seen, seen)]).logpdf(y.ravel()[seen])
    fit = dlmcov.filter(LEVEL, y, dlmcov.Prior(0, 10, sigma), estimator="known")
    assert fit.loglik == pytest.approx(expected, rel=1e-12)


def test_a_missing_row_leaves_sigma_and_its_weight_alone():
    y = level_data()
    y[-1] = np.nan
    fit = dlmcov.filter(LEVEL, y, PRIOR, obs_discount=0.9)
    np.testing.assert_array_equal(fit.paths.obs_cov[-1], fit.paths.obs_cov[-2])
    assert fit.weight == dlmcov.filter(LEVEL, y[:-1], PRIOR, obs_discount=0.9).weight


def changed(position, value, dtype=float):
    y = level_data().astype(dtype)
    y[position] = value
    return y


@pytest.mark.parametrize(
    ("y", "error", "message"),
    [
        (changed((3, 1), np.inf), ValueError, r"y\[3, 1\] is inf; use NaN"),
        (changed((3, 1), -np.inf), ValueError, r"y\[3, 1\] is -inf"),
        (changed((3, 1), 1j, complex), TypeError, "y is complex; pass real numbers"),
        (changed((3, 1), 1j, object), TypeError, r"y\[3, 1\] is 1j"),
        ([[1, 2], [3, "4"]], TypeError, r"y\[1, 1\] is '4', not a real number"),
        (pd.DataFrame({"a": [1, 2], "b": [3, "x"]}), TypeError, r"y\['b'\]\[1\] is 'x'"),
        (pl.DataFrame({"a": [1, 2], "b": ["3", "x"]}), TypeError, r"y\['b'\]\[0\] is '3'"),
        (np.zeros((3, 2), "datetime64[D]"), TypeError, "y is of type datetime64"),
        ([[1, 2], [3]], ValueError, "y is ragged"),
        (np.empty((0, 2)), ValueError, "y is empty"),
        (np.empty((0, 5, 2)), ValueError, "y is empty"),
        (None, ValueError, r"y has shape \(\)"),
        (np.ones(2), ValueError, r"y has shape \(2,\), but the model has 2 series"),
        (np.ones((2, 9)), ValueError, "transpose it"),
        (np.ones((1, 1, 9, 2)), ValueError, r"pass \(T, 2\)"),
    ],
)
def test_bad_data(y, error, message):
    with pytest.raises(error, match=message):
        dlmcov.filter(LEVEL, y)


def test_an_infinity_is_found_in_a_large_batch():
    y = np.zeros((1100, 2000, 2))
    y[1099, 1999, 1] = np.inf
    with pytest.raises(ValueError, match=r"y\[1099, 1999, 1\] is inf"):
        dlmcov.filter(LEVEL, y, keep="last")


@pytest.mark.parametrize("scale", [1e-16, 1, 1e16])
@pytest.mark.parametrize(
    ("cov", "message"),
    [
        ([[1, 0.5], [0.4, 1]], r"not symmetric at prior.obs_cov\[0, 1\]"),
        ([[1, 2], [2, 1]], "prior.obs_cov is not positive semi-definite"),
        ([[0, 1e-9], [1e-9, 1]], "not positive semi-definite"),
        ([[1, 0], [0, -1]], r"prior.obs_cov\[1, 1\].*negative"),
        ([[1, np.nan], [0, 1]], r"prior.obs_cov\[0, 1\] is nan"),
        (np.ones((2, 3)), "square matrix"),
        (np.eye(3), "2 by 2"),
    ],
)
def test_bad_covariances_at_any_scale(cov, message, scale):
    with pytest.raises(ValueError, match=message):
        dlmcov.filter(LEVEL, level_data(), dlmcov.Prior(obs_cov=scale * np.array(cov)))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"estimator": "best"}, ValueError, "estimator must be one of 'spectral'"),
        ({"keep": None}, ValueError, "keep must be one of"),
        ({"kernel": "simd"}, ValueError, "kernel must be one of"),
        ({"on_error": "ignore"}, ValueError, "on_error must be one of"),
        ({"obs_discount": 0}, ValueError, "obs_discount must lie"),
        ({"n_threads": 0}, ValueError, "n_threads must be at least 1"),
        ({"prior": {}}, TypeError, "prior must be a dlmcov.Prior"),
        ({"prior": dlmcov.Prior([1, 2, 3])}, ValueError, r"prior.state_mean has shape \(3,\)"),
        ({"prior": dlmcov.Prior(np.ones((3, 2)))}, ValueError, "for a batch of 3"),
        ({"exog": np.ones(60)}, ValueError, "the model has no regressors"),
    ],
)
def test_bad_options(options, error, message):
    with pytest.raises(error, match=message):
        dlmcov.filter(LEVEL, level_data(), **options)


def test_the_model_comes_first():
    with pytest.raises(TypeError, match="the model comes before the data"):
        dlmcov.filter(level_data(), LEVEL)


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (None, r"pass them as exog=, shaped \(60, 2\)"),
        (np.ones((59, 2)), r"exog has shape \(59, 2\); pass \(60, 2\)"),
        (np.ones((2, 60)), "exog has shape"),
        (changed((7, 0), np.nan), r"exog\[7, 0\] is nan"),
    ],
)
def test_bad_regressors(exog, message):
    with pytest.raises(ValueError, match=message):
        dlmcov.filter(dlmcov.regression(2, 2), level_data(), exog=exog)


def test_time_varying_matrices_must_reach():
    model = dlmcov.DLM(np.ones((61, 2, 1)), [[1]])
    with pytest.raises(ValueError, match=r"y needs 62 rows.*which have 61"):
        dlmcov.filter(model, level_data(62))
    with pytest.raises(ValueError, match="forecasting 2 steps needs 62 rows"):
        dlmcov.filter(model, level_data()).forecast(2)


@pytest.mark.filterwarnings("ignore::dlmcov.PriorWarning")
def test_requests_beyond_memory_are_refused():
    with pytest.raises(MemoryError, match=r'GiB.*keep="last"'):
        dlmcov.filter(dlmcov.polynomial(1, 1000), np.zeros(1_000_000), keep="all")
    with pytest.raises(MemoryError, match=r'GiB.*keep="last"'):
        dlmcov.filter(LEVEL, np.broadcast_to(0.0, (10**6, 10**6, 2)))
    with pytest.raises(MemoryError, match="GiB"):
        dlmcov.simulate(LEVEL, 10**9, 1, size=10**9)
    with pytest.raises(MemoryError, match="GiB"):
        dlmcov.filter(LEVEL, level_data()).forecast(10**13)
    with pytest.raises(MemoryError, match="GiB"):
        dlmcov.gibbs(LEVEL, level_data(), draws=10**12)
