"""Streaming."""

import pickle
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

import dlmcov
from helpers import KINDS, LEVEL, PRIOR, SIGMA, assert_close, level_data, make_problem, run_python

OUTPUTS = ("forecast_mean", "forecast_cov", "error", "std_error", "log_density")
FINALS = ("obs_cov", "state_mean", "state_cov", "loglik", "weight", "n_rows")


def finals(stream):
    return [getattr(stream, name) for name in FINALS]


def check_stream(model, y, prior, exog, path, **options):
    fit = dlmcov.filter(model, y, prior, exog=exog, **options)
    rows, blocks = (dlmcov.online(model, fit.prior, **options) for _ in range(2))
    updates = [rows.update(row, None if exog is None else exog[t]) for t, row in enumerate(y)]
    parts = []
    for step, (start, stop) in enumerate(pairwise([0, 1, 3, 12, 33, 34, 70, len(y)])):
        parts.append(blocks.update(y[start:stop], None if exog is None else exog[start:stop]))
        blocks.save(path)
        blocks = dlmcov.load(path) if step % 2 else pickle.loads(pickle.dumps(blocks))
    for name in OUTPUTS:
        expected = getattr(fit.paths, name)
        assert_close([getattr(update, name) for update in updates], expected, 1e-12)
        assert_close(np.concatenate([getattr(part, name) for part in parts]), expected, 1e-12)
    for stream in (rows, blocks):
        for found, expected in zip(finals(stream), finals(fit), strict=True):
            assert_close(found, expected, 1e-12)
    future = {"exog": None if exog is None else exog[:2], "rng": 0, "n_paths": 50}
    assert_close(blocks.forecast(2, **future).cov, fit.forecast(2, **future).cov, 1e-12)
    assert repr(blocks.model) == repr(model)


@pytest.mark.parametrize("estimator", ["spectral", "scoring", "known"])
@pytest.mark.parametrize(("p", "d", "vague"), [(1, 3, 1e3), (2, 2, 1), (2, 4, 1e9), (5, 3, 1e3)])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore::dlmcov.PriorWarning")
@pytest.mark.filterwarnings("ignore:the discounts run away")
def test_any_way_of_feeding_it_equals_one_call(kind, p, d, vague, estimator, tmp_path):
    model, y, prior, exog = make_problem(0, kind, p, d, gaps=True, n_steps=80)
    prior = dlmcov.Prior(
        prior.state_mean, prior.state_cov * (1 if kind == "var" else vague), prior.obs_cov
    )
    check_stream(model, y, prior, exog, tmp_path / "f", estimator=estimator, obs_discount=0.99)


@pytest.mark.parametrize(
    "model",
    [dlmcov.dwr(2, 0.9), dlmcov.MatrixDLM(2, [1, 0], [[1, 1], [0, 1]], evolution_cov=0.1)],
    ids=repr,
)
def test_conjugate_models_stream(model, tmp_path):
    y = level_data(80)
    y[20] = np.nan
    check_stream(model, y, None, None, tmp_path / "f")


@pytest.mark.parametrize("estimator", ["spectral", "scoring"])
def test_going_on_from_a_fit(estimator):
    y = level_data(600)
    fit = dlmcov.filter(LEVEL, y[:100], estimator=estimator, keep="last")
    stream, before = fit.online(), fit.obs_cov
    stream.update(y[100:].tolist())
    assert_close(stream.obs_cov, dlmcov.filter(LEVEL, y, estimator=estimator).obs_cov, 1e-12)
    np.testing.assert_array_equal(fit.obs_cov, before)


def test_the_forms_of_one_row():
    single = dlmcov.online(dlmcov.local_level(1), PRIOR)
    shapes = [single.update(rows).error.shape for rows in (1, [2], np.ones(1), [1, 2], [[3]])]
    assert shapes == [(1,), (1,), (1,), (2, 1), (1, 1)]
    results = [
        dlmcov.online(LEVEL, PRIOR).update(row).std_error
        for row in (
            [1, 2],
            np.array([1.0, 2.0]),
            np.array([1.0, 0, 2.0])[::2],
            np.array([1, 2], ">f8"),
        )
    ]
    np.testing.assert_array_equal(results, [results[0]] * 4)


def test_outlier_scores_and_p_values():
    stream = dlmcov.online(LEVEL, dlmcov.Prior(0, 0, SIGMA), estimator="known")
    y = level_data(3000)
    y[::3, 0], y[5], y[-1] = np.nan, np.nan, y[-1] + 20
    found = stream.update(y)
    error, cov = found.error[1], found.forecast_cov[1]
    assert found.outlier_score[1] == pytest.approx(error @ np.linalg.solve(cov, error))
    assert np.isnan(found.p_value[5])
    assert stats.kstest(np.delete(found.p_value, 5), "uniform").pvalue > 0.01
    assert found.p_value[-1] < 1e-15


