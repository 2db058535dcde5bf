"""The sampler is exact, and the checks that say so can fail."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats
from scipy.special import digamma

import dlmcov
from dlmcov._kernels import Sampler
from helpers import LEVEL, PRIOR, SIGMA, assert_close, level_data, with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::dlmcov.ConvergenceWarning")


def z_score(draws, expected):
    """Of the mean of a correlated chain, by batch means."""
    batches = draws.reshape(50, -1, *draws.shape[1:]).mean(axis=1)
    return (batches.mean(axis=0) - expected) / stats.sem(batches, axis=0)


def wrong_dof(prior, extra):
    """The same scale matrix n_0 S_0 with other degrees of freedom."""
    weight = prior.weight + extra
    return dlmcov.Prior(
        prior.state_mean, prior.state_cov, prior.obs_cov * prior.weight / weight, weight
    )


def log_likelihoods(y, noises, drifts):
    """Of the local level with P_0 = 4, from the joint normal distribution."""
    t, seen = np.arange(1, len(y) + 1), ~np.isnan(y)
    covs = (
        4
        + drifts[..., None, None] * np.minimum.outer(t, t)
        + noises[..., None, None] * np.eye(len(t))
    )
    covs = covs[..., seen, :][..., seen]
    return -(np.linalg.slogdet(covs)[1] + np.linalg.inv(covs) @ y[seen] @ y[seen]) / 2


@pytest.mark.parametrize("extra_dof", [0, 1, -1])
def test_against_numerical_integration(extra_dof):
    y, prior = level_data(12)[:, 0], dlmcov.Prior(0, 4, 1.5, 3)
    y[4] = np.nan
    logs = np.linspace(-5, 7, 2000)
    density = log_likelihoods(y, np.exp(logs), np.array(0.5)) + logs
    density = np.exp(density + stats.invgamma.logpdf(np.exp(logs), 1.5, scale=1.5 * 1.5))
    expected = np.array([logs, logs**2]) @ density / density.sum()
    model, used = dlmcov.local_level(1, evolution_cov=0.5), wrong_dof(prior, extra_dof)
    drawn = np.log(
        dlmcov.gibbs(model, y, used, draws=25_000, rng=0, diagnose=False).obs_cov.ravel()
    )
    worst = np.abs(z_score(np.column_stack([drawn, drawn**2]), expected)).max()
    assert worst < 3.5 if extra_dof == 0 else worst > 10


def test_omega_against_numerical_integration():
    y, logs = level_data(10)[:, 0], np.linspace(-5, 5, 120)
    noises, drifts = np.meshgrid(np.exp(logs), np.exp(logs), indexing="ij")
    density = np.exp(log_likelihoods(y, noises, drifts)) * noises * drifts
    density *= stats.invgamma.pdf(noises, 1.5, scale=2.25) * stats.invgamma.pdf(drifts, 2, scale=1)
    expected = np.array([density.sum(axis=1), density.sum(axis=0)]) @ logs / density.sum()
    model, prior = dlmcov.local_level(1, evolution_cov=0.5), dlmcov.Prior(0, 4, 1.5, 3)
    options = {"sample_evolution": True, "evolution_weight": 4, "diagnose": False}
    found = dlmcov.gibbs(model, y, prior, draws=25_000, rng=0, **options)
    drawn = np.log(np.column_stack([found.obs_cov.ravel(), found.evolution_cov.ravel()]))
    assert np.abs(z_score(drawn, expected)).max() < 3.5


@pytest.mark.parametrize("extra_dof", [0, 1, -1])
def test_the_joint_distribution(extra_dof):
    """Geweke's test: sweeps that alternate with fresh data must leave Σ with its prior."""
    prior, n, sweeps = dlmcov.Prior(0, 1, SIGMA, 6), 5, 30_000
    model = dlmcov.DLM([[1, 0.3], [0, 1]], [[0.9, 0.2], [0, 0.7]], evolution_cov=[0.5, 0.2])
    generator, y = np.random.default_rng(0), np.zeros((1, n, 2))
    start = dlmcov.online(model, prior, estimator="known")._current()
    sampler = Sampler(start.kernel(), start.records, y, None, None)
    sampler.begin(SIGMA[None], 6 * SIGMA, 6 + extra_dof)
    draws = np.empty((sweeps, 1, 2, 2))
    for draw, noise in zip(draws, generator.standard_normal((sweeps, n, 2)), strict=True):
        assert sampler.run([generator.bit_generator], 1, draw[None])
        y[0] = sampler.states[0, 1:] @ model.design.T + noise @ np.linalg.cholesky(draw[0]).T
        y[0, 1, 0] = y[0, 3] = np.nan

    def features(covs):
        return np.column_stack([np.linalg.inv(covs).reshape(-1, 4), np.linalg.slogdet(covs)[1]])

    wishart = stats.wishart(7, np.linalg.inv(6 * SIGMA))  # of Σ⁻¹, with df = n_0 + p - 1
    log_det = np.linalg.slogdet(3 * SIGMA)[1] - digamma([3.5, 3]).sum()
    worst = np.abs(z_score(features(draws[:, 0]), np.r_[wishart.mean().ravel(), log_det])).max()
    assert worst < 3.5 if extra_dof == 0 else worst > 10


