"""One search from end to end, for a model with free settings or for a function that builds one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.checks import first_true
from dlmcov._base.limits import check_memory
from dlmcov._base.threads import Cancelled, progress_bar
from dlmcov._base.types import Array, Integers, Members
from dlmcov.data.arrays import Data
from dlmcov.estimation.arima import arima_likelihood
from dlmcov.estimation.batch import context_of
from dlmcov.estimation.built import Vector, checked_build
from dlmcov.estimation.entries import with_entries_in_units
from dlmcov.estimation.estimate import Errors, Estimate, Shape, estimate_at, find_maxima
from dlmcov.estimation.factored import Factored
from dlmcov.estimation.large.errors import ScoredLikelihood, kronecker_errors
from dlmcov.estimation.large.scores import ScorePass
from dlmcov.estimation.large.solve import (
    first_point,
    has_exact_score,
    maximize_covariances,
)
from dlmcov.estimation.likelihood import CompiledLikelihood, PointLikelihood, RebuiltLikelihood
from dlmcov.estimation.maximize import maximize
from dlmcov.estimation.objective import Objective
from dlmcov.estimation.parameters import Covariance, ParameterSpace
from dlmcov.estimation.starts import from_pilot, from_screening, typical_variances
from dlmcov.filtering.conditional import Conditional, condition_on_lags, independent_groups
from dlmcov.filtering.failures import raise_first_failure
from dlmcov.filtering.priors.pilot import complete_prior
from dlmcov.models.dlm import Model
from dlmcov.models.prior import FullPrior, Prior, as_prior

_TRIAL_DOUBLES = 2**21  # of curvatures that are held at once
_LARGEST_GROUP = 128  # of series that are searched in step
_RESCALINGS = 5
_MANY_PARAMETERS = 40
_NEAR = 1e-2  # of log-likelihood left to gain, at which the Hessian is that of the maximum


def prior_for(
    model: Model, prior: FullPrior, given: Prior | None = None, data: Any = None
) -> FullPrior:
    """A default prior stays as it is, but for what the model's settings say of it."""
    if model._system.has_proper_default:
        return complete_prior(model, given, data, check_scale=False)
    if not prior.restarts:
        return prior
    system = model._system if data is None else model._system_for(data)
    if as_prior(given).state_mean is None:
        prior = replace(prior, state_mean=system.with_stationary_mean(prior.state_mean))
    return replace(prior, state_cov=system.with_stationary(prior.state_cov))


