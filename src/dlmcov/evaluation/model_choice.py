"""Choosing a model for a set of series, among those that suit their size, gaps and season."""

import operator
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any

import numpy as np

from dlmcov._base.checks import as_positive
from dlmcov._base.errors import NumericalError
from dlmcov.data.arrays import Data, Sizes, read_data
from dlmcov.evaluation.select import Candidate, Selection, rank, run_candidate
from dlmcov.evaluation.two_stage import TwoStage
from dlmcov.filtering.method import Method
from dlmcov.filtering.priors.window import PRIOR_ROWS
from dlmcov.filtering.result import FilterResult
from dlmcov.filtering.runaway import warn_of_runaway
from dlmcov.models.builders import local_level, polynomial, seasonal
from dlmcov.models.dlm import Model
from dlmcov.models.free import Free
from dlmcov.models.lagged import bvar, dwr, var

_STRUCTURAL = {"level", "trend", "seasonal"}
KINDS = {*_STRUCTURAL, "var", "tvvar", "bvar", "dwr"}
_SEASON_DISCOUNT = 0.98  # the least beside a trend: the pattern is taken to change slowly
_MAX_STATES = 150  # of a model that nobody asked for
_MAX_JOINT_STATES = 6  # of one whose whole likelihood is searched
_MAX_INDEPENDENT = 30  # series whose whole Σ the filter can be left to learn
_FEWEST_ROWS = 12  # from which to estimate settings

Run = tuple[str, Callable[[], Candidate]]


def _season(p: int, period: float | None, **noise: Any) -> Model:
    period = as_positive(period, "period")
    return seasonal(p, period, min(int(period // 2), 6) or None, **noise)


def _discounted(kinds: list[str], p: int, discount: Any, order: int, period: float | None) -> Model:
    def part(kind: str) -> Model:
        if kind == "seasonal" and len(kinds) > 1:
            slower = 0 if isinstance(discount, Free) else discount
            return _season(p, period, discount=max(slower, _SEASON_DISCOUNT))
        if kind == "bvar":
            delta = None if isinstance(discount, Free) else discount
            return bvar(p, order, discount=delta, tightness=Free(), unit_root=1)
        if kind in ("var", "tvvar"):
            delta = 1.0 if kind == "var" and isinstance(discount, Free) else discount
            return var(p, order, intercept=len(kinds) == 1, discount=delta)
        builders: dict[str, Any] = {"level": local_level, "trend": polynomial, "dwr": dwr}
        return builders.get(kind, partial(_season, period=period))(p, discount=discount)

    return reduce(operator.add, map(part, kinds))


def _structural(
    kinds: list[str], period: float | None, p: int, setting: Callable[[str], Any]
) -> Model:
    def part(kind: str) -> Model:
        if kind == "level":
            return local_level(p, evolution_cov=setting("local_level.evolution_cov"))
        if kind == "seasonal":
            return _season(p, period, evolution_cov=setting("seasonal.evolution_cov"))
        damping = setting("polynomial.damping")
        return polynomial(p, damping=damping, evolution_cov=setting("polynomial.evolution_cov"))

    return reduce(operator.add, map(part, kinds))


def _families(y: np.ndarray, period: float | None) -> list[list[str]]:
    """The families of models that suit the data's size and gaps."""
    (n_rows, p), missing = y.shape, np.isnan(y)
    families = [["level"], ["trend"]]
    if period and n_rows >= 4 * period and p * (2 + min(period, 12)) <= _MAX_STATES:
        families += [["level", "seasonal"], ["trend", "seasonal"]]
    if n_rows > PRIOR_ROWS and not missing[:PRIOR_ROWS].all(axis=0).any():
        families += [["var"]] if p * (2 * p + 1) <= _MAX_STATES else []
        families += [["dwr"]] if np.array_equal(missing.any(axis=1), missing.all(axis=1)) else []
    return families


def _joint(model: Model, data: Data, method: Method) -> Candidate:
    candidate = run_candidate(model, data, None, method, None)
    if candidate.fit.estimator != method.name:
        raise NumericalError(
            "its most likely Σ is singular, which says nothing of the correlations"
        )
    return candidate


def _structural_runs(
    kinds: list[str], data: Data, method: Method, period: float | None
) -> Iterator[Run]:
    family, name, p = partial(_structural, kinds, period), "+".join(kinds), data.y.shape[2]
    joint = family(p, lambda name: Free("full") if name.endswith("cov") else Free(start=[0.9] * p))
    two_stage = TwoStage(family, data)
    if p <= _MAX_INDEPENDENT:
        yield name + ", independent drifts" * (p > 1), partial(two_stage.candidate, method, False)
    if p > 1:
        yield f"{name}, common correlations", partial(two_stage.candidate, method, True)
    if p > 1 and joint.n_states <= _MAX_JOINT_STATES:
        yield f"{name}, free correlations", partial(_joint, joint, data, method)


def choose_model(
    y: Any,
    period: float | None,
    kinds: list[str] | None = None,
    discount: float | None = None,
    order: int | None = None,
    estimator: str = "spectral",
    obs_discount: float = 1.0,
) -> tuple[FilterResult, Selection | None]:
    """Return the fit with the best one-step log score, and the ranking if there was a choice.

    ``kinds`` are the parts of the model. Those, the discount and a VAR's order are chosen if they
    are None.
    """
    data = read_data(Sizes(None, 0), y, None)
    delta: Any = Free() if discount is None else discount
    if discount is None and (~np.isnan(data.y)).sum(axis=1).min() < _FEWEST_ROWS:
        delta = 0.9
    runs: dict[str, Callable[[], Candidate]] = {}
    for parts in _families(data.y[0], period) if kinds is None else [kinds]:
        orders = [1, 2, *[round(period or 3) + 1] * (parts == ["bvar"] and (period or 3) <= 12)]
        for n_lags in orders if order is None else [order]:
            model = _discounted(parts, data.y.shape[2], delta, n_lags, period)
            method = Method(estimator, obs_discount).checked(model._system)
            if isinstance(delta, Free) and set(parts) <= _STRUCTURAL:
                runs.update(_structural_runs(parts, data, method, period))
            else:
                runs[repr(model)] = partial(run_candidate, model, data, None, method, None)
            if not model._system.n_lags or parts == ["dwr"]:
                break
    if len(runs) > 1:
        selection = rank(runs.items())
        return selection.fits[0], selection
    fit = runs.popitem()[1]().fit
    warn_of_runaway(fit._current(), data.labels)
    return fit, None
