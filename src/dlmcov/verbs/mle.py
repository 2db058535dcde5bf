"""Maximum likelihood for Σ, and optionally Ω."""

from dataclasses import replace
from typing import Any

import numpy as np

from dlmcov._base.checks import as_count
from dlmcov._base.errors import ConvergenceWarning, warn
from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import deviations, outer, squared
from dlmcov._base.threads import serial_blas
from dlmcov._base.types import Array, Flags, Integers
from dlmcov._engine import triangular_roots
from dlmcov._engine.conditional import Conditional, condition_on_lags
from dlmcov._engine.failures import raise_first_failure
from dlmcov._engine.pilot import complete_prior
from dlmcov._engine.state import Method, advance
from dlmcov.data.arrays import Data, read_data
from dlmcov.models.dlm import Model, system_of
from dlmcov.models.start import unit_variances
from dlmcov.priors.default import data_scales
from dlmcov.priors.prior import FullPrior, Prior, as_prior
from dlmcov.priors.window import fill_unknown, first_window
from dlmcov.results.likelihood import MLEResult
from dlmcov.verbs.evolution import evolution_blocks
from dlmcov.verbs.maximize import Maximum, is_gradient_right, maximize, with_numerical_gradient

_TRIAL = 0.01  # of the data's changes: a move along a ridge of the likelihood
_SHARES = (0.3, 1e-2, 1e-4)  # of the data's changes, at which the search for Ω may start


class _Factored:
    """A covariance (A C)'(A C): C is the root of a first guess, and A is upper triangular.

    A's entries are the parameters. They have no units and no bounds, and a singular covariance
    is an ordinary point among them.
    """

    def __init__(self, guess: Array, blocks: list[Integers]) -> None:
        self.root = np.zeros_like(guess)
        free = np.zeros(guess.shape, dtype=bool)
        for states in blocks:
            block = np.ix_(states, states)
            shrunk = 0.999 * guess[block] + 0.001 * np.diag(np.diag(guess[block]))
            self.root[block], free[block] = np.linalg.cholesky(shrunk).T, True
        self.rows, self.columns = np.nonzero(np.triu(free))
        sizes = np.linalg.norm(self.root, axis=0)
        self.units = outer(np.where(sizes > 0, sizes, 1))
        self.start = (self.rows == self.columns).astype(float)

    def factor(self, point: Array) -> Array:
        upper = np.zeros(self.root.shape)
        upper[self.rows, self.columns] = point
        return upper @ self.root

    def pull_back(self, factor: Array, gradient: Array) -> Array:
        return 2 * (factor @ gradient @ self.root.T)[self.rows, self.columns]

    def point_of(self, cov: Array) -> Array:
        free = np.ix_(*[np.unique(self.rows)] * 2)
        upper = np.zeros(self.root.shape)
        upper[free] = triangular_roots(cov[free][None])[0] @ np.linalg.inv(self.root[free])
        return upper[self.rows, self.columns]

    def slopes(self, point: Array) -> Array:
        """Of the free entries (columns) in the parameters (rows)."""
        factor, i, j = self.factor(point)[self.rows], self.rows, self.columns
        return factor[:, i] * self.root[j][:, j] + factor[:, j] * self.root[j][:, i]

    def change(self, point: Array, step: Array) -> Array:
        """How a step moves the covariance, in units of the first guess's variances."""
        change = np.zeros(self.root.shape)
        change[self.rows, self.columns] = step @ self.slopes(point)
        return (change + np.triu(change, 1).T) / self.units

    def sampling_cov(self, point: Array, cov: Array) -> Array:
        """Of the free entries, by the delta method from the covariance of the parameters."""
        return self.slopes(point).T @ cov @ self.slopes(point)

    def standard_errors(self, point: Array, cov: Array) -> Array:
        errors = np.zeros(self.root.shape)
        errors[self.rows, self.columns] = deviations(self.sampling_cov(point, cov))
        return np.maximum(errors, errors.T)


def _pilot(series: Conditional, evolution: Array | None) -> tuple[float, Array]:
    """One pass of Algorithm 1 under this Ω: its log-likelihood, and its Σ."""
    if evolution is not None:
        stack = evolution[None]
        series = series.with_system(evolution=stack, evolution_root=triangular_roots(stack))
    state = replace(series.start.copy(), method=Method("spectral"))
    advance(state, series.y, series.exog, {})
    if state["status"].any():
        return -np.inf, series.start.obs_cov[0]
    return state["loglik"].item(), state.obs_cov[0]


