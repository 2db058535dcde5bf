"""Settings that the data choose: `Free`, and `mle` of a function that builds the model."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.tools.numdiff import approx_hess3

import dlmcov
import structural
from dlmcov import Free
from dlmcov.data.arrays import read_data
from dlmcov.estimation.factored import Factored
from dlmcov.estimation.likelihood import CompiledLikelihood
from dlmcov.estimation.posing import space_of
from dlmcov.estimation.problem import Problem, prior_for
from dlmcov.filtering.conditional import condition_on_lags
from dlmcov.filtering.priors.pilot import complete_prior
from helpers import LEVEL, SIGMA, assert_close, level_data, with_gaps

NILE = sm.datasets.nile.load_pandas().data["volume"]
FREE_LEVEL = dlmcov.local_level(2, evolution_cov=Free())
OWN_DAMPING, OWN_LAGS = Free(start=[0.8, 0.9]), Free(start=np.zeros((3, 2)))
MODELS = {
    "damped": dlmcov.polynomial(2, 3, damping=Free(), evolution_cov=Free("full")),
    "own damping": dlmcov.polynomial(2, damping=OWN_DAMPING, evolution_cov=Free("scalar")),
    "cycle": FREE_LEVEL + dlmcov.cycle(2, Free(), Free(), evolution_cov=Free("full")),
    "flip": dlmcov.cycle(2, 2, Free(), evolution_cov=Free()),
    "lags": dlmcov.autoregression(2, OWN_LAGS, evolution_cov=Free()) + dlmcov.regression(2, 1),
    "season": LEVEL + dlmcov.seasonal(2, Free(), [1, 3], evolution_cov=Free()),
    "sparse": dlmcov.seasonal(2, 10) + dlmcov.autoregression(2, [Free()] * 2, evolution_cov=1),
    "inputs": dlmcov.DLM(np.eye(2), np.eye(2) / 2, evolution_cov=Free("full"), control=[1, 2]),
    "varying": dlmcov.DLM(
        np.ones((2, 1)), np.ones((40, 1, 1)) / 2, evolution_cov=np.ones((40, 1, 1))
    )
    + dlmcov.autoregression(2, Free(), evolution_cov=Free()),
    "var": dlmcov.var(2, intercept=True, evolution_cov=Free()),
}


@pytest.mark.parametrize("scaled", [False, True])
@pytest.mark.parametrize("name", MODELS)
def test_the_surface_is_the_filters_likelihood_with_its_gradient(name, scaled):
    model, generator = MODELS[name], np.random.default_rng(0)
    y = level_data(40) if name == "var" else with_gaps(level_data(40), generator, keep=1)
    given = {"exog": generator.standard_normal((40, 1)) if model.n_exog else None}
    given["obs_scale"] = generator.uniform(0.2, 5, (40, 2)) if scaled else None
    data, space = read_data(model._system.sizes, y, **given), space_of(model)
    prior = complete_prior(model, None, data, check_scale=False)
    likelihood = CompiledLikelihood(
        model, condition_on_lags(model._system, prior, data), space, True
    )
    factored = Factored(space, np.ones((1, space.n_variables)))
    points = generator.uniform(0.4, 1.1, (6, space.size))  # in lanes, and then not
    slopes, members = np.empty(points.shape), np.zeros(6, np.int64)
    values = likelihood.at_points(factored, points, members, slopes)
    for step in 1e-5 * np.eye(space.size):
        up, down = (likelihood.at_points(factored, points + s, members) for s in (step, -step))
        np.testing.assert_allclose(slopes @ step, (up - down) / 2, rtol=1e-4, atol=1e-8)
    for point, value in zip(points, values, strict=True):
        found = space.matrices(factored.entries(point, 0)[None]) | space.numbers_at(point[None])
        fixed = model._with_values({setting: own[0] for setting, own in found.items()})
        own = replace(prior_for(fixed, prior), obs_cov=found["obs_cov"]).public()
        fit = dlmcov.filter(fixed, y, own, estimator="known", kernel="lapack", **given)
        assert value == pytest.approx(fit.loglik, rel=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("unit", [1, 1e-8, 1e8])
def test_the_nile_in_one_line(unit):
    found = dlmcov.mle(dlmcov.local_level(1, evolution_cov=Free()), unit * NILE)
    estimates = {name: own.item() / unit**2 for name, own in found.parameters.items()}
    expected = {"obs_cov": 15099, "local_level.evolution_cov": 1469.1}
    assert estimates == pytest.approx(expected, rel=2e-4)


@pytest.mark.filterwarnings("ignore:the model is not identified")
@pytest.mark.parametrize("seed", [0, 3])
@pytest.mark.parametrize("name", structural.pairs())
def test_no_lower_than_statsmodels(name, seed):
    pair = structural.pairs(seed)[name]()
    found = dlmcov.mle(pair.model, pair.y, exog=pair.exog)
    assert found.converged
    assert pair.peer.loglike(pair.translate(found.parameters)) > pair.fit_peer().llf - 0.01
    assert found.fit.loglik == pytest.approx(found.loglik, rel=1e-10)


@pytest.mark.filterwarnings("ignore:the model is not identified")
def test_random_models_converge_to_the_maximum_and_their_intervals_cover(monkeypatch):
    covered = []
    for seed in range(200):
        model, y, exog, truth = structural.random_model(seed)
        found = dlmcov.mle(model, y, exog=exog)
        assert found.converged, seed
        at_truth = dlmcov.Prior(obs_cov=truth["obs_cov"])
        rival = dlmcov.filter(model._with_values(truth), y, at_truth, estimator="known", exog=exog)
        assert found.loglik > rival.loglik, seed
        if seed % 5 == 0:
            with monkeypatch.context() as patch:
                patch.setattr(Problem, "_n_starts", lambda _: 24)
                assert found.loglik > dlmcov.mle(model, y, exog=exog).loglik - 0.01, seed
        for name, (lower, upper) in found.parameters_interval().items():
            counted = np.asarray(found.parameters_se[name] > 0)
            if counted.ndim == 2:  # unless the estimate is at its bound
                interior = np.diag(found.parameters[name]) > 1e-4 * np.diag(truth[name])
                counted = np.triu(counted) & interior.all()
            covered += np.asarray((lower <= truth[name]) & (truth[name] <= upper))[counted].tolist()
    assert len(covered) > 1000
    assert 0.92 < np.mean(covered) < 0.97


def test_standard_errors_are_those_of_the_observed_information():
    def build(x):
        return dlmcov.cycle(1, x[0], x[1], evolution_cov=x[2]) + dlmcov.autoregression(
            1, x[3:5], evolution_cov=1
        )

    def loglik(x):
        return dlmcov.filter(build(x), y, dlmcov.Prior(obs_cov=x[5]), estimator="known").loglik

    y = dlmcov.simulate(build([9, 0.95, 0.5, -0.9, -0.6]), 600, 1, rng=0).y
    model = dlmcov.cycle(1, Free(), Free(), evolution_cov=Free())
    found = dlmcov.mle(model + dlmcov.autoregression(1, Free(), order=2, evolution_cov=1), y)
    names = ["cycle.period", "cycle.damping", "cycle.evolution_cov", "autoregression.coefficients"]
    best, errors = (
        np.concatenate([np.ravel(own[name]) for name in [*names, "obs_cov"]])
        for own in (found.parameters, found.parameters_se)
    )
    assert_close(
        errors / np.sqrt(np.diag(np.linalg.inv(-approx_hess3(best, loglik)))), [1.0] * 6, 5e-3
    )
    built = dlmcov.mle(build, y, start=[8, 0.8, 1, -0.5, -0.5])
    assert built.loglik == pytest.approx(found.loglik, abs=1e-6)
    np.testing.assert_allclose(built.parameters_se["x"], errors[:5], rtol=0.02)
    assert_close(built.model.transition, found.model.transition, 1e-4)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("link", "start"), [(np.exp, 0), (np.abs, 1), (np.asarray, 1e6)])
def test_a_function_may_start_far_away(link, start):
    found = dlmcov.mle(lambda x: dlmcov.local_level(1, evolution_cov=link(x)), NILE, start=start)
    assert link(found.parameters["x"]).item() == pytest.approx(1469.1, rel=1e-3)
    assert pickle.loads(pickle.dumps(found)).fit.loglik == pytest.approx(found.loglik)


@pytest.mark.parametrize(
    "build",
    [
        lambda discount: dlmcov.polynomial(2, discount=discount),
        lambda discount: dlmcov.local_level(2, discount=discount) + dlmcov.seasonal(2, 4),
        lambda discount: (
            dlmcov.seasonal(2, 4, discount=0.99) + dlmcov.local_level(2, discount=discount)
        ).nested(),
        lambda discount: dlmcov.MatrixDLM(2, [1], [[1]], discount=discount),
    ],
)
def test_a_free_discount_beats_a_grid(build):
    y = level_data(150)
    found = dlmcov.mle(build(Free()), y)
    (discount,) = (own for name, own in found.parameters.items() if name.endswith("discount"))
    function = dlmcov.filter if isinstance(build(1), dlmcov.MatrixDLM) else dlmcov.mle
    grid = [function(build(discount + step), y).loglik for step in (0, -0.2, -0.01, 0.01, 0.1)]
    assert found.converged
    assert found.loglik == pytest.approx(grid[0], abs=1e-5)
    assert np.argmax(grid) == 0


def test_a_season_of_unknown_length():
    t = np.arange(400)
    y = 3 * np.sin(2 * np.pi * t / 17.3) + np.cos(4 * np.pi * t / 17.3) + level_data(400)[:, 0]
    model = dlmcov.local_level(1, evolution_cov=Free()) + dlmcov.seasonal(1, Free(), 2)
    assert dlmcov.mle(model, y).parameters["seasonal.period"] == pytest.approx(17.3, abs=0.05)


def test_the_search_stays_stationary_on_explosive_data():
    y = 1.03 ** np.arange(150) + np.random.default_rng(0).standard_normal(150)
    found = dlmcov.mle(dlmcov.autoregression(1, Free(), order=2, evolution_cov=Free()), y)
    assert np.abs(np.linalg.eigvals(found.model.transition)).max() < 1


def test_the_structures_are_nested():
    truth = dlmcov.local_level(2, evolution_cov=[[1, 0.9], [0.9, 3]])
    y = dlmcov.simulate(truth, 300, SIGMA, rng=0).y
    fits = [
        dlmcov.mle(dlmcov.local_level(2, evolution_cov=Free(own)), y, obs_structure=noise)
        for own, noise in [
            ("scalar", "diagonal"),
            ("scalar", "full"),
            ("diagonal", "full"),
            ("full", "full"),
        ]
    ]
    assert [found.n_parameters for found in fits] == [3, 4, 5, 6]
    assert (np.diff([found.loglik for found in fits]) > 0).all()
    assert fits[0].obs_cov[0, 1] == fits[0].obs_corr_se[0, 1] == fits[2].evolution_cov[0, 1] == 0
    assert fits[1].evolution_cov[0, 0] == fits[1].evolution_cov[1, 1]
    assert fits[3].aic == pytest.approx(12 - 2 * fits[3].loglik)
    assert fits[3].bic == pytest.approx(6 * np.log(300) - 2 * fits[3].loglik)


def test_a_batch_is_its_members():
    model = dlmcov.polynomial(1, damping=Free(), evolution_cov=Free())
    truth = dlmcov.polynomial(1, damping=0.8, evolution_cov=[0.3, 0.3])
    y = dlmcov.simulate(truth, 200, 1, size=5, rng=0).y * 10.0 ** np.arange(5)[:, None, None]
    y[1, :40] = np.nan
    found = dlmcov.mle(model, y)
    for member, own in enumerate([y[0], y[1, 40:], *y[2:]]):
        alone = dlmcov.mle(model, own)
        assert found.loglik[member] == pytest.approx(alone.loglik, abs=1e-4)
        assert_close(found[member].fit.forecast(3).mean, alone.fit.forecast(3).mean, 1e-3)
    with pytest.raises(ValueError, match=r"found\[i\].fit"):
        found.fit  # noqa: B018


def test_the_result_by_name():
    y = pd.DataFrame(level_data(120), pd.period_range("2000", periods=120, freq="Q"), ["a", "b"])
    twice = [dlmcov.seasonal(2, period, 1, evolution_cov=Free("scalar")) for period in (4, 10)]
    model = dlmcov.local_level(2, evolution_cov=Free("full")) + twice[0] + twice[1]
    found = dlmcov.mle(model, y)
    y.iloc[:] = 0
    assert list(found.to_frame().index[3:]) == [
        *(
            f"local_level.evolution_cov: {own}"
            for own in ("level[a]", "level[a], level[b]", "level[b]")
        ),
        *(f"seasonal {i}.evolution_cov" for i in (1, 2)),
    ]
    assert "level[a], level[b]" in found.summary()
    assert "Free" not in repr(found.model)
    assert str(found.fit.forecast(1).index[0]) == "2030Q1"
    assert pickle.loads(pickle.dumps(found)).fit.loglik == pytest.approx(found.loglik)
    assert repr(pickle.loads(pickle.dumps(model))) == repr(model)


def test_gibbs_pools_the_harmonics():
    """Against the posterior by quadrature, with Σ held by a heavy prior."""
    y = dlmcov.simulate(dlmcov.seasonal(1, 6, evolution_cov=0.3), 40, 1, rng=0).y
    prior, model = (
        dlmcov.Prior(0, 4, 1, weight=1e7),
        dlmcov.seasonal(1, 6, evolution_cov=Free(start=0.5)),
    )
    draws = dlmcov.gibbs(model, y, prior, draws=6000, evolution_weight=3, rng=0).parameters
    grid = np.geomspace(0.01, 5, 300)
    fits = (
        dlmcov.filter(dlmcov.seasonal(1, 6, evolution_cov=w), y, prior, estimator="known")
        for w in grid
    )
    logs = np.array([fit.loglik for fit in fits]) - 1.5 * np.log(grid) - 0.75 / grid
    mean = np.average(grid, weights=np.exp(logs - logs.max()))
    assert draws["seasonal.evolution_cov"].mean() == pytest.approx(mean, rel=0.03)


def test_gibbs_needs_no_start():
    truth = dlmcov.local_level(2, evolution_cov=[[1, 0.6], [0.6, 1]])
    season = dlmcov.seasonal(2, 4, evolution_cov=[[0.3, -0.2], [-0.2, 0.3]])
    y = 1e4 * dlmcov.simulate(truth + season, 500, SIGMA, rng=0).y
    model = dlmcov.local_level(2, evolution_cov=Free("full")) + dlmcov.seasonal(
        2, 4, evolution_cov=Free("full")
    )
    found, posterior = dlmcov.mle(model, y), dlmcov.gibbs(model, y, rng=0, diagnose=False, chains=2)
    for name, draws in posterior.parameters.items():
        errors = (draws.mean(axis=(0, 1)) - found.parameters[name]) / found.parameters_se[name]
        assert np.abs(errors).max() < 1, name
    assert "harmonic 1[y0]" in posterior.summary()
    assert posterior.forecast(2, rng=0).mean.shape == (2, 2)


def test_select_estimates_what_is_free():
    y = dlmcov.simulate(dlmcov.polynomial(2, evolution_cov=[1, 1, 0.1, 0.1]), 200, SIGMA, rng=0).y
    trend = dlmcov.polynomial(2, evolution_cov=Free())
    needless = trend + dlmcov.cycle(2, Free(), Free(), evolution_cov=Free("full"))
    ranking = dlmcov.select({"level": FREE_LEVEL, "needless": needless, "trend": trend}, y)
    assert ranking.names == ["trend", "needless", "level"]
    assert_close(ranking.best.evolution_cov, dlmcov.mle(trend, y).evolution_cov, 1e-9)


@pytest.mark.parametrize(
    "function",
    [
        lambda model: dlmcov.filter(model, level_data()),
        lambda model: dlmcov.simulate(model, 5, 1),
        lambda model: dlmcov.online(model, dlmcov.Prior(0, 1, 1)),
        lambda model: dlmcov.study(model, 1, n_steps=5, replications=2),
        lambda model: dlmcov.backtest(model, level_data(), 1),
        lambda model: dlmcov.default_prior(model, level_data()),
        lambda model: dlmcov.reference.filter(model, level_data(), dlmcov.Prior(0, 1, 1)),
        lambda model: model.evolution_cov,
    ],
)
def test_other_functions_point_to_mle(function):
    with pytest.raises(
        ValueError, match=r"free settings \(local_level.evolution_cov\).*dlmcov.mle"
    ):
        function(FREE_LEVEL)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Free("banded"), "structure must be one of"),
        (lambda: dlmcov.local_level(2, discount=Free("full")), "is for a covariance"),
        (lambda: dlmcov.local_level(2, discount=Free(start=2)), "not a possible value"),
        (lambda: dlmcov.local_level(2, evolution_cov=Free(start=[1, 2, 3])), "start of evol"),
        (lambda: dlmcov.local_level(2, evolution_cov=[Free(), 1]), "mle.build"),
        (lambda: dlmcov.autoregression(1, [Free(), 0.2]), "mle.build"),
        (lambda: dlmcov.autoregression(1, Free(start=1.5)), "not a possible value"),
        (lambda: dlmcov.seasonal(1, Free()), "set harmonics"),
        (lambda: dlmcov.mle(lambda x: LEVEL, level_data()), "needs start="),
        (lambda: dlmcov.mle(lambda x: 3, level_data(), start=1), "what build returns"),
        (lambda: dlmcov.mle(LEVEL, level_data(), start=1), "start goes with a function"),
        (lambda: dlmcov.mle(LEVEL, level_data(), obs_structure="shrunk"), "dlmcov.filter"),
        (lambda: dlmcov.mle(FREE_LEVEL, level_data(), estimate_evolution=True), "without Free"),
        (lambda: dlmcov.gibbs(dlmcov.local_level(2, discount=Free()), level_data()), "only cov"),
    ],
)
def test_refusals(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()
