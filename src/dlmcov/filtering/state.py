"""The state of a batch of filters."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from dlmcov import _kernels
from dlmcov._base.limits import FEW_DOUBLES, check_memory
from dlmcov._base.matrices import squared
from dlmcov._base.types import Array, Members
from dlmcov._core.dispatch import INSTRUCTION_SET
from dlmcov.filtering.method import Method, student
from dlmcov.models.prior import FullPrior
from dlmcov.models.system import System

Fields: TypeAlias = dict[str, tuple[slice, str]]

_LAYOUTS: WeakKeyDictionary[System, dict[str, Fields]] = WeakKeyDictionary()


def _fields(system: System, estimator: str) -> Fields:
    known = _LAYOUTS.get(system) or _LAYOUTS.setdefault(system, {})
    if estimator not in known:
        known[estimator] = _kernels.Kernel(system, estimator).fields()
    return known[estimator]


@dataclass(frozen=True, eq=False)
class State:
    """One record a series, laid out by the kernels; ``state[name]`` is a view of one field."""

    system: System
    method: Method
    records: Array
    fields: Fields

    @classmethod
    def blank(cls, system: System, method: Method, n_batch: int) -> "State":
        fields = _fields(system, method.estimator)
        size = next(reversed(fields.values()))[0].stop
        if n_batch * size > FEW_DOUBLES:
            remedy = 'filter fewer series at once, or use estimator="spectral"'
            check_memory(n_batch * size, f"the states of {n_batch:,} filters", remedy)
        return cls(system, method, np.zeros((n_batch, size)), fields)

    @classmethod
    def start(cls, system: System, method: Method, prior: FullPrior, n_batch: int) -> "State":
        state = cls.blank(system, method, n_batch)
        follows_obs_cov = prior.restarts and method.estimator == "spectral"
        kernel = _kernels.Kernel(system, structure=method.obs_structure)
        kernel.start(state.records, prior, follows_obs_cov and system.remembers_obs_cov)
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
        return replace(self, records=self.records.copy())

    def held(self) -> "State":
        """A copy in which Σ stays where it is, and the discounts' Ω at that of the next row."""
        state = State.blank(
            self.system, Method(kernel=self.method.kernel, dof=self.method.dof), len(self.records)
        )
        state.records[:] = self.records[:, : state.records.shape[1]]
        if not self.system.is_discounted:
            return state
        return replace(state, system=self.system.holding(self.next_drift_roots()))

    def next_drift_roots(self) -> Array:
        """The roots of what the discounts add to Ω at the next row, or at the model's last."""
        row = min(self.n_rows, (self.system.n_rows or self.n_rows + 1) - 1)
        return self.kernel().next_drift_roots(self.records, row)

    def of(self, members: Members) -> "State":
        """With a slice, the records are shared."""
        return replace(self, records=self.records[members])

    def kernel(self, *, general: bool = False, **options: Any) -> _kernels.Kernel:
        method, n_batch = self.method, 0 if general else len(self.records)
        options.update(lapack_only=method.kernel == "lapack", structure=method.obs_structure)
        if method.dof:
            options["student"] = tuple(student(method.dof, self.system.n_series))
        return _kernels.Kernel(
            self.system, method.estimator, method.obs_discount, n_batch, **options
        )

    @property
    def kernel_name(self) -> str:
        return self.name_of(self.kernel())

    def name_of(self, kernel: _kernels.Kernel) -> str:
        rooted, name = self["square_root_rows"], kernel.family
        if name != "lapack":
            name = f"{name if (rooted <= self['row'] / 2).any() else 'general'}-{INSTRUCTION_SET}"
        return name + ("+sqrt" if rooted.any() else "")

    @property
    def n_rows(self) -> int:
        return int(self["row"].max())

    @property
    def mean(self) -> Array:
        return self["mean"].reshape(-1, *self.system.mean_shape[::-1]).swapaxes(1, -1).copy()

    @property
    def obs_cov(self) -> Array:
        return self._matrices("obs_cov", self.system.n_series)

    @property
    def cov(self) -> Array:
        covs, rooted = self._matrices("cov", self.system.n_states), self["square_root"][:, 0] == 1
        covs[rooted] = squared(covs[rooted])
        return covs

    @property
    def root(self) -> Array:
        roots, plain = self._matrices("cov", self.system.n_states), self["square_root"][:, 0] == 0
        roots[plain] = _kernels.triangular_roots(roots[plain])
        return roots

    def _matrices(self, name: str, size: int) -> Array:
        return self[name].reshape(-1, size, size).copy()
