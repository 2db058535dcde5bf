"""Forward filtering, backward sampling, and the Gibbs sampler of the paper's appendix.

The model has a fixed Ω that leaves R regular, and no lags.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dlmcov._base.types import Array, Seed
from dlmcov.models.dlm import DLM
from dlmcov.models.prior import Prior
from dlmcov.reference._matrices import Matrices, unpack


def _draw(mean: Array, cov: Array, generator: np.random.Generator) -> Array:
    values, vectors = np.linalg.eigh(cov)  # H may be singular
    return mean + vectors @ (np.sqrt(values.clip(0)) * generator.standard_normal(len(mean)))


def ffbs(model: DLM, y: Any, prior: Prior, *, exog: Array | None = None, rng: Seed = None) -> Array:
    """One joint draw of θ_1, ..., θ_T given ``y`` and Σ = ``prior.obs_cov``, ``(T, d)``."""
    y, generator = np.asarray(y, dtype=float).reshape(len(y), -1), np.random.default_rng(rng)
    matrices, seen = Matrices(model, exog), ~np.isnan(y)
    m, P, sigma, _ = unpack(model, prior)
    steps = []
    for t, complete in enumerate(seen.all(axis=1).tolist()):
        Ft, G, omega = matrices.at(t, y)
        GP = G @ P
        a, R = matrices.move(t, G, m), GP @ G.T + omega
        steps.append((m, P, GP, a, R))
        o = slice(None) if complete else seen[t]
        FtR = Ft[o] @ R
        A = np.linalg.solve(FtR @ Ft[o].T + sigma[o][:, o], FtR).T
        m, P = a + A @ (y[t, o] - Ft[o] @ a), R - A @ FtR
        P = (P + P.T) / 2

    states = [_draw(m, P, generator)]
    for m, P, GP, a, R in reversed(steps[1:]):
        J = np.linalg.solve(R, GP).T
        states.append(_draw(m + J @ (states[-1] - a), P - J @ GP, generator))
    return np.array(states[::-1])


def gibbs(
    model: DLM,
    y: Any,
    prior: Prior,
    *,
    draws: int = 1000,
    burn: int = 200,
    exog: Array | None = None,
    rng: Seed = None,
) -> Array:
    """One chain of draws of Σ for data without gaps, ``(draws, p, p)``."""
    from scipy.stats import invwishart

    y, generator = np.asarray(y, dtype=float).reshape(len(y), -1), np.random.default_rng(rng)
    (T, p), matrices = y.shape, Matrices(model, exog)
    designs = np.array([matrices.at(t, y)[0] for t in range(T)])
    m0, P0, S0, n0 = unpack(model, prior)
    chain = [S0]
    for _ in range(burn + draws):
        states = ffbs(model, y, Prior(m0, P0, chain[-1]), exog=exog, rng=generator)
        residuals = y - np.einsum("tij,tj->ti", designs, states)
        scale = residuals.T @ residuals + n0 * S0
        chain.append(np.atleast_2d(invwishart.rvs(n0 + T + p - 1, scale, random_state=generator)))
    return np.array(chain[1 + burn :])
