"""Metrics, diagnostics, summaries and the choice among models."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import dlmcov
from dlmcov.forecasting.diagnostics import jarque_bera, ljung_box
from helpers import LEVEL, SIGMA, assert_close, level_data


def test_metrics_by_hand():
    """Every forecast is N(2, 4)."""
    y = [1, 4, np.nan, 0, 8]
    fit = dlmcov.filter(dlmcov.local_level(1), y, dlmcov.Prior(2, 0, 4), estimator="known")
    found = fit.metrics(skip=1)
    expected = {
        "msse": (4 + 4 + 36) / 4 / 3,
        "mape": (2 / 4 + 6 / 8) / 2,
        "mae": 10 / 3,
        "rmse": np.sqrt(44 / 3),
        "coverage": 2 / 3,
        "relative_mae": 10 / (3 + 4 + 8),
        "relative_rmse": np.sqrt(44 / (9 + 16 + 64)),
        "relative_mape": (2 / 4 + 6 / 8) / (3 / 4 + 8 / 8),
        "n_obs": 3,
        "log_score": stats.norm(2, 2).logpdf([4, 0, 8]).mean(),
    }
    assert {name: getattr(found, name).item() for name in expected} == pytest.approx(expected)
    assert fit.metrics(level=0.5).coverage.item() == 1 / 4
    with pytest.raises(ValueError, match="leaves none"):
        fit.metrics(skip=5)


def test_the_tests_match_their_peers():
    z = np.random.default_rng(0).standard_t(8, 200)
    assert ljung_box(z) == pytest.approx(acorr_ljungbox(z, [10])["lb_pvalue"].item())
    assert jarque_bera(z) == pytest.approx(stats.jarque_bera(z).pvalue)


def test_the_verdict():
    y = level_data(400)

    def summary(model, obs_cov=None):
        estimator = "spectral" if obs_cov is None else "known"
        return dlmcov.filter(model, y, dlmcov.Prior(obs_cov=obs_cov), estimator=estimator).summary()

    good = summary(LEVEL)
    for heading in ("MSSE", "90% coverage", "Ljung-Box", "normality", "no-change", "Correlation"):
        assert heading in good
    assert "The model" not in good
    assert "too narrow for y0, y1)." in summary(LEVEL, SIGMA / 4)
    assert "too wide for y0, y1)." in summary(LEVEL, SIGMA * 4)
    assert "loses to the no-change forecast for y0, y1." in summary(dlmcov.local_level(2))


def test_names_stay_text_in_html():
    frame = pd.DataFrame(level_data(200), columns=["<b>x</b>", "$a_$\n"])
    model = dlmcov.local_level(2)
    fit = dlmcov.filter(model, frame)
    assert "loses to the no-change forecast for <b>x</b>" in fit.summary()
    shown = [
        fit,
        fit.summary(),
        dlmcov.mle(model, frame).summary(),
        dlmcov.gibbs(model, frame, rng=0).summary(),
        dlmcov.select({"<b>x</b>": model, "$a_$": LEVEL}, frame),
    ]
    for html in (thing._repr_html_() for thing in shown):
        assert "&lt;b&gt;x&lt;/b&gt;" in html
        assert "<b>" not in html
        assert "$a_$" not in html


def test_select_finds_the_order():
    state = np.array([[[0.4, 0.1], [0, 0.3]], [[-0.5, 0], [0.2, 0.4]]]).mT.ravel()
    y = dlmcov.simulate(dlmcov.var(2, 2), 600, SIGMA, initial_state=state, rng=0).y
    models = [dlmcov.var(2, order) for order in (1, 2, 25)] + [dlmcov.dwr(2, 0.95), LEVEL]
    selection = dlmcov.select(models, y, dlmcov.Prior(0, 1))
    assert selection.best is models[1]
    assert selection.n_rows == 575  # those that the VAR(25) forecasts too
    expected = dlmcov.filter(models[1], y, dlmcov.Prior(0, 1)).metrics(skip=25)
    table = selection.to_frame()
    assert table["log_score"].is_monotonic_decreasing
    row = [expected.log_score, *(getattr(expected, name).mean() for name in table.columns[1:])]
    assert_close(table.iloc[0], row, 1e-13)
    assert "no-change" in selection.summary()


def test_select_reports_failures_and_routes_regressors():
    y, x = level_data(1500), np.zeros(1500)
    models = {"plain": LEVEL, "broken": dlmcov.regression(2, 1, discount=0.5)}
    selection = dlmcov.select(models, y, exog=x)
    assert (selection.names, list(selection.errors)) == (["plain"], ["broken"])
    assert "broken failed" in selection.summary()
    with pytest.raises(dlmcov.NumericalError, match="every candidate failed"):
        dlmcov.select([models["broken"]], y, exog=x)
    with pytest.raises(ValueError, match="models is empty"):
        dlmcov.select([], y)
    with pytest.raises(ValueError, match="not a batch"):
        dlmcov.select([LEVEL], level_data(size=2))


@pytest.mark.parametrize("n_rows", [16, 26, 45])
@pytest.mark.filterwarnings("ignore:the estimate of Σ has run away")
def test_no_scored_forecast_has_seen_its_own_row(n_rows):
    models, y = [LEVEL, dlmcov.polynomial(2, discount=0.9)], level_data(n_rows)
    before = dlmcov.select(models, y)
    first = n_rows - before.n_rows
    y[first:] += 100
    after = dlmcov.select(models, y)
    for model in models:
        old, new = (found.fits[found.models.index(model)].paths for found in (before, after))
        np.testing.assert_array_equal(new.forecast_cov[first], old.forecast_cov[first])


@pytest.mark.parametrize(("period", "n_rows"), [(4, 24), (7, 42), (12, 48), (24, 120)])
def test_select_finds_a_plain_season(period, n_rows):
    season = 4 * np.random.default_rng(0).standard_normal((period, 2))
    level = dlmcov.local_level(2, discount=0.8)
    models = [level, dlmcov.var(2, intercept=True), level + dlmcov.seasonal(2, period)]
    y = level_data(n_rows) + season[np.arange(n_rows) % period]
    assert dlmcov.select(models, y).best is models[2]
