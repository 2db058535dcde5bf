"""Each series of a batch may have its own model, in the lanes and in the general step."""

from dataclasses import replace

import numpy as np
import pytest

import dlmcov
from dlmcov.data.arrays import read_data
from dlmcov.filtering.method import Method
from dlmcov.filtering.priors.pilot import complete_prior
from dlmcov.filtering.running import advance, allocate_paths
from dlmcov.filtering.state import State
from helpers import KINDS, assert_close, make_problem

OWN = ("design", "transition", "evolution", "evolution_root")
TAPE = ("state_mean", "state_root", "design")


def run(system, problem, y, names, kernel="auto"):
    data = read_data(problem.model._system.sizes, y, problem.exog)
    prior = complete_prior(problem.model, problem.prior, data, check_scale=False)
    state = State.start(system, Method("spectral", kernel=kernel), prior, len(y))
    paths = allocate_paths(system, names, y.shape, "")
    advance(state, data, paths)
    return state, paths


@pytest.mark.parametrize(("p", "d"), [(1, 2), (2, 2), (2, 6), (3, 4), (4, 8), (6, 3)])
@pytest.mark.parametrize("kind", ["fixed", "varying", "discount", "parts", "regression"])
def test_each_series_has_its_own_parameters(kind, p, d):
    problems = [make_problem(seed, kind, p, d, gaps=True) for seed in range(11)]
    systems, first = [problem.model._system for problem in problems], problems[0]
    stacks = {name: [getattr(system, name) for system in systems] for name in OWN}
    together = replace(
        systems[0],
        discounts=np.concatenate([system.discounts for system in systems]),
        **{name: np.stack(stack) for name, stack in stacks.items() if stack[0] is not None},
    )
    state, paths = run(together, first, np.stack([problem.y for problem in problems]), ["error"])
    assert state.kernel().route == ("simd" if together.n_states <= 16 else "general")
    for member, problem in enumerate(problems):
        expected = dlmcov.reference.filter(problem.model, problem.y, first.prior, exog=first.exog)
        assert_close(paths["error"][member], expected.paths.error, 1e-9)
        assert_close(state.obs_cov[member], expected.obs_cov, 1e-9)
        assert_close(state["loglik"][member, 0], expected.loglik, 1e-9)


@pytest.mark.parametrize("size", [1, 9])
@pytest.mark.parametrize(("p", "d"), [(1, 3), (2, 2), (4, 8)])
@pytest.mark.parametrize("kind", KINDS)
def test_the_lanes_write_the_same_tape(kind, p, d, size):
    problem = make_problem(1, kind, p, d, gaps=True, size=size)
    (_, fast), (_, plain) = (
        run(problem.model._system, problem, problem.y, TAPE, kernel)
        for kernel in ("auto", "lapack")
    )
    for paths in (fast, plain):
        paths["state_root"] = paths["state_root"].mT @ paths["state_root"]
    for name in TAPE:
        assert_close(fast[name], plain[name], 1e-9)


@pytest.mark.parametrize("p", [1, 2, 4])
def test_a_batch_forecast_holds_each_series_own_discount(p):
    model, y, prior, _ = make_problem(2, "discount", p, 3, gaps=True, size=9)
    batch = dlmcov.filter(model, y, prior).forecast(6)
    for member in (0, 4, 8):
        alone = dlmcov.filter(model, y[member], prior, kernel="lapack").forecast(6)
        assert_close(batch.cov[member], alone.cov, 1e-9)
