"""Many filters in one stream."""

import io
import pickle
import signal
import threading
import zipfile
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats

import dlmcov
from continuous import MODELS, uneven_problem
from dlmcov._pvalues import find_tails
from helpers import KINDS, LEVEL, PRIOR, ROOT, assert_close, level_data, make_problem, mean_scales

pytestmark = [
    pytest.mark.filterwarnings("ignore::dlmcov.PriorWarning"),
    pytest.mark.filterwarnings("ignore:the discounts run away"),
]
OUTPUTS = ("forecast_mean", "forecast_cov", "std_error", "log_density")


def assert_same_end(stream, fit, tolerance=1e-9):
    assert_close(
        stream.state_mean, fit.state_mean, tolerance, mean_scales(fit.state_mean, fit.state_cov)
    )
    for name in ("obs_cov", "state_cov", "loglik"):
        assert_close(getattr(stream, name), getattr(fit, name), tolerance)


def feed_at_random(stream, y, seed, path=None, **arguments):
    """Return the updates as paths. Each call takes some members, in any order, for some rows."""
    generator, (n_batch, n_rows, _), paths = np.random.default_rng(seed), y.shape, {}
    arguments = {name: value for name, value in arguments.items() if value is not None}
    while (stream.n_rows < n_rows).any():
        count, left = generator.choice([1, 1, 1, 4]), n_rows - stream.n_rows
        count = min(count, left.max())
        which = generator.permutation(np.flatnonzero(left >= count))
        which = which[: generator.integers(1, 2 * n_batch)]
        which = np.arange(n_batch) if len(which) == n_batch else which
        rows = which[:, None], stream.n_rows[which, None] + np.arange(count)
        rows = (which, rows[1][:, 0]) if count == 1 else rows
        given = {name: value[rows] for name, value in arguments.items()}
        update = stream.update(y[rows], which=None if len(which) == n_batch else which, **given)
        for name in (*OUTPUTS, "p_value"):
            values = getattr(update, name)
            shape = (n_batch, n_rows, *values.shape[1 + (count > 1) :])
            paths.setdefault(name, np.zeros(shape))[rows] = values
        if path and generator.random() < 0.1:
            stream.save(path)
            stream = pickle.loads(pickle.dumps(dlmcov.load(path)))
    return stream, paths


def check_against_one_call(model, y, prior, seed=0, path=None, options=None, **arguments):
    options = options or {}
    fit = dlmcov.filter(model, y, prior, **options, **arguments)
    stream = dlmcov.online(model, fit.prior, size=len(y), **options)
    stream, paths = feed_at_random(stream, y, seed, path, **arguments)
    scales = {
        "forecast_mean": mean_scales(fit.paths.forecast_mean, fit.paths.forecast_cov),
        "std_error": 1,
        "log_density": 1,
    }
    for name in OUTPUTS:
        assert_close(paths[name], getattr(fit.paths, name), 1e-8, scales.get(name))
    assert_same_end(stream, fit, 1e-8)
    one = dlmcov.online(model, fit[1].prior, **options)
    own = {name: value[1] for name, value in arguments.items() if value is not None}
    assert_close(paths["p_value"][1], one.update(y[1], **own).p_value, 1e-7, 1)
    assert_same_end(stream[1], one, 1e-8)
    return stream, fit


@pytest.mark.parametrize("estimator", ["spectral", "scoring", "known"])
@pytest.mark.parametrize(("p", "d"), [(2, 2), (5, 3)])
@pytest.mark.parametrize("kind", KINDS)
def test_it_gives_the_batch_filters_results_whichever_members_are_updated(
    kind, p, d, estimator, tmp_path
):
    model, y, prior, exog = make_problem(0, kind, p, d, gaps=True, size=19)
    options = {"estimator": estimator}
    stream, fit = check_against_one_call(model, y, prior, 0, tmp_path / "f", options, exog=exog)
    future = None if exog is None else exog[:, :1]
    assert_close(stream.forecast(1, exog=future).cov, fit.forecast(1, exog=future).cov, 1e-8)


@settings(max_examples=20)
@given(
    st.integers(0, 10**6),
    st.sampled_from(
        [LEVEL, dlmcov.bvar(2), dlmcov.dwr(2, 0.9), dlmcov.polynomial(2, discount=0.9)]
    ),
    st.sampled_from(
        [{}, {"obs_discount": 0.95}, {"obs_structure": "shrunk"}, {"kernel": "lapack"}]
    ),
    st.integers(2, 20),
)
def test_any_options_with_default_priors(seed, model, options, size):
    check_against_one_call(model, level_data(30, size, seed), None, seed, options=options)


