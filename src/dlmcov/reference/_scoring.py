"""The scoring estimator; docs/method.md states the method.

The quadratic model remembers when its optimum is not positive definite; clipping the eigenvalues
would forget that. The penalty's weight fades, so that it does not bias a nearly singular Σ. When Σ
moves, the information so far is rescaled as the forecast variances would be. A series whose past
claims more information than such rows now give is discounted, so that one which began constant
recovers.
"""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.linalg import inv, slogdet

from dlmcov._base.types import Array
from dlmcov.models.dlm import DLM
from dlmcov.models.prior import Prior
from dlmcov.reference._block_scoring import block_scoring
from dlmcov.reference._gaps import Discounts, Lags
from dlmcov.reference._matrices import Matrices, unpack

REFIT_ROWS = (8, 16, 32, 64, 128, 256)
FLOOR = 1e-6
RIDGE = 1e-13
STALE = 1.25
KEPT = 0.8
RECENT_ROWS = 16


class _Pass:
    """A Kalman filter with its derivatives in the k entries of Σ, and their quadratic model."""

    def __init__(self, matrices: Matrices, y: Array, m: Array, P: Array, beta: float) -> None:
        self.matrices, self.y, self.m, self.P, self.beta = matrices, y.copy(), m, P, beta
        self.discounts, self.lags = Discounts(matrices), Lags(matrices, self.y)
        self.rows, self.columns = np.triu_indices(y.shape[1])
        k = len(self.rows)
        self.basis = np.zeros((k, y.shape[1], y.shape[1]))  # ∂Σ/∂σ
        self.basis[range(k), self.rows, self.columns] = 1
        self.basis[range(k), self.columns, self.rows] = 1
        self.dm, self.dP = np.zeros((k, *m.shape)), np.zeros((k, *P.shape))
        self.exposure, self.recent = np.zeros((2, y.shape[1]))
        self.score, self.information, self.loglik = np.zeros(k), np.zeros((k, k)), 0.0
        self.weights, self.anchor = 0.0, np.zeros(0)

    def restart_if_far(self, distance: float, n: float) -> float:
        """Restart the derivatives if Q has gone far. Return the scored share of e e'."""
        p, V = len(self.Q), inv(self.Q)
        limit = 2 * (n + p * (p + 1))
        if distance <= limit and not self.anchor.size:
            return 1
        self.anchor = self.anchor if self.anchor.size else self.Q
        divergence = np.trace(V @ self.anchor + inv(self.anchor) @ self.Q) - 2 * p
        if n * divergence + distance > limit:
            weights = self.beta * self.weights + 1
            self.dm = 0 * self.dm
            self.dP = 0 * self.dP
            self.score = 0 * self.score
            self.anchor = self.Q
            self.information = (
                weights * np.einsum("kij,lji->kl", self.basis @ V, self.basis @ V) / 2
            )
            self.exposure, self.recent = np.full(p, weights), V.diagonal() ** 2 / 2
        return limit / max(distance, limit)

    def step(self, t: int, S: Array, n: float | None = None) -> Array:
        """Return the part of e e' that is not scored. A replay has no n, and never restarts."""
        Ft, G, omega = self.matrices.at(t, self.y)
        o, moved = ~np.isnan(self.y[t]), G @ self.P @ G.T
        a = self.matrices.move(t, G, self.m)
        R, S = moved + self.discounts.at(moved) + omega, S + self.lags.noise(self.m)
        f, self.Q, self.Ft = Ft @ a, Ft @ R @ Ft.T + S, Ft
        Ft, dS, precision = Ft[o], self.basis[:, o][:, :, o], inv(self.Q[o][:, o])
        e, A = self.y[t, o] - f[o], R @ Ft.T @ precision
        share = self.restart_if_far(e @ precision @ e, n) if n and o.any() else 1

        scales, dM = np.outer(self.discounts.scales, self.discounts.scales), G @ self.dP @ G.T
        da, dR = self.dm @ G.T, dM + scales * self.discounts.fresh(moved, dM)
        de, dQ, v = -da @ Ft.T, Ft @ dR @ Ft.T + dS, precision @ e * np.sqrt(share)
        keep = np.eye(len(a)) - A @ Ft
        self.m, self.P = a + A @ e, keep @ R @ keep.T + A @ S[o][:, o] @ A.T
        self.dm = (da + dR @ Ft.T @ v) @ keep.T - dS @ v @ A.T
        self.dP = keep @ dR @ keep.T + A @ dS @ A.T
        self.discounts.note(o, o & False)
        self.lags.note(t, f, self.Q, o)

        beta, scaled = self.beta if o.any() else 1, precision @ dQ
        score = (dQ @ v @ v - np.trace(scaled, axis1=1, axis2=2)) / 2 - de @ v
        information = np.einsum("kij,lji->kl", scaled, scaled) / 2 + de @ precision @ de.T
        self.score = beta * self.score + score
        self.information = beta * self.information + information
        self.exposure = beta * self.exposure + o
        rate = o / np.clip(self.exposure, 1, RECENT_ROWS)
        self.recent += rate * (np.diag(information)[self.rows == self.columns] - self.recent)
        self.loglik = beta * self.loglik + (slogdet(precision)[1] - e @ v) / 2
        self.weights, error = beta * self.weights + o.any(), np.nan_to_num(self.y[t] - f)
        return (1 - share) * np.outer(error, error)

    def penalty_weight(self, n: float, n0: float) -> float:
        p, n = len(self.exposure), min(n, *(n0 + self.exposure[self.exposure > 0]), np.inf)
        return 2 * max(n0 * min(1, 4 * n0 / n), (p - 4) * min(1, p / n) ** 2)

    def maximize(self, S: Array, S0: Array, w: float, late: bool = False) -> tuple[Array, float]:
        """Maximise the quadratic model plus the penalty. Return Σ and the move's squared length."""
        before = S
        for _ in range(100):
            V = inv(S)
            floor = FLOOR * V @ S0 @ V
            slope = w * ((V + floor) / 2 - inv(S + S0))
            bend = np.einsum("kij,lji->kl", self.basis @ V, self.basis @ (w * (V / 2 + floor)))
            gradient = self.score + np.tensordot(self.basis, slope)
            hessian = (self.information + bend) * (1 + RIDGE * np.eye(len(bend)))
            step = np.linalg.solve(hessian, gradient)
            change = np.tensordot(step, self.basis, 1)
            length = np.sqrt(max(np.trace(V @ change @ V @ change), 0))
            S = S + change / (1 + length)
            self.score = self.score - self.information @ step / (1 + length)
            if length < 0.1:
                break
        move = (S - before)[self.rows, self.columns]
        moved = float(move @ self.information @ move)

        through_P = np.einsum("ai,aij,aj->a", self.Ft, self.dP[self.rows == self.columns], self.Ft)
        rest = np.maximum(np.diag(self.Q) / (1 + through_P.clip(0)) - np.diag(before), 0)
        scales = np.sqrt((rest + np.diag(before)) / (rest + np.diag(S)))
        self.recent *= scales**4
        held = np.diag(self.information)[self.rows == self.columns] * scales**4
        stale = late & (held > STALE * self.exposure * self.recent) & (self.recent > 0)
        self.exposure[stale] *= KEPT
        scales[stale] *= (self.exposure * self.recent)[stale] ** 0.25 / held[stale] ** 0.25
        factors = scales[self.rows] * scales[self.columns]
        self.score = self.score * factors
        self.information = self.information * np.outer(factors, factors)
        return S, moved


