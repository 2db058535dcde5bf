"""ARIMA models: their likelihood, its maximum, and their use in the rest of the library."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import multivariate_normal
from statsmodels.tsa.arima_process import arma_acovf

import dlmcov
from airline import PASSENGERS
from dlmcov import Free, arima
from helpers import assert_close, differences

AIRLINE = arima(1, (0, 1, 1), (0, 1, 1, 12))
NAMES = "ar", "ma", "seasonal_ar", "seasonal_ma"
ORDERS = [
    ((1, 0, 1), None),
    ((2, 0, 0), None),
    ((0, 0, 2), None),
    ((0, 1, 0), None),
    ((1, 1, 1), None),
    ((2, 1, 2), None),
    ((0, 2, 2), None),
    ((1, 0, 0), (1, 0, 1, 4)),
    ((1, 0, 1), (0, 1, 1, 4)),
    ((1, 1, 0), (2, 1, 0, 3)),
]


def seeded(order, seasonal, seed, n=160, n_exog=0, gaps=0.0, p=1):
    """A model with moderate coefficients, its free counterpart, and data from it."""
    generator = np.random.default_rng(seed)
    counts = order[0], order[2], *((seasonal[0], seasonal[2]) if seasonal else (0, 0))
    values = {
        name: generator.uniform(0.3, 0.8, (k, p)) * generator.choice([-1, 1]) / k
        for name, k in zip(NAMES, counts, strict=True)
        if k
    }
    if {"ar", "ma"} <= values.keys():  # Opposite signs would nearly cancel.
        values["ma"] = np.abs(values["ma"]) * np.sign(values["ar"][0])
    truth = arima(p, order, seasonal, **values, evolution_cov=np.eye(p) + 1)
    y, model = dlmcov.simulate(truth, n, rng=generator).y, arima(p, order, seasonal)
    exog = generator.standard_normal((n, n_exog)).cumsum(axis=0) if n_exog else None
    if n_exog:
        y, model = y + exog.sum(axis=1, keepdims=True), model + dlmcov.regression(p, n_exog)
    y[1:][generator.random(y[1:].shape) < gaps] = np.nan
    return truth, model, y, exog


def sarimax(y, exog, order, seasonal):
    options = {"seasonal_order": seasonal or (0, 0, 0, 0), "use_exact_diffuse": True}
    peer = sm.tsa.SARIMAX(y, exog, order, mle_regression=False, **options)
    peer.ssm.tolerance, peer.loglikelihood_burn = 0, 0
    return peer


def their_parameters(found):
    listed = [found.get(f"arima.{name}", []) for name in (*NAMES, "evolution_cov")]
    return np.concatenate([np.ravel(values) for values in listed])


def diffuse_share(peer):
    """statsmodels counts log(2π) / 2 for each diffuse state, and R does not."""
    return (peer._k_states_diff + peer.k_exog) * np.log(2 * np.pi) / 2


def test_the_airline_model_has_its_published_estimates():
    """The figures are those of R's arima()."""
    found = dlmcov.mle(AIRLINE, np.log(PASSENGERS))
    for name, estimate, error in [("ma", -0.4018, 0.0896), ("seasonal_ma", -0.5569, 0.0731)]:
        assert found.parameters[f"arima.{name}"].round(4) == estimate
        assert found.parameters_se[f"arima.{name}"].round(4) == error
    assert (round(found.loglik, 1), round(found.aic, 1)) == (244.7, -483.4)
    assert found.parameters["arima.evolution_cov"].round(6) == 0.001348
    assert "obs_cov" not in found.parameters
    assert found.obs_cov == 0
    assert "ma=-0.4018" in repr(found.model)
    assert "seasonal_ma=-0.5569" in repr(found.model)
    assert "Observation covariance" not in found.summary() + found.fit.summary()


@settings(max_examples=60)
@given(st.sampled_from(ORDERS), st.integers(0, 99), st.integers(0, 2), st.sampled_from([0, 0.15]))
def test_the_likelihood_is_the_exact_diffuse_one(orders, seed, n_exog, gaps):
    """The search's own filter, the general one and statsmodels' are independent of each other."""
    _, model, y, exog = seeded(*orders, seed, 90, n_exog, gaps)
    f, peer = dlmcov.likelihood(model, y, exog=exog), sarimax(y, exog, *orders)
    x = f.start + 0.1 * np.random.default_rng(seed).standard_normal(len(f.start))
    expected = peer.loglike(their_parameters(f.parameters(x))) + diffuse_share(peer)
    assert f(x) == pytest.approx(expected, abs=1e-6)
    assert f.fit(x).loglik == pytest.approx(expected, abs=1e-3)
    assert_close(f.value_and_grad(x)[1], differences(f, x), 1e-6, scale=len(y))


