"""The first values of each series, from which a default prior takes its scale."""

from typing import NamedTuple

import numpy as np

from dlmcov._base.checks import first_true
from dlmcov._base.types import Array, Integers
from dlmcov._priors import are_positive, measure_window, starts_plainly
from dlmcov.models.system import System

PRIOR_ROWS = 20
_SPIKE = 6  # median changes
_SPARE_ROWS = 8  # beyond those that only resolve the state


class Window(NamedTuple):
    values: Array  # (B, up to size, p), without gaps, and padded with NaN
    first: Integers  # (B, p): the rows that were read
    stop: Integers

    def rows(self, n_rows: int) -> np.ndarray:
        """Which values were read, ``(B, n_rows, p)``."""
        row = np.arange(n_rows)[:, None]
        return (self.first[:, None] <= row) & (row < self.stop[:, None])


def window_size(system: System) -> int:
    each = system.n_states // system.design.shape[-2] - system.n_lags * system.n_series
    return max(PRIOR_ROWS, each + _SPARE_ROWS)


def rows_from(values: Array, first: Integers, size: int) -> Array:
    """Take ``size`` rows of each column from its first row on, with NaN beyond the end."""
    rows = first[:, None] + np.arange(size)[:, None]
    taken = np.take_along_axis(values, np.minimum(rows, values.shape[1] - 1), axis=1)
    return np.where(rows < values.shape[1], taken, np.nan)


def first_window(y: Array, size: int) -> Window:
    """Take ``size`` rows from each series' first value; more, if it is seldom seen or constant."""
    size = min(size, y.shape[1])
    values, first = y[:, :size].copy(), np.zeros(y.shape[::2], np.int64)
    if starts_plainly(values):  # This is nearly always so.
        return Window(values, first, first + size)
    if np.isnan(values).any():
        first = np.argmax(~np.isnan(y), axis=1)
        values = rows_from(y, first, size)
        values = np.take_along_axis(values, np.argsort(np.isnan(values), 1, kind="stable"), axis=1)
    stop = first + size
    silent = ~(np.abs(values - values[:, :1]) > 0).any(axis=1) | np.isnan(values[:, :3]).any(axis=1)
    for member, series in zip(*np.nonzero(silent), strict=True):
        rows = np.flatnonzero(~np.isnan(y[member, :, series]))
        moved = y[member, rows, series] != values[member, 0, series]
        if moved.any():
            rows = np.r_[rows[0], rows[np.argmax(moved) :]][:size]
            values[member, :, series] = np.nan
            values[member, : len(rows), series] = y[member, rows, series]
            stop[member, series] = rows[-1] + 1
    return Window(values, first, np.where(np.isnan(values[:, 0]), first, stop))


def mean_square(values: Array) -> Array:
    """Over axis 1, ignoring NaN; zero if there is nothing else."""
    if not np.count_nonzero(gaps := np.isnan(values)):
        return np.add.reduce(values**2, 1) / max(values.shape[1], 1)
    seen = ~gaps
    return np.where(seen, values**2, 0).sum(axis=1) / np.maximum(seen.sum(axis=1), 1)


def fill_unknown(scales: Array) -> Array:
    """Replace each zero or infinite scale by the largest of its row, or by 1 if there is none."""
    if are_positive(scales.ravel()):
        return scales
    known = (scales > 0) & np.isfinite(scales)
    largest = np.where(known, scales, 0).max(axis=1, keepdims=True)
    return np.where(known, scales, np.where(largest > 0, largest, 1))


def window_moments(values: Array) -> tuple[Array, Array, Array]:
    """Return each series' first value, its mean squared change and its mean square.

    A series that never moves is given changes of 1% of its level.
    """
    found, is_ordinary = measure_window(np.ascontiguousarray(values))
    first, changes, squares = found[:, 0], found[:, 3], found[:, 2]
    if is_ordinary:
        return first, changes, squares
    sizes = found[:, 1]
    if np.count_nonzero(extreme := (sizes > 1e145) | ((sizes > 0) & (sizes < 1e-145))):
        position = first_true(extreme)
        raise ValueError(
            f"series {position[1]} of y starts at a size of {sizes[position]:.0e}, whose square "
            "a float cannot hold; rescale it"
        )
    return first, fill_unknown(np.where(changes > 0, changes, 1e-4 * squares)), squares


def without_spikes(y: Array, window: Window) -> Array:
    """The window with NaN for the values that stand far from those on both sides of them."""
    n_rows = min(int(window.stop.max()), y.shape[1])
    changes = np.sort(np.abs(np.diff(window.values, axis=1)), axis=1)
    if n_rows < 5:
        return y
    middle = (~np.isnan(changes)).sum(axis=1, keepdims=True) // 2
    typical, rows = np.take_along_axis(changes, middle, axis=1), y[:, :n_rows]
    medians = np.median([rows[:, :-2], rows[:, 1:-1], rows[:, 2:]], axis=0)
    far = np.abs(rows - np.pad(medians, [(0, 0), (1, 1), (0, 0)], "edge")) > _SPIKE * typical
    cleaned = y.copy()
    cleaned[:, :n_rows][far & (typical > 0)] = np.nan
    return cleaned
