"""A model's free settings as the structs of ``_core/optimize/layout.pxd``, which come as dicts."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from dlmcov._likelihood import MATRICES
from dlmcov.estimation.parameters import Numbers, ParameterSpace
from dlmcov.models.arima import POLYNOMIALS, ArimaForm
from dlmcov.models.assembly import state_spans
from dlmcov.models.dlm import Model
from dlmcov.models.dynamics import Dynamics
from dlmcov.models.entries import FreeEntries

Struct = dict[str, Any]


class Structs(NamedTuple):
    blocks: list[Struct]
    discounts: list[Struct]
    entries: list[Struct]
    arimas: list[Struct]


def _bounded(setting: Numbers | None, fixed: float = 1.0) -> Struct:
    if setting is None:
        return {"column": 0, "low": fixed, "high": fixed, "power": 1}
    ends = {name: getattr(setting.unknown, name) for name in ("low", "high", "power")}
    return {"column": setting.columns.start, **ends}


def _blocks(dynamics: Dynamics, free: dict[str, Numbers], first: int) -> Iterator[Struct]:
    numbers = free.get("damping") or free.get("coefficients")
    settings = {
        "numbers": _bounded(numbers, dynamics.given.get("damping", 1)),
        "frequency": _bounded(free.get("period"), 1 / dynamics.given.get("period", 1)),
    }
    for block, j in dynamics.blocks(numbers.unknown.size if numbers else 1, first):
        yield {"block": block, "harmonic": j} | settings


def _entries(unknown: FreeEntries, source: int, first: int, first_input: int) -> Iterator[Struct]:
    """``first`` is the part's first state."""
    top = 0 if unknown.setting == "design" else first
    left = first_input if unknown.setting == "control" else first
    for k, (place, *form) in enumerate(zip(unknown.places, *unknown.forms(), strict=True)):
        position = {"row": top + place[0], "column": left + place[-1], "source": source + k}
        shape = dict(zip(("power", "origin", "unit"), form, strict=True))
        yield {"matrix": MATRICES[unknown.setting]} | position | shape


def arima_struct(form: ArimaForm, free: dict[str, Numbers], first: int) -> Struct:
    polynomials = [
        {"partials": _bounded(own := free.get(name)), "n_sets": own.unknown.size // n if own else 0}
        for name, n in zip(POLYNOMIALS, form.orders, strict=True)
    ]
    return {"arima": form.struct(first), "polynomials": polynomials, "fixed": form.coefficients()}


def structs_of(model: Model, space: ParameterSpace) -> Structs:
    found, parts, first_input = Structs([], [], [], []), model._components, 0
    has_free_discount = any(each.unknown.setting == "discount" for each in space.numbers)
    for place, (part, span) in enumerate(zip(parts, state_spans(parts), strict=True)):
        free = {each.unknown.setting: each for each in space.numbers if each.part == place}
        if has_free_discount and (part.discount < 1 or model._system.nested):
            number = _bounded(free.get("discount"), part.discount)
            found.discounts.append({"start": span.start, "stop": span.stop, "number": number})
        if isinstance(part.dynamics, Dynamics):
            found.blocks.extend(_blocks(part.dynamics, free, span.start))
        elif isinstance(part.dynamics, ArimaForm) and free:
            found.arimas.append(arima_struct(part.dynamics, free, span.start))
        for _, unknown, _, columns in free.values():
            if isinstance(unknown, FreeEntries):
                found.entries.extend(_entries(unknown, columns.start, span.start, first_input))
        first_input += part.n_exog + part.n_inputs
    return found
