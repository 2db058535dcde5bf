"""Maximum likelihood for Σ, and for whatever else is free."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from dlmcov._base.checks import as_count, as_flag, check_choice
from dlmcov._base.threads import thread_count
from dlmcov._base.types import Array, Flags
from dlmcov.data.arrays import Data
from dlmcov.estimation.arima_panel import by_series
from dlmcov.estimation.batch import Running, solve_batch
from dlmcov.estimation.cautions import warn_of_estimate, warn_of_prior
from dlmcov.estimation.factor_models.solve import FactorProblem, mle_of_factors, solve_factors
from dlmcov.estimation.outcome import result_of
from dlmcov.estimation.posing import pose, problem_of, space_of
from dlmcov.estimation.problem import Problem
from dlmcov.estimation.result import MLEResult
from dlmcov.models.dlm import Model
from dlmcov.models.factors import factor_form
from dlmcov.models.prior import Prior

_IN_TURN = Running()


def solve(problem: Problem, running: Running = _IN_TURN) -> tuple[MLEResult, Flags]:
    """The estimates for a batch, and whether each model is identified."""
    found, causes = solve_batch(problem, running)
    return result_of(problem, found, causes), found.identified


def estimate(
    model: Model,
    data: Data,
    prior: Prior | None,
    obs_structure: str | None = None,
    running: Running = _IN_TURN,
) -> MLEResult:
    """This is `mle` for a batch, without its checks and warnings."""
    if factor_form(model):
        return solve_factors(FactorProblem.on(model, data), running)
    return solve(problem_of(model, data, prior, space_of(model, obs_structure)), running)[0]


def mle(
    model: Model | Callable[[Array], Model],
    y: Any,
    prior: Prior | None = None,
    *,
    exog: Any = None,
    times: Any = None,
    start: Any = None,
    obs_scale: Any = None,
    obs_structure: str | None = None,
    estimate_evolution: bool | str = False,
    max_iter: int = 1000,
    n_threads: int | None = None,
    on_error: str = "raise",
    progress: bool | None = None,
) -> MLEResult:
    """Maximise the exact likelihood over Σ and the model's `Free` settings.

    `likelihood` gives the same function, for an optimiser or a sampler of your own. A model from
    `factors` is estimated by EM, and gives a `FactorResult`.

    Parameters
    ----------
    model : model, or function from a vector to a model
        The function serves for what `Free` cannot say. It may raise ValueError for a vector that
        is impossible. The estimate of its vector is ``parameters["x"]``.
    y, exog, times, obs_scale
        As for `filter`; each series of a batch has a fit of its own.
    prior : Prior, optional
        Only its state matters, unless the model is conjugate: then Σ is integrated out.
    start : array_like
        For a function: the vector to start from.
    obs_structure : {"full", "diagonal", "zero"}, optional
        By default ``"zero"`` for an `arima`, ``"diagonal"`` for `factors`, and else ``"full"``.
    estimate_evolution : bool or "diagonal"
        In place of `Free`: estimate each part's block of Ω, for the states that have a variance.
    n_threads : int, optional
        For a batch; by default, every processor. Results do not depend on it.
    on_error : {"raise", "flag"}
        With ``"flag"``, a series that has no likelihood is NaN, and shows in ``failed``.
    progress : bool, optional
        Whether to show a bar; by default, for a long run in a terminal or a notebook.

    Warns
    -----
    ConvergenceWarning
        If ``converged`` is false for any series.
    UserWarning
        If the maximum is a ridge, so that the model is not identified; or if Σ is singular there.

    Examples
    --------
    >>> import dlmcov
    >>> y = dlmcov.simulate(dlmcov.local_level(1, evolution_cov=2), 20_000, 5, rng=0).y
    >>> found = mle(dlmcov.local_level(1, evolution_cov=dlmcov.Free()), y)
    >>> {name: round(value.item()) for name, value in found.parameters.items()}
    {'obs_cov': 5, 'local_level.evolution_cov': 2}
    """
    check_choice(on_error, "on_error", ("raise", "flag"))
    progress = None if progress is None else as_flag(progress, "progress")
    running = Running(thread_count(n_threads), on_error, progress)
    max_iter = as_count(max_iter, "max_iter")
    rows = {"exog": exog, "obs_scale": obs_scale, "times": times}
    if factor_form(model):
        others = {"prior": prior, "start": start, "estimate_evolution": estimate_evolution or None}
        return mle_of_factors(model, y, obs_structure, rows | others, max_iter, running)
    problem = by_series(pose(model, y, prior, start, obs_structure, estimate_evolution, **rows))
    (found, identified), data = solve(replace(problem, max_iter=max_iter), running), problem.data
    warn_of_estimate(found, identified, data.batch)
    warn_of_prior(found, prior, data)
    return found if data.batch else found[0]
