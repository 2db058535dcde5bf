"""Triangular roots of covariances: making them, solving with them, adding rows to them.

Every test for zero is relative to the variance it concerns, so units never matter.
"""

from libc.math cimport fabs, log, sqrt

from dlmcov._core.dense cimport SHORT, add_rows, combine_rows, dot, fill, rescale
from dlmcov._core.products cimport product
from dlmcov._core.records cimport index
from dlmcov._core.simd cimport (
    LANES,
    count_from,
    lane_load,
    lane_load_first,
    lane_store,
    lane_store_first,
    lane_t,
    splat,
    where_below,
)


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


cdef inline bint is_regular(const double* root, index n) noexcept nogil:
    cdef index i
    cdef bint regular = True
    for i in range(n):
        regular &= root[i * n + i] != 0
    return regular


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


cdef inline void back_solve(double* b, const double* root, index n, index columns) noexcept nogil:
    """B = U⁻¹B in place, for a regular root."""
    cdef index i
    cdef double* row
    for i in range(n - 1, -1, -1):
        row = b + i * columns
        if columns == 1:
            row[0] -= dot(root + i * n + i + 1, row + 1, n - i - 1)
        else:
            add_rows(row, -1, root + i * n + i + 1, 1, row + columns, columns, n - i - 1, columns)
        rescale(row, 1 / root[i * n + i], columns)


cdef struct Rotation:
    double cosine
    double sine


cdef inline Rotation rotation_of(double pivot, double entry) noexcept nogil:
    """The Givens rotation that moves `entry` into `pivot`."""
    cdef double squared = pivot * pivot + entry * entry
    cdef double inverse = sqrt(squared) * (1 / squared)
    return Rotation(pivot * inverse, entry * inverse)


cdef inline Rotation annihilate(double* pivot, double* entry) noexcept nogil:
    """The same, applied to those two."""
    cdef Rotation rotation = rotation_of(pivot[0], entry[0])
    pivot[0] = rotation.cosine * pivot[0] + rotation.sine * entry[0]
    entry[0] = 0
    return rotation


cdef inline void rotate(double* x, double* y, Rotation by, index n) noexcept nogil:
    cdef index i = 0
    cdef lane_t xs, ys
    if n <= SHORT:
        for i in range(n):
            x[i], y[i] = by.cosine * x[i] + by.sine * y[i], by.cosine * y[i] - by.sine * x[i]
        return
    while i + LANES <= n:
        xs, ys = lane_load(x + i), lane_load(y + i)
        lane_store(x + i, by.cosine * xs + by.sine * ys)
        lane_store(y + i, by.cosine * ys - by.sine * xs)
        i += LANES
    if i < n:
        xs, ys = lane_load_first(x + i, n - i), lane_load_first(y + i, n - i)
        lane_store_first(x + i, by.cosine * xs + by.sine * ys, n - i)
        lane_store_first(y + i, by.cosine * ys - by.sine * xs, n - i)


cdef inline bint negligible(double entry) noexcept nogil:
    """Whether its square underflows, so that no rotation can be made from it."""
    return fabs(entry) < 1e-153


cdef inline void absorb(double* root, double* row, index n) noexcept nogil:
    """U'U += row row'; the row is destroyed. Its zeros cost nothing."""
    cdef index j
    cdef Rotation rotation
    for j in range(n):
        if not negligible(row[j]):
            rotation = annihilate(root + j * n + j, row + j)
            rotate(root + j * n + j + 1, row + j + 1, rotation, n - j - 1)


cdef inline void absorb_rows(double* root, double* rows, index n) noexcept nogil:
    """U'U += A'A for a square A, which is destroyed."""
    cdef index i
    for i in range(n):
        absorb(root, rows + i * n, n)
