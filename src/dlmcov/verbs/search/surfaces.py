"""The likelihood at trial points, with the gradients that the core can give."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.types import Array, Flags, Integers
from dlmcov._engine import triangular_roots
from dlmcov._engine.conditional import Conditional, condition_on_lags
from dlmcov._engine.state import Method, State
from dlmcov.data.arrays import Data
from dlmcov.models.assembly import state_spans
from dlmcov.models.dlm import Model
from dlmcov.models.dynamics import stationary_cov
from dlmcov.priors.prior import FullPrior
from dlmcov.verbs.search.space import Numbers, Space

COMPLEX_STEP = 1e-30


class Trials(NamedTuple):
    entries: Array
    points: Array  # for the columns of the other numbers
    members: Integers


class Surface(ABC):
    space: Space
    series: Conditional
    exact: Flags  # the parameters in which `evaluate` gives the gradient

    @abstractmethod
    def evaluate(self, trials: Trials, slopes: Array | None = None) -> Array:
        """The log-likelihoods. ``slopes`` gets the gradients in the entries, and in the angles."""

    @abstractmethod
    def last_state(self) -> State:
        """After the last evaluation of one point; it tells the cause of a failure."""


class Stacked(Surface):
    """Each trial's matrices are a layer of one stack, so that the trials share the lanes."""

    def __init__(self, model: Model, series: Conditional, space: Space, stationary: bool) -> None:
        self.space, self.series, system = space, series, series.start.system
        spans, d = state_spans(model._components), system.n_states
        self.exact = np.ones(space.size, bool)
        self.discounts: list[tuple[int, Numbers]] = []
        shaping: dict[int, list[Numbers]] = {}
        for own in space.numbers:
            if own.unknown.setting == "discount":
                self.discounts += [
                    (system.discount_spans[:, 0].tolist().index(spans[own.part].start), own)
                ]
                self.exact[own.columns] = False
            else:
                shaping.setdefault(own.part, []).append(own)
        self.shaping = [
            (spans[k], model._components[k].dynamics, own) for k, own in shaping.items()
        ]
        self.evolution = np.array(system.evolution if space.evolutions else 0)  # its fixed part
        for free in space.evolutions:
            self.evolution[:, free.targets.ravel()] = 0
        states = system.stationary if stationary and space.size > space.p else system.stationary[:0]
        self.settling = (states[:, None] * d + states) if len(states) else None
        self.likelihood = series.likelihood(bool(shaping))

    def last_state(self) -> State:
        return replace(self.series.start, records=self.likelihood.records[:1])

    def _transitions(self, points: Array) -> tuple[Array, list[Array]]:
        """And for each part, its block's derivatives ``(n, angles, size, size)``."""
        given: Any = self.series.start.system.transition
        stack, derivatives = given[None].repeat(len(points), axis=0), []
        for span, dynamics, numbers in self.shaping:
            first, stop = numbers[0].columns.start, numbers[-1].columns.stop
            moved = points[:, None] + 1j * COMPLEX_STEP * np.eye(
                stop - first, points.shape[1], first
            )
            moved = moved.reshape(-1, points.shape[1])
            settings = {
                own.unknown.setting: own.unknown.values(moved[:, own.columns]) for own in numbers
            }
            blocks = dynamics(**settings)  # type: ignore[misc]
            blocks = blocks.reshape(len(points), -1, *blocks.shape[1:])
            stack[:, :, span, span] = blocks[:, :1].real
            derivatives.append(blocks.imag)
        return stack, derivatives

    def evaluate(self, trials: Trials, slopes: Array | None = None) -> Array:
        space, start, (entries, points, members) = self.space, self.series.start, trials
        n, p, d, system = len(members), space.p, space.d, start.system
        flat, records, stacks = space.spread_out(entries), start.records[members], {}
        records[:, start.fields["obs_cov"][0]] = flat[:, : p * p]
        if space.evolutions:
            stacks["evolution"] = covs = self.evolution + flat[:, p * p :].reshape(n, 1, d, d)
            stacks["evolution_root"] = triangular_roots(covs.reshape(-1, d, d)).reshape(covs.shape)
        if self.discounts:
            stacks["discounts"] = system.discounts.repeat(n, axis=0)
        for place, own in self.discounts:
            stacks["discounts"][:, place] = own.unknown.values(points[:, own.columns])
        derivatives: list[Array] = []
        if self.shaping:
            stacks["transition"], derivatives = self._transitions(points)
        if self.settling is not None:
            moves, noises = (
                (stacks[name][:, 0] if name in stacks else getattr(system, name)[:1]).reshape(
                    -1, d * d
                )[:, self.settling]
                for name in ("transition", "evolution")
            )
            first_covs = stationary_cov(moves, noises)
            records[:, start.fields["cov"][0].start + self.settling] = first_covs
        if slopes is None:
            return self.likelihood.evaluate(records, members, stacks)

        bars = np.empty((n, p * p + 2 * d * d + d))  # of Σ, Ω, P and m
        in_transition = np.empty((n, d * d)) if self.shaping else None
        values = self.likelihood.evaluate(records, members, stacks, bars, in_transition)
        if self.settling is not None:  # the adjoint of P = G P G' + Ω
            pulled = stationary_cov(moves.mT, bars[:, p * p + d * d + self.settling])
            bars[:, p * p + self.settling] += pulled
            if in_transition is not None:
                in_transition[:, self.settling] += 2 * pulled @ moves @ first_covs
        slopes[:, : space.n_entries] = space.collect(bars)
        for (span, _, numbers), blocks in zip(self.shaping, derivatives, strict=True):
            block_bars = np.reshape(in_transition, (n, d, d))[:, span, span]  # type: ignore[arg-type]
            columns = slice(numbers[0].columns.start, numbers[-1].columns.stop)
            slopes[:, columns] = np.einsum("nkij,nij->nk", blocks, block_bars) / COMPLEX_STEP
        return values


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

    def evaluate(self, trials: Trials, slopes: Array | None = None) -> Array:
        space, values = self.space, np.full(len(trials.members), -np.inf)
        settings = space.matrices(trials.entries) | space.numbers_at(trials.points)
        bars = np.zeros((len(values), space.p**2 + 2 * space.d**2 + space.d))
        differentiates = slopes is not None and self.exact.any()
        for i, member in enumerate(trials.members.tolist()):
            if (model := self.build({name: own[i] for name, own in settings.items()})) is None:
                continue
            prior = self.prior_for(model, member)
            series = condition_on_lags(model._system, prior, self.data.of(member))
            if space.noise:
                series.start["obs_cov"][:] = settings["obs_cov"][i].ravel()
            else:
                series = replace(series, start=replace(series.start, method=Method("spectral")))
            likelihood, own_bars = series.likelihood(), bars[i] if differentiates else None
            (values[i],) = likelihood.evaluate(
                series.start.records, np.zeros(1, np.int64), {}, own_bars
            )
            self.state = replace(series.start, records=likelihood.records[:1])
        if slopes is not None and differentiates:
            slopes[:, : space.n_entries] = space.collect(bars)
        return values
