"""`likelihood`: the function that `mle` maximises, for optimisers and samplers of your own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dlmcov._base.blas import serial_blas
from dlmcov._base.checks import as_floats
from dlmcov._base.matrices import read_only
from dlmcov._base.types import Array, Integers
from dlmcov.estimation.factored import Factored
from dlmcov.estimation.objective import Objective
from dlmcov.estimation.outcome import fit_at, row_names
from dlmcov.estimation.posing import pose
from dlmcov.estimation.problem import Problem
from dlmcov.filtering.conditional import independent_groups
from dlmcov.filtering.result import FilterResult
from dlmcov.models.dlm import Model
from dlmcov.models.prior import Prior

_FIRST = np.zeros(1, np.int64)


class Likelihood:
    """The log-likelihood of Σ and a model's `Free` settings, as a function of a vector x.

    Every x stands for possible settings. A covariance has the entries of a triangular root, in
    units of a guess from the data, and a number between bounds has an angle. Several x give the
    same settings, so put a penalty or a prior on the `parameters`.

    ``x`` may be a stack of vectors, ``(..., k)``, which is far quicker than a loop. With a batch of
    data, the stack's last axis is broadcast against the members, for whom x means the same.
    Threads may share one function.

    Attributes
    ----------
    start : (k,) ndarray
        A good point to search from; for a batch, that of its first member.
    names : list of str
        What each entry of x chiefly moves.
    """

    def __init__(self, problem: Problem, factored: Factored, start: Array) -> None:
        self._problem, self._factored, self._size = problem, factored, problem.space.size
        self.start, self.names = read_only(start), problem.space.labels(row_names(problem))
        system, y = problem.model._system, problem.data.y
        self._groups = independent_groups(system, y, np.arange(len(y)))
        self._side = system.size
        self._idle = [self._objectives()]  # Each call takes scratch that no other is using.

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._problem, self._factored, self.start)

    def __repr__(self) -> str:
        return f"<Likelihood of {self._problem.model!r}: {self._size} parameters>"

    def _objectives(self) -> list[Objective]:
        found = []
        for members in self._groups:
            part = self._problem.of(members)
            series = part.series(self._problem.context_of(members))
            found.append(Objective(part.likelihood(series), self._factored.repeated(len(members))))
        return found

    def _points(self, x: ArrayLike) -> Array:
        points = as_floats(x, "x")
        if points.shape[-1:] != (self._size,):
            raise ValueError(
                f"x has shape {points.shape}; pass ({self._size},), or a stack of such"
            )
        return points

    def _with_members(self, points: Array) -> tuple[tuple[int, ...], Array, Integers]:
        """Return the shape of the results, and a point and a member for each."""
        data, lead = self._problem.data, points.shape[:-1]
        if not data.batch:
            flat = points.reshape(-1, self._size)
            return lead, flat, np.zeros(len(flat), np.int64) if lead else _FIRST
        if lead[-1:] not in ((), (1,), (len(data.y),)):
            raise ValueError(
                f"x has shape {points.shape}, but the data are a batch of {len(data.y)}; pass "
                f"({len(data.y)}, {self._size}) for a vector each, or (n, 1, {self._size}) for n "
                "vectors that all share"
            )
        lead = (*lead[:-1], len(data.y))
        flat = np.broadcast_to(points, (*lead, self._size)).reshape(-1, self._size)
        return lead, flat, np.arange(len(flat)) % len(data.y)

    def _evaluate(self, x: ArrayLike, differentiates: bool) -> tuple[Any, Any]:
        lead, points, members = self._with_members(self._points(x))
        try:
            objectives = self._idle.pop()
        except IndexError:
            objectives = self._objectives()
        with serial_blas(self._side):
            if len(objectives) == 1 and len(points):
                values, gradients = objectives[0].at(points, members, differentiates)
            else:
                values, gradients = np.empty(len(points)), np.empty(points.shape)
                for objective, group in zip(objectives, self._groups, strict=True):
                    if len(own := np.flatnonzero(np.isin(members, group))):
                        places = group.searchsorted(members[own])
                        values[own], gradients[own] = objective.at(
                            points[own], places, differentiates
                        )
        self._idle.append(objectives)
        found = values.reshape(lead) if lead else values.item()
        return found, gradients.reshape(*lead, self._size) if differentiates else None

    def __call__(self, x: ArrayLike) -> Any:
        """The log-likelihood, or -inf where the filter fails."""
        return self._evaluate(x, False)[0]

    def value_and_grad(self, x: ArrayLike) -> tuple[Any, Array]:
        """The log-likelihood and its gradient in x, which is zero where the value is -inf.

        The gradient is exact. Only a conjugate model, one series' `arima` coefficients, and the
        vector of a function that builds the model take central differences.
        """
        return self._evaluate(x, True)

    def parameters(self, x: ArrayLike) -> dict[str, Any]:
        """The settings that x stands for, by name, as in `MLEResult`."""
        points = self._points(x)
        found = self._factored.settings_at(points.reshape(-1, self._size))
        return {k: v.reshape((*points.shape[:-1], *v.shape[1:]))[()] for k, v in found.items()}

    def fit(self, x: ArrayLike) -> FilterResult:
        """The filter at one vector x, with Σ known. Its ``model`` has the settings."""
        problem = self._problem
        if np.ndim(x) != 1:
            raise ValueError(f"x has shape {np.shape(x)}; fit takes one vector, ({self._size},)")
        found = self.parameters(x)
        model = problem.build(found["x"]) if problem.build else problem.model._with_values(found)
        obs_covs = problem.space.obs_covs_of({k: np.asarray(v)[None] for k, v in found.items()})
        return fit_at(problem, slice(None) if problem.data.batch else 0, model, obs_covs)


def likelihood(
    model: Model | Callable[[Array], Model],
    y: Any,
    prior: Prior | None = None,
    *,
    exog: Any = None,
    times: Any = None,
    start: Any = None,
    obs_scale: Any = None,
    obs_structure: str | None = None,
) -> Likelihood:
    """Return the log-likelihood of Σ and the model's `Free` settings, as a function to call.

    The arguments are those of `mle`, which maximises this function.

    Examples
    --------
    >>> import dlmcov
    >>> from scipy.optimize import minimize
    >>> y = dlmcov.simulate(dlmcov.local_level(1, evolution_cov=2), 20_000, 5, rng=0).y
    >>> f = likelihood(dlmcov.local_level(1, evolution_cov=dlmcov.Free()), y)
    >>> best = minimize(lambda x: -f(x), f.start, method="Nelder-Mead").x
    >>> {name: round(value.item()) for name, value in f.parameters(best).items()}
    {'obs_cov': 5, 'local_level.evolution_cov': 2}
    """
    rows = {"exog": exog, "obs_scale": obs_scale, "times": times}
    problem = pose(model, y, prior, start, obs_structure, **rows)
    problem = replace(problem, data=problem.data.copy())
    first = problem.of(_FIRST).in_units()
    problem = replace(problem, space=first.space)
    with np.errstate(all="ignore"), serial_blas(problem.model._system.size):
        objective, starts = first.starts(first.likelihood(first.series(problem.context_of(_FIRST))))
    return Likelihood(problem, objective.factored, starts[0, 0])
