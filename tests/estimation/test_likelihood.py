"""The public likelihood: its values, its exact gradient, and what x stands for."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

import dlmcov
from continuous import uneven_times
from dlmcov import Free
from helpers import assert_close, differences, with_gaps

level, trend, season = dlmcov.local_level, dlmcov.polynomial, dlmcov.seasonal
MODELS = {
    "level": level(1, evolution_cov=Free()),
    "levels": level(3, evolution_cov=Free("full")),
    "trend": trend(2, evolution_cov=Free("full")),
    "quadratic": trend(1, 3, evolution_cov=Free()),
    "damped": trend(2, damping=Free(start=[0.8, 0.9]), evolution_cov=Free("full")),
    "cycle": level(1, evolution_cov=0.1) + dlmcov.cycle(1, Free(), Free(), evolution_cov=Free()),
    "season": season(2, Free(start=9), 2, evolution_cov=Free("full")) + level(2, evolution_cov=1),
    "ar": dlmcov.autoregression(2, Free(start=[[0.5, 0.8]]), evolution_cov=Free("full")),
    "discount": level(1, discount=Free()),
    "discounts": level(2, discount=Free()),
    "discounted damping": trend(1, damping=Free(), discount=Free()),
    "parts": trend(2, discount=Free()) + season(2, 7, 2, discount=Free()),
    "mixed": level(2, discount=Free())
    + season(2, 5, evolution_cov=Free())
    + dlmcov.regression(2, 1, discount=0.99),
}
MODELS |= {f"nested {name}": MODELS[name].nested() for name in ("parts", "mixed")}
IN_ROWS = {
    "ar(3)": dlmcov.autoregression(1, Free(), order=3, evolution_cov=Free()),
    "var": dlmcov.var(2, 2, discount=Free()),
    "dwr": dlmcov.dwr(2, Free()),
}


def data_for(model, n=80, gaps="none", seed=0, size=None):
    generator = np.random.default_rng(seed)
    shape = (*(() if size is None else (size,)), n, model.n_series)
    y = generator.standard_normal(shape) + 0.4 * generator.standard_normal(shape).cumsum(axis=-2)
    if gaps != "none":
        y = with_gaps(y, generator, 0.15, keep=3)
        y[..., 30:34, :] = np.nan
    if gaps == "late":
        y[..., :12, -1] = np.nan
    return y, generator.standard_normal((n, model.n_exog)) if model.n_exog else None


def assert_exact_gradient(f, seed=0):
    x = f.start + 0.05 * np.random.default_rng(seed).standard_normal(len(f.start))
    value, gradient = f.value_and_grad(x)
    expected = differences(f, x)
    assert_close(value, f(x), 1e-10)
    assert_close(gradient, expected, 1e-6, np.abs(expected) + 1e-2 * np.abs(expected).max())
    values, gradients = f.value_and_grad(np.array([f.start, x] * 5))  # These go in lanes.
    assert_close(values[1::2], np.full(5, value), 1e-10)
    assert_close(gradients[-1], gradient, 1e-7, np.abs(gradient).max())


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("gaps", ["none", "some", "late"])
@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_agrees_with_differences(name, gaps, timed):
    y, exog = data_for(MODELS[name], gaps=gaps)
    times = uneven_times(np.random.default_rng(1), len(y), 1.5) if timed else None
    for prior in (None, dlmcov.Prior(0, 4)):
        assert_exact_gradient(dlmcov.likelihood(MODELS[name], y, prior, exog=exog, times=times))


@pytest.mark.parametrize("name", IN_ROWS)
def test_the_gradient_of_models_that_go_by_rows(name):
    assert_exact_gradient(dlmcov.likelihood(IN_ROWS[name], data_for(IN_ROWS[name])[0]))


@pytest.mark.parametrize(
    "name", ["discounts", "discounted damping", "parts", "nested parts", "damped"]
)
def test_the_gradient_through_the_steady_state(name):
    model = MODELS[name]
    y, _ = data_for(model, 2500)
    y[1500], y[1900, 0] = np.nan, np.nan
    assert_exact_gradient(dlmcov.likelihood(model, y))


def test_the_gradient_where_the_prior_is_the_steady_state():
    """P has then converged from the first row, but its derivatives have not."""
    model, y = level(3, discount=Free()), data_for(MODELS["levels"], 400)[0]
    first = dlmcov.likelihood(model, y)
    x = np.r_[first.start[:-1], np.arcsin(np.sqrt(0.9))]
    f = dlmcov.likelihood(model, y, dlmcov.Prior(0, first.fit(x).state_cov))
    assert_close(f.parameters(x)["obs_cov"], first.parameters(x)["obs_cov"], 1e-12)
    expected = differences(f, x)
    assert_close(f.value_and_grad(x)[1], expected, 1e-6, np.abs(expected).max())


@settings(max_examples=25)
@given(st.sampled_from(list(MODELS)), st.integers(1, 10**6), st.booleans(), st.booleans())
def test_the_gradient_on_any_data(name, seed, timed, scaled):
    y, exog = data_for(MODELS[name], 50, "late", seed)
    generator = np.random.default_rng(seed)
    times = (
        uneven_times(generator, 50, 10 ** generator.uniform(0, 3))
        if timed and "season" not in name
        else None
    )
    scale = generator.uniform(0.5, 2, y.shape) if scaled else None
    prior = dlmcov.Prior(0, 4) if times is None else None
    assert_exact_gradient(
        dlmcov.likelihood(MODELS[name], y, prior, exog=exog, times=times, obs_scale=scale), seed
    )


def test_the_value_is_that_of_statsmodels():
    y, _ = data_for(MODELS["level"], gaps="some")
    f = dlmcov.likelihood(MODELS["level"], y, dlmcov.Prior(1, 4, 1))
    found = [value.item() for value in f.parameters([0.7, -1.1]).values()]
    peer = sm.tsa.UnobservedComponents(y, "llevel")
    peer.ssm.initialize_known(np.ones(1), np.array([[4 + found[1]]]))
    peer.ssm.loglikelihood_burn = peer.ssm.tolerance = 0
    assert_close(f([0.7, -1.1]), peer.loglike(found), 1e-12)


@pytest.mark.parametrize("model", [MODELS["cycle"], MODELS["mixed"], *IN_ROWS.values()], ids=repr)
def test_fit_is_the_filter_at_x(model):
    y, exog = data_for(model)
    f = dlmcov.likelihood(model, y, exog=exog)
    x = f.start + 0.1
    fit, settings = f.fit(x), f.parameters(x)
    assert_close(fit.loglik, f(x), 1e-10)
    if "obs_cov" in settings:
        assert_close(fit.obs_cov, settings["obs_cov"], 1e-14)
    assert len(f.names) == len(set(f.names)) == len(x)


def test_its_maximum_is_that_of_mle():
    model = trend(2, damping=Free(), evolution_cov=Free())
    y = dlmcov.simulate(trend(2, damping=0.8, evolution_cov=0.3), 400, [[2, 1], [1, 2]], rng=0).y
    f, found = dlmcov.likelihood(model, y), dlmcov.mle(model, y)
    best = minimize(lambda x: tuple(-v for v in f.value_and_grad(x)), f.start, jac=True)
    assert -best.fun == pytest.approx(found.loglik, abs=1e-6)
    assert f.names == list(found.to_frame().index)
    for name, value in f.parameters(best.x).items():
        assert_close(value, found.parameters[name], 1e-3, 1)


def test_a_function_may_build_the_model():
    def build(x):
        return level(1, evolution_cov=x[0]) + level(1, discount=0.9)

    f = dlmcov.likelihood(build, data_for(MODELS["level"])[0], dlmcov.Prior(0, 4), start=[0.2])
    assert_exact_gradient(f)
    value, gradient = f.value_and_grad([1, -5])
    assert value == -np.inf
    assert not gradient.any()


@pytest.mark.parametrize("model", [MODELS["trend"], IN_ROWS["var"]], ids=repr)
def test_x_means_the_same_for_every_member_of_a_batch(model):
    y, _ = data_for(model, size=5)
    y[1, 40], y[3] = np.nan, 2 * y[3]
    f = dlmcov.likelihood(model, y, dlmcov.Prior(0, 4))
    points = f.start + 0.01 * np.arange(5)[:, None]
    values = f(points[:, None])
    assert_close(f(points), values.diagonal(), 1e-12)
    assert_close(f.fit(points[2]).loglik[[0, 3, 4]], values[2, [0, 3, 4]], 1e-10)
    assert f.value_and_grad(f.start)[1].shape == (5, len(f.start))
    with pytest.raises(ValueError, match="a batch of 5"):
        f(points[:3])


def test_it_can_be_pickled_and_shared_and_keeps_its_own_data():
    y, _ = data_for(MODELS["parts"], 3000)
    f = dlmcov.likelihood(MODELS["parts"], y)
    points = f.start + 0.001 * np.arange(40)[:, None]
    expected = [f(x) for x in points]
    y[:] = 0
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(f, points)) == expected
    assert pickle.loads(pickle.dumps(f))(points[7]) == expected[7]
    assert f(points[:0]).shape == (0,)


@pytest.mark.parametrize(("x", "message"), [([1.0], r"pass \(2,\)"), ([1, np.nan], r"x\[1\]")])
def test_a_bad_x_is_refused(x, message):
    with pytest.raises(ValueError, match=message):
        dlmcov.likelihood(MODELS["level"], np.arange(9.0) % 4)(x)