@pytest.mark.parametrize("options", [{"dof": 5}, {"estimator": "scoring"}])
def test_with_obs_scale(options):
    y = level_data(40, 9)
    check_against_one_call(LEVEL, y, PRIOR, options=options, obs_scale=1 + np.abs(y[::-1]) / 5)


@pytest.mark.parametrize("estimator", ["spectral", "scoring"])
@pytest.mark.parametrize("model", [MODELS["all"], dlmcov.polynomial(1, discount=0.9)], ids=repr)
def test_each_member_has_its_own_times(model, estimator, tmp_path):
    y, times, prior, exog = uneven_problem(model, 40, size=11)
    options = {"estimator": estimator}
    stream, fit = check_against_one_call(
        model, y, prior, 0, tmp_path / "f", options, exog=exog, times=times
    )
    future = {"times": [times.max() + 1], "exog": None if exog is None else exog[0, :1]}
    assert_close(stream.forecast(**future).cov, fit.forecast(**future).cov, 1e-8)


def test_members_read_dates_on_one_scale():
    stream, one = (
        dlmcov.online(LEVEL, PRIOR, size=2, times="1h"),
        dlmcov.online(LEVEL, PRIOR, times="h"),
    )
    dates, y = (
        pd.to_datetime(["2025-01-01 03:00", "2025-01-01 01:00", "2025-01-01 09:30"]),
        level_data(3),
    )
    stream.update(y[:2], times=dates[:2])
    one.update(y[1], times=dates[1])
    assert stream.add(one) == [2]
    stream.update(y[[2, 2, 2]], times=dates[2])
    one.update(y[2], times=dates[2])
    assert_close(stream.loglik[1:], [one.loglik] * 2, 1e-12)


def test_a_batchs_fit_goes_on():
    y = level_data(60, 20)
    stream = dlmcov.filter(LEVEL, y[:, :40], keep="last").online()
    stream.update(y[:, 40:])
    assert_same_end(stream, dlmcov.filter(LEVEL, y))
    assert isinstance(stream, dlmcov.OnlineFilter)
    assert [one.n_rows for one in stream] == [60] * len(stream)


@pytest.mark.parametrize("estimator", ["spectral", "scoring"])
def test_a_member_that_fails_is_flagged_and_can_be_restarted(estimator, tmp_path):
    y = level_data(30, 10)
    fit = dlmcov.filter(LEVEL, y, estimator=estimator)
    stream, broken = dlmcov.online(LEVEL, fit.prior, size=10, estimator=estimator), y.copy()
    broken[0, 12, 1] = broken[4, 19, 0] = 1e200
    update = stream.update(broken[:, :19])
    assert np.isnan(update.p_value).sum(axis=1).tolist() == [7] + [0] * 9
    assert np.flatnonzero(np.isnan(stream.update(broken[:, 19]).forecast_mean[:, 0])).tolist() == [
        0,
        4,
    ]
    errors = stream.errors
    stream.save(tmp_path / "f")
    stream = dlmcov.load(tmp_path / "f")
    assert stream.errors == errors
    assert list(errors) == [0, 4]
    assert "row 19" in errors[4]
    stream.update(broken[:, 20:])
    stream.intervene(shift=0)
    for values in (stream.obs_cov[:, 0, 0], stream.forecast(2).mean[:, 1, 0]):
        np.testing.assert_array_equal(np.isnan(values), stream.failed)
    with pytest.raises(dlmcov.NumericalError, match="member 4 has failed"):
        stream[4]
    stream.restart(stream.failed)
    stream.update(y[[0, 4]], which=[0, 4])
    assert_same_end(stream, fit)
    stream.restart(3, PRIOR)
    assert_same_end(stream[3], dlmcov.online(LEVEL, PRIOR, estimator=estimator))


