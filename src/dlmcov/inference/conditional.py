"""One series with its lags made ordinary regressors, for the verbs that pass over it again."""

from dataclasses import dataclass, replace

import numpy as np

from dlmcov._types import Array
from dlmcov.inference.data import Data
from dlmcov.inference.failures import raise_first_failure
from dlmcov.inference.prior import FullPrior
from dlmcov.inference.state import Method, State, advance, allocate_paths
from dlmcov.models.system import System


@dataclass(frozen=True, eq=False)
class Conditional:
    """The rows that have a forecast, given those before them. The arrays are a batch of one."""

    start: State  # the prior, standing at `first_row`, with Σ known
    y: Array
    exog: Array | None
    first_row: int

    def with_system(self, system: System) -> "Conditional":
        return replace(self, start=replace(self.start, system=system))


def fill_lags(system: System, prior: FullPrior, data: Data, context: str = "") -> Array | None:
    """The rows as the filter would use them for lags, with its expectations in the gaps."""
    if system.n_lags == 0 or not np.isnan(data.y).any():
        return data.y if system.n_lags else None
    state = State.start(system, Method("spectral"), prior, 1)
    paths = allocate_paths(system, ["filled"], 1, data.y.shape[1], "use fewer rows")
    advance(state, data.y, data.exog, paths)
    raise_first_failure(state, data.labels, context=context)
    return paths["filled"]


def condition_on_lags(
    system: System, prior: FullPrior, data: Data, filled: Array | None
) -> Conditional:
    y, exog, first, n_rows = data.y, data.exog, 0, data.y.shape[1]
    if filled is not None:
        first = int(np.isnan(filled[0]).any(axis=1).sum()) + system.n_lags
        if first >= n_rows:
            raise ValueError(
                f"y has no rows left after the {system.n_lags} complete ones that serve as lags; "
                "pass more data, or lower the order"
            )
        lags = [filled[:, first - lag : n_rows - lag] for lag in range(1, system.n_lags + 1)]
        y = y[:, first:]
        if system.differenced:
            y, system = y - lags[0], replace(system, differenced=False, n_lags=0)
        else:
            exog = np.concatenate(lags if exog is None else [exog[:, first:], *lags], axis=2)
            system = system.with_lags_as_exog()
    start = State.start(system, Method(), prior, 1)
    start["row"][:] = first
    return Conditional(start, np.ascontiguousarray(y), exog, first)
