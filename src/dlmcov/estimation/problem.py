"""One search from end to end, for a model with free settings or for a function that builds one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.checks import as_floats, first_true
from dlmcov._base.matrices import diagonal_matrices
from dlmcov._base.types import Array, Integers, Members
from dlmcov.data.arrays import Data
from dlmcov.estimation.estimate import Estimate, estimate_at, find_maxima
from dlmcov.estimation.likelihood import CompiledLikelihood, Likelihood, RebuiltLikelihood
from dlmcov.estimation.parameters import Covariance, ParameterSpace
from dlmcov.estimation.starts import from_pilot, from_screening
from dlmcov.filtering.conditional import condition_on_lags, independent_groups
from dlmcov.filtering.failures import raise_first_failure
from dlmcov.filtering.priors.pilot import complete_prior
from dlmcov.models.dlm import Model, system_of
from dlmcov.models.free import FreeNumbers
from dlmcov.models.prior import FullPrior, Prior

_TRIAL_DOUBLES = 2**21  # of curvatures that are held at once
_RESCALINGS = 5
_MANY_PARAMETERS = 40


@dataclass(frozen=True, eq=False)
class Vector(FreeNumbers):
    """The argument of a function that builds a model: ``centre + unit x``, without bounds."""

    centre: Any = None
    unit: Any = None

    @classmethod
    def around(cls, centre: Array, unit: Array) -> "Vector":
        return cls("x", "", centre.shape, -np.inf, np.inf, None, centre, np.where(unit, unit, 1))

    def values(self, angles: Array) -> Array:
        return self.centre + self.unit * angles

    def jacobian(self, angles: Array) -> Array:
        return diagonal_matrices(self.unit + 0 * angles)


def as_start(start: Any) -> Array:
    if start is None:
        raise TypeError("mle(build, y) needs start=, a vector that build takes")
    vector = np.atleast_1d(as_floats(start, "start"))
    if vector.ndim > 1 or not vector.size:
        raise ValueError(f"start has shape {vector.shape}; pass a vector")
    return vector.copy()


def prior_for(
    model: Model, prior: FullPrior, given: Prior | None = None, data: Any = None
) -> FullPrior:
    """A default prior stays as it is, but for what the model's settings say of it."""
    if model._system.has_proper_default:
        return complete_prior(model, given, data, check_scale=False)
    if not prior.restarts:
        return prior
    return replace(prior, state_cov=model._system.with_stationary(prior.state_cov))


def _built(build: Callable[[Array], Model], first: Model, values: dict[str, Array]) -> Model | None:
    try:
        model = build(values["x"].copy())
    except ValueError:  # An example is a negative variance.
        return None
    system_of(model, "what build returns")
    sizes = [
        (type(built), built.n_series, built.n_states, built.n_exog, built._system.n_rows)
        for built in (model, first)
    ]
    if sizes[0] != sizes[1]:
        raise ValueError(f"build gave {first!r}, and then {model!r}; it must keep to one shape")
    return model


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model  # under `build`, the one at the start
    space: ParameterSpace
    prior: FullPrior
    data: Data
    given: Prior
    max_iter: int
    build: Callable[[Array], Model] | None = None

    def prior_of(self, model: Model, members: int | Members) -> FullPrior:
        return prior_for(model, self.prior.of(members), self.given, self.data.of(members))

    def _likelihood(self, context: str) -> Likelihood:
        model, space, system = self.model, self.space, self.model._system
        series = condition_on_lags(system, self.prior, self.data, context=context)
        reorders = system.nested and "discount" in {x.unknown.setting for x in space.numbers}
        if space.noise and not (self.build or reorders):
            return CompiledLikelihood(model, series, space, self.prior.restarts)
        build = partial(_built, self.build, model) if self.build else model._with_values
        return RebuiltLikelihood(build, self.prior_of, self.data, series, space)

    def _n_starts(self) -> int:
        """Periods make for more local maxima, and so do parts that can take each other's roles."""
        numbers = self.space.numbers
        if self.space.size > _MANY_PARAMETERS or not self.space.noise:
            return 1
        count = 2 + bool(numbers) + any(setting.unknown.setting == "period" for setting in numbers)
        return 2 * count if len({setting.part for setting in numbers}) > 1 else count

    def _solve_group(self, context: Callable[[int], str]) -> Estimate:
        likelihood, space = self._likelihood(context(0)), self.space
        missing = np.isnan(likelihood.series.data.y)
        if missing.any() and (empty := np.asarray(missing.all(axis=1))).any():
            member, absent = first_true(empty)
            name = self.data.labels.series_names(space.p)[absent]
            raise ValueError(
                f"{context(member)}series {name!r} has no values, so no likelihood; drop it"
            )
        if self.build or not (space.evolutions or space.numbers):
            objective, starts = from_pilot(likelihood)
        else:
            objective, starts = from_screening(likelihood, self.model, self.data, self._n_starts())
        best = find_maxima(objective, starts, self.max_iter)
        for member in np.flatnonzero(~np.isfinite(best.value)).tolist():
            objective.values(best.point[[member]], np.array([member]))
            raise_first_failure(likelihood.last_state(), self.data.labels, context=context(member))
        return estimate_at(objective, best)

    def _solve_built(self, context: Callable[[int], str]) -> Estimate:
        """Solve for one series.

        The start may be far from the vector's size, so the units follow it.
        """
        problem, noise = self, self.space.noise
        for _ in range(_RESCALINGS):
            found, (setting,) = problem._solve_group(context), problem.space.numbers
            assert isinstance(setting.unknown, Vector)
            x, unit = found.values[0, setting.columns], setting.unknown.unit
            errors = np.sqrt(np.abs(np.diag(found.cov[0])[setting.columns]))
            size = np.fmax(np.abs(x), errors)
            if found.converged[0] and (size < 4 * unit).all():
                break
            numbers = [("x", 0, Vector.around(x, np.where(size > unit / 100, size, unit / 100)))]
            problem = replace(problem, space=ParameterSpace(self.model, noise, [], numbers))
        return found

    @np.errstate(all="ignore")
    def solve(self) -> Estimate:
        everyone, size = np.arange(len(self.data.y)), self.space.size
        step = 1 if self.build else max(_TRIAL_DOUBLES // (8 * size**2), 1)
        groups = [
            group[first : first + step]
            for group in independent_groups(self.model._system, self.data.y, everyone)
            for first in range(0, len(group), step)
        ]

        def solve_group(members: Integers) -> Estimate:
            def context(place: int) -> str:
                return f"in series {members[place]} of the batch, " if self.data.batch else ""

            part = replace(self, prior=self.prior.of(members), data=self.data.of(members))
            return (part._solve_built if self.build else part._solve_group)(context)

        columns = zip(*map(solve_group, groups), strict=True)
        order = np.argsort(np.concatenate(groups))
        return Estimate(*(np.concatenate(column)[order] for column in columns))


def noise_of(model: Model, obs_structure: str) -> Covariance | None:
    """Σ, unless the model's likelihood has it integrated out."""
    if model._system.integrates_obs_cov:
        return None
    series = np.arange(model.n_series)
    blocks = [series] if obs_structure == "full" else list(series[:, None])
    return Covariance("obs_cov", series[None], blocks)
