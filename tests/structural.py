"""Structural models, each as ours and as statsmodels', for the tests and the benchmark of `mle`.

Both start the trend, season and coefficients diffuse, and the rest stationary.
"""

import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import statsmodels.api as sm
from statsmodels.tsa.statespace.initialization import Initialization

import dlmcov
from dlmcov import Free


class Pair(NamedTuple):
    model: Any
    y: np.ndarray
    exog: np.ndarray | None
    peer: Any
    translate: Callable[[dict], np.ndarray]  # our parameters, as the peer's

    def fit_peer(self):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return self.peer.fit(disp=False, maxiter=500)


def components(y, trend=1, season=0, cycle=False, order=0, exog=None):
    """UnobservedComponents."""
    model = dlmcov.polynomial(1, trend, evolution_cov=Free())
    options = {"level": "lltrend" if trend == 2 else "llevel", "autoregressive": order}
    if season:
        model += dlmcov.seasonal(1, season, (season - 1) // 2, evolution_cov=Free())
        options["freq_seasonal"] = [{"period": season, "harmonics": (season - 1) // 2}]
    n_diffuse = model.n_states
    if cycle:
        model += dlmcov.cycle(1, Free(), Free(), evolution_cov=Free())
        options |= dict.fromkeys(("cycle", "stochastic_cycle", "damped_cycle"), True)
    if order:
        model += dlmcov.autoregression(1, Free(), order=order, evolution_cov=Free())
    n_moving = model.n_states
    if exog is not None:
        model += dlmcov.regression(1, exog.shape[1])
    peer = sm.tsa.UnobservedComponents(y, exog=exog, mle_regression=False, **options)
    start = Initialization(peer.k_states, "diffuse")
    if n_moving > n_diffuse:
        start = Initialization(peer.k_states)
        start.set((0, n_diffuse), "diffuse")
        start.set((n_diffuse, n_moving), "stationary")
        if exog is not None:
            start.set((n_moving, peer.k_states), "diffuse")
    peer.ssm.initialize(start)
    peer.loglikelihood_burn = 0

    def translate(found):
        variances = [np.diag(own) for name, own in found.items() if name.endswith("cov")]
        waves = [2 * np.pi / found["cycle.period"], found["cycle.damping"]] if cycle else []
        lags = found.get("autoregression.coefficients", [])
        return np.r_[np.concatenate(variances[: len(variances) - bool(order)]), waves,
                     variances[-1][: bool(order)], lags]

    return Pair(model, y, exog, peer, translate)


def noisy_autoregression(y, order):
    """SARIMAX with measurement error."""

    def translate(found):
        variances = found["obs_cov"][0], found["autoregression.evolution_cov"][0]
        return np.r_[found["autoregression.coefficients"], *variances]

    model = dlmcov.autoregression(1, Free(), order=order, evolution_cov=Free())
    peer = sm.tsa.SARIMAX(y, order=(order, 0, 0), measurement_error=True)
    return Pair(model, y, None, peer, translate)


class LevelSeasonRegressors(sm.tsa.statespace.MLEModel):
    """Σ and the levels' Ω are L L', from the start that the data's changes suggest."""

    def __init__(self, y, exog, period):
        (n_rows, p), k = y.shape, exog.shape[1]
        size = period + k
        super().__init__(y, k_states=size * p, k_posdef=p, initialization="diffuse")
        design, transition = np.zeros((size, n_rows)), np.eye(size)
        design[:2], design[period:] = 1, exog.T
        transition[1:period, 1:period] = np.eye(period - 1, k=-1)
        transition[1, 1:period] = -1
        self["design"] = np.stack([np.kron(row, np.eye(p)) for row in design.T], axis=-1)
        self["transition"], self["selection"] = np.kron(transition, np.eye(p)), np.eye(size * p, p)
        self.lower = np.tril_indices(p)

    @property
    def start_params(self):
        return np.tile(np.linalg.cholesky(np.cov(np.diff(self.endog.T)) / 4)[self.lower], 2)

    def update(self, params, **kwargs):
        halves = super().update(params, **kwargs).reshape(2, -1)
        for name, entries in zip(("obs_cov", "state_cov"), halves, strict=True):
            root = np.zeros((self.k_endog,) * 2, dtype=entries.dtype)
            root[self.lower] = entries
            self[name] = root @ root.T


def several_series(y, exog, period):
    p = y.shape[1]
    model = dlmcov.local_level(p, evolution_cov=Free("full")) + dlmcov.seasonal(p, period)
    peer = LevelSeasonRegressors(y, exog, period)

    def translate(found):
        return np.concatenate([np.linalg.cholesky(cov)[peer.lower] for cov in found.values()])

    return Pair(model + dlmcov.regression(p, exog.shape[1]), y, exog, peer, translate)


def pairs(seed=0):
    """By name, functions that make them."""
    generator = np.random.default_rng(seed)
    x = generator.standard_normal((200, 2))

    def drawn(model, obs_cov=1, exog=None):
        first = 2 * generator.standard_normal(model.n_states)
        return dlmcov.simulate(model, 200, obs_cov, initial_state=first, exog=exog, rng=generator).y

    def macro(name):
        return 100 * np.log(dlmcov.datasets.us_macro([name]).values)

    level, trend = (dlmcov.polynomial(1, k, evolution_cov=[0.2, 0.01][:k]) for k in (1, 2))
    wave = dlmcov.cycle(1, 15, 0.92, evolution_cov=0.5)
    lags = dlmcov.autoregression(1, [1.1, -0.5], evolution_cov=1.5)
    season = dlmcov.seasonal(1, 12, 5, evolution_cov=0.01)
    three = dlmcov.local_level(3, evolution_cov=0.2 + 0.2 * np.eye(3)) + dlmcov.seasonal(3, 4)
    return {
        "Nile, level": lambda: components(sm.datasets.nile.load_pandas().data["volume"].values),
        "trend": lambda: components(drawn(trend), 2),
        "trend, season": lambda: components(drawn(trend + season), 2, 12),
        "level, cycle": lambda: components(drawn(level + wave), cycle=True),
        "level, AR(2)": lambda: components(drawn(level + lags), order=2),
        "level, regression": lambda: components(
            drawn(level + dlmcov.regression(1, 2), exog=x), exog=x
        ),
        "all parts": lambda: components(
            drawn(trend + season + wave + dlmcov.regression(1, 2), exog=x), 2, 12, True, 1, x
        ),
        "US GDP, trend, cycle": lambda: components(macro("realgdp"), 2, cycle=True),
        "US investment, trend, AR(2)": lambda: components(macro("realinv"), 2, order=2),
        "noisy AR(1)": lambda: noisy_autoregression(
            drawn(dlmcov.autoregression(1, 0.8, evolution_cov=1)), 1
        ),
        "noisy AR(2)": lambda: noisy_autoregression(drawn(lags), 2),
        "US inflation, noisy AR(1)": lambda: noisy_autoregression(np.diff(macro("cpi"), axis=0), 1),
        "three series": lambda: several_series(
            drawn(three + dlmcov.regression(3, 2), 0.5 + 0.5 * np.eye(3), x), x, 4
        ),
    }
