"""Simulation studies, simulation included. The unit of work is one row of one replication."""

import pytest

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


def compare_designs(replications, n_threads):
    nine = {str(design): design for design in designs()}
    options = {"estimators": "spectral", "replications": replications, "n_threads": n_threads}

    def run():
        dlmcov.compare(lambda name: nine[name].design(), grid={"name": nine.keys()}, **options)

    return run, 9 * 500 * replications


def simulate_and_filter(model, obs_cov, prior, n_steps, replications):
    y = dlmcov.simulate(model, n_steps, obs_cov, size=replications).y
    return dlmcov.filter(model, y, prior, keep="last", n_threads=1).obs_cov


@pytest.mark.parametrize("replications", [100, 1000, 10_000])
def test_overhead_of_compare(compare, replications):
    """The two calls compute no loss."""
    compare(
        f"compare, 9 x {replications} series",
        compare_designs(replications, 1),
        {"simulate and filter": job(simulate_and_filter, list(designs()), 500, replications)},
    )


def test_threads_of_compare(compare):
    compare(
        "compare on two threads, 9 x 5000 series",
        compare_designs(5000, 2),
        {"one thread": compare_designs(5000, 1)},
    )
