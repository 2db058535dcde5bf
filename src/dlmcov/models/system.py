"""A model as the arrays that the kernels read, and the methods in which its kinds differ."""

from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import numpy as np

from dlmcov._base.caching import cached_property
from dlmcov._base.errors import warn
from dlmcov._base.matrices import diagonals
from dlmcov._base.types import Array, Flags, Integers, Members
from dlmcov._kernels import CoreModel
from dlmcov._matrices import stationary_cov
from dlmcov.data.arrays import Data, Sizes


class Simulator(Protocol):
    """A filter that stands at a batch of states; see ``filtering/simulator.py``."""

    state: Any
    exog: Any
    obs_scale_root: Any
    generator: np.random.Generator

    def empty_paths(self, shape: tuple[int, int]) -> Array: ...
    def draw_lags(self, n: int) -> Array: ...
    def obs_roots(self, n: int) -> Array: ...
    def run(self, shape: tuple[int, int]) -> tuple[Array, Array | None]: ...
    def run_from(
        self, system: "System", mean: Array, noise: float, shape: tuple[int, int]
    ) -> tuple[Array, Any]: ...


class Lagless(NamedTuple):
    """A system without lags, and its data: the series are ``offset + y``."""

    system: "System"
    y: Array
    exog: Array | None
    offset: Array | float = 0.0


def with_exog(lags: Array, exog: Array | None) -> Array:
    """The rows' exog and then their lags, as a system without lags reads them."""
    given = [] if exog is None else [np.broadcast_to(exog, (len(lags), *exog.shape[1:]))]
    return np.concatenate([*given, lags], axis=2)


def _as_stack(vector: Array | None) -> Array | None:
    return None if vector is None else vector[None, None]


