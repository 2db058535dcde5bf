"""The likelihood at trial points, with the gradients that the core can give."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from dlmcov._base.types import Array, Flags, Integers
from dlmcov._likelihood import FilterLikelihood, ParametricLikelihood, covariance_adjoint
from dlmcov.data.arrays import Data
from dlmcov.estimation.factored import Factored
from dlmcov.estimation.layout import structs_of
from dlmcov.estimation.parameters import ParameterSpace
from dlmcov.filtering.conditional import Conditional, condition_on_lags
from dlmcov.filtering.method import Method
from dlmcov.filtering.routes.choose import choose_route, run_route
from dlmcov.filtering.state import State
from dlmcov.models.dlm import Model
from dlmcov.models.prior import FullPrior


class PointLikelihood(ABC):
    space: ParameterSpace
    series: Conditional
    exact: Flags  # the parameters in which `at_points` gives the gradient
    is_rough = False  # whether it takes differences for that, which have fewer digits

    @abstractmethod
    def at_points(
        self, factored: Factored, points: Array, members: Integers, gradients: Array | None = None
    ) -> Array:
        """The log-likelihoods, or -inf. ``gradients`` gets the gradients."""

    @abstractmethod
    def last_state(self) -> State:
        """The state after the last evaluation of one point; it tells the cause of a failure."""


class CompiledLikelihood(PointLikelihood):
    """The core sets each trial's matrices, and the trials share the lanes."""

    def __init__(
        self,
        model: Model,
        series: Conditional,
        space: ParameterSpace,
        sets_cov: bool,
        sets_mean: bool = False,
    ) -> None:
        """The flags say what each trial sets of the stationary states' prior."""
        self.space, self.series, self.exact = space, series, np.ones(space.size, bool)
        free = space.scatter(np.ones((1, space.size)))[0, space.p**2 :].reshape(-1, space.d)
        system = series.start.system.with_noise_in(free > 0)
        series = replace(series, start=replace(series.start, system=system))
        self.core = ParametricLikelihood(*series.arguments())
        states = system.stationary[: None if sets_cov else 0]
        fixed = space.fixed_part(np.asarray(system.evolution)) if space.evolutions else None
        start = states, sets_mean and system.intercept is not None and len(states) > 0
        places = space.size, space.places, space.sources
        self.core.set_layout(*places, *structs_of(model, space), *start, fixed)

    def at_points(
        self, factored: Factored, points: Array, members: Integers, gradients: Array | None = None
    ) -> Array:
        points, values = np.ascontiguousarray(points), np.empty(len(points))
        self.core.at_points(factored.sizes, factored.roots, points, members, values, gradients)
        return values

    def last_state(self) -> State:
        return replace(self.series.start, records=self.core.records[:1])


@dataclass(eq=False)
class RebuiltLikelihood(PointLikelihood):
    """A likelihood that builds a model for each trial; ``build`` gives None if it is impossible."""

    build: Callable[[dict[str, Array]], Model | None]
    prior_for: Callable[[Model, int], FullPrior]
    data: Data
    series: Conditional
    space: ParameterSpace

    def __post_init__(self) -> None:
        space, self.state = self.space, self.series.start
        self.exact = np.zeros(space.size, bool)
        if space.noise:
            self.exact[: space.n_entries] = space.rows < space.p

    def last_state(self) -> State:
        return self.state

    def _at_point(self, settings: dict[str, Array], member: int, bars: Array | None) -> float:
        if (model := self.build(settings)) is None:
            return -np.inf
        prior, data = self.prior_for(model, member), self.data.of(member)
        if not self.space.noise:  # Σ is integrated out
            self.state = State.start(model._system, Method("spectral"), prior, 1)
            run_route(choose_route(self.state, data, has_paths=False), self.state, data, {})
            return -np.inf if self.state["status"].any() else self.state["loglik"].item()
        series = condition_on_lags(model._system_for(data), prior, data)
        series.start["obs_cov"][:] = settings["obs_cov"].ravel()
        likelihood = FilterLikelihood(*series.arguments())
        value = likelihood.evaluate(bars)
        self.state = replace(series.start, records=likelihood.records[:1])
        return value

    def at_points(
        self, factored: Factored, points: Array, members: Integers, gradients: Array | None = None
    ) -> Array:
        space, values = self.space, np.empty(len(members))
        for i, (point, member) in enumerate(zip(points, members.tolist(), strict=True)):
            entries, bars = factored.entries(point, member), None
            settings = space.matrices(entries[None]) | space.numbers_at(point[None])
            if gradients is not None and self.exact.any():
                bars = np.zeros(space.p**2 + 2 * space.d**2 + space.d)
            values[i] = self._at_point({k: stack[0] for k, stack in settings.items()}, member, bars)
            if gradients is not None and bars is not None:
                gradients[i, : space.n_entries] = space.collect(bars)
                covariance_adjoint(factored.sizes, factored.roots, point, member, gradients[i])
        return values
