"""What `mle` returns for a factor model."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dlmcov._base.caching import cached_property
from dlmcov._base.reports import Report, Table, one_line
from dlmcov._base.types import Array, Flags
from dlmcov.data.labels import labelled_frame
from dlmcov.estimation.result import MLEResult


@dataclass(frozen=True, eq=False, repr=False)
class FactorResult(MLEResult):
    """The `MLEResult` of a model from `factors`, in the data's units.

    The factors are uncorrelated and have variance 1. Within a block they come in the order of what
    they explain of the standardised series, and each one's loadings on those have a positive sum.

    Attributes
    ----------
    loadings : (p, r) ndarray
        A quarterly series' are those of its monthly growth.
    factors : (T, r) ndarray
        Their means given all the rows.
    factor_names : list
    explained : (p,) ndarray
        The share of each series' variance that the model puts down to the factors.
    parameters : dict
        ``"factors.loadings"``; the VAR's ``coefficients``, ``(order, r, r)``, and its
        ``evolution_cov``; the errors' ``error_coefficients``, and the ``error_variances`` of their
        shocks; and the ``means``, which are those of the sample. Standard errors take a pass for
        each parameter. Those of a quarterly series' AR(1) error are NaN, as the data say too little
        of it for a normal interval to hold.
    """

    factor_names: list[Any] = field(kw_only=True)
    explained: Array = field(kw_only=True)
    _is_exact: Flags = field(kw_only=True)  # whether a series' error has vanished

    @property
    def loadings(self) -> Array:
        return self.parameters["factors.loadings"]

    @cached_property
    def factors(self) -> Array:
        if self._member is not None:
            return self.fit.smooth().state_mean[:, : len(self.factor_names)].copy()
        found = {i: self[i].factors for i in np.flatnonzero(~self.failed).tolist()}
        absent = np.nan * next(iter(found.values()), np.zeros((1, 1)))
        return np.array([found.get(i, absent) for i in range(len(self.failed))])

    def loadings_frame(self) -> Any:
        """The loadings as a pandas frame, with the share ``explained`` as its last column."""
        self._require_one_series()
        values = np.column_stack([self.loadings, self.explained])
        return labelled_frame(values, self.names, [[*self.factor_names, "explained"]])

    def factors_frame(self) -> Any:
        """The factors as a pandas frame, with the data's own dates."""
        self._require_one_series()
        return labelled_frame(self.factors, self.fit.index, [self.factor_names])

    def _entries(self) -> Iterator[tuple[str, str, tuple[int, ...]]]:
        lags = [f"lag {k + 1}" for k in range(self.parameters["factors.coefficients"].shape[-3])]
        axes = {
            "factors.loadings": [self.names, self.factor_names],
            "factors.coefficients": [lags, self.factor_names, self.factor_names],
            "factors.evolution_cov": [self.factor_names] * 2,
        }
        for _, name, place in super()._entries():
            labels = (axis[i] for axis, i in zip(axes.get(name, [self.names]), place, strict=True))
            yield f"{name}: {', '.join(map(str, labels))}", name, place

    def summary(self) -> Report:
        """The loadings, the share of each series that is explained, and the factors' VAR."""
        heading, found, factors = self._heading(), self.parameters, self.factor_names
        labels, columns = [*factors, "explained"], [*self.loadings.T, self.explained]
        if "factors.error_coefficients" in found:
            labels = [*labels, "error's AR(1)"]
            columns = [*columns, found["factors.error_coefficients"]]
        slopes = found["factors.coefficients"]
        lags = [f"{name} lag {k + 1}" for k in range(len(slopes)) for name in factors]
        exact = ", ".join(one_line(self.names[i]) for i in np.flatnonzero(self._is_exact))
        note = f"They explain all of {exact}: a Heywood case, in which a factor is that series."
        return Report.of(
            [
                heading,
                Table.of("Loadings", self.names, labels, np.transpose(columns), ".3g"),
                f"The factors explain {self.explained.mean():.0%} of the variance, on average.",
                note if exact else None,
                Table.of("The factors' VAR", factors, lags, np.hstack(list(slopes)), ".3f"),
            ]
        )