class _Search:
    """The likelihood of one series, in the parameters of Σ and then of Ω."""

    def __init__(self, series: Conditional, noise: _Factored, drift: _Factored | None) -> None:
        self.series, self.noise, self.drift, self.k = series, noise, drift, len(noise.start)
        self.likelihood = series.likelihood()
        self.gradients = np.empty(noise.root.shape), np.empty((series.start.system.n_states,) * 2)

    def objective(self, point: Array) -> tuple[float, Array]:
        noise, drift, factor = self.noise, self.drift, self.noise.factor(point[: self.k])
        if drift:
            drift_factor = drift.factor(point[self.k :])
            self.likelihood.set_evolution(squared(drift_factor))
        value = self.likelihood.evaluate(factor.T @ factor, *self.gradients)
        if not np.isfinite(value):
            return -np.inf, np.full(len(point), np.nan)
        slope = noise.pull_back(factor, self.gradients[0])
        if drift:
            slope = np.r_[slope, drift.pull_back(drift_factor, self.gradients[1])]
        return value, slope

    def run(self, obs_cov: Array, evolution: Array | None, max_iter: int) -> Maximum:
        system, missing = self.series.start.system, np.isnan(self.series.y[0])
        start = self.noise.point_of(0.999 * obs_cov + 0.001 * np.diag(np.diag(obs_cov)))
        if self.drift and evolution is not None:
            start = np.r_[start, self.drift.point_of(evolution)]
        # The adjoint leaves out how a drift depends on P if it is nested, held or partly vague.
        gaps = (missing & np.maximum.accumulate(~missing)).any()
        exact = not (system.nested or (system.is_discounted and gaps))
        exact = exact and (not system.is_discounted or is_gradient_right(self.objective, start))
        objective = self.objective if exact else with_numerical_gradient(self.objective)
        return maximize(objective, start, float((~missing).sum(axis=0).max()), max_iter)

    def undetermined(self, best: Maximum) -> list[Flags]:
        """The entries of Σ, and of Ω, that can move at no cost in likelihood.

        At a singular estimate some parameters are flat but move nothing, so each move is tried.
        """
        parts = [(self.noise, slice(self.k))]
        parts += [(self.drift, slice(self.k, None))] if self.drift else []
        covs = [squared(part.factor(best.point[own])) / part.units for part, own in parts]
        loose = [np.zeros(cov.shape, bool) for cov in covs]
        for direction in (*best.flat, *-best.flat):
            changes = [part.change(best.point[own], direction[own]) for part, own in parts]
            scale = _TRIAL / max(max(np.abs(change).max() for change in changes), 1e-300)
            moved = [_nearest_cov(cov + scale * c) for cov, c in zip(covs, changes, strict=True)]
            moves = [np.abs(new - cov) for new, cov in zip(moved, covs, strict=True)]
            if self.drift:
                self.likelihood.set_evolution(moved[1] * self.drift.units)
            value = self.likelihood.evaluate(moved[0] * self.noise.units, *self.gradients)
            if value > best.value - 1e-4 and max(map(np.max, moves)) > _TRIAL / 2:
                loose = [old | (move > _TRIAL / 20) for old, move in zip(loose, moves, strict=True)]
        return loose