def test_a_conjugate_p_value_is_students():
    stream = dlmcov.online(dlmcov.MatrixDLM(1, [1], [[1]]), dlmcov.Prior(0, 3, 1, weight=4))
    assert stream.update(np.array([5.0])).p_value == pytest.approx(2 * stats.t.sf(2.5, 4))


@pytest.mark.parametrize("variance", [1, 1e9])
def test_an_intervention(variance):
    stream = dlmcov.filter(LEVEL, level_data(5), dlmcov.Prior(0, variance, 2)).online()
    mean, cov = stream.state_mean, stream.state_cov
    stream.intervene(discount=0.25, shift=[10, -1])
    assert_close(stream.state_mean, mean + np.array([10, -1]), 1e-15)
    assert_close(stream.state_cov, 4 * cov, 1e-14)
    assert_close(stream.update([0, 0]).forecast_mean, mean + np.array([10, -1]), 1e-15)


def test_scoring_remembers_an_intervention_when_it_refits():
    y = level_data(70)
    plain = dlmcov.filter(LEVEL, y, PRIOR, estimator="scoring")
    stream = dlmcov.online(LEVEL, PRIOR, estimator="scoring")
    stream.update(y[:20])
    stream.intervene(shift=60)
    stream.intervene(shift=40)
    stream.update(y[20:] + 100)
    assert_close(stream.obs_cov, plain.obs_cov, 1e-9)


@pytest.mark.parametrize("estimator", ["spectral", "scoring"])
@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda s: s.update(np.array([1, np.inf])), ValueError, r"rows\[1\] is inf"),
        (lambda s: s.update(np.array([1, 1e300])), dlmcov.NumericalError, "at row 60"),
        (lambda s: s.update([[1, 2], [3, 4], [1e300, 0]]), dlmcov.NumericalError, "at row 62"),
        (lambda s: s.update(np.ones(3)), ValueError, r"rows has shape \(3,\)"),
        (lambda s: s.update(np.ones((1, 4, 2))), ValueError, "takes no batch"),
        (lambda s: s.update(np.ones(2), np.ones(1)), ValueError, "no regressors"),
        (lambda s: s.update(["a", 1]), TypeError, "not a real number"),
        (lambda s: s.intervene(discount=0, shift=1), ValueError, "discount must lie"),
        (lambda s: s.intervene(discount=1e-310, shift=1), ValueError, "overflow"),
        (lambda s: s.intervene(discount=0.5, shift=[1, 2, 3]), ValueError, "shift has shape"),
    ],
)
def test_a_failed_call_changes_nothing(call, error, message, estimator):
    stream = dlmcov.filter(LEVEL, level_data(), PRIOR, estimator=estimator).online()
    before = pickle.dumps(stream._current().records)
    with pytest.raises(error, match=message):
        call(stream)
    assert pickle.dumps(stream._current().records) == before


def test_a_stream_stops_where_its_matrices_do():
    stream = dlmcov.online(dlmcov.DLM(np.ones((2, 1, 1)), [[1]]), PRIOR)
    stream.update([1, 2])
    with pytest.raises(ValueError, match="the update needs 3 rows"):
        stream.update(np.ones(1))


def test_it_needs_a_whole_prior():
    with pytest.raises(ValueError, match=r"prior lacks state_mean and state_cov.*default_prior"):
        dlmcov.online(LEVEL, dlmcov.Prior(obs_cov=1))


@pytest.mark.parametrize("p", [2, 12])
@pytest.mark.filterwarnings("ignore:the estimate of Σ has run away")
def test_threads_cannot_corrupt_it(p):
    """Every thread sends the same row, so any order must give the same result."""
    model, row = dlmcov.local_level(p, evolution_cov=1), np.arange(p, dtype=float)
    stream = dlmcov.online(model, PRIOR)

    def feed(block):
        for _ in range(300):
            stream.update(np.tile(row, (3, 1)) if block else row)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(feed, [True, False, True, False]))
    expected = dlmcov.filter(model, np.tile(row, (2400, 1)), PRIOR)
    for found, wanted in zip(finals(stream), finals(expected), strict=True):
        assert_close(found, wanted, 1e-12)


@pytest.mark.resources
def test_ten_million_updates_leave_memory_flat():
    growth = run_python("""
        import resource, numpy as np, dlmcov
        stream = dlmcov.online(dlmcov.local_level(2, evolution_cov=1), dlmcov.Prior(0, 1, 1))
        rows, peaks = list(np.random.default_rng(0).standard_normal((1000, 2))), []
        for _ in range(10_000):
            for row in rows:
                stream.update(row)
            if stream.n_rows % 1_000_000 == 0:
                peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
        print(peaks[-1] / peaks[0] - 1)
    """)
    assert float(growth) < 0.01
