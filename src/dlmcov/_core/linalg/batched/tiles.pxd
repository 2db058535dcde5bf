"""A product of any size in lanes, in square tiles that fill the registers.

Every shape of a tile up to TILE by TILE has separate code.
"""

from dlmcov._core.base.simd cimport *

cdef extern from *:
    const index TILE "(VECTOR_REGISTERS == 32 || LANES == 1 ? 4 : 3)"


cdef struct Product:
    # out = base + scale A B, where A[i, k] = a[i a_row + k a_inner], and likewise for B.
    lane_t* out
    const lane_t* base  # NULL for zero
    double scale
    const lane_t* a
    index a_row
    index a_inner
    const lane_t* b
    index b_inner
    index b_column
    index inner


cdef inline void multiply_tile(
    const Product* job, index top, index left, index columns, bint symmetric, index height,
    index width,
) noexcept nogil:
    cdef lane_t sums[4][4]
    cdef lane_t row[4]
    cdef const lane_t* a = job.a + top * job.a_row
    cdef const lane_t* b = job.b + left * job.b_column
    cdef lane_t* out = job.out + top * columns + left
    cdef lane_t* mirrored = job.out + left * columns + top
    cdef lane_t scale = splat(job.scale)
    cdef index i, j, _k
    for i in range(height):
        for j in range(width):
            sums[i][j] = splat(0)
    for _k in range(job.inner):
        for j in range(width):
            row[j] = b[j * job.b_column]
        for i in range(height):
            for j in range(width):
                sums[i][j] += a[i * job.a_row] * row[j]
        a += job.a_inner
        b += job.b_inner
    if job.base != NULL:
        b = job.base + top * columns + left
        for i in range(height):
            for j in range(width):
                sums[i][j] = b[i * columns + j] + scale * sums[i][j]
    elif job.scale != 1:
        for i in range(height):
            for j in range(width):
                sums[i][j] *= scale
    for i in range(height):
        for j in range(width):
            out[i * columns + j] = sums[i][j]
    if symmetric and (height == TILE or height == width):
        for i in range(height):
            for j in range(width):
                if j > i or left > top:
                    mirrored[j * columns + i] = sums[i][j]


cdef inline void multiply_any_width(
    const Product* job, index top, index left, index columns, bint symmetric, index height
) noexcept nogil:
    if columns - left == 1:
        multiply_tile(job, top, left, columns, symmetric, height, 1)
    elif columns - left == 2:
        multiply_tile(job, top, left, columns, symmetric, height, 2)
    elif columns - left == 3 or TILE == 3:
        multiply_tile(job, top, left, columns, symmetric, height, 3)
    else:
        multiply_tile(job, top, left, columns, symmetric, height, 4)


cdef inline unrolled multiply_blocks(
    const Product* job, index rows, index columns, bint symmetric
) noexcept nogil:
    cdef index left = 0, top = 0
    while top < rows:
        job = <const Product*>opaque(<index>job)
        top, left, columns = opaque(top), opaque(left), opaque(columns)
        if rows - top == 1:
            multiply_any_width(job, top, left, columns, symmetric, 1)
        elif rows - top == 2:
            multiply_any_width(job, top, left, columns, symmetric, 2)
        elif rows - top == 3 or TILE == 3:
            multiply_any_width(job, top, left, columns, symmetric, 3)
        else:
            multiply_any_width(job, top, left, columns, symmetric, 4)
        left += TILE
        if left >= columns:
            top += TILE
            left = top if symmetric else 0


cdef inline standalone sparse_congruence(
    lane_t* out, const lane_t* base, const lane_t* a, const lane_t* middle, lane_t* half,
    index rows, index n,
) noexcept nogil:
    """out = base + A M A' and half = A M, skipping the zeros that A's lanes share."""
    cdef index places[MAX_SPARSE_LANE_STATES]
    cdef lane_t weights[MAX_SPARSE_LANE_STATES]
    cdef index i, j, k, count
    cdef lane_t total
    for i in range(rows):
        count = 0
        for k in range(n):
            if not all_below(a[i * n + k] * a[i * n + k], splat(1e-300)):
                places[count], weights[count] = k, a[i * n + k]
                count += 1
        for k in range(count, 2):  # Most rows have two entries.
            places[k], weights[k] = 0, splat(0)
        for j in range(n):
            half[i * n + j] = (
                weights[0] * middle[places[0] * n + j] + weights[1] * middle[places[1] * n + j]
            )
        for k in range(2, count):
            for j in range(n):
                half[i * n + j] += weights[k] * middle[places[k] * n + j]
        for j in range(i + 1):
            total = weights[0] * half[j * n + places[0]] + weights[1] * half[j * n + places[1]]
            for k in range(2, count):
                total += weights[k] * half[j * n + places[k]]
            total = total if base == NULL else total + base[j * rows + i]
            out[i * rows + j] = out[j * rows + i] = total
