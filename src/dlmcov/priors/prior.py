"""The prior, and checking it against a model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dlmcov._base.checks import as_floats, as_positive, check_covariance, expand_covariance
from dlmcov._base.matrices import read_only
from dlmcov._base.types import Array
from dlmcov.models.system import System

FIELDS = ("state_mean", "state_cov", "obs_cov")


@dataclass(frozen=True, eq=False)
class Prior:
    """What is believed one step before the first observation.

    A field left out is filled in by `default_prior`. For a batch, a leading axis on a vector of
    means or on a covariance matrix gives each series its own.

    Parameters
    ----------
    state_mean : float or (d,) array_like, optional
        m_0; ``(d, p)`` for a `MatrixDLM`.
    state_cov : float, (d,) or (d, d) array_like, optional
        P_0. A scalar is that multiple of I, and a vector is a diagonal.
    obs_cov : float, (p,) or (p, p) array_like, optional
        S_0, the first estimate of Σ.
    weight : float
        n_0: how many rows S_0 is worth.

    Examples
    --------
    >>> Prior(state_mean=0, state_cov=1000, obs_cov=[3, 40]).obs_cov
    array([ 3., 40.])
    """

    state_mean: Any = None
    state_cov: Any = None
    obs_cov: Any = None
    weight: float = 1.0

    def __post_init__(self) -> None:
        for name in FIELDS:
            if (value := getattr(self, name)) is not None:
                check = as_floats if name == "state_mean" else check_covariance
                object.__setattr__(self, name, read_only(check(value, f"prior.{name}")))
        object.__setattr__(self, "weight", as_positive(self.weight, "prior.weight"))


@dataclass(frozen=True, eq=False)
class FullPrior:
    """A prior with every field at full size, behind a batch axis of length B or 1."""

    state_mean: Array
    state_cov: Array
    obs_cov: Array
    weight: float

    def of(self, member: int) -> "FullPrior":
        mean, cov, obs_cov = (
            stack[member % len(stack)][None]
            for stack in (self.state_mean, self.state_cov, self.obs_cov)
        )
        return FullPrior(mean, cov, obs_cov, self.weight)

    def public(self) -> Prior:
        mean, cov, obs_cov = (
            stack if len(stack) > 1 else stack[0]
            for stack in (self.state_mean, self.state_cov, self.obs_cov)
        )
        return Prior(mean, cov, obs_cov, self.weight)


def as_prior(prior: Any) -> Prior:
    if prior is not None and not isinstance(prior, Prior):
        raise TypeError(f"prior must be a dlmcov.Prior or None, not {type(prior).__name__}")
    return prior or Prior()


def _expand_mean(mean: Array, shape: tuple[int, ...]) -> Array:
    if mean.ndim == 0:
        return np.full((1, *shape), mean)
    if shape not in (mean.shape, mean.shape[1:]):
        raise ValueError(f"prior.state_mean has shape {mean.shape}; pass a scalar or {shape}")
    return mean.reshape(-1, *shape)


def given_fields(prior: Prior, system: System, n_batch: int) -> dict[str, Array]:
    """The fields that are set, at full size."""
    fields = {}
    if prior.state_mean is not None:
        fields["state_mean"] = _expand_mean(prior.state_mean, system.mean_shape)
    for name, size in (("state_cov", system.n_states), ("obs_cov", system.n_series)):
        if getattr(prior, name) is not None:
            fields[name] = expand_covariance(getattr(prior, name), size, f"prior.{name}")
    for name, stack in fields.items():
        if len(stack) not in (1, n_batch):
            raise ValueError(
                f"prior.{name} is for a batch of {len(stack)}, but the data are a batch of "
                f"{n_batch}; pass one prior for all, or one for each"
            )
    return fields
