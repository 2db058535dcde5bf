"""ARIMA models, in the state space form of ``_core/models/arima.pxd``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dlmcov._base.caching import cached_property
from dlmcov._base.checks import as_count, as_floats
from dlmcov._base.matrices import read_only
from dlmcov._base.types import Array
from dlmcov._matrices import fill_arima
from dlmcov.models.builders import series_count
from dlmcov.models.component import make_component, refuse_free
from dlmcov.models.dlm import DLM
from dlmcov.models.free import ALMOST_ONE, Free, describe
from dlmcov.models.free_numbers import FreeCoefficients, FreeMovingAverage, FreeNumbers

POLYNOMIALS = ("ar", "ma", "seasonal_ar", "seasonal_ma")  # in the core's order


@dataclass(frozen=True, eq=False)
class ArimaForm:
    n_series: int
    orders: tuple[int, ...]  # of the four polynomials
    period: int
    difference_orders: tuple[int, int]  # d and D
    given: dict[str, Array]  # the coefficients that are fixed

    @cached_property
    def differences(self) -> Array:
        """δ(L) = (1 - L)^d (1 - L^period)^D, from its constant on."""
        d, seasonal_d = self.difference_orders
        polynomial = np.zeros(1 + d + seasonal_d * self.period)
        polynomial[0] = 1
        for lag in [1] * d + [self.period] * seasonal_d:
            polynomial[lag:] = polynomial[lag:] - polynomial[:-lag]
        return polynomial

    @property
    def n_hidden(self) -> int:
        """The states of one series that hold x and its lags."""
        ar, ma = (self.orders[side] + self.period * self.orders[side + 2] for side in (0, 1))
        return max(ar, ma + 1)

    def struct(self, first: int = 0) -> dict[str, Any]:
        sizes = {"period": self.period, "n_differences": len(self.differences) - 1}
        return {"first": first, "orders": list(self.orders)} | sizes

    def coefficients(self, **free: Array) -> Array:
        """A row for each series, with zeros for what is neither given nor passed."""
        settings, rows = self.given | free, np.zeros((self.n_series, sum(self.orders)))
        first = 0
        for name, order in zip(POLYNOMIALS, self.orders, strict=True):
            if name in settings:
                rows[:, first : first + order] = settings[name].T
            first += order
        return rows

    def fields(self, **free: Array) -> dict[str, Any]:
        p, n_levels = self.n_series, self.n_series * (len(self.differences) - 1)
        d, series = n_levels + p * self.n_hidden, np.arange(p)[:, None]
        design, transition = np.zeros((p, d)), np.eye(d, k=-p)
        design[series, series + np.arange(0, n_levels, p)] = 0 - self.differences[1:]
        design[series, n_levels + series], transition[n_levels : n_levels + p] = 1, 0
        if n_levels:
            transition[:p] = design
        fill_arima(design, transition, self.struct(), self.coefficients(**free))
        return {"design": read_only(design[None]), "transition": read_only(transition[None])}


def _as_orders(value: Any, name: str, letters: str) -> list[int]:
    if isinstance(value, str) or np.shape(value) != (letters.count(",") + 1,):
        raise ValueError(f"{name} is {value!r}; pass {letters}")
    return [as_count(number, f"each number in {name}", 0) for number in value]


def _as_polynomial(name: str, value: Any, order: int, p: int) -> Array | FreeNumbers:
    refuse_free(() if isinstance(value, Free) else value, f"one entry of {name}")
    shown = value.start if isinstance(value, Free) else value
    given = None if shown is None else np.atleast_1d(as_floats(shown, name))
    if not order or (given is not None and given.shape not in ((order,), (order, p))):
        raise ValueError(
            f"{name} does not fit its order, which is {order}; "
            + (f"pass ({order},), or ({order}, {p}) for each series" if order else "leave it out")
        )
    if not isinstance(value, Free):
        return read_only(np.asarray(given))
    shape = (order,) if p == 1 or value.structure == "scalar" else (order, p)
    if given is not None and given.size <= np.prod(shape):
        start = given.reshape(order, -1) + np.zeros(shape).reshape(order, -1)
        value = Free(value.structure, start.reshape(shape), value.where, value.bounds)
    kind = FreeMovingAverage if name.endswith("ma") else FreeCoefficients
    return kind.of(name, value, shape, -ALMOST_ONE, ALMOST_ONE)


def arima(
    n_series: int,
    order: tuple[int, int, int],
    seasonal: tuple[int, int, int, int] | None = None,
    *,
    ar: ArrayLike | Free | None = None,
    ma: ArrayLike | Free | None = None,
    seasonal_ar: ArrayLike | Free | None = None,
    seasonal_ma: ArrayLike | Free | None = None,
    evolution_cov: ArrayLike | Free | None = None,
) -> DLM:
    """An ARIMA model for each series: ``φ(L) Φ(L^s) (1 - L)^d (1 - L^s)^D y_t = θ(L) Θ(L^s) ω_t``.

    The signs are those of R and statsmodels: ``φ(L) = 1 - φ_1 L - ...`` and ``θ(L) = 1 + θ_1 L +
    ...``. What is not given is `Free`, and `mle` keeps it stationary or invertible. The model has
    no mean: add a static `local_level` for one, or a `regression`. Unless a part that is added has
    noise of its own, Σ is zero. The log-likelihood is the exact diffuse one.

    Parameters
    ----------
    order : (p, d, q)
    seasonal : (P, D, Q, period), optional
    ar, ma, seasonal_ar, seasonal_ma : (lags,) or (lags, n_series) array_like, or Free
        Free ones are each series' own, or with ``Free("scalar")`` shared by all.
    evolution_cov : float, (n_series,) or (n_series, n_series) array_like, or Free
        Of the shocks ω. ``Free("full")`` lets those of the series be correlated.

    Examples
    --------
    >>> import dlmcov
    >>> y = dlmcov.simulate(arima(1, (0, 1, 1), ma=-0.4, evolution_cov=2), 5000, rng=0).y
    >>> dlmcov.mle(arima(1, (0, 1, 1)), y).parameters["arima.ma"].round(1)
    array([-0.4])
    """
    n_ar, d, n_ma = _as_orders(order, "order", "(p, d, q)")
    seasons = (
        [0, 0, 0, 2] if seasonal is None else _as_orders(seasonal, "seasonal", "(P, D, Q, period)")
    )
    if any(seasons[:3]) and seasons[3] < 2:
        raise ValueError(f"the period in seasonal must be at least 2, not {seasons[3]}")
    orders, period = (n_ar, n_ma, seasons[0], seasons[2]), seasons[3]
    p = series_count(n_series, d + max(n_ar, n_ma + 1) + period * (seasons[1] + max(orders[2:])))
    arguments = f"{p}, order={n_ar, d, n_ma}" + f", seasonal={tuple(seasons)}" * any(seasons[:3])
    settings = {}
    for name, value, count in zip(
        POLYNOMIALS, (ar, ma, seasonal_ar, seasonal_ma), orders, strict=True
    ):
        if count or value is not None:
            settings[name] = own = _as_polynomial(
                name, Free() if value is None else value, count, p
            )
            arguments += f", {name}={own.shown if isinstance(own, FreeNumbers) else describe(own)}"
    free = {name: x for name, x in settings.items() if isinstance(x, FreeNumbers)}
    given = {name: x for name, x in settings.items() if not isinstance(x, FreeNumbers)}
    form = ArimaForm(p, orders, period, (d, seasons[1]), given)
    stand_ins = form.fields(
        **{name: x.values(np.full((1, x.size), 0.9))[0] for name, x in free.items()}
    )
    n_levels = len(form.differences) - 1
    roles = [f"arima lag {lag}" for lag in range(1, n_levels + 1)]
    roles += ["arma", *(f"arma lag {lag}" for lag in range(1, form.n_hidden))]
    part = make_component(
        "arima",
        arguments,
        stand_ins["design"][0],
        stand_ins["transition"][0],
        Free() if evolution_cov is None else evolution_cov,
        None,
        targets=p * n_levels + np.arange(p)[None],
        width=p,
        unknowns=tuple(free.values()),
        dynamics=form,
        roles=tuple(roles),
        n_stationary=p * form.n_hidden,
        obs_variances=read_only(np.zeros(p)),
    )
    return DLM._of([part if part.unknowns else part.with_values({})], p)
