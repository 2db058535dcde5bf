"""A model's matrices, row by row."""

import numpy as np

from dlmcov._base.types import Array
from dlmcov.models.assembly import state_spans
from dlmcov.models.dlm import DLM
from dlmcov.models.prior import Prior


def unpack(model: DLM, prior: Prior) -> tuple[Array, Array, Array, float]:
    """m_0, P_0, S_0 and n_0 of a prior that sets every field."""

    def matrix(given: Array, size: int) -> Array:
        return given if given.ndim == 2 else given * np.eye(size)

    p, d = model.n_series, model.n_states
    mean = prior.state_mean * np.ones(d)
    return mean, matrix(prior.state_cov, d), matrix(prior.obs_cov, p), prior.weight


class Matrices:
    def __init__(self, model: DLM, exog: Array | None) -> None:
        self.p, self.exog = model.n_series, exog
        self.parts = list(zip(model._components, state_spans(model._components), strict=True))
        self.n_lags = max(part.n_lags for part, _ in self.parts)
        self.nested, self.owners = model._nested, model._system.owners
        self.control, self.stationary = model._system.control, model._system.stationary
        self.intercept = model.intercept
        self.fixed = model.design, model.transition, model.evolution_cov
        # By the block rule, R = inflation * (G P G') + Ω, entry by entry.
        self.inflation = np.ones((model.n_states, model.n_states))
        for part, span in self.parts:
            self.inflation[span, span] = 1 / part.discount

    def lag_slopes(self, m: Array) -> Array:
        """Return [Φ_1, ..., Φ_order]."""
        start = next(span.start for part, span in self.parts if part.n_lags)
        return m[start : start + self.n_lags * self.p**2].reshape(-1, self.p).T

    def move(self, t: int, G: Array, m: Array) -> Array:
        """Return c + G m + B x."""
        if self.control is None or self.exog is None:
            return self.intercept + G @ m
        return self.intercept + G @ m + self.control[0] @ np.ravel(self.exog[t])

    def at(self, t: int, past: Array) -> tuple[Array, Array, Array]:
        """F', G and the fixed part of Ω for row t; ``past`` holds the rows that serve as lags."""
        design, transition, evolution = (m[t] if m.ndim == 3 else m for m in self.fixed)
        used = 0
        for part, span in self.parts:
            used += part.n_inputs
            if part.n_lags:
                x = past[t - part.n_lags : t][::-1].ravel()
            elif part.n_exog and self.exog is not None:
                x = np.ravel(self.exog[t])[used : used + part.n_exog]
                used += part.n_exog
            else:
                continue
            design = design.copy()
            design[:, span.start : span.start + len(x) * self.p] = np.kron(x, np.eye(self.p))
        return design, transition, evolution
