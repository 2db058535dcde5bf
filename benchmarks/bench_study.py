"""Simulation studies, simulation included. The unit of work is one row of one replication."""

import dlmcov
import peers
from dlmcov.experiments.paper import designs


def ours(model, obs_cov, prior, n_steps, replications):
    dlmcov.study(model, obs_cov, prior, n_steps=n_steps, replications=replications, n_threads=1)


def job(study, chosen, n_steps, replications):
    def run():
        for design in chosen:
            study(design.model, design.obs_cov, design.prior, n_steps, replications)

    return run, len(chosen) * n_steps * replications


def test_table_1(compare):
    nine = list(designs())
    compare(
        "study of Table 1, 9 x 1000 series",
        job(ours, nine, 500, 1000),
        {"batched NumPy": job(peers.batched_study, nine, 500, 1000)},
    )


def test_linear_cost(compare):
    """A ratio of 1 means that time is linear."""
    one = [next(designs())]
    compare(
        "study, 2000 series, T=500",
        job(ours, one, 500, 2000),
        {"10 x the series": job(ours, one, 500, 20_000), "10 x T": job(ours, one, 5000, 2000)},
    )
