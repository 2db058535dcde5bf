"""One block of states, with its own dynamics."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from dlmcov._base.checks import (
    as_discount,
    as_floats,
    as_shaped,
    check_covariance,
    expand_covariance,
)
from dlmcov._base.limits import check_dimensions
from dlmcov._base.matrices import read_only
from dlmcov._base.types import Array, Integers
from dlmcov.models.entries import FreeEntries
from dlmcov.models.free import Free, FreeByEM, FreeCovariance, describe
from dlmcov.models.free_numbers import FreeNumbers

Unknown = FreeCovariance | FreeNumbers | FreeByEM


_LOWEST_DISCOUNT = 0.01  # that the search tries


class Form(Protocol):
    """What makes a component's matrices from its free settings."""

    def fields(self, **free: Any) -> dict[str, Any]: ...


@dataclass(frozen=True, eq=False)
class Component:
    """Matrices have a leading time axis, of length 1 if they are constant.

    The first ``n_lags * p * p`` and then ``n_exog * p`` states are coefficients: their part of the
    design is zero here, and ``x' ⊗ I`` when the filter runs. Where a setting is among the
    ``unknowns``, the matrices hold stand-ins with the same zeros.
    """

    kind: str  # the builder's name
    label: str = field(compare=False)  # how the builder was called
    design: Array  # (T, p, d)
    transition: Array | None  # (T, d, d); None is the identity
    evolution: Array | None  # (T, d, d); None is zero
    discount: float
    n_rows: int | None = None  # how many rows the time-varying matrices cover
    n_exog: int = 0
    n_lags: int = 0
    evolution_labels: tuple[tuple[Any, ...], ...] = ()  # of each axis, if Ω came from pandas
    roles: tuple[str, ...] = ()  # names the other states: each by itself, or p at a time
    control: Array | None = None  # B, (d, inputs)
    n_stationary: int = 0  # the last states, which start at their stationary distribution, if any
    unknowns: tuple[Unknown, ...] = ()
    prior_settings: tuple[tuple[str, float], ...] = ()  # that shape its default prior
    dynamics: Form | None = None  # if its matrices follow from free settings
    intercept: Array | None = None  # c, (d,)
    is_stationary: bool = False  # whether all its states start from their stationary distribution
    obs_variances: Array | None = None  # the diagonal Σ that belongs to it, if any

    @property
    def n_states(self) -> int:
        return int(self.design.shape[2])

    @property
    def n_inputs(self) -> int:
        return 0 if self.control is None else int(self.control.shape[1])

    @property
    def has_free_design(self) -> bool:
        shaping = ("design", "ma", "seasonal_ma", "loadings")
        return any(unknown.setting in shaping for unknown in self.unknowns)

    def pattern(self, name: str) -> Array | None:
        """The design or the transition, with no zero where an entry is free."""
        stack = getattr(self, name)
        for unknown in self.unknowns:
            if unknown.setting == name and isinstance(unknown, FreeEntries):
                return np.where(unknown.where & (stack == 0), 1.0, stack)
        return stack

    def with_values(self, values: Mapping[str, Array]) -> "Component":
        """A copy with these values for its unknowns, by the setting's name."""
        part, label, shaping = self, self.label, {}
        for unknown in self.unknowns:
            name, value = unknown.setting, np.asarray(values[unknown.setting])
            label = label.replace(f" {name}={unknown.shown}", f" {name}={describe(value)}")
            if isinstance(unknown, FreeCovariance):
                value = np.where(unknown.where, value, unknown.fixed)
                evolution = _repeated(value[None], unknown.targets, self.n_states)
                part = replace(part, evolution=read_only(evolution))
            elif isinstance(unknown, FreeEntries):
                whole: Any = read_only(value.reshape(getattr(part, name).shape))
                part = replace(part, **{name: whole})
            elif name == "discount":
                part = replace(part, discount=float(value))
            elif name in (settings := dict(part.prior_settings)):
                changed = settings | {name: float(value)}
                part = replace(part, prior_settings=tuple(changed.items()))
            else:
                shaping[name] = value
        if self.dynamics is not None:
            part = replace(part, **self.dynamics.fields(**shaping))
        return replace(part, label=label, unknowns=(), dynamics=None)

    def with_evolution(self, evolution: Array) -> "Component":
        shown = f"{evolution.item():g}" if evolution.size == 1 else "..."
        label = re.sub(r"evolution_cov=[^,)]*", f"evolution_cov={shown}", self.label)
        return replace(self, evolution=read_only(evolution[None]), label=label)


def _repeated(covs: Array, targets: Integers, n_states: int) -> Array:
    whole = np.zeros((len(covs), n_states, n_states))
    whole[:, targets[:, :, None], targets[:, None]] = covs[:, None]
    return whole


