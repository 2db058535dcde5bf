"""Householder reduction and shifted solves (sqrtm/tridiagonal.pxd), for a matrix in each lane."""

from dlmcov._core.base.simd cimport *
from dlmcov._core.sqrtm.bands cimport Bands, add_band_solves
from dlmcov._core.sqrtm.nodes cimport Nodes, middle_nodes, narrow_nodes, tight_nodes


cdef inline void reflect(lane_t* x, const lane_t* v, index n) noexcept nogil:
    """x = (I - v v') x"""
    cdef lane_t along = splat(0)
    cdef index j
    for j in range(n):
        along += v[j] * x[j]
    for j in range(n):
        x[j] -= along * v[j]


cdef inline lane_t reduce_row(lane_t* v, lane_t* a, index stride, index n) noexcept nogil:
    """Turn a row into the v that reflects it onto its first entry, and return that entry.

    The n by n matrix A below the row, of which the upper triangle is kept, is reflected with it.
    """
    cdef lane_t w[MAX_LANE_SERIES]
    cdef lane_t squares = splat(1e-290), along = splat(0), length, scale
    cdef index i, j
    for j in range(n):
        squares += v[j] * v[j]
        w[j] = splat(0)
    length = squares * rsqrt(squares)
    length = where_below(v[0], splat(0), -length, length)
    # A row of zeros gives v = 0.
    scale = where_below(splat(1e-250), squares, rsqrt(squares + length * v[0]), splat(0))
    v[0] += length
    for j in range(n):
        v[j] *= scale
    for i in range(n):
        for j in range(n):
            w[i] += a[i * stride + j if j >= i else j * stride + i] * v[j]
        along += v[i] * w[i]
    for j in range(n):
        w[j] -= (0.5 * along) * v[j]
    for i in range(n):
        for j in range(n):
            if j >= i:
                a[i * stride + j] = a[i * stride + j] - v[i] * w[j] - w[i] * v[j]
    return -length


cdef inline lane_t reduce_any_row(lane_t* v, lane_t* a, index n) noexcept nogil:
    if n == 2:
        return reduce_row(v, a, MAX_LANE_SERIES, 2)
    if n == 3:
        return reduce_row(v, a, MAX_LANE_SERIES, 3)
    if n == 4:
        return reduce_row(v, a, MAX_LANE_SERIES, 4)
    if n == 5:
        return reduce_row(v, a, MAX_LANE_SERIES, 5)
    if n == 6:
        return reduce_row(v, a, MAX_LANE_SERIES, 6)
    return reduce_row(v, a, MAX_LANE_SERIES, MAX_LANE_SERIES - 1)


cdef inline unrolled reflected_inverse_root(
    lane_t* x, const lane_t* matrix, lane_t condition, index n
) noexcept nogil:
    """x = A^(-1/2) x, where the trace is at most `condition` times the smallest eigenvalue."""
    cdef lane_t a[MAX_LANE_SERIES][MAX_LANE_SERIES]
    cdef lane_t scratch[11 * MAX_LANE_SERIES]
    cdef lane_t shifts[4]
    cdef lane_t weights[4]
    cdef Bands bands = Bands(n, &scratch[0], &scratch[n], &scratch[2 * n])
    cdef lane_t unit = splat(0)
    cdef const Nodes* nodes = &middle_nodes
    cdef index i, j
    if all_below(narrow_nodes.lowest * condition, splat(1)):
        nodes = &tight_nodes if all_below(
            tight_nodes.lowest * condition, splat(1)
        ) else &narrow_nodes
    for i in range(n):
        unit += matrix[i * n + i]
    unit = rsqrt(unit)
    for i in range(n):
        bands.x[i], x[i] = unit * x[i], splat(0)
        for j in range(i, n):
            a[i][j] = (unit * unit) * matrix[i * n + j]
    for i in range(n - 2):
        bands.off[i] = reduce_any_row(&a[i][i + 1], &a[i + 1][i + 1], n - i - 1)
        reflect(bands.x + i + 1, &a[i][i + 1], n - i - 1)
    bands.off[n - 2], bands.off[n - 1] = a[n - 2][n - 1], splat(0)
    for i in range(n):
        bands.diagonal[i] = a[i][i]
    for i in range(0, nodes.count, 4):
        for j in range(4):  # The range needs no test here, so the negative shifts become zero.
            shifts[j] = splat(max(nodes.shifts[i + j], 0.0))
            weights[j] = splat(nodes.weights[i + j])
        add_band_solves(x, bands, shifts, weights, 4, bands.x + n)
    for i in range(n - 3, -1, -1):
        reflect(x + i + 1, &a[i][i + 1], n - i - 1)