def test_an_arma_has_the_density_of_its_autocovariances():
    truth = arima(1, (2, 0, 1), ar=[0.5, 0.3], ma=-0.4, evolution_cov=2)
    y = dlmcov.simulate(truth, 40, rng=0).y[:, 0]
    lags = np.abs(np.subtract.outer(range(40), range(40)))
    cov = arma_acovf([1, -0.5, -0.3], [1, -0.4], 40, 2)[lags]
    assert dlmcov.filter(truth, y).loglik == pytest.approx(multivariate_normal(cov=cov).logpdf(y))


@pytest.mark.parametrize(("n_exog", "gaps"), [(0, 0), (2, 0.1)])
@pytest.mark.parametrize("orders", ORDERS, ids=str)
def test_the_maximum_is_no_lower_than_that_of_statsmodels(orders, n_exog, gaps):
    _, model, y, exog = seeded(*orders, 3, n_exog=n_exog, gaps=gaps)
    found, peer = dlmcov.mle(model, y, exog=exog), sarimax(y, exog, *orders)
    with warnings.catch_warnings(action="ignore"):
        best = peer.fit(disp=False, cov_type="none")
    assert peer.loglike(their_parameters(found.parameters)) > best.llf - 0.01


@pytest.mark.parametrize("gaps", [0, 0.1])
@pytest.mark.parametrize("orders", ORDERS[::2], ids=str)
def test_several_series_have_an_exact_gradient(orders, gaps):
    y = seeded(*orders, 0, 300, gaps=gaps, p=2)[2]
    y[: 9 * (gaps > 0), 1] = np.nan
    f = dlmcov.likelihood(arima(2, *orders, evolution_cov=Free("full")), y)
    assert f(f.start) == pytest.approx(f.fit(f.start).loglik, abs=1e-7)
    assert_close(f.value_and_grad(f.start)[1], differences(f, f.start), 1e-6, scale=len(y))


def test_series_with_correlated_shocks_are_recovered():
    cov = np.array([[1, 1.2], [1.2, 4]])
    truth = arima(2, (1, 1, 1), ar=[[0.6, -0.3]], ma=[[0.4, -0.5]], evolution_cov=cov)
    y = dlmcov.simulate(truth, 2000, rng=1).y
    found = dlmcov.mle(arima(2, (1, 1, 1), evolution_cov=Free("full")), y)
    for name, value in [("ar", [[0.6, -0.3]]), ("ma", [[0.4, -0.5]]), ("evolution_cov", cov)]:
        errors = found.parameters[f"arima.{name}"] - value
        assert (np.abs(errors) < 3 * found.parameters_se[f"arima.{name}"]).all()
    apart = dlmcov.mle(arima(2, (1, 1, 1)), y)
    alone = dlmcov.mle(arima(1, (1, 1, 1)), y.T[:, :, None])
    assert apart.loglik == pytest.approx(alone.loglik.sum(), abs=1e-4)
    shared = dlmcov.mle(arima(2, (1, 1, 1), ar=Free("scalar")), y)
    assert shared.parameters["arima.ar"].shape == (1,)


def test_the_intervals_cover():
    truth = arima(1, (1, 1, 1), ar=0.6, ma=0.3, evolution_cov=2)
    y = dlmcov.simulate(truth, 405, size=600, rng=0).y
    intervals = dlmcov.mle(arima(1, (1, 1, 1)), y[:, :400]).parameters_interval(0.9)
    for name, value in [("ar", 0.6), ("ma", 0.3), ("evolution_cov", 2)]:
        lower, upper = intervals[f"arima.{name}"]
        assert 0.86 < np.mean((lower < value) & (value < upper)) < 0.94
    lower, upper = dlmcov.filter(truth, y[:, :400]).forecast(5).interval(0.9)
    assert (abs(((lower < y[:, 400:]) & (y[:, 400:] < upper)).mean(axis=0) - 0.9) < 0.04).all()


@pytest.mark.parametrize("scale", [1e-8, 1e8])
def test_estimates_follow_the_units_and_ignore_the_level(scale):
    plain = dlmcov.mle(AIRLINE, np.log(PASSENGERS))
    found = dlmcov.mle(AIRLINE, np.r_[np.nan, np.nan, scale * (np.log(PASSENGERS) + 1e4)])
    assert found.parameters["arima.ma"] == pytest.approx(plain.parameters["arima.ma"], abs=1e-5)
    assert found.loglik + 131 * np.log(scale) == pytest.approx(plain.loglik, abs=1e-6)
    assert found.fit.loglik == pytest.approx(found.loglik, abs=1e-4)