def refuse_free(value: Any, name: str) -> None:
    entries = np.asarray(value, object).flat if isinstance(value, list | tuple) else [value]
    if any(isinstance(entry, Free) for entry in entries):
        raise TypeError(
            f"Free cannot stand for {name}. In a DLM, pass one Free(start=..., where=...) for the "
            "whole matrix; or write a function from a vector to the model, and pass that to "
            "dlmcov.mle(build, y, start=...)"
        )


def _as_control(value: Any, n_states: int) -> Array:
    refuse_free(value, "control")
    array = as_floats(value, "control")
    array = array.reshape(-1, 1) if array.ndim < 2 else array
    if array.ndim != 2 or len(array) != n_states or array.size == 0:
        raise ValueError(
            f"control has shape {np.shape(value)}; pass ({n_states}, k) for {n_states} states "
            "and k inputs"
        )
    return read_only(array)


def _as_intercept(value: Any, n_states: int) -> Array:
    refuse_free(value, "one entry of intercept")
    return read_only(as_shaped(value, (n_states,), "intercept"))


def _as_transition(value: Any, n_states: int) -> Array:
    refuse_free(value, "transition")
    array = as_floats(value, "transition")
    if array.ndim == 0 and n_states == 1:
        array = array.reshape(1, 1)
    if array.ndim > 3 or array.shape[-2:] != (n_states, n_states) or array.size == 0:
        raise ValueError(
            f"transition has shape {array.shape}, but the design has {n_states} states; pass "
            f"({n_states}, {n_states}), or (T, {n_states}, {n_states}) if it varies"
        )
    return array


def make_component(
    kind: str,
    arguments: str,
    design: Array,
    transition: Any,
    evolution_cov: Any,
    discount: Any,
    *,
    targets: Integers | None = None,
    width: int | None = None,
    unknowns: tuple[Unknown, ...] = (),
    control: Any = None,
    intercept: Any = None,
    **fields: Any,
) -> Component:
    """Check the dynamics of a component whose design is ``(p, d)`` or ``(T, p, d)``.

    Each row of ``targets`` has states that take the same noise; by default there is one row, with
    all. A full covariance among them has blocks of this ``width``.
    """
    n_series, n_states = design.shape[-2:]
    check_dimensions(n_series, n_states)
    if evolution_cov is not None and discount is not None:
        raise ValueError("evolution_cov and discount both set Ω; pass only one of them")
    lengths = [len(design)] if design.ndim == 3 else []

    if transition is not None:
        transition = _as_transition(transition, n_states)
        lengths += [len(transition)] if transition.ndim == 3 else []
        is_free = any(unknown.setting == "transition" for unknown in unknowns)
        identity = (transition == np.eye(n_states)).all() and not is_free
        transition = None if identity else read_only(transition.reshape(-1, n_states, n_states))
    evolution, targets = None, np.arange(n_states)[None] if targets is None else targets
    if isinstance(evolution_cov, Free):
        unknowns += (free := FreeCovariance.of(evolution_cov, targets, width or n_states),)
        stand_in = np.diag(free.where.diagonal()) + free.fixed
        evolution = read_only(_repeated(stand_in[None], free.targets, n_states))
        arguments += f", evolution_cov={evolution_cov!r}"
    elif evolution_cov is not None:
        refuse_free(evolution_cov, "one entry of evolution_cov")
        given = check_covariance(evolution_cov, "evolution_cov")
        lengths += [len(given)] if given.ndim == 3 else []
        if given.shape[-1:] in ((), targets.shape[1:]) and targets.shape[1] < n_states:
            stack = expand_covariance(given, targets.shape[1], "evolution_cov")
            stack = _repeated(stack, targets, n_states)
        else:
            stack = expand_covariance(given, n_states, "evolution_cov")
        evolution = read_only(stack) if stack.any() else None
        arguments += f", evolution_cov={f'{given:g}' if given.ndim == 0 else '...'}"
    if isinstance(discount, Free):
        unknowns += (FreeNumbers.of("discount", discount, (), _LOWEST_DISCOUNT, 1),)
        arguments, discount = f"{arguments}, discount={discount!r}", 0.9
    elif discount is not None:
        discount = as_discount(discount, "discount")
        arguments += f", discount={discount:g}"
    shown = {unknown.setting: unknown.shown for unknown in unknowns}
    for name, given in (("control", control), ("intercept", intercept)):
        arguments += "" if given is None else f", {name}={shown.get(name, '...')}"

    return Component(
        kind=kind,
        label=f"{kind}({arguments})",
        design=read_only(design.reshape(-1, n_series, n_states)),
        transition=transition,
        evolution=evolution,
        discount=1.0 if discount is None else discount,
        n_rows=min(lengths, default=None),
        evolution_labels=tuple(map(tuple, getattr(evolution_cov, "axes", ()))),
        control=None if control is None else _as_control(control, n_states),
        intercept=None if intercept is None else _as_intercept(intercept, n_states),
        unknowns=unknowns,
        **fields,
    )
