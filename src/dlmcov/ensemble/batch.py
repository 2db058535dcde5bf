"""Running the ensemble over a whole batch, on threads, and over the new rows of a stream."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from dlmcov._base.checks import first_true
from dlmcov._base.limits import check_memory
from dlmcov._base.threads import Cancelled, map_on_threads, progress_bar
from dlmcov._base.types import Array, Integers
from dlmcov.ensemble.candidates import Ensemble
from dlmcov.ensemble.group import (
    ForecastMoments,
    Group,
    Request,
    advance_group,
    empty_moments,
    scatter_moments,
    split_by_gaps,
)

_JOB_SERIES = 128  # enough to share the gains, and few enough to stay in the cache


def check_sizes(y: Array, name: str) -> None:
    """The scores multiply squares."""
    sizes = np.maximum(np.fmax.reduce(y, axis=1), -np.fmin.reduce(y, axis=1))
    if (extreme := (sizes > 1e100) | ((sizes > 0) & (sizes < 1e-100))).any():
        member, series = first_true(extreme)
        raise ValueError(
            f"series {series} of {name} has a size of {sizes[member, series]:.0e}, beyond the "
            "1e±100 that auto takes; rescale it"
        )


def extend_exog(exog: Array, future: Array | None, horizon: int) -> Array:
    """Append the future regressors to ``(B, T, k)``; without them, repeat the last row."""
    future = exog[:, -1:].repeat(horizon, axis=1) if future is None else future
    size = max(len(exog), len(future))
    return np.concatenate([np.broadcast_to(x, (size, *x.shape[1:])) for x in (exog, future)], 1)


@dataclass(frozen=True, eq=False)
class BatchPass:
    """Series i of member b is number ``b p + i``. Nothing but forecasts is kept of any."""

    ensemble: Ensemble
    y: Array  # (B, T, p)
    exog: Array | None
    n_threads: int = 1
    progress: bool | None = None

    def _jobs(self, apart: bool) -> Iterator[tuple[Integers, Integers]]:
        """Series that can share their gains, and their first rows in rising order.

        Without regressors, those that have no gaps share them whenever they start. Members are
        kept ``apart`` if they have different regressors.
        """
        n_batch, n_rows, p = self.y.shape
        seen = ~np.isnan(self.y).swapaxes(1, 2).reshape(-1, n_rows)
        firsts, counts = np.argmax(seen, axis=1), np.count_nonzero(seen, axis=1)
        whole = (counts == n_rows - firsts) & (self.exog is None)
        rest = np.flatnonzero(~whole & (counts > 0))
        groups = [np.flatnonzero(whole)[np.argsort(firsts[whole], kind="stable")]]
        for part in np.split(rest, np.searchsorted(rest, p * np.arange(1, n_batch * apart))):
            groups += [part[alike] for alike in split_by_gaps(seen[part])]
        for group in groups:
            size = min(_JOB_SERIES, -(-len(group) // self.n_threads) or 1)
            for start in range(0, len(group), size):
                yield group[start : start + size], firsts[group[start : start + size]]

    def run(self, requests: list[Request], future: Array | None = None) -> list[ForecastMoments]:
        (n_batch, n_rows, p), exog = self.y.shape, self.exog
        size = 3.0 * n_batch * p * sum(r.n_origins * (r.horizon + 2 * r.parts) for r in requests)
        check_memory(size, "the forecasts", "ask for fewer steps, or take the batch in parts")
        if exog is not None:
            exog = extend_exog(exog, future, max(r.horizon for r in requests))
        wholes = empty_moments(requests, n_batch * p)

        def work(cancelled: Cancelled, job: tuple[Integers, Integers]) -> int:
            (members, firsts), length = job, n_rows - job[1][0]
            rows = np.minimum(firsts + np.arange(length)[:, None], n_rows - 1)
            y = self.y[members // p, rows, members % p]
            x = None if exog is None else exog[members[0] // p % len(exog), firsts[0] :]
            asked = [r._replace(n_origins=min(r.n_origins, length)) for r in requests]
            options: dict[str, Any] = {"stops": n_rows - firsts, "cancelled": cancelled}
            _, found = advance_group(self.ensemble, Group(members), y, x, asked, **options)
            scatter_moments(wholes, members, found)
            return len(members)

        jobs = list(self._jobs(exog is not None and len(exog) > 1))
        with progress_bar(n_batch * p, "series", self.progress) as advance_bar:
            for done in map_on_threads(work, jobs, self.n_threads):
                advance_bar(done)
        return wholes


def advance_groups(
    ensemble: Ensemble,
    groups: list[Group],
    y: Array,
    exog: Array | None,
    first_row: int,
    requests: list[Request],
) -> tuple[list[Group], list[ForecastMoments]]:
    """A stream's groups after the rows y, ``(T, p)``, which may split them."""
    after, wholes = [], empty_moments(requests, y.shape[1])
    parts = [
        group.only(alike)
        for group in groups
        for alike in split_by_gaps(~np.isnan(y.T[group.members]))
    ]
    d = ensemble.n_states
    size = len(ensemble.settings) * d * (len(parts) * d + 2.0 * y.shape[1])
    check_memory(size, "the states of the stream", "stream fewer series at once")
    for part in parts:
        values = y[:, part.members]
        part, found = advance_group(
            ensemble, part, values, exog, requests, first_row=first_row, keep=True
        )
        after.append(part)
        scatter_moments(wholes, part.members, found)
    return after, wholes
