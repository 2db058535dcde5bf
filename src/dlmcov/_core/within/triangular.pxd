"""Triangular roots of covariances: making them, and solving with them.

Every test for zero is relative to the variance it concerns, so units never matter.
"""

from dlmcov._core.base.lapack cimport potrf
from dlmcov._core.base.simd cimport *
from dlmcov._core.within.dense cimport SHORT, combine_rows, copy, dot, fill
from dlmcov._core.within.products cimport product

cdef extern from *:
    const double LARGEST "1e290"


cdef inline void cholesky_row(
    double* root, const double* a, index i, index n, double inverse
) noexcept nogil:
    """Row i, zeros included, in whole vectors counted from the right."""
    cdef index k, left, width, right = n
    cdef lane_t entries
    while right > 0:
        left = max(right - LANES, <index>0)
        width = right - left
        entries = splat(0)
        if right > i:
            entries = lane_load_first(a + i * n + left, width)
            for k in range(i):
                entries -= root[k * n + i] * lane_load_first(root + k * n + left, width)
            entries = where_below(count_from(left), splat(i), splat(0), inverse * entries)
        lane_store_first(root + i * n + left, entries, width)
        right = left


cdef inline index cholesky(double* root, const double* a, index n) noexcept nogil:
    """The root of a positive semi-definite A; may be done in place.

    A pivot lost in rounding gives a zero row. Return the first such, or -1.
    """
    cdef index i, j, k, defect = -1
    cdef double pivot, inverse, entry
    for i in range(n):
        pivot = a[i * n + i]
        for k in range(i):
            pivot -= root[k * n + i] * root[k * n + i]
        if not pivot > 4e-16 * n * a[i * n + i] + 1e-307:  # or its reciprocal overflows
            fill(root + i * n, 0, n)
            defect = i if defect < 0 else defect
            continue
        inverse = sqrt(pivot) * (1 / pivot)  # the two run side by side
        if n > SHORT + 1:
            cholesky_row(root, a, i, n, inverse)
            continue
        for j in range(n):
            entry = a[i * n + j]
            for k in range(i):
                entry -= root[k * n + i] * root[k * n + j]
            root[i * n + j] = inverse * entry if j >= i else 0
    return defect


cdef inline index factor_size(index n) noexcept nogil:
    return n * n


cdef inline void factor(double* root, const double* a, index n, bint lapack) noexcept nogil:
    """The root of a matrix that should be positive definite, for solving with."""
    cdef index i
    cdef bint failed
    if not lapack:
        cholesky(root, a, n)
    elif n > 0:
        copy(root, a, n * n)
        failed = potrf(root, n) >= 0
        for i in range(n):
            fill(root + i * n, 0, n if failed else i)


cdef inline index zero_pivot(const double* root, index n) noexcept nogil:
    """The first, or -1."""
    cdef index i
    for i in range(n):
        if root[i * n + i] == 0:
            return i
    return -1


cdef inline bint in_range(const double* a, const double* root, index n) noexcept nogil:
    """Whether A is regular, and far from overflowing."""
    cdef index i
    cdef bint sound = True
    for i in range(n):
        sound &= (root[i * n + i] != 0) & (a[i * n + i] < LARGEST)
    return sound


cdef inline void square(double* out, const double* root, index n) noexcept nogil:
    """out = U'U"""
    product(out, NULL, 1, root, True, root, n, n, n, True)


cdef inline void column_squares(double* out, const double* a, index n) noexcept nogil:
    """The diagonal of A'A, for an upper triangular A."""
    cdef index i, width, left = 0
    cdef lane_t entries, totals
    while left < n:
        width = min(<index>LANES, n - left)
        totals = splat(0)
        for i in range(left + width):
            entries = lane_load_first(a + i * n + left, width)
            totals += entries * entries
        lane_store_first(out + left, totals, width)
        left += LANES


cdef inline double log_determinant(const double* root, index n) noexcept nogil:
    """log |U'U|, with as few logarithms as the range of a double allows."""
    cdef index i
    cdef double total = 0, volume = 1
    for i in range(n):
        volume *= root[i * n + i]
        if not 1e-100 < volume < 1e100:
            total += log(volume)
            volume = 1
    return 2 * (total + log(volume))


cdef inline void whiten(double* b, const double* root, index n, index columns) noexcept nogil:
    """B = U'⁻¹B in place. If the root is singular, the columns must lie in its range."""
    cdef index i
    cdef double inverse
    cdef double* row
    for i in range(n):
        inverse = 1 / root[i * n + i] if root[i * n + i] != 0 else 0
        row = b + i * columns
        combine_rows(row, inverse, row, -inverse, root + i, n, b, columns, i, columns)


cdef inline void back_solve(double* x, const double* root, index n) noexcept nogil:
    """x = U⁻¹x, for a regular root."""
    cdef index i
    for i in range(n - 1, -1, -1):
        x[i] = (x[i] - dot(root + i * n + i + 1, x + i + 1, n - i - 1)) * (1 / root[i * n + i])
