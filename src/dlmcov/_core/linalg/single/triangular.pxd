"""Triangular roots of covariances: making them, and solving with them.

Every test for zero is relative to the variance it concerns, so units never matter.
"""

from dlmcov._core.base.lapack cimport potrf
from dlmcov._core.base.simd cimport *
from dlmcov._core.linalg.single.dense cimport copy, dot, fill, is_short
from dlmcov._core.linalg.single.panels cimport (
    factor_corner, factor_panels, solve_corner, solve_panels
)
from dlmcov._core.linalg.single.products cimport product

cdef extern from *:
    const double LARGEST "1e290"
    const index LARGE "64"


cdef inline bint is_diagonal(const double* a, index n) noexcept nogil:
    cdef index i, j
    for i in range(n):
        for j in range(n):
            if a[i * n + j] != 0 and i != j:
                return False
    return True


cdef inline index cholesky(double* root, const double* a, index n) noexcept nogil:
    """The root of a positive semi-definite A; may be done in place.

    A pivot lost in rounding gives a zero row. Return the first such, or -1.
    """
    cdef double inverses[4]
    cdef index i, defect = -1
    if is_short(n):
        return factor_corner(root, inverses, a, a, n + 1, n, n)
    if n > LARGE and is_diagonal(a, n):  # A large prior mostly is.
        copy(root, a, n * n)
        for i in range(n - 1, -1, -1):
            root[i * (n + 1)] = sqrt(max(a[i * (n + 1)], 0.0))
            defect = i if root[i * (n + 1)] == 0 else defect
        return defect
    factor_panels(&defect, root, a, n)
    return defect


cdef inline index factor_size(index n) noexcept nogil:
    return n * n


cdef inline standalone factor_by_lapack(double* root, const double* a, index n) noexcept nogil:
    cdef index i
    copy(root, a, n * n)
    cdef bint failed = potrf(root, n) >= 0
    for i in range(n):
        fill(root + i * n, 0, n if failed else i)


cdef inline void factor(double* root, const double* a, index n, bint lapack) noexcept nogil:
    """The root of a matrix that should be positive definite, for solving with."""
    if not lapack:
        cholesky(root, a, n)
    elif n > 0:
        factor_by_lapack(root, a, n)


cdef inline void plain_factor(double* root, const double* a, index n) noexcept nogil:
    """A factor for solving with, and not for symmetric roots."""
    cholesky(root, a, n)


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
    if is_short(n):
        solve_corner(b, columns, columns, root, n, NULL, n)
    else:
        solve_panels(b, root, n, columns)


cdef inline void back_solve(double* x, const double* root, index n) noexcept nogil:
    """x = U⁻¹x, for a regular root."""
    cdef index i
    for i in range(n - 1, -1, -1):
        x[i] = (x[i] - dot(root + i * n + i + 1, x + i + 1, n - i - 1)) * (1 / root[i * n + i])
