"""The diagonal blocks of G for a damped trend, a harmonic and an autoregression.

States run with the series varying fastest, so those of one series lie p apart.
"""

from libc.math cimport cos, sin

from dlmcov._core.base.records cimport *

cdef enum:
    TREND
    HARMONIC
    COMPANION


cdef struct Block:
    int kind
    index first  # state
    index order  # states of one series
    index n_sets  # of numbers: p if they are per series, or else 1


cdef inline void set_block(
    double* transition, Block block, const double* numbers, double angle, index p, index d
) noexcept nogil:
    """`numbers` has the dampings, or the coefficients (order, n_sets). The zeros are left alone."""
    cdef double* corner
    cdef const double* per_series
    cdef index i, series
    for series in range(p):
        corner = transition + (block.first + series) * (d + 1)
        per_series = numbers + series % block.n_sets
        if block.kind == TREND:
            corner[0] = 1
            for i in range(1, block.order):
                corner[i * p * (d + 1) - p * d], corner[i * p * (d + 1)] = 1, per_series[0]
        elif block.kind == COMPANION:
            corner[0] = per_series[0]
            for i in range(1, block.order):
                corner[i * p], corner[i * p * (d + 1) - p] = per_series[i * block.n_sets], 1
        else:
            corner[0] = per_series[0] * cos(angle)
            if block.order == 2:
                corner[p] = per_series[0] * sin(angle)
                corner[p * d], corner[p * (d + 1)] = -corner[p], corner[0]


cdef inline void durbin_levinson(double* x, index order, index n_sets) noexcept nogil:
    """Turn partial autocorrelations (order, n_sets) into the coefficients of autoregressions."""
    cdef double partial, near, far
    cdef index i, j, k
    for j in range(n_sets):
        for k in range(order):
            partial = x[k * n_sets + j]
            for i in range((k + 1) // 2):
                near, far = x[i * n_sets + j], x[(k - 1 - i) * n_sets + j]
                x[i * n_sets + j] = near - partial * far
                x[(k - 1 - i) * n_sets + j] = far - partial * near
