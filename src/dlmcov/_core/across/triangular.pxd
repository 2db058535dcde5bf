"""Triangular roots and solves with one series in each lane.

A *factor* is a root, of which only the upper triangle is set, followed by its inverse pivots. For
n = 2 the cosine and the sine of the rotation W in U' = A^(1/2) W come after those.
"""

from dlmcov._core.base.simd cimport *

cdef enum:
    MAX_FACTOR = MAX_LANE_SERIES * (MAX_LANE_SERIES + 1)


cdef inline index factor_size(index n) noexcept nogil:
    return n * (n + 1) + 2


cdef inline void factor_pair(lane_t* root, const lane_t* a) noexcept nogil:
    """By way of the determinant, so that the square roots need not wait for each other."""
    cdef lane_t determinant = a[0] * a[3] - a[1] * a[1]
    cdef lane_t first = rsqrt(a[0]), inverse = rsqrt(determinant)
    cdef lane_t volume = determinant * inverse
    cdef lane_t inverse_trace = rsqrt(a[0] + a[3] + 2.0 * volume)  # of A^(1/2)
    root[0], root[1], root[3] = a[0] * first, a[1] * first, volume * first
    root[4], root[5] = first, root[0] * inverse
    root[6], root[7] = (root[0] + root[3]) * inverse_trace, root[1] * inverse_trace


cdef inline lane_t reduced(
    const lane_t* root, const lane_t* a, index i, index j, index n
) noexcept nogil:
    """A[i, j], less what the root's earlier rows explain."""
    cdef index k
    cdef lane_t entry = a[i * n + j]
    for k in range(n if is_literal(n) else i):
        if k < i:
            entry -= root[k * n + i] * root[k * n + j]
    return entry


cdef inline void factor(lane_t* root, const lane_t* a, index n, bint _lapack) noexcept nogil:
    """A lane that is not positive definite turns to NaN or infinity."""
    cdef index i, j
    if n == 2:
        factor_pair(root, a)
        return
    for i in range(n):
        root[n * n + i] = rsqrt(reduced(root, a, i, i, n))
        for j in range(i, n):
            root[i * n + j] = reduced(root, a, i, j, n) * root[n * n + i]


cdef inline void cholesky(lane_t* root, const lane_t* a, index n) noexcept nogil:
    cdef index i, j
    cdef lane_t pivot, inverse
    for i in range(n):
        pivot = reduced(root, a, i, i, n)
        inverse = where_below(4e-16 * n * a[i * n + i] + 1e-307, pivot, rsqrt(pivot), splat(0))
        for j in range(n):
            root[i * n + j] = reduced(root, a, i, j, n) * inverse if j >= i else splat(0)


cdef inline void column_squares(lane_t* out, const lane_t* root, index n) noexcept nogil:
    cdef index i, j
    for j in range(n):
        out[j] = splat(0)
        for i in range(j + 1):
            out[j] += root[i * n + j] * root[i * n + j]


cdef inline lane_t inverse_volume(const lane_t* root, index n) noexcept nogil:
    """|A|^(-1/2)"""
    cdef index i
    cdef lane_t total = root[n * n]
    for i in range(1, n):
        total *= root[n * n + i]
    return total


cdef inline lane_t log_determinant(const lane_t* root, index n) noexcept nogil:
    return -2.0 * lane_log(inverse_volume(root, n))


cdef inline void whiten(lane_t* b, const lane_t* root, index n, index columns) noexcept nogil:
    cdef index i, j, k
    cdef lane_t entry
    for i in range(n):
        for j in range(columns):
            entry = b[i * columns + j]
            for k in range(n):
                if k < i:
                    entry -= root[k * n + i] * b[k * columns + j]
            b[i * columns + j] = entry * root[n * n + i]


cdef inline void solve(lane_t* x, const lane_t* root, index n) noexcept nogil:
    """x = A⁻¹x"""
    cdef index i, j
    whiten(x, root, n, 1)
    for i in range(n - 1, -1, -1):
        for j in range(n - 1, i, -1):
            x[i] -= root[i * n + j] * x[j]
        x[i] *= root[n * n + i]


cdef inline void colour(lane_t* x, const lane_t* root, index n) noexcept nogil:
    """x = U'x"""
    cdef index i, j
    for j in range(n - 1, -1, -1):
        x[j] *= root[j * n + j]
        for i in range(n):
            if i < j:
                x[j] += root[i * n + j] * x[i]
