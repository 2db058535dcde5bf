"""The conjugate VAR. Its state is the ``(k, p)`` coefficients: lags, regressors, intercept."""

from dataclasses import replace
from typing import ClassVar

import numpy as np

from dlmcov._base.errors import warn
from dlmcov._base.limits import check_memory
from dlmcov._base.types import Array
from dlmcov.models.component import Component
from dlmcov.models.conjugate import ConjugateSystem
from dlmcov.models.default_state import Scales
from dlmcov.models.system import Lagless, Simulator, with_exog

_VAGUE = 1e7  # the intercept's variance, in units of the series' squares over their changes'
_PART_DOUBLES = 2**22  # of simulated regressors that are held at once
_PART_FACTORS = 2**26  # likewise, of the doubles in the paths' Cholesky factors


def minnesota_start(part: Component, scales: Scales) -> tuple[Array, Array]:
    """M_0, and C_0 with Var(vec Θ) = Σ ⊗ C_0. Lag l of series j has deviation tightness / (l σ_j).

    The sum-of-coefficients prior is one more row for each series that wanders: it, and all its
    lags, stand at its size over ``unit_root``. That row bears M_0 out, so only C_0 changes.
    """
    (n_batch, p), k, settings = scales.noise.shape, part.n_states, dict(part.prior_settings)
    mean, cov = np.zeros((n_batch, k, p)), np.zeros((n_batch, k, k))
    mean[:, range(p), range(p)] = scales.centre
    decay = (settings["tightness"] / np.arange(1, part.n_lags + 1)) ** 2
    blocks = np.diag(decay) / scales.noise[:, :, None, None]
    if "unit_root" in settings:
        precision = (scales.centre / settings["unit_root"]) ** 2 * scales.square / scales.noise
        shares = (precision / (1 + precision * decay.sum()) / scales.noise)[:, :, None, None]
        blocks = blocks - shares * np.outer(decay, decay)
    states = np.arange(p * part.n_lags).reshape(-1, p).T
    cov[:, states[:, :, None], states[:, None]] = blocks
    vague = _VAGUE * (scales.stillness + (scales.square / scales.noise).max(axis=1, keepdims=True))
    sizes = np.pad(scales.exog_square, [(0, 0), (0, 1)], constant_values=1)[:, : k - states.size]
    cov[:, range(states.size, k), range(states.size, k)] = vague / sizes
    return mean, cov


class VarSystem(ConjugateSystem):
    has_proper_default: ClassVar[bool] = True

    @property
    def is_regression(self) -> bool:
        return not self.is_discounted

    def regressors_of(self, lags: Array, exog: Array | None) -> Array:
        x, count = np.ones((*lags.shape[:-1], self.n_states)), lags.shape[-1]
        x[..., :count] = lags
        if exog is not None:
            x[..., count : count + self.n_exog] = exog
        return x

    def warn_of_unused_rows(self, y: Array) -> None:
        """Rows at the end that are not all published yet are ordinary."""
        complete = ~np.asarray(np.isnan(y).any(axis=2))
        before_last = np.maximum.accumulate(complete[:, ::-1], 1)[:, ::-1]
        inside = np.maximum.accumulate(complete, 1) & before_last
        if count := np.count_nonzero(inside & ~complete):
            warn(
                f"{count} rows with gaps serve only as lags, and a bvar learns nothing from them "
                f"or from the {self.n_lags} after each; fill the gaps, or use dlmcov.var"
            )

    def lag_slopes(self, means: Array) -> Array:
        return means[:, : self.n_lags * self.n_series].mT

    def given_lags(self, y: Array, exog: Array | None, lags: Array, noise: Array | None) -> Lagless:
        """A row with uncertain lags is missing."""
        if noise is not None:
            y = np.where(np.reshape(noise[-y.shape[1] :].any(axis=(1, 2)), (-1, 1)), np.nan, y)
        plain = replace(self, n_exog=self.n_exog + lags.shape[2], n_lags=0)
        return Lagless(plain.recast(ConjugateSystem), y, with_exog(lags, exog))

    def draw(self, source: Simulator, shape: tuple[int, int]) -> tuple[Array, Array | None]:
        y = source.empty_paths(shape)
        mean, root = np.nan_to_num(source.state.mean), source.state.root
        (n_paths, n_rows), (n_batch, k, p) = shape, mean.shape
        size, factors = n_batch * max(n_rows * k, p * p), n_batch * n_rows**2 * bool(root.any())
        check_memory(size + factors, "one simulated path of each series", "use fewer steps")
        step = max(min(_PART_DOUBLES // size, _PART_FACTORS // (factors or 1)), 1)
        for first in range(0, n_paths, step):
            self._draw_part(y[:, first : first + step], source, mean, np.nan_to_num(root))
        return y, np.broadcast_to(mean[:, None, None], (n_batch, *shape, k, p))

    @np.errstate(over="ignore", invalid="ignore")
    def _draw_part(self, y: Array, source: Simulator, mean: Array, root: Array) -> None:
        """Θ is never drawn, which would take k² p a path.

        Given Σ, the deviations ``y_t - M'x_t`` of rows s ≤ t have the covariance Σ times ``x_s'(C +
        s W) x_t``, plus 1 if s = t. The Cholesky factor of those grows a row at a time.
        """
        n_batch, n, n_rows, p = y.shape
        lags = np.broadcast_to(source.draw_lags(n), (n_batch, n, self.n_lags * p))
        shocks = source.generator.standard_normal(y.shape) @ source.obs_roots(n)
        given = source.obs_scale_root
        obs_scale_root = np.ones((1, n_rows, 1)) if given is None else given[..., :1]
        roots = [root] if self.frozen_root is None else [root, self.frozen_root[:, 0]]
        roots = roots if any(factor.any() for factor in roots) else []
        seen = np.empty((len(roots), n_batch, n, n_rows, self.n_states))
        lower = np.zeros((n_batch, n, *[n_rows * bool(roots)] * 2))
        for t in range(n_rows):
            x = self.regressors_of(lags, None if source.exog is None else source.exog[:, None, t])
            innovation = obs_scale_root[:, None, t] * shocks[:, :, t]
            if roots:
                row = lower[:, :, t]
                all_weights = 1, np.arange(1, t + 2)
                for past, factor, weights in zip(seen, roots, all_weights, strict=False):
                    past[:, :, t] = x @ factor.mT
                    products = np.vecdot(past[:, :, : t + 1], past[:, :, t, None])
                    row[..., : t + 1] += weights * products
                for s in range(t):
                    row[..., s] -= np.vecdot(row[..., :s], lower[:, :, s, :s])
                    row[..., s] /= lower[:, :, s, s]
                rest = (row[..., t] - np.vecdot(row[..., :t], row[..., :t])).clip(0)
                row[..., t] = np.sqrt(rest + obs_scale_root[:, t] ** 2)
                innovation = (row[:, :, None, : t + 1] @ shocks[:, :, : t + 1])[:, :, 0]
            y[:, :, t] = x @ mean + innovation
            lags = np.concatenate([y[:, :, t], lags[..., :-p]], axis=2)
