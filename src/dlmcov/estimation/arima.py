"""One series' ARIMA likelihood by the filter of ``_core/arma``, which costs O(r²) a row."""

import numpy as np
from scipy.linalg import solve_triangular

from dlmcov._arima import ArimaPass
from dlmcov._base.types import Array, Integers
from dlmcov.data.arrays import Data
from dlmcov.estimation.factored import Factored
from dlmcov.estimation.layout import arima_struct
from dlmcov.estimation.likelihood import PointLikelihood
from dlmcov.estimation.parameters import ParameterSpace
from dlmcov.filtering.conditional import Conditional
from dlmcov.filtering.state import State
from dlmcov.models.arima import ArimaForm
from dlmcov.models.assembly import state_spans
from dlmcov.models.dlm import Model

_LEAST_PIVOT = 1e-7  # of a column's size, below which the others are taken to explain it


class ArimaLikelihood(PointLikelihood):
    """Each member has its columns, and a constant that adds to their log-likelihood."""

    is_rough = True

    def __init__(
        self,
        series: Conditional,
        space: ParameterSpace,
        core: ArimaPass,
        members: list[tuple[Array, float]],
    ) -> None:
        self.space, self.series, self.exact = space, series, np.ones(space.size, bool)
        self.core, self.columns = core, [columns for columns, _ in members]
        self.constants = np.array([constant for _, constant in members])

    def at_points(
        self, factored: Factored, points: Array, members: Integers, gradients: Array | None = None
    ) -> Array:
        points, values = np.ascontiguousarray(points), np.empty(len(points))
        self.core.at_points(self.columns, factored.roots, points, members, values, gradients)
        return values + self.constants[members]

    def last_state(self) -> State:
        return self.series.start


def _columns(core: ArimaPass, y: Array, x: Array, degree: int) -> tuple[Array, float] | None:
    """Return the rows after the first D, and the constant; None if a column is not identified.

    The columns are made orthonormal where the differences are white noise, and y is taken off them.
    Then their sums of squares lose no digits.
    """
    first = int(np.argmax(~np.isnan(y)))
    y, x = y[first:], x[first:]
    absent = np.flatnonzero(np.isnan(y[:degree]))
    columns = np.column_stack([x, np.arange(len(y))[:, None] == absent, y])
    if np.count_nonzero(~np.isnan(y[degree:])) < columns.shape[1]:
        return None
    sizes = np.abs(columns[:, :-1]).max(axis=0)
    columns[absent, -1] = y[0]
    core.condition(columns)
    columns = columns[degree:]
    if columns.shape[1] == 1:
        return columns, 0.0
    root = np.asarray(np.linalg.qr(core.whiten(columns), mode="r"))
    if not ((pivots := np.abs(root.diagonal()[:-1])) > _LEAST_PIVOT * sizes).all():
        return None
    columns[:, :-1] = solve_triangular(root[:-1, :-1], columns[:, :-1].T, trans="T").T
    columns[:, -1] -= columns[:, :-1] @ root[:-1, -1]
    return columns, -float(np.log(pivots).sum())


def arima_part(model: Model, space: ParameterSpace) -> int | None:
    """Its place, in a model without noise whose other parts are static; else None."""
    parts, system = model._components, model._system
    places = [i for i, part in enumerate(parts) if isinstance(part.dynamics, ArimaForm)]
    if len(places) != 1 or space.has_free_noise or system.n_lags:
        return None
    own = parts[places[0]]
    moves = any(
        part.unknowns or part.discount < 1 or part.n_inputs or part.n_rows
        or any(x is not None for x in (part.transition, part.evolution, part.intercept))
        for part in parts if part is not own
    )  # fmt: skip
    return None if moves or len(system.stationary) != own.n_stationary else places[0]


def static_design(model: Model, place: int, data: Data) -> Array:
    """The columns of F' for the other parts, ``(B or 1, T, p, k)``."""
    system, span = model._system, state_spans(model._components)[place]
    count = 1 if data.exog is None else len(data.exog)
    x = np.tile(np.delete(system.design[0], span, axis=1), (count, data.y.shape[1], 1, 1))
    if data.exog is not None:
        (firsts, columns), series = system.regressors.T, np.arange(model.n_series)[:, None]
        firsts = np.where(firsts < span.start, firsts, firsts - (span.stop - span.start))
        x[:, :, series, firsts + series] = data.exog[:, :, None, columns]
    return x


def arima_likelihood(
    model: Model, series: Conditional, space: ParameterSpace
) -> ArimaLikelihood | None:
    """Return None unless the model is of one series, and has an `arima_part`."""
    if space.p > 1 or (place := arima_part(model, space)) is None:
        return None
    own, data = model._components[place], series.data
    form = own.dynamics
    assert isinstance(form, ArimaForm)
    free = {setting.unknown.setting: setting for setting in space.numbers}
    variance = 0.0 if space.evolutions else float(np.sum(np.asarray(own.evolution)))
    core = ArimaPass(arima_struct(form, free, 0), form.differences, variance)
    x, degree, members = static_design(model, place, data)[:, :, 0], len(form.differences) - 1, []
    for member, y in enumerate(data.y[:, :, 0]):
        if (found := _columns(core, y, x[member % len(x)], degree)) is None:
            return None
        members.append(found)
    return ArimaLikelihood(series, space, core, members)
