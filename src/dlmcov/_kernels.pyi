from collections.abc import Callable
from typing import Any

import numpy as np

from dlmcov._types import Array, Integers

PATHS: tuple[str, ...]
STATUSES: tuple[str, ...]
LANE_LIMITS: tuple[int, int]

class Kernel:
    system: Any
    record_size: int
    def __init__(
        self,
        system: Any,
        estimator: str = "known",
        obs_discount: float = 1,
        *,
        always_square_root: bool = False,
        family: str = "general",
        standardize: bool = False,
    ) -> None: ...
    def fields(self) -> dict[str, slice]: ...
    def filter(
        self,
        records: Array,
        y: Array,
        exog: Array | None,
        paths: dict[str, Array],
        first: int,
        stop: int,
        cancelled: Callable[[], bool] | None = None,
        frozen: Array | None = None,
        sums: tuple[Array, Array, Array, Array] | None = None,
    ) -> None: ...
    def simulate(
        self,
        records: Array,
        exog: Array | None,
        y: Array,
        states: Array | None,
        bit_generator: np.random.BitGenerator,
        cancelled: Callable[[], bool] | None = None,
        frozen: Array | None = None,
    ) -> None: ...
    def smooth(
        self,
        means: Array,
        roots: Array,
        first_row: int,
        cancelled: Callable[[], bool] | None = None,
    ) -> None: ...
    def discount_roots(self, roots: Array, rows: Integers) -> Array: ...
    def intervene(self, record: Array, discount: float, shift: Array) -> None: ...

def triangular_roots(covs: Array) -> Array: ...
