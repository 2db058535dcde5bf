"""The table of the estimators of Σ: what each is, what it takes and what it can run on.

Its names are those of ``_core/estimators/table.pxd``, which has the recursions.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import inf
from typing import Any

from dlmcov._kernels import CONSTANTS
from dlmcov.filtering.estimators import block_scoring, scoring
from dlmcov.filtering.uncertainty import SamplingCov


@dataclass(frozen=True)
class Estimator:
    """A row of the table. By default an estimator takes no option and no fast route."""

    options: tuple[str, ...] = ()  # those of "dof", "obs_scale" and "obs_structure" that it takes
    routes: tuple[str, ...] = ()  # those of "lanes", "shared", "collapsed" and "qr" that it has
    learns: bool = True
    rescales_state: bool = False  # whether P follows an early S; see estimators/proportion.pxd
    may_run_away: bool = False  # whether S can grow without bound where a fixed Ω is too small
    cost: int = 1  # of a row, in rows of Algorithm 1
    last_refit: float = 0  # the last row at which it may go through earlier rows again
    max_series: float = inf
    # The row that serves under the same name with more series, or an option that this one lacks.
    successor: str | None = None
    rival: str | None = None  # the estimator that a summary tries, in case it is clearly better
    # These two are functions of the `State`.
    sampling_cov: Callable[[Any], SamplingCov] | None = None
    relations: Callable[[Any], dict[str, Any]] | None = None  # whether each loaded field fits


ESTIMATORS = {
    "spectral": Estimator(
        ("dof", "obs_scale", "obs_structure"),
        ("lanes", "qr"),
        rescales_state=True,
        may_run_away=True,
        rival="scoring",
    ),
    "known": Estimator(("dof", "obs_scale"), ("lanes", "shared", "collapsed"), learns=False),
    "scoring": Estimator(
        routes=("lanes",),
        cost=8,
        last_refit=CONSTANTS["buffer_rows"],
        max_series=4,
        successor="block_scoring",
        sampling_cov=scoring.sampling_cov,
        relations=scoring.relations,
    ),
    "block_scoring": Estimator(
        ("obs_scale", "obs_structure"),
        cost=4,
        last_refit=inf,
        sampling_cov=block_scoring.sampling_cov,
        relations=block_scoring.relations,
    ),
}
# The name by which users know each row, and the names that they can choose from.
PUBLIC_NAMES = {name: name for name in ESTIMATORS} | {
    row.successor: name for name, row in ESTIMATORS.items() if row.successor
}
CHOICES = tuple(dict.fromkeys(PUBLIC_NAMES.values()))
