"""Chains, smoothing and likelihoods, alone and in lanes, against the general step on LAPACK."""

from dataclasses import replace

import numpy as np
import pytest

import dlmcov
from dlmcov.data.arrays import read_data
from dlmcov.estimation.factored import Factored
from dlmcov.estimation.likelihood import CompiledLikelihood
from dlmcov.estimation.posing import space_of
from dlmcov.filtering.conditional import condition_on_lags
from dlmcov.filtering.method import Method
from dlmcov.filtering.priors.pilot import complete_prior
from dlmcov.filtering.smoothing.states import smooth_orthogonally, smooth_states
from helpers import KINDS, assert_close, make_problem

SIZES = [(p, d) for p in (1, 2) for d in (1, 2, 3, 4, 5)] + [(3, 4), (5, 9), (8, 16), (9, 17)]


def conditional(model, y, prior, exog=None, kernel="auto"):
    data = read_data(model._system.sizes, y, exog)
    whole = complete_prior(model, prior, data, check_scale=False)
    series = condition_on_lags(model._system, whole, data)
    return replace(series, start=replace(series.start, method=Method(kernel=kernel)))


def sweeps(series, obs_cov, seeds):
    sampler, d = series.sampler(len(seeds)), series.start.system.n_states
    sampler.begin(np.array([obs_cov * (1 + seed) for seed in seeds]), obs_cov, 1)
    if len(series.start.system.evolution) == 1:
        sampler.sample_evolution(
            np.eye(d), np.eye(d), 1, np.arange(d) % 2, np.bincount(np.arange(d) % 2)
        )
    draws = np.empty((len(seeds), 3, *obs_cov.shape))
    assert sampler.run([np.random.PCG64(seed) for seed in seeds], 3, draws)
    return draws, sampler.states


@pytest.mark.parametrize("vague", [1, 1e7])
@pytest.mark.parametrize("kind", ["fixed", "varying"])
@pytest.mark.parametrize(("p", "d"), SIZES)
def test_chains_draw_what_the_roots_draw(p, d, kind, vague):
    model, y, prior, _ = make_problem(d, kind, p, d, gaps=d % 2)
    prior = replace(prior, state_cov=vague * prior.state_cov)
    fast, plain = (conditional(model, y, prior, kernel=k) for k in ("auto", "lapack"))
    expected = [sweeps(plain, prior.obs_cov, [seed]) for seed in range(8)]
    for count in (1, 3, 8):
        for which, found in enumerate(sweeps(fast, prior.obs_cov, range(count))):
            assert_close(found, np.concatenate([own[which] for own in expected[:count]]), 1e-9)


@pytest.mark.filterwarnings("ignore:the discounts run away")
@pytest.mark.parametrize("kind", KINDS)
def test_a_chain_does_not_depend_on_the_others(kind):
    model, y, prior, exog = make_problem(1, kind, 2, 2, gaps=True)
    options = {
        "draws": 4,
        "burn": 2,
        "diagnose": False,
        "rng": 3,
        "keep_states": True,
        "exog": exog,
    }
    few, many = (dlmcov.gibbs(model, y, prior, chains=n, **options) for n in (2, 11))
    assert_close(many.obs_cov[:2], few.obs_cov, 1e-9)
    assert_close(many.states[:2], few.states, 1e-9)
    assert len(np.unique(many.obs_cov[:, -1, 0, 0])) == 11


@pytest.mark.filterwarnings("ignore:the discounts run away")
@pytest.mark.parametrize("size", [1, 5])
@pytest.mark.parametrize("kind", KINDS)
def test_the_smoothers_two_steps_agree(kind, size):
    model, y, prior, exog = make_problem(2, kind, 3, 5, gaps=kind != "var", size=size)
    series = conditional(model, y, prior, exog)
    quick, rooted = smooth_states(series, "auto"), smooth_orthogonally(series)
    for found, expected in zip(quick[:3], rooted, strict=False):
        assert_close(found, expected, 1e-9)


