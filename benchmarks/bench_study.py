"""The nine designs of the paper's Table 1, simulation included."""

import peers
import pytest

import dlmcov
from dlmcov.analysis.paper import designs


def ours(model, obs_cov, prior, n_steps, replications):
    dlmcov.study(model, obs_cov, prior, n_steps=n_steps, replications=replications, n_threads=1)


@pytest.mark.parametrize(
    ("who", "study"), [("dlmcov", ours), ("batched NumPy", peers.batched_study)]
)
def test_table_1(measure, who, study):
    def run():
        for design in designs():
            study(design.model, design.obs_cov, design.prior, 500, 1000)

    measure("study of Table 1, 9 x 1000 series", who, run, 9 * 500 * 1000)


@pytest.mark.parametrize(
    ("who", "n_steps", "replications"),
    [("dlmcov", 500, 2000), ("10 x replications", 500, 20_000), ("10 x T", 5000, 2000)],
)
def test_linear_cost(measure, who, n_steps, replications):
    """A ratio of 1 means that time is linear."""
    design = next(designs())

    def run():
        ours(design.model, design.obs_cov, design.prior, n_steps, replications)

    measure("study, cost of a step", who, run, n_steps * replications)
