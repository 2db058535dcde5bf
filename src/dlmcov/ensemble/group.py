"""Series that have had the same gaps, and so share every candidate's covariance."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from dlmcov import _ensemble as core
from dlmcov._base.errors import NumericalError
from dlmcov._base.limits import check_memory
from dlmcov._base.threads import Cancelled
from dlmcov._base.types import Array, Flags, Integers
from dlmcov.ensemble.candidates import Ensemble
from dlmcov.ensemble.diffuse import Diffuse, resolve_diffuse


class Request(NamedTuple):
    """A request for forecasts from after each of the last ``n_origins`` rows."""

    n_origins: int
    horizon: int
    parts: bool = False


class ForecastMoments(NamedTuple):
    """Student-t forecasts, ``(series, origins, horizon)``; NaN before a series' first value."""

    means: Array
    scales: Array
    unresolved: Flags  # whether the next row moves a regressor in a way that none has before
    parts: Array | None  # (series, origins, PARTS)


@dataclass(frozen=True, eq=False)
class Group:
    members: Integers
    firsts: Array | None = None  # their first values, from which the means count
    diffuse: Diffuse | None = None
    n_errors: int = 0  # how many ordinary rows there have been
    cov: Array | None = None  # (candidates, d, d)
    records: Array | None = None  # (members, candidates, N_SCORES + d)

    def only(self, chosen: Integers) -> Self:
        firsts, records = (None if a is None else a[chosen] for a in (self.firsts, self.records))
        return replace(self, members=self.members[chosen], firsts=firsts, records=records)


def _plan(ensemble: Ensemble, group: Group, y: Array, exog: Array) -> tuple[Group, Integers, Array]:
    """The kind of each row, and the gains of those that resolve the diffuse prior."""
    rows = np.flatnonzero(~np.isnan(y[:, 0]))
    kinds, gains = np.full(len(y), core.MISSING), np.zeros((ensemble.n_exog + 1, ensemble.n_states))
    kinds[rows], n_gains = core.ORDINARY, 0
    if group.firsts is None:
        kinds[: rows[0] if len(rows) else None] = core.WAITING
        if len(rows):
            group = replace(group, firsts=y[rows[0]].copy(), diffuse=Diffuse.at(exog[rows[0]]))
            kinds[rows[0]], gains[0, core.LEVEL], n_gains = core.DIFFUSE, 1, 1
    if ensemble.n_exog and group.diffuse is not None:
        diffuse, resolving, directions = resolve_diffuse(group.diffuse, exog[rows])
        group, kinds[rows[resolving]] = replace(group, diffuse=diffuse), core.DIFFUSE
        for place, direction in enumerate(directions, n_gains):
            gains[place, ensemble.regressors] = direction
    return group, kinds, gains


class _Sink(NamedTuple):
    """The arrays of ``ForecastMoments`` in _core/ensemble/job.pxd."""

    weights: Array
    means: Array
    variances: Array
    parts: Array | None

    @classmethod
    def empty(cls, n_series: int, request: Request) -> Self:
        lead = (n_series, request.n_origins)
        means, variances = np.zeros((2, *lead, request.horizon))
        parts = np.zeros((*lead, len(core.PARTS))) if request.parts else None
        return cls(np.tile([-np.inf, 0], (*lead, 1)), means, variances, parts)

    def moments(
        self, ensemble: Ensemble, firsts: Array, n_errors: Integers, unresolved: Flags
    ) -> ForecastMoments:
        """``n_errors`` and ``unresolved`` are for each series and origin."""
        if not np.isfinite(self.variances).all() or self.variances.min() < 0:
            raise NumericalError(
                "the forecasts' variances break down: the regressors are nearly a combination of "
                "each other. Drop one"
            )
        unknown = np.where(self.weights[:, :, 1:] > 0, 0, np.nan)
        scales, parts = ensemble.scales(self.variances, n_errors[:, :, None]) + unknown, self.parts
        if parts is not None:
            in_trend = np.eye(len(core.PARTS))[core.PARTS["trend"]]
            parts = parts + unknown + firsts[:, None, None] * in_trend
        means = self.means + (firsts[:, None, None] + unknown)
        return ForecastMoments(means, scales, unresolved, parts)


