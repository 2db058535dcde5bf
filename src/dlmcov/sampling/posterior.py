"""What `gibbs` returns."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from dlmcov._base.caching import cached_property
from dlmcov._base.checks import as_generator, as_level, as_member
from dlmcov._base.errors import ConvergenceWarning, require, warn
from dlmcov._base.limits import check_memory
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
from dlmcov.forecasting.distributions import (
    Distribution,
    Interval,
    Moments,
    moments_of,
)
from dlmcov.forecasting.forecast import Forecast, make_forecast, warn_if_explosive
from dlmcov.models.dlm import Model
from dlmcov.sampling.diagnostics import bulk_ess, diagnose, split_rhat

_NOT_MIXED = "The chains have not mixed"
_DRAWS = (-4, -3)  # the axes of the chains and their draws, in an array of matrices
_ARRAYS = ("obs_cov", "states", "evolution_cov", "_last_states")


def _interval(draws: Array, level: float, axis: tuple[int, int] = _DRAWS) -> Interval:
    tail = (1 - as_level(level)) / 2
    return Interval(*np.quantile(draws, [tail, 1 - tail], axis=axis))


@dataclass(frozen=True, eq=False, repr=False)
class GibbsResult(Named):
    """Draws from the posterior; a batch axis comes first where there is one.

    Attributes
    ----------
    obs_cov, obs_corr : (chains, draws, p, p) ndarray
    states : (chains, kept, T, d) ndarray or None
        With ``keep_states``; NaN in rows that are only lags.
    evolution_cov : (chains, draws, d, d) ndarray or None
        With `Free` covariances, or ``sample_evolution``.
    parameters : dict
        The draws of Σ and of each of those, by the names that `mle` gives them.
    failed, errors : bool, dict
        Under ``on_error="flag"``: whether each series has no draws, and the reason for each.
    """

    obs_cov: Array
    states: Array | None
    evolution_cov: Array | None
    model: Model
    _last_states: Array
    _end: State  # the filter's after the last row, for its lags, its row number and its held Ω
    _labels: Labels
    _free_states: Any = None  # by the name of each sampled covariance
    _models: Any = None  # one, or one for each member with its free covariances at their centres
    errors: dict[int, str] = field(default_factory=dict)

    @property
    def _is_batch(self) -> bool:
        return self.obs_cov.ndim == 5

    def __repr__(self) -> str:
        chains, draws = self.obs_cov.shape[-4:-2]
        each = f", for each of {len(self.obs_cov):,} series" * self._is_batch
        return f"<GibbsResult of {self.model!r}: {chains} chains of {draws} draws{each}>"

    def __getitem__(self, member: int) -> GibbsResult:
        member = as_member(member, len(self.obs_cov) if self._is_batch else None)
        own: dict[str, Any] = {
            name: array[member] for name in _ARRAYS if (array := getattr(self, name)) is not None
        }
        own["errors"] = {0: self.errors[member]} if member in self.errors else {}
        model, end = self._models[member % len(self._models)], self._end.of(np.array([member]))
        return replace(self, **own, model=model, _end=end, _models=None)

    def _flagging(self, causes: dict[int, str]) -> GibbsResult:
        """Take the draws of the members that have failed out of a batch."""
        for name in _ARRAYS:
            if (array := getattr(self, name)) is not None:
                array[list(causes)] = np.nan
        self._end["status"][list(causes)] = 1
        return replace(self, errors=dict(sorted(causes.items())))

    @property
    def failed(self) -> Any:
        if not self._is_batch:
            return 0 in self.errors
        return np.isin(np.arange(len(self.obs_cov)), list(self.errors))

    @property
    def parameters(self) -> dict[str, Array]:
        draws, free = np.asarray(self.evolution_cov), (self._free_states or {}).items()
        return {"obs_cov": self.obs_cov} | {k: draws[..., at[:, None], at] for k, at in free}

    @property
    def obs_corr(self) -> Array:
        return correlation(self.obs_cov)

    @property
    def obs_cov_mean(self) -> Array:
        """The posterior mean of Σ, ``(p, p)``."""
        return self.obs_cov.mean(axis=_DRAWS)

    @property
    def obs_corr_mean(self) -> Array:
        """The posterior mean of the correlations, ``(p, p)``."""
        return self.obs_corr.mean(axis=_DRAWS)

    def obs_cov_interval(self, level: float = 0.95) -> Interval:
        """Central posterior intervals for the entries of Σ."""
        return _interval(self.obs_cov, level)

    def obs_corr_interval(self, level: float = 0.95) -> Interval:
        """Central posterior intervals for the correlations."""
        return _interval(self.obs_corr, level)

    @cached_property
    def rhat(self) -> Array:
        """Rank-normalised split R-hat for each entry of Σ, ``(p, p)``."""
        return diagnose(self.obs_cov, split_rhat)

    @cached_property
    def ess(self) -> Array:
        """The bulk effective sample size for each entry of Σ, ``(p, p)``."""
        return diagnose(self.obs_cov, bulk_ess)

    def _complaints(self) -> dict[int, str]:
        """Describe each member whose chains have not mixed."""
        rhat, ess = self.rhat.max(axis=(-2, -1)), self.ess.min(axis=(-2, -1))
        if self.evolution_cov is not None:  # Its fixed entries have NaN.
            rhat = np.maximum(
                rhat, np.fmax.reduce(diagnose(self.evolution_cov, split_rhat), (-2, -1))
            )
            ess = np.minimum(ess, np.fmin.reduce(diagnose(self.evolution_cov, bulk_ess), (-2, -1)))
        rhat, ess = np.atleast_1d(rhat, ess)
        return {
            i: f"R-hat reaches {rhat[i]:.3f} (at most 1.05 is wanted) and the effective sample "
            f"size falls to {ess[i]:.0f} (at least 100); raise draws and burn."
            for i in np.flatnonzero(~((rhat <= 1.05) & (ess >= 100) | self.failed)).tolist()
        }

    def _warn_if_not_mixed(self) -> None:
        if found := self._complaints():
            which = f" for {len(found)} series, the first being {min(found)}" * self._is_batch
            members = dict.fromkeys(found, f"{_NOT_MIXED}; raise draws and burn.")
            warn(f"{_NOT_MIXED}{which}: {found[min(found)]}", ConvergenceWarning, members)

    def summary(self, level: float = 0.95) -> Report:
        """Posterior means and intervals for Σ and the correlations, with the diagnostics."""
        if self._is_batch:
            raise ValueError("a summary is for one series, not a batch; choose one with found[i]")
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
            values = np.transpose(
                [variances.mean(axis=(0, 1)), *_interval(variances, level, (0, 1))]
            )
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
                *(f"{_NOT_MIXED}: {complaint}" for complaint in self._complaints().values()),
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
        shape = len(end.records), end.n_rows, self.model.n_series
        calendar = calendar_of(labels.index, end.n_rows)
        origin = Origin(shape, end.system.n_exog, labels, calendar, self._is_batch)
        return make_forecast(origin, partial(self._predict, rng), h, exog, given, obs_scale)

    def _predict(self, rng: Seed, future: Data) -> Distribution:
        end, d = self._end, self.model.n_states
        check_forecast(end, future.y.shape[1])
        n_batch, count = len(end.records), self._last_states.size // d
        size = count * (end.records.shape[1] + d * d)
        check_memory(size, "the states of the draws", "forecast one series at a time, by found[i]")
        draws = end.of(np.arange(n_batch).repeat(count // n_batch))
        if self.evolution_cov is not None:  # Its blocks and the discounts' do not overlap.
            roots = triangular_roots(self.evolution_cov.reshape(-1, d, d))
            roots += 0 if draws.system.frozen_root is None else draws.system.frozen_root[:, 0]
            system = replace(end.system, evolution=None, evolution_root=None).holding(roots)
            draws = replace(draws, system=system)
        draws["mean"][:] = self._last_states.reshape(count, -1)
        draws["obs_cov"][:] = self.obs_cov.reshape(count, -1)
        draws["cov"][:] = 0
        sampler = PathSampler(draws, future, np.full(n_batch, np.inf), mixture=True)
        paths = sampler.draw(count // n_batch, as_generator(rng))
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
        if self.states is not None and self.states.shape[-3] == self.obs_cov.shape[-3]:
            posterior["states"], dims["states"] = self.states, ["row", "state"]
        if self._is_batch:
            posterior = {name: np.moveaxis(draws, 0, 2) for name, draws in posterior.items()}
            dims = {name: ["member", *own] for name, own in dims.items()}
        coords = dict.fromkeys(("series", "other_series"), names)
        coords |= dict.fromkeys(("state", "other_state"), self.state_names)
        arviz = require("arviz_base", "arviz")
        return arviz.from_dict({"posterior": posterior}, coords=coords, dims=dims)
