"""One block of states, with its own dynamics."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dlmcov._base.checks import as_discount, as_floats, check_covariance, expand_covariance
from dlmcov._base.limits import check_dimensions
from dlmcov._base.matrices import read_only
from dlmcov._base.types import Array


@dataclass(frozen=True, eq=False)
class Component:
    """Matrices have a leading time axis, of length 1 if they are constant.

    The first ``n_lags * p * p`` or ``n_exog * p`` states are coefficients: their part of the
    design is zero here, and ``x' ⊗ I`` when the filter runs.
    """

    kind: str  # the builder's name
    label: str  # how the builder was called
    design: Array  # (T, p, d)
    transition: Array | None  # (T, d, d); None is the identity
    evolution: Array | None  # (T, d, d); None is zero
    discount: float
    n_rows: int | None = None  # how many rows the time-varying matrices cover
    n_exog: int = 0
    n_lags: int = 0
    evolution_labels: tuple[tuple[Any, ...], ...] = ()  # of each axis, if Ω came from pandas

    @property
    def n_states(self) -> int:
        return int(self.design.shape[2])

    def with_evolution(self, evolution: Array) -> "Component":
        shown = f"{evolution.item():g}" if evolution.size == 1 else "..."
        label = re.sub(r"evolution_cov=[^,)]*", f"evolution_cov={shown}", self.label)
        return replace(self, evolution=read_only(evolution[None]), label=label)


def _as_transition(value: Any, n_states: int) -> Array:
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
    n_exog: int = 0,
    n_lags: int = 0,
) -> Component:
    """Check the dynamics of a component whose design is ``(p, d)`` or ``(T, p, d)``."""
    n_series, n_states = design.shape[-2:]
    check_dimensions(n_series, n_states)
    if evolution_cov is not None and discount is not None:
        raise ValueError("evolution_cov and discount both set Ω; pass only one of them")
    lengths = [len(design)] if design.ndim == 3 else []

    if transition is not None:
        transition = _as_transition(transition, n_states)
        lengths += [len(transition)] if transition.ndim == 3 else []
        identity = (transition == np.eye(n_states)).all()
        transition = None if identity else read_only(transition.reshape(-1, n_states, n_states))
    evolution = None
    if evolution_cov is not None:
        given = check_covariance(evolution_cov, "evolution_cov")
        lengths += [len(given)] if given.ndim == 3 else []
        stack = expand_covariance(given, n_states, "evolution_cov")
        evolution = read_only(stack) if stack.any() else None
        arguments += f", evolution_cov={f'{given:g}' if given.ndim == 0 else '...'}"
    if discount is not None:
        discount = as_discount(discount, "discount")
        arguments += f", discount={discount:g}"

    return Component(
        kind=kind,
        label=f"{kind}({arguments})",
        design=read_only(design.reshape(-1, n_series, n_states)),
        transition=transition,
        evolution=evolution,
        discount=1.0 if discount is None else discount,
        n_rows=min(lengths, default=None),
        n_exog=n_exog,
        n_lags=n_lags,
        evolution_labels=tuple(map(tuple, getattr(evolution_cov, "axes", ()))),
    )
