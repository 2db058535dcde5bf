"""What `gibbs` returns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.caching import cached_property
from dlmcov._base.checks import as_generator, as_level
from dlmcov._base.errors import require
from dlmcov._base.matrices import correlation, diagonals
from dlmcov._base.reports import Report, Table
from dlmcov._base.types import Array, Seed
from dlmcov._matrices import triangular_roots
from dlmcov.data.arrays import Data
from dlmcov.data.calendar import calendar_of
from dlmcov.data.future import Origin
from dlmcov.data.labels import Labels
from dlmcov.filtering.estimates import Named
from dlmcov.filtering.prediction import check_forecast
from dlmcov.filtering.simulator import PathSampler
from dlmcov.filtering.state import State
from dlmcov.filtering.uncertainty import entry_positions
from dlmcov.forecasting.distributions import (
    Distribution,
    Interval,
    Moments,
    moments_of,
)
from dlmcov.forecasting.forecast import Forecast, make_forecast, warn_if_explosive
from dlmcov.models.dlm import Model


def _interval(draws: Array, level: float) -> Interval:
    tail = (1 - as_level(level)) / 2
    return Interval(*np.quantile(draws, [tail, 1 - tail], axis=(0, 1)))


def _diagnose(draws: Array, statistic: str) -> Array:
    """ArviZ's rank-normalised R-hat or bulk effective size, for each entry that varies."""
    from arviz_stats.base import array_stats

    size = draws.shape[-1]
    entries = draws[(..., *np.triu_indices(size))]
    varies = np.ptp(entries, axis=(0, 1)) > 0
    values = np.full(len(varies), np.nan)
    if draws.shape[1] >= 8:
        chains = entries[..., varies]
        if statistic == "rhat" and len(chains) == 1:  # Its halves must stand in for chains.
            chains = chains[0, : chains.shape[1] // 2 * 2].reshape(2, -1, chains.shape[2])
        values[varies] = getattr(array_stats, statistic)(chains, chain_axis=0, draw_axis=1)
    return values[entry_positions(size)]


@dataclass(frozen=True, eq=False, repr=False)
class GibbsResult(Named):
    """Draws from the posterior.

    Attributes
    ----------
    obs_cov, obs_corr : (chains, draws, p, p) ndarray
    states : (chains, kept, T, d) ndarray or None
        With ``keep_states``; NaN in rows that are only lags.
    evolution_cov : (chains, draws, d, d) ndarray or None
        With `Free` covariances, or ``sample_evolution``.
    parameters : dict
        The draws of Σ and of each of those, by the names that `mle` gives them.
    """

    obs_cov: Array
    states: Array | None
    evolution_cov: Array | None
    model: Model
    _last_states: Array
    _end: State  # the filter's after the last row, for its lags, its row number and its held Ω
    _labels: Labels
    _free_states: Any = None  # by the name of each sampled covariance

    def __repr__(self) -> str:
        chains, draws = self.obs_cov.shape[:2]
        return f"<GibbsResult of {self.model!r}: {chains} chains of {draws} draws>"

    @property
    def parameters(self) -> dict[str, Array]:
        draws, free = np.asarray(self.evolution_cov), (self._free_states or {}).items()
        return {"obs_cov": self.obs_cov} | {k: draws[:, :, at[:, None], at] for k, at in free}

    @property
    def obs_corr(self) -> Array:
        return correlation(self.obs_cov)

    @property
    def obs_cov_mean(self) -> Array:
        """The posterior mean of Σ, ``(p, p)``."""
        return self.obs_cov.mean(axis=(0, 1))

    @property
    def obs_corr_mean(self) -> Array:
        """The posterior mean of the correlations, ``(p, p)``."""
        return self.obs_corr.mean(axis=(0, 1))

    def obs_cov_interval(self, level: float = 0.95) -> Interval:
        """Central posterior intervals for the entries of Σ."""
        return _interval(self.obs_cov, level)

    def obs_corr_interval(self, level: float = 0.95) -> Interval:
        """Central posterior intervals for the correlations."""
        return _interval(self.obs_corr, level)

    @cached_property
    def rhat(self) -> Array:
        """Rank-normalised split R-hat for each entry of Σ, ``(p, p)``."""
        return _diagnose(self.obs_cov, "rhat")

    @cached_property
    def ess(self) -> Array:
        """The bulk effective sample size for each entry of Σ, ``(p, p)``."""
        return _diagnose(self.obs_cov, "ess")

    def _complaint(self) -> str | None:
        rhat, ess = self.rhat.max(), self.ess.min()
        if self.evolution_cov is not None and np.isfinite(rhat):
            rhat = max(rhat, np.nanmax(_diagnose(self.evolution_cov, "rhat")))
            ess = min(ess, np.nanmin(_diagnose(self.evolution_cov, "ess")))
        if rhat <= 1.05 and ess >= 100:
            return None
        return (
            f"The chains have not mixed: R-hat reaches {rhat:.3f} (at most 1.05 is wanted) and "
            f"the effective sample size falls to {ess:.0f} (at least 100); raise draws and burn."
        )

    def summary(self, level: float = 0.95) -> Report:
        """Posterior means and intervals for Σ and the correlations, with the diagnostics."""
        names, p = self.names, self.model.n_series
        bounds = ["mean", f"{level:.0%} lower", "upper"]

        def table(title: str, offset: int, columns: list[str], matrices: list[Array]) -> Table:
            rows, others = np.triu_indices(p, offset)
            labels = [f"{names[i]}, {names[j]}" for i, j in zip(rows, others, strict=True)]
            return Table.of(title, labels, columns, np.stack(matrices, axis=-1)[rows, others])

        def evolution_table() -> Table:
            states = np.concatenate(list(self._free_states.values()))
            draws = diagonals(np.asarray(self.evolution_cov))[..., states]
            variances = draws[..., np.ptp(draws, axis=(0, 1)) > 0]
            labels = np.array(self.state_names)[states[np.ptp(draws, axis=(0, 1)) > 0]].tolist()
            values = np.transpose([variances.mean(axis=(0, 1)), *_interval(variances, level)])
            return Table.of("Evolution variances", labels, bounds, values)

        covs = [self.obs_cov_mean, *self.obs_cov_interval(level), self.rhat, self.ess]
        corrs = [self.obs_corr_mean, *self.obs_corr_interval(level)]
        return Report.of(
            [
                repr(self).strip("<>"),
                table("Observation covariance", 0, [*bounds, "R-hat", "ESS"], covs),
                table("Correlation", 1, bounds, corrs) if p > 1 else None,
                evolution_table()
                if self._free_states and self.obs_cov[..., 0, 0].size > 1
                else None,
                self._complaint(),
            ]
        )

    def forecast(
        self,
        h: int,
        *,
        exog: Any = None,
        given: Any = None,
        obs_scale: Any = None,
        rng: Seed = None,
    ) -> Forecast:
        """The posterior forecast: one simulated path for each draw."""
        end, labels = self._end, self._labels
        shape = 1, end.n_rows, self.model.n_series
        calendar = calendar_of(labels.index, end.n_rows)
        origin = Origin(shape, end.system.n_exog, labels, calendar, False)
        return make_forecast(origin, partial(self._predict, rng), h, exog, given, obs_scale)

    def _predict(self, rng: Seed, future: Data) -> Distribution:
        end, d = self._end, self.model.n_states
        check_forecast(end, future.y.shape[1])
        n_draws = self._last_states.size // d
        draws = replace(end, records=end.records.repeat(n_draws, axis=0))
        if self.evolution_cov is not None:  # Its blocks and the discounts' do not overlap.
            roots = triangular_roots(self.evolution_cov.reshape(-1, d, d))
            roots += 0 if end.system.frozen_root is None else end.system.frozen_root[0]
            system = replace(end.system, evolution=None, evolution_root=None).holding(roots)
            draws = replace(draws, system=system)
        draws["mean"][:] = self._last_states.reshape(n_draws, -1)
        draws["obs_cov"][:] = self.obs_cov.reshape(n_draws, -1)
        draws["cov"][:] = 0
        sampler = PathSampler(draws, future, np.array([np.inf]), mixture=True)
        paths = sampler.draw(n_draws, as_generator(rng))
        warn_if_explosive(paths, self.names)
        mean, cov = moments_of(paths)
        return Moments(mean, cov, sampler.dof, sampler, paths, paths=paths)

    def to_arviz(self) -> Any:
        """The draws of Σ, its correlations and Ω as ArviZ's ``DataTree``."""
        names = [str(name) for name in self.names]
        posterior = {"obs_cov": self.obs_cov, "obs_corr": self.obs_corr}
        dims = {name: ["series", "other_series"] for name in posterior}
        if self.evolution_cov is not None:
            posterior["evolution_cov"] = self.evolution_cov
            dims["evolution_cov"] = ["state", "other_state"]
        if self.states is not None and self.states.shape[1] == self.obs_cov.shape[1]:
            posterior["states"], dims["states"] = self.states, ["row", "state"]
        coords = dict.fromkeys(("series", "other_series"), names)
        coords |= dict.fromkeys(("state", "other_state"), self.state_names)
        arviz = require("arviz_base", "arviz")
        return arviz.from_dict({"posterior": posterior}, coords=coords, dims=dims)