def test_members_keep_their_numbers_as_others_come_and_go(tmp_path):
    y, other = level_data(20, 7), dlmcov.Prior(1, 2, 3)
    stream = dlmcov.online(LEVEL, PRIOR, size=3)
    stream.update(y[:3, :10])
    assert stream.add(2).tolist() == [3, 4]
    stream.drop([1, 4])
    assert stream.add(prior=other).tolist() == [5]
    assert stream.add(dlmcov.filter(LEVEL, y[6, :10]).online()).tolist() == [6]
    stream.save(tmp_path / "f")
    stream = dlmcov.load(tmp_path / "f")
    assert stream.members.tolist() == [0, 2, 3, 5, 6]
    stream.update(y[[5, 3], :10], which=[5, 3])
    stream.update(y[stream.members, 10:])
    assert_same_end(stream[3], dlmcov.filter(LEVEL, y[3], PRIOR))
    assert_same_end(stream[5], dlmcov.filter(LEVEL, y[5], other))
    assert_same_end(stream[-1], dlmcov.filter(LEVEL, y[6], dlmcov.default_prior(LEVEL, y[6, :10])))
    stream.restart([5, 2])
    assert_close(stream.state_mean[[1, 3], 0], [0, 1], 0)
    with pytest.raises(IndexError, match="no member 1"):
        stream[1]


def test_a_new_member_of_a_var_has_no_forecast_until_it_has_its_lags():
    stream = dlmcov.online(dlmcov.var(2), dlmcov.Prior(0, 0.1, 1), size=3)
    stream.update(level_data(20, 3))
    stream.add()
    assert np.isnan(stream.forecast(3, rng=0).mean).all(axis=(1, 2)).tolist() == [0, 0, 0, 1]


def test_interventions_reach_the_members_that_are_named():
    y, stream, one = (
        level_data(20, 4),
        dlmcov.online(LEVEL, PRIOR, size=4),
        dlmcov.online(LEVEL, PRIOR),
    )
    stream.update(y[:, :10])
    one.update(y[1, :10])
    stream.intervene(discount=0.5, shift=[[5, 6], [1, 2]], which=[3, 1])
    one.intervene(discount=0.5, shift=[1, 2])
    assert_same_end(stream[1], one)
    assert_same_end(stream[0], dlmcov.filter(LEVEL, y[0, :10], PRIOR))


def test_frames_are_matched_by_their_labels():
    model, y = LEVEL + dlmcov.regression(2, 1), level_data(2, 4)
    plain, stream = (dlmcov.online(model, PRIOR, size=4) for _ in range(2))
    plain.update(y[:, 0], np.arange(4.0), times=0)
    stream.update(
        pd.DataFrame(y[:, 0], columns=["a", "b"]), pd.DataFrame({"x": np.arange(4.0)}), times=0
    )
    plain.update(y[[3, 1], 1], [7, 8], which=[3, 1], times=[2, 5], obs_scale=[1, 4])
    rows = pd.DataFrame(y[[3, 1], 1, ::-1], [3, 1], ["b", "a"])
    given = {
        name: pd.Series(values, [1, 3])
        for name, values in {"exog": [8, 7], "times": [5, 2], "obs_scale": [4, 1]}.items()
    }
    stream.update(rows, **given)
    assert_same_end(stream, plain, 0)
    assert stream.names == ["a", "b"]


def test_a_call_may_be_for_one_member_or_for_none():
    stream, y = dlmcov.online(LEVEL, PRIOR, size=3), level_data(5)
    assert stream.update(y[0], which=2).forecast_cov.shape == (2, 2)
    assert stream.update(y[1:], which=2).p_value.shape == (4,)
    assert stream.update(y[:0], which=[]).p_value.shape == (0,)
    assert stream.update(y[:1], which=[True, False, False]).error.shape == (1, 2)
    assert stream.n_rows.tolist() == [1, 0, 5]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda s: s.update(np.ones((4, 2))), r"pass \(3, 2\)"),
        (lambda s: s.update(np.ones(2)), r"pass \(3, 2\)"),
        (lambda s: s.update([[1, 1], [1, np.inf], [1, 1]]), "inf"),
        (lambda s: s.update(np.ones((2, 2)), which=[0, 0]), "member 0 twice"),
        (lambda s: s.update(np.ones((1, 2)), which=[1]), "1, which was dropped"),
        (lambda s: s.update(np.ones((1, 2)), which=[-1]), "is no member"),
        (lambda s: s.update(np.ones((1, 2)), which=[0.0]), "numbers of some members"),
        (lambda s: s.update(pd.DataFrame(np.ones((3, 2)), list("abc"))), "members' numbers"),
        (lambda s: s.update(pd.DataFrame(np.ones((2, 2)), [3, 2]), which=[2, 3]), "different"),
        (lambda s: s.update(np.ones((3, 2)), times=5), "mid-stream"),
        (lambda s: s.update(np.ones((3, 2)), obs_scale=[1, 0, 1]), "positive"),
        (lambda s: s.drop([0, 2, 3]), "needs a member"),
        (lambda s: s.add(dlmcov.online(LEVEL, PRIOR, dof=5)), "model and options"),
        (lambda s: s.add(), "pass a prior"),
        (lambda s: s.restart(0, dlmcov.Prior(0, 1)), "lacks obs_cov"),
        (lambda s: s.intervene(discount=1e-320, which=[0]), "overflow"),
    ],
)
def test_a_refused_call_changes_nothing(call, message):
    stream = dlmcov.filter(LEVEL, level_data(9, 4)).online()
    stream.drop(1)
    before = stream._snapshot().state.records
    with pytest.raises((ValueError, TypeError), match=message):
        call(stream)
    np.testing.assert_array_equal(stream._snapshot().state.records, before)


