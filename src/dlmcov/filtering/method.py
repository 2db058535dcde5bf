"""How a filter treats the errors and learns their Σ."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, fdtri

from dlmcov._base.checks import as_discount, as_number, check_choice
from dlmcov._base.types import Array
from dlmcov.models.system import System

MAX_SCORING_SERIES = 16
_GROSS = 10  # times the distance from which a row's weight falls


class Student(NamedTuple):
    """Errors with the scale matrix ``share`` Σ; see ``_core/kalman/robust.pxd``."""

    dof: float
    share: float
    gain: float


@lru_cache(64)
def student(dof: float, p: int) -> Student:
    """The constants with which the estimate tends to Σ for normal errors and for these alike."""
    probabilities, limit = (np.arange(4000) + 0.5) / 4000, dof + 2 * p
    normal, heavy = chdtri(p, probabilities), p * fdtri(p, min(dof, 1e7), probabilities)

    def mean_weighted(distances: Array) -> float:
        return float(np.minimum(distances[distances < _GROSS * limit], limit).mean())

    low, high, wanted = 0.0, 1.0, mean_weighted(normal)
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if mean_weighted(middle * heavy) < wanted else (low, middle)
    return Student(dof, high, float(normal.mean() / wanted))


def as_dof(dof: Any) -> float | None:
    number = np.inf if dof is None else as_number(dof, "dof")
    if not number >= 1:
        raise ValueError(f"dof must be at least 1, not {dof}; 5 suits most data with outliers")
    return None if number > 1e12 else number


def refuse_scoring(estimator: str, what: str) -> None:
    if estimator == "scoring":
        raise ValueError(f'estimator="scoring" cannot take {what}; use "spectral"')


@dataclass(frozen=True)
class Method:
    estimator: str = "known"
    obs_discount: float = 1.0
    kernel: str = "auto"
    obs_structure: str = "full"
    dof: float | None = None

    @classmethod
    def checked(
        cls,
        system: System,
        estimator: Any,
        obs_discount: Any,
        kernel: Any,
        obs_structure: Any = "full",
        dof: Any = None,
    ) -> "Method":
        check_choice(estimator, "estimator", ("spectral", "known", "scoring"))
        check_choice(kernel, "kernel", ("auto", "lapack"))
        obs_discount = as_discount(obs_discount, "obs_discount")
        estimator = system.estimator_for(estimator)
        if estimator == "scoring" and system.n_series > MAX_SCORING_SERIES:
            raise ValueError(
                f'estimator="scoring" takes up to {MAX_SCORING_SERIES} series, not '
                f'{system.n_series}, as its cost grows like p⁶; use "spectral" or dlmcov.mle'
            )
        if dof is not None and (dof := as_dof(dof)):
            system.check_errors(dof=dof)
            refuse_scoring(estimator, "dof")
        check_choice(obs_structure, "obs_structure", ("full", "diagonal", "shrunk"))
        if obs_structure != "full":
            refuse_scoring(estimator, "an obs_structure")
            if estimator == "known":
                raise ValueError(
                    'obs_structure is for an estimate of Σ, which "known" makes none of'
                )
        return cls(estimator, obs_discount, kernel, obs_structure, dof)

    def forecast_dof(self, system: System, weight: Array) -> Array:
        """Where the estimate of Σ is worth ``weight`` rows, already discounted."""
        if self.dof:
            return np.full(weight.shape, self.dof)
        return system.forecast_dof(weight + (np.inf if self.estimator == "known" else 0))


def with_heavy_tails(
    spread: Array | None, dof: float | None, shape: tuple[int, ...], generator: np.random.Generator
) -> Array | None:
    """The errors' spread, of this ``(..., rows, p)``, with the draws that make them Student-t."""
    if dof is None:
        return spread
    squares = dof * student(dof, shape[-1]).share / generator.chisquare(dof, (*shape[:-1], 1))
    return np.sqrt(squares) * (np.ones(shape[-1]) if spread is None else spread)
