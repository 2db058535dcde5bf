"""Maximum likelihood for Σ, and for whatever else is free."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dlmcov._base.checks import as_count, as_flag, check_choice
from dlmcov._base.threads import thread_count
from dlmcov._base.types import Array, Flags
from dlmcov.data.arrays import Data, read_data
from dlmcov.estimation.batch import Running, solve_batch
from dlmcov.estimation.cautions import warn_of_estimate, warn_of_prior
from dlmcov.estimation.outcome import result_of
from dlmcov.estimation.parameters import ParameterSpace, free_evolutions, free_numbers
from dlmcov.estimation.problem import Problem, Vector, as_start, noise_of
from dlmcov.estimation.result import MLEResult
from dlmcov.filtering.priors.pilot import complete_prior
from dlmcov.models.dlm import Model, system_of
from dlmcov.models.prior import Prior, as_prior

_IN_TURN = Running()


def estimate(
    model: Model,
    data: Data,
    prior: Prior | None,
    space: ParameterSpace,
    max_iter: int = 1000,
    build: Callable[[Array], Model] | None = None,
    running: Running = _IN_TURN,
) -> tuple[MLEResult, Flags]:
    """The estimates for a batch, and whether each model is identified."""
    given = as_prior(prior)
    if space.noise:  # S_0 only starts the search
        of_state = replace(given, obs_cov=None, diffuse=True)
        whole = complete_prior(model, of_state, data, check_scale=False)
        whole = replace(whole, diffuse=given._may_be_diffuse())
    else:
        if given.state_cov is not None and any(
            setting.unknown.setting in dict(model._components[setting.part].prior_settings)
            for setting in space.numbers
        ):
            raise ValueError("prior.state_cov replaces what the Free setting shapes; leave one out")
        whole = complete_prior(model, given, data, check_scale=True)
    problem = Problem(model, space, whole, data, given, max_iter, build)
    found, causes = solve_batch(problem, running)
    return result_of(problem, found, causes), found.identified


def space_of(
    model: Model, obs_structure: str = "full", estimate_evolution: Any = False
) -> ParameterSpace:
    evolutions = free_evolutions(model, estimate_evolution, "estimate_evolution")
    return ParameterSpace(model, noise_of(model, obs_structure), evolutions, free_numbers(model))


def mle(
    model: Model | Callable[[Array], Model],
    y: Any,
    prior: Prior | None = None,
    *,
    exog: Any = None,
    start: Any = None,
    obs_scale: Any = None,
    obs_structure: str = "full",
    estimate_evolution: bool | str = False,
    max_iter: int = 1000,
    n_threads: int | None = None,
    on_error: str = "raise",
    progress: bool | None = None,
) -> MLEResult:
    """Maximise the exact likelihood over Σ and the model's `Free` settings.

    Parameters
    ----------
    model : model, or function from a vector to a model
        The function serves for what `Free` cannot say. It may raise ValueError for a vector that
        is impossible. The estimate of its vector is ``parameters["x"]``.
    y, exog, obs_scale
        As for `filter`; each series of a batch has a fit of its own.
    prior : Prior, optional
        Only its state matters, unless the model is conjugate: then Σ is integrated out.
    start : array_like
        For a function: the vector to start from.
    obs_structure : {"full", "diagonal"}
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
    if obs_structure == "shrunk":
        raise ValueError(
            'a likelihood has no maximum that is "shrunk"; estimate with "diagonal", and then '
            'pass found.model to dlmcov.filter with obs_structure="shrunk"'
        )
    check_choice(obs_structure, "obs_structure", ("full", "diagonal"))
    check_choice(on_error, "on_error", ("raise", "flag"))
    progress = None if progress is None else as_flag(progress, "progress")
    running, build = Running(thread_count(n_threads), on_error, progress), None
    if callable(model):
        build, vector = model, as_start(start)
        model = build(vector.copy())
        system = system_of(model, "what build returns")
        numbers = [("x", 0, Vector.around(vector, np.abs(vector)))]
        space = ParameterSpace(model, noise_of(model, obs_structure), [], numbers)
    else:
        system = system_of(model, free=True)
        if not model._unknowns:
            system.require_likelihood("mle without Free settings")
        space = space_of(model, obs_structure, estimate_evolution)
    if (start is not None and not build) or (estimate_evolution and build):
        raise ValueError(
            "start goes with a function that builds the model, and estimate_evolution with a "
            "model; a Free setting takes its own start"
        )
    if not space.noise and obs_structure != "full":
        raise ValueError("a conjugate model has Σ integrated out, so mle takes no obs_structure")
    data = read_data(system.sizes, y, exog, obs_scale=obs_scale)
    max_iter = as_count(max_iter, "max_iter")
    found, identified = estimate(model, data, prior, space, max_iter, build, running)
    warn_of_estimate(found, identified, data.batch)
    warn_of_prior(found, prior, data)
    return found if data.batch else found[0]
