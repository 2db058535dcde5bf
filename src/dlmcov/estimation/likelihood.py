"""The likelihood at trial points, with the gradients that the core can give."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dlmcov._base.types import Array, Flags, Integers
from dlmcov._kernels import SHAPES, pull_back_entries
from dlmcov.data.arrays import Data
from dlmcov.estimation.factored import Factored
from dlmcov.estimation.parameters import Numbers, Space
from dlmcov.filtering.conditional import Conditional, condition_on_lags
from dlmcov.filtering.method import Method
from dlmcov.filtering.routes.qr import advance_from_start
from dlmcov.filtering.state import State
from dlmcov.models.assembly import state_spans
from dlmcov.models.dlm import Model
from dlmcov.models.prior import FullPrior


class Surface(ABC):
    space: Space
    series: Conditional
    exact: Flags  # the parameters in which `at_points` gives the gradient

    @abstractmethod
    def at_points(
        self, factored: Factored, points: Array, members: Integers, slopes: Array | None = None
    ) -> Array:
        """The log-likelihoods, or -inf. ``slopes`` gets the gradients."""

    @abstractmethod
    def last_state(self) -> State:
        """After the last evaluation of one point; it tells the cause of a failure."""


def _bounded(own: Numbers | None, fixed: float = 1.0) -> dict[str, float]:
    if own is None:
        return {"column": 0, "low": fixed, "high": fixed}
    return {"column": own.columns.start, "low": own.unknown.low, "high": own.unknown.high}


def _shapes(model: Model, space: Space) -> list[dict[str, Any]]:
    """As ``_core/optimize/transitions.pxd`` takes them."""
    shapes, p = [], model.n_series
    for place, (part, span) in enumerate(
        zip(model._components, state_spans(model._components), strict=True)
    ):
        free = {own.unknown.setting: own for own in space.numbers if own.part == place}
        plain = {
            "first": span.start,
            "order": 1,
            "each": 1,
            "harmonic": 0,
            "frequency": _bounded(None),
        }
        if "discount" in free:
            first = model._system.discount_spans[:, 0].tolist().index(span.start)
            shapes += [
                plain
                | {"kind": SHAPES["discount"], "first": first, "number": _bounded(free["discount"])}
            ]
        if (dynamics := part.dynamics) is None:
            continue
        number = free.get("damping") or free.get("coefficients")
        plain |= {
            "kind": SHAPES[dynamics.kind],
            "number": _bounded(number, dynamics.given.get("damping", 1)),
        }
        if number and not dynamics.harmonics:
            each = number.unknown.size // (dynamics.order if dynamics.kind == "companion" else 1)
            shapes += [plain | {"order": dynamics.order, "each": each}]
        plain["frequency"] = _bounded(free.get("period"), 1 / dynamics.given.get("period", 1))
        for j, first, size in dynamics.waves():
            shapes += [plain | {"first": span.start + first * p, "order": size, "harmonic": j}]
    return shapes


class Compiled(Surface):
    """The core sets each trial's matrices, and the trials share the lanes."""

    def __init__(self, model: Model, series: Conditional, space: Space, stationary: bool) -> None:
        self.space, self.series, self.exact = space, series, np.ones(space.size, bool)
        for own in space.numbers:
            self.exact[own.columns] = own.unknown.setting != "discount"
        states = series.start.system.stationary[: None if stationary else 0]
        self.landscape = series.landscape(space, _shapes(model, space), states)

    def at_points(
        self, factored: Factored, points: Array, members: Integers, slopes: Array | None = None
    ) -> Array:
        return self.landscape.at_points(factored, np.ascontiguousarray(points), members, slopes)

    def last_state(self) -> State:
        return replace(self.series.start, records=self.landscape.records[:1])


class Rebuilt(Surface):
    """Each trial has a model of its own making. ``build`` returns None for an impossible one."""

    def __init__(
        self,
        build: Callable[[dict[str, Array]], Model | None],
        prior_for: Callable[[Model, int], FullPrior],
        data: Data,
        series: Conditional,
        space: Space,
    ) -> None:
        self.build, self.prior_for, self.data = build, prior_for, data
        self.series, self.space, self.state = series, space, series.start
        self.exact = np.zeros(space.size, bool)
        if space.noise and not series.start.system.nested:
            self.exact[: space.n_entries] = space.rows < space.p

    def last_state(self) -> State:
        return self.state

    def _at_point(self, settings: dict[str, Array], member: int, bars: Array | None) -> float:
        if (model := self.build(settings)) is None:
            return -np.inf
        prior, data = self.prior_for(model, member), self.data.of(member)
        if not self.space.noise:  # Σ is integrated out
            self.state = State.start(model._system, Method("spectral"), prior, 1)
            advance_from_start(self.state, data)
            return -np.inf if self.state["status"].any() else self.state["loglik"].item()
        series = condition_on_lags(model._system, prior, data)
        series.start["obs_cov"][:] = settings["obs_cov"].ravel()
        likelihood = series.likelihood()
        value = likelihood.evaluate(series.start.records[0], 0, bars)
        self.state = replace(series.start, records=likelihood.records[:1])
        return value

    def at_points(
        self, factored: Factored, points: Array, members: Integers, slopes: Array | None = None
    ) -> Array:
        space, values = self.space, np.empty(len(members))
        for i, (point, member) in enumerate(zip(points, members.tolist(), strict=True)):
            entries, bars = factored.entries(point, member), None
            settings = space.matrices(entries[None]) | space.numbers_at(point[None])
            if slopes is not None and self.exact.any():
                bars = np.zeros(space.p**2 + 2 * space.d**2 + space.d)
            values[i] = self._at_point({k: own[0] for k, own in settings.items()}, member, bars)
            if slopes is not None and bars is not None:
                slopes[i, : space.n_entries] = space.collect(bars)
                pull_back_entries(factored, point, member, slopes[i])
        return values
