"""The connectedness of a VAR's series."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from dlmcov._base.matrices import diagonals
from dlmcov._base.reports import Report, Table
from dlmcov._base.types import Array
from dlmcov.data.labels import labelled_frame
from dlmcov.var_analysis.impulse import Fit, variance_decomposition


@dataclass(frozen=True, eq=False, repr=False)
class Connectedness:
    """The measures of Diebold and Yilmaz (2014), as fractions; it prints them in per cent.

    Attributes
    ----------
    table : (p, p) ndarray
        The share of row i's forecast variance that is due to column j.
    from_others, to_others, net : (p,) ndarray
        Its row and column sums off the diagonal, and the second less the first.
    total : float
        The mean of ``from_others``.
    names : list
        Of the series.
    """

    table: Array
    names: list[Any]

    @property
    def from_others(self) -> Array:
        return self.table.sum(axis=-1) - diagonals(self.table)

    @property
    def to_others(self) -> Array:
        return self.table.sum(axis=-2) - diagonals(self.table)

    @property
    def net(self) -> Array:
        return self.to_others - self.from_others

    @property
    def total(self) -> Any:
        return self.from_others.mean(axis=-1)

    def summary(self) -> Report:
        """The table as papers print it."""
        if self.table.ndim > 2:
            raise ValueError("summary() is for one table; choose a row with at=, or use to_frame()")
        rows = [*np.column_stack([self.table, self.from_others])]
        rows += [np.r_[self.to_others, self.total], np.r_[self.net, np.nan]]
        title = (
            "Connectedness, in per cent of each row's forecast variance; the total is in the corner"
        )
        labels = [*self.names, "to others", "net"], [*self.names, "from others"]
        return Report.of([Table.of(title, *labels, 100 * np.array(rows), ".1f")])

    def __repr__(self) -> str:
        if self.table.ndim > 2:
            return f"<Connectedness: tables of shape {self.table.shape}>"
        return str(self.summary())

    def _repr_html_(self) -> str | None:
        return None if self.table.ndim > 2 else self.summary()._repr_html_()

    def to_frame(self) -> Any:
        """The table as a pandas frame; a batch or a slice of rows adds an outer level."""
        tables = self.table.reshape(-1, *self.table.shape[-2:])
        return labelled_frame(tables, self.names, [self.names], batch=self.table.ndim > 2)


def connectedness(
    fit: Fit, horizon: int = 12, *, kind: str = "generalised", at: Any = None
) -> Connectedness:
    """How much of the series' forecast variance comes from shocks to each other.

    ``at=slice(None)`` gives its path over time.
    """
    shares = variance_decomposition(fit, horizon, kind=kind, at=at)
    return Connectedness(shares[..., -1, :, :], fit.names)
