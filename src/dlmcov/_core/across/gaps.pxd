"""Gaps are masked: a missing entry becomes zero, and its row and column those of the identity."""

from dlmcov._core.across.dense cimport copy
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
    cdef index i
    copy(out, a, p * columns)
    if not seen.complete:
        for i in range(p * columns):
            out[i] = if_seen(seen, i // columns, out[i], splat(0))


cdef inline void seen_block(lane_t* out, const lane_t* a, const Seen* seen, index p) noexcept nogil:
    cdef index i, j
    copy(out, a, p * p)
    if not seen.complete:
        for i in range(p):
            for j in range(p):
                out[i * p + j] = if_seen(
                    seen, i, if_seen(seen, j, a[i * p + j], splat(0)), splat(i == j)
                )


cdef inline void restore_gaps(lane_t* x, const Seen* seen, index p) noexcept nogil:
    cdef index i
    if not seen.complete:
        for i in range(p):
            x[i] = if_seen(seen, i, x[i], splat(NAN))
