from typing import Any

from dlmcov._base.types import Array, Integers

class Expectation:
    loadings: Array
    coefficients: Array
    variances: Array
    scores: Array
    informations: Array
    squares: Array
    log_determinants: Array
    moments: Array
    first_moments: Array
    def __init__(
        self, monthly: Array, gaps: Any, quarterly: Array, error_places: Integers, loads: Any,
        places: Integers, first: Integers, starts: Integers, order: int, has_autoregression: bool,
    ) -> None: ...
    def run(self, first_precision: Array, precision: Array) -> float: ...
