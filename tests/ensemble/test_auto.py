"""`auto`: accuracy, coverage, and what users bring to it."""

import json
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import dlmcov
from dlmcov.evaluation.scores import crps
from helpers import assert_close, peak_bytes, run_python, with_gaps

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.date_range("2015", "2018")
TRIPLE = np.array([[1, 0.7, 0.4], [0.7, 1, -0.1], [0.4, -0.1, 1]])


def noise(*shape):
    return np.random.default_rng(sum(shape)).standard_normal(shape)


def panel(n_rows=90, size=()):
    errors = noise(*size, n_rows, 3) @ np.linalg.cholesky(TRIPLE).T
    t = np.arange(n_rows)[:, None]
    return (
        50
        + errors
        + 0.3 * errors.cumsum(axis=-2)
        + [0.4, 0, 0] * t
        + [0, 5, 0] * np.sin(np.pi * t / 6)
    )


def covers(ahead, actual):
    lower, upper = ahead.interval(0.9)
    return np.mean((lower < actual) & (actual < upper))


def test_the_real_panels(shared):
    folder, ratios, single, total = shared / "data" / "panels", [], [], []
    for name, facts in json.loads((folder / "panels.json").read_text()).items():
        y, h = pd.read_csv(folder / f"{name}.csv", index_col=0).to_numpy(), facts["horizon"]
        batch = np.array([np.r_[np.nan * y[n:], y[:n]] for n in facts["training_rows"]])
        actual = np.array([y[n : n + h] for n in facts["training_rows"]])
        ahead = dlmcov.auto(batch, period=facts["period"]).forecast(h)
        scores = crps(ahead.quantile(np.arange(1, 20) / 20), actual).mean(axis=(0, 1))
        ratios.append(np.log(scores / facts["autoets_crps"]).mean())
        single.append(covers(ahead, actual))
        total.append(covers(ahead.combine(np.ones(y.shape[1])), actual.sum(axis=2, keepdims=True)))
    assert np.exp(np.mean(ratios)) <= 0.96 and np.exp(max(ratios)) <= 1.05
    assert 0.86 <= np.mean(single) <= 0.94 and 0.86 <= np.mean(total) <= 0.94


@pytest.mark.parametrize(("n_rows", "gaps"), [(40, 0), (150, 0), (150, 0.2)])
def test_intervals_cover_for_each_series_and_for_sums(n_rows, gaps):
    y = panel(n_rows + 3, (700,)) - [0, 5, 0] * np.sin(np.pi * np.arange(n_rows + 3)[:, None] / 6)
    past = with_gaps(y[:, :n_rows], np.random.default_rng(0), gaps)
    ahead, weights = dlmcov.auto(past).forecast(3), np.array([[1, 1, 1], [1, -1, 0]])
    assert 0.86 <= covers(ahead, y[:, n_rows:]) <= 0.94
    assert 0.86 <= covers(ahead.combine(weights), y[:, n_rows:] @ weights.T) <= 0.94


@pytest.mark.parametrize("n_rows", [2, 4, 8])
def test_a_few_values_get_intervals_that_err_on_the_wide_side(n_rows):
    y = noise(2000, n_rows + 1, 1) + 0.3 * noise(2000, n_rows + 1, 2)[:, :, :1].cumsum(axis=1)
    assert 0.89 < covers(dlmcov.auto(y[:, :-1]).forecast(1), y[:, -1:]) < 0.96


@pytest.mark.parametrize(
    ("period", "n_rows", "signal"),
    [
        (12, 72, lambda t: 0.5 * t + 30 * (t % 12 == 11)),
        (52.18, 210, lambda t: 6 * np.sin(2 * np.pi * t / 52.18)),
        ((24, 168), 700, lambda t: 8 * np.sin(np.pi * t / 12) + 4 * np.cos(np.pi * t / 84)),
        (None, 50, lambda t: 200 * t),
    ],
)
def test_it_finds_a_plain_signal(period, n_rows, signal):
    t = np.arange(n_rows + 12)[:, None]
    ahead = dlmcov.auto(signal(t[:n_rows]) + noise(12, n_rows, 1), period=period).forecast(12)
    assert np.sqrt(np.mean((ahead.mean - signal(t[n_rows:])) ** 2)) < 0.8


