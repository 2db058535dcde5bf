"""`auto`'s seasons: sharp ones, those that follow the dates, and holidays."""

import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import dlmcov
from helpers import assert_close, covered

pytestmark = pytest.mark.filterwarnings("error")

WEEKDAYS = np.array([20.0, 5, 0, -5, -20, 9, -9])


def noise(*shape):
    return np.random.default_rng(sum(shape)).standard_normal(shape)


def rmse(a, b):
    return np.sqrt(np.mean((np.ravel(a) - np.ravel(b)) ** 2))


def trading_days(weekmask="Mon Tue Wed Thu Fri", zone=None):
    days = pd.bdate_range("2021-01-04", periods=330, freq="C", weekmask=weekmask, tz=zone)
    return days.delete(np.r_[13:300:23, 200, 201, 318])


def weekday_pattern(days):
    return pd.Series(100 + WEEKDAYS[days.day_of_week] + noise(len(days)), days)


@pytest.mark.parametrize(
    ("period", "n_years", "peak", "growth"),
    [(52, 3, 100, 0), (52, 6, 30, 0.5), (48, 8, -60, 0), ((7, 365), 3, 50, 0.01)],
)
def test_a_peak_is_learnt_once_it_has_come_again(period, n_years, peak, growth):
    year = np.max(period)
    t = np.arange(year * (n_years + 1))
    signal = 100 + growth * t + peak * (t % year == year - 9)
    y = signal[:, None] + 3 * noise(8, len(t), 1)
    fit = dlmcov.auto(y[:, :-year], period=period)
    ahead = fit.forecast(year)
    assert abs(ahead.mean[:, -9, 0].mean() - signal[-9]) < 3
    assert 0.86 < covered(ahead, y[:, -year:]).mean() < 0.96
    assert np.ptp(fit[0].components["season"][-year:]) == pytest.approx(abs(peak), rel=0.25)


def test_one_outlier_is_no_peak():
    y = 100 + noise(8, 208, 1)
    y[:, 170] += 80
    assert np.abs(dlmcov.auto(y, period=52).forecast(52).mean - 100).max() < 2


def test_a_date_keeps_its_peak_through_leap_years():
    days = pd.date_range("2017-03-01", "2024-12-31")
    y = pd.Series(100 - 70.0 * (days.strftime("%m%d") == "1225") + noise(len(days)), days)
    for year in (2020, 2021, 2022, 2024):
        ahead = dlmcov.auto(y[: f"{year}-12-20"]).forecast(10)
        assert rmse(ahead.mean, y[ahead.index]) < 2


@pytest.mark.parametrize("kind", ["plain", "negative", "gaps", "a regressor"])
def test_days_may_differ_in_shape(kind):
    t = np.arange(7 * 168)
    morning, noon = (np.exp(-((t % 24 - at) ** 2) / 2) for at in (7, 14))
    x = 1.0 * (t % 31 == 0)
    signal = 30 + 80 * np.where(t % 168 < 120, morning, noon) - 60 * (kind == "negative")
    signal = signal + 25 * x * (kind == "a regressor")
    y = signal + 2 * noise(len(t))
    y[:-168:17] = np.nan if kind == "gaps" else y[:-168:17]
    past, future = np.split(x, [-168]) if kind == "a regressor" else (None, None)
    fit = dlmcov.auto(y[:-168], period=[24, 168], exog=past)
    assert rmse(fit.forecast(168, exog=future).mean, signal[-168:]) < 2.5
    assert np.nanstd((sum(fit.components.values())[:, 0] - y[:-168])[-168:]) < 2.5


def test_a_drifting_shape_is_covered_near_and_far():
    """This is a Holt-Winters candidate, with AR(1) residuals and a gain of 0.5."""
    residuals = lfilter([1], [1, -0.8], noise(60, 1248), axis=1).reshape(60, 52, 24)
    y = (10 * noise(24) + 0.5 * (residuals + residuals.cumsum(axis=1))).reshape(60, -1, 1)
    hits = covered(dlmcov.auto(y[:, :1200], period=24).forecast(48), y[:, 1200:])
    assert 0.85 < hits[:, :4].mean() < 0.96 and 0.85 < hits[:, 24:].mean() < 0.96


def test_intervals_swell_with_a_multiplicative_season():
    t = np.arange(156)
    y = ((100 + 3 * t) * (1 + 0.6 * np.sin(np.pi * t / 6)) * np.exp(0.05 * noise(50, 156)))[
        ..., None
    ]
    ahead = dlmcov.auto(y[:, :144], period=12).forecast(12)
    lower, upper = ahead.interval()
    hits, widths = covered(ahead, y[:, 144:]), (upper - lower).mean(axis=0)
    assert widths[3] > 2.5 * widths[9] and min(hits[:, 2:5].mean(), hits[:, 8:11].mean()) > 0.86


