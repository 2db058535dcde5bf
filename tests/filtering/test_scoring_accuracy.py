"""Scoring for many series: its loss beside maximum likelihood's, its intervals, and hard data."""

from functools import cache

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

import dlmcov
from dlmcov import local_level, polynomial
from dlmcov._base.matrices import correlation
from helpers import assert_close, stable_matrix, with_gaps

pytestmark = pytest.mark.filterwarnings(
    "ignore::dlmcov.PriorWarning", "ignore:the estimate of Σ is singular"
)


def scoring(model, y, prior=None, **options):
    return dlmcov.filter(model, y, prior, estimator="scoring", **{"keep": "last"} | options)


def design(kind, p):
    """Return a model and its Σ. A curve's neighbours are nearly alike, as yields are."""
    generator, d, sigma = np.random.default_rng(p), 3 * p // 2, 0.5 + 0.5 * np.eye(p)
    if kind == "dense":
        loadings = generator.standard_normal((p, d)) / np.sqrt(d)
        return dlmcov.DLM(loadings, stable_matrix(generator, d), evolution_cov=0.5), sigma
    if kind == "curve":
        return local_level(p, evolution_cov=1e-3), 0.98 ** np.abs(
            np.subtract.outer(*[range(p)] * 2)
        )
    if kind == "trend":
        return polynomial(p, evolution_cov=np.repeat([0.1, 0.01], p)), sigma
    return local_level(p, evolution_cov=1), sigma