def test_a_known_state_gives_the_inverse_wishart():
    y = level_data(10)
    found = dlmcov.gibbs(
        dlmcov.local_level(2), y, dlmcov.Prior(0, 0, SIGMA, 3), draws=20_000, rng=0
    )
    expected = stats.invwishart(3 + 10 + 1, 3 * SIGMA + y.T @ y)
    assert_close(found.obs_cov_mean, expected.mean(), 0.01)
    assert_close(found.obs_cov.var(axis=(0, 1)), expected.var(), 0.06)
    np.testing.assert_allclose(found.ess, 80_000, rtol=0.1)


def test_against_the_reference_sampler():
    y = level_data(20)
    theirs = dlmcov.reference.gibbs(LEVEL, y, PRIOR, draws=500, burn=20, rng=0)
    ours = dlmcov.gibbs(LEVEL, y, PRIOR, draws=5000, rng=0).obs_cov_mean
    assert np.abs(z_score(theirs, ours)).max() < 4


@pytest.mark.parametrize(
    "model",
    [
        dlmcov.polynomial(2, evolution_cov=[0.5, 0.5, 0, 0]),
        dlmcov.local_level(2, evolution_cov=0.5) + dlmcov.seasonal(2, 4, discount=0.995),
        dlmcov.var(2, intercept=True) + LEVEL,
    ],
    ids=repr,
)
def test_the_posterior_centres_on_the_likelihood(model):
    y = with_gaps(level_data(400), np.random.default_rng(0), 0.1)
    posterior, fit = (
        dlmcov.gibbs(model, y, draws=250, burn=50, chains=2, rng=0),
        dlmcov.mle(model, y),
    )
    assert (np.abs(posterior.obs_cov_mean - fit.obs_cov) < 0.7 * fit.obs_cov_se).all()
    np.testing.assert_allclose(posterior.obs_cov.std(axis=(0, 1)), fit.obs_cov_se, rtol=0.25)
    lower, upper = posterior.obs_corr_interval(0.9)
    assert lower[0, 1] < posterior.obs_corr_mean[0, 1] < upper[0, 1] < 1


def test_the_papers_hard_tvvar_settings_run():
    y = 2000 + 30 * level_data(80).cumsum(axis=0)
    prior = dlmcov.Prior(0, 1000, 3000)
    found = dlmcov.gibbs(
        dlmcov.var(2, 3, discount=0.35), y, prior, draws=50, rng=0, keep_states=True
    )
    assert (np.linalg.eigvalsh(found.obs_cov) > 0).all()
    assert np.isnan(found.states[:, :, :3]).all()
    assert np.isfinite(found.states[:, :, 3:]).all()


