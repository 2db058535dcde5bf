"""The scoring estimator: its oracle, its accuracy and its standard errors."""

import numpy as np
import pytest

import dlmcov
from dlmcov._base.matrices import correlation
from dlmcov.experiments.paper import designs
from helpers import KINDS, LEVEL, assert_close, level_data, make_problem, random_cov, stable_matrix

pytestmark = pytest.mark.filterwarnings("ignore::dlmcov.PriorWarning")
DESIGNS = list(designs())


def scoring(model, y, prior, **options):
    return dlmcov.filter(model, y, prior, estimator="scoring", keep="last", **options)


def errors(estimates, truth):
    """The RMSE of Σ in Frobenius norm, and that of the correlations."""
    gaps = estimates - truth, correlation(estimates) - correlation(truth)
    return np.sqrt([(gap**2).sum(axis=(1, 2)).mean() for gap in gaps])


@pytest.mark.parametrize(("p", "d", "obs_discount"), [(1, 1, 1), (2, 2, 1), (3, 4, 0.97)])
@pytest.mark.parametrize("kind", KINDS)
def test_against_the_reference(kind, p, d, obs_discount):
    model, y, prior, exog = make_problem(0, kind, p, d, gaps=True, n_steps=40)
    options = {"exog": exog, "obs_discount": obs_discount}
    expected = dlmcov.reference.scoring(model, y, prior, **options)
    for kernel in ("auto", "lapack"):
        fit = dlmcov.filter(model, y, prior, estimator="scoring", kernel=kernel, **options)
        assert_close(fit.paths.obs_cov, expected.paths.obs_cov, 1e-8)
        assert_close(fit.state_mean, expected.state_mean, 1e-8)


def test_against_the_reference_beyond_the_buffer():
    y, prior = level_data(530), dlmcov.Prior(0, 1e6, 2)
    expected, fit = dlmcov.reference.scoring(LEVEL, y, prior), scoring(LEVEL, y, prior)
    assert_close(fit.obs_cov, expected.obs_cov, 1e-8)
    errors = np.sqrt(np.diag(np.linalg.inv(expected.information)))
    assert_close(fit.obs_cov_se[np.triu_indices(2)], errors, 1e-8)


@pytest.mark.parametrize("design", DESIGNS, ids=str)
@pytest.mark.filterwarnings("ignore:the estimate of Σ is singular")
def test_as_accurate_as_maximum_likelihood_from_any_prior(design):
    y = dlmcov.simulate(design.model, 500, design.obs_cov, size=200, rng=0).y
    ours = errors(scoring(design.model, y, design.prior).obs_cov, design.obs_cov)
    assert (
        ours <= 1.25 * errors(dlmcov.mle(design.model, y, design.prior).obs_cov, design.obs_cov)
    ).all()
    for factor in (1e-4, 1e4):
        bad = dlmcov.Prior(0, 1000, factor * design.prior.obs_cov)
        assert (errors(scoring(design.model, y, bad).obs_cov, design.obs_cov) <= 2 * ours).all()


@pytest.mark.parametrize("design", [d for d in DESIGNS if d.sigma == 2], ids=str)
def test_no_series_is_trapped_near_a_singular_sigma(design):
    y = dlmcov.simulate(design.model, 500, design.obs_cov, size=2000, rng=0).y
    found = scoring(design.model, y, dlmcov.Prior(0, 1000, 1e-4 * design.prior.obs_cov)).obs_cov
    assert np.abs(found / design.obs_cov - 1).max() < 0.4


@pytest.mark.parametrize("p", [3, 4, 5, 6])
@pytest.mark.filterwarnings("ignore:the estimate of Σ is singular")
def test_random_models(p):
    generator = np.random.default_rng(p)
    d = generator.integers(2, 9)
    design, sigma = generator.standard_normal((p, d)), random_cov(generator, p)
    model = dlmcov.DLM(design, stable_matrix(generator, d), evolution_cov=random_cov(generator, d))
    y, prior = dlmcov.simulate(model, 500, sigma, size=16, rng=0).y, dlmcov.Prior(0, 1000, 1)
    ours, best = (errors(fit(model, y, prior).obs_cov, sigma) for fit in (scoring, dlmcov.mle))
    assert (ours <= 1.5 * best).all()


@pytest.mark.parametrize("unit", [1e-6, 1000])
@pytest.mark.parametrize("design", DESIGNS[::2], ids=str)
def test_the_units_of_one_series(design, unit):
    units, y = (
        np.array([1, unit]),
        dlmcov.simulate(design.model, 500, design.obs_cov, size=20, rng=0).y,
    )
    transition = design.model.transition * units[:, None] / units
    model = dlmcov.DLM(np.eye(2), transition, evolution_cov=units**2)
    scaled = scoring(
        model, y * units, dlmcov.Prior(0, 1000 * units**2, design.prior.obs_cov * units**2)
    )
    expected = scoring(design.model, y, design.prior).obs_cov
    np.testing.assert_allclose(scaled.obs_cov / np.outer(units, units), expected, rtol=1e-6)


@pytest.mark.parametrize("design", [d for d in DESIGNS if d.sigma < 3], ids=str)
def test_intervals_cover(design):
    y = dlmcov.simulate(design.model, 2000, design.obs_cov, size=600, rng=0).y
    lower, upper = scoring(design.model, y, design.prior).obs_cov_interval(0.95)
    coverage = ((lower <= design.obs_cov) & (design.obs_cov <= upper)).mean(axis=0)
    assert ((coverage >= 0.92) & (coverage <= 0.98)).all(), coverage


@pytest.mark.parametrize("obs_discount", [1, 0.99])
def test_standard_errors_match_the_spread(obs_discount):
    fit = scoring(LEVEL, level_data(800, size=400), None, obs_discount=obs_discount)
    np.testing.assert_allclose(fit.obs_cov_se.mean(axis=0), fit.obs_cov.std(axis=0), rtol=0.12)
    assert fit.obs_corr_se[:, 0, 1].mean() == pytest.approx(fit.obs_corr[:, 0, 1].std(), rel=0.12)


def test_it_recovers_from_a_series_that_starts_constant_or_late():
    for first in (0, np.nan):
        y = level_data(4000)
        y[:300, 1] = first if np.isnan(first) else y[300, 1]
        assert_close(scoring(LEVEL, y, None).obs_cov, dlmcov.mle(LEVEL, y).obs_cov, 0.05)


@pytest.mark.parametrize("p", [5, 7, 11, 16])
def test_it_takes_plain_noise_at_every_size(p):
    scales = np.geomspace(0.1, 50, p)
    y = np.random.default_rng(p).standard_normal((2, 150, p)) * scales
    fit = dlmcov.filter(dlmcov.local_level(p), y, estimator="scoring")
    sample = np.array([np.cov(series.T) for series in y])
    assert_close(fit.obs_cov / np.outer(scales, scales), sample / np.outer(scales, scales), 0.1)


def test_a_heavy_prior_counts():
    fit = scoring(LEVEL, level_data(20), dlmcov.Prior(0, 10, 7, weight=1e4))
    assert_close(fit.obs_cov, 7 * np.eye(2), 0.01)


def test_algorithm_1_has_no_standard_errors():
    with pytest.raises(AttributeError, match='estimator="scoring"'):
        dlmcov.filter(LEVEL, level_data()).obs_cov_interval()
