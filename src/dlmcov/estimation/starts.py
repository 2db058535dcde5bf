"""Starting points: the best of some scattered points at the data's scale."""

from dataclasses import replace

import numpy as np

from dlmcov._base.matrices import diagonals
from dlmcov._base.types import Array, Integers
from dlmcov.data.arrays import Data
from dlmcov.estimation.entries import two_step_entries
from dlmcov.estimation.factored import Factored
from dlmcov.estimation.likelihood import PointLikelihood
from dlmcov.estimation.objective import Objective
from dlmcov.estimation.parameters import ParameterSpace
from dlmcov.estimation.periods import peak_periods
from dlmcov.filtering.method import Method
from dlmcov.filtering.priors.scales import data_scales
from dlmcov.filtering.priors.window import fill_unknown, first_window
from dlmcov.filtering.running import advance
from dlmcov.models.default_state import unit_variances
from dlmcov.models.dlm import Model
from dlmcov.models.entries import FreeEntries
from dlmcov.models.free_numbers import FreeCoefficients, FreeNumbers, FreeScale

_SHARE = 0.3  # of the data's changes, that each variance is first taken to explain
_RESCALINGS = 6


def from_pilot(likelihood: PointLikelihood) -> tuple[Objective, Array]:
    """A start from one pass of Algorithm 1, which comes near if Σ alone is to be found."""
    series, space = likelihood.series, likelihood.space
    obs_covs = series.start.obs_cov
    if space.has_free_noise:
        state = replace(series.start.copy(), method=Method("spectral"))
        advance(state, series.data, {})
        obs_covs = np.where(state["status"][:, :, None] != 0, obs_covs, state.obs_cov)
    factored = Factored(space, diagonals(obs_covs), obs_covs)
    points = np.zeros((len(obs_covs), 1, space.size))
    points[..., : space.n_entries] = space.rows == space.columns
    return Objective(likelihood, factored), points


def typical_variances(model: Model, data: Data, space: ParameterSpace) -> Array:
    """A typical variance for each variable."""
    if not (space.noise or space.evolutions):
        return np.empty((len(data.y), 0))
    scales = data_scales(model, data, first_window(data.y, data.y.shape[1]))
    states = fill_unknown(unit_variances(model._components, scales, scales.noise))
    root = data.obs_scale_root
    noise = scales.noise if root is None else scales.noise / (root**2).mean(axis=1)
    evolution = [
        np.exp(np.log(states[:, c.targets]).mean(axis=1)) / len(c.targets) for c in space.evolutions
    ]
    if scales.step is not None:
        evolution = [variances / scales.step for variances in evolution]
    return _SHARE * np.hstack([noise[:, : space.p * bool(space.noise)], *evolution])


def _scattered(count: int, size: int) -> Array:
    """Points that fill the unit cube evenly, from its middle on: Roberts' additive sequence."""
    root = 2.0
    for _ in range(20):
        root = (1 + root) ** (1 / (size + 1))
    return np.asarray((0.5 + np.arange(count)[:, None] * root ** -np.arange(1.0, size + 1)) % 1)


def _angles(unknown: FreeNumbers, shares: Array, data: Data, peaks: Array | None) -> Array:
    """Map points of the unit cube, ``(count, size)``, to angles, ``(B or 1, count, size)``."""
    if unknown.setting == "period":
        if unknown.start is not None:
            return unknown.start + 0 * shares
        shortest = unknown.bounds[0]
        ratio = max(min(data.steps.sum(axis=1).max() / 4, unknown.bounds[1]) / shortest, 2)
        periods = np.tile(1.2 * shortest * ratio**shares, (len(data.y), 1, 1))
        if peaks is not None:  # A quarter of the points stay scattered.
            at_peak = np.arange(len(shares)) % 4 < 3
            periods[:, at_peak, 0] = np.maximum(peaks[:, : at_peak.sum()], 1.001 * shortest)
        bounded = 1 / periods
    elif unknown.is_narrowed:
        bounded = unknown.low + (unknown.high - unknown.low) * (0.05 + 0.9 * shares)
    elif isinstance(unknown, FreeCoefficients) and unknown.low < 0:  # They are partials.
        first = np.arange(unknown.size) < unknown.size // unknown.shape[0]
        bounded = np.where(first, 0.97 - 1.7 * shares**2, 1.2 * shares - 0.6)
    elif isinstance(unknown, FreeScale):
        bounded = np.log(0.01) + np.log(300) * shares
    else:
        bounded = unknown.low + (unknown.high - unknown.low) * (1 - 0.6 * 0.02**shares)
    inside = (bounded - unknown.low) / (unknown.high - unknown.low)
    return np.arcsin(np.sqrt(inside.clip(0.01, 0.99) if unknown.is_narrowed else inside.clip(0, 1)))


