"""A product of any size, in tiles that fill the registers; BLAS takes over where it is quicker.

A tile is up to TILE_ROWS rows by up to three vectors, and every such shape has separate code. The
last vector overlaps the one before it; if it is the only one, it is masked.
"""

from dlmcov._core.base.lapack cimport gemm
from dlmcov._core.base.simd cimport *
from dlmcov._core.linalg.single.dense cimport copy

cdef extern from *:
    const index TILE_ROWS "(VECTOR_REGISTERS / 4)"
    # BLAS wins beyond this many terms, and sooner if its vectors are wider than ours.
    const index MAX_TILED "(LANES == 8 ? 8000000 : LANES == 4 ? 1000000 : 600)"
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
    """The last vector has `tail` entries that no other has."""
    cdef index end = (vectors - 2) * LANES + tail if vectors > 1 else 0
    cdef index kept = LANES if vectors > 1 else tail
    cdef lane_t sums[8][3]
    cdef lane_t row[3]
    cdef const double* a = job.a + top * job.row_step
    cdef const double* b = job.b + left
    cdef index i, j, _k, stride = job.stride, corner = top * stride + left, last = vectors - 1
    cdef index row_step = job.row_step, inner_step = job.inner_step
    cdef double* out = job.out + corner
    cdef double scale = job.scale
    for i in range(height):
        for j in range(vectors):
            sums[i][j] = splat(0)
    for _k in range(job.inner):
        for j in range(vectors):
            row[j] = lane_load(b + j * LANES) if j < last else lane_load_first(b + end, kept)
        for i in range(height):
            for j in range(vectors):
                sums[i][j] += a[i * row_step] * row[j]
        a += inner_step
        b += stride
    if job.base != NULL:  # All the loads come first, or they would wait for the masked stores.
        b = job.base + corner
        for i in range(height):
            for j in range(last):
                sums[i][j] = lane_load(b + j * LANES) + scale * sums[i][j]
            sums[i][last] = lane_load_first(b + end, kept) + scale * sums[i][last]
            b += stride
        scale = 1
    for i in range(height):
        for j in range(last):
            lane_store(out + j * LANES, scale * sums[i][j])
        lane_store_first(out + end, scale * sums[i][last], kept)
        out += stride


cdef inline void multiply_strip(
    const Product* job, index top, index bottom, index left, index vectors, index tail
) noexcept nogil:
    """GCC keeps a tile in registers only if it stands inside a loop."""
    cdef index height
    while top < bottom:
        height = opaque(bottom - top)
        job = <const Product*>opaque(<index>job)
        if height >= TILE_ROWS:
            multiply_tile(job, top, left, TILE_ROWS, vectors, tail)
        elif height == 1:
            multiply_tile(job, top, left, 1, vectors, tail)
        elif height == 2:
            multiply_tile(job, top, left, 2, vectors, tail)
        elif height == 3 or TILE_ROWS == 4:
            multiply_tile(job, top, left, 3, vectors, tail)
        elif height == 4:
            multiply_tile(job, top, left, 4, vectors, tail)
        elif height == 5:
            multiply_tile(job, top, left, 5, vectors, tail)
        elif height == 6:
            multiply_tile(job, top, left, 6, vectors, tail)
        else:
            multiply_tile(job, top, left, 7, vectors, tail)
        top += opaque(TILE_ROWS)


cdef inline unrolled multiply_narrow(
    const Product* job, index top, index bottom, index left, index width
) noexcept nogil:
    if HAS_MASKS or width == 1:
        multiply_strip(job, top, bottom, left, 1, width)
    elif width == 2 or LANES == 2:
        multiply_strip(job, top, bottom, left, 1, 2)
    elif width == 3:
        multiply_strip(job, top, bottom, left, 1, 3)
    else:
        multiply_strip(job, top, bottom, left, 1, 4)


cdef inline unrolled multiply_wide(
    const Product* job, index top, index bottom, index left, index width
) noexcept nogil:
    if width <= 2 * LANES:
        multiply_strip(job, top, bottom, left, 2, width - LANES)
    else:
        multiply_strip(job, top, bottom, left, 3, width - 2 * LANES)


cdef inline void multiply_columns(
    const Product* job, index top, index bottom, index left, index width
) noexcept nogil:
    if width <= LANES:
        multiply_narrow(job, top, bottom, left, width)
    else:
        multiply_wide(job, top, bottom, left, width)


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
    cdef index width, top, right, left = 0
    if rows > 1 and rows * job.inner * columns > MAX_TILED:
        multiply_by_blas(job, rows, columns, upper)
        return
    while left < columns:
        width = columns - left
        if width > 3 * LANES:
            width = 3 * LANES if width > 4 * LANES else 2 * LANES
        right = left + width
        top = min(rows, left + TILE_ROWS) if upper else rows
        multiply_columns(job, 0, top, left, width)
        while top < min(rows, right):  # These tiles lie on the diagonal.
            multiply_columns(job, top, min(rows, top + TILE_ROWS), top, right - top)
            top += TILE_ROWS
        left = right


cdef inline void multiply_blocks(
    const Product* job, index rows, index columns, bint upper
) noexcept nogil:
    """If only the `upper` triangle is needed, what lies below it is left in no particular state."""
    if 0 < columns <= 3 * LANES and rows <= (TILE_ROWS if upper else 4 * TILE_ROWS):
        multiply_columns(job, 0, rows, 0, columns)
    else:
        multiply_tiles(job, rows, columns, upper)
