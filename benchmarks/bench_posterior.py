"""The Gibbs sampler, by the sweep, and maximum likelihood, by the fit."""

from functools import partial

import numpy as np
import pytest

import dlmcov
import peers
import structural
from dlmcov.experiments.paper import designs
from problems import dense


@pytest.mark.parametrize(("p", "d"), [(2, 2), (4, 8)])
def test_gibbs(compare, p, d):
    model, y, obs_cov, prior = dense(p, d, 500)
    sweeps = 400 // d
    ours = partial(dlmcov.gibbs, model, y, prior, draws=sweeps, burn=0, chains=1, diagnose=False)
    compare(
        f"Gibbs sweep, p={p}, d={d}, T=500",
        (ours, sweeps),
        {
            "reference": (partial(dlmcov.reference.gibbs, model, y, prior, draws=2, burn=0), 2),
            "statsmodels": (peers.statsmodels_sweeps(model, y, obs_cov, 10), 10),
        },
    )


BATCHES = {
    "level, p=1": dlmcov.local_level(1, evolution_cov=1),
    "level, p=2": dlmcov.local_level(2, evolution_cov=1),
    "trend, p=2": dlmcov.polynomial(2, evolution_cov=0.1),
    "dense, p=4, d=8": dense(4, 8, 1)[0],
}


@pytest.mark.parametrize("n_steps", [100, 500])
@pytest.mark.parametrize("name", BATCHES)
def test_gibbs_on_a_batch(compare, name, n_steps):
    """statsmodels has its steady state, and its bare loop draws the states but not Σ."""
    model, prior, sweeps = BATCHES[name], dlmcov.Prior(0, 1000, 1), 200
    obs_cov = 0.5 + 0.5 * np.eye(model.n_series)
    y = dlmcov.simulate(model, n_steps, obs_cov, size=256, rng=0).y
    options = {"draws": sweeps, "burn": 0, "chains": 1, "diagnose": False, "n_threads": 1}
    peer = partial(peers.statsmodels_sweeps, model, y[0], obs_cov, 50, steady_state=True)
    compare(
        f"Gibbs sweep of 256 series, {name}, T={n_steps}",
        (partial(dlmcov.gibbs, model, y, prior, **options), 256 * sweeps),
        {"statsmodels": (peer(), 50), peers.BARE_LOOP: (peer(draws_obs_cov=False), 50)},
    )


def test_mle(compare):
    """One series from each of the paper's nine designs; both compute standard errors."""
    problems = [(d.model, dlmcov.simulate(d.model, 500, d.obs_cov, rng=0).y) for d in designs()]
    models = [peers.CholeskyLikelihood(*problem) for problem in problems]
    compare(
        "mle, p=2, d=2, T=500",
        (lambda: [dlmcov.mle(*problem, dlmcov.Prior(0, 1000)) for problem in problems], 9),
        {"statsmodels": (lambda: [model.fit(disp=False) for model in models], 9)},
    )


@pytest.mark.filterwarnings("ignore:the model is not identified")
@pytest.mark.parametrize("name", structural.pairs())
def test_free_settings(compare, name):
    pair = structural.pairs()[name]()
    ours = partial(dlmcov.mle, pair.model, pair.y, exog=pair.exog)
    compare(f"mle: {name}", (ours, 1), {"statsmodels": (pair.fit_peer, 1)})
