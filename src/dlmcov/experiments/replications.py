"""One task of a study: simulate, filter and add up some replications, a block at a time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dlmcov._base.matrices import correlation
from dlmcov._base.threads import Cancelled
from dlmcov._base.types import Array
from dlmcov.data.arrays import Data
from dlmcov.data.labels import Labels
from dlmcov.filtering.failures import raise_first_failure
from dlmcov.filtering.method import Method
from dlmcov.filtering.priors.pilot import complete_prior
from dlmcov.filtering.running import advance, allocate_paths
from dlmcov.filtering.simulator import Simulator
from dlmcov.filtering.state import State
from dlmcov.forecasting.distributions import half_width
from dlmcov.models.dlm import Model
from dlmcov.models.prior import FullPrior, Prior
from dlmcov.sampling.simulate import draw_series

_BLOCK_DOUBLES = 2**18  # of data and states held at once
_BLOCKS_PER_TASK = 4


class Sums(NamedTuple):
    """Sums over replications."""

    replications: int
    errors: Array  # as in ``Sums`` of ``_core/base/records.pxd``
    scores: Array  # (2, 2, p): the sum and the sum of squares, of MSSE and of coverage


@dataclass(frozen=True, eq=False)
class Design:
    """All that a worker needs. Its tasks depend on nothing else, so neither do the results."""

    model: Model
    prior: Prior
    method: Method
    truth: State
    exog: Array | None
    obs_scale_root: Array | None
    n_steps: int
    replications: int
    level: float
    entropy: tuple[int, ...]

    @property
    def block_size(self) -> int:
        """Whole vectors of series; fewer for large models, so that a task stays short."""
        p, d = self.model.n_series, self.model.n_states
        size = _BLOCK_DOUBLES // (self.n_steps * max(p, d) + d * d + 100)
        size //= self.method.rules.cost
        return size - size % 8 if size >= 8 else max(size, 1)

    @property
    def task_size(self) -> int:
        return self.block_size * _BLOCKS_PER_TASK

    @property
    def n_tasks(self) -> int:
        return -(-self.replications // self.task_size)


def _quantiles(design: Design, prior: FullPrior, data: Data) -> Array:
    """The half-width of each row's interval. Without gaps, all series have the first's t."""
    system = design.model._system
    if np.isinf(design.method.forecast_dof(system, np.ones(1))).all():
        return np.full(design.n_steps, half_width(design.level))
    paths = allocate_paths(system, ["dof"], (1, design.n_steps), "lower n_steps")
    advance(State.start(system, design.method, prior.of(0), 1), Data(data.y[:1], data.exog), paths)
    return half_width(design.level, paths["dof"][0])


def run_task(design: Design, cancelled: Cancelled, task: int) -> Sums:
    model, n_steps, p = design.model, design.n_steps, design.model.n_series
    system = model._system
    seed = np.random.SeedSequence(design.entropy, spawn_key=(task,))
    generator = np.random.Generator(np.random.SFC64(seed))  # NumPy's quickest
    first = task * design.task_size
    count = min(design.task_size, design.replications - first)
    obs_cov = design.truth.error_cov[0]
    truth = np.triu(obs_cov) + np.tril(correlation(obs_cov), -1)
    errors, scores = np.zeros((n_steps, p, p, 3)), np.zeros((count, 3, p))
    errors[: system.n_lags] = np.nan
    true_exog, exog = (design.exog if s.n_exog else None for s in (design.truth.system, system))

    source = Simulator(
        design.truth, true_exog, design.obs_scale_root, generator, None, False, cancelled
    )
    for start in range(0, count, design.block_size):
        size = min(design.block_size, count - start)
        data = Data(draw_series(source, size, n_steps)[0], exog, design.obs_scale_root)
        prior = complete_prior(model, design.prior, data, False, design.method)
        state = State.start(system, design.method, prior, size)
        sums = (truth, _quantiles(design, prior, data), errors, scores[start : start + size])
        advance(state, data, {}, cancelled=cancelled, sums=sums)
        raise_first_failure(state, Labels(), context="in replication {}, ", offset=first + start)
    means = scores[:, :2] / np.where(scores[:, 2:] > 0, scores[:, 2:], np.nan)
    return Sums(count, errors, np.stack([means.sum(axis=0), (means**2).sum(axis=0)]))
