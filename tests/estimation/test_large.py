"""Maximum likelihood for many series, and for batches on threads."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import dlmcov
from dlmcov import Free, local_level, polynomial
from dlmcov.data.arrays import read_data
from dlmcov.estimation import parameters, problem
from dlmcov.estimation.large.scores import ScorePass
from dlmcov.estimation.posing import space_of
from dlmcov.filtering.conditional import condition_on_lags
from dlmcov.filtering.priors.pilot import complete_prior
from helpers import LEVEL, assert_close, level_data, random_cov, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore:the estimate of Σ is singular")
FULL = Free("full")


def models(p, evolution):
    level = local_level(p, evolution_cov=evolution)
    return {
        "level": level,
        "trend": polynomial(p, evolution_cov=evolution),
        "season": level + dlmcov.seasonal(p, 4, evolution_cov=evolution),
        "stationary": level + dlmcov.autoregression(p, [0.7], evolution_cov=evolution),
        "regression": level + dlmcov.regression(p, 1),
        "discount": local_level(p, discount=0.8),
        "var": dlmcov.var(p),
    }


def problem_of(kind, p, has_gaps, n_rows=250):
    generator, truth = np.random.default_rng(p), models(p, 0.2)[kind]
    exog = generator.standard_normal((n_rows, 1)) if truth.n_exog else None
    source = local_level(p, evolution_cov=0.02) if kind in ("discount", "var") else truth
    y = dlmcov.simulate(source, n_rows, random_cov(generator, p) + np.eye(p), exog=exog, rng=0).y
    if has_gaps and kind != "discount":
        y = with_gaps(y, generator, 0.03, keep=2)
        y[: 60 * (kind != "var"), 0] = np.nan
    return models(p, FULL)[kind], y, exog


@pytest.mark.parametrize("kind", models(3, 1))
@pytest.mark.parametrize("has_gaps", [False, True])
def test_the_scores_are_the_slopes_of_the_filters_likelihood(kind, has_gaps):
    model, y, exog = problem_of(kind, 5, has_gaps)
    scales = np.random.default_rng(0).uniform(0.5, 2, y.shape) if kind == "regression" else None
    data, space = read_data(model._system.sizes, y, exog, obs_scale=scales), space_of(model)
    series = condition_on_lags(model._system, complete_prior(model, None, data, False), data)
    score, generator = ScorePass(series, space, True, None), np.random.default_rng(1)
    covs, moves = ([random_cov(generator, 5)[None] for _ in score.parts] for _ in range(2))
    found = score(covs)
    for k, move in enumerate(moves):
        up, down = (score([*covs[:k], covs[k] + h * move, *covs[k + 1 :]]) for h in (1e-5, -1e-5))
        slope = np.vdot(found.scores[k], move) / 2
        assert slope == pytest.approx((up.loglik - down.loglik) / 2e-5, rel=1e-5)


@pytest.mark.parametrize("kind", models(3, 1))
@pytest.mark.parametrize("has_gaps", [False, True])
def test_it_finds_what_the_search_with_a_hessian_does(kind, has_gaps, monkeypatch):
    p = {"discount": 9, "var": 9, "level": 7, "regression": 7}.get(kind, 5)
    model, y, exog = problem_of(kind, p, has_gaps)
    ours = dlmcov.mle(model, y, exog=exog)
    assert ours.converged and "_errors" not in vars(ours)
    if not (kind == "var" and has_gaps):  # There the search keeps the lags of a first pass.
        assert ours.loglik == pytest.approx(ours.fit.loglik, abs=1e-6)
    errors = ours.parameters_se
    monkeypatch.setattr(problem.Problem, "is_large", False)
    expected = dlmcov.mle(model, y, exog=exog)
    assert expected.converged and ours.loglik > expected.loglik - 1e-7
    if kind == "stationary" and ours.loglik > expected.loglik + 0.1:
        return  # The level and the autoregression can trade places, which makes several maxima.
    for name, value in expected.parameters.items():
        scale = expected.parameters_se[name].max()
        assert_close(ours.parameters[name], value, 0.01, scale)
        assert_close(errors[name], expected.parameters_se[name], 0.02, scale)


def test_sigma_and_a_full_omega_of_many_series_in_any_units():
    model, units = (
        local_level(24, evolution_cov=0.3 + 0.7 * np.eye(24)),
        np.geomspace(1e-3, 1e3, 24),
    )
    y = dlmcov.simulate(model, 1000, 0.5 + 0.5 * np.eye(24), rng=0).y
    plain, scaled = (dlmcov.mle(local_level(24, evolution_cov=FULL), k * y) for k in (1, units))
    assert plain.converged and scaled.converged
    assert_close(scaled.evolution_cov / np.outer(units, units), plain.evolution_cov, 1e-3)
    at_truth = replace(plain.fit.prior, obs_cov=0.5 + 0.5 * np.eye(24))
    gain = plain.loglik - dlmcov.filter(model, y, at_truth, estimator="known").loglik
    assert 0.001 < stats.chi2.cdf(2 * gain, 600) < 0.999  # This is Wilks' theorem.
    assert "take 600 more passes" in str(plain.summary())


@pytest.mark.parametrize("has_gaps", [False, True])
def test_sigmas_approximate_errors_are_near_the_observed_informations(has_gaps, monkeypatch):
    model, y, _ = problem_of("level", 12, has_gaps, n_rows=1000)
    exact = dlmcov.mle(model := local_level(12, evolution_cov=0.2), y)
    expected = exact.obs_cov_se, exact.obs_corr_se + np.eye(12)
    monkeypatch.setattr(parameters, "LARGE_HESSIAN", 0)
    found = dlmcov.mle(model, y)
    assert (found.obs_cov_se != expected[0]).all()
    np.testing.assert_allclose(found.obs_cov_se, expected[0], rtol=0.08)
    np.testing.assert_allclose(found.obs_corr_se + np.eye(12), expected[1], rtol=0.08)


def test_what_is_not_identified_is_told():
    y = dlmcov.simulate(level := local_level(9, evolution_cov=0.3), 300, 1, rng=0).y
    with pytest.warns(UserWarning, match="not identified"):
        dlmcov.mle(local_level(9, evolution_cov=FULL) + local_level(9, evolution_cov=FULL), y)
    y[:150, 0] = y[150:, 1] = np.nan  # These two are never seen together.
    with pytest.warns(UserWarning, match="not identified"):
        dlmcov.mle(level, y)


def test_no_maximum_is_told_and_has_no_errors():
    y = np.random.default_rng(0).standard_normal((200, 10))
    y[:, 9] = y[:, 8]
    with pytest.warns(dlmcov.ConvergenceWarning):
        found = dlmcov.mle(local_level(10), y)
    assert not found.converged and np.isnan(found.obs_cov_se).all()


@pytest.mark.parametrize(
    ("build", "options"), [(local_level, {}), (polynomial, {}), (polynomial, {"damping": Free()})]
)
def test_it_converges_where_series_start_late(build, options):
    """The rows before a series' first value must add nothing to the gradient."""
    y = dlmcov.simulate(build(3, evolution_cov=0.5), 400, 1, size=8, rng=0).y
    y[:, :200, 0] = y[:4, :100, 1] = np.nan
    found = dlmcov.mle(build(3, evolution_cov=Free(), **options), y, obs_structure="diagonal")
    assert found.converged.all()


