"""The component of a `DLM` that is given by its matrices, any of which may be `Free`."""

from typing import Any

import numpy as np

from dlmcov._base.checks import as_flag, as_floats
from dlmcov._base.types import Array
from dlmcov.models.assembly import are_stable
from dlmcov.models.component import Component, make_component, refuse_free
from dlmcov.models.entries import FreeEntries
from dlmcov.models.free import Free

_PERSISTENCE = 0.8  # of each state, where a free transition has no start


def _as_state_names(names: Any, n_states: int) -> tuple[str, ...]:
    texts = () if names is None or isinstance(names, str) else tuple(map(str, names))
    if names is not None and not len(texts) == len(set(texts)) == n_states:
        raise ValueError(f"state_names is {names!r}; pass a list of {n_states} different names")
    return texts


def _as_design(design: Any) -> Array:
    if isinstance(design, Free):
        shown = design.where if np.ndim(design.start) == 0 else design.start
        if np.ndim(shown) != 2:
            raise ValueError("a free design needs its shape; pass Free(start=...), of (p, d)")
        design = _start_of(design, np.ones(shown.shape), "design")
    refuse_free(design, "one entry of design")
    matrix = as_floats(design, "design")
    if matrix.ndim not in (2, 3) or matrix.size == 0:
        raise ValueError(
            f"design has shape {matrix.shape}; pass (p, d) for p series and d states, "
            "or (T, p, d) if it varies"
        )
    return matrix


def _start_of(free: Free, default: Array, name: str) -> Array:
    """A start that is one number, or absent, is for the free entries. The others are then zero."""
    if free.start is None or free.start.ndim == 0:
        start = default if free.start is None else np.full(default.shape, free.start)
        fits = free.where is not None and free.where.size == start.size
        return start * free.where.reshape(start.shape) if fits else start
    if np.squeeze(free.start).shape != np.squeeze(default).shape:
        raise ValueError(f"the start of {name} has shape {free.start.shape}; pass {default.shape}")
    return free.start.reshape(default.shape)


def _default_start(name: str, free: Free, d: int) -> Array:
    if name == "control":
        shown = free.where if np.ndim(free.start) == 0 else free.start
        return np.zeros((d, shown.shape[1] if np.ndim(shown) == 2 else 1))
    return _PERSISTENCE * np.eye(d) if name == "transition" else np.zeros(d)


def _check_stationary(part: Component) -> None:
    if part.evolution is None or len(part.evolution) > 1:
        raise ValueError("stationary=True needs an evolution_cov that is constant, and not zero")
    if part.transition is None or len(part.transition) > 1 or not are_stable(part.transition)[0]:
        raise ValueError(
            "stationary=True needs a constant transition whose eigenvalues are below 1 in size; if "
            "it is free, start it at such a one"
        )


def general_component(
    design: Any, given: dict[str, Any], noise: tuple[Any, Any], stationary: Any, state_names: Any
) -> Component:
    """``given`` has the transition, the control and the intercept; ``noise`` is Ω and δ."""
    matrices = given | {"design": _as_design(design)}
    p, d = matrices["design"].shape[-2:]
    arguments, unknowns = f"p={p}, d={d}", []
    for name, free in ({"design": design} | given).items():
        if isinstance(free, Free):
            start = matrices[name]
            if name != "design":
                start = _start_of(free, _default_start(name, free, d), name)
            unknowns.append(FreeEntries.in_matrix(name, free, start))
            matrices[name] = unknowns[-1].matrix
            arguments += f", {name}={free!r}" * (name in ("design", "transition"))
    part = make_component(
        "DLM",
        arguments + ", stationary=True" * as_flag(stationary, "stationary"),
        matrices.pop("design"),
        matrices.pop("transition"),
        *noise,
        unknowns=tuple(unknowns),
        roles=_as_state_names(state_names, d),
        is_stationary=bool(stationary),
        control=matrices.get("control"),
        intercept=matrices.get("intercept"),
    )
    if stationary:
        _check_stationary(part)
    return part
