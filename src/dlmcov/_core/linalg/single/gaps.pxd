"""Gaps are dropped: a vector of p entries becomes one of the q that were observed."""

from dlmcov._core.base.real cimport Seen
from dlmcov._core.base.simd cimport *
from dlmcov._core.linalg.single.dense cimport copy
from dlmcov._core.linalg.single.triangular cimport log_determinant


cdef inline void find_seen(Seen* seen, const double* y, index p) noexcept nogil:
    cdef index i, q = 0
    for i in range(p):
        if not isnan(y[i]):
            seen.places[q] = i
            q += 1
    seen.y, seen.size, seen.count, seen.complete = y, q, q, q == p


cdef inline void seen_rows(
    double* out, const double* a, const Seen* seen, index p, index columns
) noexcept nogil:
    """out = A[o]; may be done in place."""
    cdef index i
    if seen.complete:
        copy(out, a, p * columns)
        return
    for i in range(seen.size):
        copy(out + i * columns, a + seen.places[i] * columns, columns)


cdef inline void seen_block(double* out, const double* a, const Seen* seen, index p) noexcept nogil:
    """out = A[o, o]"""
    cdef index i, j
    if seen.complete:
        copy(out, a, p * p)
        return
    for i in range(seen.size):
        for j in range(seen.size):
            out[i * seen.size + j] = a[seen.places[i] * p + seen.places[j]]


cdef inline double seen_log_determinant(
    const double* root, const Seen* _seen, index q
) noexcept nogil:
    """log |A[o, o]|, from the factor of its `seen_block`."""
    return log_determinant(root, q)


cdef inline void restore_gaps(double* x, const Seen* seen, index p) noexcept nogil:
    """Put the observed entries back in their places, with NaN between them."""
    cdef index i, left = seen.size
    for i in range(-1 if seen.complete else p - 1, -1, -1):
        if left > 0 and seen.places[left - 1] == i:
            left -= 1
            x[i] = x[left]
        else:
            x[i] = NAN
