"""Gibbs sampling of a batch, against dense posteriors and against each series by itself."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import block_diag

import dlmcov
from dlmcov.data.arrays import read_data
from dlmcov.filtering.conditional import condition_on_lags
from dlmcov.filtering.priors.pilot import complete_prior
from helpers import KINDS, LEVEL, PRIOR, SIGMA, assert_close, level_data, make_problem, with_gaps

QUICK = {"draws": 20, "burn": 5, "diagnose": False, "rng": 0}


def sweep_normals(seed, count):
    """A sweep's variates are the states of a model with no dynamics and no data."""
    model, y = dlmcov.DLM([[1]], [[0]], evolution_cov=1), np.full((count - 1, 1), np.nan)
    return first_sweep(model, y, dlmcov.Prior(0, 1, 1), np.eye(1), [seed])[0, :, 0]


def first_sweep(model, y, prior, obs_cov, seeds, exog=None, obs_scale=None):
    data = read_data(model._system.sizes, y, exog, obs_scale=obs_scale)
    series = condition_on_lags(model._system, complete_prior(model, prior, data, False), data)
    sampler = series.sampler(len(seeds))
    sampler.begin(np.array([obs_cov] * len(seeds)), obs_cov, 1)
    sampler.use_lanes()
    assert sampler.run([np.random.PCG64(seed) for seed in seeds], 1)
    return sampler.states


def dense_posterior(model, y, prior, obs_cov, obs_scale):
    """The mean and the covariance of all the states, from their joint normal distribution."""
    (n, p), d = y.shape, model.n_states
    designs = np.broadcast_to(model.design, (max(n, len(model.design)), p, d))[:n]
    G, W = (m if m.ndim == 3 else [m] * n for m in (model.transition, model.evolution_cov))
    loadings = np.eye((n + 1) * d).reshape(n + 1, d, -1)
    for t in range(n):
        loadings[t + 1] += G[t] @ loadings[t]
    loadings = loadings.reshape((n + 1) * d, -1)
    mean = loadings[:, :d] @ prior.state_mean
    cov = loadings @ block_diag(prior.state_cov, *W[:n]) @ loadings.T
    seen, roots = ~np.isnan(y.ravel()), np.sqrt(obs_scale)
    F = np.pad(block_diag(*designs), [(0, 0), (d, 0)])[seen]
    noise = block_diag(*(obs_cov * np.outer(root, root) for root in roots))[np.ix_(seen, seen)]
    gain = np.linalg.solve(F @ cov @ F.T + noise, F @ cov).T
    return mean + gain @ (y.ravel()[seen] - F @ mean), cov - gain @ F @ cov


