"""A matrix that is packed once, to multiply one vector after another.

For each SIMD vector of the result it lists the entries of x that bear on it, with their weights.
So a sparse or triangular matrix costs only its non-zero part. A matrix whose sides fit in one
vector is kept whole, which spares the list.
"""

from dlmcov._core.base.real cimport Arena, take_aligned
from dlmcov._core.base.simd cimport *


cdef struct Packed:
    index* ends  # of each vector's terms
    index* sources  # each term's entry of x
    double* weights  # LANES for each term
    index n_vectors
    index n_whole  # the entries of x if the matrix is kept whole, and otherwise 0


cdef inline index padded(index n) noexcept nogil:
    """Round up to whole vectors."""
    return (n + LANES - 1) & -<index>LANES


cdef inline Packed place_packed(Arena* arena, index n_out, index n_in) noexcept nogil:
    cdef index n_vectors = padded(n_out) // LANES
    cdef Packed room = Packed(
        <index*>take_aligned(arena, n_vectors), <index*>take_aligned(arena, n_vectors * n_in),
        take_aligned(arena, n_vectors * n_in * LANES), 0, 0,
    )
    return shaped(room, n_out, n_in)


cdef inline Packed shaped(Packed room, index n_out, index n_in) noexcept nogil:
    """Return the room of a matrix for one that is no larger."""
    room.n_vectors, room.n_whole = padded(n_out) // LANES, n_in if max(n_out, n_in) <= LANES else 0
    return room


cdef inline standalone pack(
    Packed packed, const double* a, bint transposed, index n_out, index n_in
) noexcept nogil:
    """Pack A, which is (n_out, n_in) or else `transposed`. NULL stands for the identity."""
    cdef index i, k, lane, vector, count = 0
    cdef double weight
    cdef bint is_used
    for vector in range(packed.n_vectors):
        for k in range(n_in):
            is_used = packed.n_whole > 0
            for lane in range(LANES):
                i, weight = vector * LANES + lane, 0
                if i < n_out and a == NULL:
                    weight = i == k
                elif i < n_out:
                    weight = a[k * n_out + i if transposed else i * n_in + k]
                packed.weights[count * LANES + lane] = weight
                is_used |= weight != 0
            packed.sources[count] = k
            count += is_used
        packed.ends[vector] = count


cdef inline void apply_packed(
    double* out, const double* base, Packed a, const double* x
) noexcept nogil:
    """out = base + A x. `out` and `base` are padded; `base` may be `out`, or NULL for zero."""
    cdef lane_t sums[4]
    cdef index i, vector, end, k = 0
    if a.n_whole > 0:
        sums[0] = splat(0) if base == NULL else lane_load(base)
        sums[1] = x[0] * lane_load(a.weights)
        for i in range(LANES // 2):
            if 2 * i + 1 < a.n_whole:
                sums[0] += x[2 * i + 1] * lane_load(a.weights + (2 * i + 1) * LANES)
            if 2 * i + 2 < min(a.n_whole, <index>LANES):
                sums[1] += x[2 * i + 2] * lane_load(a.weights + (2 * i + 2) * LANES)
        lane_store(out, sums[0] + sums[1])
        return
    for vector in range(a.n_vectors):
        end = a.ends[vector]
        sums[0] = splat(0)
        if end - k >= 4:
            for i in range(4):
                sums[i] = x[a.sources[k + i]] * lane_load(a.weights + (k + i) * LANES)
            k += 4
            while end - k >= 4:
                for i in range(4):
                    sums[i] += x[a.sources[k + i]] * lane_load(a.weights + (k + i) * LANES)
                k += 4
            sums[0] = (sums[0] + sums[1]) + (sums[2] + sums[3])
        while k < end:
            sums[0] += x[a.sources[k]] * lane_load(a.weights + k * LANES)
            k += 1
        if base != NULL:
            sums[0] += lane_load(base + vector * LANES)
        lane_store(out + vector * LANES, sums[0])


cdef inline void subtract(double* out, const double* y, const double* x, index n) noexcept nogil:
    """out = y - x, where y alone is not padded."""
    cdef index i, last = padded(n) - LANES
    for i in range(last // LANES):
        lane_store(out + i * LANES, lane_load(y + i * LANES) - lane_load(x + i * LANES))
    lane_store(out + last, lane_load_first(y + last, n - last) - lane_load(x + last))


cdef inline void add_to(double* x, const double* y, index n) noexcept nogil:
    """x += y, where y is not padded."""
    cdef index i, last = padded(n) - LANES
    for i in range(last // LANES):
        lane_store(x + i * LANES, lane_load(y + i * LANES) + lane_load(x + i * LANES))
    lane_store(x + last, lane_load_first(y + last, n - last) + lane_load(x + last))
