"""Algorithm 1 of Triantafyllopoulos (2006), with gaps and discounts."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from dlmcov._base.types import Array
from dlmcov.models.dlm import DLM
from dlmcov.priors.prior import Prior
from dlmcov.reference._matrices import Matrices, unpack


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
    ``paths`` named as in `dlmcov.Paths`. A VAR's first rows must be complete.
    """
    y = np.array(y, dtype=float).reshape(len(y), -1)  # a copy: its gaps are filled to serve as lags
    matrices, (T, p), d = Matrices(model, exog), y.shape, model.n_states
    m, P, S, n = unpack(model, prior)
    shapes = {"obs_cov": (p, p), "forecast_cov": (p, p), "state_mean": (d,), "state_cov": (d, d)}
    shapes |= dict.fromkeys(("forecast_mean", "error", "std_error"), (p,))
    paths = SimpleNamespace(**{name: np.full((T, *s), np.nan) for name, s in shapes.items()})
    loglik, seen = 0.0, ~np.isnan(y)
    counts = seen.sum(axis=1).tolist()

    for t in range(matrices.n_lags, T):
        Ft, G, omega = matrices.at(t, y)
        a, R = G @ m, matrices.inflation * (G @ P @ G.T) + omega
        FtR = Ft @ R
        f, Q = Ft @ a, FtR @ Ft.T + S
        e = y[t] - f
        m, P = a, R
        if counts[t] > 0:
            o = slice(None) if counts[t] == p else seen[t]
            values, vectors = np.linalg.eigh(Q[o][:, o])
            inverse_root = (vectors / np.sqrt(values)) @ vectors.T
            z, K = inverse_root @ e[o], inverse_root @ FtR[o]
            m, P = a + z @ K, R - K.T @ K  # the gain is A = K'Q^(-1/2)
            loglik -= (np.log(2 * np.pi * values).sum() + z @ z) / 2
            paths.std_error[t, o] = z

            if estimator == "spectral":
                values, vectors = np.linalg.eigh(S[o][:, o])
                u = vectors @ (np.sqrt(values) * (z @ vectors))
                news = np.outer(u, u)
                if counts[t] < p:
                    B = np.linalg.solve(S[o][:, o], S[o]).T
                    news = B @ news @ B.T + S - B @ S[o]
                n *= obs_discount
                S, n = (n * S + news) / (n + 1), n + 1
        if counts[t] < p:
            y[t] = f + Q[:, o] @ inverse_root @ z if counts[t] else f
        P = (P + P.T) / 2
        paths.obs_cov[t], paths.state_mean[t], paths.state_cov[t] = S, m, P
        paths.forecast_mean[t], paths.forecast_cov[t], paths.error[t] = f, Q, e
    return SimpleNamespace(obs_cov=S, state_mean=m, state_cov=P, loglik=loglik, paths=paths)
