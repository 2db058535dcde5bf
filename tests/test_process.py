"""Living in someone else's process: imports, pickles, threads, forks and Ctrl-C."""

import pickle
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import dlmcov
from dlmcov._base import blas
from dlmcov._base.blas import serial_blas
from dlmcov._base.threads import map_on_threads
from helpers import LEVEL, PRIOR, SIGMA, level_data, make_problem, run_python


def test_importing_and_the_main_job_load_no_heavy_library():
    loaded = run_python("""
        import sys, dlmcov
        fit = dlmcov.filter(dlmcov.var(6), dlmcov.datasets.us_macro())
        fit.summary(), fit.forecast(2).interval(), fit.smooth()
        print(*sys.modules)
    """).split()
    heavy = (
        "pandas",
        "polars",
        "matplotlib",
        "dask",
        "distributed",
        "arviz",
        "xarray",
        "scipy.stats",
    )
    assert "dlmcov" in loaded
    assert [name for name in loaded if name.startswith(heavy)] == []


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match=r"\[plot\] extra"):
        dlmcov.plot.variances(dlmcov.filter(LEVEL, level_data()))


@pytest.mark.filterwarnings("ignore:the estimate of Σ is singular")
def test_everything_public_pickles():
    y = dlmcov.datasets.us_macro(["tbilrate", "unemp"]).to_frame()
    fit = dlmcov.filter(dlmcov.var(2) + dlmcov.seasonal(2, 4), y, estimator="scoring")
    pairs = [
        (fit, lambda f: f.forecast(2, rng=0).to_frame().to_numpy()),
        (fit.model, lambda model: dlmcov.filter(model, y).obs_cov),
        (dlmcov.dwr(2, 0.9), lambda model: dlmcov.filter(model, y).obs_cov),
        (fit.prior, lambda prior: prior.state_cov),
        (fit.paths, lambda paths: paths.error),
        (fit.forecast(2), lambda forecast: forecast.sample(2, rng=0)),
        (fit.metrics(), lambda metrics: metrics.msse),
        (fit.summary(), lambda summary: summary._repr_html_()),
        (fit.smooth(), lambda smoothed: smoothed.filled),
        (fit.coefficients(), lambda found: found.stability),
        (fit.online(), lambda stream: stream.obs_cov_se),
        (fit.online().update([1, 2]), lambda update: update.p_value),
        (dlmcov.auto(y), lambda found: found.forecast(30).cov),
        (dlmcov.auto(y).paths, lambda paths: paths.error),
        (dlmcov.auto(y).online().update([1, 2]), lambda update: update.p_value),
        (dlmcov.backtest("auto", y, 2), lambda found: found.no_change.crps),
        (dlmcov.connectedness(fit), lambda found: found.net),
        (dlmcov.simulate(LEVEL, 3, 1), lambda drawn: drawn.y),
        (dlmcov.mle(LEVEL, y), lambda found: found.obs_corr_se),
        (
            dlmcov.gibbs(LEVEL, y, draws=9, diagnose=False),
            lambda found: found.forecast(1, rng=0).mean,
        ),
        (dlmcov.select([LEVEL], y), lambda selection: selection.log_score),
        (dlmcov.study(LEVEL, SIGMA, n_steps=5, replications=5), lambda found: found.rmse),
        (dlmcov.datasets.us_macro(), lambda data: data.values),
        (dlmcov.NumericalError("why"), str),
    ]
    for thing, probe in pairs:
        np.testing.assert_array_equal(probe(pickle.loads(pickle.dumps(thing))), probe(thing))


@pytest.mark.parametrize(("p", "d", "size"), [(2, 2, 3001), (4, 8, 301), (20, 70, 9)])
def test_results_do_not_depend_on_the_threads(p, d, size):
    model, y, prior, _ = make_problem(0, "fixed", p, d, gaps=True, n_steps=100, size=size)
    one, three = (dlmcov.filter(model, y, prior, n_threads=n) for n in (1, 3))
    np.testing.assert_array_equal(one.paths.obs_cov, three.paths.obs_cov)
    np.testing.assert_array_equal(one.loglik, three.loglik)


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_blas_is_limited_inside_and_restored_after_overlapping_calls():
    model, y, prior, _ = make_problem(0, "fixed", 20, 30, gaps=False)
    with threadpool_limits(2):
        with serial_blas(30):
            assert blas_threads() == {1}
            assert list(map_on_threads(lambda *_: blas_threads(), range(2), 2)) == [{1}, {1}]
        with ThreadPoolExecutor(4) as pool:
            fits = list(pool.map(lambda _: dlmcov.filter(model, y, prior).loglik, range(24)))
        assert blas_threads() == {2}
    assert len(set(fits)) == 1


def test_the_last_thread_to_leave_restores_blas_and_leaves_it_free():
    def limited_by_another_thread():
        with threadpool_limits(1):
            return blas_threads()

    before, limit = blas_threads(), serial_blas(30)
    with ThreadPoolExecutor(1) as other:
        with limit:
            other.submit(limit.__enter__).result()
        assert other.submit(blas_threads).result() == {1}
        other.submit(limit.__exit__).result()
        assert blas_threads() == before
        assert other.submit(limited_by_another_thread).result() == {1}


