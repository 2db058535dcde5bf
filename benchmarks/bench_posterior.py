"""The Gibbs sampler, by the sweep, and maximum likelihood, by the fit."""

import peers
import pytest
from problems import dense

import dlmcov
from dlmcov.analysis.paper import designs


@pytest.mark.parametrize(
    ("p", "d", "who"),
    [
        (2, 2, "dlmcov"),
        (2, 2, "statsmodels"),
        (2, 2, "reference"),
        (4, 8, "dlmcov"),
        (4, 8, "statsmodels"),
    ],
)
def test_gibbs(measure, p, d, who):
    model, y, obs_cov, prior = dense(p, d, 500)
    sweeps = {"dlmcov": 200, "statsmodels": 10, "reference": 3}[who]
    run = {
        "dlmcov": lambda: dlmcov.gibbs(
            model, y, prior, draws=sweeps, burn=0, chains=1, diagnose=False
        ),
        "statsmodels": peers.statsmodels_sweeps(model, y, obs_cov, sweeps),
        "reference": lambda: dlmcov.reference.gibbs(model, y, prior, draws=sweeps, burn=0),
    }[who]
    measure(f"Gibbs sweep, p={p}, d={d}, T=500", who, run, sweeps)


@pytest.mark.parametrize("who", ["dlmcov", "statsmodels"])
def test_mle(measure, who):
    """One series from each of the paper's nine designs; both compute standard errors."""
    problems = [(d.model, dlmcov.simulate(d.model, 500, d.obs_cov, rng=0).y) for d in designs()]
    peer_models = [peers.CholeskyLikelihood(*problem) for problem in problems]
    run = {
        "dlmcov": lambda: [dlmcov.mle(*problem, dlmcov.Prior(0, 1000)) for problem in problems],
        "statsmodels": lambda: [model.fit(disp=False) for model in peer_models],
    }[who]
    measure("mle, p=2, d=2, T=500", who, run, len(problems))
