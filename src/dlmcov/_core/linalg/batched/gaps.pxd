"""Gaps are masked: a missing entry becomes zero, and so do its covariances with the others."""

from dlmcov._core.linalg.batched.dense cimport copy
from dlmcov._core.linalg.batched.triangular cimport inverse_volume
from dlmcov._core.base.real cimport Seen
from dlmcov._core.base.simd cimport *


cdef inline lane_t if_seen(const Seen* seen, index i, lane_t x, lane_t otherwise) noexcept nogil:
    return where_below(seen.y[i], splat(INFINITY), x, otherwise)


cdef inline void find_seen(Seen* seen, const lane_t* y, index p) noexcept nogil:
    cdef index i
    seen.y, seen.size, seen.count, seen.complete = y, p, splat(p), True
    for i in range(p):
        seen.complete &= all_below(y[i], splat(INFINITY))
    if not seen.complete:
        for i in range(p):
            seen.count -= if_seen(seen, i, splat(0), splat(1))


cdef inline void seen_rows(
    lane_t* out, const lane_t* a, const Seen* seen, index p, index columns
) noexcept nogil:
    cdef index i, j
    if seen.complete:
        copy(out, a, p * columns)
        return
    for i in range(p):
        for j in range(columns):
            out[i * columns + j] = if_seen(seen, i, a[i * columns + j], splat(0))


cdef inline void seen_block(lane_t* out, const lane_t* a, const Seen* seen, index p) noexcept nogil:
    cdef index i, j
    copy(out, a, p * p)
    if not seen.complete:
        for i in range(p):
            for j in range(i):
                out[i * p + j] = out[j * p + i] = if_seen(
                    seen, i, if_seen(seen, j, a[j * p + i], splat(0)), splat(0)
                )


cdef inline lane_t seen_inverse_volume(
    const lane_t* root, const Seen* seen, index p
) noexcept nogil:
    cdef index i
    cdef lane_t total = splat(1)
    if seen.complete:
        return inverse_volume(root, p)
    for i in range(p):
        total *= if_seen(seen, i, root[p * p + i], splat(1))
    return total


cdef inline lane_t seen_log_determinant(
    const lane_t* root, const Seen* seen, index p
) noexcept nogil:
    return -2.0 * lane_log(seen_inverse_volume(root, seen, p))


cdef inline void restore_gaps(lane_t* x, const Seen* seen, index p) noexcept nogil:
    cdef index i
    if not seen.complete:
        for i in range(p):
            x[i] = if_seen(seen, i, x[i], splat(NAN))
