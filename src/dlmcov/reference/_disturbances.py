"""A Kalman filter whose P can be held, and the disturbance smoother's sums over its rows."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
from numpy.linalg import inv

from dlmcov._base.types import Array, Flags
from dlmcov.models.dlm import DLM
from dlmcov.reference._gaps import Discounts, Lags
from dlmcov.reference._matrices import Matrices

TAPE_ENTRIES = 64  # after which the smoother starts afresh


class Gains(NamedTuple):
    """Those of one row, or of all the rows for which P was held. A missing value gives zeros."""

    design: Array  # F'
    transition: Array
    precision: Array  # Q⁻¹
    gain: Array  # A
    inflation: Array  # the entries of G P G' times which the discounts add to it
    scale_root: Array
    seen: Flags


class Filter:
    """It stands before row t."""

    def __init__(
        self, model: DLM, y: Array, exog: Any, obs_scale: Any, m: Array, P: Array, may_hold: bool
    ) -> None:
        self.matrices = matrices = Matrices(model, exog)
        self.y, self.t, self.m, self.P = y.copy(), matrices.n_lags, m, P
        scales = np.ones(len(y)) if obs_scale is None else obs_scale
        self.scale_roots = np.sqrt(np.reshape(scales, (len(y), -1))) * np.ones(y.shape)
        self.discounts, self.lags = Discounts(matrices), Lags(matrices, self.y)
        self.is_discounted = bool((matrices.inflation > 1).any())
        varies = len(model._system.regressors) or model._system.n_rows or obs_scale is not None
        self.may_hold = (
            may_hold and model.evolution_cov.any() and not (varies or self.is_discounted)
        )
        self.held: Gains | None = None
        self.was_complete = False

    @property
    def is_at_review(self) -> bool:
        return self.t in (8, 16) or self.t % 32 == 0

    def copy(self) -> Filter:
        other = copy(self)
        other.discounts, other.lags = copy(self.discounts), copy(self.lags)
        other.y = other.lags.y = self.y.copy()
        return other

    def _gains(self, S: Array, seen: Flags) -> tuple[Gains, Array, Array]:
        """Return the next row's gains, its Q, and P after it."""
        t = min(self.t, len(self.y) - 1)  # P may be held beyond the last row.
        Ft, G, omega = self.matrices.at(t, self.y)
        moved, root, active = G @ self.P @ G.T, self.scale_roots[t], ~self.discounts.idle
        R = moved + self.discounts.at(moved) + omega
        Q, both = (
            Ft @ R @ Ft.T + S * np.outer(root, root) + self.lags.noise(self.m),
            np.ix_(seen, seen),
        )
        precision, shares = np.zeros(Q.shape), self.matrices.inflation - 1
        precision[both] = inv(Q[both])
        if self.matrices.nested:
            shares = np.minimum.outer(shares.diagonal(), shares.diagonal())
        A, inflation = R @ Ft.T @ precision, shares * np.outer(active, active)
        P = R - A @ Ft @ R
        return Gains(Ft, G, precision, A, inflation, root, seen), Q, (P + P.T) / 2

    def step(self, S: Array) -> tuple[Gains, Array]:
        """Take the next row. Return its gains and Q⁻¹e."""
        seen = ~np.isnan(self.y[self.t])
        self.was_complete = bool(seen.all())
        self.held = gains = self.held if self.was_complete else None
        if gains is None:
            gains, Q, self.P = self._gains(S, seen)
        a = self.matrices.move(self.t, gains.transition, self.m)
        e = np.where(seen, self.y[self.t] - gains.design @ a, 0)
        if self.held is None:
            self.discounts.note(seen, seen & False)
            self.lags.note(self.t, gains.design @ a, Q, seen)
        self.m, self.t = a + gains.gain @ e, self.t + 1
        return gains, gains.precision @ e

    def try_to_hold(self, S: Array, n_rows: int, n: float) -> None:
        """Advance P over the next rows at once, to first order, and hold it if that is little."""
        if self.held is not None or n_rows < 4 or not (self.may_hold and self.was_complete):
            return
        complete, tolerance = np.ones(len(S), bool), min(0.1, 2 / np.sqrt(n))
        gains, _, after = self._gains(S, complete)
        change = after - self.P
        loop = gains.transition - gains.gain @ gains.design @ gains.transition
        scales = np.sqrt(tolerance * after.diagonal())
        for _ in range(n_rows.bit_length() - 1):
            if (np.abs(change) > np.outer(scales, scales)).any():
                return
            change, loop = change + loop @ change @ loop.T, loop @ loop
            if (np.abs(loop) @ scales < scales / 2).all():  # The later rows add little.
                break
        if (np.abs(change) <= np.outer(scales, scales)).all():
            self.P = self.P + change
            self.held = self._gains(S, complete)[0]