def test_the_search_stays_stationary_and_invertible():
    noise = np.random.default_rng(2).standard_normal(200)
    assert -1 < dlmcov.mle(arima(1, (0, 1, 1)), noise).parameters["arima.ma"] < -0.97
    assert (
        0.97 < dlmcov.mle(arima(1, (1, 0, 0)), noise.cumsum().cumsum()).parameters["arima.ar"] < 1
    )
    bounded = dlmcov.mle(arima(1, (0, 1, 1), ma=Free(bounds=(-0.7, 0))), noise)
    assert bounded.parameters["arima.ma"] == pytest.approx(-0.7)
    assert bounded.parameters_interval()["arima.ma"].lower >= -0.7


def test_what_is_given_stays():
    y = np.log(PASSENGERS)
    whole = dlmcov.mle(AIRLINE, y).parameters
    given = {name: whole[f"arima.{name}"] for name in ("ma", "evolution_cov")}
    found = dlmcov.mle(arima(1, (0, 1, 1), (0, 1, 1, 12), **given), y)
    assert list(found.parameters) == ["arima.seasonal_ma"]
    assert found.parameters["arima.seasonal_ma"].round(4) == -0.5569


def test_a_static_level_is_a_mean_and_a_moving_one_brings_noise():
    y = 50 + dlmcov.simulate(arima(1, (1, 0, 0), ar=0.5, evolution_cov=1), 300, rng=0).y
    found = dlmcov.mle(arima(1, (1, 0, 0)) + dlmcov.local_level(1), y)
    assert found.obs_cov == 0
    assert found.fit.loglik == pytest.approx(found.loglik, abs=1e-5)
    assert found.fit.forecast(50).mean[-1] == pytest.approx(y.mean(), abs=0.02)
    moving = arima(1, (1, 0, 0)) + dlmcov.local_level(1, evolution_cov=0.01)
    assert "obs_cov" in dlmcov.likelihood(moving, y).names
    assert "obs_cov" in dlmcov.likelihood(arima(1, (1, 0, 0)), y, obs_structure="full").names


def test_a_regressor_that_differencing_removes_changes_nothing():
    y, plain = np.log(PASSENGERS), dlmcov.mle(AIRLINE, np.log(PASSENGERS))
    found = dlmcov.mle(AIRLINE + dlmcov.regression(1, 1), y, exog=np.ones(144))
    assert found.parameters["arima.ma"] == pytest.approx(plain.parameters["arima.ma"], abs=1e-4)


def test_rows_that_only_start_the_differences_identify_nothing():
    with pytest.warns(UserWarning, match="not identified"):
        dlmcov.mle(AIRLINE, PASSENGERS[:13])


def test_any_model_can_have_no_observation_noise():
    y = seeded((2, 0, 0), None, 0)[2]
    model = dlmcov.autoregression(1, Free(), order=2, evolution_cov=Free())
    found, expected = dlmcov.mle(model, y, obs_structure="zero"), dlmcov.mle(arima(1, (2, 0, 0)), y)
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-6)
    again = dlmcov.filter(found.model, y, obs_structure="zero")
    assert again.loglik == pytest.approx(found.loglik)

    def build(x):
        return arima(1, (2, 0, 0), ar=x[:2], evolution_cov=x[2])

    assert dlmcov.mle(build, y, start=[0.1, 0.1, 1]).loglik == pytest.approx(found.loglik, abs=1e-6)


@pytest.fixture(scope="module")
def monthly():
    y = pd.Series(np.log(PASSENGERS), pd.period_range("1949-01", periods=144, freq="M"), name="air")
    y.iloc[[3, 60, 61, 100]] = np.nan
    return y, dlmcov.mle(AIRLINE, y)


def test_forecasts_and_gaps_agree_with_statsmodels(monthly):
    y, found = monthly
    peer = sarimax(y.to_numpy(), None, (0, 1, 1), (0, 1, 1, 12))
    peer = peer.smooth(their_parameters(found.parameters), cov_type="none")
    ahead, theirs = found.fit.forecast(18), peer.get_forecast(18)
    assert_close(ahead.mean[:, 0], theirs.predicted_mean, 1e-7)
    assert_close(ahead.cov[:, 0, 0], theirs.var_pred_mean, 1e-6)
    assert str(ahead.index[0]) == "1961-01"
    assert_close(found.fit.smooth().filled[:, 0], peer.smoother_results.smoothed_forecasts[0], 1e-6)
    assert found.fit.paths._arrays["vague"][0, y.notna()].sum() == 13
    assert_close(ahead.sample(4000, rng=0).std(axis=0)[:, 0], theirs.se_mean, 0.05)


def test_a_scenario_is_the_forecast_from_its_values(monthly):
    y, found = monthly
    given = found.fit.forecast(4, given=np.array([[6.2], [np.nan], [np.nan], [np.nan]]))
    expected = dlmcov.filter(found.model, np.r_[y, 6.2]).forecast(3)
    assert_close(given.mean[1:], expected.mean, 1e-9)
    assert_close(given.cov[1:], expected.cov, 1e-7)


