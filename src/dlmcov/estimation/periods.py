"""Starts for free periods: the peaks of the periodogram that the model's other parts leave."""

from itertools import islice, permutations

import numpy as np

from dlmcov._base.types import Array
from dlmcov.data.arrays import Data
from dlmcov.data.row_times import usual_steps
from dlmcov.estimation.parameters import ParameterSpace
from dlmcov.filtering.priors.window import fill_unknown
from dlmcov.models.dlm import Model

_PADDING = 8  # frequencies for each Fourier frequency
_BAND = 16  # Fourier frequencies that share a background
_SPARE_PEAKS = 3


def _changes(data: Data) -> Array:
    """Return the series' changes, less their regression on those of exog."""
    changes = np.diff(data.y, axis=1)
    seen, changes = ~np.isnan(changes), np.nan_to_num(changes)
    changes -= changes.sum(axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True).clip(1) * seen
    if data.regressors is not None:
        x = np.diff(data.regressors, axis=1)
        x = x / np.maximum(np.abs(x).max(axis=1, keepdims=True), 1e-300)
        changes -= x @ (np.linalg.pinv(x) @ changes) * seen
    return changes


def _on_grid(changes: Array, data: Data) -> tuple[Array, float]:
    """Return the sums of the changes over equal spans of time, and the length of one."""
    if data.times is None:
        return changes, 1.0
    elapsed = data.steps.cumsum(axis=1)
    middles = (elapsed[:, 1:] + elapsed[:, :-1]) / 2
    span = max(float(np.median(usual_steps(data.steps))), middles.max() / (4 * changes.shape[1]))
    places = (middles / span).astype(int)
    sums = np.zeros((len(changes), places.max() + 2, changes.shape[2]))
    np.add.at(sums, (np.arange(len(sums))[:, None], places), changes)
    return sums, span


def _periodograms(changes: Array) -> tuple[Array, Array]:
    """Return that of the changes over its local median, and as it is; each is ``(B, frequencies)``.

    The first shows a steady wave of any length, and the second a cycle that wanders.
    """
    width = _PADDING * _BAND
    power = np.abs(np.fft.rfft(changes, _PADDING * (changes.shape[1] + 1), axis=1)) ** 2
    power /= fill_unknown(power.sum(axis=1))[:, None]
    n_batch, size, p = power.shape
    bands = np.pad(power, [(0, 0), (0, -size % width), (0, 0)], "symmetric")
    medians = np.median(bands.reshape(n_batch, -1, width, p), axis=2).repeat(width, axis=1)
    return (power / np.maximum(medians[:, :size], 1e-300)).sum(axis=2), power.sum(axis=2)


def _taken_frequencies(model: Model, space: ParameterSpace) -> list[float]:
    """Return the frequencies of the fixed seasons and cycles, and of the periods with a start."""
    free = {entry.part: entry for entry in space.numbers if entry.unknown.setting == "period"}
    taken = [0.0]
    for place, part in enumerate(model._components):
        if place in free and (start := free[place].unknown.start) is not None:
            taken.append(1 / free[place].unknown.values(np.reshape(start, (1, 1))).item())
        elif place not in free and part.kind in ("seasonal", "cycle"):
            assert part.transition is not None
            taken += np.abs(np.angle(np.linalg.eigvals(part.transition[0])) / (2 * np.pi)).tolist()
    return taken


def _peaks(data: Data, taken: list[float], count: int) -> Array:
    """Return distinct periods, ``(B, count)``, from the two periodograms in turn."""
    changes, span = _on_grid(_changes(data), data)
    powers, length = _periodograms(changes), span * (changes.shape[1] + 1)
    frequencies = np.arange(powers[0].shape[1]) / (_PADDING * length)
    is_open = np.abs(frequencies - np.array(taken)[:, None]).min(axis=0) > 1.5 / length
    is_open, found = np.tile(is_open, (len(data.y), 1)), []
    for turn in range(count):
        power = powers[turn % 2]
        is_peak = (power > np.roll(power, 1, axis=1)) & (power >= np.roll(power, -1, axis=1))
        found.append(frequencies[1 + (power * is_peak * is_open)[:, 1:].argmax(axis=1)])
        is_open &= np.abs(frequencies - found[-1][:, None]) > 2 / length
    return 1 / np.transpose(found)


def peak_periods(model: Model, data: Data, space: ParameterSpace, count: int) -> dict[str, Array]:
    """Return ``(B, count)`` starts for each free period that has none. No two share a peak."""
    periods = [entry for entry in space.numbers if entry.unknown.setting == "period"]
    names = [entry.name for entry in periods if entry.unknown.start is None]
    if not names or data.y.shape[1] < 3:
        return {}
    peaks = _peaks(data, _taken_frequencies(model, space), len(names) + _SPARE_PEAKS)
    choices = list(islice(permutations(range(peaks.shape[1]), len(names)), 1000))
    # The highest peaks are tried again and again, each time with other variances.
    ranked = np.array(sorted(choices, key=sum))
    turns = np.cumsum(np.arange(count) % 2) * (np.arange(count) % 2) % len(ranked)
    return {name: peaks[:, ranked[turns, place]] for place, name in enumerate(names)}
