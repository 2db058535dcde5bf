"""A backtest's forecasts are those of direct fits, and its scores are what they say."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import dlmcov
from dlmcov.filtering import running
from helpers import LEVEL, PRIOR, assert_close, level_data

pytestmark = pytest.mark.filterwarnings(
    "ignore:series .y1. has (no|only)", "ignore:.*partly missing", "ignore:exog moves"
)

EXOG = level_data(53, rng=5)
MODELS = {
    "auto": ("auto", {"period": 4}),
    "auto with regressors": ("auto", {"exog": EXOG[:50], "log": True}),
    "default prior": (dlmcov.polynomial(2, discount=0.9) + dlmcov.seasonal(2, 4), {}),
    "scoring": (LEVEL, {"prior": PRIOR, "estimator": "scoring"}),
    "regression": (LEVEL + dlmcov.regression(2, 2), {"exog": EXOG[:50], "obs_discount": 0.98}),
    "conjugate": (dlmcov.MatrixDLM(2, [1], [[1]], discount=0.8), {}),
    "VAR": (dlmcov.var(2, discount=0.99), {}),
}


def data(name):
    y = level_data(50) + 60
    y[[20, 41], 0] = np.nan
    y[: 0 if name == "VAR" else 14, 1] = np.nan
    return y


@pytest.mark.filterwarnings("ignore::dlmcov.PriorWarning")
@pytest.mark.parametrize("name", MODELS)
def test_each_forecast_is_that_of_a_fit_to_the_rows_before(name):
    (model, options), y, draws = MODELS[name], data(name), {"rng": 3, "n_paths": 150}
    found = dlmcov.backtest(model, y, 3, start=10, **options, **draws)
    assert found.error.shape == (40, 3, 2)
    for origin in (10, 14, 15, 22, 33, 34, 42, 47):
        own = options | ({"exog": EXOG[:origin]} if "exog" in options else {})
        fit = (
            dlmcov.auto(y[:origin], **own)
            if model == "auto"
            else dlmcov.filter(model, y[:origin], **own)
        )
        ahead = fit.forecast(3, exog=EXOG[origin : origin + 3] if "exog" in own else None, **draws)
        assert_close(found.error[origin - 10], y[origin : origin + 3] - ahead.mean, 1e-9)
        assert_close(found.upper[origin - 10], ahead.interval().upper, 1e-9)
    assert np.isnan(found.error[-1, 1:]).all()


@pytest.mark.filterwarnings("ignore::dlmcov.PriorWarning")
@pytest.mark.parametrize("cut", [12, 17, 38])
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore:the estimate of Σ has run away")
def test_changing_the_future_changes_no_earlier_forecast(name, cut):
    (model, options), y = MODELS[name], data(name)
    other = y.copy()
    other[cut:] = 3 * other[cut:][::-1]
    one, two = (
        dlmcov.backtest(model, x, 3, start=10, rng=0, n_paths=50, **options) for x in (y, other)
    )
    for field in ("mean", "lower", "upper"):
        np.testing.assert_array_equal(*(getattr(x, field)[: cut - 9] for x in (one, two)))
    assert not np.allclose(one.mean[-5], two.mean[-5])


def test_each_row_is_filtered_once(monkeypatch):
    taken = []

    def counting(state, data, *arguments, **options):
        taken.append(data.y.shape[1])
        running.advance(state, data, *arguments, **options)

    monkeypatch.setattr("dlmcov.evaluation.origins.advance", counting)
    dlmcov.backtest(dlmcov.polynomial(2, discount=0.9), level_data(300), 2, start=30)
    assert sum(taken) == 299


def test_the_scores_by_hand():
    y, shares = level_data(40)[:, 0], np.arange(1, 20) / 20
    found = dlmcov.backtest(
        dlmcov.local_level(1, discount=0.7), y, 5, start=25, period=4, level=0.8
    )
    origins = np.arange(25, 36)
    actual, changes = y[origins + 4], y[4:] - y[:-4]
    scales = np.array([np.abs(changes[: t - 4]).mean() for t in origins])
    spread = (found.upper - found.mean)[:11, 4, 0] / stats.norm.ppf(0.9)
    naive = np.array([np.sqrt(2 * np.mean(changes[: t - 4] ** 2)) for t in origins])
    for scores, distribution in (
        (found, stats.norm(found.mean[:11, 4, 0], spread)),
        (found.no_change, stats.norm(y[origins - 4], naive)),
    ):
        gaps = actual - distribution.ppf(shares[:, None])
        pinball = np.where(gaps > 0, shares[:, None], shares[:, None] - 1) * gaps
        assert scores.crps[4, 0] == pytest.approx(2 * pinball.mean())
        assert scores.mase[4, 0] == pytest.approx(
            np.mean(np.abs(actual - distribution.mean()) / scales)
        )
        assert scores.log_score[4, 0] == pytest.approx(distribution.logpdf(actual).mean(), rel=1e-6)
        assert scores.coverage[4, 0] == np.mean(np.abs(distribution.cdf(actual) - 0.5) < 0.4)


def test_the_no_change_intervals_are_right_for_a_seasonal_random_walk():
    y = np.random.default_rng(0).standard_normal((40, 30, 4)).cumsum(axis=1).reshape(40, 120, 1)
    y[:, 70::7] = np.nan
    found = dlmcov.backtest("auto", y, 9, period=4)
    np.testing.assert_allclose(found.no_change.coverage.mean(axis=0), 0.9, atol=0.03)
    assert_close(found.crps[3], dlmcov.backtest("auto", y[3], 9, period=4).crps, 1e-13)
    assert "means over a batch of 40" in found.summary()


def test_time_varying_matrices_reach_as_far_as_the_data():
    model = dlmcov.DLM(np.ones((30, 1, 1)), [[1]], discount=0.8)
    found = dlmcov.backtest(model, level_data(30)[:, 0], 4, start=-3)
    assert np.isfinite(found.mean).sum(axis=(1, 2)).tolist() == [3, 2, 1]


def test_labels_and_reports():
    frame = pd.DataFrame(level_data(), pd.period_range("2000", periods=60, freq="Q"), ["<i>", "b"])
    found = dlmcov.backtest("auto", frame, 3, start="2010Q1")
    assert (str(found.origins[0]), found.period, len(found.error)) == ("2010Q1", 4, 20)
    np.testing.assert_array_equal(found.to_frame()["no_change_mase"], found.no_change.mase)
    assert f"{found.crps[:, 1].sum() / found.no_change.crps[:, 1].sum():.3f}" in found.summary()
    assert "<i>" not in found._repr_html_()
    assert len(dlmcov.backtest(LEVEL, frame.set_axis(range(1950, 2010)), 1, start=2000).error) == 10


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("best", {}, 'a model or "auto"'),
        ("auto", {"prior": PRIOR}, "takes no prior"),
        ("auto", {"start": 0}, "first row"),
        ("auto", {"start": 60}, "start is 60"),
        (dlmcov.var(2, 5), {"start": 3}, "needs 5 rows"),
    ],
)
def test_bad_input(model, options, message):
    with pytest.raises(ValueError, match=message):
        dlmcov.backtest(model, level_data(), 2, **options)
