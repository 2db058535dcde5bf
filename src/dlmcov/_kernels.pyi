from typing import Any

import numpy as np

from dlmcov._base.threads import Cancelled
from dlmcov._base.types import Array, Integers

CONSTANTS: dict[str, Any]
SHAPES: dict[str, int]
STATUSES: tuple[str, ...]

class Kernel:
    system: Any
    family: str
    def __init__(
        self,
        system: Any,
        estimator: str = "known",
        obs_discount: float = 1,
        n_batch: int = 1,
        *,
        lapack_only: bool = False,
        always_square_root: bool = False,
        standardize: bool = False,
        keeps_drift: bool = False,
        structure: str = "full",
        student: tuple[float, float, float] = ...,
    ) -> None: ...
    def fields(self) -> dict[str, tuple[slice, str]]: ...
    def start(self, records: Array, given: Any, follows_obs_cov: bool) -> None: ...
    def filter(
        self,
        records: Array,
        y: Array,
        exog: Array | None,
        paths: dict[str, Array],
        first: int,
        stop: int,
        cancelled: Cancelled = None,
        sums: tuple[Array, Array, Array, Array] | None = None,
        spread: Array | None = None,
    ) -> None: ...
    def simulate(
        self,
        records: Array,
        exog: Array | None,
        y: Array,
        states: Array | None,
        bit_generator: np.random.BitGenerator,
        cancelled: Cancelled = None,
        spread: Array | None = None,
    ) -> None: ...
    def smooth_quickly(
        self,
        means: Array,
        covs: Array,
        gains: Array,
        designs: Array | None,
        signal_covs: Array,
        first_row: int,
    ) -> Integers: ...
    def smooth_by_roots(
        self, means: Array, roots: Array, pulls: Array | None, exog: Array | None, first_row: int
    ) -> None: ...
    def follow_gains(
        self,
        shared: dict[str, Array],
        means: Array,
        logliks: Array,
        y: Array,
        paths: dict[str, Array],
        first_row: int,
        first: int,
        stop: int,
        cancelled: Cancelled = None,
    ) -> None: ...
    def follow_pulls(self, means: Array, pulls: Array, first_row: int) -> None: ...
    def next_drift_roots(self, records: Array, row: int) -> Array: ...
    def intervene(self, record: Array, discount: float, shift: Array) -> None: ...

def triangular_roots(stack: Array) -> Array: ...
def judge_pilot(paths: dict[str, Array], first: Integers, stop: Integers, found: Array) -> None: ...

class Stream:
    def __init__(self, kernel: Kernel, record: Array) -> None: ...
    def update(self, y: object, exog: object) -> Array | None: ...

class Replay:
    records: Array

class Likelihood(Replay):
    def __init__(
        self,
        kernel: Kernel,
        record_size: int,
        data: tuple[Array, Array | None, Array | None],
        in_transition: bool = False,
    ) -> None: ...
    def evaluate(self, start: Array, member: int = 0, bars: Array | None = None) -> float: ...

def covariance_entries(factored: Any, point: Array, member: int) -> Array: ...
def pull_back_entries(factored: Any, point: Array, member: int, slopes: Array) -> None: ...

class Landscape(Likelihood):
    def __init__(
        self,
        kernel: Kernel,
        starts: Array,
        data: tuple[Array, Array | None, Array | None],
        space: Any,
        shapes: list[dict[str, Any]],
        stationary: Integers,
    ) -> None: ...
    def at_points(
        self, factored: Any, points: Array, members: Integers, slopes: Array | None = None
    ) -> Array: ...

def climb(
    objective: Any, climbers: Any, some: Integers, max_steps: int, n_rivals: int = 1
) -> None: ...

class Sampler(Replay):
    states: Array
    def __init__(
        self,
        kernel: Kernel,
        starts: Array,
        y: Array,
        exog: Array | None,
        cancelled: Cancelled = None,
        spread: Array | None = None,
    ) -> None: ...
    def begin(self, obs_covs: Array, obs_scale: Array, obs_weight: float) -> None: ...
    def sample_evolution(
        self, evolution: Array, scale: Array, weight: float, groups: Integers, sizes: Integers
    ) -> None: ...
    def run(
        self,
        bit_generators: list[np.random.BitGenerator] | np.random.BitGenerator,
        sweeps: int,
        obs_covs: Array | None = None,
        last_states: Array | None = None,
        evolutions: Array | None = None,
    ) -> bool: ...

def run_bank(
    bank: Any,
    y: Array,
    stops: Integers,
    kinds: Integers,
    design: Array,
    directions: Array,
    group: Any,
    resumes: bool,
    outlooks: list[Any],
    cancelled: Cancelled = None,
) -> None: ...
