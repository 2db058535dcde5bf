"""Matrix products, by their formulas. tiles.pxd does the work."""

from dlmcov._core.base.lapack cimport gemm
from dlmcov._core.base.simd cimport *
from dlmcov._core.linalg.single.dense cimport add_scaled, apply, copy, dot, is_short
from dlmcov._core.linalg.single.tiles cimport Product, multiply_blocks
from dlmcov._core.linalg.single.transposes cimport mirror, transpose


cdef inline void product(
    double* out, const double* base, double scale, const double* a, bint transpose_a,
    const double* b, index rows, index inner, index columns, bint symmetric,
) noexcept nogil:
    """out = base + scale op(A) B. `base` may be `out`, or NULL for zero."""
    cdef index row_step = 1 if transpose_a else inner, inner_step = rows if transpose_a else 1
    cdef index i, j, k
    cdef double total
    cdef Product job
    if not (is_short(rows) and is_short(inner) and is_short(columns)):
        job = Product(out, base, b, columns, scale, a, row_step, inner_step, inner)
        # The whole of a small A'A comes out symmetric, at less cost than its mirror image.
        symmetric &= not (a == b and columns <= 2 * LANES)
        multiply_blocks(&job, rows, columns, symmetric)
        if symmetric:
            mirror(out, rows)
        return
    for i in range(rows):
        for j in range(i if symmetric else 0, columns):
            total = 0 if base == NULL else base[i * columns + j]
            for k in range(inner):
                total += (scale * a[i * row_step + k * inner_step]) * b[k * columns + j]
            out[i * columns + j] = total
            if symmetric:
                out[j * columns + i] = total


cdef inline void add_combination(
    double* out, const double* base, const double* weights, const double* a, index rows,
    index columns,
) noexcept nogil:
    """out = base + A'weights"""
    cdef index k
    cdef lane_t total
    if is_short(columns) or not 0 < columns <= LANES:
        product(out, base, 1, weights, False, a, 1, rows, columns, False)
        return
    total = splat(0) if base == NULL else lane_load_first(base, columns)
    for k in range(rows):
        total += weights[k] * lane_load_first(a + k * columns, columns)
    lane_store_first(out, total, columns)


cdef inline standalone multiply_sparse(
    double* out, const double* a, const double* b, index rows, index inner, index columns
) noexcept nogil:
    """out = A B, skipping the zeros of A. The columns fill a vector at least."""
    cdef index _, j, k, count
    cdef const double* sources[2]
    cdef double weights[2]
    for _ in range(rows):
        k = count = 0
        sources[0], sources[1], weights[0], weights[1] = b, b, 0, 0
        while k < inner and count < 2:  # Most rows have two entries.
            if a[k] != 0:
                sources[count], weights[count] = b + k * columns, a[k]
                count += 1
            k += 1
        j = 0
        while j < columns:
            j = min(j, columns - LANES)
            lane_store(
                out + j,
                weights[0] * lane_load(sources[0] + j) + weights[1] * lane_load(sources[1] + j),
            )
            j += LANES
        for k in range(k, inner):
            if a[k] != 0:
                add_scaled(out, a[k], b + k * columns, columns)
        out, a = out + columns, a + inner


cdef inline void multiply(
    double* out, const double* a, const double* b, index rows, index inner, index columns,
    bint sparse,
) noexcept nogil:
    """out = A B"""
    if sparse and columns > 3 * LANES:
        multiply_sparse(out, a, b, rows, inner, columns)
    else:
        product(out, NULL, 1, a, False, b, rows, inner, columns, False)


cdef inline void multiply_transposed(
    double* out, const double* a, const double* b, index rows, index inner, index columns
) noexcept nogil:
    """out = A B'"""
    cdef index i
    if rows * inner * columns > 4096:
        gemm(out, columns, 0, 1, a, inner, False, b, inner, True, rows, inner, columns)
        return
    for i in range(rows):
        apply(out + i * columns, b, a + i * inner, columns, inner)


cdef inline standalone finish_sandwich(
    double* out, const double* base, const double* a, const double* half, index rows, index n,
    bint sparse, double* scratch,
) noexcept nogil:
    transpose(scratch, half, rows, n)
    if not (sparse and rows > 3 * LANES):
        product(out, base, 1, a, False, scratch, rows, n, rows, True)
        return
    multiply_sparse(out, a, scratch, rows, n, rows)
    if base != NULL:
        add_scaled(out, 1, base, rows * rows)
    mirror(out, rows)


cdef inline void sandwich(
    double* out, const double* base, const double* a, const double* middle, double* half,
    index rows, index n, bint sparse, double* scratch,
) noexcept nogil:
    """out = base + A M A' for a symmetric M, and half = A M; A is (rows, n), or NULL for I."""
    cdef double one = 1, entry
    cdef index i, j
    if a == NULL and base == NULL:
        copy(out, middle, n * n)
        return
    if a == NULL:
        add_combination(out, middle, &one, base, 1, n * n)
        return
    multiply(half, a, middle, rows, n, n, sparse)
    if not is_short(rows):
        finish_sandwich(out, base, a, half, rows, n, sparse, scratch)
        return
    for i in range(rows):
        for j in range(i, rows):
            entry = dot(half + i * n, a + j * n, n) + (0 if base == NULL else base[i * rows + j])
            out[i * rows + j] = out[j * rows + i] = entry
