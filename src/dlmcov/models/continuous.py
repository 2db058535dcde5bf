"""A model read in continuous time, which ``_core/continuous/steps.pxd`` takes over any step."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from dlmcov._base.caching import cached_property
from dlmcov._base.types import Array, Flags, Integers
from dlmcov._kernels import CONSTANTS, CoreModel
from dlmcov._matrices import BLOCK_KINDS
from dlmcov.data.arrays import Data, Sizes
from dlmcov.models.assembly import state_spans
from dlmcov.models.component import Component
from dlmcov.models.system import System

_TAKEN = "times= takes levels, trends, seasons, cycles, regressions and autoregressions of order 1"


@dataclass(frozen=True, eq=False)
class ContinuousSystem(System):
    """The matrices are those of one unit of time. The step is the last of the ``n_exog`` inputs."""

    blocks: Integers = field(kw_only=True)  # the fields of ``Continuous`` in ``base/records.pxd``
    pairs: Integers = field(kw_only=True)
    spacing: int = field(kw_only=True)
    is_continuous: ClassVar[bool] = True

    def _make_core(self) -> CoreModel:
        core = super()._make_core()
        core.make_continuous(self.blocks.ravel(), self.pairs.ravel(), self.spacing)
        return core

    @cached_property
    def sizes(self) -> Sizes:
        return Sizes(self.n_series, self.n_exog - 1, self.n_rows, False, self.evolution_labels)

    @cached_property
    def _block_of_state(self) -> Integers:
        found = np.empty(self.n_states, np.int64)
        for number, (_, first, order) in enumerate(self.blocks.tolist()):
            found[first : first + order * self.spacing : self.spacing] = number
        return found

    @property
    def decays(self) -> Array:
        """The λ of each state's block: its G^s falls as exp(-λ s), or no faster."""
        return self.core.block_rates()[self._block_of_state, 0]

    def with_noise_in(self, places: Flags) -> Self:
        linked = np.zeros((len(self.blocks),) * 2, bool)
        linked[*self._block_of_state[np.argwhere(places).T]] = True
        linked[*self.pairs.T] = True
        return replace(self, pairs=np.ascontiguousarray(np.argwhere(np.triu(linked))))

    def first_evolution(self) -> Array:
        return self.core.evolution_over(1.0)

    def transitions_over(self, steps: Array, row: int = 0) -> Array | None:
        if self.transition is None:
            return None
        return self.core.transitions_over(steps.flatten()).reshape(*steps.shape, -1, self.n_states)

    def transitions_of(self, first_row: int, data: Data) -> Array | None:
        return self.transitions_over(data.steps)

    @property
    def can_share_gains(self) -> bool:
        return False


def _refuse(part: Component, reason: str) -> ValueError:
    return ValueError(f"{part.label} has no form in continuous time: {reason}")


def _trend_blocks(part: Component, transition: Array, p: int) -> Iterator[tuple[str, int, int]]:
    order, most = part.n_states // p, CONSTANTS["max_trend_order"]
    if order > most or (order > 2 and transition.diagonal().min() < 1):
        raise ValueError(
            f"times= takes a polynomial up to order {most}, or a damped one of order 2, but not "
            f"{part.label}; lower its order"
        )
    return (("trend", series, order) for series in range(p))


def _harmonic_blocks(part: Component, transition: Array, p: int) -> Iterator[tuple[str, int, int]]:
    first = 0
    while first < part.n_states:
        if first + p >= part.n_states or transition[first, first + p] == 0:
            raise _refuse(
                part,
                "a wave of two units has a single state, which only changes sign. Ask for fewer "
                "harmonics than half the period, or measure time in a smaller unit",
            )
        yield from (("harmonic", first + series, 2) for series in range(p))
        first += 2 * p


def _blocks(part: Component, p: int) -> Iterator[tuple[str, int, int]]:
    """Yield the kind, the first state and the number of states of each block of the part."""
    if part.n_lags or part.control is not None:
        raise _refuse(part, f"{'lags' if part.n_lags else 'inputs'} go by rows; {_TAKEN}")
    if part.intercept is not None or part.kind == "arima":
        raise _refuse(
            part, f"{'an intercept goes' if part.kind != 'arima' else 'it goes'} by rows; {_TAKEN}"
        )
    if any(unknown.setting == "transition" for unknown in part.unknowns):
        raise _refuse(part, "its transition has free entries; use dlmcov.autoregression")
    if any(stack is not None and len(stack) > 1 for stack in (part.transition, part.evolution)):
        raise _refuse(part, "its transition or its evolution_cov changes from row to row")
    transition = np.eye(part.n_states) if part.transition is None else part.transition[0]
    if part.kind == "polynomial" and part.n_states > p:
        return _trend_blocks(part, transition, p)
    if part.kind in ("seasonal", "cycle"):
        return _harmonic_blocks(part, transition, p)
    if np.count_nonzero(transition) > np.count_nonzero(transition.diagonal()):
        raise _refuse(part, f"{_TAKEN}, and a DLM whose transition is diagonal")
    if transition.diagonal().min() <= 0:
        raise _refuse(part, "a coefficient that is not positive has no fractional power")
    return (("harmonic", state, 1) for state in range(part.n_states))


def in_continuous_time(components: Sequence[Component], system: System) -> ContinuousSystem:
    if system.conjugate:
        raise _refuse(components[0], f"it is a conjugate model; {_TAKEN}")
    blocks = [
        (BLOCK_KINDS[kind], span.start + first, order)
        for part, span in zip(components, state_spans(components), strict=True)
        for kind, first, order in _blocks(part, system.n_series)
    ]
    layout = {"blocks": np.array(blocks, np.int64), "pairs": np.empty((0, 2), np.int64)}
    fields: dict[str, Any] = system.__getstate__() | layout | {"n_exog": system.n_exog + 1}
    found = ContinuousSystem(**fields, spacing=system.n_series)
    return found if system.evolution is None else found.with_noise_in(system.evolution[0] != 0)
