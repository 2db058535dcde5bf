"""Where dlmcov meets other libraries: frames, pickles, executors, tqdm, LAPACK, forks, limits."""

import datetime
import io
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import dlmcov
from helpers import LEVEL, PRIOR, assert_close, level_data, run_python

linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and rlimits")
Y = pd.DataFrame(level_data() + np.array([0, 100]), columns=["tin", "zinc"])


def as_xarray(frame):
    import xarray

    return xarray.DataArray(frame, dims=["time", "series"])


TABLES = {
    "polars": lambda frame: pl.DataFrame(frame.to_dict("list")),
    "table": lambda frame: pa.table(frame.to_dict("list")),
    "record batch": lambda frame: pa.record_batch(frame.to_dict("list")),
    "xarray": as_xarray,
}


@pytest.mark.parametrize("kind", TABLES)
@pytest.mark.parametrize("fit", [lambda y: dlmcov.filter(LEVEL, y), dlmcov.auto])
def test_tables_are_matched_by_name(kind, fit):
    convert, turned = TABLES[kind], Y[["zinc", "tin"]]
    found, expected = fit(convert(Y[:50])), fit(Y[:50])
    assert found.names == ["tin", "zinc"]
    given = found.forecast(2, given=convert(turned[50:52][["zinc"]]))
    assert_close(given.mean[:, 1], Y["zinc"][50:52], 1e-12)
    errors = found.online().update(convert(turned[50:])).error
    assert_close(errors, expected.online().update(Y[50:]).error, 1e-12)
    with pytest.raises(ValueError, match="'lead'"):
        found.online().update(convert(Y[50:].rename(columns={"tin": "lead"})))


def test_arrow_has_dates_zones_and_nulls():
    times = pd.date_range("2024-03-30", periods=60, freq="h", tz="Europe/Oslo")
    table = pa.table({"at": times, "tin": [None, *range(59)], "zinc": Y["zinc"]})
    fit = dlmcov.filter(dlmcov.polynomial(2), table)
    assert fit.forecast(1).index[0] == times[-1] + datetime.timedelta(hours=1)
    assert np.isnan(fit.paths.error[0]).tolist() == [True, False]


def test_a_polars_series_is_matched_by_name_and_may_have_any_integers():
    y = pl.Series("tin", (100 * Y["tin"]).astype(int).tolist())
    fit = dlmcov.auto(y.cast(pl.Int128))
    assert_close(fit.forecast(2).mean, dlmcov.auto(y).forecast(2).mean, 0)
    assert fit.online().update(y[:1]).error.shape == (1,)
    with pytest.raises(ValueError, match="'zinc'"):
        fit.online().update(y[:1].alias("zinc"))


@pytest.mark.parametrize("kind", ["polars", "table", "pandas"])
@pytest.mark.parametrize(("name", "first"), [("Year", 1950), ("step", 1)])
def test_a_first_column_that_counts_time_is_the_index(kind, name, first):
    frame = Y.copy()
    frame.insert(0, name, np.arange(first, first + 60))
    convert = TABLES.get(kind, pd.DataFrame)
    for fit in (dlmcov.auto(convert(frame[:50])), dlmcov.filter(LEVEL, convert(frame[:50]))):
        assert fit.names == ["tin", "zinc"]
        (stream := fit.online()).update(convert(frame[50:].reset_index(drop=True)))
        assert stream.forecast(1).index[0] == first + 60
    assert dlmcov.filter(dlmcov.polynomial(3), convert(frame)).names[0] == name


def test_from_long_warns_of_times_that_would_pass_for_a_series():
    long = pl.DataFrame({"metal": ["tin"] * 3, "wave": [1, 2, 3], "price": [4.0, 6, 5]})
    with pytest.warns(UserWarning, match="'wave' are plain numbers"):
        dlmcov.from_long(long, "metal", "wave", "price")


def with_foreign_buffers(value, kind):
    """This is how joblib and Dask hand over large arrays."""
    buffers = []
    stream = pickle.dumps(value, 5, buffer_callback=buffers.append)
    buffers = [kind(buffer.raw()) for buffer in buffers]
    return pickle.loads(stream, buffers=buffers), buffers