@pytest.mark.parametrize(("p", "size"), [(2, 300), (9, 5)])
def test_a_batch_is_the_same_on_any_threads_and_pickles(p, size):
    model = local_level(p, evolution_cov=0.5)
    y = dlmcov.simulate(model, 120, 1, size=size, rng=0).y
    one, two = (dlmcov.mle(model, y, n_threads=n) for n in (1, 2))
    np.testing.assert_array_equal(one.obs_cov, two.obs_cov)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(two[3])).obs_cov_se, one.obs_cov_se[3])
    assert not one.failed.any() and one.errors == {}


@pytest.mark.parametrize(
    "model", [local_level(9, evolution_cov=0.5), local_level(2, evolution_cov=Free())], ids=repr
)
def test_one_series_of_a_batch_may_fail(model):
    y = dlmcov.simulate(local_level(model.n_series, evolution_cov=0.5), 100, 1, size=7, rng=0).y
    y[2, :, 1], y[5, 50, 0] = np.nan, 1e200
    with pytest.raises(ValueError, match="in series 2 of the batch, series 'y1' has no values"):
        dlmcov.mle(model, y, n_threads=1)
    found = dlmcov.mle(model, y, on_error="flag")
    assert np.flatnonzero(found.failed).tolist() == list(found.errors) == [2, 5]
    assert found.errors[2].startswith("series 'y1' has no values")
    assert np.isnan(found.obs_cov[[2, 5]]).all() and np.isnan(found.obs_cov_se[[2, 5]]).all()
    assert found[6].loglik == pytest.approx(dlmcov.mle(model, y[6]).loglik, abs=1e-6)
    with pytest.raises(dlmcov.NumericalError, match="has no estimate"):
        found[5].fit.forecast(1)


@pytest.mark.parametrize(("size", "unit"), [(None, "steps"), (3, "series")])
def test_the_progress_bar(size, unit, capsys):
    dlmcov.mle(LEVEL, level_data(size=size), progress=True)
    assert unit in capsys.readouterr().err
    dlmcov.mle(LEVEL, level_data(size=size))
    assert capsys.readouterr().err == ""
