"""`mle` for a factor model: from the data to the estimates in their units, for a batch."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.blas import serial_blas
from dlmcov._base.caching import cached_property
from dlmcov._base.matrices import diagonal_matrices
from dlmcov._base.threads import Cancelled
from dlmcov._base.types import Array, Integers
from dlmcov.data.arrays import Data, Sizes, read_data
from dlmcov.estimation.batch import Running, context_of, solve_batch
from dlmcov.estimation.cautions import warn_if_not_converged, warn_if_not_identified
from dlmcov.estimation.estimate import Estimate, Shape
from dlmcov.estimation.factor_models.em import Likelihood, maximize
from dlmcov.estimation.factor_models.errors import mean_errors, parameter_errors
from dlmcov.estimation.factor_models.panel import Panel
from dlmcov.estimation.factor_models.parameters import LEAST_VARIANCE, Parameters, Space
from dlmcov.estimation.factor_models.result import FactorResult
from dlmcov.estimation.factor_models.start import first_parameters
from dlmcov.estimation.result import StandardErrors
from dlmcov.filtering.filter import run_filter
from dlmcov.filtering.method import Method
from dlmcov.filtering.result import FilterResult
from dlmcov.filtering.uncertainty import SamplingCov
from dlmcov.models.dlm import Model
from dlmcov.models.factors import for_series

_BOUNDS = {"error_coefficients": (-1, 1), "error_variances": (0, np.inf)}


@dataclass(frozen=True, eq=False)
class FactorProblem:
    """An estimate's values are its point in standard units, and then the means and the scales."""

    model: Model
    space: Space
    data: Data
    max_iter: int = 1000

    @classmethod
    def on(cls, model: Model, data: Data) -> "FactorProblem":
        model, form = for_series(model, data.labels.names)
        return cls(model, Space(form), data.copy())

    @cached_property
    def names(self) -> list[Any]:
        return self.data.labels.series_names(self.model.n_series)

    @property
    def shape(self) -> Shape:
        return Shape(self.space.size + 2 * self.model.n_series, False, self.space.form.n_factors)

    def groups(self) -> list[Integers]:
        return list(np.arange(len(self.data.y))[:, None])

    @np.errstate(all="ignore")
    def solve(self, members: Integers, tick: Callable[[], None], cancelled: Cancelled) -> Estimate:
        space, (member,) = self.space, members
        try:
            panel = Panel.of(self.data.y[member], space, self.names)
        except ValueError as error:
            raise ValueError(context_of(member, self.data) + str(error)) from None
        start = first_parameters(panel, space)
        best, converged = maximize(Likelihood(panel, space), start, self.max_iter, tick)
        converged = converged and not panel.has_duplicate()
        point = space.point_of(space.normal_form(space.parameters_at(best.x)))
        values = np.r_[point, panel.means, panel.scales][None]
        return Estimate(
            values, None, np.array([best.loglik]), np.array([converged]), np.ones(1, bool)
        )

    def standard(self, values: Array) -> tuple[Parameters, Array, Array]:
        """One member's parameters in standard units, its means and its scales."""
        means, scales = values[self.space.size :].reshape(2, -1)
        return self.space.parameters_at(values[: self.space.size]), means, scales

    def named(self, members: list[tuple[Parameters, Array, Array]]) -> dict[str, Array]:
        """A stack for each setting, in the data's units."""
        standard, means, scales = zip(*members, strict=True)
        stacks = dict(
            zip(Parameters._fields, map(np.array, zip(*standard, strict=True)), strict=True)
        )
        stacks["loadings"] = stacks["loadings"] * np.array(scales)[:, :, None]
        stacks["error_variances"] = stacks["error_variances"] * np.square(scales)
        stacks["means"] = np.array(means)
        return {f"factors.{name}": stacks[name] for name in self.space.form.settings}

    def obs_variances(self, named: dict[str, Array]) -> Array:
        """Only white noise is in Σ. The other errors are states."""
        is_white = ~(self.space.is_quarterly | self.space.form.has_autoregression)
        return np.where(is_white, named["factors.error_variances"], 0.0)

    def _errors_of(self, found: Estimate, member: int) -> tuple[Parameters, Array, Array]:
        standard, means, scales = self.standard(found.values[member])
        if not found.converged[member]:
            return Parameters(*(np.nan * x for x in standard)), np.nan * means, scales
        panel = Panel.of(self.data.y[member], self.space, self.names)
        with serial_blas(self.shape.side), np.errstate(all="ignore"):
            errors = parameter_errors(panel, self.space, standard)
        return errors, mean_errors(panel, self.space, standard) * scales, scales

    def errors(self, found: Estimate, members: slice) -> StandardErrors:
        named = self.named([self._errors_of(found, i) for i in range(len(found.values))[members]])
        is_lost = np.isnan(named["factors.loadings"][:, 0, 0]) & found.converged[members]
        warn_if_not_identified(~is_lost, len(is_lost) > 1)
        of_noise = SamplingCov.of_variances(diagonal_matrices(self.obs_variances(named) ** 2))
        return StandardErrors(named, None, of_noise)

    def fit_at(self, member: int, model: Model, obs_cov: Array) -> FilterResult:
        return run_filter(model, self.data.of(member), None, Method())


