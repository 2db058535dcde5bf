"""Assembling an `MLEResult` from the end of a search."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.matrices import deviations
from dlmcov._base.types import Array, Members
from dlmcov.estimation.estimate import Estimate
from dlmcov.estimation.problem import Problem
from dlmcov.estimation.result import MLEResult
from dlmcov.filtering.filter import run_filter
from dlmcov.filtering.method import Method
from dlmcov.filtering.paths import LARGE_PATH
from dlmcov.filtering.result import FilterResult
from dlmcov.filtering.uncertainty import entry_positions
from dlmcov.models.dlm import Model


def _fit_at(
    problem: Problem, members: int | Members, model: Model, obs_cov: Array | None
) -> FilterResult:
    """Without a Σ to hold, the filter learns it."""
    prior, method = problem.prior_of(model, members), Method("spectral")
    if obs_cov is not None:
        prior, method = replace(prior, obs_cov=obs_cov.reshape(-1, *obs_cov.shape[-2:])), Method()
    data = problem.data.of(members)
    is_large = obs_cov is None and data.y.size * model._system.n_states > LARGE_PATH
    return run_filter(model, data, prior, method, defer_paths=is_large)


def _evolution_fields(problem: Problem, values: Array, errors: Array) -> dict[str, Any]:
    """The whole Ω, and its standard errors."""
    space, given = problem.space, problem.model._system.evolution
    if not space.evolutions or given is None:
        return {"evolution_cov": None, "evolution_cov_se": None}
    (fixed,) = space.fixed_part(given[:1])
    in_evolution = (space.scatter(entries)[:, space.p**2 :] for entries in (values, errors))
    cov, se = (entries.reshape(-1, *fixed.shape) for entries in in_evolution)
    return {"evolution_cov": fixed + cov, "evolution_cov_se": se}


def result_of(problem: Problem, found: Estimate) -> MLEResult:
    space, data, p = problem.space, problem.data, problem.space.p
    errors, parameters = deviations(found.cov), space.named(found.values)
    sampling_cov = None
    if space.noise:
        sampling_cov = np.zeros((len(errors), *[p * (p + 1) // 2] * 2))
        entry = np.flatnonzero(space.rows < p)
        places = entry_positions(p)[space.rows[entry], space.columns[entry]]
        sampling_cov[:, places[:, None], places] = found.cov[:, entry[:, None], entry]
    return MLEResult(
        _obs_cov=parameters.get("obs_cov"),
        _obs_sampling_cov=sampling_cov,
        **_evolution_fields(problem, found.values, errors),
        loglik=found.loglik,
        converged=found.converged,
        model=problem.model,
        names=data.labels.series_names(p),
        parameters=parameters,
        parameters_se=space.named(errors),
        n_parameters=space.size,
        n_rows=(~np.isnan(data.y[:, problem.model._system.n_lags :])).any(axis=2).sum(axis=1),
        _bounds={entry.name: entry.unknown.bounds for entry in space.numbers},
        _row_names=_row_names(problem),
        _models=problem.build and [problem.build(x.copy()) for x in parameters["x"]],
        _filter=partial(_fit_at, replace(problem, data=data.copy(), build=None)),
    )


def _row_names(problem: Problem) -> dict[str, list[Any]]:
    """The rows' names for each covariance: the series' if states share it, or else the states'."""
    space, labels = problem.space, problem.data.labels
    series = labels.series_names(space.p)
    states = problem.model._state_names(series, labels.exog_names)
    names = {"obs_cov": series}
    for cov in space.evolutions:
        shared = series if cov.targets.shape[1] == space.p else ["all"]
        names[cov.name] = shared if len(cov.targets) > 1 else [states[j] for j in cov.targets[0]]
    return names
