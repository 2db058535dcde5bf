from collections.abc import Callable
from typing import Any

from dlmcov._base.threads import Cancelled
from dlmcov._base.types import Array, Integers
from dlmcov._kernels import Kernel, RepeatedPass

MATRICES: dict[str, int]

class FilterLikelihood(RepeatedPass):
    def evaluate(self, bars: Array | None) -> float: ...

class ParametricLikelihood(FilterLikelihood):
    def set_layout(
        self, size: int, places: Integers, sources: Integers, blocks: list[Any],
        discounts: list[Any], entries: list[Any], arimas: list[Any], stationary: Integers,
        has_stationary_mean: bool, fixed_evolution: Array | None,
    ) -> None: ...
    def at_points(
        self, sizes: Integers, roots: Array, points: Array, members: Integers, values: Array,
        gradients: Array | None,
    ) -> None: ...

def noise_share(lag_factor: float, mean_eigenvalue: float) -> float: ...
def score_tape_size(kernel: Kernel, n_rows: int) -> int: ...
def score_series(
    kernel: Kernel, record: Array, y: Array, exog: Array | None, obs_scale_root: Array | None,
    tape: Array, of_series: Array, of_states: Array | None, lags: Array, cancelled: Cancelled,
) -> None: ...
def covariance_entries(sizes: Integers, roots: Array, point: Array, member: int) -> Array: ...
def covariance_adjoint(
    sizes: Integers, roots: Array, point: Array, member: int, gradient: Array
) -> None: ...
def run_bfgs(
    objective: Callable[[Array, Integers], tuple[Array, Array]], members: Integers, point: Array,
    value: Array, gradient: Array, inverse: Array, steps: Integers, chosen: Integers,
    max_steps: int, n_starts: int,
) -> None: ...
