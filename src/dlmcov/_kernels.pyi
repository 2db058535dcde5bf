from typing import Any

from numpy.random import BitGenerator

from dlmcov._base.threads import Cancelled
from dlmcov._base.types import Array, Integers

CONSTANTS: dict[str, Any]
FAILURES: dict[int, str]
STRUCTURES: dict[str, int]

def path_table(p: int, d: int, n_lags: int, conjugate: bool) -> dict[str, tuple[int, Any]]: ...
def split_block(block: Array, shapes: list[tuple[str, tuple[int, ...]]]) -> dict[str, Array]: ...

class CoreModel:
    def __init__(
        self, n_series: int, n_exog: int, n_lags: int, matrices: tuple[Array | None, ...],
        discounts: Array, integers: tuple[Integers, ...], *flags: bool,
    ) -> None: ...
    def fields(
        self, estimator: str, structure: str
    ) -> tuple[dict[str, tuple[slice, str]], int]: ...
    def with_design(self, design: Array) -> CoreModel: ...
    def largest_excess(self, records: Array) -> tuple[float, int, int]: ...
    def start_collapsed(self, records: Array, whole: CoreModel, given: Array) -> None: ...
    def finish_collapsed(
        self, records: Array, densities: Array, whole: CoreModel, given: Array, y: Array
    ) -> bool: ...
    def start(
        self, records: Array, means: Array, covs: Array, obs_covs: Array, weight: float,
        *settings: bool | str,
    ) -> None: ...

class Kernel:
    route: str
    fits_lanes: bool
    def __init__(
        self, arrays: CoreModel, estimator: str, obs_discount: float, structure: str,
        student: tuple[float, ...], lapack_only: bool, allows_lanes: bool, n_batch: int,
        *flags: bool,
    ) -> None: ...
    def filter(
        self, records: Array, y: Array, exog: Array | None, obs_scale_root: Array | None,
        paths: dict[str, Array], sums: tuple[Array, ...] | None, first: int, stop: int,
        cancelled: Cancelled,
    ) -> None: ...
    def filter_shared(
        self, designs: Array, innovations: Array, log_densities: Array, polars: Array | None,
        means: Array, logliks: Array, y: Array, paths: dict[str, Array], first_row: int, first: int,
        stop: int, cancelled: Cancelled,
    ) -> None: ...
    def simulate(
        self, records: Array, exog: Array | None, obs_scale_root: Array | None, y: Array,
        states: Array | None, obs_roots: Array | None, bit_generator: BitGenerator,
        cancelled: Cancelled,
    ) -> None: ...
    def smooth_de_jong(
        self, means: Array, covs: Array, gains: Array, steady: Array, white_errors: Array,
        designs: Array | None, signal_covs: Array | None, reached: Integers, first_row: int,
    ) -> Array: ...
    def smooth_orthogonally(
        self, means: Array, roots: Array, rotations: Array, starts: Integers, later: Array
    ) -> None: ...
    def find_rts_gains(
        self, roots: Array, rotations: Array, steady: Array, rts_gains: Array
    ) -> None: ...
    def smooth_shared(
        self, smoothed: Array, means: Array, rts_gains: Array, first_row: int
    ) -> None: ...
    def next_inflation_roots(self, records: Array, row: int) -> Array: ...
    def intervene(self, record: Array, discount: float, shift: Array) -> None: ...

def has_gap(values: Array) -> bool: ...
def has_infinity(values: Array) -> bool: ...
def plan_collapse(
    design: Array, loaded: Integers, obs_covs: Array, y: Array
) -> tuple[Array, Array, Array, bool] | None: ...
def collapse(
    y: Array, weights: Array, basis: Array, loadings: Array, collapsed: Array,
    designs: Array | None, densities: Array, first: int, stop: int, cancelled: Cancelled,
) -> None: ...

class RowFilter:
    def __init__(self, kernel: Kernel, record: Array, row_limit: float) -> None: ...
    def update(self, y: object, exog: object) -> Array | None: ...

class RepeatedPass:
    records: Array
    def __init__(
        self, kernel: Kernel, starts: Array, y: Array, exog: Array | None,
        obs_scale_root: Array | None,
    ) -> None: ...

class Sampler(RepeatedPass):
    states: Array
    def begin(
        self, obs_covs: Array, obs_scale: Array, obs_weight: float, cancelled: Cancelled = None
    ) -> None: ...
    def use_lanes(self) -> None: ...
    def sample_evolution(
        self, evolution: Array, scale: Array, weight: float, groups: Integers, sizes: Integers
    ) -> None: ...
    def run(
        self, bit_generators: list[BitGenerator], sweeps: int, *kept: Array, first: int = 0
    ) -> bool: ...