def test_a_far_forecast_of_a_growing_series_does_not_explode():
    y = 10 * np.exp(0.02 * np.arange(100) + 0.02 * noise(100))
    assert dlmcov.auto(y).forecast(2000).mean[-1, 0] < y[-1] * (1 + 0.03 * 2000)


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
@pytest.mark.parametrize("weekmask", ["Mon Tue Wed Thu Fri", "Sun Mon Tue Wed Thu", "Mon Wed Sat"])
def test_weekdays_survive_holidays_and_forecasts_have_dates(weekmask, zone):
    y = weekday_pattern(trading_days(weekmask, zone))
    ahead = dlmcov.auto(y.iloc[:-10]).forecast(10)
    assert (ahead.index == y.index[-10:]).all() and rmse(ahead.mean, y.iloc[-10:]) < 2
    assert (dlmcov.auto(y.iloc[:-10], period=1).forecast(10).index == ahead.index).all()


def test_a_stray_saturday_makes_no_six_day_week():
    y = weekday_pattern(trading_days().union(pd.DatetimeIndex(["2021-06-05"])))
    fit = dlmcov.auto(y.iloc[:-10])
    assert fit.periods == (5,) and (fit.forecast(10).index == y.index[-10:]).all()


def test_trading_hours_survive_holidays_and_half_days():
    stamps = (
        trading_days()[:90].to_numpy()[:, None]
        + pd.to_timedelta([9.5, 10.5, 11.5, 13.5, 14.5, 15.5], "h").to_numpy()
    )
    stamps = pd.DatetimeIndex(stamps.ravel()).delete([64, 65, 417, 418, 419])
    y = pd.Series(
        100 + 20 * (stamps.hour == 9) + WEEKDAYS[stamps.day_of_week] + noise(len(stamps)), stamps
    )
    ahead = dlmcov.auto(y.iloc[:-20]).forecast(20)
    assert (ahead.index == stamps[-20:]).all() and rmse(ahead.mean, y.iloc[-20:]) < 3


@pytest.mark.parametrize("freq", ["h", "30min"])
@pytest.mark.parametrize("end", ["2023-10-31", "2023-10-30", "2024-04-02", "2024-04-01"])
def test_the_day_follows_the_wall_clock(end, freq):
    stamps = pd.date_range(end=end, periods=900, freq=freq, tz="Europe/Oslo")
    y = pd.Series(50 + 30.0 * ((stamps.hour >= 7) & (stamps.hour < 16)) + noise(900), stamps)
    n = np.count_nonzero(stamps > stamps[-1] - pd.Timedelta(hours=36))
    assert rmse(dlmcov.auto(y.iloc[:-n]).forecast(n).mean, y.iloc[-n:]) < 2


def test_absent_months_do_not_shift_the_season():
    months = pd.period_range("2010", periods=100, freq="M").delete([40, 41, 80])
    y = pd.Series(50 + 20.0 * (months.month == 12) + noise(97), months)
    with pytest.warns(UserWarning, match="no rows between"):
        assert rmse(dlmcov.auto(y.iloc[:-12]).forecast(12).mean, y.iloc[-12:]) < 2


def test_a_period_that_the_dates_do_not_tell_counts_rows():
    y = pd.Series(10.0 * (np.arange(314) % 3 == 0) + noise(314), trading_days())
    assert_close(
        dlmcov.auto(y, period=3).forecast(6).mean,
        dlmcov.auto(y.to_numpy(), period=3).forecast(6).mean,
        1e-12,
    )


def test_dated_arguments_overrule_the_guess_at_trading_days():
    y = weekday_pattern(trading_days())
    x = pd.Series(noise(len(y), 1)[:, 0], y.index)
    ahead = dlmcov.auto((y + x).iloc[:-15], exog=x.iloc[:-15]).forecast(15, exog=x.iloc[-15:])
    assert (ahead.index == y.index[-15:]).all() and rmse(ahead.mean, (y + x).iloc[-15:]) < 2


@pytest.mark.parametrize(
    "holidays", [None, ["2021-07-05", "2021-12-24", "2022-03-01", "2022-04-05"]]
)
def test_a_stream_follows_the_dates_as_a_fit_does(holidays, tmp_path):
    y = weekday_pattern(trading_days()).to_frame("a")
    y["late"] = y["a"].where(np.arange(len(y)) > 32) + noise(len(y), 1)[:, 0]
    stream = dlmcov.auto(y.iloc[:100], holidays=holidays).online()
    for rows in np.array_split(np.arange(100, 310), 30):
        stream.update(y.iloc[rows])
        stream.save(tmp_path / "file")
        stream = dlmcov.load(tmp_path / "file")
    expected = dlmcov.auto(y.iloc[:310], holidays=holidays).forecast(4)
    pd.testing.assert_frame_equal(
        stream.forecast(4).to_frame(), expected.to_frame(), rtol=1e-8, check_index_type=False
    )
    found = dlmcov.backtest("auto", y, 4, start=310, holidays=holidays)
    assert_close(found.mean[0], expected.mean, 1e-10)


