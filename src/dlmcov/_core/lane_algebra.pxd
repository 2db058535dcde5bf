"""Small matrices with one series in each SIMD lane: roots, solves and symmetric square roots."""

from dlmcov._core.records cimport MAX_LANE_SERIES, index
from dlmcov._core.simd cimport all_below, lane_t, rsqrt, splat, where_below


cdef struct LaneRoot:
    lane_t upper[MAX_LANE_SERIES * MAX_LANE_SERIES]  # U, (p, p); the lower triangle is not set
    lane_t inverse_pivots[MAX_LANE_SERIES]


cdef inline void lane_cholesky(LaneRoot* root, const lane_t* a, index p) noexcept nogil:
    """A = U'U. A lane that is not positive definite turns to NaN or infinity."""
    cdef index i, j, k
    cdef lane_t entry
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


cdef inline bint orthogonalize_pair(lane_t* x, lane_t* y, index p) noexcept nogil:
    """One Jacobi rotation of rows that have 2p entries, making their first p orthogonal.

    Return whether they were so already, near enough for quadratic convergence to finish the job.
    """
    cdef lane_t xx = lane_dot(x, x, p), yy = lane_dot(y, y, p), xy = lane_dot(x, y, p)
    cdef lane_t scale = splat(1) / (xx + yy), zero = splat(0)
    cdef lane_t gap = (xx - yy) * scale, twice = 2.0 * xy * scale
    cdef lane_t size = where_below(gap, zero, -gap, gap) + 1e-100  # never 0 / 0
    cdef lane_t inverse = rsqrt(size * size + twice * twice)
    cdef lane_t cosine_squared = 0.5 + 0.5 * size * inverse
    cdef lane_t secant = rsqrt(cosine_squared), cosine = cosine_squared * secant
    cdef lane_t sine = 0.5 * where_below(gap, zero, -twice, twice) * inverse * secant
    cdef index k
    for k in range(2 * p):
        x[k], y[k] = cosine * x[k] + sine * y[k], cosine * y[k] - sine * x[k]
    return all_below(twice * twice, 1e-26 * (xx * scale) * (yy * scale))


cdef inline void lane_turn(
    lane_t* x, const LaneRoot* root, index p, bint transposed
) noexcept nogil:
    """x = W x or W'x, for the polar factor W of U' (see roots.pxd)."""
    cdef lane_t rows[MAX_LANE_SERIES][2 * MAX_LANE_SERIES]
    cdef lane_t weights[MAX_LANE_SERIES]
    cdef lane_t cosine, sine, inverse
    cdef index i, j, _sweep
    cdef bint settled
    if p == 1:
        return
    if p == 2:
        cosine = root.upper[0] + root.upper[3]
        sine = -root.upper[1] if transposed else root.upper[1]
        inverse = rsqrt(cosine * cosine + sine * sine)
        x[0], x[1] = (
            (cosine * x[0] - sine * x[1]) * inverse, (sine * x[0] + cosine * x[1]) * inverse
        )
        return

    # Rotate [U, I] into [D V, J], with V and J orthogonal. Then W = V'J.
    for i in range(p):
        for j in range(p):
            rows[i][j] = root.upper[i * p + j] if j >= i else splat(0)
            rows[i][p + j] = splat(i == j)
    for _sweep in range(20):
        settled = True
        for i in range(p - 1):
            for j in range(i + 1, p):
                settled &= orthogonalize_pair(rows[i], rows[j], p)
        if settled:
            break
    for i in range(p):
        weights[i] = lane_dot(&rows[i][0 if transposed else p], x, p)
        weights[i] *= rsqrt(lane_dot(rows[i], rows[i], p))
    for j in range(p):
        x[j] = splat(0)
        for i in range(p):
            x[j] += weights[i] * rows[i][p + j if transposed else j]
