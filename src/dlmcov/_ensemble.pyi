from typing import Any

from dlmcov._base.threads import Cancelled
from dlmcov._base.types import Array, Integers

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
DEVIANCE: int
PENDING: int
RECENT_SCALE: int
LASTING_SCALE: int
N_SCORES: int
PARTS: dict[str, int]

def run_ensemble(
    rules: dict[str, float], settings: Array, n_exog: int, y: Array, stops: Integers,
    kinds: Integers, design: Array, directions: Array, n_errors: int, resumes: bool,
    cov: Array | None, records: Array | None, requests: list[Any], cancelled: Cancelled,
) -> None: ...