@pytest.mark.parametrize(
    ("index", "periods"),
    [
        (pd.period_range("2000", periods=30, freq="Y"), ()),
        (pd.date_range("2000", periods=30, freq="QE"), (4,)),
        (pd.period_range("2000", periods=30, freq="M"), (12,)),
        (pd.date_range("2000", periods=30, freq="W"), (52.18,)),
        (pd.date_range("2001-08-15", periods=9, freq="SMS"), (24,)),
        (pd.date_range("2000", periods=30, tz="Europe/Oslo"), (7, 365.25)),
        (pd.bdate_range("2000", periods=40).delete(11), (5,)),
        (pd.date_range("2000", periods=30, freq="h"), (24, 168)),
        (pd.date_range("2024-01-01 09:00", periods=90, freq="bh"), (8, 40)),
        (pd.RangeIndex(30), ()),
        (pd.date_range("2015", periods=120, freq="SMS"), (24,)),
        (pd.date_range("2015", periods=90, freq="2W"), (26.09,)),
        (pd.date_range("2015", periods=30, freq="4W"), (13.04,)),
        (pd.date_range("2015", periods=30, freq="6W"), (8.7,)),
        (pd.date_range("2015", periods=30, freq="15D"), (365.25 / 15,)),
        (pd.date_range("2015", periods=6, freq="2D"), (365.25 / 2,)),
        (pd.date_range("2015-02", periods=2, freq="MS"), (12,)),
        (pd.date_range("2015", periods=3, freq="BME"), (12,)),
        (pd.to_datetime(7 * np.cumsum([4, 4, 5] * 9), unit="D"), (12,)),  # a retail calendar
        (DAYS[DAYS.day.isin([1, 11, 21])], (36,)),
        (DAYS[DAYS.day_of_year % 16 == 1], (23,)),
        (DAYS[DAYS.day_of_week.isin([1, 3, 5])], (3,)),
        (DAYS[DAYS.day_of_week.isin([0, 3])], (2,)),
    ],
)
def test_the_dates_tell_the_periods(index, periods):
    assert dlmcov.auto(pd.Series(noise(len(index)), index)).periods == periods


@settings(max_examples=25)
@given(st.integers(0, 99), st.sampled_from([1e-40, -3.0, 1e8]), st.sampled_from([0, 1e4]))
def test_forecasts_follow_a_rescaling_and_a_shift(seed, unit, shift):
    y = with_gaps(panel(40 + seed), np.random.default_rng(seed), 0.1)
    y[25, 0] += 30
    units = np.array([unit, 1, 0.1])
    plain, moved = (
        dlmcov.auto(x, period=12, counts=False, nonnegative=False).forecast(14)
        for x in (y, (y + shift) * units)
    )
    assert_close(moved.mean / units - shift, plain.mean, 1e-10)
    assert_close(moved.cov / np.outer(units, units), plain.cov, 1e-8)


@pytest.mark.parametrize("unit", [1e-30, 0.37, 1e30])
def test_forecasts_of_positive_series_follow_a_rescaling(unit):
    y = panel(80) - 44
    y[:, 2] = y[:, 2].clip(6) - 6
    plain, moved = (dlmcov.auto(x, period=24, counts=False).forecast(14) for x in (y, y * unit))
    assert_close(np.array(moved.interval()) / unit, plain.interval(), 1e-8)


