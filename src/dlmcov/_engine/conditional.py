"""One series with its lags made ordinary regressors, for the verbs that pass over it again."""

from dataclasses import dataclass, replace

import numpy as np

from dlmcov._base.matrices import diagonals
from dlmcov._base.threads import Cancelled, serial_blas
from dlmcov._base.types import Array
from dlmcov._engine.failures import raise_first_failure
from dlmcov._engine.state import Method, State, advance, allocate_paths
from dlmcov._kernels import Likelihood, Sampler
from dlmcov.data.arrays import Data, Labels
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

    def likelihood(self) -> Likelihood:
        return Likelihood(self.start.kernel(), self.start.records[0], self.y, self.exog)

    def sampler(self, cancelled: Cancelled) -> Sampler:
        # Where Ω is singular, the way back depends on small directions that only a root keeps.
        root = self.start.system.evolution_root
        regular = root is not None and bool(diagonals(root).all())
        static = root is None and self.start.system.transition is None
        kernel = self.start.kernel(always_square_root=not (regular or static))
        return Sampler(kernel, self.start.records[0], self.y, self.exog, cancelled)

    def with_discounts_frozen(self, roots: Array) -> "Conditional":
        """Each row's Ω fixed at what the discounts add to the P before it, given by its root."""
        frozen = self.start.kernel().discount_roots(roots, np.arange(len(roots)))
        system = replace(self.start.system, frozen_root=frozen)
        return replace(self, start=replace(self.start, system=system))

    def smooth(self, kernel: str, labels: Labels) -> tuple[Array, Array, Array]:
        """The smoothed means and roots, and the designs."""
        state = replace(self.start.copy(), method=Method(kernel=kernel))
        names = ("state_mean", "state_root", "design")
        paths = allocate_paths(state.system, names, 1, self.y.shape[1], "smooth fewer rows")
        advance(state, self.y, self.exog, paths, always_square_root=True)
        raise_first_failure(state, labels, context="in the smoother, ")
        means, roots, designs = (paths[name][0] for name in names)
        with serial_blas(state.system.size):
            state.kernel().smooth(means.reshape(len(means), -1), roots, self.first_row)
        return means.swapaxes(1, -1), roots, designs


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
    plain, first, n_rows = Lagless(system, data.y, data.exog), 0, data.y.shape[1]
    if filled is not None:
        first = int(np.isnan(filled[0]).any(axis=1).sum()) + system.n_lags
        if first >= n_rows:
            raise ValueError(
                f"y has no rows left after the {system.n_lags} complete ones that serve as lags; "
                "pass more data, or lower the order"
            )
        lags = [filled[:, first - lag : n_rows - lag] for lag in range(1, system.n_lags + 1)]
        exog = None if data.exog is None else data.exog[:, first:]
        plain = system.given_lags(data.y[:, first:], exog, lags)
    start = State.start(plain.system, Method(), prior, 1)
    start["row"][:] = first
    return Conditional(start, np.ascontiguousarray(plain.y), plain.exog, plain.offset, first)