def test_a_stream_meets_its_first_holiday():
    y = weekday_pattern(pd.bdate_range("2021-01-04", periods=120).delete(103))
    stream = dlmcov.auto(y.iloc[:100]).online()
    stream.update(y.iloc[100:110])
    ahead = stream.forecast(9)
    assert (ahead.index == y.index[110:]).all() and rmse(ahead.mean, y.iloc[110:]) < 2


@pytest.mark.parametrize("form", ["a code", "a calendar", "names", "dates"])
def test_holidays_get_effects(form):
    known = pytest.importorskip("holidays").country_holidays("DE", "BY", years=range(2018, 2024))
    days = pd.date_range("2018", "2023-06-30")
    names = pd.Series(dict(known)).reindex(days.date).to_numpy()
    effects = -20.0 * pd.notna(names) - 15 * (names == known["2023-04-07"]) * (form != "dates")
    y = pd.Series(100 + WEEKDAYS[days.day_of_week] + effects + noise(len(days)), days)
    holidays = {
        "a code": "DE-BY",
        "a calendar": known,
        "names": dict(known),
        "dates": pd.to_datetime(list(known)),
    }[form]
    fit = dlmcov.auto(y.iloc[:-100], holidays=holidays)
    assert np.abs(fit.forecast(100).mean[:, 0] - y.iloc[-100:]).max() < 4.5
    assert rmse(fit.components["regression"][-400:], effects[-500:-100]) < 0.5
    assert max(known.years) == 2023


@pytest.mark.parametrize("freq", ["W-SUN", "W-MON", "MS"])
def test_a_week_or_a_month_counts_its_holidays(freq):
    days = pd.date_range("2006", "2023-12-31")
    holidays = days[np.random.default_rng(0).random(len(days)) < 0.02]
    sides = {"label": "left", "closed": "left"} if freq == "W-MON" else {}
    counts = pd.Series(days.isin(holidays), days).resample(freq, **sides).sum()
    y = 100 - 10 * counts + noise(len(counts))
    assert rmse(dlmcov.auto(y.iloc[:-20], holidays=holidays).forecast(20).mean, y.iloc[-20:]) < 2


def test_holidays_without_rows_are_left_out_of_the_forecast():
    closed = pytest.importorskip("holidays").financial_holidays("NYSE", years=[2021, 2022, 2023])
    days = pd.bdate_range("2021", "2023-01-20")
    y = weekday_pattern(days[[day not in closed for day in days]])
    for code, end in (("NYSE", "2022-12-15"), ("US", "2022-10-01")):  # It trades on Columbus Day.
        ahead, actual = dlmcov.auto(y[:end], holidays=code).forecast(15), y[y.index > end][:15]
        assert (ahead.index == actual.index).all() and rmse(ahead.mean, actual) < 2


@pytest.mark.parametrize(
    ("freq", "holidays", "error", "message"),
    [
        (None, "US", ValueError, "needs y to have regular dates"),
        ("D", "Atlantis", ValueError, "does not know"),
        ("D", 5, TypeError, "code or dates"),
        ("D", [5], ValueError, "not a date"),
        ("D", ["2020"], ValueError, "not a date"),
        ("D", [datetime.date(2020, 1, 1), None], ValueError, "not a date"),
        ("10D", ["2020-01-01"], ValueError, "not 10 days"),
    ],
)
def test_bad_holidays(freq, holidays, error, message):
    pytest.importorskip("holidays")
    y = pd.Series(noise(30), freq and pd.date_range("2020", periods=30, freq=freq))
    with pytest.raises(error, match=message):
        dlmcov.auto(y, holidays=holidays)


@pytest.mark.parametrize(
    ("freq", "shift", "name"),
    [
        ("MS", pd.offsets.MonthEnd(0), "month"),
        ("QS", pd.Timedelta(days=45), "quarter"),
        ("W-MON", pd.Timedelta(days=4), "week"),
        ("D", pd.Timedelta(hours=16), "day"),
    ],
)
def test_series_stamped_at_different_times_of_a_period(freq, shift, name):
    stamps, values = pd.date_range("2018", periods=40, freq=freq), noise(2, 40)
    long = pd.DataFrame(
        {
            "key": np.repeat(["a", "b"], 40),
            "time": stamps.append(stamps + shift),
            "y": values.ravel(),
        }
    )
    for frame in (long, pytest.importorskip("polars").from_pandas(long)):
        with pytest.warns(UserWarning, match=f"each {name} is now one row"):
            wide = dlmcov.from_long(frame, "key", "time", "y")
        np.testing.assert_array_equal(wide[["a", "b"]].to_numpy(), values.T)
    with pytest.warns(UserWarning) as caught:
        dlmcov.auto(long.pivot(index="time", columns="key", values="y"))
    assert any(f"a value a {name}, but stamped" in str(warning.message) for warning in caught)
