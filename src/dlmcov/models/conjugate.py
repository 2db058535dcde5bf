"""The systems of conjugate models: how they answer differently from a DLM's."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from dlmcov._base.errors import warn
from dlmcov._base.matrices import diagonals
from dlmcov._base.types import Array, Integers
from dlmcov.models.system import Lagless, Simulator, System


class ConjugateSystem(System):
    """The state is ``(d, p)``, its covariances are relative to Σ, and forecasts are Student-t."""

    conjugate: ClassVar[bool] = True
    integrates_obs_cov: ClassVar[bool] = True

    @property
    def mean_shape(self) -> tuple[int, ...]:
        return (self.n_states, self.n_series)

    def states_are_series(self, *, as_mean: bool) -> bool:
        return as_mean

    def warn_if_slow(self, n_rows: int) -> None:
        pass

    def check_errors(self, obs_scale_root: Array | None = None, dof: float | None = None) -> None:
        if dof is not None:
            raise ValueError("a conjugate model needs normal errors; drop dof, or use a DLM")
        if obs_scale_root is not None and (obs_scale_root != obs_scale_root[..., :1]).any():
            raise ValueError(
                "the series of a conjugate model must share each row's obs_scale; pass one number "
                "a row, or use a DLM"
            )

    def require_likelihood(self, function: str) -> None:
        raise ValueError(
            f"{function} is for a DLM. A conjugate model has an exact posterior, which "
            "dlmcov.filter gives in one pass"
        )

    def warn_of_unused_rows(self, y: Array) -> None:
        missing = np.isnan(y)
        if count := np.count_nonzero(missing.any(axis=2) & ~missing.all(axis=2)):
            warn(
                f"{count} partly missing rows are treated as wholly missing, because a conjugate "
                "model cannot learn from part of a row; a DLM can"
            )

    def forecast_dof(self, weight: Array) -> Array:
        return weight

    def signal_cov(self, cov: Array, obs_cov: Array) -> Array:
        return cov * obs_cov

    def draw(self, source: Simulator, shape: tuple[int, int]) -> tuple[Array, Array | None]:
        """p independent paths of the univariate model, mixed by a root of Σ, plus the mean."""
        (n_paths, n_rows), (n_batch, d, p) = shape, source.state.mean.shape
        obs_roots, column = source.obs_roots(n_paths), self.recast(System, n_series=1, n_lags=0)
        noises = source.run_from(column, np.zeros((n_batch, d)), 1, (n_paths * p, n_rows))
        centre = np.nan_to_num(source.state.mean.mT.reshape(-1, d))
        still = replace(column, evolution_root=None, frozen_root=None)
        y, states = (
            np.moveaxis(means.reshape(n_batch, 1, p, n_rows, -1), 2, -1)
            + np.moveaxis(noise.reshape(n_batch, n_paths, p, n_rows, -1), 2, -1)
            @ obs_roots[:, :, None]
            for noise, means in zip(
                noises, source.run_from(still, centre, 0, (1, n_rows)), strict=True
            )
        )
        return y[:, :, :, 0], states


class DifferencedSystem(ConjugateSystem):
    """A conjugate level for ``y_t - y_(t-1)``; its one lag is the last row."""

    differenced: ClassVar[bool] = True

    @property
    def is_linear(self) -> bool:
        return True

    def lag_slopes(self, means: Array) -> Array:
        return np.tile(np.eye(self.n_series), (len(means), 1, 1))

    def given_lags(self, y: Array, exog: Array | None, lags: Array, noise: Array | None) -> Lagless:
        """A change from a missing value is missing."""
        changes = y - lags
        if noise is not None:
            changes[:, noise[-y.shape[1] :].any(axis=(1, 2))] = np.nan
        return Lagless(self.recast(ConjugateSystem, n_lags=0), changes, exog, lags)

    def forecast_scale(
        self, stepwise: Array, cov: Array, obs_cov: Array, row: int, obs_scale_root: Array | None
    ) -> Array:
        """The changes add up: Var(y_(T+k)) / Σ = k + k² P + Σ_j (k - j + 1)² Ω_j.

        If the last value is missing, its variance adds to every step as it does to the first.
        """
        n_batch, h = stepwise.shape[:2]
        steps, evolution = np.arange(1, h + 1), np.zeros((n_batch, h))
        if self.frozen_root is not None:
            evolution += self.frozen_root[:, 0, 0] ** 2
        if self.evolution is not None:
            evolution += self.evolution[(row + steps - 1) % len(self.evolution), 0, 0]
        evolved = np.array([np.convolve(per_series, steps**2.0)[:h] for per_series in evolution])
        root = obs_scale_root
        noises = steps if root is None else np.cumsum(root[:, :, 0] ** 2, axis=1)
        factors = noises + steps**2.0 * diagonals(cov) + evolved
        return stepwise[:, :1] + (factors - factors[:, :1])[:, :, None, None] * obs_cov[:, None]

    def scale_with(self, signal: Array, rows: Array, steps: Integers) -> Array:
        """A later level is an earlier one plus the changes since, which all tie to it alike."""
        times = np.arange(rows.shape[2])
        earlier = (slice(None), np.arange(len(steps))[:, None], np.minimum(times, steps[:, None]))
        lags = np.abs(times - steps[:, None])[:, :, None]
        return rows[earlier] + lags * np.cumsum(signal, axis=2)[earlier]

    def draw(self, source: Simulator, shape: tuple[int, int]) -> tuple[Array, Array | None]:
        changes, states = super().draw(source, shape)
        return source.draw_lags(shape[0])[:, :, None] + np.cumsum(changes, axis=2), states