@dataclass(frozen=True, eq=False)
class System:
    """The fields are those of ``Model`` in ``_core/base/records.pxd``.

    Matrices are stacks ``(T or 1, ...)``; one more axis in front gives each series of a batch its
    own. The methods answer for a DLM, and other kinds of model override them.
    """

    n_series: int
    n_states: int
    design: Array
    transition: Array | None
    evolution: Array | None
    evolution_root: Array | None
    discounts: Array  # (B or 1, blocks)
    discount_spans: Integers
    nested: bool
    owners: Integers
    regressors: Integers
    n_exog: int
    n_lags: int
    n_rows: int | None
    sparse_design: bool
    sparse_transition: bool
    control: Array | None
    stationary: Integers  # the states that start from their stationary distribution
    evolution_labels: tuple[tuple[Any, ...], ...] = ()
    frozen_root: Array | None = None
    noise: Array | None = None
    intercept: Array | None = None
    obs_variances: Array | None = None  # the diagonal Σ that belongs to the model, if any
    has_exact_diffuse: bool = False  # see `diffuse_constant`
    conjugate: ClassVar[bool] = False
    integrates_obs_cov: ClassVar[bool] = False  # The log-likelihood has Σ integrated out exactly.
    differenced: ClassVar[bool] = False
    is_continuous: ClassVar[bool] = False
    has_proper_default: ClassVar[bool] = False  # a prior that is neither diffuse nor corrected

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def recast(self, kind: type["System"], **changes: Any) -> "System":
        return kind(**self.__getstate__() | changes)

    @cached_property
    def core(self) -> CoreModel:
        """Its memoryviews take longer to make than a short series takes to filter."""
        return self._make_core()

    def _make_core(self) -> CoreModel:
        usual = self.design, self.transition, self.evolution, self.evolution_root
        matrices = (*usual, self.frozen_root, self.noise, self.control)
        integers = self.discount_spans, self.owners, self.regressors, self.stationary
        stacks = tuple([m if m is None or m.ndim == 4 else m[None] for m in matrices])
        vectors = self.discounts[:, None], _as_stack(self.intercept)
        arrays = stacks, vectors, tuple([array.ravel() for array in integers])
        sparse = self.sparse_design, self.sparse_transition
        kind = self.conjugate, self.differenced, self.nested
        return CoreModel(self.n_series, self.n_exog, self.n_lags, *arrays, *sparse, *kind)

    @cached_property
    def sizes(self) -> Sizes:
        exog_lasts = self.n_lags > 0 or self.control is not None
        return Sizes(self.n_series, self.n_exog, self.n_rows, exog_lasts, self.evolution_labels)

    @cached_property
    def loaded_states(self) -> Integers:
        """The states that a fixed F loads on; none if F varies, or the noise is not Σ alone."""
        varies = len(self.design) > 1 or len(self.regressors) or self.noise is not None
        return np.flatnonzero(self.design[0].any(axis=0) & (not (varies or self.conjugate)))

    @cached_property
    def _loaded_system(self) -> Self:
        """A system with one series for each of the `loaded_states`, none of which owns a state."""
        r, d = len(self.loaded_states), self.n_states
        design, owners = np.ones((1, r, d)), np.full(d, -1)
        return replace(self, n_series=r, design=design, owners=owners, sparse_design=False)

    def observed_through(self, design: Array) -> Self:
        """The same states, seen through r series with the design ``(B or 1, T or 1, r, d)``."""
        other, template = object.__new__(type(self)), self._loaded_system
        core = template.core.with_design(design)  # This is far quicker than to make a new one.
        vars(other).update(vars(template), design=design, core=core)
        return other

    def with_stationary(self, covs: Array) -> Array:
        """Priors' covariances with the stationary states' put in, independent of the others."""
        if not len(self.stationary) or self.transition is None or self.evolution is None:
            return covs
        covs, block = covs.copy(), np.s_[..., self.stationary[:, None], self.stationary]
        covs[:, self.stationary], covs[:, :, self.stationary] = 0, 0
        covs[block] = stationary_cov(self.transition[0][block], self.first_evolution()[block])
        return covs

    def with_stationary_mean(self, means: Array) -> Array:
        """Priors' means, with (I - G)⁻¹ c for the stationary states."""
        if not len(states := self.stationary) or self.intercept is None or self.transition is None:
            return means
        means, block = means.copy(), self.transition[0][states[:, None], states]
        means[:, states] = np.linalg.solve(np.eye(len(states)) - block, self.intercept[states])
        return means

    def diffuse_constant(self, covs: Array) -> Array:
        """What makes a default prior's log-likelihood the exact diffuse one, ``(B or 1, 1)``.

        A diffuse state of variance κ takes log(2πκ) / 2 from it (Durbin and Koopman, 2012, 7.2).
        """
        variances = np.delete(diagonals(covs), self.stationary, axis=1)
        return np.log(2 * np.pi * variances).sum(axis=1, keepdims=True) / 2

    @property
    def obs_structure(self) -> str:
        """The structure of Σ that suits the model."""
        if self.obs_variances is None:
            return "full"
        return "diagonal" if self.obs_variances.any() else "zero"

    def with_noise_in(self, places: Flags) -> Self:
        """The same system, in which these entries of Ω, ``(d, d)``, need not be zero."""
        return self

    def first_evolution(self) -> Array:
        return np.asarray(self.evolution)[0]

    def transitions_of(self, first_row: int, data: Data) -> Array | None:
        """Each of these rows' G, ``(B or 1, T or 1, d, d)``; None stands for the identity."""
        if self.transition is None or len(self.transition) == 1:
            return None if self.transition is None else self.transition[None]
        return self.transition[None, first_row : first_row + data.y.shape[1]]

    def transitions_over(self, steps: Array, row: int) -> Array | None:
        """The G of one row, for each of these steps or for all."""
        return (
            None if self.transition is None else self.transition[min(row, len(self.transition) - 1)]
        )

    def of(self, members: Members) -> Self:
        """The system of some members of a batch, which may have matrices of their own."""
        own: dict[str, Any] = {
            name: stack[members]
            for name in ("design", "evolution", "evolution_root", "frozen_root")
            if (stack := getattr(self, name)) is not None and stack.ndim == 4 and len(stack) > 1
        }
        return replace(self, **own) if own else self

    def holding(self, roots: Array) -> Self:
        """The system with the constant Ω of each series' root in place of the discounts."""
        return replace(self, frozen_root=roots[:, None])

    @property
    def size(self) -> int:
        """The side of the largest matrix."""
        return max(self.n_series, self.n_states)

    @property
    def is_discounted(self) -> bool:
        return len(self.discount_spans) > 0

    @property
    def is_linear(self) -> bool:
        """Whether forecasts of several steps have a closed form."""
        return self.n_lags == 0

    @property
    def is_regression(self) -> bool:
        """Whether it is a static conjugate regression on the `regressors_of` its rows."""
        return False

    def regressors_of(self, lags: Array, exog: Array | None) -> Array:
        return lags

    @property
    def is_one_level(self) -> bool:
        """Whether a series has a single state at most, which its first row resolves."""
        return self.n_states <= self.design.shape[-2] and not self.sizes.n_exog

    @property
    def remembers_obs_cov(self) -> bool:
        """Whether a default prior's P long keeps the scale of the S that it was learnt under."""
        return not (self.conjugate or self.is_one_level or self.n_lags)

    @property
    def leans_on_obs_cov(self) -> bool:
        """Whether forecasts are normal with all their variance in proportion to Σ's estimate."""
        return self.evolution is None and not self.conjugate

    @property
    def mean_shape(self) -> tuple[int, ...]:
        return (self.n_states,)

    @property
    def has_states_by_series(self) -> bool:
        """Whether state i belongs to series i mod p, as the builders order them."""
        return not self.conjugate and self.n_states % self.n_series == 0

    @property
    def can_share_gains(self) -> bool:
        """Whether a known Σ makes the covariances of a batch independent of its values."""
        has_shift = self.control is not None or self.intercept is not None
        return not (self.n_lags or has_shift or self.conjugate)

    def states_are_series(self, *, as_mean: bool) -> bool:
        """Whether the last axis of the state's mean, or of its covariance, runs over the series."""
        return np.array_equal(self.owners, np.arange(self.n_series))

    def warn_if_slow(self, n_rows: int) -> None:
        """Warn before any work is done: a VAR has p² states a lag."""
        seconds = self.n_lags and 5e-10 * n_rows * self.design.shape[1] * self.n_states**2
        if seconds > 10:
            warn(
                f"a var with {self.n_states:,} coefficients may take {seconds:,.0f} seconds to "
                "filter, and longer to forecast; dlmcov.bvar takes a small fraction of that"
            )

    def check_errors(self, obs_scale_root: Array | None = None, dof: float | None = None) -> None:
        """Refuse rescaled or heavy-tailed errors that this kind cannot take."""

    def require_likelihood(self, function: str) -> None:
        """Refuse a function that searches or samples Σ, if this kind has no use for it."""

    def warn_of_unused_rows(self, y: Array) -> None:
        """Warn if this kind cannot learn from all that was observed."""

    @property
    def prior_shows_at_once(self) -> bool:
        """Whether F'G of the first row alone takes the prior to its forecast."""
        return not (self.conjugate or self.sizes.n_exog or self.n_lags)

    def forecast_dof(self, weight: Array) -> Array:
        """The forecast's degrees of freedom, where Σ's estimate is worth ``weight`` rows."""
        return np.full(weight.shape, np.inf)

    def forecast_scale(
        self, stepwise: Array, cov: Array, obs_cov: Array, row: int, obs_scale_root: Array | None
    ) -> Array:
        """The forecasts' scale matrices from ``row`` on, given the filter's Q on missing rows."""
        return stepwise

    def scale_with(self, signal: Array, rows: Array, steps: Integers) -> Array:
        """The scale of k values, at these steps, with all the others: ``(B, k, h, p)``.

        ``signal`` is that of their signals, and ``rows`` that of their series within each row.
        """
        signal[:, range(len(steps)), steps] = rows[:, range(len(steps)), steps]
        return signal

    def signal_cov(self, cov: Array, obs_cov: Array) -> Array:
        """The covariance of the signal, given F'P F."""
        return cov

    def lag_slopes(self, means: Array) -> Array:
        """The effect of each lag on each series, ``(T, p, n_lags * p)``, at these states."""
        states = self.regressors[self.regressors[:, 1] >= self.n_exog, 0]
        return means[:, states + np.arange(self.n_series)[:, None]]

    def given_lags(self, y: Array, exog: Array | None, lags: Array, noise: Array | None) -> Lagless:
        """The lags become regressors. Their errors add ``noise``, which covers all the rows."""
        system = replace(self, n_exog=self.n_exog + lags.shape[2], n_lags=0, noise=noise)
        if self.control is not None:
            control = np.pad(self.control, [(0, 0), (0, 0), (0, lags.shape[2])])
            system = replace(system, control=control)
        return Lagless(system, y, with_exog(lags, exog))

    def draw(self, source: Simulator, shape: tuple[int, int]) -> tuple[Array, Array | None]:
        """Draw ``shape = (paths, rows)`` of y and of the states, for each of the batch."""
        return source.run(shape)