def _penalty(S: Array, S0: Array) -> float:
    return float((slogdet(S)[1] - FLOOR * np.trace(inv(S) @ S0)) / 2 - slogdet(S + S0)[1])


def scoring(
    model: DLM,
    y: Any,
    prior: Prior,
    *,
    obs_discount: float = 1.0,
    exog: Array | None = None,
    obs_scale: Array | None = None,
    obs_structure: str = "full",
) -> SimpleNamespace:
    """The final ``obs_cov`` and ``state_mean``, and ``paths.obs_cov``.

    It goes in blocks with more than four series, an ``obs_scale`` or a ``"diagonal"`` structure.
    """
    y = np.array(y, dtype=float).reshape(len(y), -1)
    if model.n_series > 4 or obs_scale is not None or obs_structure != "full":
        return block_scoring(model, y, prior, obs_discount, exog, obs_scale, obs_structure)
    return _row_scoring(model, y, prior, obs_discount, exog)


def _row_scoring(
    model: DLM, y: Array, prior: Prior, obs_discount: float, exog: Array | None
) -> SimpleNamespace:
    """The result has the ``information`` too."""
    matrices = Matrices(model, exog)
    m0, P0, S0, n0 = unpack(model, prior)
    S, n, current = S0, n0, _Pass(matrices, y, m0, P0, obs_discount)
    path, informed = np.full((len(y), *S0.shape), np.nan), False

    for t in range(matrices.n_lags, len(y)):
        observed = not np.isnan(y[t]).all()
        if observed:
            n, n0, informed = obs_discount * n + 1, max(obs_discount * n0, min(n0, 1)), True
        if t + 1 in REFIT_ROWS and informed:
            S = np.where(np.eye(len(S)), S, 0.8 * S)  # away from a singular first guess
            best, anchor = -np.inf, S
            for attempt in range(30):
                current = _Pass(matrices, y, m0, P0, obs_discount)
                for earlier in range(matrices.n_lags, t + 1):
                    current.step(earlier, S)
                w = current.penalty_weight(n, n0)
                objective = current.loglik + w * _penalty(S, S0)
                if objective < best and attempt < 29:
                    S = (S + anchor) / 2
                    continue
                best, anchor = objective, S
                S, moved = current.maximize(S, S0, w)
                if moved < 0.01:
                    break
        else:
            S = S + current.step(t, S, n) / n
            if observed:
                S, _ = current.maximize(S, S0, current.penalty_weight(n, n0), t >= REFIT_ROWS[-1])
        path[t] = S
    paths = SimpleNamespace(obs_cov=path)
    information = current.information
    return SimpleNamespace(obs_cov=S, state_mean=current.m, information=information, paths=paths)
