"""The ensemble behind `auto`, for one series; docs/forecasting.md states the method."""

from __future__ import annotations

from types import SimpleNamespace
from typing import Any

import numpy as np
from scipy.special import softmax

from dlmcov._base.types import Array
from dlmcov._ensemble import CYCLE, DRIFT, LEVEL, N_SETTINGS, SLOPE
from dlmcov.data.spacing import as_periods
from dlmcov.ensemble.candidates import Ensemble, ensemble_for

DOF = 5
SCORE_BLOCK = 8


class _Candidates:
    """Their Kalman filters side by side, with an exact diffuse start."""

    def __init__(self, ensemble: Ensemble) -> None:
        n, identity = len(ensemble.settings), np.eye(ensemble.n_states)
        self.noise, damping, persistence, self.recent_share = ensemble.settings[:, :N_SETTINGS].T
        self.G = np.tile(identity, (n, 1, 1))
        self.G[:, SLOPE, SLOPE] = self.G[:, LEVEL, SLOPE] = damping
        self.G[:, LEVEL, DRIFT], self.G[:, CYCLE, CYCLE] = 1, persistence
        # The slope's noise moves the level.
        shocks = identity + np.outer(identity[LEVEL], identity[SLOPE])
        self.W = shocks * ensemble.evolution_variances[:, None] @ shocks.T
        self.m = np.zeros((n, ensemble.n_states))
        self.P = ensemble.prior_variances[:, None] * identity
        is_diffuse = np.isin(range(ensemble.n_states), np.r_[LEVEL, ensemble.regressors])
        self.diffuse = np.diag(1.0 * is_diffuse)
        self.rules, self.n_errors = ensemble.rules, 0
        self.deviance, self.recent, self.lasting, self.excess = np.zeros((4, n))

    def predict(self, m: Array, P: Array) -> tuple[Array, Array]:
        return (self.G @ m[:, :, None])[:, :, 0], self.G @ P @ self.G.mT + self.W

    @property
    def scale(self) -> Array:
        return self.lasting + self.recent_share * (self.recent - self.lasting)

    def update(self, y: float, F: Array) -> None:
        e, RF = y - self.m @ F, self.P @ F
        q, size = RF @ F + self.noise, F @ self.diffuse @ F
        if size > 1e-12 * (F @ F):
            A = np.tile(self.diffuse @ F / size, (len(e), 1))
            self.diffuse = self.diffuse - size * np.outer(A[0], A[0])
        else:
            A, e = RF / q[:, None], self.learn(e, q)
        keep = np.eye(len(F)) - A[:, :, None] * F
        self.m = self.m + A * e[:, None]
        self.P = keep @ self.P @ keep.mT + self.noise[:, None, None] * A[:, :, None] * A[:, None]

    def learn(self, e: Array, q: Array) -> Array:
        """Score the errors and update the scales. Return the errors less what is an outlier."""
        rules, n, square = self.rules, self.n_errors, e**2 / q
        recent = np.cumsum(rules.recent_discount ** np.arange(n + 1))
        lasting = np.cumsum(rules.lasting_discount ** np.arange(n + 1))
        moved = self.scale > 0
        scale = np.where(moved, self.scale, square + 1e-250)
        dof = DOF if n >= SCORE_BLOCK else 1 / (1 / max(n, 1) + 1 / DOF)
        z_squared = (square / scale).clip(0, 1e8)
        self.deviance += np.log(q * scale) + (dof + 1) * np.log1p(z_squared / dof)
        self.n_errors += 1
        self.deviance *= rules.fading if self.n_errors % SCORE_BLOCK == 0 else 1
        limit = rules.outlier * (1 + 4 / lasting[max(n - 1, 0)])
        usual = np.where(moved, limit**2 * scale, np.inf)
        self.recent += (np.minimum(square, usual) - self.recent) / recent[-1]
        self.lasting += (np.minimum(square, usual) - self.lasting) / lasting[-1]
        bound = q * np.sqrt(usual / self.noise)
        excess = e - e.clip(-bound, bound)
        jumps = excess * self.excess > 0
        self.m[:, LEVEL] += jumps * excess
        self.excess = ~jumps * excess
        return e - excess

    def forecast(self, designs: Array) -> Array:
        """The mixture's means and variances."""
        weights, m, P, found = softmax(-self.rules.temper * self.deviance / 2), self.m, self.P, []
        for F in designs:
            m, P = self.predict(m, P)
            mean = weights @ m @ F
            variances = (P @ F @ F + self.noise) * self.scale + (m @ F - mean) ** 2
            found.append([mean, weights @ variances])
        return np.array(found).T


def auto(y: Any, horizon: int, *, period: Any = None, exog: Array | None = None) -> SimpleNamespace:
    """One series' forecast ``mean`` and Student-t ``scale``; ``exog`` covers the horizon too."""
    y = np.array(y, dtype=float).ravel()
    first = int(np.argmax(~np.isnan(y)))
    n_rows = len(y) + horizon
    x = np.empty((n_rows, 0)) if exog is None else np.reshape(exog, (n_rows, -1))
    ensemble = ensemble_for(as_periods(period, None), x.shape[1])
    designs, candidates = ensemble.design_at(np.arange(len(x))), _Candidates(ensemble)
    designs[:, ensemble.regressors] = x - x[first]
    for t in range(first, len(y)):
        candidates.m, candidates.P = candidates.predict(candidates.m, candidates.P)
        if not np.isnan(y[t]):
            candidates.update(y[t] - y[first], designs[t])
    mean, variance = candidates.forecast(designs[len(y) :])
    scale = ensemble.scales(variance, np.array(candidates.n_errors))
    return SimpleNamespace(mean=y[first] + mean, scale=scale)