def test_sampled_omega_keeps_its_blocks_and_zeros():
    model = dlmcov.polynomial(2, evolution_cov=[1, 1, 0, 0]) + dlmcov.seasonal(
        2, 2, evolution_cov=0.1
    )
    for option, block in ((True, np.ones((2, 2))), ("diagonal", np.eye(2))):
        found = dlmcov.gibbs(model, level_data(), draws=20, burn=0, sample_evolution=option, rng=0)
        np.testing.assert_array_equal(
            found.evolution_cov[0, -1] != 0, np.kron(np.diag([1, 0, 1]), block)
        )
        assert np.isfinite(found.forecast(2, rng=0).cov).all()
    with pytest.raises(ValueError, match="needs a constant Ω"):
        dlmcov.gibbs(dlmcov.local_level(2, discount=0.9), level_data(), sample_evolution=True)


def test_a_seed_gives_the_same_draws_however_they_are_run():
    y = level_data()
    one, two, kept = (
        dlmcov.gibbs(LEVEL, y, draws=30, burn=7, chains=3, rng=5, **options)
        for options in ({"n_threads": 1}, {"n_threads": 2}, {"keep_states": True, "thin": 4})
    )
    np.testing.assert_array_equal(one.obs_cov, two.obs_cov)
    np.testing.assert_array_equal(one.obs_cov, kept.obs_cov)
    assert not np.array_equal(one.obs_cov[0], one.obs_cov[1])
    every = dlmcov.gibbs(LEVEL, y, draws=30, burn=7, chains=3, rng=5, keep_states=True)
    np.testing.assert_array_equal(kept.states, every.states[:, ::4])
    assert one.states is None
    seed = np.random.SeedSequence(1)
    np.testing.assert_array_equal(
        *(dlmcov.gibbs(LEVEL, y, draws=3, rng=seed).obs_cov for _ in "ab")
    )


@pytest.mark.parametrize("model", [LEVEL, dlmcov.local_level(2, discount=0.8)], ids=repr)
def test_posterior_forecasts(model):
    y, held = level_data(), dlmcov.Prior(0, 10, SIGMA, 1e12)
    forecast = dlmcov.gibbs(model, y, held, draws=5000, burn=1, rng=0).forecast(3, rng=0)
    expected = dlmcov.filter(model, y, held, estimator="known").forecast(3)
    np.testing.assert_allclose(forecast.mean, expected.mean, atol=0.06)
    assert_close(forecast.cov, expected.cov, 0.04)
    np.testing.assert_allclose(forecast.interval(0.8), expected.interval(0.8), atol=0.12)
    assert forecast.sample(7).shape == (7, 3, 2)


@pytest.mark.filterwarnings("error")
def test_diagnostics_warn_only_when_poor(capsys):
    good = dlmcov.gibbs(LEVEL, level_data(), chains=1, rng=0)
    assert good.rhat.max() < 1.05
    assert "R-hat" in good.summary()
    for draws in (2, 20):
        with pytest.warns(dlmcov.ConvergenceWarning, match="have not mixed"):
            dlmcov.gibbs(LEVEL, level_data(), draws=draws, burn=0, rng=0)
    assert capsys.readouterr() == ("", "")
    dlmcov.gibbs(LEVEL, level_data(), rng=0, progress=True)
    assert "sweep" in capsys.readouterr().err


def test_export_to_arviz():
    found = dlmcov.gibbs(LEVEL, level_data(), draws=100, rng=0, keep_states=True)
    tree = found.to_arviz()
    assert tree.posterior["obs_cov"].dims == ("chain", "draw", "series", "other_series")
    assert tree.posterior["states"].shape == (4, 100, 60, 2)
    chosen = tree.posterior["obs_corr"].sel(series="y0", other_series="y1")
    np.testing.assert_array_equal(chosen, found.obs_corr[:, :, 0, 1])


def test_memory_grows_only_by_the_draws_kept():
    def peak(draws, burn):
        tracemalloc.start()
        dlmcov.gibbs(LEVEL, level_data(200), draws=draws, burn=burn, chains=1, diagnose=False)
        used = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return used

    base = peak(10, 0)
    assert peak(10, 4000) < base + 10_000
    assert peak(4000, 0) < base + 10_000 + 4000 * 8 * (4 + 2)  # Σ and the last state