def _candidates(
    factored: Factored, model: Model, data: Data, count: int, peaks: dict[str, Array]
) -> Array:
    """Return the points, ``(B, count, size)``. The first has the starts that were given."""
    space, shares = factored.space, _scattered(count, factored.space.size)
    points, variances = np.zeros((len(data.y), count, space.size)), space.rows == space.columns
    columns = np.flatnonzero(variances)
    points[..., columns] = 1.5 * 0.02 ** (shares[:, columns] ** 2)
    for name, unknown, place, span in space.numbers:
        if isinstance(unknown, FreeEntries):
            crude = two_step_entries(model, place, data)[unknown.setting][unknown.where]
            points[..., span] = unknown.angles(crude)
            points[:, ::4, span] = unknown.start  # The crude ones may be impossible.
        else:
            points[..., span] = _angles(unknown, shares[:, span], data, peaks.get(name))
        if unknown.start is not None:
            points[:, 0, span] = unknown.start
    if given := [cov for cov in space.evolutions if cov.start is not None]:
        entries = points[:, 0, : space.n_entries] ** 2 * factored.units
        for cov in given:
            first, stop = space.variables[cov.name].start, space.variables[cov.name].stop
            inside = (first <= space.rows) & (space.rows < stop)
            places = space.rows[inside] - first, space.columns[inside] - first
            entries[:, inside] = np.asarray(cov.start)[places]
        # The gradient vanishes at zero.
        entries += (1e-8 * factored.units + 1e-3 * entries) * variances
        points[:, 0, : space.n_entries] = factored.point_of(entries)
    return points


def _series_of(space: ParameterSpace, owners: Integers) -> Array:
    """Each variable's share in each series; all are pooled if any is shared."""
    series = [np.arange(space.p), *(owners[cov.targets] for cov in space.evolutions)]
    if any((each < 0).any() or (each != each[0]).any() for each in series[1:]):
        return np.ones((space.n_variables, 1))
    return np.eye(space.p)[np.hstack([series[0], *(each[0] for each in series[1:])])]


def from_screening(
    likelihood: PointLikelihood, model: Model, data: Data, n_starts: int
) -> tuple[Objective, Array]:
    """Each candidate is judged at the best common scale c of a series' variances.

    Along that scale the log-likelihood is about ``-(n log c + a / c) / 2``, whose slope gives a.
    """
    space, series, system = likelihood.space, likelihood.series, likelihood.series.start.system
    count, n_batch, k = min(max(8 * n_starts - 12, 8), 32), len(series.data.y), space.n_entries
    members = np.arange(n_batch).repeat(count)
    n_fixed = int(np.count_nonzero(system.evolution)) if system.evolution is not None else 0
    scalable = bool(space.noise and likelihood.exact[:k].all())
    n_free = sum(cov.targets.shape[1] * cov.targets.size for cov in space.evolutions)
    scalable = scalable and n_fixed <= n_free and not any(np.any(x.fixed) for x in space.evolutions)
    variances = typical_variances(model, data, space)
    peaks = peak_periods(model, data, space, count)
    for _ in range(_RESCALINGS):
        objective = Objective(likelihood, Factored(space, variances))
        points = _candidates(objective.factored, model, series.data, count, peaks)
        points = points.reshape(-1, space.size)
        gradients = np.zeros(points.shape)
        values = objective.values(points, members, gradients if scalable else None)
        if not scalable:
            break
        shares = _series_of(space, system.owners)
        n_values = (~np.isnan(series.data.y)).sum(axis=1)[members] @ shares[: space.p]
        scales = 1 + (points[:, :k] * gradients[:, :k]) @ shares[space.columns] / n_values
        scales = np.where(np.isfinite(scales), scales, 1).clip(0.03, 1e3)
        values += (n_values * (scales - 1 - np.log(scales))).sum(axis=1) / 2
        scales = scales @ shares.T
        points[:, :k] *= np.sqrt(scales[:, space.columns])
        highest = values.reshape(n_batch, -1).argmax(axis=1)
        best = scales.reshape(n_batch, count, -1)[np.arange(n_batch), highest]
        if not (small := best < 0.2).any():
            break
        variances = variances * np.where(small, best, 1)
    order = np.argsort(-np.nan_to_num(values, nan=-np.inf).reshape(n_batch, count), axis=1)
    chosen = np.arange(n_batch)[:, None], order[:, :n_starts]
    return objective, points.reshape(n_batch, count, -1)[chosen]
