"""Default 90% intervals cover 87% to 93%, for each builder, on short and long data, with gaps."""

import numpy as np
import pytest

import dlmcov
from helpers import with_gaps

PERIOD = 12


class World:
    """Batches of correlated series, drawn without the library."""

    def __init__(self, n_rows, p, size):
        self.generator, self.shape = np.random.default_rng(n_rows + p), (size, n_rows, p)
        self.time = np.arange(n_rows)[:, None]

    def noise(self, deviation=1.0):
        p = self.shape[2]
        root = np.linalg.cholesky(0.5 + 0.5 * np.eye(p))
        return deviation * self.generator.standard_normal(self.shape) @ root.T

    def walk(self, deviation):
        return deviation * self.generator.standard_normal(self.shape).cumsum(axis=1)

    def season(self, period=PERIOD):
        size, n_rows, p = self.shape
        return 3 * self.generator.standard_normal((size, period, p))[:, np.arange(n_rows) % period]

    def autoregression(self, *slopes):
        y = self.noise()
        for t in range(len(slopes), len(self.time)):
            y[:, t] += sum(slope * y[:, t - lag] for lag, slope in enumerate(slopes, 1))
        return y


def steady(discount):
    """The deviation of a level's steps for which this discount is right, under unit noise."""
    return (1 - discount) / np.sqrt(discount)


def level(w):
    return 50 + w.noise()


def drifting(w):
    return level(w) + w.walk(0.3)


def discounted(w):
    return level(w) + w.noise(steady(0.8)).cumsum(axis=1)


def trending(w):
    return level(w) + 0.5 * w.time


def seasonal(w):
    return level(w) + w.season()


CASES = {
    "level": (dlmcov.local_level(2), level),
    "level with Ω": (dlmcov.local_level(2, evolution_cov=0.09), drifting),
    "discounted level": (dlmcov.local_level(2, discount=0.8), discounted),
    "trend": (dlmcov.polynomial(2), trending),
    "trend with Ω": (
        dlmcov.polynomial(1, evolution_cov=[0.09, 0.0025]),
        lambda w: drifting(w) + w.walk(0.05).cumsum(axis=1),
    ),
    "discounted trend": (dlmcov.polynomial(2, discount=0.95), trending),
    "season": (dlmcov.local_level(1) + dlmcov.seasonal(1, PERIOD), seasonal),
    "three seasonal series": (dlmcov.local_level(3) + dlmcov.seasonal(3, PERIOD), seasonal),
    "quarters": (dlmcov.local_level(2) + dlmcov.seasonal(2, 4), lambda w: level(w) + w.season(4)),
    "level with Ω, and season": (
        dlmcov.local_level(2, evolution_cov=0.09) + dlmcov.seasonal(2, PERIOD),
        lambda w: drifting(w) + w.season(),
    ),
    "discounted trend and season": (
        dlmcov.polynomial(1, discount=0.95) + dlmcov.seasonal(1, PERIOD, discount=0.98),
        lambda w: trending(w) + w.season(),
    ),
    "nested trend and season": (
        (dlmcov.polynomial(1, discount=0.95) + dlmcov.seasonal(1, PERIOD, discount=0.98)).nested(),
        lambda w: trending(w) + w.season(),
    ),
    "regression": (dlmcov.local_level(2) + dlmcov.regression(2, 3), level),
    "var of growth rates": (dlmcov.var(2, intercept=True), lambda w: 2 + w.autoregression(-0.3)),
    "persistent var": (dlmcov.var(2, intercept=True), lambda w: w.autoregression(0.7)),
    "var of levels": (dlmcov.var(2, order=2, intercept=True), lambda w: w.autoregression(1.0)),
    "tvvar": (dlmcov.var(2, discount=0.98), lambda w: w.autoregression(0.5)),
    "dwr": (dlmcov.dwr(2, discount=0.95), lambda w: w.autoregression(1.0) + 0.2 * w.time),
    "conjugate level": (dlmcov.MatrixDLM(2, [1], [[1]], discount=0.8), discounted),
}


def coverage(name, long, gaps):
    model, draw = CASES[name]
    n_rows = 300 if long else 3 * (4 if name == "quarters" else PERIOD)
    world = World(n_rows + 1, model.n_series, 4000 // model.n_series)
    y, exog, future = draw(world), None, None
    if model.n_exog:
        x = world.generator.standard_normal((*y.shape[:2], model.n_exog)) + np.array([0, 10, -3])
        y, exog, future = y + x.sum(axis=2, keepdims=True), x[:, :-1], x[:, -1:]
    past = y[:, :-1].copy()
    if gaps and isinstance(model, dlmcov.MatrixDLM):
        past[world.generator.random(past.shape[:2]) < 0.1] = np.nan
    elif gaps:
        past = with_gaps(past, world.generator, 0.1)
    lower, upper = (
        dlmcov.filter(model, past, exog=exog, keep="last").forecast(1, exog=future).interval()
    )
    return np.mean((lower < y[:, -1:]) & (y[:, -1:] < upper))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gaps", [False, True], ids=["complete", "gaps"])
@pytest.mark.parametrize("long", [False, True], ids=["three seasons", "long"])
@pytest.mark.parametrize("name", CASES)
def test_default_intervals_cover_as_they_claim(name, long, gaps):
    assert 0.87 <= coverage(name, long, gaps) <= 0.93
