"""One panel in standard units, and the variables in which ``_factors.pyx`` takes its E-step."""

from typing import Any, NamedTuple

import numpy as np

from dlmcov._base.checks import first_true
from dlmcov._base.limits import check_memory
from dlmcov._base.types import Array, Flags, Integers
from dlmcov._factors import Expectation
from dlmcov.estimation.factor_models.parameters import Space
from dlmcov.models.factors import QUARTER

LEAD = len(QUARTER) - 1  # months before the first row, on which a quarter there depends


class Panel(NamedTuple):
    """A quarterly series is scaled so that its months would have variance 1 if independent."""

    y: Array  # with zeros for the gaps
    is_seen: Flags
    means: Array
    scales: Array

    @classmethod
    def of(cls, y: Array, space: Space, names: list[Any]) -> "Panel":
        is_seen = ~np.isnan(y)
        if (flat := ~(np.fmax.reduce(y) > np.fmin.reduce(y))).any():
            raise ValueError(
                f"series {names[flat.argmax()]!r} has no two different values; drop it"
            )
        if len(y) <= 2 * space.form.order:
            raise ValueError(f"y has {len(y)} rows, too few for that order; pass more, or lower it")
        off_step = is_seen & ((np.arange(len(y))[:, None] - is_seen.argmax(axis=0)) % 3 > 0)
        if (off_step := off_step & space.is_quarterly).any():
            row, series = first_true(off_step)
            raise ValueError(
                f"series {names[series]!r} is quarterly, but has values in the rows "
                f"{is_seen[:, series].argmax()} and {row}; keep only each quarter's last month"
            )
        counts = is_seen.sum(axis=0)
        means = np.where(is_seen, y, 0).sum(axis=0) / counts
        centred = np.where(is_seen, y - means, 0)
        variances = np.einsum("ti,ti->i", centred, centred) / counts
        scales = np.sqrt(variances / np.where(space.is_quarterly, QUARTER @ QUARTER, 1))
        return cls(centred / scales, is_seen, means, scales)

    def has_duplicate(self) -> bool:
        """Whether two series differ only in their units, so that the likelihood has no maximum.

        Any weighted sums of such series have the same size, so sorting those finds them.
        """
        sums = np.abs(np.sin(np.arange(1, len(self.y) + 1) ** 2.0) @ self.y)
        order = np.argsort(sums)
        near = np.flatnonzero(np.diff(sums[order]) < 1e-9 * len(self.y))
        one, other = self.y[:, order[near]], self.y[:, order[near + 1]]
        signs = np.sign((one * other).sum(axis=0))
        return bool((np.abs(one - signs * other).max(axis=0) < 1e-9).any())


def _gaps(is_seen: Flags) -> Integers:
    """The rows since each value's last: 0 for a series' first, and -1 where there is no value."""
    rows = np.arange(len(is_seen), dtype=np.intc)[:, None]
    latest = np.maximum.accumulate(np.where(is_seen, rows, -1), axis=0)
    before = np.vstack([np.full_like(latest[:1], -1), latest[:-1]])
    return np.ascontiguousarray(np.where(is_seen, (rows - before) * (before >= 0), -1), np.intc)


def expectation_for(panel: Panel, space: Space) -> tuple[Expectation, Integers]:
    """Return the driver, and the series in its order.

    A month's variables are its factors, and the quarterly series' errors that no value determines.
    Their rows of the precision reach back to the earliest month that shares a term with them.
    """
    form, is_quarterly = space.form, space.is_quarterly
    lead, r, n_rows = LEAD * bool(is_quarterly.any()), form.n_factors, len(panel.y)
    gaps, months = _gaps(panel.is_seen[:, ~is_quarterly]), np.arange(lead + n_rows)
    is_variable = np.ones((len(months), is_quarterly.sum()), bool)
    reach = months - form.order
    if form.has_autoregression:
        reach[lead:] = np.minimum(reach[lead:], months[lead:] - gaps.max(axis=1, initial=0))
    if lead:
        is_variable[2:-2] = ~panel.is_seen[:, is_quarterly]
        starts = np.flatnonzero(panel.is_seen[:, is_quarterly].any(axis=1))[:, None]
        np.minimum.at(reach, starts + np.arange(lead + 1), starts)
    counts = r + is_variable.sum(axis=1)
    places = np.cumsum(counts) - counts
    error_places = np.where(is_variable, places[:, None] + r - 1 + is_variable.cumsum(axis=1), -1)
    first = places[reach.clip(0)].repeat(counts)
    ends = np.cumsum(np.arange(len(first)) - first + 1)
    size = ends[-1] + 5 * panel.y.size + 2 * (n_rows + form.n_series) * r**2
    check_memory(size, "the factor model's E-step", "use fewer factors or quarterly series")
    order = np.argsort(is_quarterly, kind="stable")
    monthly, quarterly = (
        np.ascontiguousarray(panel.y[:, x]) for x in (~is_quarterly, is_quarterly)
    )
    series = monthly, gaps, quarterly, error_places, space.loads[order].astype(np.uint8, order="C")
    pattern = places, first, ends - np.arange(1, len(first) + 1)
    return Expectation(*series, *pattern, form.order, form.has_autoregression), order
