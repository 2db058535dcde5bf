"""The saved format."""

import os
import signal
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import dlmcov
from helpers import LEVEL, ROOT, assert_close, level_data, rewrite

FIXTURES = ROOT / "tests" / "data"


def fixture_problem(name):
    """What the files of version 1 were saved from, after 40 of the 70 rows."""
    frame = np.log(dlmcov.datasets.us_macro(["realgdp", "realinv", "cpi"]).to_frame()[:70])
    y, exog = frame[["realgdp", "realinv"]], frame[["cpi"]]
    if name == "dwr":
        return dlmcov.dwr(2, 0.9), y, None, {"prior": dlmcov.Prior(0, 1, 1e-3)}
    model = (
        dlmcov.var(2, discount=0.99)
        + dlmcov.regression(2, 1)
        + dlmcov.seasonal(2, 4, evolution_cov=1e-7)
    )
    return (
        model,
        y,
        exog,
        {"prior": dlmcov.Prior(0, 1, 1e-3), "estimator": name, "obs_discount": 0.99},
    )


@pytest.mark.parametrize("name", ["spectral", "scoring", "dwr"])
@pytest.mark.filterwarnings("ignore:the discounts run away")
def test_version_1_still_opens_whole(name):
    model, y, exog, options = fixture_problem(name)
    stream = dlmcov.load(FIXTURES / f"version1_{name}.dlmcov")
    assert (stream.n_rows, stream.names, repr(stream.model)) == (40, list(y), repr(model))
    future = None if exog is None else exog[40:41]
    assert str(stream.forecast(1, exog=future).index[0]) == "1969Q1"
    stream.update(y[40:][["realinv", "realgdp"]], None if exog is None else exog[40:])
    expected = dlmcov.filter(model, y, exog=exog, **options)
    assert_close(stream.obs_cov, expected.obs_cov, 1e-7)
    assert_close(stream.loglik, expected.loglik, 1e-7)


def ragged_problem(estimator):
    """What the files of version 2 were saved from, in the middle of a gap after 40 rows."""
    _, y, exog, _ = fixture_problem(estimator)
    y = y.copy()
    y.iloc[:12, 1] = y.iloc[38:42, 0] = np.nan
    parts = dlmcov.local_level(2, discount=0.7) + dlmcov.regression(2, 1, discount=0.99)
    return (parts + dlmcov.var(2) if estimator == "scoring" else parts).nested(), y, exog


@pytest.mark.parametrize("estimator", ["spectral", "scoring"])
def test_version_2_still_opens_whole(estimator):
    model, y, exog = ragged_problem(estimator)
    stream = dlmcov.load(FIXTURES / f"version2_{estimator}.dlmcov")
    assert (stream.n_rows, repr(stream.model)) == (40, repr(model))
    stream.update(y[40:], exog[40:])
    prior = dlmcov.default_prior(model, y[:40], exog=exog[:40])
    expected = dlmcov.filter(model, y, prior, exog=exog, estimator=estimator)
    assert_close(stream.obs_cov, expected.obs_cov, 1e-7)
    assert_close(stream.state_cov, expected.state_cov, 1e-7)


@pytest.mark.parametrize("name", ["spectral", "scoring", "dwr"])
def test_version_1_is_saved_again_as_the_same_filter(name, tmp_path):
    _, y, exog, _ = fixture_problem(name)
    old = dlmcov.load(FIXTURES / f"version1_{name}.dlmcov")
    old.save(tmp_path / "new")
    new = dlmcov.load(tmp_path / "new")
    for stream in (old, new):
        stream.update(y[40:], None if exog is None else exog[40:])
    np.testing.assert_array_equal(new.obs_cov, old.obs_cov)


@pytest.fixture
def saved(tmp_path):
    path = tmp_path / "filter.dlmcov"
    dlmcov.filter(LEVEL, level_data()).online().save(path)
    return path


def test_a_truncated_file(saved):
    whole = saved.read_bytes()
    for length in range(0, len(whole), 97):
        saved.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="is truncated or damaged"):
            dlmcov.load(saved)


def test_a_flipped_byte_is_never_misread(saved):
    whole, expected = saved.read_bytes(), dlmcov.load(saved).forecast(2).cov
    for position in range(0, len(whole), 7):
        saved.write_bytes(
            whole[:position] + bytes([whole[position] ^ 0x10]) + whole[position + 1 :]
        )
        try:
            found = dlmcov.load(saved)
        except ValueError as error:
            assert saved.name in str(error)
        else:
            np.testing.assert_array_equal(found.forecast(2).cov, expected)


