"""Rank-normalised split R-hat and the bulk effective sample size (Vehtari and others, 2021).

The functions take many quantities at once, as ``(quantities, chains, draws)``.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from dlmcov._base.types import Array
from dlmcov.filtering.uncertainty import entry_positions

_FEWEST_DRAWS = 8
_PART_DOUBLES = 2**16


def _halves(chains: Array) -> Array:
    half = chains.shape[2] // 2
    return np.concatenate([chains[:, :, :half], chains[:, :, -half:]], axis=1)


def _normal_scores(chains: Array) -> Array:
    """Blom's scores of the ranks among all of a quantity's draws."""
    draws = chains.reshape(len(chains), -1)
    n, scores = draws.shape[1], np.empty(draws.shape)
    np.put_along_axis(scores, draws.argsort(axis=1), ndtri((np.arange(n) + 0.625) / (n + 0.25)), 1)
    return scores.reshape(chains.shape)


def _variances(chains: Array) -> tuple[Array, Array]:
    """Return the mean variance within a chain, and the estimate of the posterior's."""
    within = chains.var(axis=2).mean(axis=1)
    return within / (1 - 1 / chains.shape[2]), within + chains.mean(axis=2).var(axis=1, ddof=1)


def split_rhat(chains: Array) -> Array:
    """The larger of those of the draws and of their distances from the median."""
    chains = _halves(chains if chains.shape[1] > 1 else _halves(chains))
    distances = np.abs(chains - np.median(chains, axis=(1, 2), keepdims=True))
    within, whole = _variances(_normal_scores(np.concatenate([chains, distances])))
    return np.sqrt(whole / within).reshape(2, -1).max(axis=0)


def bulk_ess(chains: Array) -> Array:
    """The autocorrelations are summed in pairs, as Geyer's initial monotone sequence."""
    chains = _normal_scores(_halves(chains))
    (count, n_chains, n), (within, whole) = chains.shape, _variances(chains)
    spectra = np.fft.rfft(chains - chains.mean(axis=2, keepdims=True), 2 * n)
    autocovs = np.fft.irfft((spectra.real**2 + spectra.imag**2).mean(axis=1))[:, :n] / n
    correlations = 1 - (within[:, None] - autocovs) / whole[:, None]
    correlations[:, 0] = 1
    pairs = correlations[:, : (n - 1) // 2 * 2].reshape(count, -1, 2).sum(axis=2)
    is_summed = np.minimum.accumulate(pairs[:, :-1] > 0, axis=1)
    total = (np.minimum.accumulate(pairs[:, :-1], axis=1) * is_summed).sum(axis=1)
    following = correlations[range(count), 2 * is_summed.sum(axis=1)].clip(0)
    return n_chains * n / np.maximum(2 * total + following - 1, 1 / np.log10(n_chains * n))


def diagnose(draws: Array, statistic: Callable[[Array], Array]) -> Array:
    """A statistic of each entry of ``(..., chains, draws, n, n)``; NaN where it never varies."""
    *lead, n_chains, n_draws, n, _ = draws.shape
    (rows, columns), draws = np.triu_indices(n), draws.reshape(-1, n_chains, n_draws, n, n)
    values = np.full((len(draws), len(rows)), np.nan)
    varies = (np.ptp(draws, axis=(1, 2))[:, rows, columns] > 0) & (n_draws >= _FEWEST_DRAWS)
    places, step = np.argwhere(varies), max(_PART_DOUBLES // (n_chains * n_draws), 1)
    for first in range(0, len(places), step):
        members, entries = places[first : first + step].T
        values[members, entries] = statistic(draws[members, :, :, rows[entries], columns[entries]])
    return values[:, entry_positions(n)].reshape(*lead, n, n)
