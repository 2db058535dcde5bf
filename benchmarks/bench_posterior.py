"""The Gibbs sampler, by the sweep, and maximum likelihood, by the fit."""

from functools import partial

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
