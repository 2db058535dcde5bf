"""Series that have had the same gaps, and so share every candidate's covariance."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from dlmcov._base.errors import NumericalError
from dlmcov._base.threads import Cancelled
from dlmcov._base.types import Array, Flags, Integers
from dlmcov._kernels import run_bank
from dlmcov.ensemble.candidates import LEVEL, Bank
from dlmcov.ensemble.diffuse import Diffuse, settle

# As in _core/ensemble/job.pxd.
WAITING, MISSING, SETTLING, ORDINARY = range(4)
DEVIANCE, PENDING, RECENT_SCALE, LASTING_SCALE, EXCESS, N_TALLIES = range(6)
PARTS = ("trend", "cycle", "regression", "season")


class Wanted(NamedTuple):
    """Forecasts from after each of the last ``n_origins`` rows."""

    n_origins: int
    horizon: int
    parts: bool = False


class Outlook(NamedTuple):
    """Student-t forecasts, ``(series, origins, horizon)``; NaN before a series' first value."""

    means: Array
    spreads: Array
    blind: Flags  # whether the next row moves a regressor in a way that none has before
    parts: Array | None  # (series, origins, PARTS)


@dataclass(frozen=True, eq=False)
class Group:
    members: Integers
    firsts: Array | None = None  # their first values, from which the means count
    diffuse: Diffuse | None = None
    n_errors: int = 0  # how many ordinary rows there have been
    cov: Array | None = None  # (candidates, d, d)
    records: Array | None = None  # (members, candidates, N_TALLIES + d)

    def only(self, chosen: Integers) -> Self:
        firsts, records = (None if a is None else a[chosen] for a in (self.firsts, self.records))
        return replace(self, members=self.members[chosen], firsts=firsts, records=records)


def _plan(bank: Bank, group: Group, y: Array, exog: Array) -> tuple[Group, Integers, Array]:
    """The kind of each row, and the gains of those that settle."""
    rows = np.flatnonzero(~np.isnan(y[:, 0]))
    kinds, gains = np.full(len(y), MISSING), np.zeros((bank.n_exog + 1, bank.n_states))
    kinds[rows], n_gains = ORDINARY, 0
    if group.firsts is None:
        kinds[: rows[0] if len(rows) else None] = WAITING
        if len(rows):
            group = replace(group, firsts=y[rows[0]].copy(), diffuse=Diffuse.at(exog[rows[0]]))
            kinds[rows[0]], gains[0, LEVEL], n_gains = SETTLING, 1, 1
    if bank.n_exog and group.diffuse is not None:
        diffuse, settling, directions = settle(group.diffuse, exog[rows])
        group, kinds[rows[settling]] = replace(group, diffuse=diffuse), SETTLING
        for place, direction in enumerate(directions, n_gains):
            gains[place, bank.regressors] = direction
    return group, kinds, gains


class _Sink(NamedTuple):
    """The arrays of ``Outlook`` in _core/ensemble/job.pxd."""

    weights: Array
    means: Array
    variances: Array
    parts: Array | None

    @classmethod
    def empty(cls, n_series: int, wanted: Wanted) -> Self:
        lead = (n_series, wanted.n_origins)
        means, variances = np.zeros((2, *lead, wanted.horizon))
        parts = np.zeros((*lead, len(PARTS))) if wanted.parts else None
        return cls(np.tile([-np.inf, 0], (*lead, 1)), means, variances, parts)

    def outlook(self, bank: Bank, firsts: Array, n_errors: Integers, blind: Flags) -> Outlook:
        """``n_errors`` and ``blind`` are for each series and origin."""
        if not np.isfinite(self.variances).all() or self.variances.min() < 0:
            raise NumericalError(
                "the forecasts' variances break down: the regressors are nearly a combination of "
                "each other. Drop one"
            )
        unknown = np.where(self.weights[:, :, 1:] > 0, 0, np.nan)
        spreads, parts = bank.spreads(self.variances, n_errors[:, :, None]) + unknown, self.parts
        if parts is not None:
            parts = parts + unknown + firsts[:, None, None] * np.equal(PARTS, "trend")
        return Outlook(self.means + (firsts[:, None, None] + unknown), spreads, blind, parts)


