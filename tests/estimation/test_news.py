"""The decomposition into news, against statsmodels and the dense normal distribution."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import solve_discrete_lyapunov

import dlmcov
from factor_models import panel, peer_model, peer_parameters
from helpers import assert_close, random_cov, stable_matrix

OPTIONS = {"n_factors": 2, "idiosyncratic": "ar1", "quarterly": ["s7"]}


@pytest.fixture(scope="module")
def vintages():
    new = panel(1, 152, n_quarterly=1, rho=0.3)
    new.iloc[-1, 3:] = np.nan
    old = new[:-1].copy()
    old.iloc[-1, 2:] = old.iloc[-2, 6:] = np.nan
    old.iloc[[-4, -9], [0, 3]] += 1.5
    return old, new, dlmcov.mle(dlmcov.factors(8, **OPTIONS), old)


@pytest.mark.parametrize(
    ("series", "at"), [("s7", "2012-09"), ("s7", "2012-12"), ("s5", "2012-08")]
)
def test_news_agrees_with_statsmodels(vintages, series, at):
    old, new, found = vintages
    means = pd.Series(found.parameters["factors.means"], old.columns)
    before, after = (peer_model(y - means, standardize=False, **OPTIONS) for y in (old, new))
    parameters = peer_parameters(before, found)[0]
    with warnings.catch_warnings(action="ignore"):
        theirs = after.smooth(parameters).news(
            before.smooth(parameters),
            impact_date=at,
            impacted_variable=series,
            comparison_type="previous",
        )
    ours = dlmcov.news(found, new[new.columns[::-1]], series=series, at=at)
    assert ours.releases == list(theirs.news.index)
    assert_close(ours.surprise, theirs.news.to_numpy(), 1e-8)
    assert_close(ours.weight, theirs.weights[at, series].to_numpy(), 1e-8)
    assert ours.revision_impact == pytest.approx(theirs.revision_impacts[series].item(), abs=1e-8)
    assert ours.new == pytest.approx(theirs.post_impacted_forecasts[series].item() + means[series])
    assert ours.n_revisions == 4


@settings(max_examples=40)
@given(st.integers(0, 999), st.integers(1, 3), st.integers(0, 11))
def test_news_is_conditioning_in_the_dense_distribution(seed, p, row):
    """Σ is full. Releases, revisions and withdrawals fall anywhere."""
    generator, n = np.random.default_rng(seed), 12
    design, moves = generator.standard_normal((p, 2)), stable_matrix(generator, 2, 0.8)
    noise, obs_cov = random_cov(generator, 2), random_cov(generator, p)
    start = solve_discrete_lyapunov(moves, noise)
    lagged = [design @ np.linalg.matrix_power(moves, k) @ start @ design.T for k in range(n)]
    cov = np.block(
        [[lagged[t - s] if t >= s else lagged[s - t].T for s in range(n)] for t in range(n)]
    )
    cov, target = cov + np.kron(np.eye(n), obs_cov), row * p + p - 1
    new = generator.standard_normal((n, p))
    old = new + (generator.random((n, p)) < 0.2)
    for y, rows in (old, 7), (new, 9):
        y[rows:] = y[generator.random((n, p)) < 0.3] = np.nan

    def condition(y):
        seen = ~np.isnan(y.ravel())
        weights = np.zeros((n * p, n * p))
        weights[:, seen] = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen]).T
        return weights @ np.nan_to_num(y.ravel()), weights[target]

    model = dlmcov.DLM(design, moves, evolution_cov=noise, stationary=True)
    fit = dlmcov.filter(model, old[:7], dlmcov.Prior(obs_cov=obs_cov), estimator="known")
    found, released = (
        dlmcov.news(fit, new[:9], series=p - 1, at=row),
        np.isnan(old) & ~np.isnan(new),
    )
    before, revised, after = (condition(y) for y in (old, new + 0 * old, new))
    assert (found.old, found.new) == pytest.approx((before[0][target], after[0][target]), abs=1e-9)
    assert found.expected == pytest.approx(revised[0][released.ravel()], abs=1e-9)
    assert found.weight == pytest.approx(after[1][released.ravel()], abs=1e-9)
    assert found.impact.sum() + found.revision_impact == pytest.approx(
        found.new - found.old, abs=1e-9
    )


def test_the_table_adds_up_and_a_quarter_names_its_last_month(vintages):
    old, new, found = vintages
    moved = pickle.loads(pickle.dumps(dlmcov.news(found, new, series="s7", at="2012Q3")))
    table = moved.to_frame()
    assert str(moved.at) == "2012-09"
    assert table["impact"].sum() == pytest.approx(moved.new - moved.old)
    assert list(table["series"][[0, len(table) - 1]]) == ["s6", "revisions"]
    assert "s6, 2012-06" in repr(moved)
    stamped = dlmcov.filter(found.model, old.to_timestamp())
    assert dlmcov.news(stamped, new.to_timestamp(), series=7, at="2012Q3").new == moved.new
    assert dlmcov.news(found, new.to_numpy(), series="s7", at="2012-09").new == moved.new
    unchanged = dlmcov.news(found, old, series="s7", at=152)
    assert (unchanged.releases, unchanged.new, unchanged.revision_impact) == ([], moved.old, 0)


def test_news_takes_a_diffuse_start_and_regressors():
    generator = np.random.default_rng(0)
    x, y = (
        generator.standard_normal((62, 1)),
        np.r_[generator.standard_normal(60).cumsum(), [np.nan] * 2],
    )
    found = dlmcov.mle(dlmcov.arima(1, (1, 1, 0)) + dlmcov.regression(1, 1), y[:57], exog=x[:57])
    moved = dlmcov.news(found, y, series=0, at=61, exog=x)
    assert moved.old == pytest.approx(found.fit.forecast(5, exog=x[57:]).mean[-1, 0])
    assert moved.impact.sum() == pytest.approx(moved.new - moved.old)
    with pytest.raises(ValueError, match="exog differs"):
        dlmcov.news(found, y, series=0, at=61, exog=x + 1)
    with pytest.raises(ValueError, match="every regressor"):
        dlmcov.news(found, y, series=0, at=62, exog=x)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda old, new: {"y": new[:-5]}, "the fit's 151 rows"),
        (lambda old, new: {"y": new[1:]}, "is dated 2000-02 in row 0"),
        (lambda old, new: {"y": new.rename(columns={"s0": "x"})}, "has the columns"),
        (lambda old, new: {"series": "gdp"}, "'gdp'"),
        (lambda old, new: {"at": "1990-01"}, "matches 0 rows"),
        (lambda old, new: {"series": "s0", "at": "2012Q3"}, "matches 3 rows"),
        (lambda old, new: {"fit": old}, "fit must come from"),
        (
            lambda old, new: {"fit": dlmcov.filter(dlmcov.local_level(8, discount=0.9), old)},
            "a discount",
        ),
    ],
)
def test_bad_input_is_refused(vintages, change, message):
    old, new, found = vintages
    with pytest.raises((ValueError, TypeError), match=message):
        dlmcov.news(**{"fit": found, "y": new, "series": "s7", "at": "2012-09"} | change(old, new))


def test_the_plot_has_bars_that_add_up_and_names_that_stay_text(vintages):
    old, new, found = vintages
    names = {"s6": "$x^$ <b>", "s7": r"$\\gdp$"}
    fit = dlmcov.mle(dlmcov.factors(8, **OPTIONS | {"quarterly": [7]}), old.rename(columns=names))
    moved = dlmcov.news(fit, new.rename(columns=names), series=7, at="2012Q3")
    assert moved.new == pytest.approx(dlmcov.news(found, new, series=7, at="2012Q3").new)
    for largest in 2, 50:
        ax = dlmcov.plot.news(moved, largest=largest)
        ax.figure.canvas.draw()
        assert sum(bar.get_width() for bar in ax.patches) == pytest.approx(moved.new - moved.old)
    assert "<b>" not in moved._repr_html_()
