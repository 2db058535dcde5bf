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
        return np.concatenate([*variances[:-1], variances[-1][: 1 if order else None], waves, lags])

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


def random_model(seed, n_rows=300):
    """A model with free settings, data drawn from it, regressors, and the true parameters."""
    generator = np.random.default_rng(seed)
    p, uniform = 1 + (seed % 4 == 3), generator.uniform
    units = 10.0 ** uniform(-3, 3, p)

    def cov(low, high, full=False):
        deviations = units * np.sqrt(np.exp(uniform(np.log(low), np.log(high), p)))
        rho = uniform(-0.7, 0.7) * full
        return np.outer(deviations, deviations) * (rho + (1 - rho) * np.eye(p))

    parts, truth, exog = [], {"obs_cov": cov(0.5, 2, True)}, None

    def add(builder, *arguments, structure="diagonal", options=None, **settings):
        free = {
            name: Free(structure if name == "evolution_cov" else "diagonal") for name in settings
        }
        parts.append([builder(p, *arguments, **own, **options or {}) for own in (free, settings)])
        truth.update({f"{builder.__name__}.{name}": own for name, own in settings.items()})

    kind = generator.choice(["level", "trend", "damped", "none"], p=[0.45, 0.2, 0.15, 0.2])
    if kind == "level":
        add(dlmcov.local_level, structure="full", evolution_cov=cov(0.03, 0.5, True))
    elif kind != "none":
        damping = {"damping": uniform(0.8, 0.95)} if kind == "damped" else {}
        noise = np.diag(np.r_[np.diag(cov(0.1, 0.5)), np.diag(cov(0.02, 0.1))])
        add(dlmcov.polynomial, evolution_cov=noise, **damping)
    wave = generator.choice(["cycle", "lags", "none"][: 3 - (kind == "none")])
    if wave == "cycle":
        settings = {"period": uniform(5, 11), "damping": uniform(0.85, 0.97)}
        add(dlmcov.cycle, **settings, evolution_cov=cov(0.3, 1))
    elif wave == "lags":
        radius, angle = uniform(0.75, 0.92), uniform(0.6, 1.2)
        lags = np.array([2 * radius * np.cos(angle), -(radius**2)] if seed % 2 else [-radius])
        add(
            dlmcov.autoregression,
            options={"order": len(lags)},
            coefficients=lags,
            evolution_cov=cov(0.7, 2),
        )
    if uniform() < 0.3:
        add(dlmcov.seasonal, 24, 1 + (wave == "none"), evolution_cov=cov(0.01, 0.05))
    if uniform() < 0.3:
        parts.append([dlmcov.regression(p, 1)] * 2)
        exog = 10.0 ** uniform(-3, 3) * generator.standard_normal((n_rows, 1))
    model, true_model = (sum(own[1:], own[0]) for own in zip(*parts, strict=True))
    y = dlmcov.simulate(true_model, n_rows, truth["obs_cov"], exog=exog, rng=generator).y
    return model, y, exog, truth
