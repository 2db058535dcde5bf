"""Rows are consecutive steps, labels are matched, and dates go on as their calendar does."""

import datetime

import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

import dlmcov
from helpers import LEVEL, level_data

pytestmark = pytest.mark.filterwarnings("error")

QUARTERS = pd.date_range("1990", periods=60, freq="QS")
HOURS = pd.date_range("2022-10-29", periods=60, freq="h", tz="Europe/London")
TRADING = pd.date_range(
    "2021", periods=400, freq=pd.offsets.CDay(calendar=USFederalHolidayCalendar())
)
REGRESSION = LEVEL + dlmcov.regression(2, 2)


def frame(index):
    return pd.DataFrame(level_data(len(index)), index, ["gold", "tin"])


def bare(index):
    return pd.DatetimeIndex(list(index))


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (pd.Index([*range(1950, 1980), *range(1975, 1990)]), "1975 repeated"),
        (pd.Index(np.arange(2020.0, 1990, -1)), "not sorted"),
        (pd.Index([str(year) for year in range(2020, 1990, -1)]), "not sorted"),
        (QUARTERS[::-1].strftime("%B %Y"), "not sorted"),
        (QUARTERS.to_period()[::-1].astype(str), "not sorted"),
        (HOURS[::-1].map(pd.Timestamp.isoformat), "not sorted"),
        (pd.Index(QUARTERS[::-1].date, dtype="date32[pyarrow]"), "not sorted"),
        (pd.MultiIndex.from_product([range(1990, 2020), ["Chile", "Peru"]]), "stacked"),
        (QUARTERS.append(QUARTERS), "stacked"),
    ],
)
def test_rows_out_of_order_are_refused(index, message):
    with pytest.raises(ValueError, match=message):
        dlmcov.filter(LEVEL, frame(index))


@pytest.mark.parametrize(
    "index",
    [
        QUARTERS.delete(30),
        QUARTERS.to_period().delete([7, 8]),
        HOURS.delete(40),
        TRADING.delete(slice(100, 120)),
        pd.date_range("2020", periods=60).delete(20),
        pd.Index([*range(1900, 1940), *range(1946, 1970)]),
    ],
)
def test_absent_periods_are_warned_of(index):
    with pytest.warns(UserWarning, match="no rows between.*reindex"):
        dlmcov.filter(LEVEL, frame(index))


@pytest.mark.parametrize(
    "index",
    [
        bare(TRADING),
        bare(TRADING.to_series().resample("ME").last()),
        bare(TRADING.to_series().resample("W").last()),
        bare(HOURS),
        bare(pd.date_range("2024-01-02 09:00", periods=200, freq="bh")),
        pd.Index(range(1790, 2030, 10)),
        pd.Index([5, 3, 8, 1, 9, 2, 7]),
        pd.MultiIndex.from_product([range(1990, 2005), [1, 2, 3, 4]]),
    ],
)
def test_ordinary_calendars_raise_no_warning(index):
    assert dlmcov.filter(LEVEL, frame(index)).n_rows == len(index)


@pytest.mark.parametrize(
    "index",
    [
        TRADING[:130],
        HOURS[:28],
        pd.date_range(end="2023-03-14", periods=40, tz="dateutil/America/Denver"),
        pd.date_range(
            "2020", periods=40, tz=datetime.timezone(datetime.timedelta(hours=-3), "ART")
        ),
        pd.date_range("2024-01-01 07:00", periods=60, freq=pd.offsets.BusinessHour(start="07:00")),
        pd.date_range("2020-01-15", periods=40, freq=pd.DateOffset(months=1)),
        pd.Index(QUARTERS, dtype="timestamp[ns][pyarrow]"),
        pd.Index(range(1961, 2001)),
    ],
)
def test_dates_go_on_as_their_calendar_does(index):
    assert list(dlmcov.filter(LEVEL, frame(index[:-5])).forecast(5).index) == list(index[-5:])


@pytest.mark.parametrize(
    "index", [QUARTERS, QUARTERS.to_period(), HOURS, pd.Index(range(1950, 2010))]
)
def test_a_stream_notices_skipped_and_repeated_periods(index):
    y = frame(index)
    stream = dlmcov.filter(LEVEL, y[:40]).online()
    stream.update(y[40:41])
    with pytest.raises(ValueError, match="already seen"):
        stream.update(y[40:42])
    with pytest.warns(UserWarning, match="no rows came between"):
        stream.update(y[44:45])


def test_a_stream_of_trading_days_is_ordinary():
    y = frame(bare(TRADING))
    stream = dlmcov.filter(LEVEL, y[:10]).online()
    for row in range(10, 130):
        stream.update(y[row : row + 1])
    assert stream.n_rows == 130


