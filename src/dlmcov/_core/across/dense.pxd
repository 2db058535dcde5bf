"""Vectors and products with one series in each lane. The loops are meant to be unrolled.

A loop over a triangle runs over the square and tests its indexes, if the size is a literal: GCC
unrolls such loops early enough to keep the arrays in registers.
"""

from dlmcov._core.base.simd cimport *


cdef inline index diagonal(index i, index n) noexcept nogil:
    """Where the loop over row i of an upper triangle starts."""
    return 0 if is_literal(n) else i


cdef inline void fill(lane_t* out, double value, index n) noexcept nogil:
    cdef index i
    for i in range(n):
        out[i] = splat(value)


cdef inline void copy(lane_t* out, const lane_t* x, index n) noexcept nogil:
    cdef index i
    for i in range(n):
        out[i] = x[i]


cdef inline void unload(double* out, const lane_t* x, index lane, index n) noexcept nogil:
    cdef index i
    for i in range(n):
        out[i] = lane_get(x + i, lane)


cdef inline void add_scaled(lane_t* out, lane_t scale, const lane_t* x, index n) noexcept nogil:
    cdef index i
    for i in range(n):
        out[i] += scale * x[i]


cdef inline lane_t combine(
    const lane_t* weights, const lane_t* x, index step, index n, bint sparse
) noexcept nogil:
    """Σ_k weights[k] x[k step]. The lanes of a sparse matrix have their zeros in common."""
    cdef index k
    cdef lane_t total = weights[0] * x[0]
    for k in range(1, n):
        if not sparse or lane_get(weights + k, 0) != 0:
            total += weights[k] * x[k * step]
    return total


cdef inline lane_t dot(const lane_t* x, const lane_t* y, index n) noexcept nogil:
    return combine(x, y, 1, n, False)


cdef inline lane_t weighted_squares(const lane_t* x, const lane_t* weights, index n) noexcept nogil:
    cdef index i
    cdef lane_t total = x[0] * x[0] * weights[0]
    for i in range(1, n):
        total += x[i] * x[i] * weights[i]
    return total


cdef inline void apply(
    lane_t* out, const lane_t* a, const lane_t* x, index rows, index columns
) noexcept nogil:
    cdef index i
    if a == NULL:
        copy(out, x, rows)
        return
    for i in range(rows):
        out[i] = dot(a + i * columns, x, columns)


cdef inline void product(
    lane_t* out, const lane_t* base, double scale, const lane_t* a, bint transpose_a,
    const lane_t* b, index rows, index inner, index columns, bint symmetric,
) noexcept nogil:
    cdef index row_step = 1 if transpose_a else inner, inner_step = rows if transpose_a else 1
    cdef index i, j, k
    cdef lane_t total
    for i in range(rows):
        for j in range(diagonal(i, columns) if symmetric else 0, columns):
            if symmetric and j < i:
                continue
            total = splat(-0.0) if base == NULL else base[i * columns + j]
            for k in range(inner):
                total += (scale * a[i * row_step + k * inner_step]) * b[k * columns + j]
            out[i * columns + j] = total
            if symmetric:
                out[j * columns + i] = total


cdef inline void add_combination(
    lane_t* out, const lane_t* base, const lane_t* weights, const lane_t* a, index rows,
    index columns,
) noexcept nogil:
    product(out, base, 1, weights, False, a, 1, rows, columns, False)


cdef inline void congruence(
    lane_t* out, const lane_t* base, const lane_t* a, const lane_t* middle, lane_t* half,
    index rows, index n, bint sparse,
) noexcept nogil:
    cdef index i, j
    cdef lane_t entry
    for i in range(rows):
        for j in range(n):
            half[i * n + j] = combine(a + i * n, middle + j, n, n, sparse)
        for j in range(diagonal(i, rows), rows):
            if j >= i:
                entry = combine(a + j * n, half + i * n, 1, n, sparse)
                entry = entry if base == NULL else entry + base[i * rows + j]
                out[i * rows + j] = out[j * rows + i] = entry


cdef inline void sandwich(
    lane_t* out, const lane_t* base, const lane_t* a, const lane_t* middle, lane_t* half,
    index rows, index n, bint sparse, lane_t* _scratch,
) noexcept nogil:
    if a == NULL:
        copy(out, middle, n * n)
        if base != NULL:
            add_scaled(out, splat(1), base, n * n)
    elif sparse and n > 4:  # or the tests cost more than the products
        congruence(out, base, a, middle, half, rows, n, True)
    else:
        congruence(out, base, a, middle, half, rows, n, False)


cdef inline void rank_update(
    lane_t* a, lane_t keep, lane_t scale, const lane_t* u, index n
) noexcept nogil:
    cdef index i, j
    for i in range(n):
        for j in range(diagonal(i, n), n):
            if j >= i:
                a[i * n + j] = a[j * n + i] = keep * a[i * n + j] + (scale * u[i]) * u[j]


cdef inline void scale_block(
    lane_t* a, lane_t factor, index start, index stop, index n
) noexcept nogil:
    cdef index i, j
    for i in range(n):  # the bounds are tested, so that the indexes are literals
        for j in range(diagonal(i, n), n):
            if start <= i <= j < stop:
                a[i * n + j] = a[j * n + i] = factor * a[i * n + j]
