"""The prior, and checking it against a model."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.checks import as_flag, as_floats, as_positive, check_covariance, expand_covariance
from dlmcov._base.matrices import read_only
from dlmcov._base.types import Array, Members
from dlmcov._base.values import ByValue
from dlmcov.data.labels import Labels, Names, match_columns, names_of, with_rows_as_columns
from dlmcov.models.dlm import Model
from dlmcov.models.system import System

FIELDS = ("state_mean", "state_cov", "obs_cov")


class _Unset(float):
    """A weight that the caller did not choose."""


_ONE_ROW = _Unset(1)


@dataclass(frozen=True, eq=False)
class Prior(ByValue):
    """What is believed one step before the first observation.

    A field left out is filled in by `default_prior`. For a batch, a leading axis on a vector of
    means or on a covariance matrix gives each series its own. A pandas Series or frame is matched
    to the data by name. Priors are immutable, and compare by value.

    Parameters
    ----------
    state_mean : float or (d,) array_like, optional
        m_0; ``(d, p)`` for a `MatrixDLM`.
    state_cov : float, (d,) or (d, d) array_like, optional
        P_0. A scalar is that multiple of I, and a vector is a diagonal.
    obs_cov : float, (p,) or (p, p) array_like, optional
        S_0, the first estimate of Σ.
    weight : float
        n_0: how many rows S_0 is worth. By default 1; a default S_0 for more than three series is
        worth p / 3, or the first estimates would be nearly singular.
    diffuse : bool
        Whether the first values, whose forecasts are all prior, are left out of Σ's estimate and
        of scores. A prior is diffuse anyway if it leaves ``state_cov`` to the default, or has a
        vague one and leaves ``obs_cov``.

    Examples
    --------
    >>> Prior(state_mean=0, state_cov=1000, obs_cov=[3, 40]).obs_cov
    array([ 3., 40.])
    """

    state_mean: Any = None
    state_cov: Any = None
    obs_cov: Any = None
    weight: float = _ONE_ROW
    diffuse: bool = field(default=False, kw_only=True)
    _restarts: bool = field(default=False, kw_only=True, repr=False)
    _default_weight: bool = field(default=False, kw_only=True, repr=False)
    _names: Any = field(default=None, kw_only=True, repr=False)  # of each field, and its values

    def __post_init__(self) -> None:
        named: dict[str, Any] = {}
        for name in FIELDS:
            if (value := getattr(self, name)) is not None:
                before, where = (self._names or {}).get(name), f"prior.{name}"
                labels = before[0] if before and before[1] is value else names_of(value)
                if name == "state_mean":
                    value = read_only(as_floats(value, where))
                else:
                    value = read_only(check_covariance(with_rows_as_columns(value, where), where))
                object.__setattr__(self, name, value)
                named |= {name: (labels, value)} if labels else {}
        object.__setattr__(self, "_names", named)
        if isinstance(self.weight, _Unset):
            object.__setattr__(self, "_default_weight", True)
        object.__setattr__(self, "weight", float(as_positive(self.weight, "prior.weight")))
        as_flag(self.diffuse, "prior.diffuse")

    def _weight_for(self, n_series: int) -> float:
        unset = self._default_weight and self.weight == 1 and self.obs_cov is None
        return max(n_series / 3, 1) if unset else self.weight

    def _may_be_diffuse(self) -> bool:
        return self.diffuse or self.state_cov is None or self.obs_cov is None

    def _with(self, fields: dict[str, Array]) -> "FullPrior":
        """A prior from all of its `given_fields`."""
        mean, cov, obs_cov = (fields[name] for name in FIELDS)
        return FullPrior(mean, cov, obs_cov, self.weight, self.diffuse, self._restarts)

    def _series_names(self) -> Names | None:
        return self._names["obs_cov"][0] if "obs_cov" in (self._names or {}) else None


@dataclass(frozen=True, eq=False)
class FullPrior:
    """A prior with every field at full size, behind a batch axis of length B or 1."""

    state_mean: Array
    state_cov: Array
    obs_cov: Array
    weight: float
    diffuse: bool = False
    restarts: bool = False  # the state's prior stands before each series' own first value

    def of(self, members: int | Members) -> "FullPrior":
        part = members if isinstance(members, slice | np.ndarray) else slice(members, members + 1)
        stacks = self.state_mean, self.state_cov, self.obs_cov
        mean, cov, obs_cov = (stack[part] if len(stack) > 1 else stack for stack in stacks)
        return FullPrior(mean, cov, obs_cov, self.weight, self.diffuse, self.restarts)

    def arrays(self) -> tuple[Array, Array, Array]:
        """The mean and the two covariances, laid out as in a record."""
        mean = self.state_mean
        mean = mean if mean.ndim == 2 else mean.mT.reshape(len(mean), -1)
        contiguous = np.ascontiguousarray
        return contiguous(mean), contiguous(self.state_cov), contiguous(self.obs_cov)

    def public(self) -> Prior:
        stacks = self.state_mean, self.state_cov, self.obs_cov
        mean, cov, obs_cov = (stack if len(stack) > 1 else stack[0] for stack in stacks)
        flags: dict[str, Any] = {"diffuse": self.diffuse, "_restarts": self.restarts}
        return Prior(mean, cov, obs_cov, self.weight, **flags)


_DEFAULTS = Prior()


def as_prior(prior: Any) -> Prior:
    if prior is not None and not isinstance(prior, Prior):
        raise TypeError(f"prior must be a dlmcov.Prior or None, not {type(prior).__name__}")
    return prior or _DEFAULTS


def _expand_mean(mean: Array, shape: tuple[int, ...]) -> Array:
    if mean.ndim == 0:
        return mean + np.zeros((1, *shape))
    if shape not in (mean.shape, mean.shape[1:]):
        raise ValueError(f"prior.state_mean has shape {mean.shape}; pass a scalar or {shape}")
    return mean.reshape(-1, *shape)


def match_states(
    value: Array,
    given: Names | None,
    names: Names | None,
    system: System,
    name: str,
    states: Sequence[str] = (),
) -> Array:
    """Labels on states are their own names, or the series' if each has one state."""
    if given and set(given) == set(states):
        return match_columns(value, given, tuple(states), name)
    may_name_states = given and (names or set(given) & set(states))
    if may_name_states and not system.states_are_series(as_mean=name != "prior.state_cov"):
        raise ValueError(
            f"{name} has labels, but this model's states are not one for each series; pass an "
            "array, or label it with the state_names"
        )
    return match_columns(value, given, names, name)


