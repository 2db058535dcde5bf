"""A product of any size, in tiles that fill the registers; BLAS takes over where it is quicker.

A tile is up to TILE_ROWS rows by up to three vectors, the last of them masked. Every such shape has
its own code.
"""

from dlmcov._core.base.lapack cimport gemm
from dlmcov._core.base.simd cimport *
from dlmcov._core.within.dense cimport copy

cdef extern from *:
    const index TILE_ROWS "(VECTOR_REGISTERS / 4)"
    # BLAS wins beyond this many terms, and sooner if its vectors are wider than ours.
    const index MAX_TILED "(LANES == 8 ? 8000000 : LANES == 4 ? 30000 : 600)"
    const index BLAS_ROWS "96"  # of a symmetric product at a time, so as to skip the lower part


cdef struct Product:
    # out = base + scale A B, where A[i, k] = a[i row_step + k inner_step] and one step is 1.
    double* out
    const double* base  # NULL for zero
    const double* b
    index stride  # of those three
    double scale
    const double* a
    index row_step
    index inner_step
    index inner


cdef inline void multiply_tile(
    const Product* job, index top, index left, index height, index vectors, index tail
) noexcept nogil:
    """The last vector has `tail` entries."""
    cdef lane_t sums[8][3]
    cdef lane_t row[3]
    cdef const double* a = job.a + top * job.row_step
    cdef const double* b = job.b + left
    cdef index i, j, _k, stride = job.stride, corner = top * stride + left, last = vectors - 1
    cdef double* out = job.out + corner
    cdef double scale = job.scale
    for i in range(height):
        for j in range(vectors):
            sums[i][j] = splat(0)
    for _k in range(job.inner):
        for j in range(vectors):
            row[j] = lane_load(b + j * LANES) if j < last else lane_load_first(b + j * LANES, tail)
        for i in range(height):
            for j in range(vectors):
                sums[i][j] += a[i * job.row_step] * row[j]
        a += job.inner_step
        b += stride
    if job.base != NULL:  # all the loads come first, or they would wait for the masked stores
        b = job.base + corner
        for i in range(height):
            for j in range(last):
                sums[i][j] = lane_load(b + j * LANES) + scale * sums[i][j]
            sums[i][last] = lane_load_first(b + last * LANES, tail) + scale * sums[i][last]
            b += stride
        scale = 1
    for i in range(height):
        for j in range(last):
            lane_store(out + j * LANES, scale * sums[i][j])
        lane_store_first(out + last * LANES, scale * sums[i][last], tail)
        out += stride


cdef inline void multiply_any_height(
    const Product* job, index top, index left, index height, index vectors, index tail
) noexcept nogil:
    if height == 1:
        multiply_tile(job, top, left, 1, vectors, tail)
    elif height == 2:
        multiply_tile(job, top, left, 2, vectors, tail)
    elif height == 3:
        multiply_tile(job, top, left, 3, vectors, tail)
    elif height == 4 or TILE_ROWS == 4:
        multiply_tile(job, top, left, 4, vectors, tail)
    elif height == 5:
        multiply_tile(job, top, left, 5, vectors, tail)
    elif height == 6:
        multiply_tile(job, top, left, 6, vectors, tail)
    elif height == 7:
        multiply_tile(job, top, left, 7, vectors, tail)
    else:
        multiply_tile(job, top, left, 8, vectors, tail)


cdef inline unrolled multiply_narrow(
    const Product* job, index top, index left, index height, index width
) noexcept nogil:
    multiply_any_height(job, top, left, height, 1, width)


cdef inline unrolled multiply_wide(
    const Product* job, index top, index left, index height, index width
) noexcept nogil:
    if width <= 2 * LANES:
        multiply_any_height(job, top, left, height, 2, width - LANES)
    else:
        multiply_any_height(job, top, left, height, 3, width - 2 * LANES)


cdef inline standalone multiply_by_blas(
    const Product* job, index rows, index columns, bint upper
) noexcept nogil:
    cdef index i, left, top = 0, stride = job.stride, height = BLAS_ROWS if upper else rows
    cdef bint transposed = job.inner_step != 1
    for i in range(rows if job.base != NULL and job.base != job.out else 0):
        copy(job.out + i * stride, job.base + i * stride, columns)
    while top < rows:
        left = top if upper else 0
        gemm(
            job.out + top * stride + left, stride, job.base != NULL, job.scale,
            job.a + top * job.row_step, job.inner_step if transposed else job.row_step, transposed,
            job.b + left, stride, False, min(height, rows - top), job.inner, columns - left,
        )
        top += height


cdef inline standalone multiply_tiles(
    const Product* job, index rows, index columns, bint upper
) noexcept nogil:
    """Down each strip of B in turn, which so stays in the cache."""
    cdef index width, top, bottom, skipped, left = 0
    if rows > 1 and rows * job.inner * columns > MAX_TILED:
        multiply_by_blas(job, rows, columns, upper)
        return
    while left < columns:
        width = columns - left
        if width > 3 * LANES:
            width = 3 * LANES if width > 4 * LANES else 2 * LANES
        top, bottom = 0, min(rows, left + width) if upper else rows
        while top < bottom:
            skipped = max(top - left, <index>0) if upper else 0
            if width - skipped <= LANES:
                multiply_narrow(
                    job, top, left + skipped, min(TILE_ROWS, bottom - top), width - skipped
                )
            else:
                multiply_wide(
                    job, top, left + skipped, min(TILE_ROWS, bottom - top), width - skipped
                )
            top += TILE_ROWS
        left += width


cdef inline void multiply_blocks(
    const Product* job, index rows, index columns, bint upper
) noexcept nogil:
    """If only the `upper` triangle is needed, what lies below it is left in no particular state."""
    if not (0 < rows <= TILE_ROWS and 0 < columns <= 3 * LANES):
        multiply_tiles(job, rows, columns, upper)
    elif columns <= LANES:
        multiply_narrow(job, 0, 0, rows, columns)
    else:
        multiply_wide(job, 0, 0, rows, columns)
