"""Drawing future paths from a filter's state."""

from dataclasses import dataclass, replace

import numpy as np

from dlmcov._checks import first_true
from dlmcov._errors import NumericalError
from dlmcov._kernels import triangular_roots
from dlmcov._limits import check_memory
from dlmcov._threads import Cancelled, serial_blas
from dlmcov._types import Array
from dlmcov.inference.prior import FullPrior
from dlmcov.inference.state import Method, State


def draw_paths(
    state: State,
    exog: Array | None,
    frozen: Array | None,
    shape: tuple[int, int],
    generator: np.random.Generator,
    *,
    with_states: bool = False,
    cancelled: Cancelled = None,
) -> tuple[Array, Array | None]:
    """``shape = (paths, rows)`` draws of y, and of the states if wanted, for each record."""
    system, lead = state.system, (len(state.records), *shape)
    size = np.prod(lead, dtype=float) * (system.n_series + with_states * system.n_states)
    check_memory(size, "the simulated paths", "draw fewer or shorter ones")
    y = np.empty((*lead, system.n_series))
    states = np.empty((*lead, system.n_states)) if with_states else None
    with serial_blas(system.size):
        state.kernel().simulate(
            state.records, exog, y, states, generator.bit_generator, cancelled, frozen
        )
    bad = ~np.isfinite(y[:, :, -1]) & (state["status"] == 0)[:, :, None]
    if bad.any():
        member, path, series = first_true(bad)
        raise NumericalError(
            f"a simulated path of series {series} overflows at step "
            f"{np.argmin(np.isfinite(y[member, path, :, series]))}: the transition or the "
            "coefficients are explosive. Use fewer steps, or a tighter prior"
        )
    return y, states


def draw_conjugate_paths(
    state: State,
    frozen: Array | None,
    shape: tuple[int, int],
    obs_roots: Array,
    generator: np.random.Generator,
) -> tuple[Array, Array]:
    """The same for a conjugate model, given a root of Σ for each path.

    p independent paths of the univariate model, mixed by that root, are added to the mean.
    """
    system, (n_paths, n_rows) = state.system, shape
    n_batch, p, d = len(state.records), system.n_series, system.n_states

    def columns(mean: Array, root: Array, noise: float) -> State:
        prior = FullPrior(mean, root, np.full((1, 1, 1), noise), 1.0)
        start = State.start(system.one_column(), Method(), prior, len(mean))
        start["row"][:], start["square_root"][:] = state.n_rows, 1
        return start

    noise = columns(np.zeros((n_batch, d)), state.root, 1)
    y, states = draw_paths(noise, None, frozen, (n_paths * p, n_rows), generator, with_states=True)
    centre = columns(np.nan_to_num(state.mean.mT.reshape(-1, d)), np.zeros((1, d, d)), 0)
    centre = replace(centre, system=replace(centre.system, evolution_root=None))
    mean_y, mean_states = draw_paths(centre, None, None, (1, n_rows), generator, with_states=True)

    def mixed(draws: Array | None, means: Array | None) -> Array:
        assert draws is not None and means is not None
        draws = draws.reshape(n_batch, n_paths, p, n_rows, -1)
        means = np.moveaxis(means.reshape(n_batch, 1, p, n_rows, -1), 2, -1)
        return means + np.moveaxis(draws, 2, -1) @ obs_roots[:, :, None]

    levels = mixed(y, mean_y)[:, :, :, 0]
    if system.differenced:
        levels = state["lags"][:, None, None, :] + np.cumsum(levels, axis=2)
    return levels, mixed(states, mean_states)


def draw_obs_roots(state: State, dof: Array, n: int, generator: np.random.Generator) -> Array:
    """Matrices M whose M'M is inverse-Wishart, ``(B, n, p, p)``, by Bartlett's method."""
    roots = triangular_roots(state.obs_cov)[:, None]
    if np.isinf(dof).all():
        return roots
    n_batch, _, p, _ = roots.shape
    bartlett = np.tril(generator.standard_normal((n_batch, n, p, p)), -1)
    squares = generator.chisquare(dof[:, None, None] + np.arange(p)[::-1], (n_batch, n, p))
    bartlett[..., range(p), range(p)] = np.sqrt(squares)
    return np.asarray(np.linalg.solve(bartlett, roots * np.sqrt(dof)[:, None, None, None]))


@dataclass(frozen=True, eq=False)
class PathSampler:
    """Joint paths of ``n_rows`` steps. Under ``mixture`` the records are draws of one series."""

    state: State
    exog: Array | None
    frozen: Array | None
    n_rows: int
    dof: Array  # (B,); infinite unless the model is conjugate
    mixture: bool = False

    def draw(self, n: int, generator: np.random.Generator) -> Array:
        """``(B, n, n_rows, p)``"""
        state, frozen = self.state, self.frozen
        if self.mixture:
            chosen = np.resize(generator.permutation(len(state.records)), n)
            state = replace(state, records=state.records[chosen])
            frozen = None if frozen is None else frozen[chosen % len(frozen)]
            return draw_paths(state, self.exog, frozen, (1, self.n_rows), generator)[0].swapaxes(
                0, 1
            )
        if state.system.conjugate:
            roots = draw_obs_roots(state, self.dof, n, generator)
            y, _ = draw_conjugate_paths(state, frozen, (n, self.n_rows), roots, generator)
        else:
            y, _ = draw_paths(state, self.exog, frozen, (n, self.n_rows), generator)
        y[state["status"][:, 0] != 0] = np.nan
        return y
