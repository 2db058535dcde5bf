"""The tasks of `compare`: which there are, and what one does.

No result depends on how the batches are shared among tasks, nor on where a task runs.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.blas import ANY_SIZE, serial_blas
from dlmcov._base.threads import Cancelled
from dlmcov._base.types import Array, Flags, Integers
from dlmcov.experiments.attempts import Refusal, Results
from dlmcov.experiments.cells import Cell, naming
from dlmcov.experiments.estimators import Estimator
from dlmcov.experiments.losses import Loss

_MOST_BATCHES = 8  # of its largest size in a task
# A task is at most a sixteenth of those before it, so few replications make many tasks.
_GROWTH = 16


class Estimates(NamedTuple):
    """One estimator's results on some replications of one cell."""

    replications: Integers
    results: Results


class Scores(NamedTuple):
    """Their losses. The messages are by the loss's place, and the replication."""

    cell: int
    estimator: int
    replications: Integers
    values: Array  # (losses, replications)
    seconds: float
    errors: dict[tuple[int, int], str]
    warnings: dict[tuple[int, int], str]
    estimates: Estimates | None = None  # if they are to be stored


class Draws(threading.local):
    """Each thread keeps the block that it drew last, as its next task mostly needs the same."""

    place: tuple[str, int] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Draws, ()

    def of(self, cell: Cell, first: int, stop: int, cancelled: Cancelled) -> Array:
        number, start = divmod(first, cell.block_size)
        if self.place != (cell.key, number):
            self.block, self.place = cell.draw_block(number, cancelled), (cell.key, number)
        return self.block[start : start + stop - first]


@contextmanager
def _refusing(what: str, cell: Cell) -> Iterator[None]:
    with naming(what, cell.values):
        try:
            yield
        except Refusal as refusal:
            assert refusal.__cause__ is not None
            raise refusal.__cause__ from None


@dataclass(frozen=True, eq=False)
class Plan:
    """What all the tasks of a cell share."""

    place: int
    cell: Cell
    estimators: list[Estimator]
    losses: list[Loss]
    replications: int
    keeps_estimates: bool
    draws: Draws

    def check(self) -> None:
        for estimator in self.estimators:
            with naming(f"the estimator {estimator.name!r}", self.cell.values):
                estimator.check(self.cell)
        for loss in self.losses:
            with naming(f"the loss {loss.name!r}", self.cell.values):
                loss.check(self.cell.design.truth)

    def score(self, estimator: int, estimates: Estimates) -> Scores:
        numbers, found = estimates
        is_wanted = numbers < self.replications
        is_sound = is_wanted & ~np.isnan(found.values[:, 0, 0])
        values, sound = np.full((len(self.losses), len(numbers)), np.nan), found.values[is_sound]
        errors, warnings = (
            {
                (k, int(numbers[i])): text
                for i, text in own.items()
                for k in range(len(self.losses) * int(is_wanted[i]))
            }
            for own in (found.errors, found.warnings)
        )
        for k, loss in enumerate(self.losses if len(sound) else ()):
            with _refusing(f"the loss {loss.name!r}", self.cell):
                losses = loss.of(sound, self.cell.design.truth)
            values[k, is_sound], scored = losses.values, numbers[is_sound]
            for messages, own in ((errors, losses.errors), (warnings, losses.warnings)):
                for i, text in own.items():
                    messages.setdefault((k, int(scored[i])), f"in the loss {loss.name!r}, {text}")
        seconds = float(found.seconds[is_wanted].sum())
        own_values = numbers[is_wanted], values[:, is_wanted], seconds
        return Scores(self.place, estimator, *own_values, errors, warnings)

    def _batches(self, place: int, size: int, is_done: Flags, span: range) -> Iterator["Batch"]:
        """The batches that the estimator at this place lacks, within a span that starts one."""
        for first in range(span.start, min(span.stop, self.replications), size):
            if (done := is_done[first : first + size]).all():
                continue
            if self.estimators[place].fills_batches:
                yield Batch(first, first + size, place)
            else:
                edges = first + np.flatnonzero(np.diff(done, prepend=True, append=True))
                yield from (
                    Batch(start, stop, place) for start, stop in edges.reshape(-1, 2).tolist()
                )

    def tasks(self, is_done: Flags) -> Iterator["Task"]:
        """``is_done`` is (estimators, replications)."""
        sizes = [estimator.batch_size(self.cell) for estimator in self.estimators]
        one_pass = [k for k, estimator in enumerate(self.estimators) if estimator.is_one_pass]
        others = [[k] for k in range(len(sizes)) if k not in one_pass]
        for together in [one_pass, *others] if one_pass else others:
            first, step = 0, max(sizes[k] for k in together)
            least = 2 if together is one_pass else 1  # One such batch takes only milliseconds.
            while first < self.replications:
                count = min(max(first // (_GROWTH * step), least), _MOST_BATCHES)
                span = range(first, first := first + count * step)
                batches = [
                    x for k in together for x in self._batches(k, sizes[k], is_done[k], span)
                ]
                if batches:
                    yield Task(self, sorted(batches))


class Batch(NamedTuple):
    first: int
    stop: int
    estimator: int


class Task(NamedTuple):
    plan: Plan
    batches: list[Batch]


def run_task(cancelled: Cancelled, task: Task) -> list[Scores]:
    plan, cell = task.plan, task.plan.cell
    parts: dict[int, list[Estimates]] = {}
    with serial_blas(ANY_SIZE):
        for first, stop, place in task.batches:
            estimator, y = plan.estimators[place], plan.draws.of(cell, first, stop, cancelled)
            with _refusing(f"the estimator {estimator.name!r}", cell):
                found = Estimates(np.arange(first, stop), estimator.estimate(cell, y, first))
            parts.setdefault(place, []).append(found)
        scores = []
        for place, own in parts.items():
            numbers, results = zip(*own, strict=True)
            whole = Estimates(np.concatenate(numbers), Results.joined(results))
            kept = whole if plan.keeps_estimates else None
            scores.append(plan.score(place, whole)._replace(estimates=kept))
    return scores