@pytest.mark.parametrize("option", ["complete", "gaps", "scaled"])
@pytest.mark.parametrize("kind", ["fixed", "varying", "singular"])
@pytest.mark.parametrize(("p", "d"), [(1, 1), (1, 2), (2, 3), (3, 4), (2, 5), (5, 7), (8, 9)])
def test_the_lanes_draw_from_the_dense_posterior(p, d, kind, option):
    """The states are linear in the variates, so a regression on those finds both moments."""
    n = 60 if d < 3 else 8
    model, y, prior, _ = make_problem(d, kind, p, d, gaps=False, n_steps=n)
    generator, size = np.random.default_rng(0), (n + 1) * d
    if option == "gaps":
        y[: n // 2] = with_gaps(y[: n // 2], generator, 0.2)
    scale = generator.uniform(0.5, 2, y.shape) if option == "scaled" else None
    seeds = np.arange(8 * (size // 8 + 2))
    states = np.concatenate(
        [
            first_sweep(model, y, prior, prior.obs_cov, own, None, scale)
            for own in seeds.reshape(-1, 8)
        ]
    )
    normals = np.array([[1, *sweep_normals(seed, size)] for seed in seeds])
    found = np.linalg.lstsq(normals, states.reshape(len(seeds), -1))[0]
    mean, cov = dense_posterior(
        model, y, prior, prior.obs_cov, 1 + 0 * y if scale is None else scale
    )
    assert_close(found[0], mean, 1e-7)
    assert_close(found[1:].T @ found[1:], cov, 1e-7)


def test_the_variates_are_independent_normals():
    normals = np.array([sweep_normals(seed, 50_000) for seed in range(8)])
    assert stats.kstest(normals.ravel(), "norm").pvalue > 0.01
    assert abs((np.abs(normals) > 3.7).sum() - normals.size * 2 * stats.norm.sf(3.7)) < 30
    lagged = np.vstack([normals[:, lag : lag - 4] for lag in range(4)])
    assert np.abs(np.corrcoef(lagged) - np.eye(32)).max() < 4.5 / np.sqrt(50_000)


def assert_same_posterior(first, second):
    """Compare the means of the draws, with errors from the means of stretches of each chain."""
    for name, draws in first.parameters.items():
        both = [x.reshape(20, -1, x[0, 0].size).mean(1) for x in (draws, second.parameters[name])]
        gap = np.abs(both[0].mean(axis=0) - both[1].mean(axis=0))
        assert (gap <= 5 * np.hypot(*stats.sem(both, axis=1))).all(), name


@pytest.mark.filterwarnings("ignore:the discounts run away", "ignore::dlmcov.PriorWarning")
@pytest.mark.parametrize("gaps", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_each_member_has_the_posterior_that_it_has_alone(kind, gaps):
    model, y, prior, exog = make_problem(1, kind, 2, 2, gaps=gaps)
    if model._system.conjugate:
        with pytest.raises(ValueError, match="exact posterior"):
            dlmcov.gibbs(model, [y, y], prior, exog=exog)
        return
    batch = np.array([y, 2 * y[::-1], np.nan_to_num(y) - 1])
    inputs = None if exog is None else np.array([exog, -exog, 2 * exog])
    options = {"draws": 1000, "chains": 2, "diagnose": False}
    if exog is not None:
        inputs = np.nan_to_num(inputs)
    found = dlmcov.gibbs(model, batch, prior, exog=inputs, rng=0, **options)
    for i, own in enumerate(batch):
        given = None if exog is None else inputs[i]
        assert_same_posterior(
            found[i], dlmcov.gibbs(model, own, prior, exog=given, rng=1, **options)
        )


MODELS = {
    "free": dlmcov.local_level(2, evolution_cov=dlmcov.Free()),
    "free with a start": dlmcov.local_level(2, evolution_cov=dlmcov.Free("full", 1)),
    "stationary": dlmcov.autoregression(2, 0.7, evolution_cov=dlmcov.Free()),
    "discounted": dlmcov.polynomial(2, discount=0.9),
    "control": dlmcov.DLM(np.eye(2), np.eye(2), evolution_cov=1, control=[1, 0]),
    "beyond the lanes": LEVEL + dlmcov.seasonal(2, 24, evolution_cov=0.01),
}


@pytest.mark.filterwarnings("ignore::dlmcov.ConvergenceWarning")
@pytest.mark.parametrize("name", MODELS)
def test_default_priors_forecasts_and_states(name):
    model, y = MODELS[name], level_data(60, size=3) * np.array([1, 3, 0.5])[:, None, None]
    exog, ahead = (np.cos(np.arange(n)) if model.n_exog else None for n in (60, 3))
    draws = 100 if model.n_states > 8 else 2000
    options = {"draws": draws, "chains": 2, "keep_states": True, "thin": 2, "exog": exog}
    found = dlmcov.gibbs(model, y, rng=0, **options)
    forecast = found.forecast(3, exog=ahead, rng=0)
    assert forecast.sample(5, rng=0).shape == (3, 5, 3, 2)
    for i in range(3):
        alone = dlmcov.gibbs(model, y[i], rng=1, **options)
        assert_same_posterior(found[i], alone)
        assert repr(found[i].model) == repr(alone.model)
        expected, error = alone.forecast(3, exog=ahead, rng=1), 12 / np.sqrt(draws)
        deviations = np.sqrt(np.diagonal(expected.cov, 0, 1, 2))
        for mean in (forecast.mean[i], found[i].forecast(3, exog=ahead, rng=2).mean):
            assert (np.abs(mean - expected.mean) < error * deviations).all()
        np.testing.assert_allclose(
            np.sqrt(np.diagonal(forecast.cov[i], 0, 1, 2)), deviations, error
        )
        gap = np.abs(found.states[i].mean(axis=(0, 1)) - alone.states.mean(axis=(0, 1)))
        assert (gap < 2 * error * alone.states.std(axis=(0, 1))).all()


def test_intervals_cover_a_sigma_that_is_drawn_from_the_prior():
    generator, prior = np.random.default_rng(0), dlmcov.Prior(0, 0, SIGMA, 6)
    truths = stats.invwishart(7, 6 * SIGMA).rvs(1000, generator)
    noise = generator.standard_normal((1000, 30, 2)) @ np.linalg.cholesky(truths).mT
    y = with_gaps(noise + dlmcov.simulate(LEVEL, 30, 0, size=1000, rng=generator).y, generator, 0.1)
    found = dlmcov.gibbs(LEVEL, y, prior, draws=500, burn=50, chains=1, diagnose=False, rng=0)
    lower, upper = found.obs_cov_interval(0.9)
    assert np.abs(((lower < truths) & (truths < upper)).mean(axis=0) - 0.9).max() < 0.03


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_the_draws_rescale_with_the_data(scale):
    y, model = level_data(40, size=5), dlmcov.polynomial(2, discount=0.95)
    plain, scaled = (dlmcov.gibbs(model, k * y, **QUICK).obs_cov for k in (1, scale))
    assert_close(scaled / scale**2, plain, 1e-6)


@pytest.mark.filterwarnings("ignore::dlmcov.PriorWarning")
@pytest.mark.parametrize(
    ("model", "prior", "obs_cov"),
    [
        (LEVEL, dlmcov.Prior(0, 1e20, 1), SIGMA),
        (LEVEL + LEVEL, dlmcov.Prior(0, 1e14, 1), SIGMA),
        (dlmcov.local_level(2, evolution_cov=1e12), PRIOR, SIGMA),
        (dlmcov.local_level(2), dlmcov.Prior(0, 1e3, 1e-12), [[1, 1 - 1e-10], [1 - 1e-10, 1]]),
    ],
    ids=["vague", "vague and collinear", "hardly any noise", "nearly singular"],
)
def test_where_digits_cancel(model, prior, obs_cov):
    y = dlmcov.simulate(model, 40, obs_cov, size=2, rng=0).y
    prior = replace(prior, weight=8)
    found, alone = (dlmcov.gibbs(model, x, prior, diagnose=False, rng=0) for x in (y, y[1]))
    assert_same_posterior(found[1], alone)
    small = [np.log(np.linalg.eigvalsh(x.obs_cov)[..., 0]).mean() for x in (found[1], alone)]
    assert abs(small[0] - small[1]) < 0.15


def test_the_draws_do_not_depend_on_the_threads():
    y = level_data(30, size=11)
    one, two = (dlmcov.gibbs(LEVEL, y, PRIOR, chains=3, n_threads=n, **QUICK) for n in (1, 2))
    np.testing.assert_array_equal(one.obs_cov, two.obs_cov)
    assert len(np.unique(dlmcov.gibbs(LEVEL, y[[0, 0]], PRIOR, **QUICK).obs_cov[..., 0, 0])) == 160


def test_the_result_has_a_batch_axis():
    y = level_data(50, size=3)
    found = dlmcov.gibbs(LEVEL, y, PRIOR, draws=400, chains=2, keep_states=True, rng=0)
    found = pickle.loads(pickle.dumps(found))
    assert found.obs_corr.shape == (3, 2, 400, 2, 2)
    assert found.states.shape == (3, 2, 400, 50, 2)
    assert "for each of 3 series" in repr(found)
    for name in ("obs_cov_mean", "obs_corr_mean", "rhat", "ess", "failed"):
        assert_close(1.0 * getattr(found, name)[2], 1.0 * getattr(found[-1], name), 1e-12)
    assert_close(found.obs_corr_interval().lower[1], found[1].obs_corr_interval().lower, 1e-12)
    posterior = found.to_arviz().posterior
    np.testing.assert_array_equal(posterior["states"].isel(member=1), found[1].states)
    assert "R-hat" in found[0].summary()
    for refused in (found.summary, lambda: dlmcov.plot.traces(found)):
        with pytest.raises(ValueError, match="choose one with found"):
            refused()
    with pytest.raises(TypeError, match="only a batch"):
        found[0][0]
    with pytest.warns(dlmcov.ConvergenceWarning, match="not mixed for 3 series, the first being 0"):
        dlmcov.gibbs(LEVEL, y, PRIOR, draws=10, rng=0)


@pytest.mark.filterwarnings("ignore::dlmcov.PriorWarning")
@pytest.mark.parametrize("model", [LEVEL, MODELS["free"], dlmcov.var(2)], ids=repr)
def test_a_member_that_fails_is_named_or_flagged(model):
    y = level_data(30, size=4)
    y[2, :, 1] *= np.nan if model._unknowns else 1e200  # With no values, there is no centre.
    with pytest.raises(ValueError, match="in series 2 of the batch"):
        dlmcov.gibbs(model, y, PRIOR, **QUICK)
    found = dlmcov.gibbs(model, y, PRIOR, on_error="flag", **QUICK)
    assert found.failed.tolist() == [False, False, True, False]
    assert list(found.errors) == [2]
    assert found[2].failed
    sound = dlmcov.gibbs(model, y[:2], PRIOR, **QUICK)
    assert_close(found.obs_cov[:2], sound.obs_cov, 1e-4)
    for values in (found.obs_cov_mean, found.rhat, found.forecast(1, rng=0).mean):
        assert np.isnan(values).reshape(4, -1).mean(axis=1).tolist() == [0, 0, 1, 0]


def test_a_chain_that_fails_leaves_the_others_whole():
    """With a singular start, the first forecast of a state that is known exactly has no inverse."""
    y, model = level_data(20, size=3), dlmcov.local_level(2)
    prior = dlmcov.Prior(0, np.array([1, 0, 1])[:, None, None] * np.eye(2), 1)
    options = {"initial_obs_cov": [1, 0], **QUICK}
    with pytest.raises(dlmcov.NumericalError, match=r"in series \d of the batch .*, in chain 0, "):
        dlmcov.gibbs(model, y, prior, **options)
    y[[0, 2], 1:, 1] = np.nan
    found = dlmcov.gibbs(model, y, prior, on_error="flag", **options)
    assert found.failed.tolist() == [False, True, False]
    assert np.isfinite(found.obs_cov[[0, 2]]).all()
