"""Small matrices with one series in each SIMD lane: triangular roots and solves."""

from dlmcov._core.records cimport MAX_LANE_SERIES, index
from dlmcov._core.simd cimport lane_t, rsqrt


cdef struct LaneRoot:
    lane_t upper[MAX_LANE_SERIES * MAX_LANE_SERIES]  # U, (p, p); the lower triangle is not set
    lane_t inverse_pivots[MAX_LANE_SERIES]
    lane_t cosine  # for p = 2, of the rotation W in U' = A^(1/2) W
    lane_t sine


cdef inline void factor_pair(LaneRoot* root, const lane_t* a) noexcept nogil:
    """By way of the determinant, so that the square roots need not wait for each other."""
    cdef lane_t determinant = a[0] * a[3] - a[1] * a[1]
    cdef lane_t first = rsqrt(a[0]), inverse_volume = rsqrt(determinant)
    cdef lane_t volume = determinant * inverse_volume
    cdef lane_t inverse_trace = rsqrt(a[0] + a[3] + 2.0 * volume)  # of A^(1/2)
    root.upper[0], root.upper[1], root.upper[3] = a[0] * first, a[1] * first, volume * first
    root.inverse_pivots[0], root.inverse_pivots[1] = first, root.upper[0] * inverse_volume
    root.cosine = (root.upper[0] + root.upper[3]) * inverse_trace
    root.sine = root.upper[1] * inverse_trace


cdef inline void lane_cholesky(LaneRoot* root, const lane_t* a, index p) noexcept nogil:
    """A = U'U. A lane that is not positive definite turns to NaN or infinity."""
    cdef index i, j, k
    cdef lane_t entry
    if p == 2:
        factor_pair(root, a)
        return
    for i in range(p):
        for j in range(i, p):
            entry = a[i * p + j]
            for k in range(i):
                entry -= root.upper[k * p + i] * root.upper[k * p + j]
            if j == i:
                root.inverse_pivots[i] = rsqrt(entry)
            root.upper[i * p + j] = entry * root.inverse_pivots[i]


cdef inline void lane_whiten(
    lane_t* b, const LaneRoot* root, index p, index columns
) noexcept nogil:
    """B = U'⁻¹B in place."""
    cdef index i, j, k
    cdef lane_t entry
    for i in range(p):
        for j in range(columns):
            entry = b[i * columns + j]
            for k in range(i):
                entry -= root.upper[k * p + i] * b[k * columns + j]
            b[i * columns + j] = entry * root.inverse_pivots[i]


cdef inline lane_t lane_dot(const lane_t* x, const lane_t* y, index n) noexcept nogil:
    cdef index i
    cdef lane_t total = x[0] * y[0]
    for i in range(1, n):
        total += x[i] * y[i]
    return total


cdef inline void lane_back_solve(lane_t* x, const LaneRoot* root, index p) noexcept nogil:
    """x = U⁻¹x in place."""
    cdef index i, j
    for i in range(p - 1, -1, -1):
        for j in range(p - 1, i, -1):
            x[i] -= root.upper[i * p + j] * x[j]
        x[i] *= root.inverse_pivots[i]