def ragged(y):
    y, (_, n_rows, p) = with_gaps(y, np.random.default_rng(0), 0.1), y.shape
    for series in range(0, p, 4):
        y[:, : n_rows // 8 + series * n_rows // (3 * p), series] = np.nan
    return y


def stein_loss(model, estimates, sigma):
    """The mean loss of the steady one-step forecast covariance."""

    def forecast_cov(S):
        Ft, regular = model.design, S + 1e-10 * np.eye(len(S))
        return (
            Ft @ solve_discrete_are(model.transition.T, Ft.T, model.evolution_cov, regular) @ Ft.T
            + S
        )

    truth = forecast_cov(sigma)
    ratios = np.linalg.eigvals([np.linalg.solve(truth, forecast_cov(S)) for S in estimates]).real
    return (ratios - np.log(ratios) - 1).sum(axis=1).mean()


@cache
def trial(kind, p, has_gaps):
    model, sigma = design(kind, p)
    y = dlmcov.simulate(model, 50 * p, sigma, size=max(600 // p**2, 1), rng=1).y
    y = ragged(y) if has_gaps else y
    return model, sigma, y, stein_loss(model, dlmcov.mle(model, y).obs_cov, sigma)


@pytest.mark.parametrize("kind", ["level", "trend", "dense", "curve"])
@pytest.mark.parametrize(("p", "has_gaps"), [(5, False), (11, False), (32, False), (11, True)])
def test_its_loss_is_near_that_of_maximum_likelihood_from_any_prior(kind, p, has_gaps):
    model, sigma, y, best = trial(kind, p, has_gaps)
    priors = None, dlmcov.Prior(0, 1000, 1), dlmcov.Prior(0, 1000, 1e4), dlmcov.Prior(0, 1000, 1e-4)
    default, good, *bad = (stein_loss(model, scoring(model, y, x).obs_cov, sigma) for x in priors)
    assert max(default, good) <= (1.3 if has_gaps else 1.15) * best
    assert max(bad) <= 1.1 * good


@pytest.mark.parametrize("has_gaps", [False, True])
def test_neither_the_units_nor_the_order_of_the_series_matter(has_gaps):
    model, _, (y, *_), _ = trial("level", 11, has_gaps)
    units, plain = np.geomspace(1e-3, 1e3, 11), scoring(model, y)
    scaled = scoring(local_level(11, evolution_cov=units**2), y * units)
    assert_close(scaled.obs_cov / np.outer(units, units), plain.obs_cov, 1e-7)
    assert_close(scaled.obs_corr_se, plain.obs_corr_se, 1e-7, 1)
    # The order can change how often a step is repeated, which is little beside the errors.
    assert_close(
        scoring(model, y[:, ::-1]).obs_cov[::-1, ::-1], plain.obs_cov, 0.2, plain.obs_cov_se
    )


def test_leading_empty_rows_change_nothing():
    model, _, (y, *_), _ = trial("level", 11, False)
    padded = np.vstack([np.full((320, 11), np.nan), y])
    assert_close(scoring(model, padded).obs_cov, scoring(model, y).obs_cov, 1e-9)


def covered(interval, truth):
    return ((interval.lower <= truth) & (truth <= interval.upper)).mean(axis=0)


@pytest.mark.parametrize(
    ("kind", "p", "size", "has_gaps"),
    [
        ("level", 10, 150, False),
        ("trend", 10, 150, False),
        ("dense", 10, 150, False),
        ("level", 10, 100, True),
        ("level", 40, 40, False),
        ("dense", 40, 24, False),
    ],
)
def test_intervals_cover(kind, p, size, has_gaps):
    model, sigma = design(kind, p)
    y = dlmcov.simulate(model, 100 * p, sigma, size=size, rng=2).y
    fit, pairs = scoring(model, ragged(y) if has_gaps else y), np.triu_indices(p, 1)
    assert 0.92 <= covered(fit.obs_cov_interval(), sigma).diagonal().mean() <= 0.97
    assert 0.92 <= covered(fit.obs_corr_interval(), correlation(sigma))[pairs].mean() <= 0.97


@pytest.mark.parametrize(
    "options",
    [{"obs_discount": 0.995}, {"obs_structure": "diagonal"}, {"obs_scale": True}],
    ids=str,
)
def test_standard_errors_match_the_spread_under_each_option(options):
    model, scales = local_level(6, evolution_cov=0.3), np.random.default_rng(0).uniform(0.2, 5, 900)
    options = {"obs_scale": scales} if "obs_scale" in options else options
    sigma = np.eye(6) + 0.5 * ("obs_structure" not in options)
    y = dlmcov.simulate(model, 900, sigma, size=150, obs_scale=options.get("obs_scale"), rng=3).y
    fit = scoring(model, y, **options)
    assert_close(fit.obs_cov.mean(axis=0), sigma, 0.04)
    assert fit.obs_cov_se.mean() == pytest.approx(fit.obs_cov.std(axis=0).mean(), rel=0.1)


@pytest.mark.parametrize("discount", [0.5, 0.9])
def test_under_a_discount_it_finds_the_likelihoods_maximum_though_the_model_is_wrong(discount):
    y = dlmcov.simulate(local_level(6, evolution_cov=0.5), 3000, 0.5 + 0.5 * np.eye(6), rng=0).y
    model = local_level(6, discount=discount)
    assert_close(scoring(model, y).obs_cov, dlmcov.mle(model, y).obs_cov, 0.04)


def test_a_var_has_the_covariance_of_its_residuals():
    sigma, slopes = 0.5 + 0.5 * np.eye(6), 0.4 * np.eye(6) + 0.05
    y = dlmcov.simulate(dlmcov.var(6), 1500, sigma, initial_state=slopes.ravel(), rng=0).y
    residuals = y[1:] - y[:-1] @ np.linalg.lstsq(y[:-1], y[1:])[0]
    assert_close(scoring(dlmcov.var(6), y).obs_cov, np.cov(residuals.T), 0.04)


def test_forecasts_are_sound_with_fewer_rows_than_series():
    model, sigma = design("level", 60)
    y = dlmcov.simulate(model, 120, sigma, rng=0).y
    ours = scoring(model, y, keep="paths").paths.log_density[20:].mean()
    assert ours > dlmcov.filter(model, y).paths.log_density[20:].mean()


@pytest.mark.parametrize(
    "model",
    [local_level(6), local_level(6, discount=0.9), local_level(6, evolution_cov=0.1)],
    ids=repr,
)
@pytest.mark.parametrize("fault", ["constant", "duplicate", "absent"])
def test_a_constant_a_duplicate_or_an_absent_series_leaves_the_others_right(model, fault):
    y = (healthy := np.random.default_rng(0).standard_normal((900, 6))).copy()
    y[:, 5] = {"constant": 3, "duplicate": y[:, 4], "absent": np.nan}[fault]
    fit = scoring(model, y)
    assert np.isfinite(fit.loglik) and np.linalg.eigvalsh(fit.obs_cov)[0] > 0
    assert_close(fit.obs_cov[:4, :4], dlmcov.mle(model, healthy).obs_cov[:4, :4], 0.08)
    assert np.isnan(fit.obs_cov_se[5, 5]) == (fault == "absent")


def test_nearly_dependent_real_series_do_not_collapse_the_estimate(shared):
    """FRED-MD has totals beside their parts, late series, and huge outliers in 2008."""
    y = np.genfromtxt(shared / "data/factors/fred_md.csv", delimiter=",", skip_header=1)[:, 21:71]
    model, y = local_level(50, discount=0.95), y / np.nanstd(y, axis=0)
    ours, papers = (
        dlmcov.filter(model, y, estimator=e).paths.log_density for e in ("scoring", "spectral")
    )
    assert np.median(ours[300:]) > np.median(papers[300:]) - 1


def test_a_heavy_prior_counts():
    y = dlmcov.simulate(local_level(8, evolution_cov=0.5), 40, 1, rng=0).y
    fit = scoring(local_level(8, evolution_cov=0.5), y, dlmcov.Prior(0, 10, 7, weight=1e4))
    assert_close(fit.obs_cov, 7 * np.eye(8), 0.01)


@pytest.mark.parametrize(("evolution", "is_told"), [(1.0, True), (None, False)])
def test_algorithm_1s_summary_says_when_scoring_is_clearly_better(evolution, is_told):
    model = local_level(30, evolution_cov=evolution)
    y = dlmcov.simulate(model, 1500, 0.8 + 0.2 * np.eye(30), rng=0).y
    advice = 'estimator="scoring" forecasts these data clearly better'
    prior = None if is_told else dlmcov.Prior(0, 1000, 0.8 + 0.2 * np.eye(30), weight=30)
    assert (advice in str(dlmcov.filter(model, y, prior).summary())) == is_told
    assert advice not in str(scoring(model, y, keep="paths").summary())
