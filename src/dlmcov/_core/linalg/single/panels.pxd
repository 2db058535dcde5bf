"""Cholesky's method and triangular solves of any size, in panels of four rows.

A panel's corner is worked in plain doubles, and the rest of it in vectors. After panel number n,
the last 2^k panels update the next 2^k, where 2^k is the lowest bit of n. That is recursive
halving, which leaves nearly all the work to products.
"""

from dlmcov._core.base.simd cimport *
from dlmcov._core.linalg.single.dense cimport copy, fill, is_short
from dlmcov._core.linalg.single.tiles cimport Product, multiply_blocks


cdef inline index factor_corner(
    double* root, double* inverses, const double* a, const double* variances, index step, index n,
    index size,
) noexcept nogil:
    """The root of the corner of an n by n matrix. Return its first zero row, or -1.

    A pivot is lost in rounding if it is small beside its variance. No pivot waits for a square
    root: the rows are scaled last.
    """
    cdef double rows[4][4]
    cdef double floors[4]
    cdef double inverse
    cdef index i, j, k, defect = -1
    for i in range(size):
        # Below 1e-307 the reciprocal overflows.
        floors[i] = 4e-16 * n * variances[i * step] + 1e-307
        for j in range(size):
            rows[i][j] = a[i * n + j] if j >= i else 0
    for i in range(size):
        if not rows[i][i] > floors[i]:
            defect = i if defect < 0 else defect
            inverses[i] = 0
            for j in range(size):
                root[i * n + j] = 0
            continue
        inverse = 1 / rows[i][i]
        for k in range(size):
            for j in range(size):
                if j >= k > i:
                    rows[k][j] -= (rows[i][k] * inverse) * rows[i][j]
        inverses[i] = inverse = sqrt(rows[i][i]) * inverse
        for j in range(size):
            root[i * n + j] = inverse * rows[i][j] if j >= i else 0
    return defect


cdef inline void solve_corner(
    double* b, index stride, index columns, const double* root, index n, const double* given,
    index size,
) noexcept nogil:
    """B = U'⁻¹B for the corner U of an n by n root, whose inverse pivots may be `given`."""
    cdef double inverses[4]
    cdef double entries[4]
    cdef lane_t rows[4]
    cdef index i, j, k, width
    for i in range(size):
        if given != NULL:
            inverses[i] = given[i]
        else:
            inverses[i] = 1 / root[i * n + i] if root[i * n + i] != 0 else 0
    if is_short(columns):
        for j in range(columns):
            for i in range(size):
                entries[i] = b[i * stride + j]
                for k in range(size):
                    if k < i:
                        entries[i] -= root[k * n + i] * entries[k]
                b[i * stride + j] = entries[i] = inverses[i] * entries[i]
        return
    while columns > 0:
        width = min(<index>LANES, columns)
        for i in range(size):
            rows[i] = lane_load_first(b + i * stride, width)
            for k in range(size):
                if k < i:
                    rows[i] -= root[k * n + i] * rows[k]
            rows[i] *= inverses[i]
        for i in range(size):
            lane_store_first(b + i * stride, rows[i], width)
        b, columns = b + LANES, columns - LANES


cdef inline void update_rows(
    double* b, index stride, index columns, const double* root, index n, index done, bint upper
) noexcept nogil:
    """Once so many rows of B are solved, take the last of them out of the next."""
    cdef index count = done & -done
    cdef double* out = b + done * stride
    cdef Product job = Product(
        out, out, out - count * stride, stride, -1, root + (done - count) * n + done, 1, n, count
    )
    multiply_blocks(&job, min(count, n - done), columns, upper)


cdef inline index factor_any_corner(
    double* corner, double* inverses, const double* variances, index step, index n, index size
) noexcept nogil:
    if size == 1:
        return factor_corner(corner, inverses, corner, variances, step, n, 1)
    if size == 2:
        return factor_corner(corner, inverses, corner, variances, step, n, 2)
    if size == 3:
        return factor_corner(corner, inverses, corner, variances, step, n, 3)
    return factor_corner(corner, inverses, corner, variances, step, n, 4)


cdef inline unrolled factor_panels(
    index* defect, double* root, const double* a, index n
) noexcept nogil:
    cdef double inverses[4]
    cdef double* corner
    cdef index i, top, lost
    if root != a:
        copy(root, a, n * n)
    for i in range(4, n):  # The variances wait in the first column.
        root[i * n] = a[i * (n + 1)]
    for top in range(0, n, 4):
        corner = root + top * (n + 1)
        lost = factor_any_corner(corner, inverses, root + top * n, n + (top == 0), n, n - top)
        if lost >= 0 and defect[0] < 0:
            defect[0] = top + lost
        for i in range(top, min(top + 4, n)):
            fill(root + i * n, 0, top)
        if top + 4 < n:
            solve_corner(corner + 4, n, n - top - 4, corner, n, inverses, 4)
            update_rows(root + top + 4, n, n - top - 4, root, n, top + 4, True)


cdef inline void solve_any_corner(
    double* b, index columns, const double* corner, index n, index size
) noexcept nogil:
    if size == 1:
        solve_corner(b, columns, columns, corner, n, NULL, 1)
    elif size == 2:
        solve_corner(b, columns, columns, corner, n, NULL, 2)
    elif size == 3:
        solve_corner(b, columns, columns, corner, n, NULL, 3)
    else:
        solve_corner(b, columns, columns, corner, n, NULL, 4)


cdef inline unrolled solve_panels(
    double* b, const double* root, index n, index columns
) noexcept nogil:
    cdef const double* corner
    cdef double* rest
    cdef Product job
    cdef index top
    for top in range(0, n, 4):
        corner = root + top * (n + 1)
        if columns == 1:  # The vector is a row, so that the update runs along the root's rows.
            solve_any_corner(b + top, 1, corner, n, n - top)
            if top + 4 < n:
                rest = b + top + 4
                job = Product(rest, rest, corner + 4, n, -1, b + top, 4, 1, 4)
                multiply_blocks(&job, 1, n - top - 4, False)
            continue
        solve_any_corner(b + top * columns, columns, corner, n, n - top)
        if top + 4 < n:
            update_rows(b, columns, columns, root, n, top + 4, False)
