import io
import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import dlmcov
from dlmcov import plot
from dlmcov.plot._axes import tidy_time
from helpers import LEVEL, SIGMA, level_data

NAMES = ["$a_$", "_<b>x</b>"]
FRAME = pd.DataFrame(level_data(), pd.period_range("2000Q1", periods=60, freq="Q"), NAMES)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit():
    return dlmcov.filter(dlmcov.var(2, 2, discount=0.99) + LEVEL, FRAME)


def drawn(ax):
    return np.array([line.get_ydata() for line in ax.lines if len(line.get_ydata()) > 2])


def source_for(name, fit):
    if name == "traces":
        return dlmcov.gibbs(LEVEL, FRAME, draws=30, diagnose=False)
    if name == "news":
        return dlmcov.news(dlmcov.filter(LEVEL, FRAME[:-1]), FRAME, series=NAMES[0], at=60)
    if name == "comparison":
        design, estimators = dlmcov.Design(LEVEL, SIGMA, 30), dict.fromkeys(NAMES, "spectral")
        return dlmcov.compare(design, estimators=estimators, replications=5)
    return dlmcov.backtest(LEVEL, FRAME, 3) if name == "backtest" else fit


WITH_NAMES = sorted(set(plot.__all__) - {"convergence"})


@pytest.mark.parametrize("name", WITH_NAMES)
def test_tex_never_gets_a_name_or_a_per_cent_sign(fit, name):
    with plt.rc_context({"text.usetex": True}):
        figure = np.ravel(getattr(plot, name)(source_for(name, fit)))[0].figure
        texts = [text for text in figure.findobj(Text) if re.search("a_|<b>|%", text.get_text())]
    assert texts
    assert not any(text.get_usetex() for text in texts)


def test_a_caption_keeps_a_title_that_stands_on_the_left():
    with plt.rc_context({"axes.titlelocation": "left"}):
        assert plot.forecast(dlmcov.auto(FRAME))[1].get_title("left") == NAMES[1]


@pytest.mark.parametrize("step", ["s", "7s", "min", "13min", "h", "5h", "D", "W", "MS", "YS"])
def test_every_span_of_dates_gets_ticks(step):
    for n_rows in (2, 3, 5, 8, 14, 22, 28, 40, 55, 70, 130):
        for max_ticks in (3, 6, 7):
            times, ax = pd.date_range("1900-01-01", periods=n_rows, freq=step), Figure().subplots()
            ax.plot(times, range(n_rows))
            tidy_time(ax, times, max_ticks)
            assert 1 <= len(ax.get_xticks()) <= 13


@pytest.mark.parametrize("parses", [True, False])
@pytest.mark.parametrize("name", WITH_NAMES)
def test_names_stay_text_and_axes_can_be_given(fit, name, parses):
    source = source_for(name, fit)
    with plt.rc_context({"svg.fonttype": "none", "text.parse_math": parses}):
        axes = getattr(plot, name)(source)
        np.ravel(axes)[0].figure.savefig(svg := io.StringIO(), format="svg")
    assert "$a_$" in svg.getvalue()
    assert "_&lt;b&gt;x&lt;/b&gt;" in svg.getvalue()
    own = plt.subplots(1, np.size(axes))[1]
    assert list(np.ravel(getattr(plot, name)(source, ax=own))) == list(np.ravel(own))


def test_the_plots_show_the_numbers(fit):
    same = np.testing.assert_array_equal
    same(drawn(plot.variances(fit)), fit.paths.obs_cov[:, [0, 1], [0, 1]].T)
    same(drawn(plot.correlations(fit))[0], fit.paths.obs_corr[:, 0, 1])
    same(plot.heatmap(fit).images[0].get_array(), fit.obs_corr)
    same(drawn(plot.coefficients(fit, 2)[0, 1])[0], fit.coefficients().mean[:, 1, 0, 1])
    same(drawn(plot.impulse_responses(fit)[1, 0])[0], dlmcov.impulse_response(fit)[:, 1, 0])
    same(drawn(plot.components(fit)[1, 2])[0], fit.smooth().components["local_level"][:, 1])
    same(drawn(plot.residuals(fit, series=[NAMES[1]])[0, 0])[0], fit.paths.std_error[:, 1])
    study = dlmcov.study(LEVEL, SIGMA, n_steps=20, replications=10)
    same(drawn(plot.convergence(study)[1])[0], study.mean_obs_cov[:, 0, 1])


@pytest.mark.filterwarnings("ignore:y has no rows between")
def test_a_fan_continues_the_dates_or_counts_rows(fit):
    ahead = fit.forecast(4, rng=0)
    line = plot.forecast(fit, ahead)[1].lines[1]
    np.testing.assert_array_equal(line.get_ydata(), ahead.mean[:, 1])
    assert line.get_xdata()[0] == np.datetime64("2015-01-01")
    irregular = dlmcov.filter(LEVEL, FRAME.to_timestamp().drop("2003-01-01"))
    assert list(plot.forecast(irregular, 1)[0].lines[1].get_xdata()) == [59]


def test_twelve_series():
    fit = dlmcov.filter(dlmcov.local_level(12), np.random.default_rng(0).standard_normal((30, 12)))
    assert len(plot.forecast(fit)) == 12
    assert len(drawn(plot.correlations(fit))) == 11
    assert (
        len({(line.get_color(), line.get_linestyle()) for line in plot.variances(fit).lines}) == 12
    )


def test_bad_requests(fit):
    with pytest.raises(ValueError, match="ax has 1 axes, but this plot needs 2"):
        plot.forecast(fit, ax=plt.gca())
    with pytest.raises(ValueError, match="series has 'tin'"):
        plot.variances(fit, series=["tin"])
    with pytest.raises(ValueError, match=r"fit\[i\]"):
        plot.variances(dlmcov.filter(LEVEL, level_data(size=2)))


def test_ticks_are_in_the_zone_of_the_data():
    hours = pd.date_range("2022-01-10 01:00", periods=9, freq="h", tz="America/Lima")
    ax = plot.correlations(dlmcov.filter(LEVEL, pd.DataFrame(level_data(9), hours)))
    ticks = [label.get_text() for label in ax.get_xticklabels()]
    assert "02:00" in ticks and "12:00" not in ticks


def test_the_plots_of_auto_and_of_a_backtest():
    found = dlmcov.auto(FRAME + 20 * (np.arange(60) % 4 == 0)[:, None] * np.array([1, 0]))
    seasonal, plain = plot.forecast(found, 6)
    np.testing.assert_array_equal(plain.lines[1].get_ydata(), found.forecast(6).mean[:, 1])
    assert "seasonal; errors" in seasonal.texts[0].get_text()
    assert "no season" in plain.texts[0].get_text()
    np.testing.assert_array_equal(
        drawn(plot.components(found)[0, 2])[0], found.components["season"][:, 0]
    )
    np.testing.assert_array_equal(plot.heatmap(found).images[0].get_array(), found.error_corr)
    scores = dlmcov.backtest("auto", FRAME, 4)
    left, right = plot.backtest(scores)
    np.testing.assert_array_equal(drawn(left), (scores.crps / scores.no_change.crps).T)
    np.testing.assert_array_equal(drawn(right), scores.coverage.T)
    for axes in (left, plain, plot.residuals(found)[0, 0]):
        axes.figure.savefig(io.BytesIO())
    with pytest.raises(ValueError, match="ahead is a forecast of"):
        plot.forecast(found, found.forecast(2).combine([1, 1]))