@dataclass
class Sums:
    """Over a block's rows, with u the smoothing error and D its covariance."""

    score: Array  # Σ (u u' - D)
    information: Array  # Σ D
    counts: Array  # of the rows in which both series have a value
    lags: float = 0  # Σ ρ_k², times the rows that it stands for
    lag_rows: int = 0


def _carry(gains: Gains, N: Array, base: Array | float) -> tuple[Array, Array, Array]:
    """Return D, the covariance of u with r, and N after them. For N itself, ``base`` is Q⁻¹."""
    Ft, At_N = gains.design, gains.gain.T @ N
    D = base + At_N @ gains.gain
    cross = D @ Ft - At_N
    after = N + Ft.T @ cross - At_N.T @ Ft
    return D, cross, (after + after.T) / 2


def _squared_autocorrelations(gains: Gains, D: Array, cross: Array, n_lags: int) -> float:
    """Σ ρ_k², where ρ_k is the mean eigenvalue of D⁻¹ times u's covariance at lag k."""
    seen, G, total = gains.seen, gains.transition, 0.0
    A, with_later = gains.gain[:, seen], G.T @ cross[seen].T
    for _ in range(n_lags if seen.any() else 0):
        total += (
            np.trace(np.linalg.solve(D[np.ix_(seen, seen)], A.T @ with_later)) / seen.sum()
        ) ** 2
        with_later = G.T @ (with_later - gains.design[seen].T @ A.T @ with_later)
    return total


def _add_entries(sums: Sums, entries: list[tuple[Gains, list[Array]]], is_discounted: bool) -> None:
    r = np.zeros(len(entries[0][0].gain))
    N, Z = np.zeros((2, len(r), len(r)))  # Z is the discounts' part of the adjoint.
    left = n_rows = sum(len(errors) for _, errors in entries)
    for gains, errors in reversed(entries):
        G, units = gains.transition, np.outer(gains.scale_root, gains.scale_root)
        for v in reversed(errors):
            u = v - gains.gain.T @ r
            r = r + gains.design.T @ u
            D, cross, N = _carry(gains, N, gains.precision)
            extra, _, Z = _carry(gains, Z, 0)
            sums.score += units * (np.outer(u, u) - D + extra)
            sums.information += units * D
            sums.counts += np.outer(gains.seen, gains.seen)
            Z, N = Z + gains.inflation * (Z + np.outer(r, r)), N + gains.inflation * N
            r, N, Z = G.T @ r, G.T @ N @ G, G.T @ Z @ G
        left -= len(errors)
        if left <= n_rows // 2 < left + len(errors) and n_rows > 1 and not is_discounted:
            sums.lags += n_rows * _squared_autocorrelations(gains, D, cross, min(n_rows // 2, 32))
            sums.lag_rows += n_rows


def smoothed_sums(rows: list[tuple[Gains, Array]], is_discounted: bool) -> Sums:
    """``rows`` has what `Filter.step` returned."""
    stretches = (list(group) for _, group in groupby(rows, lambda row: id(row[0])))
    entries = [(stretch[0][0], [v for _, v in stretch]) for stretch in stretches]
    p = len(rows[0][1])
    sums = Sums(*np.zeros((3, p, p)))
    for first in range(0, len(entries), TAPE_ENTRIES):
        _add_entries(sums, entries[first : first + TAPE_ENTRIES], is_discounted)
    return sums
