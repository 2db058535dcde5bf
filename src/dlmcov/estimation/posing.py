"""From the arguments that `mle` and `likelihood` share to a `Problem`."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dlmcov._base.checks import check_choice
from dlmcov._base.errors import warn
from dlmcov._base.types import Array
from dlmcov.data.arrays import Data, read_data
from dlmcov.data.row_times import usual_steps
from dlmcov.estimation.built import Vector, as_start
from dlmcov.estimation.parameters import ParameterSpace, free_evolutions, free_numbers
from dlmcov.estimation.problem import Problem, noise_of
from dlmcov.filtering.method import Method, no_noise_for
from dlmcov.filtering.priors.pilot import complete_prior
from dlmcov.models.dlm import Model, system_of
from dlmcov.models.factors import factor_form
from dlmcov.models.free_numbers import FreePeriod
from dlmcov.models.prior import Prior, as_prior


def space_of(
    model: Model,
    obs_structure: str | None = None,
    estimate_evolution: Any = False,
    step: float | None = None,
) -> ParameterSpace:
    evolutions = free_evolutions(model, estimate_evolution, "estimate_evolution")
    noise = noise_of(model, obs_structure)
    return ParameterSpace(model, noise, evolutions, free_numbers(model, step))


def problem_of(
    model: Model,
    data: Data,
    prior: Prior | None,
    space: ParameterSpace,
    build: Callable[[Array], Model] | None = None,
) -> Problem:
    given = as_prior(prior)
    if space.noise:  # S_0 only starts the search
        of_state = replace(given, obs_cov=None, diffuse=True)
        method = Method("spectral") if space.has_free_noise else Method(obs_structure="zero")
        whole = complete_prior(model, of_state, data, check_scale=False, method=method)
        whole = replace(whole, diffuse=given._may_be_diffuse())
    else:
        if given.state_cov is not None and any(
            setting.unknown.setting in dict(model._components[setting.part].prior_settings)
            for setting in space.numbers
        ):
            raise ValueError("prior.state_cov replaces what the Free setting shapes; leave one out")
        whole = complete_prior(model, given, data, check_scale=True)
    return Problem(model, space, whole, data, given, build=build)


def _usual_step(model: Model, data: Data) -> float | None:
    if not model._system_for(data).is_continuous:
        return None
    step = float(np.median(usual_steps(data.steps)))
    settings = [free for _, free in model._unknowns.values()]
    if step < 0.5 and any(isinstance(free, FreePeriod) and free.start is None for free in settings):
        warn(
            f"the rows are about {step:.2g} units of time apart, but no period under 2 units can "
            "be found; measure time in a smaller unit, or give the period a start"
        )
    return step


def pose(
    model: Any,
    y: Any,
    prior: Prior | None,
    start: Any,
    obs_structure: str | None,
    estimate_evolution: Any = False,
    **rows: Any,
) -> Problem:
    """``rows`` has the user's exog, obs_scale and times."""
    if obs_structure == "shrunk":
        raise ValueError(
            'a likelihood has no maximum that is "shrunk"; estimate with "diagonal", and then '
            'pass found.model to dlmcov.filter with obs_structure="shrunk"'
        )
    if factor_form(model):
        raise ValueError(
            "factors() is for mle; for a likelihood to call, write it as a DLM with Free entries"
        )
    build = model if callable(model) else None
    if build:
        vector = as_start(start)
        model = build(vector.copy())
    system = system_of(model, "what build returns" if build else "model", free=not build)
    obs_structure = system.obs_structure if obs_structure is None else obs_structure
    check_choice(obs_structure, "obs_structure", ("full", "diagonal", "zero"))
    if obs_structure == "zero" and rows.get("obs_scale") is not None:
        raise ValueError(no_noise_for("obs_scale"))
    if obs_structure == "zero" and not (build or model._unknowns or estimate_evolution):
        raise ValueError(
            "Σ is zero and nothing is Free, which leaves nothing to estimate; use filter"
        )
    if not (build or model._unknowns):
        system.require_likelihood("mle without Free settings")
    if (start is not None and not build) or (estimate_evolution and build):
        raise ValueError(
            "start goes with a function that builds the model, and estimate_evolution with a "
            "model; a Free setting takes its own start"
        )
    if system.integrates_obs_cov and obs_structure != "full":
        raise ValueError("a conjugate model has Σ integrated out, so mle takes no obs_structure")
    data = read_data(system.sizes, y, **rows)
    if build:
        numbers = [("x", 0, Vector.around(vector, np.abs(vector)))]
        space = ParameterSpace(model, noise_of(model, obs_structure), [], numbers)
    else:
        space = space_of(model, obs_structure, estimate_evolution, _usual_step(model, data))
    return problem_of(model, data, prior, space, build)
