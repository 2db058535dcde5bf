import multiprocessing
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import fields

import numpy as np
import pytest

import dlmcov
from dlmcov.experiments import replications
from helpers import LEVEL, PRIOR, SIGMA, assert_close, run_python


def assert_identical(first, second):
    for field in fields(first):
        np.testing.assert_array_equal(getattr(first, field.name), getattr(second, field.name))


def run(**options):
    return dlmcov.study(LEVEL, SIGMA, PRIOR, n_steps=2000, replications=3001, rng=7, **options)


@pytest.fixture(scope="module")
def expected():
    return run(n_threads=1)


CASES = {
    "lanes": (LEVEL, {}),
    "lapack": (LEVEL, {"kernel": "lapack", "obs_discount": 0.9}),
    "scoring": (LEVEL, {"estimator": "scoring"}),
    "another model": (dlmcov.polynomial(2, discount=0.9), {"true_model": LEVEL}),
    "var": (dlmcov.var(2), {"initial_state": [0.5, 0, 0.1, 0.5]}),
    "regression": (LEVEL + dlmcov.regression(2, 1), {"exog": np.cos(np.arange(40))}),
    "conjugate": (dlmcov.dwr(2, 0.9), {"true_model": LEVEL, "obs_discount": 0.95}),
}


@pytest.mark.parametrize("prior", [None, dlmcov.Prior(0, 1e8, 2, 3)])
@pytest.mark.parametrize("name", CASES)
def test_its_summaries_are_those_of_the_series_it_drew(name, prior, monkeypatch):
    drawn, draw_series = [], replications.draw_series

    def spy(*args, **kwargs):
        drawn.append(draw_series(*args, **kwargs)[0])
        return drawn[-1], None

    monkeypatch.setattr(replications, "draw_series", spy)
    monkeypatch.setattr(replications, "_BLOCK_DOUBLES", 4000)
    model, options = CASES[name]
    found = dlmcov.study(
        model, SIGMA, prior, n_steps=40, replications=91, level=0.8, rng=0, n_threads=1, **options
    )
    assert len(drawn) > 3
    shared = {
        key: value for key, value in options.items() if key not in ("true_model", "initial_state")
    }
    fit, root = dlmcov.filter(model, np.concatenate(drawn), prior, **shared), np.sqrt(91)
    covs, corrs, metrics = fit.paths.obs_cov, fit.paths.obs_corr, fit.metrics(level=0.8)
    squares = (covs - SIGMA) ** 2
    for ours, theirs in [
        (found.mean_obs_cov, covs.mean(axis=0)),
        (found.bias, covs.mean(axis=0) - SIGMA),
        (found.mean_obs_corr, corrs.mean(axis=0)),
        (found.rmse, np.sqrt(squares.mean(axis=0))),
        (found.corr_rmse[-1, 0, 1], np.sqrt(np.mean((corrs[:, -1, 0, 1] - 1.2 / np.sqrt(6)) ** 2))),
        (found.std_obs_cov[-1], covs[:, -1].std(axis=0, ddof=1)),
        (found.mean_obs_cov_se[-1], covs[:, -1].std(axis=0, ddof=1) / root),
        (found.rmse_se[-1], squares[:, -1].std(axis=0, ddof=1) / root / 2 / found.rmse[-1]),
        (found.msse, metrics.msse.mean(axis=0)),
        (found.msse_se, metrics.msse.std(axis=0, ddof=1) / root),
        (found.coverage, metrics.coverage.mean(axis=0)),
    ]:
        assert_close(ours, theirs, 1e-9)


def test_with_sigma_known_the_forecasts_are_calibrated():
    prior = dlmcov.Prior(0, 0, SIGMA)
    found = dlmcov.study(
        LEVEL, SIGMA, prior, n_steps=100, replications=5000, estimator="known", rng=0
    )
    assert (np.abs(found.msse - 1) < 4 * found.msse_se).all()
    assert (np.abs(found.coverage - 0.9) < 4 * found.coverage_se).all()
    np.testing.assert_allclose(found.msse_se, np.sqrt(2 / 100 / 5000), rtol=0.05)
    assert "5,000 replications" in found.summary()


def test_threads_and_processes_give_identical_results(expected):
    assert_identical(run(n_threads=2), expected)
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_identical(run(executor=pool), expected)


def test_dask_gives_identical_results_though_a_worker_is_shut_down(expected):
    from distributed import Client, LocalCluster

    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with LocalCluster(processes=True, **settings) as cluster, Client(cluster) as client:
        lost = []

        def shut_down_a_busy_worker():
            for _ in range(6000):
                if busy := [
                    worker for worker, tasks in client.processing().items() if len(tasks) > 1
                ]:
                    nanny = next(n for n in cluster.workers.values() if n.worker_address == busy[0])
                    lost.append(busy[0])
                    return client.sync(nanny.close)
                time.sleep(0.005)

        saboteur = threading.Thread(target=shut_down_a_busy_worker)
        saboteur.start()
        found = run(executor=client.get_executor())
        saboteur.join()
        assert lost
        assert lost[0] not in client.nthreads()
    assert_identical(found, expected)


@pytest.mark.resources
@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_a_million_replications_stay_under_300_mb():
    peak = run_python("""
        import dlmcov
        model, prior = dlmcov.local_level(2, evolution_cov=1), dlmcov.Prior(0, 1000, 1)
        dlmcov.study(model, 1, prior, n_steps=100, replications=10**6, n_threads=2)
        print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
    """)
    assert int(peak) < 300_000


def test_progress_shows_only_when_wanted(capsys):
    for progress in (None, True):
        dlmcov.study(LEVEL, SIGMA, PRIOR, n_steps=10, replications=10, progress=progress)
        assert ("series" in capsys.readouterr().err) == bool(progress)


def test_bad_studies():
    with pytest.raises(dlmcov.NumericalError, match="in replication 0, "):
        dlmcov.study(LEVEL, SIGMA, dlmcov.Prior(0, 1, 0), n_steps=10, replications=10)
    with pytest.raises(ValueError, match="same n_series"):
        run(true_model=dlmcov.local_level(3))
    with pytest.raises(TypeError, match="executor must be"):
        run(executor="dask")


def test_the_frame():
    found = dlmcov.study(LEVEL, SIGMA, PRIOR, n_steps=9, replications=20, rng=0)
    frame = found.to_frame().set_index(["step", "series", "other_series"])
    row = frame.loc[4, "y0", "y1"]
    assert len(frame) == 9 * 3
    assert (row["obs_cov"], row["obs_corr"]) == pytest.approx((1.2, 1.2 / np.sqrt(6)))
    for name in frame.columns.drop(["obs_cov", "obs_corr"]):
        assert row[name] == getattr(found, name)[3, 0, 1]
