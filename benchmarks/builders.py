"""The models that people build, against statsmodels at its best setting for each case."""

from functools import cache, partial
from timeit import repeat

import numpy as np
from statsmodels.tsa.statespace.kalman_smoother import SMOOTHER_STATE, SMOOTHER_STATE_COV

import dlmcov
import peers

N_ROWS, TRIAL_ROWS = 2000, 300
STATES_EACH = {"levels": 1, "trends": 2, "seasons": 13}


@cache
def structural(kind, p, n_rows=N_ROWS):
    """Return a model of p series, its data and its Σ."""
    model = dlmcov.local_level(p, evolution_cov=0.1)
    if kind != "levels":
        model = dlmcov.polynomial(p, evolution_cov=np.repeat([0.1, 0.01], p))
    if kind == "seasons":
        model += dlmcov.seasonal(p, 12, evolution_cov=0.01)
    obs_cov = 0.5 + 0.5 * np.eye(p)
    return model, dlmcov.simulate(model, n_rows, obs_cov, rng=p).y, obs_cov


@cache
def factors(p, d, missing):
    """Return a model of d autoregressive factors, 700 rows of it and its diagonal Σ."""
    generator = np.random.default_rng(100 * p + d)
    transition = np.diag(generator.uniform(0.5, 0.95, d))
    model = dlmcov.DLM(generator.standard_normal((p, d)), transition, evolution_cov=1)
    obs_cov = np.diag(generator.uniform(0.5, 2, p))
    y = dlmcov.simulate(model, 700, obs_cov, rng=generator).y
    y[generator.random(y.shape) < missing] = np.nan
    return model, y, obs_cov


def contenders(ours, model, y, obs_cov, call):
    """statsmodels runs with its defaults, collapsed if that is faster; and at its best setting.

    Its steady state is on throughout. A setting is tried on the first rows.
    """
    matrices = model.design, model.transition, model.evolution_cov, obs_cov
    usual = [{}, {"filter_collapsed": True}][: 1 + (model.n_states < model.n_series)]
    settings, times = [*usual, *(each | {"filter_univariate": True} for each in usual)], []
    for setting in settings:
        ssm = peers.state_space(y[:TRIAL_ROWS], *matrices, steady_state=True, **setting)
        times.append(min(repeat(partial(call, ssm), number=1, repeat=2)))
    choices = {"statsmodels": np.argmin(times[: len(usual)]), peers.BEST_SETTING: np.argmin(times)}
    runs = {
        k: partial(call, peers.state_space(y, *matrices, steady_state=True, **settings[k]))
        for k in set(choices.values())
    }
    return {"dlmcov": (ours, 1)} | {who: (runs[k], 1) for who, k in choices.items()}


def known(model, y, obs_cov):
    """As for the peer, the model and its prior are built beforehand."""
    return partial(dlmcov.filter, model, y, dlmcov.Prior(0, 1000, obs_cov), estimator="known")


def log_likelihood(*problem):
    fit = known(*problem)
    found = contenders(lambda: fit().loglik, *problem, lambda ssm: ssm.loglike())
    np.testing.assert_allclose(fit().loglik, found["statsmodels"][0](), rtol=1e-7)
    return found


def smoother(*problem):
    fit, output = known(*problem), SMOOTHER_STATE | SMOOTHER_STATE_COV

    def ours():
        smoothed = fit().smooth()
        return smoothed.state_mean, smoothed.state_cov

    return contenders(ours, *problem, lambda ssm: ssm.smooth(smoother_output=output))


def gibbs(model, y, obs_cov):
    prior, draws = dlmcov.Prior(0, 1000, 1), 3000 // model.n_states
    settings = {"chains": 1, "draws": draws, "burn": 0, "diagnose": False, "n_threads": 1}
    return {
        "dlmcov": (partial(dlmcov.gibbs, model, y, prior, **settings), draws),
        "statsmodels": (peers.statsmodels_sweeps(model, y, obs_cov, 5, steady_state=True), 5),
    }


def algorithm_1(model, y, obs_cov):
    return contenders(partial(dlmcov.filter, model, y), model, y, obs_cov, lambda ssm: ssm.filter())


def scoring(kind, p, rows_each):
    """Row for row. statsmodels keeps every row's matrices, so it gets only the first rows."""
    model, y, obs_cov = structural(kind, p, rows_each * p)
    ours = partial(dlmcov.filter, model, y, estimator="scoring", keep="last")
    found = contenders(ours, model, y[:N_ROWS], obs_cov, lambda ssm: ssm.filter())
    return {who: (run, len(y) if run is ours else N_ROWS) for who, (run, _) in found.items()}


def _scoring_panel(kind, rows_each):
    sizes = [(p, p * STATES_EACH[kind]) for p in (20, 50, 100)]
    return lambda p, _: scoring(kind, p, rows_each), sizes


def _panel(job, kind, series, n_rows=N_ROWS):
    sizes = [(p, p * STATES_EACH[kind]) for p in series]
    return lambda p, _: job(*structural(kind, p, n_rows)), sizes


def _factor_panel(job, missing):
    sizes = [(p, d) for p in (40, 100, 200) for d in (2, 8)]
    return lambda p, d: job(*factors(p, d, missing)), sizes


_MANY, _FEW = (3, 5, 10, 20, 50, 100), (1, 3, 6, 10)
PANELS = {
    "log-likelihood, levels": _panel(log_likelihood, "levels", _MANY),
    "log-likelihood, trends": _panel(log_likelihood, "trends", _MANY),
    "log-likelihood, trends and seasons": _panel(log_likelihood, "seasons", _FEW),
    "log-likelihood, factors": _factor_panel(log_likelihood, 0),
    "log-likelihood, factors with gaps": _factor_panel(log_likelihood, 0.1),
    "smoother, levels": _panel(smoother, "levels", _MANY),
    "smoother, trends": _panel(smoother, "trends", _MANY),
    "smoother, trends and seasons": _panel(smoother, "seasons", _FEW),
    "smoother, factors": _factor_panel(smoother, 0),
    "smoother, factors with gaps": _factor_panel(smoother, 0.1),
    "Gibbs, levels": _panel(gibbs, "levels", (1, 2, 3, 5, 10), 1000),
    "Gibbs, trends": _panel(gibbs, "trends", (1, 2, 3, 5, 10), 1000),
    "Algorithm 1, levels": _panel(algorithm_1, "levels", _MANY[1:]),
    "Algorithm 1, trends": _panel(algorithm_1, "trends", _MANY[1:]),
    "scoring, levels, 100 p rows": _scoring_panel("levels", 100),
    "scoring, trends, 100 p rows": _scoring_panel("trends", 100),
    "scoring, levels, 1,000 p rows": _scoring_panel("levels", 1000),
    "scoring, trends, 1,000 p rows": _scoring_panel("trends", 1000),
}