def test_foreign_and_newer_files(saved, tmp_path):
    np.savez(tmp_path / "arrays.npz", a=1)
    (tmp_path / "table.csv").write_text("a,b\n1,2\n")
    for name in ("arrays.npz", "table.csv"):
        with pytest.raises(ValueError, match="is not a dlmcov checkpoint"):
            dlmcov.load(tmp_path / name)
    rewrite(saved, lambda header: header.update(version=4))
    with pytest.raises(ValueError, match=r"format version 4, newer.*upgrade"):
        dlmcov.load(saved)


@pytest.mark.parametrize(
    "change",
    [
        {"state/cov": np.ones(3)},
        {"state/row": [-1.0]},
        {"state/mean": [np.nan, 0.0]},
        {"state/row": [60.5]},
        {"state/weight": [0.0]},
        {"state/lag_rows": [3.0]},
        {"state/square_root": [0.5]},
        {"state/shortfall": [0.0, 99.0]},
        {"state/obs_cov": [1.0, 2.0, 2.0, 1.0]},
        {"state/cov": [1.0, 0.5, -0.5, 1.0]},
        {"state/waiting": [1.0]},
        {"header": lambda header: header["method"].update(obs_discount=1.5)},
        {"header": lambda header: header["components"][0].update(discount=-1)},
        {"state/mean": np.array([{}, {}])},
        {"model/0/design": np.ones((1, 3, 2))},
        {"model/0/design": np.ones((5, 2, 2))},
        {"header": lambda header: header["components"][0].update(n_exog=5)},
        {"header": lambda header: header.update(n_series=3)},
        {"header": lambda header: header.update(names=["one"])},
    ],
)
def test_a_file_that_does_not_fit_together(saved, change):
    rewrite(saved, **change)
    with pytest.raises(ValueError, match="is truncated or damaged"):
        dlmcov.load(saved)


@pytest.mark.parametrize(
    "columns", [["α", "=1+1"], [3, 7], pd.MultiIndex.from_tuples([("a", 1), ("a", 2)])]
)
@pytest.mark.parametrize(
    "index",
    [
        pd.date_range("2021-01-27", periods=60, tz="Europe/Berlin"),
        pd.bdate_range("2020", periods=60),
        pd.period_range("2020", periods=60, freq="W"),
        pd.RangeIndex(1900, 2020, 2),
        pd.date_range("2021-01-27", periods=60, tz="dateutil/America/Chicago"),
        pd.bdate_range(end="2021-07-02", periods=60, freq="C", holidays=["2021-07-05"]),
    ],
)
def test_labels_survive(columns, index, saved):
    fit = dlmcov.filter(LEVEL, pd.DataFrame(level_data(), index, columns))
    fit.online().save(saved)
    pd.testing.assert_frame_equal(
        dlmcov.load(saved).forecast(3).to_frame(), fit.forecast(3).to_frame()
    )


@pytest.mark.parametrize(
    ("model", "state_cov"),
    [
        (dlmcov.cycle(1, 7.3, 0.9), [1, 0]),
        (dlmcov.seasonal(1, 3, discount=0.99) + dlmcov.local_level(1), [1e4, 0, 1]),
        ((dlmcov.cycle(1, 7.3, discount=0.95) + dlmcov.autoregression(1, 0.6)).nested(), 1e3),
        ((dlmcov.seasonal(1, 4, discount=0.9) + dlmcov.polynomial(1)).nested(), [0, 0, 1, 1, 0]),
    ],
    ids=repr,
)
def test_rounding_in_a_variance_of_zero_is_no_damage(model, state_cov, tmp_path):
    stream = dlmcov.online(model, dlmcov.Prior(0, state_cov, 1))
    for value in np.random.default_rng(0).standard_normal(80):
        stream.update(value)
        stream.save(tmp_path / "filter")
        np.testing.assert_array_equal(dlmcov.load(tmp_path / "filter").state_cov, stream.state_cov)


def test_a_field_from_a_later_release_is_not_dropped(saved):
    rewrite(saved, lambda header: header["arrays"].append("state/novel"), **{"state/novel": [1.0]})
    with pytest.raises(ValueError, match=r"state/novel.*upgrade"):
        dlmcov.load(saved)


def test_a_file_keeps_its_permissions_and_may_have_a_long_name(saved):
    target = saved.rename(saved.with_name("é" * 127))
    target.chmod(0o640)
    dlmcov.load(target).save(target)
    assert target.stat().st_mode & 0o777 == 0o640


