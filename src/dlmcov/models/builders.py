"""The standard components. States run component by component, with the series varying fastest."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dlmcov._base.checks import as_count
from dlmcov._base.limits import check_dimensions
from dlmcov._base.types import Array
from dlmcov.models.component import make_component
from dlmcov.models.dlm import DLM
from dlmcov.models.free import Free, describe
from dlmcov.models.settings import (
    LONGEST_PERIOD,
    as_coefficients,
    as_damping,
    as_period,
    transition_fields,
)


def for_each_series(
    kind: str, arguments: str, p: int, design: Array, noise: tuple[Any, Any], **fields: Any
) -> DLM:
    """The same design for every series, ``F' ⊗ I``. ``noise`` is evolution_cov and discount."""
    whole = (np.eye(p)[:, None] * design[:, None]).reshape(p, -1)
    transition = fields.pop("transition", None)
    part = make_component(kind, f"{p}{arguments}", whole, transition, *noise, width=p, **fields)
    return DLM._of([part], p)


def series_count(n_series: Any, states_each: int) -> int:
    p = as_count(n_series, "n_series")
    check_dimensions(p, p * states_each)
    return p


def local_level(
    n_series: int,
    *,
    evolution_cov: ArrayLike | Free | None = None,
    discount: float | Free | None = None,
) -> DLM:
    """A level for each series. ``evolution_cov`` and ``discount`` are as in `DLM`.

    Examples
    --------
    >>> local_level(2, discount=0.9)
    local_level(2, discount=0.9)
    """
    p = series_count(n_series, 1)
    noise = evolution_cov, discount
    return for_each_series("local_level", "", p, np.ones(1), noise, roles=("level",))


def polynomial(
    n_series: int,
    order: int = 2,
    *,
    damping: ArrayLike | Free = 1,
    evolution_cov: ArrayLike | Free | None = None,
    discount: float | Free | None = None,
) -> DLM:
    """A polynomial trend: order 1 is a level, order 2 adds a slope, and so on.

    The state is the p levels, then the p slopes, and so on. At each step the slopes, and the
    states after them, keep the share ``damping`` of themselves: one number, or one a series.

    Examples
    --------
    >>> polynomial(1).transition
    array([[1., 1.],
           [0., 1.]])
    """
    order = as_count(order, "order")
    p = series_count(n_series, order)
    checked = as_damping(damping, ((), (p,)))
    damped = isinstance(damping, Free) or np.min(checked) < 1
    if damped and order == 1:
        raise ValueError("damping is for a slope, which order 1 lacks; see dlmcov.autoregression")
    arguments = f", order={order}" + f", damping={describe(damping)}" * bool(damped)
    fields = transition_fields("trend", p, order, damping=checked)
    fields["roles"] = ("level", "slope", *(f"difference {i}" for i in range(2, order)))[:order]
    fields["n_stationary"], noise = p * (order - 1) * bool(damped), (evolution_cov, discount)
    return for_each_series("polynomial", arguments, p, np.eye(order)[0], noise, **fields)


