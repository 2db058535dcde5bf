"""The likelihood at trial points, with the gradients that the core can give."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dlmcov._base.types import Array, Flags, Integers
from dlmcov._likelihood import FilterLikelihood, ParametricLikelihood, covariance_adjoint
from dlmcov.data.arrays import Data
from dlmcov.estimation.factored import Factored
from dlmcov.estimation.parameters import Numbers, ParameterSpace
from dlmcov.filtering.conditional import Conditional, condition_on_lags
from dlmcov.filtering.method import Method
from dlmcov.filtering.routes.choose import choose_route, run_route
from dlmcov.filtering.state import State
from dlmcov.models.assembly import state_spans
from dlmcov.models.dlm import Model
from dlmcov.models.prior import FullPrior


class PointLikelihood(ABC):
    space: ParameterSpace
    series: Conditional
    exact: Flags  # the parameters in which `at_points` gives the gradient

    @abstractmethod
    def at_points(
        self, factored: Factored, points: Array, members: Integers, gradients: Array | None = None
    ) -> Array:
        """The log-likelihoods, or -inf. ``gradients`` gets the gradients."""

    @abstractmethod
    def last_state(self) -> State:
        """The state after the last evaluation of one point; it tells the cause of a failure."""


def _bounded(setting: Numbers | None, fixed: float = 1.0) -> dict[str, float]:
    if setting is None:
        return {"column": 0, "low": fixed, "high": fixed, "power": 1}
    ends = {name: getattr(setting.unknown, name) for name in ("low", "high", "power")}
    return {"column": setting.columns.start, **ends}


def _free_structs(model: Model, space: ParameterSpace) -> tuple[list[Any], list[Any]]:
    """Return the ``FreeBlock`` and ``Discount`` structs of ``optimize/parameters.pxd``."""
    blocks, discounts, parts = [], [], model._components
    for place, (part, span) in enumerate(zip(parts, state_spans(parts), strict=True)):
        free = {each.unknown.setting: each for each in space.numbers if each.part == place}
        if part.discount < 1 or model._system.nested:
            number = _bounded(free.get("discount"), part.discount)
            discounts.append({"start": span.start, "stop": span.stop, "number": number})
        if (dynamics := part.dynamics) is not None:
            numbers = free.get("damping") or free.get("coefficients")
            settings = {
                "numbers": _bounded(numbers, dynamics.given.get("damping", 1)),
                "frequency": _bounded(free.get("period"), 1 / dynamics.given.get("period", 1)),
            }
            for block, j in dynamics.blocks(numbers.unknown.size if numbers else 1, span.start):
                blocks.append({"block": block, "harmonic": j} | settings)
    return blocks, discounts * any(each.unknown.setting == "discount" for each in space.numbers)


class CompiledLikelihood(PointLikelihood):
    """The core sets each trial's matrices, and the trials share the lanes."""

    def __init__(
        self, model: Model, series: Conditional, space: ParameterSpace, stationary: bool
    ) -> None:
        self.space, self.series, self.exact = space, series, np.ones(space.size, bool)
        free = space.scatter(np.ones((1, space.size)))[0, space.p**2 :].reshape(-1, space.d)
        system = series.start.system.with_noise_in(free > 0)
        series = replace(series, start=replace(series.start, system=system))
        self.core = ParametricLikelihood(*series.arguments())
        states = system.stationary[: None if stationary else 0]
        fixed = space.fixed_part(np.asarray(system.evolution)) if space.evolutions else None
        structs = _free_structs(model, space)
        self.core.set_layout(space.size, space.places, space.sources, *structs, states, fixed)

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
