"""How a filter treats the errors and learns their Σ."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import chdtri

from dlmcov._base.checks import as_discount, as_number, check_choice
from dlmcov._base.types import Array
from dlmcov.models.system import System

MAX_SCORING_SERIES = 16


@lru_cache(64)
def student_share(dof: float, p: int) -> float:
    """The κ for which a Student-t with the scale matrix κ Σ best fits N(0, Σ).

    It solves E[(ν + p) δ / (ν κ + δ)] = p, where δ is χ² on p degrees of freedom.
    """
    distances = chdtri(p, (np.arange(2000) + 0.5) / 2000)
    distances, share = distances / distances.mean(), 1.0
    for _ in range(60):
        weights = 1 / (dof * share + p * distances)
        share = float(weights @ distances / weights.sum())
    return share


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

    def student_options(self, p: int) -> dict[str, float]:
        """For a `Kernel`."""
        return {"dof": self.dof, "student_share": student_share(self.dof, p)} if self.dof else {}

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
    squares = dof * student_share(dof, shape[-1]) / generator.chisquare(dof, (*shape[:-1], 1))
    return np.sqrt(squares) * (np.ones(shape[-1]) if spread is None else spread)
