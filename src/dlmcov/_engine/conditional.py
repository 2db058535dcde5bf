"""One series with its lags made ordinary regressors, for the verbs that pass over it again."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dlmcov._base.matrices import diagonals
from dlmcov._base.threads import Cancelled, serial_blas
from dlmcov._base.types import Array
from dlmcov._engine.failures import raise_first_failure
from dlmcov._engine.state import Method, State, advance, allocate_paths
from dlmcov._kernels import Likelihood, Sampler
from dlmcov.data.arrays import Data
from dlmcov.data.labels import Labels
from dlmcov.models.system import Lagless, System
from dlmcov.priors.prior import FullPrior


@dataclass(frozen=True, eq=False)
class Conditional:
    """The rows that have a forecast, given those before them. The arrays are a batch of one."""

    start: State  # the prior, standing at `first_row`, with Σ known
    y: Array
    exog: Array | None
    offset: Array | float  # what the lags add to y directly
    first_row: int
    lags: Array | None  # (T, n_lags * p), as the filter had them before each row

    def with_system(self, **changes: Any) -> "Conditional":
        system = replace(self.start.system, **changes)
        return replace(self, start=replace(self.start, system=system))

    def likelihood(self) -> Likelihood:
        return Likelihood(self.start.kernel(), self.start.records[0], self.y, self.exog)

    def sampler(self, cancelled: Cancelled) -> Sampler:
        """Any discounts must be frozen."""
        # Where Ω is singular, the way back depends on small directions that only a root keeps.
        root, start = self.start.system.evolution_root, self.start.without_restarts()
        regular = root is not None and bool(diagonals(root).all())
        static = root is None and start.system.transition is None
        kernel = start.kernel(always_square_root=not (regular or static))
        return Sampler(kernel, start.records[0], self.y, self.exog, cancelled)

    def smooth(self, kernel: str, labels: Labels) -> tuple[Array, Array, Array]:
        """The smoothed means and roots, and the designs."""
        state = replace(self.start.without_restarts(), method=Method(kernel=kernel))
        system = state.system
        names = ["state_mean", "state_root", "design"] + ["drift_root"] * system.is_discounted
        paths = allocate_paths(system, names, 1, self.y.shape[1], "smooth fewer rows")
        advance(state, self.y, self.exog, paths, always_square_root=True)
        raise_first_failure(state, labels, context="in the smoother, ")
        means, roots, designs = (paths[name][0] for name in names[:3])
        if system.is_discounted:
            frozen = np.pad(paths["drift_root"][0], [(self.first_row, 0), (0, 0), (0, 0)])
            state = replace(state, system=replace(system, frozen_root=frozen))
        with serial_blas(system.size):
            state.kernel().smooth(means.reshape(len(means), -1), roots, self.first_row)
        return means.swapaxes(1, -1), roots, designs


def _lags_through_gaps(
    system: System, method: Method, prior: FullPrior, data: Data, context: str
) -> tuple[Array, Array | None]:
    """The lags after each row as the filter expects them, and what their errors add to each Q."""
    state = State.start(system, method, prior, 1)
    paths = allocate_paths(system, ["lags", "lag_noise"], 1, data.y.shape[1], "use fewer rows")
    paths["lag_noise"][:] = 0
    advance(state, data.y, data.exog, paths)
    raise_first_failure(state, data.labels, context=context)
    noise = np.nan_to_num(paths["lag_noise"][0])
    return paths["lags"], noise if noise.any() else None


def condition_on_lags(
    system: System, prior: FullPrior, data: Data, estimator: str = "spectral", context: str = ""
) -> Conditional:
    """Where lags are missing, one pass under this estimator stands in for them."""
    plain, first, lags, n_rows = Lagless(system, data.y, data.exog), 0, None, data.y.shape[1]
    if order := system.n_lags:
        seen = ~np.isnan(data.y[0])
        first = order + int(np.argmax(seen, axis=0).max() if seen.any(axis=0).all() else n_rows)
        if first >= n_rows:
            raise ValueError(
                f"y has no rows left after the {order} complete ones that serve as lags; "
                "pass more data, or lower the order"
            )
        if seen.all():
            shifted = [data.y[:, first - lag : n_rows - lag] for lag in range(1, order + 1)]
            lags, noise = np.concatenate(shifted, axis=2), None
        else:
            lags, noise = _lags_through_gaps(system, Method(estimator), prior, data, context)
            lags = lags[:, first - 1 : -1]
        exog = None if data.exog is None else data.exog[:, first:]
        plain = system.given_lags(data.y[:, first:], exog, lags, noise)
    start = State.start(plain.system, Method(), prior, 1)
    start["row"][:] = first
    y = np.ascontiguousarray(plain.y)
    return Conditional(start, y, plain.exog, plain.offset, first, None if lags is None else lags[0])