def seasonal(
    n_series: int,
    period: float | Free,
    harmonics: int | Iterable[int] | None = None,
    *,
    evolution_cov: ArrayLike | Free | None = None,
    discount: float | Free | None = None,
) -> DLM:
    """A seasonal pattern with mean zero, in Fourier form.

    Parameters
    ----------
    period : float
        At least 2; it need not be whole. If it is `Free`, give the harmonics.
    harmonics : int or iterable of int, optional
        How many to use, or which. By default all, up to ``period / 2``. Each takes two states a
        series, but the one at exactly ``period / 2`` takes one.
    evolution_cov : optional
        As in `DLM`; or of the p series, for every harmonic alike.

    Examples
    --------
    >>> seasonal(1, period=12).n_states, seasonal(1, period=365.25, harmonics=2).n_states
    (11, 4)
    """
    if isinstance(period, Free) and harmonics is None:
        raise ValueError("a free period cannot tell how many harmonics there are; set harmonics")
    highest = int((LONGEST_PERIOD if isinstance(period, Free) else as_period(period)) // 2)
    chosen: list[int] | range
    if isinstance(harmonics, Iterable):
        chosen = [as_count(j, "harmonics") for j in harmonics]
        if not chosen or len(set(chosen)) < len(chosen):
            raise ValueError(f"harmonics is {chosen}; name at least one, and each only once")
    else:
        chosen = range(1, 1 + (highest if harmonics is None else as_count(harmonics, "harmonics")))
    p = series_count(n_series, 2 * (chosen[-1] if isinstance(chosen, range) else len(chosen)))
    if max(chosen) > highest:
        raise ValueError(f"harmonics go up to {highest} for period {period}, not {max(chosen)}")

    phases = [(j, phase) for j in chosen for phase in ("", "*")[: 1 + (2 * j != period)]]
    arguments = f", period={describe(period)}"
    if harmonics is not None:
        arguments += f", harmonics={chosen if isinstance(chosen, list) else harmonics}"
    fields = transition_fields(
        "harmonic", p, len(phases), chosen, period=as_period(period, max(chosen))
    )
    fields["roles"] = tuple(f"harmonic {j}{phase}" for j, phase in phases)
    fields["targets"] = np.arange(len(phases) * p).reshape(-1, p)
    design = np.array([float(not phase) for _, phase in phases])
    return for_each_series("seasonal", arguments, p, design, (evolution_cov, discount), **fields)


def cycle(
    n_series: int,
    period: float | Free,
    damping: float | Free = 1,
    *,
    evolution_cov: ArrayLike | Free | None = None,
    discount: float | Free | None = None,
) -> DLM:
    """A wave whose size and phase wander: two states a series, rotated and damped at each step.

    With ``damping`` below 1 and an ``evolution_cov``, it starts from its stationary distribution.
    ``evolution_cov`` may be that of the p series, for both states alike.

    Examples
    --------
    >>> cycle(1, period=4, damping=0.9).transition.round(9)
    array([[ 0. ,  0.9],
           [-0.9,  0. ]])
    """
    p, checked = series_count(n_series, 2), as_period(period)
    roles = ("cycle", "cycle*")[: 1 + (period != 2)]
    arguments, order = f", period={describe(period)}, damping={describe(damping)}", len(roles)
    fields = transition_fields(
        "harmonic", p, order, [1], period=checked, damping=as_damping(damping)
    )
    fields.update(roles=roles, targets=np.arange(order * p).reshape(-1, p), n_stationary=order * p)
    noise = evolution_cov, discount
    return for_each_series("cycle", arguments, p, np.eye(order)[0], noise, **fields)


def autoregression(
    n_series: int,
    coefficients: Any,
    *,
    order: int | None = None,
    evolution_cov: ArrayLike | Free | None = None,
    discount: float | Free | None = None,
) -> DLM:
    """A hidden autoregression for each series: ``x_t = φ_1 x_(t-1) + ... + ω_t``.

    The state is the p values of x, then those of the row before, and so on. If it is stationary,
    it starts from its stationary distribution. For lags of the data themselves, see `var`.

    Parameters
    ----------
    coefficients : (order,) or (order, p) array_like, or Free
        Free ones are kept stationary.
    order : int, optional
        Of `Free` coefficients; by default that of their start, or 1.
    evolution_cov : float, (p,) or (p, p) array_like, or Free
        Of ω.

    Examples
    --------
    >>> autoregression(1, [0.5, 0.3], evolution_cov=2).evolution_cov
    array([[2., 0.],
           [0., 0.]])
    """
    p, order = as_count(n_series, "n_series"), None if order is None else as_count(order, "order")
    shown, checked = as_coefficients(coefficients, order, p)
    order, arguments = int(checked.shape[0]), f", coefficients={describe(shown)}"
    arguments += f", order={order}" * (order > 1 and shown is not checked)
    p, noise = series_count(p, order), (evolution_cov, discount)
    fields = transition_fields("companion", p, order, coefficients=checked)
    fields["roles"] = ("ar", *(f"ar lag {lag}" for lag in range(1, order)))
    fields.update(targets=np.arange(p)[None], n_stationary=order * p)
    return for_each_series("autoregression", arguments, p, np.eye(order)[0], noise, **fields)


def regression(
    n_series: int,
    n_exog: int,
    *,
    evolution_cov: ArrayLike | Free | None = None,
    discount: float | Free | None = None,
) -> DLM:
    """A regression of every series on the same regressors, which are passed as ``exog=``.

    The state is the p coefficients of the first regressor, then those of the second, and so on.
    """
    k = as_count(n_exog, "n_exog")
    p, noise = series_count(n_series, k), (evolution_cov, discount)
    return for_each_series("regression", f", n_exog={k}", p, np.zeros(k), noise, n_exog=k)