@pytest.mark.usefixtures("no_collection")
def test_a_signal_handler_sees_whole_rows_and_cannot_change_the_filter(tmp_path):
    model = dlmcov.polynomial(12, order=6, discount=0.98)
    y = np.random.default_rng(0).standard_normal((4000, 12))
    stream, prior, seen = (fit := dlmcov.filter(model, y[:40])).online(), fit.prior, []

    def look(*_):
        stream.save(tmp_path / "file")
        try:
            stream.intervene(discount=1)
        except RuntimeError as error:
            seen.append(str(error))

    previous = signal.signal(signal.SIGALRM, look)
    try:
        signal.setitimer(signal.ITIMER_REAL, 0.02)
        stream.update(y[40:])
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, previous)
    assert "in the middle of a change" in seen[0]
    np.testing.assert_array_equal(dlmcov.load(tmp_path / "file").state_cov, fit.state_cov)
    np.testing.assert_array_equal(stream.state_cov, dlmcov.filter(model, y, prior).state_cov)


def test_a_failed_save_leaves_the_old_file(saved, monkeypatch):
    def fail(descriptor):
        raise OSError("the disk is full")

    before, stream = saved.read_bytes(), dlmcov.load(saved)
    stream.update([1, 2])
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="disk is full"):
        stream.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]
    with pytest.raises(FileNotFoundError, match="its folder does not exist"):
        stream.save(saved.parent / "absent" / "file")


def test_being_killed_while_saving_leaves_the_old_file(saved):
    code = f"""if True:
        import os, time, dlmcov
        os.fsync = lambda descriptor: time.sleep(60)
        stream = dlmcov.load({str(saved)!r})
        stream.update([1, 2])
        stream.save({str(saved)!r})"""
    with subprocess.Popen([sys.executable, "-c", code]) as process:
        while len(list(saved.parent.iterdir())) < 2 and process.poll() is None:
            time.sleep(0.005)
        assert process.poll() is None
        process.kill()
    assert dlmcov.load(saved).n_rows == 60


def troubled_problem(name):
    """The files of version 3 were saved after 150 rows, while the last series was stuck."""
    y = 10 + np.sin(np.arange(220)[:, None] ** 2 * [1, 2, 3]) + np.sin(np.arange(220) ** 3)[:, None]
    y[60:, 0] += 15
    y[110:170, 2] = y[109, 2]
    options = {"shrunk": {"obs_structure": "shrunk"}, "dof": {"dof": 4}}.get(
        name, {"estimator": name}
    )
    return dlmcov.local_level(3, evolution_cov=0.02), y, options | {"obs_discount": 0.95}


@pytest.mark.parametrize("name", ["shrunk", "dof", "scoring"])
def test_version_3_still_opens_whole(name):
    model, y, options = troubled_problem(name)
    (stream := dlmcov.load(FIXTURES / f"version3_{name}.dlmcov")).update(y[150:])
    expected = dlmcov.filter(model, y, **options)
    assert_close(stream.obs_cov, expected.obs_cov, 1e-7)
    assert_close(stream.state_cov, expected.state_cov, 1e-7)


@pytest.mark.parametrize("name", ["shrunk", "dof"])
def test_version_2_goes_on_under_the_present_rules(name):
    """These were saved after 50 rows. The estimate is as it was saved, until the next row."""
    model, y, options = troubled_problem(name)
    stream = dlmcov.load(path := FIXTURES / f"version2_{name}.dlmcov")
    assert_close(stream.obs_cov.ravel(), np.load(path)["state/obs_cov"], 0)
    stream.update(y[50:])
    assert_close(stream.obs_cov, dlmcov.filter(model, y, **options).obs_cov, 0.1)


@pytest.mark.parametrize("key", ["n_series", "version"])
@pytest.mark.parametrize("count", [10**30, -(10**30), 1e400])
def test_a_huge_count_is_refused(saved, key, count):
    rewrite(saved, lambda header: header.update({key: count}))
    with pytest.raises(ValueError, match=r"damaged|newer"):
        dlmcov.load(saved)


def wide_problem():
    """What the files of six series were saved from, after 100 of the 203 rows."""
    y = 100 * np.log(dlmcov.datasets.us_macro().to_frame())
    return dlmcov.polynomial(6, evolution_cov=0.1), y


def test_a_file_of_scoring_row_by_row_goes_on_so_with_more_than_four_series(tmp_path):
    """The last release went on to these variances."""
    dlmcov.load(FIXTURES / "version2_scoring_wide.dlmcov").save(tmp_path / "file")
    stream = dlmcov.load(tmp_path / "file")
    stream.update(wide_problem()[1][100:])
    assert stream.estimator == "scoring" and np.isfinite(stream.obs_cov_se).all()
    assert_close(
        stream.obs_cov.diagonal(),
        [2.9439277, 1.2683067, 73.981675, 0.15468476, 1873.9662, 200.15822],
        1e-6,
    )


def test_a_file_of_scoring_in_blocks_opens_whole():
    stream, (model, y) = dlmcov.load(FIXTURES / "version3_blocks.dlmcov"), wide_problem()
    stream.update(y[100:])
    assert_close(stream.obs_cov, dlmcov.filter(model, y, estimator="scoring").obs_cov, 1e-7)