def test_workers_are_limited_where_each_thread_has_its_own_setting(monkeypatch):
    own = threading.local()
    like_mkl = blas._Library(lambda: vars(own).get("n", 4), partial(setattr, own, "n"), True)
    monkeypatch.setattr(blas, "_libraries", lambda: [like_mkl])

    def counts():
        return set(map_on_threads(lambda *_: like_mkl.get_count(), range(8), 2)) | {
            like_mkl.get_count()
        }

    with serial_blas(30):
        assert counts() == {1}
    assert counts() == {4}


def test_kernels_release_the_gil():
    """With no timed switching, this thread runs again only when the other lets go."""
    model, y = dlmcov.local_level(2, evolution_cov=1), level_data(300_000)
    state = dlmcov.online(model, PRIOR, kernel="lapack")._current()
    worker = threading.Thread(
        target=state.kernel().filter,
        args=(state.records, y[None], None, None, {}, None, 0, 1, None),
    )
    interval, rows_seen = sys.getswitchinterval(), set()
    sys.setswitchinterval(100)
    try:
        worker.start()
        while worker.is_alive():
            rows_seen.add(state.n_rows)
            time.sleep(0.001)
    finally:
        sys.setswitchinterval(interval)
    assert rows_seen - {0, 300_000}


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_threads_work_after_a_fork():
    outcome = run_python("""
        import os, dlmcov
        model = dlmcov.local_level(20, evolution_cov=1)
        y = dlmcov.simulate(model, 200, 1, size=32, rng=0).y
        before = dlmcov.filter(model, y, n_threads=2).obs_cov
        if os.fork() == 0:
            os._exit(7 * (dlmcov.filter(model, y, n_threads=2).obs_cov == before).all())
        print(os.waitstatus_to_exitcode(os.wait()[1]))
    """)
    assert outcome.strip() == "7"


ENDLESS = """if True:
    import signal, numpy as np, dlmcov
    signal.signal(signal.SIGINT, signal.default_int_handler)
    big, small = dlmcov.polynomial(16, 9, evolution_cov=1), dlmcov.local_level(2, evolution_cov=1)
    y = np.random.default_rng(0).standard_normal((2, 100_000, 16))
    stream = dlmcov.filter(big, y[0, :5]).online()
    for job in [
        lambda: dlmcov.filter(big, y[0], keep="last"),
        lambda: dlmcov.filter(big, y, keep="last", n_threads=2),
        lambda: dlmcov.filter(big, y[0], keep="last", estimator="scoring"),
        lambda: dlmcov.gibbs(small, y[0, :, :2], draws=10**5, n_threads=2),
        lambda: dlmcov.study(small, 1, n_steps=1000, replications=10**9, n_threads=2),
        lambda: dlmcov.mle(big, y[0, :20_000]),
        lambda: stream.update(y[0]),
    ]:
        try:
            print("started", flush=True)
            job()
        except KeyboardInterrupt:
            print("stopped", stream.n_rows, flush=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.resources
def test_ctrl_c_stops_long_runs_within_a_second():
    with subprocess.Popen(
        [sys.executable, "-c", ENDLESS], stdout=subprocess.PIPE, text=True
    ) as process:
        try:
            for _ in range(7):
                assert process.stdout.readline() == "started\n"
                time.sleep(0.4)
                process.send_signal(signal.SIGINT)
                sent = time.monotonic()
                assert process.stdout.readline() == "stopped 5\n"
                assert time.monotonic() - sent < 1
        finally:
            process.kill()


def test_a_batch_runs_on_a_thread_that_outlives_the_main_one():
    code = """
        import threading, numpy as np, dlmcov
        def work():
            threading.main_thread().join()
            y = np.random.default_rng(0).normal(size=(2000, 500, 2))
            print(dlmcov.filter(dlmcov.local_level(2), y, keep="last", n_threads=2).n_rows)
        threading.Thread(target=work).start()
    """
    assert run_python(code).strip() == "500"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a timer's signal")
@pytest.mark.parametrize("estimator", ["known", "scoring"])
def test_a_signal_is_never_lost_in_a_trial_step(estimator):
    """The test of whether P has settled takes such steps, and with many series most of the time."""
    model = dlmcov.local_level(60, evolution_cov=1e-4 if estimator == "known" else 1)
    y, handled = dlmcov.simulate(model, 2000, 1, size=40, rng=0).y, []

    def stop(*_):
        handled.append(True)
        raise KeyboardInterrupt

    y[:, 0, 0] = np.where(np.arange(40) % 2, np.nan, y[:, 0, 0])  # The gains cannot be shared.
    before = signal.signal(signal.SIGALRM, stop)
    try:
        for delay in np.linspace(0.01, 0.1, 15):
            with pytest.raises(KeyboardInterrupt):
                signal.setitimer(signal.ITIMER_REAL, delay)
                while not handled:
                    dlmcov.filter(model, y, estimator=estimator, keep="last", n_threads=1)
            handled.clear()
    finally:
        signal.signal(signal.SIGALRM, before)