VAR = dlmcov.var(2, discount=0.99)
USES = {
    "fit": (lambda: dlmcov.filter(VAR, Y), lambda fit: fit.smooth().state_mean),
    "fit's stream": (lambda: dlmcov.filter(LEVEL, Y), lambda f: f.online().update([1, 2]).error),
    "batch": (lambda: dlmcov.filter(LEVEL, level_data(size=9)), lambda f: f[2].forecast(2).cov),
    "bvar": (lambda: dlmcov.filter(dlmcov.bvar(2), Y), lambda f: dlmcov.impulse_bands(f, rng=0)),
    "model": (lambda: VAR + LEVEL, lambda model: dlmcov.filter(model, Y).loglik),
    "prior": (lambda: dlmcov.default_prior(LEVEL, Y), lambda x: dlmcov.mle(LEVEL, Y, x).loglik),
    "stream": (
        lambda: dlmcov.filter(LEVEL, Y, estimator="scoring").online(),
        lambda stream: stream.update(np.ones(2)).error,
    ),
    "auto": (lambda: dlmcov.auto(Y), lambda fit: fit.forecast(30).sample(2, 0)),
    "auto's stream": (lambda: dlmcov.auto(Y).online(), lambda s: s.update(np.ones(2)).error),
    "forecast": (lambda: dlmcov.filter(VAR, Y).forecast(3, rng=0), lambda f: f.sample(2, 0)),
    "mle": (lambda: dlmcov.mle(LEVEL, Y), lambda found: found.fit.forecast(2).mean),
    "gibbs": (
        lambda: dlmcov.gibbs(LEVEL, Y, draws=9, diagnose=False, rng=0),
        lambda found: found.forecast(2, rng=0).sample(2, 0),
    ),
}


@pytest.mark.parametrize("name", USES)
@pytest.mark.parametrize("kind", [bytes, bytearray])
def test_a_pickles_buffers_are_only_read(name, kind):
    make, use = USES[name]
    copy, buffers = with_foreign_buffers(value := make(), kind)
    before = list(map(bytes, buffers))
    np.testing.assert_array_equal(use(copy), use(value))
    assert list(map(bytes, buffers)) == before


class Interleaving(pickle.Pickler):
    """It calls `work` at the n-th object that it meets, as another thread might."""

    def __init__(self, n, work):
        self.file, self.left, self.work = io.BytesIO(), n, work
        super().__init__(self.file)

    def reducer_override(self, value):
        self.left -= 1
        if self.left == 0:
            self.work()
        return NotImplemented


def read_one(paths):
    assert paths.error.size
    return paths


FIRST_USES = {
    "design": (lambda: dlmcov.Design(LEVEL, 1, n_steps=5), lambda x: x._changing_roots),
    "prior": (lambda: dlmcov.Prior([0, 1], [1, 2], [3, 4]), hash),
    "mle": USES["mle"],
    "auto": (lambda: dlmcov.auto(Y), lambda fit: fit.paths.error),
    "paths": (lambda: read_one(dlmcov.auto(Y).paths), lambda x: x.log_density),
}


@pytest.mark.parametrize("name", FIRST_USES)
def test_an_object_may_be_pickled_during_its_first_use(name):
    make, use = FIRST_USES[name]
    expected, n = use(make()), 1
    while True:
        value = make()
        pickler = Interleaving(n, partial(use, value))
        pickler.dump(value)
        np.testing.assert_array_equal(use(pickle.loads(pickler.file.getvalue())), expected)
        if pickler.left > 0:
            break
        n += 1 + n // 4


class Recording(ThreadPoolExecutor):
    """It starts no task until `wanted` are under way."""

    def __init__(self, wanted):
        super().__init__(2)
        self.calls, self.wanted, self.enough = [], wanted, threading.Event()

    def submit(self, function, *arguments):
        self.calls.append(pickle.dumps((function, arguments)))
        if len(self.calls) >= self.wanted:
            self.enough.set()
        return super().submit(lambda: self.enough.wait(20) and function(*arguments))


def test_equal_studies_submit_distinct_calls_and_many_at_once():
    """Dask keys a call by its pickle. The summaries are large, and the threads are few."""
    options = {"n_steps": 1700, "replications": 300, "rng": 0, "n_threads": 1}
    with Recording(10) as pool:
        for _ in range(2):
            model = dlmcov.local_level(20, evolution_cov=1)
            dlmcov.study(model, 1, PRIOR, estimator="known", executor=pool, **options)
    assert len(set(pool.calls)) == len(pool.calls) >= 20


