"""Dynamic factor models, and their state space form."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dlmcov._base.checks import as_count, check_choice
from dlmcov._base.limits import check_dimensions
from dlmcov._base.matrices import read_only
from dlmcov._base.types import Array, Flags
from dlmcov.data.labels import Names
from dlmcov.models.blocks import Blocks, as_blocks, as_series_list, flags_of
from dlmcov.models.component import Component
from dlmcov.models.dlm import DLM, Model
from dlmcov.models.free import FreeByEM

QUARTER = np.array([1.0, 2, 3, 2, 1])  # the weights of five months' growth in a quarter's


def companion(coefficients: Array, n_lags: int) -> Array:
    """The G of a VAR ``(order, r, r)`` whose state holds so many months, the latest first."""
    order, r, _ = coefficients.shape
    matrix = np.eye(n_lags * r, k=-r)
    matrix[:r, : order * r] = np.hstack(list(coefficients))
    return matrix


@dataclass(frozen=True, eq=False)
class FactorForm:
    """The state is the factors and their lags, the errors that are not white noise, and a 1."""

    n_series: int
    order: int
    blocks: Blocks  # A factor without members has every series.
    has_autoregression: bool
    quarterly: tuple[Any, ...]
    names: Names | None = None  # of the data's series, once they are known

    @property
    def n_factors(self) -> int:
        return len(self.blocks.members)

    def _flags(self, series: tuple[Any, ...], argument: str) -> Flags:
        return flags_of(series, self.names or self.blocks.series_names, self.n_series, argument)

    @property
    def is_quarterly(self) -> Flags:
        return self._flags(self.quarterly, "quarterly")

    @property
    def loads(self) -> Flags:
        """Whether each series loads on each factor, ``(p, r)``."""
        columns = [self._flags(series, "blocks") | (not series) for series in self.blocks.members]
        return np.column_stack(columns)

    @property
    def settings(self) -> list[str]:
        errors = ["error_coefficients"] * self.has_autoregression + ["error_variances"]
        return ["loadings", "coefficients", "evolution_cov", *errors, "means"]

    def _roles(self, n_lags: int, error_lags: Array) -> tuple[str, ...]:
        series = self.names or [f"y{i}" for i in range(self.n_series)]
        owners = [(name, lag) for lag in range(n_lags) for name in self.blocks.factor_names]
        owners += [
            (f"error[{x}]", k) for x, n in zip(series, error_lags, strict=True) for k in range(n)
        ]
        return (*(f"{name}" + f" lag {lag}" * (lag > 0) for name, lag in owners), "constant")

    def fields(self, **values: Array) -> dict[str, Any]:
        p, r, is_quarterly = self.n_series, self.n_factors, self.is_quarterly
        n_lags = max(self.order, len(QUARTER) * bool(is_quarterly.any()))
        error_lags = np.where(is_quarterly, len(QUARTER), self.has_autoregression)
        own, firsts = np.flatnonzero(error_lags), n_lags * r + np.cumsum(error_lags) - error_lags
        d, variances = n_lags * r + int(error_lags.sum()) + 1, values["error_variances"]
        check_dimensions(p, d)
        design, transition, evolution = np.zeros((p, d)), np.eye(d, k=-1), np.zeros((d, d))
        design[:, :r] = values["loadings"]
        design[own, firsts[own]] = 1
        design[:, -1] = values["means"]
        for lag, weight in enumerate(QUARTER if is_quarterly.any() else ()):
            design[is_quarterly, lag * r : (lag + 1) * r] = (
                weight * values["loadings"][is_quarterly]
            )
            design[is_quarterly, firsts[is_quarterly] + lag] = weight
        transition[firsts[own]], transition[-1] = 0, 0
        transition[: n_lags * r, : n_lags * r] = companion(values["coefficients"], n_lags)
        transition[firsts[own], firsts[own]] = values.get("error_coefficients", np.zeros(p))[own]
        evolution[:r, :r] = values["evolution_cov"]
        evolution[firsts[own], firsts[own]] = variances[own]
        return {
            "design": read_only(design[None]),
            "transition": read_only(transition[None]),
            "evolution": read_only(evolution[None]),
            "intercept": read_only(1.0 * (np.arange(d) == d - 1)),
            "obs_variances": read_only(np.where(error_lags, 0, variances)),
            "roles": self._roles(n_lags, error_lags),
            "evolution_labels": (self.names,) if self.names else (),
        }


def factor_form(model: Any) -> FactorForm | None:
    """The form of a factor model that is still to be estimated."""
    parts = model._components if isinstance(model, Model) else ()
    forms = [part.dynamics for part in parts if isinstance(part.dynamics, FactorForm)]
    if forms and len(parts) > 1:
        raise ValueError(
            "mle estimates factors() alone; take the other parts out of the data first, or write "
            "the whole model as a DLM with Free entries"
        )
    return forms[0] if forms else None


def for_series(model: Model, names: Names | None) -> tuple[Model, FactorForm]:
    """The same factor model and its form, with the names matched to those of the data."""
    (part,) = model._components
    assert isinstance(part.dynamics, FactorForm)
    form = replace(part.dynamics, names=names)
    return DLM._of([replace(part, dynamics=form)], model.n_series), form


def factors(
    n_series: int,
    n_factors: int = 1,
    *,
    order: int = 1,
    blocks: Any = None,
    idiosyncratic: str = "white",
    quarterly: Any = (),
) -> DLM:
    """A dynamic factor model for `mle`: ``y_t = μ + Λ f_t + e_t``, where f follows a VAR.

    The series should be stationary, and may have any gaps. `mle` returns a `FactorResult`, whose
    ``model`` is an ordinary `DLM`.

    Parameters
    ----------
    order : int
        Of the factors' VAR.
    blocks : (n_series, n_factors) array_like or frame of bool, or dict, optional
        Which series load on which factor; a dict gives each factor's name and its series. Factors
        with the same series form a block, which has a VAR of its own.
    idiosyncratic : {"white", "ar1"}
        The errors e, which are independent between series.
    quarterly : sequence of names or positions
        In monthly data, the quarterly growth rates, each in the last month of its quarter. Such a
        rate is the sum of five months' growth with the weights 1, 2, 3, 2, 1.

    Examples
    --------
    >>> import dlmcov
    >>> truth = dlmcov.DLM([[1], [2], [-1], [1]], [[0.6]], evolution_cov=0.64, stationary=True)
    >>> y = dlmcov.simulate(truth, 20_000, 1, rng=0).y
    >>> dlmcov.mle(factors(4), y).loadings.round(1).T
    array([[ 1.,  2., -1.,  1.]])
    """
    p, order = as_count(n_series, "n_series"), as_count(order, "order")
    check_choice(idiosyncratic, "idiosyncratic", ("white", "ar1"))
    listed = as_blocks(blocks, p, as_count(n_factors, "n_factors"))
    quarterly, r = tuple(dict.fromkeys(as_series_list(quarterly, "quarterly"))), len(listed.members)
    if r > p or len(quarterly) > p:
        raise ValueError(f"there are more factors, or quarterly series, than the {p} series")
    check_dimensions(p, r * order)
    form = FactorForm(p, order, listed, idiosyncratic == "ar1", quarterly)
    label = f"factors({p}, {r}, order={order}" + ", blocks=..." * (blocks is not None)
    label += ", idiosyncratic='ar1'" * form.has_autoregression + ", quarterly=..." * bool(quarterly)
    stand_ins = replace(
        form, quarterly=tuple(range(len(quarterly))), blocks=listed._replace(series_names=None)
    ).fields(
        loadings=np.ones((p, r)),
        coefficients=np.tile(np.eye(r) / (2 * order), (order, 1, 1)),
        evolution_cov=np.eye(r),
        error_variances=np.ones(p),
        means=np.zeros(p),
    )
    unknowns = tuple(map(FreeByEM, form.settings))
    described: dict[str, Any] = {"unknowns": unknowns, "dynamics": form, "is_stationary": True}
    return DLM._of([Component("factors", label + ")", discount=1.0, **stand_ins, **described)], p)
