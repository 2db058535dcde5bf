"""`news`: how newer data move an estimate (Bańbura and Modugno, 2014)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dlmcov._base.reports import Report, Table
from dlmcov._base.types import Array, Integers
from dlmcov.data.dates import date_text
from dlmcov.data.labels import labelled_frame
from dlmcov.estimation.result import MLEResult
from dlmcov.estimation.vintages import Vintages, read_vintages
from dlmcov.filtering.conditional import Conditional, condition_on_lags
from dlmcov.filtering.failures import raise_first_failure
from dlmcov.filtering.result import FilterResult
from dlmcov.filtering.routes.choose import choose_route, run_route
from dlmcov.filtering.running import advance
from dlmcov.filtering.smoothing.gaps import fill_from_signal
from dlmcov.filtering.smoothing.states import smooth_states

_PART_DOUBLES = 2**23  # of smoothed covariances that are held at once
_COLUMNS = ["actual", "expected", "surprise", "weight", "impact"]


@dataclass(frozen=True, eq=False, repr=False)
class News:
    """What moved an estimate: ``new - old`` is the sum of the impacts and ``revision_impact``.

    Attributes
    ----------
    series, at
        The labels of the value that is estimated.
    old, new : float
        Its expectation given the fit's data, and given the newer data.
    releases : list of (date, series)
        The values that only the newer data have, by date. Each array has an entry for each.
    actual, expected, surprise : ndarray
        A release's value, its expectation given the revised older data, and their difference.
    weight, impact : ndarray
        How far the estimate moves for each unit of a surprise, and how far it did move.
    revision_impact : float
        How far it moved because older values were changed or withdrawn.
    n_revisions : int
    """

    series: Any
    at: Any
    old: float
    new: float
    releases: list[tuple[Any, Any]]
    actual: Array
    expected: Array
    weight: Array
    revision_impact: float
    n_revisions: int

    @property
    def surprise(self) -> Array:
        return self.actual - self.expected

    @property
    def impact(self) -> Array:
        return self.weight * self.surprise

    def _values(self) -> Array:
        """A row for each release, and one for the revisions."""
        releases = np.column_stack([getattr(self, name) for name in _COLUMNS])
        return np.vstack([releases, [*[np.nan] * 4, self.revision_impact]])

    def _labels(self) -> list[str]:
        return [*(f"{name}, {date_text(date)}" for date, name in self.releases), "revisions"]

    def _title(self) -> str:
        return f"{self.series} at {date_text(self.at)}: from {self.old:.4g} to {self.new:.4g}"

    def to_frame(self) -> Any:
        """A pandas frame with a row for each release, and a last one for all the revisions."""
        frame = labelled_frame(self._values(), range(len(self.releases) + 1), [_COLUMNS])
        frame.insert(0, "series", [*(name for _, name in self.releases), "revisions"])
        frame.insert(0, "date", np.array([*(date for date, _ in self.releases), None], object))
        return frame

    def summary(self) -> Report:
        """The releases and the revisions, with the largest impact first."""
        labels, values = self._labels(), self._values()
        order = np.argsort(-np.abs(values[:, -1]), kind="stable")
        heading = (
            f"{self._title()}\n{len(self.releases)} releases moved it by {self.impact.sum():+.4g}, "
            f"and {self.n_revisions} revisions by {self.revision_impact:+.4g}"
        )
        return Report.of(
            [heading, Table.of("Impacts", [labels[k] for k in order], _COLUMNS, values[order])]
        )

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()


def _from_row(fit: FilterResult, vintages: Vintages, first: int) -> Conditional:
    """Each vintage's rows from this one on, and its state before that."""
    prior, data = replace(fit._prior, obs_cov=fit._state.obs_cov), vintages.data
    start = condition_on_lags(fit._state.system, prior, data).start.without_restarts()
    if first:
        head = data.of(slice(None), first)
        if not run_route(choose_route(start, head, has_paths=False), start, head, {}):
            advance(start, head, {})
        raise_first_failure(start, data.labels)
    return Conditional(start, data.of(slice(None), first=first), 0.0, first, None)


def _expectations(series: Conditional) -> Array:
    """The expectation of each value, seen or not, ``(B, T, p)``."""
    means, _, _, designs = smooth_states(series, "auto", signals=False)
    signal, y = (designs @ means[..., None])[..., 0], series.data.y
    no_cov = np.broadcast_to(0.0, (*y.shape, y.shape[2]))
    return fill_from_signal(y, signal, no_cov, series.start.obs_cov)[0]


def _weights(
    newest: Conditional, places: Integers, sizes: Array, target: tuple[int, int], estimate: float
) -> Array:
    """The estimate is linear in the data, so moving one value at a time gives its weight."""
    (y,), d = newest.data.y, newest.start.system.n_states
    steps = np.where(sizes > 0, sizes, 1)[places[:, 1]]
    count, moved = max(_PART_DOUBLES // (len(y) * (d + y.shape[1]) ** 2), 1), [np.empty(0)]
    for first in range(0, len(places), count):
        some = places[first : first + count]
        copies = newest.of(np.zeros(len(some), np.int64))
        rows = np.repeat(y[None], len(some), axis=0)
        rows[range(len(some)), *some.T] += steps[first : first + count]
        moved.append(_expectations(replace(copies, data=copies.data._replace(y=rows)))[:, *target])
    return (np.concatenate(moved) - estimate) / steps


def news(fit: FilterResult | MLEResult, y: Any, *, series: Any, at: Any, exog: Any = None) -> News:
    """Split the change that newer data make to one estimate into the impact of each release.

    The model and Σ stay as they were fitted.

    Parameters
    ----------
    fit : FilterResult or MLEResult
        On the older data, of a `DLM` with an ``evolution_cov``, such as `factors` or `arima`.
    y : (T, p) array_like or frame
        The newer data, from the same first row. They may have more rows, and revised values.
    series : name or position
    at : date or row number
        It may lie beyond the data. A quarterly series also takes a quarter, such as ``"2016Q4"``.
    exog : optional
        The regressors, if the model has any, for the rows of y. Those must then reach ``at``.

    Examples
    --------
    >>> import dlmcov
    >>> fit = dlmcov.filter(dlmcov.arima(1, (1, 0, 0), ar=0.5, evolution_cov=1), [1, 2])
    >>> found = news(fit, [1, 2, 5], series=0, at=3)
    >>> found.old, found.new, found.surprise, found.weight
    (0.5, 2.5, array([4.]), array([0.5]))
    """
    fit = fit.fit if isinstance(fit, MLEResult) else fit
    vintages = read_vintages(fit, y, exog, series, at)
    old, revised, new = vintages.data.y
    places = np.argwhere(np.isnan(revised) & ~np.isnan(new))
    first = int(places[:, 0].min(initial=vintages.row))
    tails, target = _from_row(fit, vintages, first), (vintages.row - first, vintages.column)
    expectations, in_tail = _expectations(tails), places - np.array([first, 0], np.int64)
    estimates, names = expectations[:, *target].tolist(), fit.names
    sizes = np.fmax.reduce(np.abs(new))
    return News(
        series=names[vintages.column],
        at=vintages.index[vintages.row],
        old=estimates[0],
        new=estimates[2],
        releases=[(vintages.index[row], names[column]) for row, column in places.tolist()],
        actual=new[*places.T],
        expected=expectations[1, *in_tail.T],
        weight=_weights(tails.of(slice(2, 3)), in_tail, sizes, target, estimates[2]),
        revision_impact=estimates[1] - estimates[0],
        n_revisions=int(np.count_nonzero(~np.isnan(old) & (old != revised))),
    )
