from typing import Any

import numpy as np

from dlmcov._base.threads import Cancelled
from dlmcov._base.types import Array, Integers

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
    ) -> None: ...
    def fields(self) -> dict[str, tuple[slice, str]]: ...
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
    ) -> None: ...
    def simulate(
        self,
        records: Array,
        exog: Array | None,
        y: Array,
        states: Array | None,
        bit_generator: np.random.BitGenerator,
        cancelled: Cancelled = None,
    ) -> None: ...
    def smooth(self, means: Array, roots: Array, first_row: int) -> None: ...
    def next_drift_roots(self, records: Array, row: int) -> Array: ...
    def intervene(self, record: Array, discount: float, shift: Array) -> None: ...

def triangular_roots(covs: Array) -> Array: ...

class Stream:
    def __init__(self, kernel: Kernel, record: Array) -> None: ...
    def update(self, y: object, exog: object) -> Array | None: ...

class Replay:
    record: Array
    def __init__(
        self,
        kernel: Kernel,
        start: Array,
        y: Array,
        exog: Array | None,
        cancelled: Cancelled = None,
    ) -> None: ...
    def set_evolution(self, evolution: Array) -> None: ...

class Likelihood(Replay):
    def evaluate(self, obs_cov: Array, obs_gradient: Array, evolution_gradient: Array) -> float: ...

class Sampler(Replay):
    states: Array
    def begin(self, obs_cov: Array, obs_scale: Array, obs_weight: float) -> None: ...
    def sample_evolution(
        self, evolution: Array, scale: Array, weight: float, groups: Integers
    ) -> None: ...
    def run(
        self,
        bit_generator: np.random.BitGenerator,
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
