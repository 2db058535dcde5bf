"""Transposing matrices, a square of LANES rows at a time."""

from dlmcov._core.base.simd cimport *


cdef inline void load_block(
    lane_t* block, const double* a, index stride, index rows, index columns
) noexcept nogil:
    """The corner of A, padded with zeros."""
    cdef index i
    for i in range(LANES):
        block[i] = lane_load_first(a + i * stride, columns) if i < rows else splat(0)


cdef inline void transpose_block(
    double* out, index out_stride, const double* a, index stride, index rows, index columns
) noexcept nogil:
    cdef lane_t block[LANES]
    cdef index i
    load_block(block, a, stride, rows, columns)
    lane_transpose(block)
    for i in range(LANES):
        if i < columns:
            lane_store_first(out + i * out_stride, block[i], rows)


cdef inline void transpose_squares(
    double* out, index out_stride, const double* a, index stride, index rows, index columns
) noexcept nogil:
    """Transpose in whole squares, of which the last overlap those before."""
    cdef index top, left = 0
    while left < columns:
        left, top = min(left, columns - LANES), 0
        stride, out_stride = opaque(stride), opaque(out_stride)
        while top < rows:
            top = min(top, rows - LANES)
            transpose_block(
                out + left * out_stride + top, out_stride, a + top * stride + left, stride, LANES,
                LANES,
            )
            top += LANES
        left += LANES


cdef inline unrolled transpose_part(
    double* out, index out_stride, const double* a, index stride, index rows, index columns
) noexcept nogil:
    cdef index top, left = 0
    if rows >= LANES and columns >= LANES:
        transpose_squares(out, out_stride, a, stride, rows, columns)
        return
    while left < columns:
        top, stride, out_stride = 0, opaque(stride), opaque(out_stride)
        while top < rows:
            transpose_block(
                out + left * out_stride + top, out_stride, a + top * stride + left, stride,
                min(<index>LANES, rows - top), min(<index>LANES, columns - left),
            )
            top += LANES
        left += LANES


cdef inline void transpose(double* out, const double* a, index rows, index columns) noexcept nogil:
    transpose_part(out, rows, a, columns, rows, columns)


cdef inline void mirror_square(double* a, index stride, index size) noexcept nogil:
    cdef lane_t block[LANES]
    cdef lane_t upper[LANES]
    cdef index i
    load_block(upper, a, stride, size, size)
    for i in range(LANES):
        block[i] = upper[i]
    lane_transpose(block)
    for i in range(1, LANES):
        if i < size:
            lane_store_first(
                a + i * stride, where_below(count_from(0), splat(i), block[i], upper[i]), size
            )


cdef inline unrolled mirror(double* a, index n) noexcept nogil:
    """Copy the upper triangle over the lower: rounding errors must not break symmetry."""
    cdef index i, j, top = 0
    if n < LANES:
        mirror_square(a, n, n)
        return
    while top + LANES <= n:
        n = opaque(n)
        for j in range(top // LANES):
            transpose_block(a + top * n + j * LANES, n, a + j * LANES * n + top, n, LANES, LANES)
        mirror_square(a + top * (n + 1), n, LANES)
        top += LANES
    if HAS_MASKS and top < n:
        for j in range(top // LANES):
            transpose_block(a + top * n + j * LANES, n, a + j * LANES * n + top, n, LANES, n - top)
        mirror_square(a + top * (n + 1), n, n - top)
        return
    for i in range(top, n):
        for j in range(i):
            a[i * n + j] = a[j * n + i]