@pytest.mark.parametrize(("period", "count"), [(365.25, 1), (365.25, 10), (52.18, 6), (1000, 5)])
def test_smooth_regressors(period, count):
    n = round(2 * period)
    angles = 2 * np.pi * np.outer(np.arange(n + 20), np.arange(1, count + 1)) / period
    x = np.c_[np.sin(angles), np.cos(angles)]
    y = 10 * x[:, :1] + 3 * x[:, -1:] + noise(30, n + 20, 1)
    ahead = dlmcov.auto(y[:, :n], exog=x[:n]).forecast(20, exog=x[n:])
    assert np.std(ahead.mean - y[:, n:]) < 1.3 and 0.86 < covers(ahead, y[:, n:]) < 0.97


def test_a_mean_that_a_few_values_would_rule_is_held_with_a_warning():
    with pytest.warns(UserWarning, match="from step .* 'y0' is so wide"):
        ahead = dlmcov.auto([3, 40, 9, 25, 14], log=True).forecast(20)
    assert (ahead.mean < ahead.interval().upper).all() and np.isfinite(ahead.cov).all()
    assert ahead.mean[-1] == pytest.approx(np.exp(2) * ahead.median[-1])


def test_the_summary_sees_growth_that_the_last_years_hide():
    y = dlmcov.datasets.us_macro(["realgdp"]).to_frame()
    assert "rising on average by 0.8" in dlmcov.auto(y, log=True).summary()
    walks = dlmcov.auto(noise(200, 100).cumsum(axis=0)).summary()
    assert walks.count("on average") <= 3


def test_a_series_is_forecast_alike_alone_in_a_panel_and_in_a_padded_batch():
    y = panel(size=(140,))
    y[:, :30, 1] = y[5, 50:53, 0] = y[7, :80] = np.nan
    batch = dlmcov.auto(y, period=12, n_threads=2)
    np.testing.assert_array_equal(
        batch.forecast(30).cov, dlmcov.auto(y, period=12, n_threads=1).forecast(30).cov
    )
    for member, first, series in [(5, 0, 0), (7, 80, 2), (139, 30, 1)]:
        alone = dlmcov.auto(y[member, first:, series], period=12)
        np.testing.assert_array_equal(
            batch.forecast(5).mean[member, :, series], alone.forecast(30).mean[:5, 0]
        )
        np.testing.assert_array_equal(
            batch[member].paths.error[first:, series], alone.paths.error[:, 0]
        )
    assert_close(batch[7].error_cov, batch.error_cov[7], 1e-13)


def test_a_late_series_keeps_its_correlations():
    y = panel(600, (40,))
    y[:, :540, 0] = np.nan
    fit = dlmcov.auto(y, period=12)
    np.testing.assert_allclose(fit.error_corr.mean(axis=0), TRIPLE, atol=0.12)
    assert (np.linalg.eigvalsh(fit.error_cov) > 0).all()


def test_outliers_are_held_off_and_a_break_is_followed():
    clean = noise(100, 80, 1)
    spiked, broken = clean.copy(), clean.copy()
    spiked[:, [40, 70]] += 1e4
    broken[:, 70:] += 50
    before, after = (dlmcov.auto(y).forecast(3) for y in (clean, spiked))
    assert np.abs(after.mean - before.mean).mean() < 0.2
    assert np.sqrt(after.cov / before.cov).mean() < 1.3
    assert np.abs(dlmcov.auto(broken).forecast(3).mean - 50).mean() < 1.5
    spiked[3, 1] = 300
    with pytest.warns(UserWarning, match="'y0' of member 3 jumps by .* among its first values"):
        dlmcov.auto(spiked)


def test_constant_short_and_empty_series():
    y = np.full((20, 4), np.nan)
    y[:, 0], y[-2:, 1], y[-1, 2] = 3, [1, 2], 9
    with pytest.warns(UserWarning, match="'y2' has only 1 value.*1 more"):
        fit = dlmcov.auto(y, period=4)
    lower, upper = fit.forecast(2).interval()
    np.testing.assert_array_equal(
        [lower[:, [0, 2, 3]], upper[:, [0, 2, 3]]], np.tile([3, 9, np.nan], (2, 2, 1))
    )
    assert (lower[:, 1] == 0).all() and (upper[:, 1] > 5).all()
    assert np.isfinite(fit.forecast(2).combine([1, 1, 1, 0]).interval()).all()
    assert all(words in fit.summary() for words in ("constant", "too short", "no values"))


