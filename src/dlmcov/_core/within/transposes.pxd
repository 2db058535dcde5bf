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


cdef inline unrolled transpose_part(
    double* out, index out_stride, const double* a, index stride, index rows, index columns
) noexcept nogil:
    cdef index top, left = 0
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


cdef inline unrolled mirror(double* a, index n) noexcept nogil:
    """Copy the upper triangle over the lower: rounding errors must not break symmetry."""
    cdef lane_t block[LANES]
    cdef index i, j, size, top = 0
    while top < n:
        n = opaque(n)
        size = min(<index>LANES, n - top)
        for j in range(top // LANES):
            transpose_block(a + top * n + j * LANES, n, a + j * LANES * n + top, n, LANES, size)
        if size > 1:
            load_block(block, a + top * (n + 1), n, size - 1, size)
            lane_transpose(block)
            for i in range(1, LANES):
                if i < size:
                    lane_store_first(a + top * (n + 1) + i * n, block[i], i)
        top += LANES
