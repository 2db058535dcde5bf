"""The state of a batch of filters."""

from dataclasses import dataclass, replace

import numpy as np

from dlmcov._base.limits import FEW_DOUBLES, check_memory
from dlmcov._base.matrices import squared
from dlmcov._base.types import Array, Integers, Members
from dlmcov._kernels import Kernel
from dlmcov._matrices import triangular_roots
from dlmcov.data.arrays import Data
from dlmcov.data.row_times import usual_steps
from dlmcov.filtering.estimators.table import ESTIMATORS
from dlmcov.filtering.method import Method, no_noise_for, student
from dlmcov.models.prior import FullPrior
from dlmcov.models.system import System

_NORMAL_ERRORS = (np.inf, 1.0, 1.0, 0.0, 0.0)


def make_kernel(
    system: System,
    method: Method,
    n_batch: int,
    general: bool = False,
    always_square_root: bool = False,
    keeps_inflation: bool = False,
    keeps_rotations: bool = False,
    standardize: bool = False,
) -> Kernel:
    """``general`` keeps it out of the lanes. The other flags are the core's."""
    estimator, obs_discount, kernel, structure, dof = method
    errors = tuple(student(dof, system.n_series)) if dof else _NORMAL_ERRORS
    lanes = not general and "lanes" in ESTIMATORS[estimator].routes
    return Kernel(
        system.core, estimator, obs_discount, structure, errors, kernel == "lapack", lanes, n_batch,
        always_square_root, keeps_inflation, keeps_rotations, standardize,
    )  # fmt: skip