def test_streams_checkpoints_and_backtests_go_on_exactly(monthly, tmp_path):
    y, found = monthly[0].to_numpy(), pickle.loads(pickle.dumps(monthly[1]))
    stream = dlmcov.filter(found.model, y[:70]).online()
    stream.save(tmp_path / "air.dlmcov")
    loaded = dlmcov.load(tmp_path / "air.dlmcov")
    p_values = [loaded.update(value).p_value for value in y[70:]]
    assert 0.35 < np.nanmean(p_values) < 0.7
    assert loaded.loglik == pytest.approx(found.fit.loglik, abs=1e-9)
    assert_close(loaded.forecast(3).mean, found.fit.forecast(3).mean, 1e-12)
    assert dlmcov.filter(loaded.model, y).loglik == pytest.approx(found.fit.loglik)
    many = dlmcov.online(found.model, dlmcov.default_prior(found.model, y), size=3)
    many.update(np.tile(y[:, None], (3, 1, 1)))
    assert_close(many.loglik, [found.fit.loglik] * 3, 1e-10)
    errors = dlmcov.backtest(found.model, y, 2, start=120).error
    assert_close(errors[:, 0], found.fit.paths.error[120:], 1e-8)


def test_select_ranks_orders():
    y = seeded((2, 0, 0), None, 1, n=400)[2]
    ranked = dlmcov.select({order: arima(1, (order, 0, 0)) for order in (0, 1, 2)}, y)
    assert ranked.names[0] == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: arima(1, (1, 1)), r"pass \(p, d, q\)"),
        (lambda: arima(1, (1, -1, 0)), "each number in order"),
        (lambda: arima(1, (1, 0, 0), (1, 0, 0, 1)), "at least 2"),
        (lambda: arima(1, (1, 0, 0), ma=0.5), "leave it out"),
        (lambda: arima(2, (2, 0, 0), ar=[0.5]), r"pass \(2,\)"),
        (lambda: arima(1, (1, 0, 0), ar=Free(start=1.5)), "not a possible value"),
        (lambda: arima(1, (2, 0, 0), ar=Free(bounds=(0, 1))), "single lag"),
        (lambda: dlmcov.filter(AIRLINE, PASSENGERS), "free settings"),
        (lambda: dlmcov.gibbs(arima(1, (0, 1, 0)), PASSENGERS), "no observation noise"),
        (lambda: dlmcov.mle(AIRLINE, PASSENGERS, times=np.arange(144)), "continuous time"),
        (lambda: dlmcov.mle(AIRLINE, PASSENGERS, obs_scale=PASSENGERS), "has none"),
        (lambda: dlmcov.mle(arima(1, (0, 1, 0), evolution_cov=1), PASSENGERS), "nothing to"),
        (lambda: dlmcov.simulate(dlmcov.local_level(1), 5), "obs_cov is needed"),
    ],
)
def test_bad_input_is_refused(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize(
    "option",
    [
        {"dof": 5},
        {"obs_discount": 0.9},
        {"obs_scale": PASSENGERS},
        {"prior": dlmcov.Prior(obs_cov=1)},
    ],
)
def test_options_for_a_noise_that_is_not_there_are_refused(option):
    model = arima(1, (0, 1, 0), evolution_cov=900)
    with pytest.raises(ValueError, match="this model has none"):
        dlmcov.filter(model, PASSENGERS, **option)
    assert dlmcov.filter(model, PASSENGERS, obs_structure="full", **option).obs_cov > 0


@pytest.mark.parametrize("shocks", ["diagonal", "full"])
@pytest.mark.parametrize("static", ["none", "before", "after"])
def test_fitting_each_series_first_ends_where_the_joint_search_does(shocks, static):
    generator = np.random.default_rng(3)
    x = generator.standard_normal((150, 2))
    truth = arima(
        3, (2, 1, 1), ar=[[0.5, -0.3, 0.1], [0.2, 0.1, -0.4]], ma=0.5, evolution_cov=np.eye(3) + 1
    )
    y = dlmcov.simulate(truth, 150, size=2, rng=0).y * [1, 100, 0.01]
    y[:, :9, 1] = y[0, 70:73, 2] = np.nan
    found = []
    for ma in (Free(), Free(start=[0.3])):  # A start asks for the joint search.
        own = arima(3, (2, 1, 1), ma=ma, evolution_cov=Free(shocks))
        slopes = dlmcov.regression(3, 2)
        model = {"none": own, "before": slopes + own, "after": own + slopes}[static]
        found.append(dlmcov.mle(model, y, exog=None if static == "none" else x))
    assert_close(found[0].loglik, found[1].loglik, 1e-7)
    for name, errors in found[1].parameters_se.items():
        assert_close(found[0].parameters[name], found[1].parameters[name], 1e-3)
        assert_close(found[0].parameters_se[name], errors, 1e-2)