def test_regressors_in_any_units_and_one_that_starts_late():
    x = np.c_[1e6 + 1e-2 * noise(104), np.arange(104) % 10 > 7, np.ones(104)]
    x[:50, 1] = 0
    effect = (x - x[0]) @ [300, -12, 0]
    fit = dlmcov.auto(effect[:100] + 0.1 * noise(100), exog=x[:100])
    np.testing.assert_allclose(fit.forecast(4, exog=x[100:]).mean[:, 0], effect[100:], atol=0.1)
    assert np.isnan(fit.paths.error[:, 0]).nonzero()[0].tolist() == [0, 1, 58]
    assert_close(fit.components["regression"][70:, 0], effect[70:100], 0.02)
    assert "-12" in fit.summary() and "unknown" in fit.summary()
    with pytest.warns(UserWarning, match="effect is unknown"):
        fit.forecast(4, exog=x[100:] * [1, 1, 2])
    with pytest.raises(ValueError, match="3 regressors; pass them"):
        fit.forecast(4)


def test_logarithms_come_back_in_the_units_of_the_data():
    logs = panel() / 20
    plain = dlmcov.auto(logs, period=12, nonnegative=False)
    fit = dlmcov.auto(np.exp(logs), period=12, log=True)
    ahead = fit.forecast(6, rng=0)
    assert_close(ahead.quantile([0.1, 0.5]), np.exp(plain.forecast(6).quantile([0.1, 0.5])), 1e-9)
    paths = ahead.sample(50_000, rng=1)
    assert_close(paths.mean(axis=0), ahead.mean, 1e-3)
    assert_close(np.cov(paths[:, -1].T), ahead.cov[-1], 0.04)
    total = np.quantile(paths.sum(axis=2), [0.05, 0.95], axis=0)
    assert_close(np.array(ahead.combine([1, 1, 1]).interval())[..., 0], total, 0.01)
    assert_close(fit.components["season"], np.exp(plain.components["season"]), 1e-9)
    assert_close(fit.paths.log_density[2:], (plain.paths.log_density - logs.sum(axis=1))[2:], 1e-9)


def test_the_paths_are_those_that_a_filter_has():
    fit = dlmcov.auto(np.random.default_rng(0).standard_normal((3, 30, 2)))
    for paths in (fit.paths, fit[1].paths, pickle.loads(pickle.dumps(fit.paths))):
        assert type(paths) is dlmcov.Paths
        with pytest.raises(AttributeError, match="those of auto are forecast_mean"):
            _ = paths.state_mean
    np.testing.assert_array_equal(fit[1].paths.error, fit.paths.error[1])


def test_the_paths_are_the_forecasts_of_earlier_fits():
    from scipy.stats import multivariate_t

    y = panel(40)
    y[39, 1] = np.nan
    fit, before = dlmcov.auto(y, period=12), dlmcov.auto(y[:39], period=12)
    ahead, seen = before.forecast(1), np.ix_([0, 2], [0, 2])
    assert_close(fit.paths.forecast_mean[39], ahead.mean[0], 1e-13)
    assert_close(fit.paths.forecast_cov[39], before.error_cov, 1e-12)
    distribution = multivariate_t(ahead.mean[0, ::2], 0.75 * ahead.cov[0][seen], ahead.dof)
    assert fit.paths.log_density[39] == pytest.approx(distribution.logpdf(y[39, ::2]), rel=1e-10)
    assert_close(fit.metrics(skip=5).mae, np.nanmean(np.abs(fit.paths.error[5:]), axis=0), 1e-13)
    assert np.nanstd((sum(fit.components.values()) - y)[15:]) < 1