@dataclass(frozen=True, eq=False)
class Problem:
    model: Model  # under `build`, the one at the start
    space: ParameterSpace
    prior: FullPrior
    data: Data
    given: Prior
    max_iter: int = 1000
    build: Callable[[Array], Model] | None = None
    cancelled: Cancelled = None

    def of(self, members: Members) -> "Problem":
        return replace(self, prior=self.prior.of(members), data=self.data.of(members))

    @property
    def is_large(self) -> bool:
        """Whether it is a search for covariances alone, of which a Hessian would cost too much."""
        space = self.space
        return space.size > _MANY_PARAMETERS and space.has_free_noise and not space.numbers

    @property
    def shape(self) -> Shape:
        """A function of the user's own may not be safe on threads."""
        side = max(self.model._system.size, self.space.size)
        return Shape(self.space.size, not self.is_large, side, not self.build)

    def in_units(self) -> "Problem":
        """The problem of one series, with any free entries in the units of its data."""
        if not self.space.has_free_entries:
            return self
        return replace(self, space=with_entries_in_units(self.space, self.model, self.data))

    def prior_of(self, model: Model, members: int | Members) -> FullPrior:
        return prior_for(model, self.prior.of(members), self.given, self.data.of(members))

    def likelihood(self, series: Conditional, n_hessians: int = 0) -> PointLikelihood:
        model, space, n_rows = self.model, self.space, series.data.y.shape[1]
        has_default_mean = self.prior.restarts and self.given.state_mean is None
        if has_default_mean and (quick := arima_likelihood(model, series, space)):
            return quick
        squares = bool(space.numbers) + 2 * model._system.is_discounted
        size = n_rows * (space.p * (space.p + 2 * space.d) + squares * space.d**2)
        check_memory(
            size + n_hessians * space.size**2,
            f"a likelihood with {space.size:,} parameters",
            "use dlmcov.filter instead",
        )
        if space.noise and not self.build:
            return CompiledLikelihood(model, series, space, self.prior.restarts, has_default_mean)
        build = (
            partial(checked_build, self.build, model, self.data)
            if self.build
            else model._with_values
        )
        return RebuiltLikelihood(build, self.prior_of, self.data, series, space)

    def starts(self, likelihood: PointLikelihood) -> tuple[Objective, Array]:
        """The objective, in units of a first guess, and the points to search from."""
        if self.build or not (self.space.evolutions or self.space.numbers):
            return from_pilot(likelihood)
        return from_screening(likelihood, self.model, self.data, self._n_starts())

    def _n_starts(self) -> int:
        """Periods make for more local maxima, and so do parts that can take each other's roles."""
        numbers = self.space.numbers
        if self.space.size > _MANY_PARAMETERS or not self.space.noise:
            return 1
        count = 2 + bool(numbers) + any(setting.unknown.setting == "period" for setting in numbers)
        return 2 * count if len({setting.part for setting in numbers}) > 1 else count

    def series(self, context: Callable[[int], str]) -> Conditional:
        system = self.model._system_for(self.data)
        series = condition_on_lags(system, self.prior, self.data, context=context(0))
        missing = np.isnan(series.data.y)
        if missing.any() and (empty := np.asarray(missing.all(axis=1))).any():
            member, absent = first_true(empty)
            name = self.data.labels.series_names(self.space.p)[absent]
            raise ValueError(
                f"{context(member)}series {name!r} has no values, so no likelihood; drop it"
            )
        return series

    def _solve_large(self, series: Conditional, context: str, tick: Callable[[], None]) -> Estimate:
        score = ScorePass(series, self.space, self.prior.restarts, self.cancelled)
        start = first_point(score, typical_variances(self.model, self.data, self.space)[0])
        raise_first_failure(start.scored.state, self.data.labels, context=context)
        return maximize_covariances(score, start, self.max_iter, tick)

    def errors_at(self, values: Array) -> Errors:
        """The standard errors of one series' estimates, if its search has not found them."""
        series, space = self.series(lambda _: ""), self.space
        score = ScorePass(series, space, self.prior.restarts, None)
        if space.is_large_noise:
            return kronecker_errors(score, values)
        check_memory(12 * space.size**2, f"the Hessian of {space.size:,} parameters", "free fewer")
        factored = Factored(space, typical_variances(self.model, self.data, space))
        start, counts = factored.point_of(values[None])[:, None], np.array([score.n_rows])
        with progress_bar(space.size, "passes", None) as advance:
            objective = Objective(ScoredLikelihood(score, advance), factored)
            found = estimate_at(objective, maximize(objective, start, counts, 0, False, _NEAR))
        return Errors.of(space, np.asarray(found.cov))

    def _solve_group(self, context: Callable[[int], str], tick: Callable[[], None]) -> Estimate:
        series = self.series(context)
        if self.is_large and has_exact_score(series, self.space, self.prior.diffuse):
            return self._solve_large(series, context(0), tick)
        likelihood = self.likelihood(series, 6 + len(series.data.y))
        objective, starts = self.starts(likelihood)
        objective.tick = tick
        best = find_maxima(objective, starts, self.max_iter)
        for member in np.flatnonzero(~np.isfinite(best.value)).tolist():
            objective.values(best.point[[member]], np.array([member]))
            raise_first_failure(likelihood.last_state(), self.data.labels, context=context(member))
        return estimate_at(objective, best)

    def _solve_built(self, context: Callable[[int], str], tick: Callable[[], None]) -> Estimate:
        """Solve for one series.

        The start may be far from the vector's size, so the units follow it.
        """
        problem, noise = self, self.space.noise
        for _ in range(_RESCALINGS):
            found, (setting,) = problem._solve_group(context, tick), problem.space.numbers
            assert isinstance(setting.unknown, Vector)
            x, unit = found.values[0, setting.columns], setting.unknown.unit
            errors = np.sqrt(np.abs(np.diag(np.asarray(found.cov)[0])[setting.columns]))
            size = np.fmax(np.abs(x), errors)
            if found.converged[0] and (size < 4 * unit).all():
                break
            numbers = [("x", 0, Vector.around(x, np.where(size > unit / 100, size, unit / 100)))]
            problem = replace(problem, space=ParameterSpace(self.model, noise, [], numbers))
        return found

    def groups(self) -> list[Integers]:
        """The members that are searched together. They do not depend on the threads."""
        everyone, size = np.arange(len(self.data.y)), self.space.size
        step = min(max(_TRIAL_DOUBLES // (8 * size**2), 1), _LARGEST_GROUP)
        step = 1 if self.build or self.is_large or self.space.has_free_entries else step
        return [
            group[first : first + step]
            for group in independent_groups(self.model._system, self.data.y, everyone)
            for first in range(0, len(group), step)
        ]

    def context_of(self, members: Integers) -> Callable[[int], str]:
        """How a message about one of these members begins."""
        return lambda place: context_of(members[place], self.data)

    @np.errstate(all="ignore")
    def solve(self, members: Integers, tick: Callable[[], None], cancelled: Cancelled) -> Estimate:
        """Solve for one of the `groups`. ``tick`` is called at each step of the search."""
        context = self.context_of(members)
        part = replace(self.of(members), cancelled=cancelled).in_units()
        return (part._solve_built if self.build else part._solve_group)(context, tick)


def noise_of(model: Model, obs_structure: str | None) -> Covariance | None:
    """Σ, unless the model's likelihood has it integrated out. One of zero has no blocks."""
    if model._system.integrates_obs_cov:
        return None
    series = np.arange(model.n_series)
    blocks = {"full": [series], "diagonal": list(series[:, None]), "zero": []}
    return Covariance("obs_cov", series[None], blocks[obs_structure or model._system.obs_structure])
