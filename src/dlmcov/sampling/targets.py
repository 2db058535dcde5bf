"""What the chains sample: each member's prior, and its series with Ω_t and the lags made known."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from dlmcov._base.errors import NumericalError
from dlmcov._base.matrices import diagonal_matrices, diagonals
from dlmcov._base.types import Array, Integers
from dlmcov.data.arrays import Data
from dlmcov.estimation.batch import Running
from dlmcov.estimation.mle import estimate
from dlmcov.estimation.parameters import Covariance
from dlmcov.estimation.posing import space_of
from dlmcov.estimation.starts import typical_variances
from dlmcov.filtering.conditional import Conditional, condition_on_lags, independent_groups
from dlmcov.filtering.failures import describe_failure
from dlmcov.filtering.method import Method
from dlmcov.filtering.priors.pilot import complete_prior
from dlmcov.filtering.running import advance, allocate_paths
from dlmcov.filtering.state import State
from dlmcov.models.dlm import Model
from dlmcov.models.prior import FIELDS, FullPrior, Prior, as_prior, given_fields
from dlmcov.models.system import System

_LEAST_SHARE = 1e-3  # of a typical variance: chains hardly leave a smaller one


@dataclass(frozen=True, eq=False)
class Failures:
    """The cause of each member's failure. Unless they are to be flagged, the first is raised."""

    causes: dict[int, str]
    is_batch: bool
    on_error: str

    def add(self, member: int, cause: str, kind: type[Exception] = NumericalError) -> None:
        if self.on_error == "raise":
            where = f'in series {member} of the batch (on_error="flag" keeps the others), '
            raise kind(where * self.is_batch + cause)
        self.causes.setdefault(member, cause)

    def are_sound(self, members: Integers) -> np.ndarray:
        return ~np.isin(members, list(self.causes))


class Target(NamedTuple):
    """Members of a batch that can share the lanes."""

    members: Integers
    series: Conditional


def centred_models(
    model: Model,
    data: Data,
    prior: Prior | None,
    free: list[Covariance],
    running: Running,
    failures: Failures,
) -> list[Model]:
    """Put each free covariance at its start, or else at each member's likeliest variances."""
    if others := [name for name in model._unknowns if name not in {cov.name for cov in free}]:
        raise ValueError(
            f"gibbs samples only covariances, and {others[0]} is free; estimate it with "
            "dlmcov.mle, and build the model with that value"
        )
    if free and len(np.asarray(model._system.evolution)) > 1:
        raise ValueError("gibbs samples a Free covariance only where the rest of Ω is constant")
    centres = {cov.name: cov.start[None] for cov in free if cov.start is not None}
    if len(centres) < len(free):
        space = space_of(model, "diagonal")
        found = estimate(model, data, prior, "diagonal", running)
        failures.causes.update(found.errors)
        floors = _LEAST_SHARE * typical_variances(model, data, space)
        for name, cov in space.variables.items():
            variances = np.maximum(diagonals(found.parameters[name]), floors[:, cov])
            centres.setdefault(name, diagonal_matrices(np.nan_to_num(variances, nan=1)))
    if not all(diagonals(centres[cov.name])[:, np.hstack(cov.blocks)].all() for cov in free):
        raise ValueError("a Free start centres its prior in gibbs, so its variances cannot be zero")
    return [
        model._with_values({name: stack[i % len(stack)] for name, stack in centres.items()})
        for i in range(max(map(len, centres.values())))
    ]


def system_and_prior(
    models: list[Model], prior: Prior | None, data: Data
) -> tuple[System, FullPrior]:
    """There is one model, or one for each member. Those differ in Ω alone."""
    if len(models) == 1:
        return models[0]._system, complete_prior(models[0], prior, data, check_scale=True)
    prior = as_prior(prior)
    given = given_fields(prior, models[0], len(models), data.labels)
    priors = []
    for i, model in enumerate(models):
        own = replace(prior, **{name: stack[i % len(stack)] for name, stack in given.items()})
        priors.append(complete_prior(model, own, data.of(i), check_scale=i == 0))
    mean, cov, obs_cov = (np.concatenate([getattr(own, x) for own in priors]) for x in FIELDS)
    evolution, roots = (
        np.array([getattr(model._system, name) for model in models])
        for name in ("evolution", "evolution_root")
    )
    system = replace(models[0]._system, evolution=evolution, evolution_root=roots)
    return system, replace(priors[0], state_mean=mean, state_cov=cov, obs_cov=obs_cov)


def pilot_pass(
    system: System, prior: FullPrior, data: Data, n_threads: int, failures: Failures
) -> tuple[State, Array | None]:
    """One pass of Algorithm 1 gives a start, and the roots that fix the discounts' Ω_t."""
    state = State.start(system, Method("spectral"), prior, len(data.y))
    names = ["inflation_root"] * system.is_discounted
    paths = allocate_paths(system, names, data.y.shape, "sample on fewer rows")
    advance(state, data, paths, n_threads)
    for member in np.flatnonzero(state["status"]).tolist():
        failures.add(member, describe_failure(state, member, data.labels))
    return state, paths.get("inflation_root")


def find_targets(
    system: System, prior: FullPrior, data: Data, frozen_root: Array | None, failures: Failures
) -> list[Target]:
    everyone, targets = np.arange(len(data.y)), []
    for members in independent_groups(system, data.y, everyone[failures.are_sound(everyone)]):
        try:
            series = condition_on_lags(system.of(members), prior.of(members), data.of(members))
        except ValueError as error:  # A NumericalError is one.
            for member in members.tolist():
                failures.add(member, str(error), type(error))
            continue
        if data.obs_scale_root is not None and series.start.system.noise is not None:
            raise ValueError(
                "gibbs cannot take obs_scale for a VAR with gaps; drop one, or use mle"
            )
        if frozen_root is not None:
            frozen = replace(series.start.system, frozen_root=frozen_root[members])
            series = replace(series, start=replace(series.start, system=frozen))
        targets.append(Target(members, series))
    return targets
