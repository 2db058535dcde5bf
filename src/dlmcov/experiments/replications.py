"""One task of `study`: simulate, filter and add up some replications, a block at a time."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dlmcov._base.matrices import correlation
from dlmcov._base.threads import Cancelled
from dlmcov._base.types import Array
from dlmcov.data.arrays import Data
from dlmcov.data.labels import Labels
from dlmcov.experiments.design import Design
from dlmcov.filtering.failures import raise_first_failure
from dlmcov.filtering.method import Method
from dlmcov.filtering.priors.pilot import complete_prior
from dlmcov.filtering.running import advance, allocate_paths
from dlmcov.filtering.state import State
from dlmcov.forecasting.distributions import half_width
from dlmcov.models.prior import FullPrior
from dlmcov.sampling.simulate import draw_series

_BLOCK_DOUBLES = 2**18  # of data and states held at once
_BLOCKS_PER_TASK = 4


class Sums(NamedTuple):
    """Sums over replications."""

    replications: int
    errors: Array  # as in ``Sums`` of ``_core/base/records.pxd``
    scores: Array  # (2, 2, p): the sum and the sum of squares, of MSSE and of coverage


@dataclass(frozen=True, eq=False)
class Study:
    """All that a worker needs. Its tasks depend on nothing else, so neither do the results."""

    design: Design
    method: Method
    replications: int
    level: float
    entropy: tuple[int, ...]

    @property
    def block_size(self) -> int:
        """Whole vectors of series; fewer for large models, so that a task stays short."""
        p, d = self.design.model.n_series, self.design.model.n_states
        size = _BLOCK_DOUBLES // (self.design.n_steps * max(p, d) + d * d + 100)
        size //= self.method.rules.cost
        return size - size % 8 if size >= 8 else max(size, 1)

    @property
    def task_size(self) -> int:
        return self.block_size * _BLOCKS_PER_TASK

    @property
    def n_tasks(self) -> int:
        return -(-self.replications // self.task_size)


def _quantiles(study: Study, prior: FullPrior, data: Data) -> Array:
    """The half-width of each row's interval. Without gaps, all series have the first's t."""
    system, n_steps = study.design.model._system, study.design.n_steps
    if np.isinf(study.method.forecast_dof(system, np.ones(1))).all():
        return np.full(n_steps, half_width(study.level))
    paths = allocate_paths(system, ["dof"], (1, n_steps), "lower n_steps")
    advance(State.start(system, study.method, prior.of(0), 1), Data(data.y[:1], data.exog), paths)
    return half_width(study.level, paths["dof"][0])


def run_task(study: Study, cancelled: Cancelled, task: int) -> Sums:
    design, model = study.design, study.design.model
    system, n_steps, p = model._system, design.n_steps, model.n_series
    first = task * study.task_size
    count = min(study.task_size, study.replications - first)
    truth = np.triu(design.truth) + np.tril(correlation(design.truth), -1)
    errors, scores = np.zeros((n_steps, p, p, 3)), np.zeros((count, 3, p))
    errors[: system.n_lags] = np.nan

    source = design._simulator(np.random.SeedSequence(study.entropy, spawn_key=(task,)), cancelled)
    for start in range(0, count, study.block_size):
        size = min(study.block_size, count - start)
        y = draw_series(source, size, n_steps)[0]
        data = Data(y, design._exog_for(system), design._obs_scale_root)
        prior = complete_prior(model, design.prior, data, False, study.method)
        state = State.start(system, study.method, prior, size)
        sums = (truth, _quantiles(study, prior, data), errors, scores[start : start + size])
        advance(state, data, {}, cancelled=cancelled, sums=sums)
        raise_first_failure(state, Labels(), context="in replication {}, ", offset=first + start)
    means = scores[:, :2] / np.where(scores[:, 2:] > 0, scores[:, 2:], np.nan)
    return Sums(count, errors, np.stack([means.sum(axis=0), (means**2).sum(axis=0)]))
