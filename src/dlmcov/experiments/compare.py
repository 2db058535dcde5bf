"""`compare`: a simulation study of several estimators of Σ, over a grid of designs."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import Executor
from contextlib import ExitStack, closing
from typing import Any

import numpy as np

from dlmcov._base.blas import ANY_SIZE, serial_blas
from dlmcov._base.checks import as_count, as_flag, draw_entropy
from dlmcov._base.errors import warn
from dlmcov._base.limits import check_memory
from dlmcov._base.threads import progress_bar, thread_count
from dlmcov._base.types import Flags, Seed
from dlmcov.experiments.cells import read_cells
from dlmcov.experiments.comparison import Comparison
from dlmcov.experiments.design import Design
from dlmcov.experiments.estimators import read_estimators
from dlmcov.experiments.losses import read_losses
from dlmcov.experiments.running import check_executor, run_tasks
from dlmcov.experiments.store import Store
from dlmcov.experiments.tasks import Draws, Estimates, Plan, run_task

_MOST_PENDING = 512  # tasks that an executor has at a time


def _take_stored(
    plan: Plan, store: Store | None, found: Comparison, advance: Callable[[int], None]
) -> Flags:
    """Score the stored estimates of a cell. Return which there are, (estimators, replications)."""
    is_done = np.zeros((len(plan.estimators), plan.replications), bool)
    for place, done in enumerate(is_done):
        for numbers, results in store.read(plan.place, place) if store else ():
            is_new = (numbers < len(done)) & ~done[np.minimum(numbers, len(done) - 1)]
            # Those beyond the replications are not scored, so these are put there too.
            estimates = Estimates(np.where(is_new, numbers, len(done)), results)
            found._add(plan.score(place, estimates))
            done[numbers[is_new]] = True
            advance(int(is_new.sum()))
    return is_done


def compare(
    design: Design | Callable[..., Design],
    *,
    grid: Any = None,
    estimators: Any = ("spectral", "scoring", "mle"),
    losses: Any = "stein",
    replications: int = 1000,
    store: str | os.PathLike[str] | None = None,
    rng: Seed = None,
    n_threads: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Compare estimators of Σ by simulation. Every estimator sees the same draws.

    A replication's data depend only on the seed, the cell's values and its number. So adding an
    estimator, a cell or replications changes no earlier result.

    Parameters
    ----------
    design : Design, or a function of the grid's names that returns one
    grid : dict of lists, optional
        Each combination of the values is a cell. A list of dicts, or a frame, gives the cells
        one by one.
    estimators : dict by name, or list
        Each is ``"spectral"``, ``"scoring"``, ``"mle"`` or ``"gibbs"`` (its posterior mean); a dict
        with such an ``"estimator"`` and that function's options, ``model`` and ``prior`` among
        them; or a function ``(model, y)`` from a batch ``(B, T, p)`` to ``(B, p, p)``. It may name
        ``prior``, ``exog``, ``obs_scale`` or the grid's names as further parameters.
    losses : dict by name, or list
        Each is ``"stein"``, for ``tr(Σ⁻¹S) - log|Σ⁻¹S| - p``; ``"frobenius"``, the sum of the
        entries' squared errors; ``"correlation"``, that of the correlations; or a function
        ``(estimate, truth)`` from ``(B, p, p)`` and ``(p, p)`` to ``(B,)``.
    replications : int
        In each cell.
    store : path, optional
        A folder that keeps the estimates as they come. A later call computes only what it lacks.
    rng, n_threads, executor
        Tasks run on threads, or on any ``concurrent.futures`` executor, such as Dask's
        ``client.get_executor()``. A seed gives the same result either way. Pass ``n_threads=1`` if
        a function of your own is not safe on threads.
    progress : bool, optional
        By default, a long run shows a bar in a terminal or a notebook.

    Warns
    -----
    UserWarning
        If an estimator or a loss has failed on any replication, which its mean then leaves out.

    Examples
    --------
    >>> import dlmcov
    >>> def design(n_steps):
    ...     return Design(dlmcov.local_level(2, evolution_cov=1), [[2, 1], [1, 5]], n_steps)
    >>> found = compare(design, grid={"n_steps": [100, 400]}, estimators="scoring", rng=0)
    >>> found.mean[:, 0, 0].round(2)
    array([0.05, 0.01])
    """
    chosen, criteria = read_estimators(estimators), read_losses(losses)
    replications, n_threads = as_count(replications, "replications"), thread_count(n_threads)
    progress = None if progress is None else as_flag(progress, "progress")
    check_executor(executor)
    folder = None if store is None else Store(store, rng)
    cells = read_cells(design, grid, folder.entropy if folder else draw_entropy(rng))
    total = len(cells) * len(chosen) * replications
    check_memory(float(total) * len(criteria), "the losses", "run fewer cells at a time")
    draws = Draws()
    plans = [
        Plan(place, cell, chosen, criteria, replications, folder is not None, draws)
        for place, cell in enumerate(cells)
    ]
    for plan in plans:
        plan.check()
    found = Comparison._empty(
        cells, [x.name for x in chosen], [x.name for x in criteria], replications
    )
    with ExitStack() as stack:
        stack.enter_context(serial_blas(ANY_SIZE))
        advance = stack.enter_context(progress_bar(total, "estimates", progress))
        if folder:
            folder.open(cells, chosen)
            stack.callback(folder.close)
        tasks = (
            task
            for plan in plans
            for task in plan.tasks(_take_stored(plan, folder, found, advance))
        )
        results = run_tasks(run_task, tasks, n_threads, executor, _MOST_PENDING, in_order=False)
        for each in stack.enter_context(closing(results)):
            for scores in each:
                if folder and scores.estimates:
                    folder.write(scores.cell, scores.estimator, scores.estimates)
                found._add(scores)
                advance(len(scores.replications))
    if failures := found._notes("failed", found._errors):
        warn(" ".join(failures) + " The means leave those replications out; see replicates().")
    return found
