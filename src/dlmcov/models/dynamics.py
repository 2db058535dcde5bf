"""The builders' transitions, for stacks of settings, and the covariance at which they settle.

The settings have a leading axis, and may be complex: that is how the search differentiates them.
"""

import numpy as np

from dlmcov._base.types import Array


def _for_each_series(
    entries: dict[tuple[int, int], Array | float], shape: tuple[int, ...]
) -> Array:
    """``shape = (n, states of one series, p)``. An entry is a number, ``(n,)`` or ``(n, p)``."""
    n, size, p = shape
    matrices = np.zeros((n, (size * p) ** 2), np.result_type(float, *entries.values()))
    for (i, j), entry in entries.items():
        first, step = (i * size * p + j) * p, size * p + 1
        values = entry.reshape(n, -1) if isinstance(entry, np.ndarray) else entry
        matrices[:, first : first + p * step : step] = values
    return matrices.reshape(n, size * p, size * p)


def trend_transition(p: int, order: int, damping: Array) -> Array:
    entries: dict[tuple[int, int], Array | float] = {(0, 0): 1.0}
    for i in range(1, order):
        entries |= {(i - 1, i): 1.0, (i, i): damping}
    return _for_each_series(entries, (len(damping), order, p))


def wave_transition(
    p: int, harmonics: tuple[int, ...], period: Array, damping: Array | float = 1.0
) -> Array:
    """A rotation for each harmonic; one that stands at exactly half the period only flips."""
    entries: dict[tuple[int, int], Array | float] = {}
    size = 0
    for j in harmonics:
        cosine, sine = (damping * f(2 * np.pi * j / period) for f in (np.cos, np.sin))
        entries[size, size] = cosine
        size += 1
        if not (period == 2 * j).all():
            entries |= {(size - 1, size): sine, (size, size - 1): -sine, (size, size): cosine}
            size += 1
    return _for_each_series(entries, (max(len(period), np.size(damping)), size, p))


def companion_transition(p: int, coefficients: Array) -> Array:
    n, order = coefficients.shape[:2]
    entries: dict[tuple[int, int], Array | float] = {(i, i - 1): 1.0 for i in range(1, order)}
    entries |= {(0, i): coefficients[:, i] for i in range(order)}
    return _for_each_series(entries, (n, order, p))


def coefficients_of(partials: Array) -> Array:
    """An autoregression's, from its partial autocorrelations ``(n, order, ...)``: Levinson."""
    coefficients = partials.copy()
    for k in range(1, partials.shape[1]):
        coefficients[:, :k] -= partials[:, k, None] * coefficients[:, k - 1 :: -1]
    return coefficients


def partial_correlations(coefficients: Array) -> Array:
    """The reverse, for one setting. Not all lie within ±1 unless the process is stationary."""
    partials = coefficients.copy()
    with np.errstate(all="ignore"):
        for k in range(len(partials) - 1, 0, -1):
            partials[:k] = (partials[:k] + partials[k] * partials[k - 1 :: -1]) / (
                1 - partials[k] ** 2
            )
    return partials


def stationary_cov(transition: Array, evolution: Array) -> Array:
    """The P with P = G P G' + Ω, for stacks of stable G: the sum of G^k Ω G'^k."""
    n, size, _ = np.broadcast_shapes(transition.shape, evolution.shape)
    if size == 1:
        return evolution / (1 - transition**2)
    if size <= 6:  # a linear system is quickest
        both = transition[:, :, None, :, None] * transition[:, None, :, None, :]
        system = np.eye(size * size) - both.reshape(-1, size * size, size * size)
        cov = np.linalg.solve(system, evolution.reshape(-1, size * size, 1)).reshape(n, size, size)
    else:
        cov = evolution
        for _ in range(60):  # each round doubles the terms
            cov, transition = cov + transition @ cov @ transition.mT, transition @ transition
            if not np.abs(transition).max() > 1e-9:
                break
    return (cov + cov.mT) / 2
