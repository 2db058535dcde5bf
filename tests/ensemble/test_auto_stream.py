"""`OnlineAuto`: rows as they come, and its files."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dlmcov
from helpers import ROOT, assert_close, level_data, rewrite, with_gaps


def problem():
    """tests/data/version2_auto.dlmcov was saved from the first 40 rows of these."""
    frame = dlmcov.datasets.us_macro(["realgdp", "realinv", "unemp", "cpi"]).to_frame()[:70]
    y, exog = frame.iloc[:, :3].copy(), frame[["cpi"]]
    y.iloc[:45, 2] = y.iloc[[30, 50], 1] = np.nan
    return y, exog


@pytest.mark.filterwarnings("ignore:series 'unemp' has no values")
@pytest.mark.parametrize("source", ["a fit", "a pickle", "a new file"])
def test_a_stream_goes_on_as_one_fit_would(source, tmp_path):
    y, exog = problem()
    stream = dlmcov.auto(y[:40], exog=exog[:40], log=True).online()
    stream.save(tmp_path / "new")
    stream = {
        "a fit": lambda: stream,
        "a pickle": lambda: pickle.loads(pickle.dumps(stream)),
        "a new file": lambda: dlmcov.load(tmp_path / "new"),
    }[source]()
    block = stream.update(y[40:60].iloc[:, ::-1], exog[40:60])
    for row in range(60, 68):
        update = stream.update(y.iloc[row], exog.iloc[row])
    fit = dlmcov.auto(y[:68], exog=exog[:68], log=True)
    for name in ("forecast_mean", "forecast_cov", "error", "std_error", "log_density"):
        assert_close(getattr(block, name), getattr(fit.paths, name)[40:60], 1e-8)
        assert_close(getattr(update, name), getattr(fit.paths, name)[67], 1e-8)
    pd.testing.assert_frame_equal(
        *(x.forecast(2, exog=exog[68:]).to_frame() for x in (stream, fit))
    )
    assert_close(stream.error_cov, fit.error_cov, 1e-8)


def test_a_file_of_version_2_goes_on_with_its_own_candidates_and_rules(tmp_path):
    """The expected values are those of the release that saved it."""
    y, exog = problem()
    y.iloc[[55, 56], 0] = y.iloc[54, 0]  # That release took a repeated value for a move.
    dlmcov.load(ROOT / "tests/data/version2_auto.dlmcov").save(tmp_path / "again")
    for path in (ROOT / "tests/data/version2_auto.dlmcov", tmp_path / "again"):
        stream = dlmcov.load(path)
        update = stream.update(y[40:68], exog[40:68])
        ahead = stream.forecast(2, exog=exog[68:])
        assert_close(ahead.mean[1], [5066.182862415629, 535.4723467476599, 8.462605406568905], 1e-8)
        upper = [5214.115656789208, 620.4085147951154, 10.440216121569486]
        assert_close(ahead.interval().upper[1], upper, 1e-8)
        cov = [3690.240379718543, 1509.0546027093537, -10.550143599697572]
        assert_close(update.forecast_cov[-1, 0], cov, 1e-8)
        assert np.nansum(update.log_density) == pytest.approx(-294.4340076814362, rel=1e-8)


def test_p_values_are_uniform_and_tell_an_outlier():
    y = with_gaps(level_data(1500), np.random.default_rng(0), 0.1)
    stream = dlmcov.auto(y[:50]).online()
    update = stream.update(y[50:])
    assert stats.kstest(update.p_value[~np.isnan(update.p_value)], "uniform").statistic < 0.06
    row = stream.update(stream.forecast(1).mean[0] + [40, 0])
    assert row.p_value < 1e-6
    assert row.outlier_score == pytest.approx(
        row.error @ np.linalg.solve(row.forecast_cov, row.error)
    )


def test_a_failed_update_changes_nothing():
    stream = dlmcov.auto(level_data() + 50, log=True).online()
    before = stream.forecast(3).cov
    for rows in ([[50, 50], [-1, 50]], [1, 2, 3], [np.inf, 1]):
        with pytest.raises(ValueError, match="rows"):
            stream.update(rows)
    assert stream.n_rows == 60
    np.testing.assert_array_equal(stream.forecast(3).cov, before)


@pytest.mark.parametrize(
    "change",
    [
        {"settings": np.ones((7, 12))},
        {"settings": np.ones((256, 11))},
        {"0/cov": np.ones((256, 3, 3))},
        {"0/cov": -np.ones((256, 4, 4))},
        {"0/records": np.full((2, 256, 9), np.nan)},
        {"0/records": np.full((2, 256, 9), -0.1)},
        {"products": np.full((1, 2, 2), 1e9)},
        {"settings1": np.ones((64, 11))},
        {"0/histories": np.full((2, 6), -1.0)},
        {"0/hurdles": np.ones((2, 3))},
        {"lateness": -np.ones((1, 2))},
        {"header": lambda header: header["auto"].update(families=[[1, False], [0, True]])},
        {"header": lambda header: header["auto"].update(position_periods=[5])},
        {"header": lambda header: header["auto"].update(support=[7, 0])},
        {"header": lambda header: header["auto"]["groups"][0].update(members=[0, 5])},
        {"header": lambda header: header["auto"]["groups"][0].update(n_errors=600)},
        {"header": lambda header: header["auto"]["rules"].update(lasting_discount=1)},
    ],
)
def test_an_impossible_file_is_refused(change, tmp_path):
    dlmcov.auto(level_data()).online().save(tmp_path / "file")
    rewrite(tmp_path / "file", **change)
    with pytest.raises(ValueError, match="is truncated or damaged"):
        dlmcov.load(tmp_path / "file")
