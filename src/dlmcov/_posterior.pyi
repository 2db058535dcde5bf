from collections.abc import Callable

import numpy as np

from dlmcov._kernels import Kernel
from dlmcov._types import Array, Integers

class Replay:
    record: Array
    def __init__(
        self,
        kernel: Kernel,
        start: Array,
        y: Array,
        exog: Array | None,
        cancelled: Callable[[], bool] | None = None,
        /,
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
