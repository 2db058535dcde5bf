"""Running the ensemble over a whole batch, on threads, and over the new rows of a stream."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isnan, prod
from typing import Any

import numpy as np

from dlmcov._base.limits import check_memory
from dlmcov._base.threads import Cancelled, map_on_threads, progress_bar
from dlmcov._base.types import Array, Integers
from dlmcov._ensemble import REAL_LINE
from dlmcov.ensemble.candidates import Ensemble
from dlmcov.ensemble.group import Group, split_by_gaps
from dlmcov.ensemble.hurdle import advance_with_hurdles
from dlmcov.ensemble.moments import (
    ForecastMoments,
    Request,
    by_series,
    empty_moments,
    scatter_moments,
)
from dlmcov.ensemble.schedule import Schedule, Timeline

_JOB_SERIES = 128  # enough to share the gains, and few enough to stay in the cache
_JOB_VALUES = 2**22  # The core holds a few numbers for each.


def extend_exog(exog: Array, future: Array | None, horizon: int) -> Array:
    """Append the future regressors to ``(B, T, k)``; without them, repeat the last row."""
    future = exog[:, -1:].repeat(horizon, axis=1) if future is None else future
    size = max(len(exog), len(future))
    return np.concatenate([np.broadcast_to(x, (size, *x.shape[1:])) for x in (exog, future)], 1)


def _from_first_values(y: Array, members: Integers, firsts: Integers) -> Array:
    """Some series as columns that all begin in the first row. The shorter repeat their last."""
    n_rows, p = y.shape[1:]
    if len(members) == 1:
        member, series = divmod(int(members[0]), p)
        return y[member, firsts[0] :, series, None]
    rows = np.minimum(firsts + np.arange(n_rows - firsts[0])[:, None], n_rows - 1)
    return y[members // p, rows, members % p]


@dataclass(frozen=True, eq=False)
class BatchPass:
    """Series i of member b is number ``b p + i``. Nothing but forecasts is kept of any."""

    ensemble: Ensemble
    y: Array  # (B, T, p)
    exog: Array | None
    timeline: Timeline | None = None
    n_threads: int = 1
    progress: bool | None = None

    def _jobs(self, apart: bool, shifts: bool) -> Iterator[tuple[Integers, Integers]]:
        """Series that can share their gains, and their first rows in rising order.

        If the rows are alike but for their numbers (``shifts``), those that have no gaps share
        them whenever they start. Members are kept ``apart`` if they have different regressors.
        """
        (n_batch, n_rows, p), y = self.y.shape, by_series(self.y)
        seen = y == y
        firsts, counts = seen.argmax(axis=1), seen.sum(axis=1)
        whole = (counts == n_rows - firsts) & shifts
        rest = np.flatnonzero(~whole & (counts > 0))
        groups = [np.flatnonzero(whole)[np.argsort(firsts[whole], kind="stable")]]
        for part in np.split(rest, np.searchsorted(rest, p * np.arange(1, n_batch * apart))):
            groups += [part[alike] for alike in split_by_gaps(seen[part])]
        # A job with a zero takes longer, as the hurdle model needs every row's forecast.
        has_zero = (y == 0).any(axis=1) & (self.ensemble.support.allowed != REAL_LINE)
        most = min(_JOB_SERIES, max(_JOB_VALUES // n_rows, 1))
        for group in (alike[has_zero[alike] == kind] for alike in groups for kind in (0, 1)):
            size = min(most, -(-len(group) // self.n_threads) or 1)
            for start in range(0, len(group), size):
                yield group[start : start + size], firsts[group[start : start + size]]

    def run(
        self, requests: list[Request], future: Array | None = None, dates: Any = None
    ) -> list[ForecastMoments]:
        """``future`` and ``dates`` are the regressors and the dates of the rows to come."""
        (n_batch, n_rows, p), exog = self.y.shape, self.exog
        size = 3.0 * n_batch * p * sum(r.n_origins * (r.horizon + 2 * r.parts) for r in requests)
        check_memory(size, "the forecasts", "ask for fewer steps, or take the batch in parts")
        horizon = max(r.horizon for r in requests)
        if exog is not None:
            exog = extend_exog(exog, future, horizon)
        schedule = self.timeline and self.timeline.schedule(horizon, dates)
        if schedule is not None and schedule.is_counting():
            schedule = None

        def work(cancelled: Cancelled, job: tuple[Integers, Integers]) -> list[ForecastMoments]:
            (members, firsts), length = job, n_rows - job[1][0]
            y = _from_first_values(self.y, members, firsts)
            x = None if exog is None else exog[members[0] // p % len(exog), firsts[0] :]
            asked = [r if r.n_origins <= length else r._replace(n_origins=length) for r in requests]
            options = {"stops": n_rows - firsts, "schedule": schedule and schedule.since(firsts[0])}
            group = Group(members)
            return advance_with_hurdles(
                self.ensemble, group, y, x, asked, cancelled=cancelled, **options
            )[1]

        if n_batch == p == 1 and not (isnan(self.y[0, 0, 0]) or self.progress):
            zero = np.zeros(1, np.int64)  # One series needs no sorting, threads or copying.
            return work(None, (zero, zero))
        apart, shifts = exog is not None and len(exog) > 1, exog is None and schedule is None
        jobs = list(self._jobs(apart, shifts))
        wholes = empty_moments(requests, n_batch * p, self.ensemble.n_regressors)
        with progress_bar(n_batch * p, "series", self.progress) as advance_bar:
            results = map_on_threads(work, jobs, self.n_threads)
            for found, (members, _) in zip(results, jobs, strict=True):
                scatter_moments(wholes, members, found)
                advance_bar(len(members))
        return wholes


def advance_groups(
    ensemble: Ensemble,
    groups: list[Group],
    y: Array,
    exog: Array | None,
    schedule: Schedule,
    requests: list[Request],
) -> tuple[list[Group], list[ForecastMoments]]:
    """A stream's groups after the rows y, ``(T, p)``, which may split them."""
    after, wholes = [], empty_moments(requests, y.shape[1], ensemble.n_regressors)
    parts = [
        group.only(alike)
        for group in groups
        for alike in split_by_gaps(~np.isnan(y.T[group.members]))
    ]
    shapes = map(ensemble.state_shapes, ensemble.families)
    size = sum(len(parts) * prod(shared) + 2.0 * y.shape[1] * prod(own) for shared, own in shapes)
    check_memory(size, "the states of the stream", "stream fewer series at once")
    for part in parts:
        values = y[:, part.members]
        part, found = advance_with_hurdles(
            ensemble, part, values, exog, requests, schedule=schedule, keep=True
        )
        after.append(part)
        scatter_moments(wholes, part.members, found)
    return after, wholes
