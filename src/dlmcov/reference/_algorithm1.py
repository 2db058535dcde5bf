"""Algorithm 1 of Triantafyllopoulos (2006), with gaps and discounts."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np

from dlmcov._base.types import Array, Flags
from dlmcov.models.dlm import DLM
from dlmcov.models.prior import Prior
from dlmcov.reference._gaps import Discounts, Lags, average_by_counts
from dlmcov.reference._matrices import Matrices, unpack


class _Start:
    """A diffuse prior: which states wait for their series, and how many are not yet resolved."""

    def __init__(self, prior: Prior, m: Array, P: Array, stationary: Any) -> None:
        self.m, self.P, self.waiting = m, P, np.full(len(m), prior.diffuse and prior._restarts)
        self.waiting[stationary] = False
        self.left = len(m) if prior.diffuse and not prior._restarts else 0

    def begin(self, m: Array, P: Array, seen: Flags) -> tuple[Array, Array]:
        new = self.waiting & seen
        self.waiting, self.left = self.waiting & ~seen, self.left + int(new.sum())
        return np.where(new, self.m, m), np.where(new | new[:, None], self.P, P)

    def vague(self, Q: Array, S: Array, seen: Flags) -> Flags:
        if self.left <= 0:
            return seen & False
        vague = seen & (np.diag(Q) >= 100 * np.diag(S))
        if vague.any():
            pivots = np.diag(np.linalg.cholesky(Q[seen][:, seen])) ** 2
            self.left = max(self.left - max(int((pivots >= 100 * np.diag(S)[seen]).sum()), 1), 0)
        return vague


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**exponent) @ vectors.T


def filter(
    model: DLM,
    y: Any,
    prior: Prior,
    *,
    estimator: str = "spectral",
    obs_discount: float = 1.0,
    exog: Array | None = None,
) -> SimpleNamespace:
    """Filter one series, with ``estimator`` ``"spectral"`` or ``"known"``.

    The result has the final ``obs_cov``, ``state_mean``, ``state_cov`` and ``loglik``, and
    ``paths`` named as in `dlmcov.Paths`, with each row's whole Ω as ``evolution_cov``. A VAR's
    first rows must be complete.
    """
    y = np.array(y, dtype=float).reshape(len(y), -1)  # Its gaps are filled to serve as lags.
    matrices, (T, p), d = Matrices(model, exog), y.shape, model.n_states
    m, P, S, n = unpack(model, prior)
    shapes = {"obs_cov": (p, p), "forecast_cov": (p, p), "state_mean": (d,), "state_cov": (d, d)}
    shapes |= {"evolution_cov": (d, d)}
    shapes |= dict.fromkeys(("forecast_mean", "error", "std_error"), (p,))
    paths = SimpleNamespace(**{name: np.full((T, *s), np.nan) for name, s in shapes.items()})
    loglik, seen, counts = 0.0, ~np.isnan(y), np.full(p, n)
    discounts, lags = Discounts(matrices), Lags(matrices, y)
    start = _Start(prior, m, P, matrices.stationary)
    discounts.idle[:], even = start.waiting, True
    young = np.full(p, 32 * (start.waiting.any() and model._system.remembers_obs_cov))
    discounted = bool((matrices.inflation > 1).any())

    for t, q in list(enumerate(seen.sum(axis=1).tolist()))[matrices.n_lags :]:
        Ft, G, omega = matrices.at(t, y)
        if start.waiting.any():
            m, P = start.begin(m, P, discounts.of_states(seen[t]))
        a, R, noise, before = matrices.move(t, G, m), G @ P @ G.T, S + lags.noise(m), S
        if discounted:
            omega = omega + discounts.at(discounts.given_vague(R, Ft, G, noise, start.left))
        R = R + omega
        FtR = Ft @ R
        f, Q = Ft @ a, FtR @ Ft.T + noise
        e, vague = y[t] - f, start.vague(Q, noise, seen[t])
        m, P = a, R
        if q > 0:
            o = slice(None) if q == p else seen[t]
            values, vectors = np.linalg.eigh(Q[o][:, o])
            inverse_root = (vectors / np.sqrt(values)) @ vectors.T
            z, K = inverse_root @ e[o], inverse_root @ FtR[o]
            m, P = a + z @ K, R - K.T @ K  # The gain is A = K'Q^(-1/2).
            loglik -= (np.log(2 * np.pi * values).sum() + z @ z) / 2
            paths.std_error[t, o] = z

        even = even and q == p and not vague.any()
        if estimator == "spectral" and even:
            u, n = _power(S, 0.5) @ z, obs_discount * n
            S, n = (n * S + np.outer(u, u)) / (n + 1), n + 1
            counts[:] = n
        elif estimator == "spectral" and (used := seen[t] & ~vague).any():
            u, block = np.zeros(p), np.ix_(used, used)
            u[used] = _power(S[block], 0.5) @ _power(Q[block], -0.5) @ e[used]
            counts[used] *= obs_discount
            S = average_by_counts(S, u, counts, used)
            counts[used] += 1
        if estimator == "spectral" and young.any():
            young -= (learnt := seen[t] & ~vague & (young > 0))
            ratios = np.where(learnt & (young > 0), np.sqrt(np.diag(S) / np.diag(before)), 1)
            scales = np.where(matrices.owners >= 0, ratios[matrices.owners], 1)
            P = P * np.outer(scales, scales)
        if discounted:
            discounts.note(seen[t], vague)
        lags.note(t, f, Q, seen[t])
        P = (P + P.T) / 2
        paths.obs_cov[t], paths.state_mean[t], paths.state_cov[t] = S, m, P
        paths.forecast_mean[t], paths.forecast_cov[t], paths.error[t] = f, Q, e
        paths.evolution_cov[t] = omega
    return SimpleNamespace(obs_cov=S, state_mean=m, state_cov=P, loglik=loglik, paths=paths)
