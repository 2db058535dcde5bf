"""The builders' transitions, and the covariance at which a stable one settles."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dlmcov._base.types import Array


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A transition that acts on each series by itself. ``given`` has its fixed settings."""

    kind: str  # "trend", "wave" or "companion"
    n_series: int
    order: int  # the states of one series
    given: dict[str, Any]
    harmonics: tuple[int, ...] = ()

    def waves(self) -> list[tuple[int, int, int]]:
        """Each harmonic, its first state and its states: one if it stands at half the period."""
        found, first = [], 0
        for j in self.harmonics:
            found.append((j, first, size := 1 + (2 * j != self.given.get("period"))))
            first += size
        return found

    def transition(self, **free: Any) -> Array:
        settings, p, order = self.given | free, self.n_series, self.order
        own = np.zeros((order, order, p))
        if self.kind == "trend":
            own[0, 0], own[range(order - 1), range(1, order)] = 1, 1
            own[range(1, order), range(1, order)] = settings["damping"]
        elif self.kind == "companion":
            own[0] = np.reshape(settings["coefficients"], (order, -1))
            own[range(1, order), range(order - 1)] = 1
        for j, first, size in self.waves():
            cosine, sine = (f(2 * np.pi * j / settings["period"]) for f in (np.cos, np.sin))
            turn = settings.get("damping", 1) * np.array([[cosine, sine], [-sine, cosine]])
            own[first : first + size, first : first + size] = turn[:size, :size, None]
        return (own[:, None] * np.eye(p)[:, None]).reshape(order * p, order * p)


def coefficients_of(partials: Array) -> Array:
    """An autoregression's, from its partial autocorrelations ``(n, order, ...)``: Levinson."""
    coefficients = partials.copy()
    for k in range(1, partials.shape[1]):
        coefficients[:, :k] -= partials[:, k, None] * coefficients[:, k - 1 :: -1]
    return coefficients


def partial_correlations(coefficients: Array) -> Array:
    """The reverse, for one setting. Not all lie within ±1 unless the process is stationary."""
    partials = coefficients.copy()
    with np.errstate(all="ignore"):
        for k in range(len(partials) - 1, 0, -1):
            partials[:k] = (partials[:k] + partials[k] * partials[k - 1 :: -1]) / (
                1 - partials[k] ** 2
            )
    return partials


def stationary_cov(transition: Array, evolution: Array) -> Array:
    """The P with P = G P G' + Ω, for a stable G. Each round doubles the terms of its sum."""
    cov = evolution
    for _ in range(60):
        cov, transition = cov + transition @ cov @ transition.mT, transition @ transition
        if not np.abs(transition).max() > 1e-9:
            break
    return (cov + cov.mT) / 2
