"""Drawing future paths from a filter's state."""

from dataclasses import dataclass, replace

import numpy as np

from dlmcov._base.blas import serial_blas
from dlmcov._base.checks import first_true
from dlmcov._base.errors import NumericalError
from dlmcov._base.limits import check_memory
from dlmcov._base.threads import Cancelled
from dlmcov._base.types import Array
from dlmcov._matrices import triangular_roots
from dlmcov.data.arrays import Data
from dlmcov.filtering.method import Method, with_heavy_tails
from dlmcov.filtering.state import State
from dlmcov.models.prior import FullPrior
from dlmcov.models.system import System


@dataclass(eq=False)
class Simulator:
    """Draws from a batch of states. The system decides how they combine into its paths."""

    state: State
    exog: Array | None
    obs_scale_root: Array | None  # (B or 1, rows, p)
    generator: np.random.Generator
    dof: Array | None = None  # of Σ's distribution, if that is to be drawn too
    with_states: bool = False
    cancelled: Cancelled = None
    changing_roots: Array | None = None  # of each row's Σ, in place of the state's

    def empty_paths(self, shape: tuple[int, int]) -> Array:
        system, lead = self.state.system, (len(self.state.records), *shape)
        size = np.prod(lead, dtype=float) * (system.n_series + self.with_states * system.n_states)
        check_memory(size, "the simulated paths", "draw fewer or shorter ones")
        return np.empty((*lead, system.n_series))

    def draw_lags(self, n: int) -> Array:
        """Draw the lags, ``(B, n, lags)``. They differ only where values are missing."""
        lags = self.state["lags"][:, None]
        if not self.state["unsure"].any():
            return lags
        size = lags.shape[2]
        roots = triangular_roots(self.state["lag_cov"].reshape(-1, size, size).copy())
        return lags + self.generator.standard_normal((len(lags), n, size)) @ roots

    def draw(self, shape: tuple[int, int]) -> tuple[Array, Array | None]:
        """Draw ``shape = (paths, rows)`` of y, and of the states if wanted, for each record."""
        with serial_blas(self.state.system.size):
            y, states = self.state.system.draw(self, shape)
        self._refuse_overflow(y)
        return y, states

    def run(self, shape: tuple[int, int]) -> tuple[Array, Array | None]:
        """Draw the paths with Σ held at its estimate."""
        state, system, y = self.state, self.state.system, self.empty_paths(shape)
        states = np.empty((*y.shape[:3], system.n_states)) if self.with_states else None
        # This is done once, and not for every path.
        if shape[0] > 1 and not state["square_root"].all():
            roots, state = state.root, state.copy()
            state["cov"][:], state["square_root"][:] = roots.reshape(len(roots), -1), 1
        root, bits = self.obs_scale_root, self.generator.bit_generator
        root = None if root is None else root[:, None, :, : system.n_series].copy()
        root = with_heavy_tails(root, state.method.dof, y.shape, self.generator)
        inputs = state.records, self.exog, root
        with serial_blas(system.size):
            state.kernel().simulate(*inputs, y, states, self.changing_roots, bits, self.cancelled)
        return y, states

    def _refuse_overflow(self, y: Array) -> None:
        bad = ~np.isfinite(y[:, :, -1]) & (self.state["status"] == 0)[:, :, None]
        if bad.any():
            member, path, series = first_true(bad)
            raise NumericalError(
                f"a simulated path of series {series} overflows at step "
                f"{np.argmin(np.isfinite(y[member, path, :, series]))}: the transition or the "
                "coefficients are explosive. Use fewer steps, or a tighter prior"
            )

    def run_from(
        self, system: System, mean: Array, noise: float, shape: tuple[int, int]
    ) -> tuple[Array, Array | None]:
        """Paths of one series of this variance, from these means; uncertain ones, if it has any."""
        root = self.state.root if noise else np.zeros((1, system.n_states, system.n_states))
        prior = FullPrior(mean, root, np.full((1, 1, 1), noise, float), 1.0)
        start = State.start(system, Method(), prior, len(mean))
        start["row"][:], start["square_root"][:] = self.state.n_rows, 1
        scale = self.obs_scale_root if noise else None
        return replace(self, state=start, with_states=True, obs_scale_root=scale).run(shape)

    def obs_roots(self, n: int) -> Array:
        """Matrices M whose M'M is inverse-Wishart, ``(B, n, p, p)``, by Bartlett's method."""
        roots, dof = triangular_roots(self.state.obs_cov)[:, None], self.dof
        if dof is None or np.isinf(dof).all():
            return roots
        n_batch, _, p, _ = roots.shape
        bartlett = np.tril(self.generator.standard_normal((n_batch, n, p, p)), -1)
        squares = self.generator.chisquare(dof[:, None, None] + np.arange(p)[::-1], (n_batch, n, p))
        bartlett[..., range(p), range(p)] = np.sqrt(squares)
        return np.asarray(np.linalg.solve(bartlett, roots * np.sqrt(dof)[:, None, None, None]))


@dataclass(frozen=True, eq=False)
class PathSampler:
    """Draws joint paths of the future rows. In a ``mixture`` each series has many records."""

    state: State
    future: Data
    dof: Array  # (B,)
    mixture: bool = False

    def draw(self, n: int, generator: np.random.Generator) -> Array:
        """Return ``(B, n, h, p)``."""
        state, h = self.state, self.future.y.shape[1]
        if self.mixture:
            return self._draw_from_mixture(n, generator)
        y, _ = Simulator(state, *self.future[1:3], generator, self.dof).draw((n, h))
        y[state["status"][:, 0] != 0] = np.nan
        return y

    def _draw_from_mixture(self, n: int, generator: np.random.Generator) -> Array:
        (n_batch, h, p), records = self.future.y.shape, self.state.records
        size = n_batch * n * (records.shape[1] + 2)
        check_memory(size, "the states of the simulated paths", "draw fewer")
        members, count = np.arange(n_batch).repeat(n), len(records) // n_batch
        places = np.tile(np.resize(generator.permutation(count), n), n_batch)
        state, future = self.state.of(members * count + places), self.future.of(members)
        y, _ = Simulator(state, *future[1:3], generator).draw((1, h))
        y[state["status"][:, 0] != 0] = np.nan
        return y.reshape(n_batch, n, h, p)