@dataclass(eq=False, slots=True)
class State:
    """One record a series, laid out by the kernels; ``state[name]`` is a view of one field."""

    system: System
    method: Method
    records: Array
    fields: dict[str, tuple[slice, str]]  # each one's place in a record, and its rule

    @classmethod
    def blank(cls, system: System, method: Method, n_batch: int) -> "State":
        fields, size = system.core.fields(method.estimator, method.obs_structure)
        if n_batch * size > FEW_DOUBLES:
            remedy = 'filter fewer series at once, or use estimator="spectral"'
            check_memory(n_batch * size, f"the states of {n_batch:,} filters", remedy)
        return cls(system, method, np.zeros((n_batch, size)), fields)

    @classmethod
    def start(cls, system: System, method: Method, prior: FullPrior, n_batch: int) -> "State":
        if method.obs_structure == "zero" and prior.obs_cov.any():
            raise ValueError(no_noise_for("prior.obs_cov"))
        state = cls.blank(system, method, n_batch)
        follows = prior.restarts and method.rules.rescales_state and system.remembers_obs_cov
        mends = prior.restarts or not method.rules.may_run_away  # Else it is the paper's recursion.
        flags = prior.diffuse, prior.restarts, follows, mends, method.obs_structure
        system.core.start(state.records, *prior.arrays(), prior.weight, *flags)
        if system.has_exact_diffuse and prior.restarts:
            state["loglik"][:] = system.diffuse_constant(prior.state_cov)
        if method.dof and not method.rules.learns:  # A given Σ is that of Student-t errors.
            state["tail"][:] = student(method.dof, system.n_series).excess
            state["obs_cov"][:] /= 1 + state["tail"]
        return state

    def without_restarts(self) -> "State":
        """A copy in which waiting states evolve from the first row, as the way back assumes."""
        state = self.copy()
        state["vague_left"][:] += state["waiting"]
        state["waiting"][:] = state["start_var"][:] = 0
        return state

    def __getitem__(self, name: str) -> Array:
        return self.records[:, self.fields[name][0]]

    def copy(self) -> "State":
        return State(self.system, self.method, self.records.copy(), self.fields)

    def with_method(self, method: Method) -> "State":
        """A copy of the fields that every estimator has. Those of the new one start at zero."""
        state = State.blank(self.system, method, len(self.records))
        size = self.system.core.fields("known", method.obs_structure)[1]
        state.records[:, :size] = self.records[:, :size]
        return state

    @property
    def common_method(self) -> Method:
        """The method whose state has just the fields that every estimator has."""
        return Method(obs_structure=self.method.obs_structure)

    def earlier(self, name: str) -> "State":
        """A view of a state that the estimator keeps in this field, to filter rows again."""
        fields = self.system.core.fields("known", self.method.obs_structure)[0]
        return State(self.system, self.common_method, self[name], fields)

    def held(self, steps: Array | None = None) -> "State":
        """A copy in which Σ stays where it is, and the discounts' Ω at that of the next row.

        In continuous time that row is ``steps`` ahead, and its Ω is held for each unit of time.
        """
        state = self.with_method(Method(kernel=self.method.kernel, dof=self.method.dof))
        if not self.system.is_discounted:
            return state
        steps = np.ones(1) if steps is None else steps
        roots = self.next_inflation_roots(steps) / np.sqrt(steps)[:, None, None]
        return replace(state, system=self.system.holding(roots))

    def next_inflation_roots(self, steps: Array) -> Array:
        """The roots of what the discounts add to Ω at the next row, or at the model's last."""
        rows = np.minimum(self.rows, (self.system.n_rows or 2**62) - 1)
        return self.kernel().next_inflation_roots(self.records, rows, steps + np.zeros(len(rows)))

    def in_continuous_time(self, system: System) -> "State":
        """The same prior, for the model's continuous form."""
        state = State.blank(system, self.method, len(self.records))
        for name in system.core.fields("known", self.method.obs_structure)[0]:
            state[name][:] = np.nan if name == "times" else self[name]
        return state

    def keep_times(self, data: Data, before: Array | float = np.nan) -> None:
        """Note a usual step and the last time, given those ``before`` these rows."""
        if data.times is not None:
            kept = self["times"]
            kept[:] = before
            kept[:, 1] = np.fmax(kept[:, 1], np.fmax.reduce(data.times, axis=1))
            if data.y.shape[1] > 2:
                kept[:, :1] = usual_steps(data.steps)

    @property
    def last_times(self) -> Array | None:
        """Each member's, which is NaN before its first row; None in discrete time."""
        return self["times"][:, 1].copy() if self.system.is_continuous else None

    @property
    def usual_steps(self) -> Array:
        """Each member's, as its last block of rows had it; one unit if there was none."""
        return (
            np.nan_to_num(self["times"][:, 0], nan=1) if self.system.is_continuous else np.ones(1)
        )

    def of(self, members: Members) -> "State":
        """The state of some members. With a slice, the records are shared."""
        return State(self.system.of(members), self.method, self.records[members], self.fields)

    def kernel(self, *flags: bool, **named: bool) -> Kernel:
        """The flags are those of `make_kernel`."""
        return make_kernel(self.system, self.method, len(self.records), *flags, **named)

    @property
    def rows(self) -> Integers:
        """How many rows each member has had."""
        return self["row"][:, 0].astype(np.int64)

    @property
    def n_rows(self) -> int:
        return int(self["row"].max())

    @property
    def mean(self) -> Array:
        return self["mean"].reshape(-1, *self.system.mean_shape[::-1]).swapaxes(1, -1).copy()

    @property
    def obs_cov(self) -> Array:
        """S, the noise of the Kalman step."""
        return self._matrices("obs_cov", self.system.n_series)

    @property
    def error_cov(self) -> Array:
        """Σ, the covariance of the errors. Under dof it has their tails too."""
        return self.obs_cov * (1 + self["tail"][:, :, None]) if self.method.dof else self.obs_cov

    @property
    def cov(self) -> Array:
        covs, rooted = self._matrices("cov", self.system.n_states), self["square_root"][:, 0] == 1
        covs[rooted] = squared(covs[rooted])
        return covs

    @property
    def variances(self) -> Array:
        """The diagonal of P, at a cost of d² for each series."""
        d = self.system.n_states
        covs = self["cov"].reshape(-1, d, d)
        if not np.count_nonzero(rooted := self["square_root"]):
            return covs.diagonal(0, 1, 2)
        return np.where(rooted, np.einsum("bij,bij->bj", covs, covs), covs.diagonal(0, 1, 2))

    @property
    def root(self) -> Array:
        roots, plain = self._matrices("cov", self.system.n_states), self["square_root"][:, 0] == 0
        roots[plain] = triangular_roots(roots[plain])
        return roots

    def _matrices(self, name: str, size: int) -> Array:
        return self[name].reshape(-1, size, size).copy()
