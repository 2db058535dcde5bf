"""Solving a batch's problems on threads, with a progress bar, and going on after a failure."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from dlmcov._base.blas import serial_blas
from dlmcov._base.errors import NumericalError
from dlmcov._base.threads import Cancelled, map_on_threads, progress_bar
from dlmcov._base.types import Integers
from dlmcov.data.arrays import Data
from dlmcov.estimation.estimate import Estimate, Shape


class Running(NamedTuple):
    """The options of `mle` that do not change its estimates."""

    n_threads: int = 1
    on_error: str = "raise"
    progress: bool | None = False


class Batched(Protocol):
    """The problems of a batch of series."""

    @property
    def data(self) -> Data: ...
    @property
    def shape(self) -> Shape: ...
    def groups(self) -> list[Integers]: ...
    def solve(
        self, members: Integers, tick: Callable[[], None], cancelled: Cancelled
    ) -> Estimate: ...


def context_of(member: int, data: Data) -> str:
    """How a message about one member begins."""
    return f"in series {member} of the batch, " * data.batch


def _failed(size: int, has_cov: bool) -> Estimate:
    cov = np.full((1, size, size), np.nan) if has_cov else None
    flags = np.zeros(1, bool), np.ones(1, bool)
    return Estimate(np.full((1, size), np.nan), cov, np.full(1, np.nan), *flags)


def _solve_or_flag(
    solve: Callable[[Integers], Estimate], members: Integers, shape: Shape, causes: dict[int, str]
) -> list[Estimate]:
    """Halve a group that fails, until the members that do so stand alone."""
    try:
        return [solve(members)]
    except (NumericalError, ValueError) as error:
        if len(members) == 1:
            causes[int(members[0])] = str(error).removeprefix(
                f"in series {members[0]} of the batch, "
            )
            return [_failed(shape.size, shape.has_cov)]
    halves = np.array_split(members, 2)
    return [found for half in halves for found in _solve_or_flag(solve, half, shape, causes)]


def solve_batch(problem: Batched, running: Running) -> tuple[Estimate, dict[int, str]]:
    """Return the estimates, and each failure's cause. The bar counts series, or one's steps."""
    groups, n_batch, shape = problem.groups(), len(problem.data.y), problem.shape
    causes: dict[int, str] = {}
    unit = "series" if n_batch > 1 else "steps"
    bar = progress_bar(n_batch if n_batch > 1 else None, unit, running.progress)

    def solve(cancelled: Cancelled, members: Integers) -> list[Estimate]:
        def tick() -> None:
            if cancelled and cancelled():
                raise CancelledError
            if n_batch == 1:
                advance(1)

        own = partial(problem.solve, tick=tick, cancelled=cancelled)
        if running.on_error == "raise":
            found = [own(members)]
        else:
            found = _solve_or_flag(own, members, shape, causes)
        advance(len(members) * (n_batch > 1))
        return found

    n_threads = running.n_threads if shape.allows_threads else 1
    with bar as advance, serial_blas(shape.side):
        parts = [part for found in map_on_threads(solve, groups, n_threads) for part in found]
    order = np.argsort(np.concatenate(groups))
    columns: list[Any] = [
        None if any(each is None for each in column) else np.concatenate(column)[order]
        for column in zip(*parts, strict=True)
    ]
    return Estimate(*columns), dict(sorted(causes.items()))