def _with_buffers(ensemble: Ensemble, group: Group) -> Group:
    """The group with arrays that the kernel may overwrite."""
    if group.cov is not None and group.records is not None:
        return replace(group, cov=group.cov.copy(), records=group.records.copy())
    n_candidates, d = len(ensemble.settings), ensemble.n_states
    records = np.zeros((len(group.members), n_candidates, core.N_SCORES + d))
    return replace(group, cov=np.zeros((n_candidates, d, d)), records=records)


def advance_group(
    ensemble: Ensemble,
    group: Group,
    y: Array,
    exog: Array | None,
    requests: list[Request],
    *,
    stops: Integers | None = None,
    first_row: int = 0,
    keep: bool = False,
    cancelled: Cancelled = None,
) -> tuple[Group, list[ForecastMoments]]:
    """Take the rows y, ``(T, members)``; ``exog`` goes on to the furthest horizon.

    Members may stop early, the longest coming first. The result can go on only under ``keep``.
    """
    n_rows, n = y.shape
    stops = np.full(n, n_rows) if stops is None else stops
    horizon = max((r.horizon for r in requests), default=1)
    size = horizon * (4 * ensemble.n_states + 48)  # The core has a few vectors for each step.
    check_memory(size, f"a forecast of {horizon:,} steps", "forecast fewer steps")
    design = ensemble.design_at(first_row + np.arange(n_rows + horizon))
    exog = np.empty((len(design), 0)) if exog is None else exog[: len(design)]
    after, kinds, gains = _plan(ensemble, group, y, exog)
    if after.firsts is None or after.diffuse is None:
        return after, empty_moments(requests, n)
    firsts, unresolved = after.firsts, np.append(kinds == core.DIFFUSE, False)
    if ensemble.n_exog:
        design[:, ensemble.regressors] = exog - after.diffuse.origin
        unresolved[-1] = after.diffuse.is_unresolved(exog[n_rows:]).any()
    after = _with_buffers(ensemble, after) if keep else after
    sinks = [_Sink.empty(n, r) for r in requests]
    job: list[Any] = [ensemble.rules._asdict(), ensemble.settings, ensemble.n_exog]
    job += np.ascontiguousarray(y - firsts), stops, kinds, design, gains
    job += after.n_errors, group.cov is not None, after.cov, after.records, sinks, cancelled
    core.run_ensemble(*job)
    n_errors = group.n_errors + np.concatenate([[0], np.cumsum(kinds == core.ORDINARY)])
    rows = [np.maximum(stops[:, None] + np.arange(1 - r.n_origins, 1), 0) for r in requests]
    return replace(after, n_errors=int(n_errors[-1])), [
        sink.moments(ensemble, firsts, n_errors[origins], unresolved[origins])
        for sink, origins in zip(sinks, rows, strict=True)
    ]


def split_by_gaps(seen: Flags) -> list[Integers]:
    """The rows of ``seen`` that are alike."""
    alike: dict[bytes, list[int]] = {}
    for place, pattern in enumerate(np.packbits(seen, axis=1)):
        alike.setdefault(pattern.tobytes(), []).append(place)
    return [np.array(places) for places in alike.values()]


def empty_moments(requests: list[Request], n_series: int) -> list[ForecastMoments]:
    """Empty ones, for `scatter_moments` to fill."""
    return [
        ForecastMoments(
            np.full((n_series, r.n_origins, r.horizon), np.nan),
            np.full((n_series, r.n_origins, r.horizon), np.nan),
            np.zeros((n_series, r.n_origins), bool),
            np.full((n_series, r.n_origins, len(core.PARTS)), np.nan) if r.parts else None,
        )
        for r in requests
    ]


def scatter_moments(
    wholes: list[ForecastMoments], members: Integers, of_group: list[ForecastMoments]
) -> None:
    """A group may have fewer origins: the last ones."""
    for whole, part in zip(wholes, of_group, strict=True):
        for target, values in zip(whole, part, strict=True):
            if target is not None and values is not None:
                target[members, -values.shape[1] :] = values


def by_member(values: Array, n_batch: int) -> Array:
    """Reshape from ``(B p, ...)`` to ``(B, ..., p)``."""
    return np.moveaxis(values.reshape(n_batch, len(values) // n_batch, *values.shape[1:]), 1, -1)
