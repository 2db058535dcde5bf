"""Assembling an `MLEResult` from the end of a search."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.blas import serial_blas
from dlmcov._base.types import Array, Members
from dlmcov.estimation.cautions import warn_if_not_identified
from dlmcov.estimation.estimate import Errors, Estimate
from dlmcov.estimation.parameters import LARGE_HESSIAN
from dlmcov.estimation.problem import Problem
from dlmcov.estimation.result import MLEResult, StandardErrors
from dlmcov.filtering.filter import run_filter
from dlmcov.filtering.method import Method
from dlmcov.filtering.paths import LARGE_PATH
from dlmcov.filtering.result import FilterResult
from dlmcov.filtering.uncertainty import SamplingCov
from dlmcov.models.dlm import Model


def fit_at(
    problem: Problem, members: int | Members, model: Model, obs_cov: Array | None
) -> FilterResult:
    """Without a Σ to hold, the filter learns it."""
    prior, method = problem.prior_of(model, members), Method("spectral")
    if obs_cov is not None:
        prior = replace(prior, obs_cov=obs_cov.reshape(-1, *obs_cov.shape[-2:]))
        method = Method(obs_structure="full" if problem.space.has_free_noise else "zero")
    data = problem.data.of(members)
    is_large = obs_cov is None and data.y.size * model._system.n_states > LARGE_PATH
    on_error = "flag" if np.isnan(prior.obs_cov).any() else "raise"  # Some searches have failed.
    return run_filter(model, data, prior, method, on_error=on_error, defer_paths=is_large)


def _whole_evolution(problem: Problem, values: Array, has_fixed_part: bool) -> Array | None:
    space, given = problem.space, problem.model._system.evolution
    if not space.evolutions or given is None:
        return None
    (fixed,) = space.fixed_part(given[:1])
    return space.scatter(values)[:, space.p**2 :].reshape(-1, *fixed.shape) + has_fixed_part * fixed


def _errors_of_member(problem: Problem, found: Estimate, member: int) -> Errors:
    """A search that ended at no maximum has none."""
    space, members = problem.space, slice(member, member + 1)
    if not found.converged[member]:
        of_noise = SamplingCov(*np.full((3, 1, space.p, space.p), np.nan))
        return Errors(np.full((1, space.size), np.nan), of_noise)
    with serial_blas(space.size), np.errstate(all="ignore"):
        return problem.of(members).errors_at(found.values[member])


def _standard_errors(problem: Problem, found: Estimate, members: slice) -> StandardErrors:
    if found.cov is not None:
        values, of_noise = Errors.of(problem.space, found.cov[members])
    else:
        each = [_errors_of_member(problem, found, i) for i in range(len(found.values))[members]]
        values = np.concatenate([errors.values for errors in each])
        of_noise = SamplingCov(*np.concatenate([np.array(e.obs_cov) for e in each], axis=1))
        is_news = (found.converged & found.identified)[members]
        warn_if_not_identified(~(is_news & np.isnan(values).any(axis=1)), len(each) > 1)
    evolution = _whole_evolution(problem, values, has_fixed_part=False)
    return StandardErrors(problem.space.named(values, has_fixed=False), evolution, of_noise)


def result_of(problem: Problem, found: Estimate, causes: dict[int, str]) -> MLEResult:
    space, data, build = problem.space, problem.data, problem.build
    parameters, failed = space.named(found.values), np.isnan(found.loglik)
    kept = replace(problem, data=data.copy(), build=None)
    models = None
    if build:
        models = [None if i in causes else build(x.copy()) for i, x in enumerate(parameters["x"])]
    needs_hessian = found.cov is None and not space.is_large_noise
    return MLEResult(
        _obs_cov=space.obs_covs_of(parameters),
        evolution_cov=_whole_evolution(problem, found.values, has_fixed_part=True),
        loglik=found.loglik,
        converged=found.converged,
        failed=failed,
        errors=causes,
        model=problem.model,
        names=data.labels.series_names(space.p),
        parameters=parameters,
        n_parameters=space.size,
        n_rows=(~np.isnan(data.y[:, problem.model._system.n_lags :])).any(axis=2).sum(axis=1),
        _bounds={entry.name: entry.unknown.bounds for entry in space.numbers},
        _is_free={
            name: x[0] != 0 for name, x in space.named(np.ones((1, space.size)), False).items()
        },
        _row_names=row_names(problem),
        _models=models,
        _filter=partial(fit_at, kept),
        _find_errors=partial(_standard_errors, kept, found),
        _has_costly_errors=needs_hessian and space.size > LARGE_HESSIAN,
    )


def row_names(problem: Problem) -> dict[str, list[Any]]:
    """The rows' names for each covariance: the series' if states share it, or else the states'."""
    space, labels = problem.space, problem.data.labels
    series = labels.series_names(space.p)
    states = problem.model._state_names(series, labels.exog_names)
    names = {"obs_cov": series}
    for cov in space.evolutions:
        shared = series if cov.targets.shape[1] == space.p else ["all"]
        names[cov.name] = shared if len(cov.targets) > 1 else [states[j] for j in cov.targets[0]]
    return names
