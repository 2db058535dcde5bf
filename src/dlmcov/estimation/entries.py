"""The units in which a `DLM`'s free entries are searched, and a point to start them from."""

import numpy as np

from dlmcov._base.matrices import outer
from dlmcov._base.types import Array, Flags
from dlmcov.data.arrays import Data
from dlmcov.estimation.parameters import ParameterSpace
from dlmcov.filtering.priors.scales import data_scales
from dlmcov.filtering.priors.window import fill_unknown, first_window
from dlmcov.models.assembly import state_spans
from dlmcov.models.component import Component
from dlmcov.models.default_state import unit_variances
from dlmcov.models.dlm import Model
from dlmcov.models.entries import FreeEntries


def _inputs_of(model: Model, place: int) -> slice:
    first = sum(part.n_exog + part.n_inputs for part in model._components[:place])
    return slice(first, first + model._components[place].n_inputs)


def with_entries_in_units(space: ParameterSpace, model: Model, data: Data) -> ParameterSpace:
    """An entry's unit is the size of a change in what it moves, over that in what it multiplies.

    A state's change is its noise where that is fixed, and otherwise follows from the series'.
    """
    scales = data_scales(model, data, first_window(data.y, data.y.shape[1]))
    (variances,) = fill_unknown(unit_variances(model._components, scales, scales.noise))
    if (evolution := model._system.evolution) is not None:
        fixed = space.fixed_part(evolution[:1])[0].diagonal()
        variances = np.where(fixed > 0, fixed, variances)
    spans, unknowns = state_spans(model._components), []
    for _, unknown, place, _ in space.numbers:
        if isinstance(unknown, FreeEntries):
            states = np.sqrt(variances[spans[place]])
            units = {
                "design": np.sqrt(scales.noise.T) / states,
                "transition": states[:, None] / states,
                "control": states[:, None]
                / np.sqrt(scales.exog_square[:, _inputs_of(model, place)]),
                "intercept": states,
            }
            unknown = unknown.in_units(units[unknown.setting])
        unknowns.append(unknown)
    return space.with_numbers(unknowns)


def _regress(matrix: Array, where: Flags, targets: Array, x: Array) -> Array:
    """Least squares for the free entries of each row, with the other entries as they are."""
    fixed, sizes = matrix * ~where, np.sqrt(fill_unknown((x**2).sum(axis=0, keepdims=True)))
    scaled = x / sizes
    right = ((targets - x @ fixed.T).T @ scaled * where)[:, :, None]
    return fixed + (np.linalg.pinv(scaled.T @ scaled * outer(where)) @ right)[:, :, 0] / sizes


def _crude_states(part: Component, where: Flags, y: Array) -> Array:
    """Each row's state by least squares, from the fixed rows of F if those determine it.

    A state whose loadings are all free takes its scale from its noise.
    """
    design, is_fixed = part.design[0], np.logical_not(where.any(axis=1))
    rows = is_fixed if np.linalg.matrix_rank(design * is_fixed[:, None]) == part.n_states else True
    weights = rows / np.sqrt(fill_unknown(y.var(axis=0, keepdims=True)))
    states = (y * weights) @ np.linalg.pinv(design * weights.T).T
    if part.evolution is not None:
        changes = fill_unknown(np.diff(states, axis=0).var(axis=0, keepdims=True))
        is_open = ~(design * ~where).any(axis=0) & (part.evolution[0].diagonal() > 0)
        states *= np.where(is_open, np.sqrt(part.evolution[0].diagonal() / changes), 1)
    return states


def two_step_entries(model: Model, place: int, data: Data) -> dict[str, Array]:
    """A part's matrices by regressions on crude states, as in Diebold and Li (2006)."""
    part, y = model._components[place], data.y[0]
    d, y = part.n_states, np.where(np.isnan(y), np.nanmean(y, axis=0), y)
    given = {
        "transition": np.eye(d) if part.transition is None else part.transition[0],
        "intercept": np.zeros(d) if part.intercept is None else part.intercept,
        "control": np.zeros((d, 0)) if part.control is None else part.control,
    }
    marks = {name: np.zeros(matrix.shape, bool) for name, matrix in given.items()}
    marks |= {x.setting: x.where for x in part.unknowns if isinstance(x, FreeEntries)}
    on_design = marks.pop("design", np.zeros(part.design.shape[1:], bool))
    states = _crude_states(part, on_design, y)
    inputs = y[1:, :0] if data.exog is None else data.exog[0, 1:, _inputs_of(model, place)]
    x = np.column_stack([states[:-1], np.ones(len(y) - 1), inputs])
    whole, where = (np.column_stack(list(matrices.values())) for matrices in (given, marks))
    transition, intercept, control = np.split(
        _regress(whole, where, states[1:], x), [d, d + 1], axis=1
    )
    design = _regress(part.design[0], on_design, y, states)
    return {
        "design": design,
        "transition": transition,
        "intercept": intercept[:, 0],
        "control": control,
    }
