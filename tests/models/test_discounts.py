"""Sums of discounted parts: the nested rule, and the warning where the block rule runs away."""

import pickle

import numpy as np
import pytest

import dlmcov
from helpers import assert_close, assert_same_fit, level_data, make_problem

pytestmark = pytest.mark.filterwarnings("error")

NOISE = np.random.default_rng(0).standard_normal((900, 2))
ALIKE = dlmcov.polynomial(2, discount=0.95) + dlmcov.seasonal(2, 168, 3, discount=0.97)


def test_every_way_to_a_runaway_forecast_warns():
    message = r"run away.*model\.nested\(\)"
    with pytest.warns(UserWarning, match=message):
        stream = dlmcov.filter(ALIKE, NOISE).online()
    with pytest.warns(UserWarning, match=message):
        assert stream.forecast(1).cov[0, 0, 0] > 10 * NOISE.var()
    with pytest.warns(UserWarning, match=message):
        dlmcov.select([ALIKE], NOISE)


def test_nested_discounts_keep_to_their_steady_state():
    fit = dlmcov.filter(ALIKE.nested(), NOISE)
    assert_close(fit.forecast(1).cov[0], fit.obs_cov / (0.95**2 * 0.97**6), 0.02)


def test_parts_that_the_data_tell_apart_raise_no_warning():
    model = dlmcov.polynomial(2, discount=0.9) + dlmcov.seasonal(2, 12, discount=0.98)
    assert dlmcov.filter(model, NOISE).forecast(1).cov[0, 0, 0] < 3


def test_equal_nested_discounts_are_one_discount():
    parts = dlmcov.polynomial(2, discount=0.9) + dlmcov.seasonal(2, 4, discount=0.9)
    whole, prior = dlmcov.DLM(parts.design, parts.transition, discount=0.9), dlmcov.Prior(0, 10, 2)
    fits = (dlmcov.filter(m, level_data(), prior, keep="all") for m in (parts.nested(), whole))
    assert_same_fit(*fits, 1e-10)


@pytest.mark.parametrize("size", [None, 6])
@pytest.mark.parametrize(
    ("kind", "p", "d"), [("parts", 1, 1), ("parts", 2, 4), ("regression", 3, 1)]
)
def test_nested_against_the_reference(kind, p, d, size):
    model, y, prior, exog = make_problem(5, kind, p, d, gaps=True, size=size)
    fit = dlmcov.filter(model.nested(), y, prior, exog=exog, keep="all")
    if size:
        fit, y, exog = fit[2], y[2], None if exog is None else exog[2]
    assert_same_fit(fit, dlmcov.reference.filter(model.nested(), y, prior, exog=exog), 1e-9)


def test_the_rule_stays_with_the_model():
    model = ALIKE.nested()
    assert repr(model) == f"({ALIKE!r}).nested()" == repr(pickle.loads(pickle.dumps(model)))
    assert "nested" not in repr(ALIKE)


def test_explosive_paths_leave_the_median_alone():
    fit = dlmcov.filter(dlmcov.var(2, 3, intercept=True, discount=0.85), NOISE[:200])
    with pytest.warns(UserWarning, match="explosive paths"):
        ahead = fit.forecast(18, rng=0)
    assert np.abs(ahead.median).max() < 100 < np.abs(ahead.mean).max()
    np.testing.assert_array_equal(ahead.median[0], ahead.mean[0])
    drawn = dlmcov.plot.forecast(fit, ahead)[0].lines[1].get_ydata()
    np.testing.assert_array_equal(drawn, ahead.median[:, 0])


@pytest.mark.parametrize("period", [3, 4, 5, 7.3])
def test_nested_discounts_at_a_singular_prior_are_their_limit(period):
    model = dlmcov.cycle(2, period, discount=0.98) + dlmcov.polynomial(2, discount=0.9)
    generator = np.random.default_rng(0)
    for _ in range(12):
        y, variances = generator.standard_normal((30, 2)), generator.integers(0, 2, 8)
        singular, nearly = (
            dlmcov.filter(model.nested(), y, dlmcov.Prior(0, variances + tiny, 1)).state_cov
            for tiny in (0, 1e-14)
        )
        np.testing.assert_allclose(singular, nearly, atol=1e-6)
