"""Nodes for ``x^(-1/2) = Σ_k weight_k / (x + shift_k)``, to rounding for ``lowest <= x <= 1``.

This is the midpoint rule for ``(2/π) ∫ dt / (t² + x)`` after the substitution
``t = √lowest sc(u)`` of Hale, Higham and Trefethen (2008).
"""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ellipj, ellipkm1


def inverse_root_nodes(lowest: float, count: int) -> NDArray[np.float64]:
    """Return ``count`` shifts and, below them, their weights; ``count`` is even.

    The first two have no weight and the shift ``-lowest``. They are the test of the range: a
    matrix whose spectrum goes lower is not positive definite there.
    """
    count -= 2
    spacing = ellipkm1(lowest) / count
    sn, cn, dn, _ = ellipj((np.arange(count // 2) + 0.5) * spacing, 1 - lowest)
    shifts = lowest * (sn / cn) ** 2
    weights = 2 / np.pi * np.sqrt(lowest) * spacing * dn / cn**2
    # cn loses digits in the upper half of the nodes, which mirrors the lower under t → √lowest/t.
    mirrored = weights * np.sqrt(lowest) / shifts
    all_shifts = np.r_[-lowest, -lowest, shifts, lowest / shifts]
    return np.array([all_shifts, np.r_[0, 0, weights, mirrored]])