def _nearest_cov(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return squared((vectors * np.sqrt(values.clip(0))).T) * outer(np.diag(matrix) != 0)


def _find_maximum(
    model: Model, series: Conditional, data: Data, blocks: list[Integers], max_iter: int
) -> tuple[_Search, Maximum]:
    """The search starts from the data's own scale; from the model's Ω too, if that is better."""
    everything = [np.arange(model.n_series)]
    if not blocks:
        guess = _pilot(series, None)[1]
        search = _Search(series, _Factored(guess, everything), None)
        return search, search.run(guess, None, max_iter)
    window = first_window(data.y, data.y.shape[1])
    scales = data_scales(model, data, window)
    unit = fill_unknown(unit_variances(model._components, scales, scales.noise))[0]
    unit = np.diag(unit * (np.diag(model.evolution_cov) > 0))
    pilots = {share: _pilot(series, share * unit) for share in _SHARES}
    share = max(pilots, key=lambda share: pilots[share][0])
    noise = _Factored(np.diag(scales.noise[0]), everything)
    search = _Search(series, noise, _Factored(unit, blocks))
    best = search.run(pilots[share][1], share * unit, max_iter)
    own = np.sum([_only(model.evolution_cov, states) for states in blocks], axis=0)
    value, obs_cov = _pilot(series, own)
    if value > best.value:
        best = max(best, search.run(obs_cov, own, max_iter), key=lambda found: found.value)
    return search, best


def _only(cov: Array, states: Integers) -> Array:
    inside = np.isin(np.arange(len(cov)), states)
    return cov * np.outer(inside, inside)


def _fit_series(
    model: Model, prior: FullPrior, data: Data, blocks: list[Integers], max_iter: int, context: str
) -> tuple[Any, ...]:
    """The fields of `MLEResult` up to ``converged``, and whether the model is identified."""
    series = condition_on_lags(model._system, prior, data, context=context)
    for absent in np.flatnonzero(np.isnan(series.y[0]).all(axis=0)):
        name = data.labels.series_names(model.n_series)[absent]
        raise ValueError(f"{context}series {name!r} has no values, so no likelihood; drop it")
    search, best = _find_maximum(model, series, data, blocks, max_iter)
    if not np.isfinite(best.value):
        failed = replace(series.start, records=search.likelihood.record[None])
        raise_first_failure(failed, data.labels, context=context)
    noise, drift, k = search.noise, search.drift, search.k
    loose, cov = search.undetermined(best), best.cov
    unknown = loose[0][noise.rows, noise.columns]
    sampling_cov = noise.sampling_cov(best.point[:k], cov[:k, :k])
    return (
        squared(noise.factor(best.point[:k])),
        np.where(unknown | unknown[:, None], np.nan, sampling_cov),
        drift and squared(drift.factor(best.point[k:])),
        drift and np.where(loose[1], np.nan, drift.standard_errors(best.point[k:], cov[k:, k:])),
        best.value,
        best.converged,
        not any(map(np.any, loose)),
    )


def _warn_of_failures(converged: Any, identified: Any, batch: bool) -> None:
    def which(failed: Flags) -> str:
        return f" for {failed.sum()} series, the first being {np.argmax(failed)}" if batch else ""

    if not converged.all():
        warn(
            f"mle did not converge{which(~converged)}. A constant or duplicated series has no "
            "maximum; otherwise raise max_iter",
            ConvergenceWarning,
        )
    if not identified.all():
        warn(
            f"the model is not identified{which(~identified)}: other values of the entries whose "
            'standard errors are NaN fit as well. Use estimate_evolution="diagonal", set some of '
            "Ω to zero, or drop a part"
        )


def mle(
    model: Model,
    y: Any,
    prior: Prior | None = None,
    *,
    exog: Any = None,
    estimate_evolution: bool | str = False,
    max_iter: int = 1000,
) -> MLEResult:
    """Maximise the exact likelihood over Σ, with an analytic gradient.

    Parameters
    ----------
    y : array_like or data frame
        As for `filter`; a batch is fitted series by series.
    prior : Prior, optional
        Only its state matters; ``obs_cov`` and ``weight`` play no part.
    estimate_evolution : bool or "diagonal"
        Estimate Ω too. Each part of the model has its own block, and a state whose variance in
        the model is zero stays so. The other variances may be in any units.

    Warns
    -----
    ConvergenceWarning
        If ``converged`` is false for any series.
    UserWarning
        If the maximum is a ridge, so that the model is not identified.

    Examples
    --------
    >>> import dlmcov
    >>> y = [[1.0], [3.0], [1.0], [3.0]]
    >>> mle(dlmcov.local_level(1), y, dlmcov.Prior(2, 0)).obs_cov.round(3)
    array([[1.]])
    """
    system = system_of(model)
    system.require_likelihood("mle")
    blocks = evolution_blocks(model, estimate_evolution, "estimate_evolution")
    max_iter = as_count(max_iter, "max_iter")
    data = read_data(system, y, exog)
    p, d = system.n_series, system.n_states
    k = sum(size * (size + 1) // 2 for size in (p, *map(len, blocks)))
    size = data.y.shape[1] * p * (p + 2 * d) + (6 + len(data.y)) * k**2
    check_memory(size, f"a likelihood with {k:,} parameters", "use dlmcov.filter instead")
    given = as_prior(prior)
    seed = replace(given, obs_cov=None, diffuse=True)  # S_0 only starts the search
    whole_prior = complete_prior(model, seed, data, check_scale=False)
    whole_prior = replace(whole_prior, diffuse=given._may_be_diffuse())
    with serial_blas(max(system.size, k)):
        fits = [
            _fit_series(
                model,
                whole_prior.of(member),
                data.of(member),
                blocks,
                max_iter,
                f"in series {member} of the batch, " if data.batch else "",
            )
            for member in range(len(data.y))
        ]
    *columns, identified = zip(*fits, strict=True)
    _warn_of_failures(np.array(columns[-1]), np.array(identified), data.batch)
    fields: list[Any] = [None if own[0] is None else np.array(own) for own in columns]
    found = MLEResult(*fields, model=model, names=data.labels.series_names(p))  # type: ignore[misc]
    return found if data.batch else found[0]
