"""The models that the command line chooses among."""

import operator
from collections.abc import Callable, Iterator
from functools import partial, reduce
from typing import Any

import numpy as np

from dlmcov._base.checks import as_discount
from dlmcov._base.errors import NumericalError
from dlmcov.data.arrays import Data, Sizes, read_data
from dlmcov.data.periods import as_periods
from dlmcov.evaluation.select import Candidate, run_candidate
from dlmcov.evaluation.two_stage import Separately
from dlmcov.filtering.method import Method
from dlmcov.filtering.priors.window import PRIOR_ROWS
from dlmcov.models.builders import local_level, polynomial, seasonal
from dlmcov.models.dlm import Model
from dlmcov.models.free import Free
from dlmcov.models.lagged import bvar, dwr, var

_STRUCTURAL = {"level", "trend", "seasonal"}
_KINDS = {*_STRUCTURAL, "var", "tvvar", "bvar", "dwr"}
_ALIASES = {"local_level": "level", "local-level": "level", "polynomial": "trend"}
_SEASON_DISCOUNT = 0.98  # the least beside a trend: the pattern is taken to change slowly
_MAX_STATES = 150  # of a model that nobody asked for
_MAX_JOINT_STATES = 6  # of one whose whole likelihood is searched
_MAX_INDEPENDENT = 30  # series whose whole Σ the filter can be left to learn
_FEWEST_ROWS = 12  # from which to estimate settings

Run = tuple[str, Callable[[], Candidate]]


def _season(p: int, period: float | None, **noise: Any) -> Model:
    if period is None:
        raise ValueError("the dates do not tell the length of a season; set --period")
    return seasonal(p, period, min(int(period // 2), 6) or None, **noise)


def _discounted(kinds: list[str], p: int, discount: Any, order: int, period: float | None) -> Model:
    def part(kind: str) -> Model:
        if kind == "seasonal" and len(kinds) > 1:
            least = _SEASON_DISCOUNT
            return _season(
                p, period, discount=least if isinstance(discount, Free) else max(discount, least)
            )
        if kind == "bvar":
            own = None if isinstance(discount, Free) else discount
            return bvar(p, order, discount=own, tightness=Free(), unit_root=1)
        if kind in ("var", "tvvar"):
            own = 1.0 if kind == "var" and isinstance(discount, Free) else discount
            return var(p, order, intercept=len(kinds) == 1, discount=own)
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
    """Those that suit the data's size and gaps."""
    (n_rows, p), missing = y.shape, np.isnan(y)
    families = [["level"], ["trend"]]
    if period and n_rows >= 4 * period and p * (2 + min(period, 12)) <= _MAX_STATES:
        families += [["level", "seasonal"], ["trend", "seasonal"]]
    if n_rows > PRIOR_ROWS and not missing[:PRIOR_ROWS].all(axis=0).any():
        families += [["var"]] if p * (2 * p + 1) <= _MAX_STATES else []
        families += [["dwr"]] if np.array_equal(missing.any(axis=1), missing.all(axis=1)) else []
    return families


def _named(name: str) -> list[str]:
    kinds = [_ALIASES.get(kind.strip(), kind.strip()) for kind in name.lower().split("+")]
    if not set(kinds) <= _KINDS or ({"bvar", "dwr"} & set(kinds) and len(kinds) > 1):
        raise ValueError(
            f"--model is {name!r}; use level, trend, seasonal, var, tvvar, a sum of those "
            "such as trend+seasonal, bvar or dwr"
        )
    return sorted(dict.fromkeys(kinds), key=lambda kind: kind == "seasonal")


def _joint(model: Model, data: Data, method: Method) -> Candidate:
    candidate = run_candidate(model, data, None, method, None)
    if candidate.fit.estimator != method.estimator:
        raise NumericalError(
            "its most likely Σ is singular, which says nothing of the correlations"
        )
    return candidate


def _structural_runs(
    kinds: list[str], data: Data, method: Method, period: float | None
) -> Iterator[Run]:
    family, name, p = partial(_structural, kinds, period), "+".join(kinds), data.y.shape[2]
    joint = family(p, lambda name: Free("full") if name.endswith("cov") else Free(start=[0.9] * p))
    separately = Separately(family, data)
    if p <= _MAX_INDEPENDENT:
        yield name + ", independent drifts" * (p > 1), partial(separately.candidate, method, False)
    if p > 1:
        yield f"{name}, common correlations", partial(separately.candidate, method, True)
    if p > 1 and joint.n_states <= _MAX_JOINT_STATES:
        yield f"{name}, free correlations", partial(_joint, joint, data, method)


def candidates(frame: Any, options: Any) -> list[Run]:
    """Each one's name, and a function that fits it."""
    data, p = read_data(Sizes(None, 0), frame, None), frame.shape[1]
    period = min(as_periods(options.period, frame.index), default=None)
    discount: Any = (
        Free() if options.discount is None else as_discount(options.discount, "--discount")
    )
    if options.discount is None and (~np.isnan(data.y)).sum(axis=1).min() < _FEWEST_ROWS:
        discount = 0.9
    runs: list[Run] = []
    for kinds in _families(data.y[0], period) if options.model is None else [_named(options.model)]:
        orders = [1, 2, *[round(period or 3) + 1] * (kinds == ["bvar"] and (period or 3) <= 12)]
        for order in orders if options.order is None else [options.order]:
            model = _discounted(kinds, p, discount, order, period)
            method = Method.checked(model._system, options.estimator, options.obs_discount, "auto")
            if isinstance(discount, Free) and set(kinds) <= _STRUCTURAL:
                runs += _structural_runs(kinds, data, method, period)
            else:
                runs += [(repr(model), partial(run_candidate, model, data, None, method, None))]
            if not model._system.n_lags or kinds == ["dwr"]:
                break
    return list(dict(runs).items())
