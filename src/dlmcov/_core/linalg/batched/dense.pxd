"""Vectors and products with one series in each lane.

With literal sizes the loops unroll; other products go to tiles.pxd. A literal loop over a triangle
runs over the square and tests its indexes: GCC then unrolls it early enough to keep the arrays in
registers.
"""

from dlmcov._core.linalg.batched.tiles cimport Product, multiply_blocks, sparse_congruence
from dlmcov._core.base.simd cimport *


cdef inline index diagonal(index i, index n) noexcept nogil:
    """Return the column at which the loop over row i of an upper triangle starts."""
    return 0 if is_literal(n) else i


cdef inline void fill(lane_t* out, double value, index n) noexcept nogil:
    cdef index i
    for i in range(n):
        out[i] = splat(value)


cdef inline void copy(lane_t* out, const lane_t* x, index n) noexcept nogil:
    cdef index i
    for i in range(n):
        out[i] = x[i]


cdef inline void unload_block(double** out, const lane_t* x, index offset, index n) noexcept nogil:
    cdef lane_t block[LANES]
    cdef index i
    for i in range(LANES):
        block[i] = x[i] if i < n else splat(0)
    lane_transpose(block)
    for i in range(LANES):
        lane_store_first(out[i] + offset, block[i], n)


cdef inline void load_block(lane_t* out, double** x, index offset, index n) noexcept nogil:
    cdef lane_t block[LANES]
    cdef index i
    for i in range(LANES):
        block[i] = lane_load_first(x[i] + offset, n)
    lane_transpose(block)
    for i in range(LANES):
        if i < n:
            out[i] = block[i]


cdef inline unrolled unload(double** out, const lane_t* x, index offset, index n) noexcept nogil:
    cdef double* places[LANES]  # No store can change a copy.
    cdef index i
    for i in range(LANES):
        places[i] = out[i]
    for i in range(n // LANES):
        unload_block(places, x + i * LANES, offset + i * LANES, LANES)
    if i := n % LANES:
        unload_block(places, x + n - i, offset + n - i, i)


cdef inline unrolled load(lane_t* out, double** x, index offset, index n) noexcept nogil:
    cdef double* places[LANES]
    cdef index i
    for i in range(LANES):
        places[i] = x[i]
    for i in range(n // LANES):
        load_block(out + i * LANES, places, offset + i * LANES, LANES)
    if i := n % LANES:
        load_block(out + n - i, places, offset + n - i, i)


cdef inline void rescale(lane_t* x, lane_t factor, index n) noexcept nogil:
    cdef index i
    for i in range(n):
        x[i] *= factor


cdef inline void add_scaled(lane_t* out, lane_t scale, const lane_t* x, index n) noexcept nogil:
    cdef index i
    for i in range(n):
        out[i] += scale * x[i]


cdef inline lane_t dot(const lane_t* x, const lane_t* y, index n) noexcept nogil:
    cdef index k
    cdef lane_t total = x[0] * y[0]
    for k in range(1, n):
        total += x[k] * y[k]
    return total


cdef inline lane_t weighted_squares(const lane_t* x, const lane_t* weights, index n) noexcept nogil:
    cdef index i
    cdef lane_t total = x[0] * x[0] * weights[0]
    for i in range(1, n):
        total += x[i] * x[i] * weights[i]
    return total


cdef inline void multiply_out(
    Product job, index rows, index columns, bint symmetric
) noexcept nogil:
    cdef index i, j, k
    cdef lane_t total
    cdef Product escaping
    if not is_literal(rows + job.inner + columns):
        escaping = job
        multiply_blocks(&escaping, rows, columns, symmetric)
        return
    for i in range(rows):
        for j in range(columns):
            if symmetric and j < i:
                continue
            total = splat(-0.0) if job.base == NULL else job.base[i * columns + j]
            for k in range(job.inner):
                total += (job.scale * job.a[i * job.a_row + k * job.a_inner]) * job.b[
                    k * job.b_inner + j * job.b_column
                ]
            job.out[i * columns + j] = total
            if symmetric:
                job.out[j * columns + i] = total


cdef inline void product(
    lane_t* out, const lane_t* base, double scale, const lane_t* a, bint transpose_a,
    const lane_t* b, index rows, index inner, index columns, bint symmetric,
) noexcept nogil:
    cdef index a_row = 1 if transpose_a else inner, a_inner = rows if transpose_a else 1
    multiply_out(
        Product(out, base, scale, a, a_row, a_inner, b, columns, 1, inner), rows, columns, symmetric
    )


cdef inline void multiply_transposed(
    lane_t* out, const lane_t* a, const lane_t* b, index rows, index inner, index columns
) noexcept nogil:
    multiply_out(Product(out, NULL, 1, a, inner, 1, b, 1, inner, inner), rows, columns, False)


cdef inline void apply(
    lane_t* out, const lane_t* a, const lane_t* x, index rows, index columns
) noexcept nogil:
    if a == NULL:
        copy(out, x, rows)
    else:
        multiply_transposed(out, x, a, 1, columns, rows)


cdef inline void add_combination(
    lane_t* out, const lane_t* base, const lane_t* weights, const lane_t* a, index rows,
    index columns,
) noexcept nogil:
    product(out, base, 1, weights, False, a, 1, rows, columns, False)


cdef inline void transpose(lane_t* out, const lane_t* a, index rows, index columns) noexcept nogil:
    cdef index i, j
    for i in range(rows):
        for j in range(columns):
            out[j * rows + i] = a[i * columns + j]


cdef inline void sandwich(
    lane_t* out, const lane_t* base, const lane_t* a, const lane_t* middle, lane_t* half,
    index rows, index n, bint sparse, lane_t* _scratch,
) noexcept nogil:
    if a == NULL:
        copy(out, middle, n * n)
        if base != NULL:
            add_scaled(out, splat(1), base, n * n)
    elif sparse and n > 8:  # For fewer states the tests cost more than the products.
        sparse_congruence(out, base, a, middle, half, rows, n)
    else:
        product(half, NULL, 1, a, False, middle, rows, n, n, False)
        multiply_out(Product(out, base, 1, half, n, 1, a, 1, n, n), rows, rows, True)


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
    if not is_literal(n):
        for i in range(start, stop):
            rescale(a + i * n + start, factor, stop - start)
        return
    for i in range(n):  # The bounds are tested, so that the indexes are literals.
        for j in range(diagonal(i, n), n):
            if start <= i <= j < stop:
                a[i * n + j] = a[j * n + i] = factor * a[i * n + j]
