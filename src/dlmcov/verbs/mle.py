"""Maximum likelihood for Σ, and optionally Ω."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from dlmcov._base.checks import as_count
from dlmcov._base.errors import ConvergenceWarning, warn
from dlmcov._base.limits import check_memory
from dlmcov._base.matrices import diagonal_matrices, diagonals, outer, squared
from dlmcov._base.threads import serial_blas
from dlmcov._base.types import Array, Flags, Integers
from dlmcov._engine import triangular_roots
from dlmcov._engine.conditional import Conditional, condition_on_lags, independent_groups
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
from dlmcov.verbs.factored import Factored, shrunk
from dlmcov.verbs.maximize import Maxima, is_gradient_right, maximize, with_numerical_gradient

_TRIAL_DOUBLES = 2**21  # of trial points that are held at once
_TRIAL = 0.01  # of the data's changes: a move along a ridge of the likelihood
_SHARES = (0.3, 1e-2, 1e-4)  # of the data's changes, at which the search for Ω may start


def _pilot(series: Conditional, evolutions: Array | None) -> tuple[Array, Array]:
    """One pass of Algorithm 1, each series under its own Ω: the log-likelihoods, and each Σ."""
    if evolutions is not None:
        roots = triangular_roots(evolutions)
        series = series.with_system(evolution=evolutions[:, None], evolution_root=roots[:, None])
    state = replace(series.start.copy(), method=Method("spectral"))
    advance(state, series.y, series.exog, {})
    failed, obs_covs = state["status"][:, 0] != 0, state.obs_cov
    obs_covs[failed] = series.start.obs_cov[failed]
    return np.where(failed, -np.inf, state["loglik"][:, 0]), obs_covs


class _Search:
    """The likelihoods of a batch, in the parameters of Σ and then, if it is free, of Ω."""

    def __init__(self, series: Conditional, *parts: Factored) -> None:
        self.series, self.likelihood = series, series.likelihood()
        spans = slice(parts[0].size), slice(parts[0].size, None)
        self.parts = list(zip(parts, spans, strict=False))

    def evaluate(self, covs: list[Array], members: Integers) -> tuple[Array, list[Array]]:
        d = self.series.start.system.n_states
        bars = [np.empty(covs[0].shape), np.empty((len(members), d, d))]
        return self.likelihood.evaluate(covs[0], bars[0], bars[1], members, *covs[1:]), bars

    def objective(self, points: Array, members: Integers) -> tuple[Array, Array]:
        if (half := len(points) // 2) * self.series.start.system.size**2 > _TRIAL_DOUBLES:
            halves = (self.objective(points[own], members[own]) for own in np.s_[:half, half:])
            values, slopes = (np.concatenate(own) for own in zip(*halves, strict=True))
            return values, slopes
        factors = [part.factor(points[:, own], members) for part, own in self.parts]
        values, bars = self.evaluate([squared(factor) for factor in factors], members)
        slopes = np.empty(points.shape)
        with np.errstate(all="ignore"):
            for (part, own), factor, bar in zip(self.parts, factors, bars, strict=False):
                slopes[:, own] = part.pull_back(factor, bar, members)
        if (failed := ~np.isfinite(values)).any():
            values[failed], slopes[failed] = -np.inf, np.nan
        return values, slopes

    def run(self, members: Integers, max_iter: int, obs_covs: Array, *evolutions: Array) -> Maxima:
        system, seen = self.series.start.system, ~np.isnan(self.series.y)
        pairs = zip(self.parts, (shrunk(obs_covs), *evolutions), strict=True)
        start = np.hstack([part.point_of(covs, members) for (part, _), covs in pairs])
        # The adjoint leaves out how a drift depends on P if it is nested, held or partly vague.
        inexact = np.full(len(seen), system.nested)
        if system.is_discounted:
            inexact |= (seen[:, :-1] & ~seen[:, 1:]).any(axis=(1, 2))
            inexact[members] |= ~is_gradient_right(self.objective, start, members)
        n_values = np.einsum("btp->bp", seen[members], dtype=float).max(axis=1)
        objective = with_numerical_gradient(self.objective, inexact)
        return maximize(objective, start, members, n_values, max_iter)

    def undetermined(self, best: Maxima) -> list[Flags]:
        """The entries of Σ, and of Ω, that can move at no cost in likelihood.

        At a singular estimate some parameters are flat but move nothing, so each move is tried.
        """
        loose = [np.zeros(part.root.shape, bool) for part, _ in self.parts]
        for member, row in np.argwhere(best.flat.any(axis=2)):
            both, point = np.full(2, member), best.point[[member, member]]
            steps = best.flat[member, row] * [[1], [-1]]
            covs = [squared(part.factor(point[:, own], both)) for part, own in self.parts]
            units = [part.units[member] for part, _ in self.parts]
            changes = [part.changes(point[:, own], steps[:, own], both) for part, own in self.parts]
            scale = _TRIAL / max(max(np.abs(change).max() for change in changes), 1e-300)
            triples = list(zip(covs, units, changes, strict=True))
            moved = [_nearest_cov(cov / unit + scale * c) * unit for cov, unit, c in triples]
            moves = [
                np.abs(new - old) / unit for new, (old, unit, _) in zip(moved, triples, strict=True)
            ]
            free = self.evaluate(moved, both)[0] > best.value[member] - 1e-4
            free &= np.max([move.max(axis=(1, 2)) for move in moves], axis=0) > _TRIAL / 2
            for flags, move in zip(loose, moves, strict=True):
                flags[member] |= (move[free] > _TRIAL / 20).any(axis=0)
        return loose


def _nearest_cov(matrices: Array) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    roots = (vectors * np.sqrt(values.clip(0))[:, None]).mT
    return squared(roots) * outer(diagonals(matrices) != 0)


def _find_maxima(
    model: Model, series: Conditional, data: Data, blocks: list[Integers], max_iter: int
) -> tuple[_Search, Maxima]:
    """The search starts from the data's own scale; from the model's Ω too, if that is better."""
    everything, members = [np.arange(model.n_series)], np.arange(len(data.y))
    if not blocks:
        guesses = _pilot(series, None)[1]
        search = _Search(series, Factored(guesses, everything))
        return search, search.run(members, max_iter, guesses)
    scales = data_scales(model, data, first_window(data.y, data.y.shape[1]))
    units = fill_unknown(unit_variances(model._components, scales, scales.noise))
    units = diagonal_matrices(units * (np.diag(model.evolution_cov) > 0))
    values, obs_covs = map(
        np.array, zip(*(_pilot(series, s * units) for s in _SHARES), strict=True)
    )
    chosen, noise = values.argmax(axis=0), Factored(diagonal_matrices(scales.noise), everything)
    search = _Search(series, noise, Factored(units, blocks))
    shares = np.array(_SHARES)[chosen, None, None]
    best = search.run(members, max_iter, obs_covs[chosen, members], shares * units)
    own = np.sum([_only(model.evolution_cov, states) for states in blocks], axis=0) + 0 * units
    values, obs_covs = _pilot(series, own)
    if len(again := np.flatnonzero(values > best.value)):
        other = search.run(again, max_iter, obs_covs[again], own[again])
        better = other.value > best.value[again]
        for kept, found in zip(best, other, strict=True):
            kept[again[better]] = found[better]
    return search, best


def _only(cov: Array, states: Integers) -> Array:
    inside = np.isin(np.arange(len(cov)), states)
    return cov * np.outer(inside, inside)


def _fit_group(
    model: Model,
    prior: FullPrior,
    data: Data,
    blocks: list[Integers],
    max_iter: int,
    context: Callable[[int], str],
) -> list[Any]:
    """The fields of `MLEResult` up to ``converged``, and whether each model is identified."""
    series = condition_on_lags(model._system, prior, data, context=context(0))
    if (missing := np.isnan(series.y)).any():
        for member, absent in np.argwhere(missing.all(axis=1)):
            name = data.labels.series_names(model.n_series)[absent]
            raise ValueError(
                f"{context(member)}series {name!r} has no values, so no likelihood; drop it"
            )
    search, best = _find_maxima(model, series, data, blocks, max_iter)
    for member in np.flatnonzero(~np.isfinite(best.value)).tolist():
        search.objective(best.point[[member]], np.array([member]))
        failed = replace(series.start, records=search.likelihood.records[:1])
        raise_first_failure(failed, data.labels, context=context(member))
    loose, (noise, own) = search.undetermined(best), search.parts[0]
    known = outer(~loose[0][:, noise.rows, noise.columns])
    sampling_cov = noise.sampling_cov(best.point[:, own], best.cov[:, own, own])
    fields = [squared(noise.factor(best.point[:, own])), np.where(known, sampling_cov, np.nan)]
    for drift, own in search.parts[1:]:
        errors = drift.standard_errors(best.point[:, own], best.cov[:, own, own])
        fields += [squared(drift.factor(best.point[:, own])), np.where(loose[1], np.nan, errors)]
    identified = ~np.any([flags.any(axis=(1, 2)) for flags in loose], axis=0)
    return [*fields, best.value, best.converged, identified]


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
        As for `filter`; each series of a batch has a fit of its own.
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
    groups = [
        part
        for group in independent_groups(system, data.y, np.arange(len(data.y)))
        for part in np.array_split(group, min(len(group), 1 + len(group) * k**2 // _TRIAL_DOUBLES))
    ]

    def fit(members: Integers) -> list[Any]:
        def context(place: int) -> str:
            return f"in series {members[place]} of the batch, " if data.batch else ""

        return _fit_group(
            model, whole_prior.of(members), data.of(members), blocks, max_iter, context
        )

    with serial_blas(max(system.size, k)):
        columns, order = zip(*map(fit, groups), strict=True), np.argsort(np.concatenate(groups))
    *fields, identified = (np.concatenate(column)[order] for column in columns)
    _warn_of_failures(fields[-1], identified, data.batch)
    given_fields: list[Any] = fields if blocks else [*fields[:2], None, None, *fields[2:]]
    found = MLEResult(*given_fields, model=model, names=data.labels.series_names(p))  # type: ignore[misc]
    return found if data.batch else found[0]
