"""What `mle` returns."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple, Self

import numpy as np

from dlmcov._base.caching import cached_property
from dlmcov._base.checks import as_member
from dlmcov._base.errors import NumericalError
from dlmcov._base.matrices import diagonals
from dlmcov._base.reports import Report, Table
from dlmcov._base.types import Array, Flags
from dlmcov.data.labels import labelled_frame
from dlmcov.estimation.parameters import label_of
from dlmcov.estimation.singular import SINGULAR, Singularity, singularity
from dlmcov.filtering.result import FilterResult
from dlmcov.filtering.summary import covariance_tables
from dlmcov.filtering.uncertainty import CovarianceEstimate, SamplingCov
from dlmcov.forecasting.distributions import Interval, half_width
from dlmcov.models.dlm import Model


class StandardErrors(NamedTuple):
    """Each has a batch axis."""

    parameters: dict[str, Array]
    evolution_cov: Array | None
    obs_cov: SamplingCov | None


@dataclass(frozen=True, eq=False, repr=False)
class MLEResult(CovarianceEstimate):
    """A maximum likelihood fit; a batch axis comes first where there is one.

    Attributes
    ----------
    parameters, parameters_se : dict
        The estimates and their standard errors by name, such as ``"obs_cov"`` and
        ``"cycle.period"``. A covariance is a matrix. Standard errors are computed when they are
        first read, from the observed information. At a bound, such as a variance of zero, they
        treat it as known to hold. For Σ alone and over 24 series, they are as in scoring.
    obs_cov, obs_corr, obs_cov_se, obs_corr_se : (p, p) ndarray
    evolution_cov, evolution_cov_se : (d, d) ndarray or None
        The whole Ω, if any of it was estimated.
    loglik, aic, bic : float
        They compare models that have the same diffuse states and lags; `select` compares any.
    n_parameters, n_rows : int
        How many numbers were estimated, and how many rows had a value.
    names : list
        Of the series.
    converged : bool
        Whether the search ended at a local maximum, with next to nothing left to gain.
    failed, errors : bool, dict
        Under ``on_error="flag"``: whether each series has no estimate, and the reason for each.
    model : DLM
        With the estimates, ready to filter. A batch has one for each series, in ``found[i]``; its
        own is the model that was passed.
    fit : FilterResult
        At the estimates. A very large conjugate model's paths are computed when first read.
    """

    _obs_cov: Array | None  # None where Σ is integrated out
    evolution_cov: Array | None
    loglik: Any
    converged: Any
    failed: Any
    errors: dict[int, str]
    model: Model
    names: list[Any]
    parameters: dict[str, Any]
    n_parameters: int
    n_rows: Any
    _bounds: dict[str, tuple[float, float]]  # of the settings that are not covariances
    _row_names: dict[str, list[Any]]  # of those that are
    _is_free: dict[str, Flags]  # the entries of each setting that were estimated
    _models: Any  # of a batch, if a function built them
    _filter: Any
    _find_errors: Callable[[slice], StandardErrors]
    _has_costly_errors: bool
    _member: int | None = None

    @property
    def obs_cov(self) -> Array:
        if self._obs_cov is None and np.ndim(self.loglik):
            return np.array([self[i].obs_cov for i in range(len(self.loglik))])
        if self._obs_cov is None and self.failed:
            return np.full((len(self.names),) * 2, np.nan)
        return self.fit.obs_cov if self._obs_cov is None else self._obs_cov

    @cached_property
    def _errors(self) -> StandardErrors:
        member = self._member
        return self._find_errors(slice(None) if member is None else slice(member, member + 1))

    def _own(self, stack: Array) -> Array:
        return stack if self._member is None else stack[0]

    @cached_property
    def parameters_se(self) -> dict[str, Any]:
        return {name: self._own(stack) for name, stack in self._errors.parameters.items()}

    @property
    def evolution_cov_se(self) -> Array | None:
        stack = None if self.evolution_cov is None else self._errors.evolution_cov
        return None if stack is None else self._own(stack)

    def _sampling_cov(self) -> SamplingCov:
        if (found := self._errors.obs_cov) is None:
            raise AttributeError("Σ is zero or integrated out, and so has no standard errors")
        return SamplingCov(*map(self._own, found))

    def _singularity(self) -> Singularity:
        has_settings = len(self.parameters) > 1
        obs_covs = self.parameters.get("obs_cov")
        return singularity(self.model._system, obs_covs, self.evolution_cov, has_settings)

    @property
    def aic(self) -> Any:
        return 2 * self.n_parameters - 2 * self.loglik

    @property
    def bic(self) -> Any:
        return np.log(self.n_rows) * self.n_parameters - 2 * self.loglik

    @cached_property
    def fit(self) -> FilterResult:
        if self._member is None and list(self.parameters) != ["obs_cov"]:
            raise ValueError("each series of the batch has a model of its own; use found[i].fit")
        if self._member is not None and self.failed:
            raise NumericalError(f"this series has no estimate: {self.errors[0]}")
        members = slice(None) if self._member is None else self._member
        return self._filter(members, self.model, self._obs_cov)

    def __getitem__(self, member: int) -> Self:
        member = as_member(member, len(self.loglik) if self._member is None else None)
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        chosen: dict[str, Any] = {
            k: v[member] for k, v in values.items() if isinstance(v, np.ndarray)
        }
        chosen |= {
            name: chosen[name].item() for name in ("loglik", "converged", "failed", "n_rows")
        }
        chosen["parameters"] = {name: stack[member] for name, stack in self.parameters.items()}
        chosen["errors"] = {0: self.errors[member]} if chosen["failed"] else {}
        if chosen["failed"]:
            chosen["model"] = self.model
        elif self._models:
            chosen["model"] = self._models[member]
        elif self.model._unknowns:
            chosen["model"] = self.model._with_values(chosen["parameters"])
        elif self.evolution_cov is not None:
            chosen["model"] = self.model._with_evolution(chosen["evolution_cov"])
        return replace(self, **chosen, _models=None, _member=member)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.model!r}: {np.mean(self.converged):.0%} converged>"

    def parameters_interval(self, level: float = 0.95) -> dict[str, Interval]:
        """Normal intervals, cut off at the bounds; for a variance, that of its root, squared."""
        found = {}
        for name, value in self.parameters.items():
            margin = half_width(level) * self.parameters_se[name]
            ends = np.array([value - margin, value + margin])
            if name in self._bounds:
                ends = ends.clip(*self._bounds[name])
            else:
                variances, diagonal = diagonals(value), range(value.shape[-1])
                divisors = np.where(variances, 2 * np.sqrt(variances), 1)
                roots = (diagonals(ends) + variances) / divisors
                ends[..., diagonal, diagonal] = roots.clip(0) ** 2
            found[name] = Interval(*ends)
        return found

    def _require_one_series(self) -> None:
        if self._member is None:
            raise ValueError("this is for one series, not a batch; choose one with found[i]")

    def _entries(self) -> Iterator[tuple[str, str, tuple[int, ...]]]:
        """The label, the setting and the place of each number that was estimated."""
        self._require_one_series()
        for name, value in self.parameters.items():
            rows = self._row_names.get(name)
            for place in map(tuple, np.argwhere(self._is_free[name]).tolist()):
                if rows is None or place[0] <= place[1]:
                    yield label_of(name, np.shape(value), place, rows), name, place

    def _table(self, level: float, skipped: str = "") -> tuple[list[str], Array]:
        intervals, entries = self.parameters_interval(level), list(self._entries())
        values = {
            label: [
                column[place]
                for column in (self.parameters[name], self.parameters_se[name], *intervals[name])
            ]
            for label, name, place in entries
            if name != skipped
        }
        return list(values), np.array(list(values.values()))

    def to_frame(self, level: float = 0.95) -> Any:
        """A pandas frame with a row for each number that was estimated, for one series."""
        labels, values = self._table(level)
        return labelled_frame(values, labels, [["estimate", "std_error", "lower", "upper"]])

    def _heading(self) -> str:
        self._require_one_series()
        outcome = "converged" if self.converged else "NOT converged"
        return (
            f"Maximum likelihood for {self.model!r}: {self.loglik:.8g}, {outcome}\n"
            f"AIC {self.aic:.8g}, BIC {self.bic:.8g}, with {self.n_parameters} parameters"
        )

    def summary(self) -> Report:
        """The estimates and their standard errors, for one series."""
        parts: list[Any] = [
            f"{self._heading()}\n"
            "They compare only models with the same diffuse states and lags; select compares any.",
            *covariance_tables(self.names, self.obs_cov, self.obs_corr),
        ]
        if self._has_costly_errors and "_errors" not in vars(self):
            parts.append(
                f"The standard errors take {self.n_parameters:,} more passes. Read parameters_se "
                "to find them; this summary then lists every estimate."
            )
        else:
            if "obs_cov" in self.parameters:
                errors = Table.of("Its standard errors", self.names, self.names, self.obs_cov_se)
                parts.insert(2, errors)
            labels, values = self._table(0.95, skipped="obs_cov")
            columns = ["estimate", "s.e.", "95% lower", "upper"]
            parts.append(Table.of("Settings", labels, columns, values) if labels else None)
        note = f"Σ is singular: {SINGULAR}." if self._singularity().is_singular[0] else None
        return Report.of([*parts, note])
