"""One task of a study: simulate, filter and add up some replications, a block at a time."""

from dataclasses import dataclass

import numpy as np

from dlmcov._kernels import add_replications
from dlmcov._matrices import correlation
from dlmcov._threads import Cancelled
from dlmcov._types import Array
from dlmcov.inference.data import Data, Labels
from dlmcov.inference.default_prior import complete_prior
from dlmcov.inference.failures import raise_first_failure
from dlmcov.inference.prior import Prior
from dlmcov.inference.simulate import draw_series
from dlmcov.inference.state import Method, State, advance, allocate_paths
from dlmcov.inference.uncertainty import half_width
from dlmcov.models.dlm import Model

_BLOCK_DOUBLES = 2**18  # of paths: a block stays near the cache
_BLOCKS_PER_TASK = 12


@dataclass(frozen=True, eq=False)
class Sums:
    """Sums over replications; see ``Moments`` in ``_core/records.pxd``."""

    count: int
    cov_errors: Array
    corr_errors: Array
    scores: Array  # (2, 2, p): the sum and the sum of squares, of MSSE and of coverage

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            self.count + other.count,
            self.cov_errors + other.cov_errors,
            self.corr_errors + other.corr_errors,
            self.scores + other.scores,
        )


@dataclass(frozen=True, eq=False)
class Design:
    """All that a worker needs. Its tasks depend on nothing else, so neither do the results."""

    model: Model
    prior: Prior
    method: Method
    truth: State
    exog: Array | None
    n_steps: int
    replications: int
    level: float
    entropy: tuple[int, ...]

    @property
    def block_size(self) -> int:
        p, d = self.model.n_series, self.model.n_states
        doubles = self.n_steps * p * (2 * p + 3) + d * d
        if self.method.estimator == "scoring":
            doubles *= 8  # it is slower, so tasks of the same length are smaller
        return 8 * max(1, _BLOCK_DOUBLES // doubles // 8) if doubles < _BLOCK_DOUBLES else 1

    @property
    def task_size(self) -> int:
        return self.block_size * _BLOCKS_PER_TASK

    @property
    def n_tasks(self) -> int:
        return -(-self.replications // self.task_size)


def run_task(design: Design, cancelled: Cancelled, task: int) -> Sums:
    model, n_steps, p = design.model, design.n_steps, design.model.n_series
    system = model._system
    seed = np.random.SeedSequence(design.entropy, spawn_key=(task,))
    generator = np.random.Generator(np.random.SFC64(seed))  # NumPy's quickest
    first = task * design.task_size
    count = min(design.task_size, design.replications - first)
    truth = design.truth.obs_cov[0]
    true_corr, quantiles = correlation(truth), np.full(n_steps, half_width(design.level))
    cov_errors, corr_errors = np.zeros((2, n_steps, p, p, 3))
    scores = np.empty((count, 2, p))
    names = ["obs_cov", "forecast_cov", "error", "std_error"] + ["dof"] * system.conjugate
    buffers = allocate_paths(system, names, design.block_size, n_steps, "lower n_steps")
    true_exog, exog = (design.exog if s.n_exog else None for s in (design.truth.system, system))

    for start in range(0, count, design.block_size):
        size = min(design.block_size, count - start)
        y, _ = draw_series(design.truth, true_exog, (size, n_steps), generator, cancelled=cancelled)
        prior = complete_prior(
            model, design.prior, Data(y, exog, Labels(), True), check_scale=False
        )
        state = State.start(system, design.method, prior, size)
        paths = {name: buffer[:size] for name, buffer in buffers.items()}
        advance(state, y, exog, paths, cancelled=cancelled)
        raise_first_failure(state, Labels(), context="in replication {}, ", offset=first + start)
        if system.conjugate:
            quantiles = half_width(design.level, paths["dof"][0])
        own_scores = scores[start : start + size]
        add_replications(paths, truth, true_corr, quantiles, cov_errors, corr_errors, own_scores)
        if cancelled and cancelled():
            break
    return Sums(count, cov_errors, corr_errors, np.stack([scores.sum(0), (scores**2).sum(0)]))