def test_regressors_are_matched_by_row_and_by_column():
    y = frame(pd.Index(range(1950, 2010)))
    exog = pd.DataFrame(level_data(63, rng=1), range(1950, 2013), ["rate", "oil"])
    fit = dlmcov.filter(REGRESSION, y, exog=exog[:60])
    named = y.set_axis([f"plot {i}" for i in range(60)])
    shuffled = exog[:60].set_axis(named.index).sample(frac=1, random_state=1)
    assert dlmcov.filter(REGRESSION, named, exog=shuffled).loglik == fit.loglik
    np.testing.assert_array_equal(
        fit.forecast(3, exog=exog[60:][["oil", "rate"]]).mean, fit.forecast(3, exog=exog[60:]).mean
    )
    with pytest.raises(ValueError, match="exog is labelled 1951 in row 0, where 1950 is due"):
        dlmcov.filter(REGRESSION, y, exog=exog[1:61])
    with pytest.raises(ValueError, match="exog is labelled 2007 in row 0, where 2010 is due"):
        fit.forecast(3, exog=exog[57:60])


def test_a_forecast_is_not_moved_by_later_changes_to_its_regressors():
    exog = pd.DataFrame(level_data(62, rng=1))
    future = exog[60:].to_numpy(copy=True)
    ahead = dlmcov.filter(REGRESSION + dlmcov.var(2), level_data(), exog=exog[:60]).forecast(
        2, exog=future
    )
    before = ahead.sample(3, rng=0)
    future[:] = np.nan
    np.testing.assert_array_equal(ahead.sample(3, rng=0), before)


def test_a_prior_and_a_shift_are_matched_by_name():
    y, names = frame(QUARTERS), ["tin", "gold"]
    cov = pd.DataFrame([[3, 1], [1, 2]], names, names)
    labelled = dlmcov.Prior(pd.Series([1, 0], names), pd.Series([9, 5], names), cov[names[::-1]])
    plain = dlmcov.Prior([0, 1], [5, 9], [[2, 1], [1, 3]])
    fit = dlmcov.filter(LEVEL, y, labelled)
    assert fit.loglik == dlmcov.filter(LEVEL, y, plain).loglik
    stream = fit.online()
    stream.intervene(shift=pd.Series([1, 0], names))
    np.testing.assert_array_equal(stream.state_mean, fit.state_mean + np.array([0, 1]))
    with pytest.raises(ValueError, match=r"prior.obs_cov has the columns \['zinc', 'gold'\]"):
        dlmcov.filter(LEVEL, y, dlmcov.Prior(obs_cov=pd.Series([1, 2], ["zinc", "gold"])))


def test_a_labelled_evolution_cov_must_be_in_the_order_of_the_data():
    y = frame(QUARTERS)
    model = dlmcov.local_level(2, evolution_cov=y.diff().cov()) + dlmcov.seasonal(2, 4)
    assert dlmcov.filter(model, y).names == ["gold", "tin"]
    with pytest.raises(ValueError, match="evolution_cov has the series in the order"):
        dlmcov.filter(model, y[["tin", "gold"]])


def stamps(seconds):
    return pd.Timestamp("2024-05-01") + pd.to_timedelta(np.cumsum(seconds).round(3), unit="s")


GAPS = np.random.default_rng(0).exponential(1, 200)


@pytest.mark.parametrize(
    "index",
    [
        stamps(0.01 + GAPS),
        stamps(3600 * GAPS).tz_localize("Asia/Tokyo"),
        stamps(86400 * (1 + 9 * GAPS).round()),
        stamps(86400 * (20 + 60 * GAPS[:40]).round()),
        pd.Index(1600 + (1 + 4 * GAPS[:60]).astype(int).cumsum()),
    ],
)
def test_uneven_times_are_warned_of(index):
    y = pd.Series(np.random.default_rng(1).standard_normal(len(index)), index)
    for call in (dlmcov.auto, lambda y: dlmcov.filter(dlmcov.local_level(1), y)):
        with pytest.warns(UserWarning, match="unevenly spaced.*resample"):
            call(y)


def test_jitter_and_patterns_are_even_but_hide_no_absence():
    y, model = np.random.default_rng(1).standard_normal(200), dlmcov.local_level(1)
    jittered = stamps(60 + np.random.default_rng(2).uniform(-3, 3, 200))
    shifts, twice_weekly = (
        stamps([4, 6, 14, 2] * 50 * np.array(3600)),
        stamps([2, 5] * 100 * np.array(86400)),
    )
    for index in (jittered, shifts):
        dlmcov.filter(model, pd.Series(y, index))
    dlmcov.filter(model, pd.Series(y, twice_weekly))
    with pytest.warns(UserWarning, match="no rows between"):
        dlmcov.filter(model, pd.Series(y, jittered).drop(jittered[70]))
