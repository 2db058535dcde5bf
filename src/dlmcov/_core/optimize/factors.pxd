"""The Cholesky parameterisation of a covariance block as (A C)'(A C).

C is the root of a guess, and A is upper triangular.

The parameters are A's entries, row by row, and the *entries* are the block's, in the same order.
"""

from dlmcov._core.base.records cimport *


cdef struct Factors:
    index count
    const int64_t* sizes
    const double* roots  # each member's C's, laid out like the entries
    index n_entries


cdef inline index row_start(index i, index n) noexcept nogil:
    """Entry (i, j) of a packed upper triangle stands at row_start(i) + j."""
    return i * n - i * (i + 1) // 2


cdef inline index begin_block(
    double* factor, double* sums, const double* a, const double* c, index n
) noexcept nogil:
    """factor = A C, and sums = 0. Return how many entries each has."""
    cdef index i, j, k
    for i in range(n):
        for j in range(i, n):
            factor[row_start(i, n) + j] = sums[row_start(i, n) + j] = 0
        for k in range(i, n):
            for j in range(k, n):
                factor[row_start(i, n) + j] += a[row_start(i, n) + k] * c[row_start(k, n) + j]
    return n * (n + 1) // 2


cdef inline void find_entries(
    double* entries, const double* point, Factors factors, index member, double* factor
) noexcept nogil:
    """`factor` is scratch, as long as the entries."""
    cdef const double* root = factors.roots + member * factors.n_entries
    cdef const double* row
    cdef index block, i, j, k, n, size
    for block in range(factors.count):
        n = factors.sizes[block]
        size = begin_block(factor, entries, point, root, n)
        for k in range(n):
            row = factor + row_start(k, n)
            for i in range(k, n):
                for j in range(i, n):
                    entries[row_start(i, n) + j] += row[i] * row[j]
        entries, point, root = entries + size, point + size, root + size


cdef inline void entries_adjoint(
    double* bars, const double* point, Factors factors, index member, double* scratch
) noexcept nogil:
    """Turn the gradient in the entries into that in the parameters. Scratch: twice the entries."""
    cdef const double* root = factors.roots + member * factors.n_entries
    cdef const double* row
    cdef double* factor_bar = scratch + factors.n_entries
    cdef index block, i, j, k, n, size
    for block in range(factors.count):
        n = factors.sizes[block]
        size = begin_block(scratch, factor_bar, point, root, n)
        for k in range(n):
            row = scratch + row_start(k, n)
            for i in range(k, n):
                for j in range(i, n):
                    factor_bar[row_start(k, n) + i] += bars[row_start(i, n) + j] * row[j]
                    factor_bar[row_start(k, n) + j] += bars[row_start(i, n) + j] * row[i]
        for i in range(n):
            for k in range(i, n):
                bars[row_start(i, n) + k] = 0
                for j in range(k, n):
                    bars[row_start(i, n) + k] += (
                        factor_bar[row_start(i, n) + j] * root[row_start(k, n) + j]
                    )
        bars, point, root = bars + size, point + size, root + size
