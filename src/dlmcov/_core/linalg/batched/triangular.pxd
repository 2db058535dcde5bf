"""Triangular roots and solves with one series in each lane.

A *factor* is a root, of which only the upper triangle is set, followed by its inverse pivots. For
n = 2 the cosine and the sine of the rotation W in U' = A^(1/2) W come after those, and
beyond MAX_CLOSED the `condition`.
"""

from dlmcov._core.base.simd cimport *

cdef enum:
    MAX_CLOSED = 4  # the largest matrix whose symmetric root has a closed form


cdef inline index factor_size(index n) noexcept nogil:
    return n * (n + 1) + 2


cdef inline void factor_pair(lane_t* root, const lane_t* a) noexcept nogil:
    """Factor a 2 by 2 matrix by its determinant, so that no square root waits for another."""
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


cdef inline void factor_rows(lane_t* root, const lane_t* a, index n) noexcept nogil:
    cdef index i, j
    cdef lane_t pivot, inverse
    if n == 2:
        factor_pair(root, a)
        return
    for i in range(n):
        pivot = reduced(root, a, i, i, n)
        inverse = root[n * n + i] = rsqrt(pivot)
        root[i * n + i] = pivot * inverse
        for j in range(i + 1, n):
            root[i * n + j] = reduced(root, a, i, j, n) * inverse


cdef inline lane_t inverse_trace(const lane_t* root, index p) noexcept nogil:
    """tr A⁻¹, the sum of the squares of U⁻¹."""
    cdef lane_t row[MAX_LANE_SERIES]
    cdef lane_t total = splat(0)
    cdef index i, j, k
    for i in range(p):
        for j in range(i, p):
            row[j] = splat(i == j)
            for k in range(i, j):
                row[j] -= row[k] * root[k * p + j]
            row[j] *= root[p * p + j]
            total += row[j] * row[j]
    return total


cdef inline lane_t condition(const lane_t* a, const lane_t* root, index p) noexcept nogil:
    """tr A tr A⁻¹, which bounds the ratio of the trace to the smallest eigenvalue."""
    cdef lane_t trace = a[0]
    cdef index i
    for i in range(1, p):
        trace += a[i * p + i]
    return trace * inverse_trace(root, p)


cdef inline unrolled factor_any(lane_t* root, const lane_t* a, index n) noexcept nogil:
    if n == 3:
        factor_rows(root, a, 3)
    elif n == 4:
        factor_rows(root, a, 4)
    else:
        factor_rows(root, a, n)
    if n > MAX_CLOSED:
        root[n * (n + 1)] = condition(a, root, n)


cdef inline void factor(lane_t* root, const lane_t* a, index n, bint _lapack) noexcept nogil:
    """A lane that is not positive definite turns to NaN or infinity."""
    if is_literal(n) and n <= MAX_CLOSED:
        factor_rows(root, a, n)
    else:
        factor_any(root, a, n)


cdef inline standalone factor_any_plainly(lane_t* root, const lane_t* a, index n) noexcept nogil:
    factor_rows(root, a, n)


cdef inline void plain_factor(lane_t* root, const lane_t* a, index n) noexcept nogil:
    if is_literal(n):
        factor_rows(root, a, n)
    else:
        factor_any_plainly(root, a, n)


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


cdef inline void whiten_columns(
    lane_t* b, const lane_t* root, index n, index stride, index columns
) noexcept nogil:
    """Solve for up to four columns at a time."""
    cdef lane_t entries[4]
    cdef index i, j, k
    for i in range(n):
        for j in range(columns):
            entries[j] = b[i * stride + j]
        for k in range(n if is_literal(n) else i):
            for j in range(columns):
                if k < i:
                    entries[j] -= root[k * n + i] * b[k * stride + j]
        for j in range(columns):
            b[i * stride + j] = entries[j] * root[n * n + i]


cdef inline unrolled whiten_any(
    lane_t* b, const lane_t* root, index n, index columns
) noexcept nogil:
    cdef index j, whole = columns - columns % 4
    for j in range(0, whole, 4):
        whiten_columns(b + j, root, n, columns, 4)
    if columns % 4 == 3:
        whiten_columns(b + whole, root, n, columns, 3)
    elif columns % 4 == 2:
        whiten_columns(b + whole, root, n, columns, 2)
    elif columns % 4 == 1:
        whiten_columns(b + whole, root, n, columns, 1)


cdef inline void whiten(lane_t* b, const lane_t* root, index n, index columns) noexcept nogil:
    cdef index j
    if is_literal(n):
        for j in range(columns):
            whiten_columns(b + j, root, n, columns, 1)
    else:
        whiten_any(b, root, n, columns)


cdef inline void back_solve(lane_t* x, const lane_t* root, index n) noexcept nogil:
    cdef index i, j
    for i in range(n - 1, -1, -1):
        for j in range(n - 1, -1 if is_literal(n) else i, -1):
            if j > i:
                x[i] -= root[i * n + j] * x[j]
        x[i] *= root[n * n + i]


cdef inline void solve(lane_t* x, const lane_t* root, index n) noexcept nogil:
    """x = A⁻¹x"""
    whiten_columns(x, root, n, 1, 1)
    back_solve(x, root, n)


cdef inline void colour(lane_t* x, const lane_t* root, index n) noexcept nogil:
    """x = U'x"""
    cdef index i, j
    for j in range(n - 1, -1, -1):
        x[j] *= root[j * n + j]
        for i in range(n if is_literal(n) else j):
            if i < j:
                x[j] += root[i * n + j] * x[i]
