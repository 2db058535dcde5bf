"""The cases of the sweep: every function over a range of sizes, each beside its peers."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

import builders
import dlmcov
import peers
import shared_gains
from problems import dense, state_space_of

Timed = tuple[Callable[[], object], float]  # a function, and the units of work that it does


class Case(NamedTuple):
    panel: str
    p: int
    d: int
    contenders: Callable[[], dict[str, Timed]]  # ours comes first


def rows_for(p: int) -> int:
    return 2000 if p <= 8 else 500 if p <= 30 else 100


def system(p: int, d: int, n_steps: int):
    model, y, obs_cov, _ = dense(p, d, n_steps)
    return peers.state_space(*state_space_of(model, y, obs_cov))


def one_series(p: int, d: int, n_steps: int, default_prior: bool = False) -> dict[str, Timed]:
    model, y, obs_cov, prior = dense(p, d, n_steps)
    bare = peers.statsmodels_filter(*state_space_of(model, y, obs_cov))
    return {
        "dlmcov": (partial(dlmcov.filter, model, y, None if default_prior else prior), 1),
        "statsmodels": (system(p, d, n_steps).filter, 1),
        peers.BARE_LOOP: (bare, 1),
    }


def batch(p: int, d: int, estimator: str = "spectral") -> dict[str, Timed]:
    model, y, _, prior = dense(p, d, 500, 256)
    ours = partial(dlmcov.filter, model, y, prior, estimator=estimator, keep="last", n_threads=1)
    return {"dlmcov": (ours, len(y)), "statsmodels": (system(p, d, 500).filter, 1)}


def read_every_path(run: Callable[[], dlmcov.FilterResult]) -> object:
    paths = run().paths
    return paths.state_mean, paths.error, paths.state_var, paths.forecast_cov, paths.obs_cov


def known(p: int, d: int, smooth: bool, every_path: bool = False) -> dict[str, Timed]:
    model, y, obs_cov, _ = dense(p, d, 200, 2000)
    run = partial(
        dlmcov.filter, model, y, dlmcov.Prior(0, 1000, obs_cov), estimator="known", n_threads=1
    )
    ours = (lambda: run().smooth().state_mean) if smooth else (lambda: run().paths.state_mean)
    others = {
        "NumPy": partial(shared_gains.numpy_loop, model, y, obs_cov, smooth),
        "dynamax": shared_gains.dynamax_call(model, y, obs_cov, smooth),
    }
    for peer in others.values():
        assert np.abs(peer()[::97] - ours()[::97]).max() < 1e-5
    if every_path:
        ours = partial(read_every_path, run)
    return {"dlmcov": (ours, 1)} | {who: (peer, 1) for who, peer in others.items()}


def smoother(p: int, d: int, size: int | None = None) -> dict[str, Timed]:
    model, y, _, prior = dense(p, d, 500, size)
    return {
        "dlmcov": (lambda: dlmcov.filter(model, y, prior, n_threads=1).smooth(), size or 1),
        "statsmodels": (system(p, d, 500).smooth, 1),
    }


def gibbs(p: int, d: int, chains: int) -> dict[str, Timed]:
    model, y, obs_cov, prior = dense(p, d, 500)
    settings = {"draws": 800 // (p + d), "burn": 0, "diagnose": False, "n_threads": 1}
    ours = partial(dlmcov.gibbs, model, y, prior, chains=chains, **settings)
    return {
        "dlmcov": (ours, chains * settings["draws"]),
        "statsmodels": (peers.statsmodels_sweeps(model, y, obs_cov, 5), 5),
    }


def mle(p: int, d: int) -> dict[str, Timed]:
    model, y, _, _ = dense(p, d, 500, 256)
    return {
        "dlmcov": (partial(dlmcov.mle, model, y, dlmcov.Prior(0, 1000), n_threads=1), len(y)),
        "statsmodels": (system(p, d, 500).filter, 1),
    }


def sizes(series: list[int], states: list[int]) -> list[tuple[int, int]]:
    return [(p, d) for p in series for d in states]


SMALL = sizes([1, 2], [1, 2, 3, 4])
WIDE = [(p, d) for p in (3, 4, 5, 7, 10, 13, 21, 33, 50, 150) for d in (p, 2 * p - 1)]
LANES = [*SMALL, *sizes([1, 2], [5, 8, 13, 16]), *sizes([3, 4, 5, 6, 7, 8], [3, 5, 8, 11, 16])]
SOME = [(1, 1), (1, 3), (2, 2), (2, 5), (3, 3), (4, 8), (5, 9), (8, 16)]
PANELS: dict[str, tuple[Callable[[int, int], dict[str, Timed]], list[tuple[int, int]]]] = {
    "one series": (
        lambda p, d: one_series(p, d, rows_for(p)),
        [*SMALL, *sizes([1, 2], [5, 7, 9, 12]), *WIDE],
    ),
    "100 rows": (partial(one_series, n_steps=100), [*SMALL, *SOME[3:]]),
    "100 rows, default prior": (partial(one_series, n_steps=100, default_prior=True), SOME),
    "batch of 256": (batch, LANES),
    "Σ known, 2,000 series": (partial(known, smooth=False), SOME),
    "Σ known, every path read": (partial(known, smooth=False, every_path=True), SOME),
    "Σ known, smoothed": (partial(known, smooth=True), SOME),
    "smoother": (smoother, [*SOME, (2, 12), (7, 7), (10, 10), (10, 20)]),
    "smoother, batch": (partial(smoother, size=256), [*SMALL, *SOME[3:]]),
    "Gibbs, one chain": (partial(gibbs, chains=1), [*SMALL, *SOME[3:]]),
    "Gibbs, eight chains": (partial(gibbs, chains=8), [*SMALL, *SOME[3:]]),
    "scoring, batch": (partial(batch, estimator="scoring"), [*SMALL, (2, 5), (3, 3)]),
    "mle, batch": (mle, [*SMALL, (2, 5), (3, 3)]),
}


def cases() -> Iterator[Case]:
    for panel, (contenders, shapes) in (builders.PANELS | PANELS).items():
        for p, d in shapes:
            yield Case(panel, p, d, partial(contenders, p, d))