@pytest.mark.parametrize("which", [None, [1, 2]])
@pytest.mark.usefixtures("no_collection")
def test_an_interrupted_update_changes_nothing(which):
    stream = dlmcov.online(dlmcov.local_level(40, evolution_cov=1), dlmcov.Prior(0, 1, 1), size=3)
    y = np.random.default_rng(0).standard_normal((len(which or stream), 5000, 40))
    threading.Timer(0.05, signal.pthread_kill, [threading.get_ident(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        stream.update(y, which=which)
    assert not stream.n_rows.any()


def test_threads_may_share_it():
    y, stream = level_data(100, 12), dlmcov.online(LEVEL, PRIOR, size=12)

    def feed(which):
        for t in range(100):
            stream.update(y[which, t], which=which)

    with ThreadPoolExecutor(3) as pool:
        list(pool.map(feed, np.arange(12).reshape(3, 4)))
    assert_same_end(stream, dlmcov.filter(LEVEL, y, PRIOR))


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("state/obs_cov", lambda x: x * [[1], [-1], [1]]),
        ("state/mean", lambda x: x[:2]),
        ("prior/weight", lambda x: 0 * x),
        ("batch/members", lambda x: x[::-1]),
        ("batch/failures", lambda x: np.array([[7.0, 2, 0, 0]])),
        ("batch/failures", lambda x: np.array([[1.0, 99, 0, 0]])),
    ],
)
def test_an_impossible_checkpoint_is_refused(name, change, tmp_path):
    dlmcov.filter(LEVEL, level_data(9, 3)).online().save(tmp_path / "f")
    with zipfile.ZipFile(tmp_path / "f") as old, zipfile.ZipFile(tmp_path / "g", "w") as new:
        for entry in old.namelist():
            content = old.read(entry)
            if entry == f"{name}.npy":
                np.save(buffer := io.BytesIO(), change(np.load(io.BytesIO(content))))
                content = buffer.getvalue()
            new.writestr(entry, content)
    with pytest.raises(ValueError, match="damaged"):
        dlmcov.load(tmp_path / "g")


def test_the_quick_tail_is_scipys():
    generator = np.random.default_rng(0)
    q, dof = generator.integers(1, 45, 50_000) * 1.0, 10 ** generator.uniform(0, 7, 50_000)
    scores = q * 10 ** generator.uniform(-4, 2, 50_000)
    scores[:50], dof[25:2000] = 0, np.inf
    find_tails(np.array([scores, q, dof]), found := np.empty(50_000))
    # This is the tail of F, of which SciPy 1.13's own has only seven digits for a large dof.
    of_f = special.betaincc(q / 2, dof / 2, scores / (scores + dof))
    expected = np.where(dof < np.inf, of_f, stats.chi2.sf(scores, q))
    assert (found >= 0).mean() > 0.6
    assert_close(found[found >= 0], expected[found >= 0], 1e-9)


def saved_batch():
    """The stream of tests/data/version3_batch.dlmcov, and the rows that come next."""
    model = dlmcov.polynomial(1, damping=0.9, discount=0.95)
    times, y = np.cumsum(1 + np.arange(40) % 3), np.cos(np.arange(160.0) ** 2).reshape(4, 40, 1)
    stream, y[2, 9] = dlmcov.online(model, dlmcov.Prior(0, 4, 1), size=4), 1e200
    stream.update(y[:, :20], times=times[:20])
    stream.drop(1)
    return stream, y[[0, 2, 3], 20:], times[20:]


def test_a_saved_batch_of_version_3_opens_whole():
    expected, y, times = saved_batch()
    stream = dlmcov.load(ROOT / "tests" / "data" / "version3_batch.dlmcov")
    assert (stream.members.tolist(), list(stream.errors)) == ([0, 2, 3], [2])
    for each in (stream, expected):
        each.restart(2)
        each.update(y, times=times)
    assert_same_end(stream, expected)