def test_progress_bars_leave_the_process_as_it_was():
    printed = run_python("""
        import multiprocessing, threading, numpy as np, dlmcov
        y = np.random.default_rng(0).standard_normal((30, 2))
        dlmcov.auto(y, progress=True)
        dlmcov.gibbs(dlmcov.local_level(2), y, draws=5, diagnose=False, progress=True)
        print(multiprocessing.get_start_method(allow_none=True), threading.active_count())
    """)
    assert printed.split() == ["None", "1"]


@pytest.mark.parametrize("kernel", ["auto", "lapack"])
def test_series_in_very_different_units_may_come_in_any_order(kernel):
    generator = np.random.default_rng(0)
    units, y = np.geomspace(1e-40, 1e40, 50), generator.standard_normal((8, 50))
    y = (y + generator.standard_normal((8, 1))) * units

    def estimate(order):
        variances = units[order] ** 2
        model, prior = dlmcov.local_level(50, discount=0.9), dlmcov.Prior(0, variances, variances)
        found = dlmcov.filter(model, y[:, order], prior, kernel=kernel).obs_cov
        return found[np.ix_(np.argsort(order), np.argsort(order))]

    for order in (np.arange(50)[::-1], generator.permutation(50)):
        assert_close(estimate(order), estimate(np.arange(50)), 1e-9)


@linux
@pytest.mark.parametrize(
    "fit", ["dlmcov.auto(y)", "dlmcov.filter(dlmcov.local_level(30, discount=0.9), y)"]
)
def test_a_child_forked_during_an_update_has_the_stream_as_it_was_before(fit):
    printed = run_python(f"""
        import os, signal, threading, numpy as np, dlmcov
        y = np.random.default_rng(0).standard_normal((100, 30))
        stream, inside, forked = {fit}.online(), threading.Event(), threading.Event()

        class SlowRows:
            def __array__(self, dtype=None, copy=None):
                inside.set()
                forked.wait()
                return y

        (thread := threading.Thread(target=stream.update, args=[SlowRows()])).start()
        inside.wait()
        if not (child := os.fork()):
            signal.alarm(20)
            stream.update(y[0])
            os._exit(stream.n_rows)
        forked.set()
        thread.join()
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), stream.n_rows)
    """)
    assert printed.split() == ["101", "200"]


REQUESTS = """
    fit.forecast(n); var.forecast(3, n_paths=n); bvar.forecast(n // 3000); auto.forecast(n // 10)
    fit.forecast(3).sample(n); auto.online().forecast(n); posterior.forecast(2).sample(n // 8)
    auto.forecast(2, given=[[0, np.nan]] * 2).sample(n); fit.forecast(9999).quantile([0.5] * 9999)
    dlmcov.variance_decomposition(var, n); dlmcov.impulse_bands(var, 5, draws=n)
    dlmcov.backtest(model, y, n); dlmcov.simulate(model, 10, 1, size=n); dlmcov.bvar(3, 2000)
    dlmcov.filter(dlmcov.local_level(2500), np.arange(7500).reshape(3, -1))
    dlmcov.seasonal(2, 1e20)
"""


@linux
@pytest.mark.resources
@pytest.mark.parametrize("limit", ["RLIMIT_AS", "RLIMIT_DATA"])
def test_requests_beyond_the_processs_own_limit_are_refused_with_a_remedy(limit):
    """Most of them would fit in the memory of the machine."""
    requests = [request.strip() for request in REQUESTS.strip().replace("\n", ";").split(";")]
    printed = run_python(f"""
        import os, resource
        os.environ["OPENBLAS_NUM_THREADS"] = "1"
        import numpy as np, dlmcov
        y, n = np.random.default_rng(0).standard_normal((100, 2)), 10**8
        model, auto = dlmcov.local_level(2, evolution_cov=1), dlmcov.auto(y, n_threads=1)
        fit, var, bvar = (dlmcov.filter(m, y) for m in (model, dlmcov.var(2), dlmcov.bvar(2)))
        posterior = dlmcov.gibbs(model, y, draws=5, diagnose=False, n_threads=1)
        resource.setrlimit(resource.{limit}, (2**31, 2**31))
        for request in {requests}:
            try:
                print(eval(request))
            except MemoryError as error:
                print(error)
    """)
    for request, message in zip(requests, printed.splitlines(), strict=True):
        assert "GiB" in message and "; " in message, request


def test_a_season_longer_than_the_data_costs_no_memory():
    plain, huge = (dlmcov.backtest(LEVEL, level_data(), 2, period=k) for k in (None, 10**20))
    assert_close(huge.to_frame().to_numpy(), plain.to_frame().to_numpy(), 0)