def _shares(space: Space, standard: Parameters) -> Array:
    common, own = space.variances(standard)
    return common / (common + own)


def solve_factors(problem: FactorProblem, running: Running) -> FactorResult:
    (found, causes), space, form = solve_batch(problem, running), problem.space, problem.space.form
    members = [problem.standard(values) for values in found.values]
    parameters = problem.named(members)
    is_free: dict[str, Any] = dict(zip(Parameters._fields, space.is_free, strict=True))
    is_free |= {"evolution_cov": space.same_block, "means": is_free["error_variances"]}
    return FactorResult(
        _obs_cov=diagonal_matrices(problem.obs_variances(parameters)),
        evolution_cov=None,
        loglik=found.loglik,
        converged=found.converged,
        failed=np.isnan(found.loglik),
        errors=causes,
        model=problem.model,
        names=problem.names,
        parameters=parameters,
        n_parameters=space.size + form.n_series - int(space.same_block.sum()),
        n_rows=(~np.isnan(problem.data.y)).any(axis=2).sum(axis=1),
        _bounds={
            f"factors.{name}": _BOUNDS.get(name, (-np.inf, np.inf))
            for name in form.settings
            if name != "evolution_cov"
        },
        _row_names={"factors.evolution_cov": list(form.blocks.factor_names)},
        _is_free={f"factors.{name}": is_free[name] for name in form.settings},
        _models=None,
        _filter=problem.fit_at,
        _find_errors=partial(problem.errors, found),
        _has_costly_errors=True,
        factor_names=list(form.blocks.factor_names),
        explained=np.array([_shares(space, standard) for standard, _, _ in members]),
        _is_exact=np.array([x.error_variances < 2 * LEAST_VARIANCE for x, _, _ in members]),
    )


def mle_of_factors(
    model: Any, y: Any, structure: Any, others: dict[str, Any], max_iter: int, running: Running
) -> FactorResult:
    """``others`` has the arguments of `mle` that a factor model cannot take."""
    others = others | {"obs_structure": None if structure == "diagonal" else structure}
    if given := [name for name, value in others.items() if value is not None]:
        raise ValueError(
            f"mle takes no {given[0]} for factors(), whose errors are independent and whose "
            "start is stationary; drop it, or write the model as a DLM with Free entries"
        )
    data = read_data(Sizes(model.n_series, 0), y, None)
    found = solve_factors(replace(FactorProblem.on(model, data), max_iter=max_iter), running)
    warn_if_not_converged(found, data.batch)
    return found if data.batch else found[0]
