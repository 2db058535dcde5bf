"""A seed gives the draws that it gave in release 0.1.0, which wrote tests/data/draws.json."""

import json

import numpy as np
import pytest

import dlmcov
from helpers import LEVEL, PRIOR, ROOT, SIGMA, assert_close, level_data, make_problem


def chain(kind, p, d, **options):
    model, y, prior, exog = make_problem(3, kind, p, d, gaps=False, n_steps=20)
    if kind == "fixed":
        y[9] = np.nan
    settings = {"draws": 3, "burn": 2, "chains": 2, "diagnose": False, "rng": 1}
    return dlmcov.gibbs(model, y, prior, exog=exog, **settings, **options)


def paths(model):
    return dlmcov.filter(model, level_data(30, size=3), PRIOR).forecast(3, rng=1).sample(2, rng=2)


DRAWS = {
    "simulate": lambda: dlmcov.simulate(dlmcov.polynomial(3, evolution_cov=1), 9, 2, rng=1).y,
    "simulate conjugate": lambda: dlmcov.simulate(dlmcov.dwr(2, evolution_cov=1), 9, 2, rng=1).y,
    "study": lambda: dlmcov.study(LEVEL, SIGMA, PRIOR, n_steps=9, replications=20, rng=1).rmse,
    "gibbs": lambda: chain("fixed", 2, 2).obs_cov,
    "gibbs with Ω": lambda: chain("fixed", 3, 4, sample_evolution=True).evolution_cov,
    "gibbs singular": lambda: chain("singular", 2, 3, keep_states=True).states[:, :, -1],
    "gibbs discount": lambda: chain("parts", 2, 2).forecast(2, rng=1).sample(3, rng=2),
    "gibbs var": lambda: chain("var", 2, 1).obs_cov,
    "paths": lambda: paths(dlmcov.polynomial(2, discount=0.9)),
    "paths var": lambda: paths(dlmcov.var(2, discount=0.98)),
    "paths dwr": lambda: paths(dlmcov.dwr(2, 0.9)),
}


@pytest.mark.parametrize("name", DRAWS)
def test_the_draws_of_a_seed(name):
    released = json.loads((ROOT / "tests" / "data" / "draws.json").read_text())
    assert_close(DRAWS[name]().ravel()[-8:], released[name], 1e-9)