def _matched(prior: Prior, name: str, model: Model, labels: Labels) -> Array:
    """A field with its labels in the order of the series."""
    if not prior._names or name not in prior._names:
        return getattr(prior, name)
    value, (given, _) = getattr(prior, name), prior._names[name]
    names, where = labels.names, f"prior.{name}"
    if name == "obs_cov":
        match = partial(match_columns, given=given, known=names, name=where)
    else:
        states = model._state_names(names, labels.exog_names)
        match = partial(
            match_states, given=given, names=names, system=model._system, name=where, states=states
        )
    is_matrix = name != "state_mean" and value.ndim == 2
    return match(match(value).T).T if is_matrix else match(value)


def given_fields(prior: Prior, model: Model, n_batch: int, labels: Labels) -> dict[str, Array]:
    """The fields that are set, at full size."""
    fields, system = {}, model._system
    if prior.state_mean is not None:
        mean = _matched(prior, "state_mean", model, labels)
        fields["state_mean"] = _expand_mean(mean, system.mean_shape)
    for name, size in (("state_cov", system.n_states), ("obs_cov", system.n_series)):
        if getattr(prior, name) is not None:
            value = _matched(prior, name, model, labels)
            fields[name] = expand_covariance(value, size, f"prior.{name}")
    for name, stack in fields.items():
        if len(stack) not in (1, n_batch):
            raise ValueError(
                f"prior.{name} is for a batch of {len(stack)}, but the data are a batch of "
                f"{n_batch}; pass one prior for all, or one for each"
            )
    return fields


def whole_prior(prior: Any, model: Model, n_batch: int, labels: Labels) -> FullPrior:
    """A prior that must be complete, as there are no data to fill it in."""
    prior = as_prior(prior)
    fields = given_fields(prior, model, n_batch, labels)
    if absent := [name for name in FIELDS if name not in fields]:
        raise ValueError(
            f"prior lacks {' and '.join(absent)}, and there are no data to fill that in; pass "
            "dlmcov.default_prior(model, first_rows), or use dlmcov.filter(model, rows).online()"
        )
    return prior._with(fields)
