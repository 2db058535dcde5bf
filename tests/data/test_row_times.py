"""The argument ``times``: numbers, dates and durations, in filters and in streams."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest

import dlmcov
from continuous import MODELS, uneven_problem
from helpers import LEVEL, PRIOR, assert_close, level_data

Y = level_data(40)
MINUTES = np.random.default_rng(0).integers(1, 400, 40).cumsum()
DATES = pd.Timestamp("2024-03-28", tz="Europe/Paris") + pd.to_timedelta(MINUTES, "min")
FRAME, HOURS = pd.DataFrame(Y, DATES, ["a", "b"]), (MINUTES - MINUTES[0]) / 60
FIT = dlmcov.filter(LEVEL, Y, PRIOR, times=HOURS)


@pytest.mark.parametrize(
    "unit",
    ["1h", "h", "60min", datetime.timedelta(hours=1), np.timedelta64(1, "h"), pd.offsets.Hour()],
)
@pytest.mark.parametrize(
    "table",
    [
        FRAME,
        FRAME.tz_convert(None),
        FRAME.reset_index(),
        pl.from_pandas(FRAME.reset_index()),
        FRAME.tz_convert(None).to_period("min"),
    ],
)
def test_a_duration_reads_the_datas_own_dates(table, unit):
    assert_close(dlmcov.filter(LEVEL, table, PRIOR, times=unit).loglik, FIT.loglik, 1e-12)


def test_forecasts_and_the_smoother_take_dates_and_give_them_back():
    fit = dlmcov.filter(LEVEL, FRAME, PRIOR, times="1h")
    dates = DATES[-1] + pd.to_timedelta([30, 60, 90], "min")
    expected = FIT.forecast(times=HOURS[-1] + [0.5, 1, 1.5])
    scenario = pd.DataFrame({"a": np.nan}, dates)
    for ahead in (
        fit.forecast(times=dates),
        fit.forecast(3, times="30min"),
        fit.forecast(given=scenario),
    ):
        assert_close(ahead.cov, expected.cov, 1e-12)
        assert list(ahead.to_frame().index) == list(dates)
    assert fit.forecast(2).index[1] == DATES[-1] + pd.Timedelta("2h")
    grid = pd.date_range(DATES[0], DATES[-1], freq="6h").tz_convert("UTC")
    found = fit.smooth(times=grid).to_frame()
    assert_close(found, FIT.smooth(times=6 * np.arange(len(grid))).signal_mean, 1e-10)
    assert list(found.index) == list(grid)
    assert len(dlmcov.plot.forecast(fit, 3)) == len(dlmcov.plot.forecast(FIT, 3)) == 2


def test_the_warning_about_uneven_dates_points_to_times():
    with pytest.warns(UserWarning, match="times="):
        dlmcov.filter(LEVEL, FRAME)


def test_labelled_times_are_matched_by_label():
    labels = [f"row {i}" for i in range(40)]
    times = pd.Series(HOURS, labels).iloc[::-1]
    assert dlmcov.filter(LEVEL, pd.DataFrame(Y, labels), PRIOR, times=times).loglik == FIT.loglik


@pytest.mark.parametrize(
    ("y", "times", "message"),
    [
        (Y, HOURS[::-1], "times must rise, but .* in row 1 follows"),
        (Y, np.r_[0, HOURS[:-1]], "keep one for each time"),
        (Y, np.r_[HOURS[:-1], np.nan], "missing in row 39"),
        (Y, np.r_[HOURS[:-1], np.inf], "times"),
        (Y, HOURS[1:], r"pass \(40,\)"),
        (Y, 1.0, r"pass \(40,\)"),
        (Y, "1h", "a frame that has dates"),
        (Y, DATES, "no unit of time"),
        (FRAME, "1ME", "no fixed length"),
        (FRAME, "-1h", "no fixed length"),
        (FRAME, "5", "no fixed length"),
        (FRAME.iloc[::-1], "1h", "not sorted"),
    ],
)
def test_bad_times_are_refused(y, times, message):
    with pytest.raises(ValueError, match=message):
        dlmcov.filter(LEVEL, y, times=times)


def test_times_of_the_wrong_kind_or_place_are_refused():
    dated, plain = dlmcov.filter(LEVEL, FRAME, times="1h"), dlmcov.filter(LEVEL, Y)
    for call, message in [
        (lambda: FIT.forecast(times=[HOURS[-1]]), "must rise"),
        (lambda: FIT.forecast(2, times="1h"), "pass numbers"),
        (lambda: FIT.smooth(times=[-1.5]), "begins at -1"),
        (lambda: dated.forecast(times=[1e6]), "pass dates"),
        (lambda: dated.forecast(times=["2030-01-01"]), "time zone"),
        (lambda: plain.forecast(times=[50]), "continuous time"),
        (lambda: plain.smooth(times=[5]), "continuous time"),
        (lambda: plain.online().update(Y[0], times=50.0), "mid-stream"),
        (lambda: FIT.online().update(Y[0]), "need their times"),
        (lambda: FIT.online().update(Y[0], times=HOURS[-1]), "must rise"),
        (lambda: dated.online().update(FRAME[-1:]), "must rise"),
        (lambda: dated.online().update(FRAME, times="1D"), "already"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize("estimator", ["spectral", "scoring", "known"])
@pytest.mark.parametrize(
    "model", [MODELS["trend"], MODELS["all"], dlmcov.polynomial(5, discount=0.9)], ids=repr
)
@pytest.mark.filterwarnings("ignore::dlmcov.PriorWarning")
def test_a_stream_gives_what_one_call_does(model, estimator, tmp_path):
    y, times, prior, exog = uneven_problem(model, 70)
    fit = dlmcov.filter(model, y, prior, exog=exog, times=times, estimator=estimator)
    stream, densities = dlmcov.online(model, prior, estimator=estimator), []
    for rows in [*range(20), slice(20, 33), 33, slice(34, 60), *range(60, 70)]:
        update = stream.update(y[rows], None if exog is None else exog[rows], times=times[rows])
        densities += np.ravel(update.log_density).tolist()
        stream.save(tmp_path / "f")
        stream = (
            dlmcov.load(tmp_path / "f")
            if len(densities) % 2
            else pickle.loads(pickle.dumps(stream))
        )
    assert_close(densities, fit.paths.log_density, 1e-12)
    assert_close(stream.obs_cov, fit.obs_cov, 1e-12)
    future, time = None if exog is None else exog[:1], times[-1] + 2.5
    ahead = stream.forecast(times=time, exog=future)
    assert_close(ahead.cov, stream.update(y[:1], future, times=[time]).forecast_cov, 1e-12)


def test_a_stream_goes_on_reading_dates(tmp_path):
    fitted = dlmcov.filter(LEVEL, FRAME[:10], PRIOR, times="1h").online()
    started = dlmcov.online(LEVEL, PRIOR, times="1h")
    started.update(FRAME[:10])
    for stream in (fitted, started):
        stream.save(tmp_path / "f")
        stream = dlmcov.load(tmp_path / "f")
        stream.update(FRAME[10:20])
        stream.update(FRAME.iloc[20])
        stream.update(Y[21], times=DATES[21].to_pydatetime())
        stream.update(FRAME[22:], times="1h")
        assert_close(stream.loglik, FIT.loglik, 1e-12)
        assert stream.forecast(1).index[0] == DATES[-1] + pd.Timedelta("1h")
