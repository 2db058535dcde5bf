from typing import Any

from dlmcov._base.threads import Cancelled
from dlmcov._base.types import Array, Integers

DLM: int
HOLT_WINTERS: int
LEVEL: int
SLOPE: int
DRIFT: int
CYCLE: int
FIRST_STATIC: int
WAITING: int
MISSING: int
DIFFUSE: int
ORDINARY: int
NOISE: int
PERSISTENCE: int
N_SETTINGS: int
N_HW_SETTINGS: int
DEVIANCE: int
PENDING: int
RECENT_SCALE: int
LASTING_SCALE: int
N_SCORES: int
REAL_LINE: int
NONNEGATIVE: int
COUNTS: int
HURDLE_SUPPORT: int
N_HURDLES: int
N_BLENDS: int
N_WINNER_TERMS: int
HURDLE_STATE_SIZE: int
LARGEST_COUNT: float
PARTS: dict[str, int]

def holt_winters_sizes(n_positions: tuple[int, int], n_exog: int) -> tuple[int, int]: ...
def tape_size(families: tuple[Any, ...], d: int, n_rows: int) -> int: ...
def run_ensemble(
    rules: dict[str, float], rates: Array, widenings: Array, required: int,
    families: tuple[Any, ...], n_exog: int, n_positions: tuple[int, int], y: Array,
    stops: Integers, kinds: Integers, design: Array, positions: Integers | None, directions: Array,
    n_errors: int, histories: Array, resumes: bool, states: tuple[Any, ...] | None,
    requests: list[Any], tape: list[Any] | None, cancelled: Cancelled,
) -> list[tuple[Any, ...]]: ...
def run_hurdles(
    temper: float, fading: float, prior_odds: float, blends: Array, settings: Array, y: Array,
    means: Array, scales: Array, states: Array, winners: Array, cancelled: Cancelled,
) -> None: ...
