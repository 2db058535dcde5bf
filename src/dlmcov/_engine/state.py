"""The state of a batch of filters, and running it through rows."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from itertools import accumulate
from math import ceil, prod
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from dlmcov import _kernels
from dlmcov._base.blas import serial_blas
from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import diagonals, squared
from dlmcov._base.threads import Cancelled, map_on_threads
from dlmcov._base.types import Array, Members
from dlmcov._core.dispatch import INSTRUCTION_SET
from dlmcov._engine.method import Method, refuse_scoring, student
from dlmcov.models.system import System
from dlmcov.priors.prior import FullPrior

Fields: TypeAlias = dict[str, tuple[slice, str]]

YOUNG_ROWS = 32  # after which S changes too slowly for P to need rescaling
GROUP = 8  # jobs are whole vectors of series, so that threads do not change who shares one
_JOB_SIZE = 2e6  # in rows times (p + d)²; a smaller job is not worth a thread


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
        if n_batch * size > _JOB_SIZE:
            remedy = 'filter fewer series at once, or use estimator="spectral"'
            check_memory(n_batch * size, f"the states of {n_batch:,} filters", remedy)
        return cls(system, method, np.zeros((n_batch, size)), fields)

    @classmethod
    def start(cls, system: System, method: Method, prior: FullPrior, n_batch: int) -> "State":
        state = cls.blank(system, method, n_batch)
        records, fields = state.records, state.fields
        mean = prior.state_mean.swapaxes(1, -1)  # a record has it series by series
        for name, stack in (("mean", mean), ("cov", prior.state_cov), ("obs_cov", prior.obs_cov)):
            records[:, fields[name][0]] = stack.reshape(len(stack), -1)
        records[:, fields["weight"][0]] = prior.weight
        if method.obs_structure == "diagonal":
            state["obs_cov"][:] *= np.eye(system.n_series).ravel()
        if system.n_lags:
            state["lags"][:] = np.nan
        if prior.diffuse:
            state._make_diffuse(prior)
        return state

    def _make_diffuse(self, prior: FullPrior) -> None:
        """Independent states each wait for their series, and no discount acts before then."""
        covs = prior.state_cov
        if len(self.system.stationary):  # those are not diffuse
            covs = covs.copy()
            covs[:, self.system.stationary] = 0
        variances = diagonals(covs)
        if not (prior.restarts and np.count_nonzero(covs) == np.count_nonzero(variances)):
            self["vague_left"][:] = self.system.n_states
            return
        self["start_mean"][:], self["start_var"][:] = self["mean"], variances
        self["waiting"][:] = np.count_nonzero(variances, axis=1)[:, None]
        self["idle"][:], self["holding"][:] = 1, self.system.is_discounted
        if self.method.estimator == "spectral" and self.system.remembers_obs_cov:
            self["young"][:] = YOUNG_ROWS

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
        options["lapack_only"], options["structure"] = (
            method.kernel == "lapack",
            method.obs_structure,
        )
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


@lru_cache(64)
def _path_layout(
    names: tuple[str, ...], lead: tuple[int, int], p: int, mean_shape: tuple[int, ...], n_lags: int
) -> tuple[list[tuple[str, tuple[int, ...], int]], int]:
    """Each path's name, shape and offset in bytes; and the doubles of all."""
    d = mean_shape[0]
    special = {
        "obs_cov": (p, p),
        "forecast_cov": (p, p),
        "state_mean": mean_shape[::-1],  # series by series, as in a record
        "state_var": (d,),
        "state_cov": (d, d),
        "state_root": (d, d),
        "drift_root": (d, d),
        "prior_cov": (d, d),
        "polar": (p, p),
        "frame": (p * (p + 2 * d + 1) + d,),
        "lags": (n_lags * p,),
        "lag_noise": (p, p),
        "design": (p * d // prod(mean_shape), d),
        "log_density": (),
        "dof": (),
    }
    shapes = [(*lead, *special.get(name, (p,))) for name in names]
    *offsets, end = accumulate((8 * prod(shape) for shape in shapes), initial=0)
    return list(zip(names, shapes, offsets, strict=True)), end // 8


def allocate_paths(
    system: System, names: Collection[str], n_batch: int, n_rows: int, remedy: str
) -> dict[str, Array]:
    layout, size = _path_layout(
        tuple(names), (n_batch, n_rows), system.n_series, system.mean_shape, system.n_lags
    )
    if size > _JOB_SIZE:
        check_memory(size, f"the paths of {n_batch:,} series of {n_rows:,} rows", remedy)
    # One block gets huge pages, or is reused by the allocator; several would each fault in anew.
    block = np.empty(size)
    return {name: np.ndarray(shape, float, block, offset) for name, shape, offset in layout}


def advance(
    state: State,
    y: Array,
    exog: Array | None,
    paths: dict[str, Array],
    *,
    spread: Array | None = None,
    n_threads: int = 1,
    cancelled: Cancelled = None,
    always_square_root: bool = False,
    sums: tuple[Array, Array, Array, Array] | None = None,
) -> None:
    """Filter the rows in place. A series that fails stops there, and its record says why."""
    if spread is not None:
        state.system.check_errors(spread)
        refuse_scoring(state.method.estimator, "obs_scale")
    standardize = "std_error" in paths or sums is not None
    drifts = "drift_root" in paths
    kernel = state.kernel(
        general="polar" in paths,
        always_square_root=always_square_root or drifts,
        standardize=standardize,
        keeps_drift=drifts,
    )
    if state.system.n_lags and (state["lag_rows"] < state.system.n_lags).any():
        filling = y.shape[1] if np.isnan(y[:, 0]).any() else state.system.n_lags
        for path in paths.values():  # a row that only fills the lags has no forecast
            path[:, :filling] = np.nan
    if len(y) == 1:
        with serial_blas(state.system.size):
            return kernel.filter(state.records, y, exog, paths, 0, 1, cancelled, sums, spread)
    share_out(
        partial(kernel.filter, state.records, y, exog, paths, sums=sums, spread=spread),
        state.system,
        y.shape[:2],
        GROUP if kernel.family == "simd" else 1,
        n_threads,
        cancelled,
    )


def share_out(
    run: Callable[[int, int, Cancelled], None],
    system: System,
    shape: tuple[int, ...],
    group: int,
    n_threads: int,
    cancelled: Cancelled = None,
) -> None:
    """``run(first, stop, cancelled)`` over ``shape = (B, T)``, in whole groups of series."""
    n_batch, cost = shape[0], shape[1] * (system.n_series + system.n_states) ** 2
    per_job = max(n_batch / (16 * n_threads), _JOB_SIZE / cost) if n_threads > 1 else n_batch
    step = group * ceil(per_job / group)

    def job(stopped: Cancelled, first: int) -> None:
        run(first, min(first + step, n_batch), stopped or cancelled)

    with serial_blas(system.size):
        if step >= n_batch:
            run(0, n_batch, cancelled)
        else:
            list(map_on_threads(job, range(0, n_batch, step), n_threads))
