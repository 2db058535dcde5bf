"""Damped trends, cycles, autoregressions and known inputs; and the names of states."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.linalg import solve_discrete_lyapunov

import dlmcov
from helpers import (
    SIGMA,
    assert_close,
    assert_same_fit,
    level_data,
    stable_matrix,
    statsmodels_system,
    with_gaps,
)

STATIONARY = [
    dlmcov.autoregression(2, [0.5, 0.3, -0.2], evolution_cov=SIGMA),
    dlmcov.autoregression(2, [[0.999, -0.5]], evolution_cov=[1e-6, 1e6]),
    dlmcov.cycle(2, 7.5, 0.9, evolution_cov=SIGMA),
]


def test_a_damped_trend_levels_off():
    model = dlmcov.polynomial(2, damping=[0.5, 0.9])
    y = dlmcov.simulate(model, 300, 0, initial_state=[0, 0, 1, 1]).y
    assert_close(y[[0, -1]], [[1, 1], [2, 10]], 1e-12)


def test_a_cycle_is_a_damped_wave():
    y = dlmcov.simulate(dlmcov.cycle(1, 7.5, 0.9), 20, 0, initial_state=[1, 0]).y[:, 0]
    t = np.arange(1, 21)
    assert_close(y, 0.9**t * np.cos(2 * np.pi * t / 7.5), 1e-12)


@pytest.mark.parametrize("model", STATIONARY, ids=repr)
def test_stationary_parts_start_as_they_go_on(model):
    expected = solve_discrete_lyapunov(model.transition, model.evolution_cov)
    prior = dlmcov.default_prior(dlmcov.local_level(2) + model, level_data())
    scales = np.sqrt(np.outer(np.diag(expected), np.diag(expected)))
    assert_close(prior.state_cov[2:, 2:] / scales, expected / scales, 1e-9)
    first = dlmcov.simulate(model, 1, 0, size=20_000, rng=0).states[:, 0]
    assert_close(np.cov(first.T) / scales, expected / scales, 0.04)


def test_what_is_not_stationary_starts_diffuse():
    model = dlmcov.polynomial(2, damping=[0.6, 1], evolution_cov=1)
    model += dlmcov.cycle(2, 5, evolution_cov=1) + dlmcov.autoregression(2, 0.5)
    variances = np.diag(dlmcov.default_prior(model, level_data()).state_cov)
    assert variances[2] == pytest.approx(1 / (1 - 0.6**2))
    assert (np.delete(variances, 2) > 1e4).all()


def test_an_autoregression_has_the_likelihood_of_sarimax():
    y = level_data(80)[:, 0]
    y[:3] = np.nan
    model = dlmcov.autoregression(1, [0.6, 0.3], evolution_cov=2)
    fit = dlmcov.filter(model, y, dlmcov.Prior(obs_cov=1e-3), estimator="known")
    peer = sm.tsa.SARIMAX(y, order=(2, 0, 0), measurement_error=True).filter([0.6, 0.3, 1e-3, 2])
    assert fit.loglik == pytest.approx(peer.llf, rel=1e-8)
    assert_close(fit.forecast(5).mean[:, 0], peer.forecast(5), 1e-8)
    assert fit.metrics().n_obs == 77  # no value went to resolve the state


def controlled(d, radius=0.9, n_rows=50, **noise):
    generator = np.random.default_rng(d)
    control, inputs = generator.standard_normal((d, 2)), generator.standard_normal((n_rows + 1, 2))
    matrices = generator.standard_normal((2, d)), stable_matrix(generator, d, radius)
    model = dlmcov.DLM(*matrices, control=control, **noise or {"evolution_cov": 0.3})
    return model, with_gaps(level_data(n_rows), generator), inputs, inputs @ control.T


@pytest.mark.parametrize("kernel", ["auto", "lapack"])
@pytest.mark.parametrize(("d", "radius"), [(1, 0.9), (3, 0.9), (2, 2.5), (9, 0.9)])
def test_control_against_statsmodels(d, radius, kernel):
    model, y, inputs, shifts = controlled(d, radius)
    prior = dlmcov.Prior(np.ones(d), np.eye(d), SIGMA)
    peer = statsmodels_system(model, y, prior)
    peer["state_intercept"] = shifts[1:].T.copy()
    peer.initialize_known(
        model.transition.sum(axis=1) + shifts[0], peer.initialization.stationary_cov
    )
    expected = peer.smooth()
    fit = dlmcov.filter(model, [y] * 20, prior, estimator="known", exog=inputs[:-1], kernel=kernel)
    assert_close(fit.loglik[7], expected.llf, 1e-9)
    assert_close(fit.smooth().state_mean[7], expected.smoothed_state.T, 1e-8)
    ahead = fit[7].forecast(1, exog=inputs[-1:])
    assert_close(ahead.mean[0], model.design @ expected.predicted_state[:, -1], 1e-9)
    errors = (ahead.sample(4000, 0).mean(axis=0) - ahead.mean) / np.sqrt(np.diag(ahead.cov[0]))
    assert np.abs(errors).max() < 0.06


@pytest.mark.parametrize("function", ["spectral", "scoring", "gibbs", "mle", "study", "backtest"])
@pytest.mark.filterwarnings("ignore:the estimate of Σ has run away")
def test_control_is_a_known_offset_in_every_function(function):
    model, y, inputs, _ = controlled(2)
    plain = dlmcov.DLM(model.design, model.transition, evolution_cov=0.3)
    still = dlmcov.DLM(model.design, model.transition, control=model._system.control[0])
    offset, prior = dlmcov.simulate(still, 50, 0, exog=inputs[:-1]).y, dlmcov.Prior(0, 2, 2)

    def run(model, y, **exog):
        if function == "gibbs":
            options = {"draws": 5, "burn": 0, "sample_evolution": True, "diagnose": False, "rng": 0}
            return dlmcov.gibbs(model, y, prior, **options, **exog).evolution_cov
        if function == "study":
            return dlmcov.study(model, SIGMA, prior, n_steps=50, replications=9, rng=0, **exog).rmse
        if function == "backtest":
            return dlmcov.backtest(model, y, 3, prior=prior, **exog).error
        if function == "mle":
            return dlmcov.mle(model, y, prior, **exog).loglik
        return dlmcov.filter(model, y, prior, estimator=function, **exog).paths.obs_cov

    assert_close(run(model, y + offset, exog=inputs[:-1]), run(plain, y), 1e-6)


@pytest.mark.filterwarnings("ignore:the estimate of Σ has run away")
def test_the_reference_has_the_new_parts():
    model, y, inputs, _ = controlled(2)
    model, x = (
        model + dlmcov.regression(2, 1) + STATIONARY[2],
        np.c_[inputs, np.sin(range(51))][:-1],
    )
    fit = dlmcov.filter(model, y, exog=x, keep="all")
    assert_same_fit(fit, dlmcov.reference.filter(model, y, fit.prior, exog=x), 1e-6)


def test_inputs_and_regressors_take_their_columns_in_order():
    x = np.random.default_rng(0).standard_normal((60, 3))
    pushed = dlmcov.DLM(np.eye(2), np.eye(2) / 2, evolution_cov=1, control=[1, -1])
    fits = [
        dlmcov.filter(model + dlmcov.var(2), level_data(), dlmcov.Prior(0, 1, 2), exog=exog)
        for model, exog in [
            (pushed + dlmcov.regression(2, 2), x),
            (dlmcov.regression(2, 2) + pushed, x[:, [1, 2, 0]]),
        ]
    ]
    assert_close(*(fit.smooth().signal_mean for fit in fits), 1e-9)
    assert_close(*(fit.coefficients().exog for fit in fits), 1e-9)
    assert [fit.coefficients().exog_names for fit in fits] == [["x1", "x2"], ["x0", "x1"]]
    y, x[5] = level_data(), np.nan
    y[5] = np.nan
    with pytest.raises(ValueError, match="without lags or control"):
        dlmcov.filter(pushed, y, exog=x[:, :1])


def test_new_parts_stream_and_are_saved(tmp_path):
    model, y, inputs, _ = controlled(2)
    model += dlmcov.polynomial(2, damping=0.8, evolution_cov=0.1) + STATIONARY[0] + STATIONARY[2]
    whole = dlmcov.filter(model, y, exog=inputs[:-1], keep="all")
    assert_same_fit(
        whole, dlmcov.filter(model, y, exog=inputs[:-1], keep="all", kernel="lapack"), 1e-9
    )
    stream = dlmcov.online(model, whole.prior)
    stream.update(y[:30], inputs[:30])
    stream.save(tmp_path / "file")
    stream = dlmcov.load(tmp_path / "file")
    for row, x in zip(y[30:], inputs[30:], strict=False):
        stream.update(row, x)
    assert_close(stream.state_mean, whole.state_mean, 1e-12)
    assert stream.state_names == whole.state_names
    assert_close(
        dlmcov.default_prior(stream.model, y, exog=inputs[:-1]).state_cov, whole.prior.state_cov, 0
    )


def test_states_have_names():
    model = dlmcov.polynomial(1) + dlmcov.seasonal(1, 4) + dlmcov.autoregression(1, [0.1, 0.1])
    model += (
        dlmcov.local_level(1) + dlmcov.DLM([[1]], 1, state_names=["mine"]) + dlmcov.DLM([[1]], 1)
    )
    assert model.state_names == [
        *("polynomial.level", "slope", "harmonic 1", "harmonic 1*", "harmonic 2", "ar", "ar lag 1"),
        *("local_level.level", "mine", "state 0"),
    ]
    y = pd.DataFrame(level_data(), columns=["a", "b"])
    x = pd.DataFrame({"price": np.sin(np.arange(60))})
    fit = dlmcov.filter(
        dlmcov.var(2, intercept=True) + dlmcov.regression(2, 1), y, exog=x, keep="all"
    )
    names = [
        f"{role}[{name}]" for role in ("a lag 1", "b lag 1", "intercept", "price") for name in "ab"
    ]
    assert list(fit.to_frame("state_var")) == list(fit.smooth().to_frame("state_mean")) == names
    assert fit.to_frame("state_mean")["b lag 1[a]"].iloc[-1] == fit.coefficients().mean[-1, 0, 0, 1]
    assert "price[b]" in fit.summary()
    stream, shift = fit.online(), pd.Series(np.arange(8.0), names)
    stream.intervene(shift=shift[::-1])
    assert_close(stream.state_mean - fit.state_mean, shift, 1e-12)


def test_a_regression_has_the_coefficients_of_least_squares():
    x = np.random.default_rng(0).standard_normal((60, 3))
    y = x @ [[1, 2], [3, 4], [5, 6]] + level_data()
    fit = dlmcov.filter(
        dlmcov.regression(2, 3), y, dlmcov.Prior(obs_cov=SIGMA), estimator="known", exog=x
    )
    found, errors = fit.coefficients(), np.outer(np.diag(SIGMA), np.diag(np.linalg.inv(x.T @ x)))
    assert_close(found.mean[-1], np.linalg.lstsq(x, y)[0].T, 1e-6)
    assert_close(found.std_error[-1], np.sqrt(errors), 1e-6)
    axes = dlmcov.plot.coefficients(fit)
    assert [panel.get_title() for panel in axes[0]] == ["x0", "x1", "x2"]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dlmcov.polynomial(1, damping=1.2), r"damping must lie in \(0, 1\]"),
        (lambda: dlmcov.polynomial(2, damping=[1, 1, 1]), "damping must be one real"),
        (lambda: dlmcov.polynomial(1, 1, damping=0.9), "damping is for a slope"),
        (lambda: dlmcov.cycle(1, 1.5), "period must be at least 2"),
        (lambda: dlmcov.autoregression(2, np.ones((2, 3))), "coefficients has shape"),
        (lambda: dlmcov.autoregression(2, []), "coefficients has shape"),
        (lambda: dlmcov.autoregression(2, [0.5], order=2), "coefficients has shape"),
        (lambda: dlmcov.DLM([[1]], 1, control=np.ones((2, 2))), "control has shape"),
        (lambda: dlmcov.DLM([[1, 1]], np.eye(2), state_names=["a", "a"]), "2 different names"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