def _room_for(bank: Bank, group: Group) -> Group:
    """The group with arrays that the kernel may overwrite."""
    if group.cov is not None and group.records is not None:
        return replace(group, cov=group.cov.copy(), records=group.records.copy())
    n_candidates, d = len(bank.settings), bank.n_states
    records = np.zeros((len(group.members), n_candidates, N_TALLIES + d))
    return replace(group, cov=np.zeros((n_candidates, d, d)), records=records)


def advance_group(
    bank: Bank,
    group: Group,
    y: Array,
    exog: Array | None,
    wanted: list[Wanted],
    *,
    stops: Integers | None = None,
    first_row: int = 0,
    keep: bool = False,
    cancelled: Cancelled = None,
) -> tuple[Group, list[Outlook]]:
    """Take the rows y, ``(T, members)``; ``exog`` goes on to the furthest horizon.

    Members may stop early, the longest coming first. The result can go on only under ``keep``.
    """
    n_rows, n = y.shape
    stops = np.full(n, n_rows) if stops is None else stops
    design = bank.design(first_row, n_rows + max((w.horizon for w in wanted), default=1))
    exog = np.empty((len(design), 0)) if exog is None else exog[: len(design)]
    after, kinds, gains = _plan(bank, group, y, exog)
    if after.firsts is None or after.diffuse is None:
        return after, gather_outlooks(wanted, n)
    firsts, blind = after.firsts, np.append(kinds == SETTLING, False)
    if bank.n_exog:
        design[:, bank.regressors] = exog - after.diffuse.origin
        blind[-1] = after.diffuse.is_blind_to(exog[n_rows:]).any()
    after, sinks = _room_for(bank, after) if keep else after, [_Sink.empty(n, w) for w in wanted]
    run_bank(
        bank,
        np.ascontiguousarray(y - firsts),
        stops,
        kinds,
        design,
        gains,
        after,
        group.cov is not None,
        sinks,
        cancelled,
    )
    n_errors = group.n_errors + np.concatenate([[0], np.cumsum(kinds == ORDINARY)])
    rows = [np.maximum(stops[:, None] + np.arange(1 - w.n_origins, 1), 0) for w in wanted]
    return replace(after, n_errors=int(n_errors[-1])), [
        sink.outlook(bank, firsts, n_errors[own], blind[own])
        for sink, own in zip(sinks, rows, strict=True)
    ]


def split_by_gaps(seen: Flags) -> list[Integers]:
    """The rows of ``seen`` that are alike."""
    alike: dict[bytes, list[int]] = {}
    for place, pattern in enumerate(np.packbits(seen, axis=1)):
        alike.setdefault(pattern.tobytes(), []).append(place)
    return [np.array(places) for places in alike.values()]


def gather_outlooks(wanted: list[Wanted], n_series: int) -> list[Outlook]:
    """Empty ones, for `scatter_outlooks` to fill."""
    return [
        Outlook(
            np.full((n_series, w.n_origins, w.horizon), np.nan),
            np.full((n_series, w.n_origins, w.horizon), np.nan),
            np.zeros((n_series, w.n_origins), bool),
            np.full((n_series, w.n_origins, len(PARTS)), np.nan) if w.parts else None,
        )
        for w in wanted
    ]


def scatter_outlooks(wholes: list[Outlook], members: Integers, own: list[Outlook]) -> None:
    """A group may have fewer origins: the last ones."""
    for whole, part in zip(wholes, own, strict=True):
        for target, values in zip(whole, part, strict=True):
            if target is not None and values is not None:
                target[members, -values.shape[1] :] = values
