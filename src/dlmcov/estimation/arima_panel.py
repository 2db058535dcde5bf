"""ARIMA models of several series, by way of each series' own fit.

With independent shocks the likelihood is the sum of the series', so those fits are the answer. With
correlated shocks they are consistent, and the joint search starts from them.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass, field, fields, replace

import numpy as np

from dlmcov._base.errors import NumericalError
from dlmcov._base.types import Array, Integers
from dlmcov.data.arrays import Data
from dlmcov.estimation.arima import arima_part, static_design
from dlmcov.estimation.estimate import Estimate
from dlmcov.estimation.posing import problem_of, space_of
from dlmcov.estimation.problem import Problem
from dlmcov.models.arima import ArimaForm, arima
from dlmcov.models.assembly import state_spans
from dlmcov.models.builders import regression


@dataclass(frozen=True, eq=False)
class ArimaPanel(Problem):
    place: int = field(kw_only=True)  # of the ARIMA among the model's parts
    own_states: Integers = field(kw_only=True)  # (p, k): each series' among the static states

    def groups(self) -> list[Integers]:
        return list(np.arange(len(self.data.y))[:, None])

    def _n_starts(self) -> int:
        return 1

    def _each_series(self, tick: Callable[[], None]) -> Estimate:
        """The estimates of a batch that has each series as a member."""
        form, (p, k) = self.model._components[self.place].dynamics, self.own_states.shape
        assert isinstance(form, ArimaForm)
        (ar, ma, seasonal_ar, seasonal_ma), (d, seasonal_d) = form.orders, form.difference_orders
        model = arima(1, (ar, d, ma), (seasonal_ar, seasonal_d, seasonal_ma, form.period))
        x = static_design(self.model, self.place, self.data)[0]
        exog = np.ascontiguousarray(x[:, np.arange(p)[:, None], self.own_states].swapaxes(0, 1))
        data = Data(np.ascontiguousarray(self.data.y.T), exog if k else None)
        model = model + regression(1, k) if k else model
        batch = replace(problem_of(model, data, None, space_of(model)), max_iter=self.max_iter)
        groups = batch.groups()
        parts = zip(*(batch.solve(group, tick, self.cancelled) for group in groups), strict=True)
        return Estimate(*(np.concatenate(part)[np.argsort(np.hstack(groups))] for part in parts))

    def _started_at(self, values: Array) -> "ArimaPanel":
        """``values`` has a row for the variances and for each coefficient, ``(size, p)``."""
        space, first, unknowns = copy(self.space), 1, []
        space.evolutions = [space.evolutions[0]._replace(start=np.diag(values[0]))]
        for _, unknown, *_ in space.numbers:
            own = values[first : (first := first + unknown.shape[0])]
            unknowns.append(replace(unknown, start=unknown.angles(own)))
        return replace(self, space=space.with_numbers(unknowns))

    def _solve_group(self, context: Callable[[int], str], tick: Callable[[], None]) -> Estimate:
        self.series(context)  # This refuses a series without values, by its name.
        try:
            each = self._each_series(tick)
        except NumericalError:  # The joint search names the series.
            return super()._solve_group(context, tick)
        if self.space.blocks:
            return Problem._solve_group(self._started_at(each.values.T), context, tick)
        cov = np.einsum("iab,ij->aibj", np.nan_to_num(np.asarray(each.cov)), np.eye(self.space.p))
        cov = cov.reshape(self.space.size, -1)
        loose = np.isnan(np.einsum("iaa->ai", np.asarray(each.cov))).ravel()
        cov[loose], cov[:, loose] = np.nan, np.nan
        converged, identified = np.all([[each.converged], [each.identified]], axis=2)
        return Estimate(
            each.values.T.reshape(1, -1),
            cov[None],
            each.loglik.sum(keepdims=True),
            converged,
            identified,
        )


def by_series(problem: Problem) -> Problem:
    """An `ArimaPanel`, if each series has all its own settings free and its own static states."""
    model, space, p = problem.model, problem.space, problem.space.p
    has_default_prior = problem.prior.restarts and problem.given.state_mean is None
    if p == 1 or problem.build or not has_default_prior:
        return problem
    if (place := arima_part(model, space)) is None or len(space.evolutions) != 1:
        return problem
    form, shocks = model._components[place].dynamics, space.evolutions[0]
    assert isinstance(form, ArimaForm)
    if form.given or shocks.start is not None or sum(space.sizes) != p or any(
        free.shape[1:] != (p,) or free.is_narrowed or free.start is not None
        for _, free, *_ in space.numbers
    ):  # fmt: skip
        return problem
    owners = np.delete(model._system.owners, state_spans(model._components)[place])
    if not np.array_equal(np.sort(owners), np.arange(p).repeat(len(owners) // p)):
        return problem
    settings = {each.name: getattr(problem, each.name) for each in fields(problem)}
    own_states = np.argsort(owners, kind="stable").reshape(p, -1)
    return ArimaPanel(**settings, place=place, own_states=own_states)
