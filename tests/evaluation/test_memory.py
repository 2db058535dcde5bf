"""`select` with a free obs_discount."""

import numpy as np
import pytest

import dlmcov
from dlmcov import Free, local_level

MODELS = [local_level(3, discount=0.99), dlmcov.dwr(3)]


def noise(drift):
    generator = np.random.default_rng(0)
    volatility = np.exp(np.cumsum(drift * generator.standard_normal((1500, 1)), axis=0))
    return volatility * generator.standard_normal((1500, 3))


@pytest.mark.parametrize("estimator", ["spectral", "scoring"])
def test_it_finds_the_best_discount_and_charges_for_it(estimator):
    y = noise(0.06)
    found = dlmcov.select(MODELS, y, estimator=estimator, obs_discount=Free())
    fixed = [
        dlmcov.select(MODELS, y, estimator=estimator, obs_discount=beta).metrics[0].log_score
        for beta in (0.8, 0.9, 0.93, 0.95, 0.97, 0.98, 0.99, 1)
    ]
    assert 0.85 < found.obs_discount[0] == found.fits[0].obs_discount < 0.99
    assert found.log_score[0] < found.metrics[0].log_score > max(fixed) - 1e-3
    assert found.to_frame()["obs_discount"].tolist() == found.obs_discount.tolist()
    assert "obs_discount" in str(found)


def test_a_constant_sigma_gets_a_long_memory():
    assert dlmcov.select(MODELS, noise(0), obs_discount=Free(start=0.9)).obs_discount.min() > 0.995


@pytest.mark.parametrize(
    ("bounds", "expected"),
    [((0.995, None), 0.995), ((0.995, 0.999), 0.995), ((None, 0.8), 0.8), ((0.5, 0.7), 0.7)],
)
def test_bounds_that_exclude_the_best_discount_give_the_nearer_one(bounds, expected):
    found = dlmcov.select(MODELS[:1], noise(0.06), obs_discount=Free(bounds=bounds))
    assert found.obs_discount[0] == pytest.approx(expected, abs=1e-12)


def test_bounds_around_the_best_discount_leave_it():
    free, bounded = (
        dlmcov.select(MODELS[:1], noise(0.06), obs_discount=Free(bounds=bounds)).obs_discount[0]
        for bounds in (None, (0.85, 0.99))
    )
    assert 1 - bounded == pytest.approx(1 - free, rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"obs_discount": Free("full")}, "is for a covariance"),
        ({"obs_discount": Free(where=[True])}, "where is for a DLM's matrices"),
        ({"obs_discount": Free(bounds=(2, 3))}, "bounds of obs_discount"),
        ({"obs_discount": Free(start=2)}, "start of obs_discount"),
        ({"obs_discount": Free(), "estimator": "known"}, "is for an estimate"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(ValueError, match=message):
        dlmcov.select(MODELS[:1], noise(0), **options)
