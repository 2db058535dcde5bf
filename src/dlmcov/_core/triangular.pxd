"""Triangular roots of covariances: making them, solving with them, adding rows to them.

Every test for zero is relative to the variance it concerns, so units never matter.
"""

from libc.math cimport fabs, log, sqrt

from dlmcov._core.dense cimport (
    SHORT,
    add_cross_product,
    add_rows,
    add_scaled,
    copy,
    dot,
    fill,
    mirror,
    rescale,
)
from dlmcov._core.records cimport index
from dlmcov._core.simd cimport LANES, lane_load, lane_store, lane_t


cdef inline index cholesky(double* root, const double* a, index n) noexcept nogil:
    """The root of a positive semi-definite A; may be done in place.

    A pivot lost in rounding gives a zero row. Return the first such, or -1.
    """
    cdef index i, defect = -1
    cdef double variance
    cdef double* row
    for i in range(n):
        row = root + i * n
        variance = a[i * n + i]
        copy(row + i, a + i * n + i, n - i)
        fill(row, 0, i)
        add_rows(row + i, -1, root + i, n, root + i, n, i, n - i)
        if row[i] > 4e-16 * n * variance:
            rescale(row + i, 1 / sqrt(row[i]), n - i)
        else:
            fill(row, 0, n)
            if defect < 0:
                defect = i
    return defect


cdef inline void square(double* out, const double* root, index n) noexcept nogil:
    """out = U'U"""
    fill(out, 0, n * n)
    add_cross_product(out, 1, root, root, n, n, n)
    mirror(out, n)


cdef inline void column_squares(double* out, const double* a, index n) noexcept nogil:
    """The diagonal of A'A, for an upper triangular A."""
    cdef index i, j
    fill(out, 0, n)
    for i in range(n):
        for j in range(i, n):
            out[j] += a[i * n + j] * a[i * n + j]


cdef inline double log_determinant(const double* root, index n) noexcept nogil:
    """log |U'U|, with as few logarithms as the range of a double allows."""
    cdef index i
    cdef double total = 0, product = 1
    for i in range(n):
        product *= root[i * n + i]
        if not 1e-100 < product < 1e100:
            total += log(product)
            product = 1
    return 2 * (total + log(product))


cdef inline void whiten(double* b, const double* root, index n, index columns) noexcept nogil:
    """B = U'⁻¹B in place, for a regular root."""
    cdef index i
    cdef double inverse
    for i in range(n):
        inverse = 1 / root[i * n + i]
        if columns == 1:
            b[i] *= inverse
            add_scaled(b + i + 1, -b[i], root + i * n + i + 1, n - i - 1)
        else:
            add_rows(b + i * columns, -1, root + i, n, b, columns, i, columns)
            rescale(b + i * columns, inverse, columns)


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


cdef inline Rotation annihilate(double* pivot, double* entry) noexcept nogil:
    """The Givens rotation that moves `entry` into `pivot`; it is applied to those two."""
    cdef double length = sqrt(pivot[0] * pivot[0] + entry[0] * entry[0])
    cdef double inverse = 1 / length
    cdef Rotation rotation = Rotation(pivot[0] * inverse, entry[0] * inverse)
    pivot[0] = length
    entry[0] = 0
    return rotation


cdef inline void rotate(double* x, double* y, Rotation by, index n) noexcept nogil:
    cdef index i, done = 0
    cdef double old
    cdef lane_t xs, ys
    if n > SHORT:
        while done + LANES <= n:
            xs = lane_load(x + done)
            ys = lane_load(y + done)
            lane_store(x + done, by.cosine * xs + by.sine * ys)
            lane_store(y + done, by.cosine * ys - by.sine * xs)
            done += LANES
    for i in range(done, n):
        old = x[i]
        x[i] = by.cosine * old + by.sine * y[i]
        y[i] = by.cosine * y[i] - by.sine * old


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