@pytest.mark.parametrize("period", [5, 7.3, 8])
def test_roots_hold_while_a_fixed_state_fades_through_their_floor(period):
    """The cycle has one degree of freedom, and its tie to the level passes every size."""
    model = dlmcov.local_level(1, evolution_cov=0.4) + dlmcov.cycle(1, period, damping=0.9)
    generator = np.random.default_rng(0)
    for _ in range(8):
        direction, y = generator.standard_normal(3), generator.standard_normal((300, 1))
        series = conditional(model, y, dlmcov.Prior(0, np.outer(direction, direction), 1), None)
        quick, rooted = smooth_states(series, "auto"), smooth_orthogonally(series)
        for found, expected in zip(rooted, quick[:3], strict=False):
            assert_close(found, expected, 1e-7)


def test_the_normal_variates_are_numpys():
    """With G = 0, Ω = I and no data, the states are the variates."""
    model, y = (
        dlmcov.DLM(np.ones((1, 4)), np.zeros((4, 4)), evolution_cov=1),
        np.full(50_000, np.nan),
    )
    sampler = conditional(model, y, dlmcov.Prior(0, 1, 1)).sampler(1)
    sampler.begin(np.ones((1, 1, 1)), np.eye(1), 1)
    assert sampler.run([np.random.PCG64(5)], 1)
    expected = np.random.Generator(np.random.PCG64(5)).standard_normal((50_001, 4))
    assert_close(sampler.states[0], expected, 1e-15)


@pytest.mark.parametrize("kind", ["fixed", "varying", "discount"])
@pytest.mark.parametrize(("p", "d"), SIZES)
def test_gradients_in_lanes(p, d, kind):
    model, y, prior, _ = make_problem(p, kind, p, d, gaps=d % 2, size=5)
    generator = np.random.default_rng(d)
    space = space_of(model, estimate_evolution=kind == "fixed" and d < 10)
    points = (space.rows == space.columns) + 0.2 * generator.standard_normal((10, space.size))
    factored = Factored(space, np.ones((5, space.n_variables)))
    members, found = generator.integers(5, size=10), []  # a full group, and two
    for kernel in ("auto", "lapack"):
        likelihood = CompiledLikelihood(
            model, conditional(model, y, prior, kernel=kernel), space, False
        )
        slopes = np.empty(points.shape)
        found.append([likelihood.at_points(factored, points, members, slopes), slopes])
    for fast, plain in zip(*found, strict=True):
        assert_close(fast, plain, 1e-9)
    obs_cov, omega = np.split(space.scatter(factored.entries(points[9], 0)[None])[0], [p * p])
    model = model._with_evolution(omega.reshape(d, d)) if space.evolutions else model
    own = replace(prior, obs_cov=obs_cov.reshape(p, p))
    assert_close(
        found[0][0][9], dlmcov.filter(model, y[members[9]], own, estimator="known").loglik, 1e-9
    )


@pytest.mark.parametrize("free", [False, "diagonal"])
@pytest.mark.parametrize("kind", ["fixed", "regression", "var"])
@pytest.mark.filterwarnings("ignore:the estimate of Σ is singular")
def test_a_batch_of_fits_is_its_members(kind, free):
    model, y, prior, exog = make_problem(2, kind, 2, 2, gaps=False, n_steps=120, size=11)
    model = dlmcov.var(2, evolution_cov=1e-3) if kind == "var" else model
    y[4, 30:33] = y[8, 50, 1] = np.nan
    batch = dlmcov.mle(model, y, prior, exog=exog, estimate_evolution=free)
    assert batch.converged.all()
    for member in (0, 4, 8, 10):
        own = None if exog is None else exog[member]
        alone = dlmcov.mle(model, y[member], prior, exog=own, estimate_evolution=free)
        assert batch.loglik[member] == pytest.approx(alone.loglik, abs=1e-7)
        assert_close(batch.obs_cov[member], alone.obs_cov, 1e-4)  # as the search's tolerance allows
        assert_close(batch.obs_cov_se[member], alone.obs_cov_se, 1e-3)
