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
    gain: Array  # A, without the discounted states
    scale_root: Array  # of the noise, with the discounted states' part of the error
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
        self.discounted = matrices.inflation.diagonal() > 1
        varies = len(model._system.regressors) or model._system.n_rows or obs_scale is not None
        is_fixed = model.evolution_cov.any() and not (varies or self.discounted.any())
        self.may_hold = may_hold and is_fixed
        self.held: Gains | None = None
        self.was_complete, self.distance = False, 0.0

    def copy(self, S: Array) -> Filter:
        """Return a filter that goes on from here with this S."""
        other = copy(self)
        other.discounts, other.lags = copy(self.discounts), copy(self.lags)
        other.y = other.lags.y = self.y.copy()
        other.held = self.held and other._gains(S, self.held.seen)[0]
        return other

    def _gains(self, S: Array, seen: Flags) -> tuple[Gains, Array, Array, Array]:
        """Return the next row's gains, its whole A, its Q, and P after it."""
        t = min(self.t, len(self.y) - 1)  # P may be held beyond the last row.
        (Ft, G, omega), root = self.matrices.at(t, self.y), self.scale_roots[t]
        moved, noise = G @ self.P @ G.T, S * np.outer(root, root)
        R = moved + self.discounts.at(moved) + omega
        Q, precision = Ft @ R @ Ft.T + noise + self.lags.noise(self.m), np.zeros(S.shape)
        precision[np.ix_(seen, seen)] = inv(Q[np.ix_(seen, seen)])
        A = R @ Ft.T @ precision
        P, parts, ratios = R - A @ Ft @ R, Ft**2 * R.diagonal(), noise.diagonal() / Q.diagonal()
        shares = parts @ self.discounted / parts.sum(axis=1).clip(1e-300) * (ratios > 0.01)
        root = root / np.sqrt(1 - shares * (1 - ratios))
        gains = Gains(Ft, G, precision, A * ~self.discounted[:, None], root, seen)
        return gains, A, Q, (P + P.T) / 2

    def step(self, S: Array) -> tuple[Gains, Array]:
        """Take the next row. Return its gains and Q⁻¹e."""
        seen = ~np.isnan(self.y[self.t])
        self.was_complete = bool(seen.all())
        self.held = gains = self.held if self.was_complete else None
        if gains is None:
            gains, A, Q, self.P = self._gains(S, seen)
        a = self.matrices.move(self.t, gains.transition, self.m)
        e = np.where(seen, self.y[self.t] - gains.design @ a, 0)
        if self.held is None:
            self.discounts.note(seen, seen & False)
            self.lags.note(self.t, gains.design @ a, Q, seen)
        self.distance = float(e @ gains.precision @ e)
        self.m, self.t = a + (gains.gain if self.held else A) @ e, self.t + 1
        return gains, gains.precision @ e

    def try_to_hold(self, S: Array, n_rows: int, n: float) -> None:
        """Advance P over the next rows at once, to first order, and hold it if that is little."""
        if self.held is not None or n_rows < 4 or not (self.may_hold and self.was_complete):
            return
        complete, tolerance = np.ones(len(S), bool), min(0.1, 2 / np.sqrt(n))
        gains, _, _, after = self._gains(S, complete)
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


def _squared_autocorrelations(gains: Gains, D: Array, cross: Array, n_lags: int) -> float:
    """Σ ρ_k², where ρ_k is the mean eigenvalue of D⁻¹ times u's covariance at lag k."""
    seen, G, total = gains.seen, gains.transition, 0.0
    A, with_later = gains.gain[:, seen], G.T @ cross[seen].T
    for _ in range(n_lags if seen.any() else 0):
        rho = np.trace(np.linalg.solve(D[np.ix_(seen, seen)], A.T @ with_later)) / seen.sum()
        total += rho**2
        with_later = G.T @ (with_later - gains.design[seen].T @ A.T @ with_later)
    return total


def _add_entries(sums: Sums, entries: list[tuple[Gains, list[Array]]]) -> None:
    r = np.zeros(len(entries[0][0].gain))
    N = np.outer(r, r)
    left = n_rows = sum(len(errors) for _, errors in entries)
    for gains, errors in reversed(entries):
        Ft, G, precision, A, root, seen = gains
        for v in reversed(errors):
            u, D = v - A.T @ r, precision + A.T @ N @ A
            cross = D @ Ft - A.T @ N
            r, N = G.T @ (r + Ft.T @ u), G.T @ (N + Ft.T @ cross - N @ A @ Ft) @ G
            N = (N + N.T) / 2
            sums.score += np.outer(root, root) * (np.outer(u, u) - D)
            sums.information += np.outer(root, root) * D
            sums.counts += np.outer(seen, seen)
        left -= len(errors)
        if left <= n_rows // 2 < left + len(errors) and n_rows > 1:
            sums.lags += n_rows * _squared_autocorrelations(gains, D, cross, min(n_rows // 2, 32))
            sums.lag_rows += n_rows


def smoothed_sums(rows: list[tuple[Gains, Array]]) -> Sums:
    """``rows`` has what `Filter.step` returned."""
    stretches = (list(group) for _, group in groupby(rows, lambda row: id(row[0])))
    entries = [(stretch[0][0], [v for _, v in stretch]) for stretch in stretches]
    p = len(rows[0][1])
    sums = Sums(*np.zeros((3, p, p)))
    for first in range(0, len(entries), TAPE_ENTRIES):
        _add_entries(sums, entries[first : first + TAPE_ENTRIES])
    return sums
