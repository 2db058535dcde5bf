"""How a filter treats the errors and learns their Σ."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, fdtrc, fdtri

from dlmcov._base.checks import as_discount, as_number, check_choice
from dlmcov._base.types import Array
from dlmcov._kernels import STRUCTURES
from dlmcov.filtering.estimators.table import CHOICES, ESTIMATORS, PUBLIC_NAMES, Estimator
from dlmcov.models.system import System

_GROSS = 10  # times the distance from which a row's weight falls


class Student(NamedTuple):
    """The constants of ``_core/kalman/robust.pxd``."""

    dof: float
    share: float  # κ
    gain: float  # c
    tail: float
    excess: float  # γ; zero if the errors have no covariance


def _far_tail(dof: float, p: int, limit: float) -> float:
    """For δ ~ p F(p, dof), return E(δ; δ > 3 limit) over limit P(3 limit < δ < 10 limit)."""
    beyond = dof / (dof - 2) * p * fdtrc(p + 2, dof - 2, 3 * limit * (dof - 2) / (dof * (p + 2)))
    chance = fdtrc(p, dof, 3 * limit / p) - fdtrc(p, dof, _GROSS * limit / p)
    return float(beyond / (limit * chance)) if chance > 0 else 3.0


@lru_cache(64)
def student(dof: float, p: int) -> Student:
    """Return the constants with which the estimate tends to Σ, for normal errors and for these."""
    probabilities, limit = (np.arange(4000) + 0.5) / 4000, dof + 2 * p
    normal, heavy = chdtri(p, probabilities), p * fdtri(p, min(dof, 1e7), probabilities)

    def mean_weighted(distances: Array) -> float:
        return float(np.minimum(distances[distances < _GROSS * limit], limit).mean())

    low, high, wanted = 0.0, 1.0, mean_weighted(normal)
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if mean_weighted(middle * heavy) < wanted else (low, middle)
    gain = float(normal.mean() / wanted)
    if dof <= 2:
        return Student(dof, high, gain, 0.0, 0.0)
    excess = max(high * dof / (dof - 2) - 1, 0.0)
    return Student(dof, high, gain, _far_tail(dof, p, limit / high), excess)


def as_dof(dof: Any) -> float | None:
    number = np.inf if dof is None else as_number(dof, "dof")
    if not number >= 1:
        raise ValueError(f"dof must be at least 1, not {dof}; 5 suits most data with outliers")
    return None if number > 1e12 else number


def no_noise_for(option: str) -> str:
    return (
        f"{option} is for the observation noise, and this model has none; drop it, or pass "
        'obs_structure="full" for a model with such noise'
    )


def _suited(system: System, estimator: str) -> tuple[str, str]:
    """The estimator and the structure that suit a model. A singular Σ of its own is held."""
    if system.obs_variances is None or not ESTIMATORS[estimator].learns:
        return estimator, "full"
    if system.obs_structure == "diagonal" and not system.obs_variances.all():
        return "known", "full"
    return estimator, system.obs_structure


class Method(NamedTuple):
    """The options of `filter`. A checkpoint holds these fields by name."""

    estimator: str = "known"
    obs_discount: float = 1.0
    kernel: str = "auto"
    obs_structure: Any = "full"  # Until it is `checked`, None stands for the model's.
    dof: float | None = None

    def checked(self, system: System, is_saved: bool = False) -> "Method":
        """Check a user's options against the model, and return them in their usual form.

        A file's estimator stays as it is, because the file holds its state.
        """
        estimator, obs_structure, dof = self.estimator, self.obs_structure, as_dof(self.dof)
        check_choice(estimator, "estimator", ESTIMATORS if is_saved else CHOICES)
        check_choice(self.kernel, "kernel", ("auto", "lapack"))
        if obs_structure is None:
            estimator, obs_structure = _suited(system, estimator)
        check_choice(obs_structure, "obs_structure", STRUCTURES)
        if obs_structure == "zero":
            return self._without_noise(system)
        if system.integrates_obs_cov and ESTIMATORS[estimator].learns:
            estimator = "spectral"  # There it is exact, which leaves nothing to improve.
        obs_discount, rules = as_discount(self.obs_discount, "obs_discount"), ESTIMATORS[estimator]
        method = Method(estimator, obs_discount, self.kernel, obs_structure, dof)
        if not is_saved and rules.successor and system.n_series > rules.max_series:
            method = method._replace(estimator=rules.successor)
        if dof:
            system.check_errors(dof=dof)
            method.require("dof")
        if obs_structure != "full":
            if not rules.learns:
                raise ValueError(
                    f'obs_structure is for an estimate of Σ, which "{estimator}" makes none of'
                )
            method = method if is_saved else method.taking("obs_structure")
            method.require("obs_structure")
        return method

    def _without_noise(self, system: System) -> "Method":
        if system.integrates_obs_cov:
            raise ValueError('a conjugate model needs its Σ; drop obs_structure="zero"')
        if as_dof(self.dof) or as_discount(self.obs_discount, "obs_discount") < 1:
            raise ValueError(no_noise_for("dof" if as_dof(self.dof) else "obs_discount"))
        return Method("known", 1.0, self.kernel, "zero")

    @property
    def rules(self) -> Estimator:
        return ESTIMATORS[self.estimator]

    @property
    def name(self) -> str:
        """The estimator's, as users know it."""
        return PUBLIC_NAMES[self.estimator]

    def taking(self, option: str) -> "Method":
        """Return the method for a filter that has this option from its first row."""
        successor = None if option in self.rules.options else self.rules.successor
        return self._replace(estimator=successor) if successor else self

    def require(self, option: str) -> None:
        if self.obs_structure == "zero":
            raise ValueError(no_noise_for(option))
        if option not in self.rules.options:
            what = "an obs_structure" if option == "obs_structure" else option
            remedy = 'use "spectral"'
            if option in self.taking(option).rules.options:
                what, remedy = f"{what} in mid-stream", "give it from the first row on"
            raise ValueError(f'estimator="{self.name}" cannot take {what}; {remedy}')

    def is_plain_on(self, route: str) -> bool:
        """Whether the route implements the estimator, and every other option has its default."""
        return route in self.rules.routes and self[1:] == _DEFAULTS[1:]

    def forecast_dof(self, system: System, weight: Array) -> Array:
        """Return a forecast's degrees of freedom, if the discounted S is worth ``weight`` rows."""
        if self.dof:
            return np.full(weight.shape, self.dof)
        return system.forecast_dof(weight + (0 if self.rules.learns else np.inf))


_DEFAULTS = Method()


def with_heavy_tails(
    obs_scale_root: Array | None,
    dof: float | None,
    shape: tuple[int, ...],
    generator: np.random.Generator,
) -> Array | None:
    """The errors' scale, ``(..., rows, p)``, times the draws that make them Student-t."""
    if dof is None:
        return obs_scale_root
    squares = dof * student(dof, shape[-1]).share / generator.chisquare(dof, (*shape[:-1], 1))
    return np.sqrt(squares) * (np.ones(shape[-1]) if obs_scale_root is None else obs_scale_root)
