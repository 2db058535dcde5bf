"""`compare` gives one table wherever it runs, whatever dies meanwhile; and it stops when told."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from studies import GIBBS, changes, levels, table

import dlmcov
from helpers import run_python


def run(fatal=None, **options):
    """If there is a ``fatal`` file, a worker removes it and dies."""
    parent, limit = os.getpid(), 2.5

    def own(model, y):
        if fatal and os.getpid() != parent and y.shape[2] == 3:
            try:
                fatal.unlink()
                os.kill(os.getpid(), signal.SIGKILL)
            except FileNotFoundError:
                pass
        changed = np.diff(y, axis=1)
        return changed.mT @ changed / np.sqrt(limit - y[:, :1, :1])

    with pytest.warns(UserWarning, match="'own' failed"):
        return dlmcov.compare(
            lambda p: levels(p),
            grid={"p": [2, 3, 20]},
            estimators={"spectral": "spectral", "scoring": "scoring", "gibbs": GIBBS, "own": own},
            losses={"stein": "stein", "bias": lambda estimate, truth: (estimate - truth)[:, 0, 0]},
            replications=70,
            rng=1,
            **options,
        )


@pytest.fixture(scope="module")
def expected():
    return run(n_threads=1)


def assert_identical(found, expected):
    pd.testing.assert_frame_equal(table(found), table(expected), check_exact=True)
    pd.testing.assert_frame_equal(found.replicates(), expected.replicates(), check_exact=True)


def test_threads(expected):
    assert_identical(run(n_threads=3), expected)
    with ThreadPoolExecutor(2) as pool:
        assert_identical(run(executor=pool), expected)


@pytest.mark.filterwarnings("ignore:the executor has broken")
@pytest.mark.parametrize("kills", [False, True])
def test_processes(expected, tmp_path, kills):
    (fatal := tmp_path / "fatal").touch()
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        assert_identical(run(kills and fatal, executor=pool), expected)
    assert fatal.exists() != kills


def test_dask_though_a_worker_is_killed(expected, tmp_path):
    from distributed import Client, LocalCluster

    (fatal := tmp_path / "fatal").touch()
    settings = {"threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **settings) as cluster, Client(cluster) as client:
        found = run(fatal, executor=client.get_executor(), store=tmp_path / "store")
    assert not fatal.exists()
    assert_identical(found, expected)


class Forgetful(ThreadPoolExecutor):
    """It reports an error for these calls, as Dask does for a result that a dying worker held."""

    def __init__(self, lost):
        super().__init__(2)
        self.lost, self.n_calls = lost, 0

    def submit(self, function, /, *arguments):
        self.n_calls += 1
        if self.n_calls not in self.lost:
            return super().submit(function, *arguments)
        (failed := Future()).set_exception(ValueError("the result was lost"))
        return failed


def test_a_task_whose_result_is_lost_runs_again(expected):
    with Forgetful({2, 9}) as pool:
        assert_identical(run(executor=pool), expected)
    assert pool.n_calls > 9

    def follow(**options):
        level = dlmcov.local_level(2, evolution_cov=1)
        return dlmcov.study(level, 1, n_steps=20, replications=3000, rng=0, **options).to_frame()

    with Forgetful({1}) as pool:
        pd.testing.assert_frame_equal(follow(executor=pool), follow(), check_exact=True)
    with Forgetful(range(10**6)) as pool, pytest.raises(ValueError, match="was lost"):
        follow(executor=pool)


def test_lambdas_need_cloudpickle(monkeypatch):
    monkeypatch.setitem(sys.modules, "cloudpickle", None)
    estimators = {"own": lambda model, y: changes(model, y)}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        with pytest.raises(TypeError, match="or install cloudpickle"):
            dlmcov.compare(levels(), estimators=estimators, replications=3, executor=pool)


@pytest.mark.resources
@pytest.mark.parametrize("n_threads", [1, 2])
@pytest.mark.parametrize(
    "estimator", ["spectral", "mle", GIBBS | {"draws": 10**4}, lambda model, y: time.sleep(3)]
)
@pytest.mark.usefixtures("no_collection")
def test_ctrl_c_stops_a_study_within_a_second(estimator, n_threads):
    design, start = levels(60, 20_000), time.perf_counter()
    threading.Timer(
        0.5, signal.pthread_kill, [threading.main_thread().ident, signal.SIGINT]
    ).start()
    with pytest.raises(KeyboardInterrupt):
        dlmcov.compare(design, estimators={"slow": estimator}, replications=30, n_threads=n_threads)
    assert time.perf_counter() - start < 1.5
    for thread in threading.enumerate():
        if thread.name.startswith("dlmcov"):
            thread.join()
    assert time.perf_counter() - start < (3.5 if callable(estimator) else 2)


@pytest.mark.usefixtures("no_collection")
def test_ctrl_c_ends_a_wait_although_polars_has_set_its_handler():
    run_python("""
        import signal, threading, time
        import polars
        import dlmcov

        design = dlmcov.Design(dlmcov.local_level(1, evolution_cov=1), 1, 9)
        stop, start = threading.Event(), time.monotonic()
        threading.Timer(0.3, signal.pthread_kill, [threading.get_ident(), signal.SIGINT]).start()
        try:
            dlmcov.compare(design, estimators={"slow": lambda *_: stop.wait(20)}, n_threads=2)
        except KeyboardInterrupt:
            stop.set()
        assert stop.is_set() and time.monotonic() - start < 10
    """)


def test_progress_shows_only_when_wanted(capsys):
    for progress in (None, True):
        dlmcov.compare(levels(), replications=3, progress=progress, rng=0)
        assert ("estimates" in capsys.readouterr().err) == bool(progress)
