"""Series with their lags made ordinary regressors, for the smoother, `mle` and `gibbs`."""

from dataclasses import dataclass, replace

import numpy as np

from dlmcov._base.matrices import diagonals
from dlmcov._base.types import Array, Integers, Members
from dlmcov._kernels import CONSTANTS, Kernel, Sampler
from dlmcov.data.arrays import Data
from dlmcov.filtering.failures import raise_first_failure
from dlmcov.filtering.method import Method
from dlmcov.filtering.running import GROUP, advance, allocate_paths
from dlmcov.filtering.state import State
from dlmcov.models.prior import FullPrior
from dlmcov.models.system import Lagless, System

_CLEAR_PIVOT = 1e5


@dataclass(frozen=True, eq=False)
class Conditional:
    """The rows that have a forecast, given those before them."""

    start: State  # the prior, standing at `first_row`, with Σ known
    data: Data
    offset: Array | float  # what the lags add to y directly
    first_row: int
    lags: Array | None  # (B, T, n_lags * p), as the filter had them before each row

    def of(self, members: Members, n_rows: int | None = None) -> "Conditional":
        """Take some series, to filter their first rows."""
        start = self.start.of(members).copy()
        return replace(self, start=start, data=self.data.of(members, n_rows))

    def arguments(self) -> tuple[Kernel, Array, Array, Array | None, Array | None]:
        """The arguments of a driver that passes over these series again and again."""
        self.start.system.check_errors(self.data.obs_scale_root)
        return self.start.kernel(), self.start.records, *self.data[:3]

    def sampler(self, n_chains: int) -> Sampler:
        """There is one series, or one for each chain. The discounts must be frozen."""
        start = self.start.without_restarts().of(np.arange(n_chains) % len(self.data.y))
        roots = self.needs_roots()
        kernel = start.kernel(always_square_root=roots, keeps_rotations=roots)
        return Sampler(kernel, start.records, *self.data[:3])

    def needs_roots(self) -> bool:
        """Where Ω is singular, the way back depends on small directions that only a root keeps."""
        system = self.start.system
        if system.evolution_root is None and system.frozen_root is None:
            return system.transition is not None
        moves = np.zeros((1, system.n_states), bool)
        if system.evolution_root is not None:
            moves = diagonals(system.evolution_root) != 0
        if system.frozen_root is not None:  # A diffuse start has no Ω, but is in roots anyway.
            first = min(self.first_row + CONSTANTS["first_review"], self.data.y.shape[1] - 1)
            roots = system.frozen_root[..., first:, :, :]
            clear = _CLEAR_PIVOT * diagonals(roots) ** 2 > (roots**2).sum(axis=-2)
            moves = moves | clear.all(axis=-2, keepdims=True)
        return not moves.all()


def chains_together(system: System, n_chains: int) -> int:
    """How many share the lanes. Larger models must fill them, or they do better on threads."""
    sizes = 1, min(n_chains, GROUP)
    alone, in_lanes = (State.blank(system, Method(), n).kernel().route for n in sizes)
    return GROUP if in_lanes == "simd" and (alone == "scalar" or n_chains >= GROUP) else 1


def independent_groups(system: System, y: Array, members: Integers) -> list[Integers]:
    """The members that `condition_on_lags` can take together. Gaps in lags set a series apart."""
    apart = np.asarray(np.isnan(y).any(axis=(1, 2)))[members] & (system.n_lags > 0)
    return [group for group in (members[~apart], *members[apart, None]) if len(group)]


def _lags_through_gaps(
    system: System, method: Method, prior: FullPrior, data: Data, context: str
) -> tuple[Array, Array | None]:
    """The lags after each row as the filter expects them, and what their errors add to each Q."""
    state = State.start(system, method, prior, 1)
    paths = allocate_paths(system, ["lags", "lag_noise"], data.y.shape, "use fewer rows")
    paths["lag_noise"][:] = 0
    advance(state, data, paths)
    raise_first_failure(state, data.labels, context=context)
    noise = np.nan_to_num(paths["lag_noise"][0])
    return paths["lags"], noise if noise.any() else None


def condition_on_lags(
    system: System, prior: FullPrior, data: Data, estimator: str = "spectral", context: str = ""
) -> Conditional:
    """Condition one of the `independent_groups`. A pass of this estimator fills in missing lags."""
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
        data = data.of(slice(None), first=first)
        plain = system.given_lags(data.y, data.exog, lags, noise)
    start = State.start(plain.system, Method(), prior, len(data.y))
    start["row"][:] = first
    y = np.ascontiguousarray(plain.y)
    rows = Data(y, plain.exog, data.obs_scale_root, data.labels, times=data.times)
    return Conditional(start, rows, plain.offset, first, lags)