def test_the_summary_says_what_was_found():
    frame = pd.DataFrame(
        panel(200), pd.period_range("2001", periods=200, freq="M"), ["up", "<b>", "c"]
    )
    fit = pickle.loads(pickle.dumps(dlmcov.auto(frame)))
    up, seasonal, plain = fit.summary().split("What was found")[1].splitlines()[2:5]
    assert "rising steadily by 0.4" in up and "none" in up
    assert float(re.findall(r"12 rows, spanning (.*), fixed", seasonal)[0]) == pytest.approx(
        10, abs=1
    )
    assert "no clear trend" in plain
    assert "seasonal no-change (12 rows back), the errors were smaller for 3 of 3" in fit.summary()
    assert "<b>" not in fit._repr_html_()
    assert str(fit.forecast(2).to_frame().index[0]) == "2017-09"
    assert list(fit.to_frame("season")) == fit.names == list(frame)
    assert "means over the batch" in dlmcov.auto(panel(size=(3,))).summary()


def test_it_keeps_its_own_data():
    y = panel()
    fit = dlmcov.auto(y)
    before = fit.forecast(40).mean
    y[:] = 0
    np.testing.assert_array_equal(fit.forecast(40).mean, before)


def test_progress(capsys):
    dlmcov.auto(panel(), progress=True)
    assert "series" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("y", "options", "error", "message"),
    [
        ([], {}, ValueError, "y is empty"),
        ([np.nan] * 5, {}, ValueError, "no values"),
        ([1, np.inf], {}, ValueError, r"y\[1\] is inf"),
        (np.ones((2, 2, 2, 2)), {}, ValueError, "has shape"),
        ([1e200, 2e200], {}, ValueError, "rescale"),
        ([1, 2, 3], {"period": 1.5}, ValueError, "at least 2"),
        ([1, 2, 3], {"period": "12"}, TypeError, "period must be"),
        ([1, 0, 3], {"log": True}, ValueError, "'y0' in y is 0 at row 1"),
        ([1, 2, 3], {"exog": [1, 2]}, ValueError, "exog has shape"),
        ([1, 2, 4, 3], {"exog": [0, 1e-16, 1, 0]}, ValueError, "regressor 0 moves by only 1e-16"),
    ],
)
def test_bad_input(y, options, error, message):
    with pytest.raises(error, match=message):
        dlmcov.auto(y, **options)


@pytest.mark.resources
def test_a_hundred_thousand_series_stay_under_a_gigabyte():
    code = """
        import numpy as np, dlmcov
        y = np.random.default_rng(0).normal(size=(100_000, 100, 1))
        assert np.isfinite(dlmcov.auto(y).forecast(18).interval()).all()
        print(next(line for line in open("/proc/self/status") if "VmHWM" in line).split()[1])
    """
    assert int(run_python(code)) < 2**20


def test_the_metrics_of_a_wide_panel_hold_no_matrix_for_every_row():
    y = noise(300, 80)
    fit = dlmcov.auto(y)
    assert peak_bytes(fit.metrics) < 30 * y.nbytes
    paths, dof = fit.paths, fit.forecast(1).dof
    for t in (20, 155, 299):
        scale = paths.forecast_cov[t] * (1 - 2 / dof)
        expected = stats.multivariate_t(paths.forecast_mean[t], scale, dof).logpdf(y[t])
        assert_close(paths.log_density[t], expected, 1e-11)


def test_a_summary_reads_a_long_season_at_a_bounded_number_of_points():
    fit = dlmcov.auto(noise(50), period=1e6)
    fit.summary()
    assert peak_bytes(fit.summary) < 2e7
    y = 5 * np.sin(2 * np.pi * np.arange(12_000) / 3000) + 0.1 * noise(12_000)
    span = re.search(r"3000 rows, spanning ([\d.]+)", dlmcov.auto(y, period=3000).summary())
    assert float(span[1]) == pytest.approx(10, rel=0.05)
