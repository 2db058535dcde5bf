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


cdef inline void add_two_rows(
    double* out, const double* base, const double* a, const double* b, const index* places,
    index count, index columns,
) noexcept nogil:
    """out = base + one or two rows of B, each times its entry of a. `base` is not `out`."""
    cdef const double* first = b + places[0] * columns
    cdef const double* second = b + places[count - 1] * columns
    cdef double x = a[places[0]], y = a[places[count - 1]] * (count - 1)
    cdef index j = 0
    cdef lane_t total
    while j < columns:
        j = min(j, columns - LANES)
        total = x * lane_load(first + j) + y * lane_load(second + j)
        lane_store(out + j, total if base == NULL else total + lane_load(base + j))
        j += LANES


cdef inline standalone multiply_sparse(
    double* out, const double* base, const double* a, const double* b, index rows, index inner,
    index columns,
) noexcept nogil:
    """out = base + A B, skipping the zeros of A. The columns fill a vector at least."""
    cdef index _, k, left, count
    cdef index places[2]
    cdef unsigned int bits
    for _ in range(rows):
        left = count = places[0] = 0
        while left < inner:
            bits = nonzero_lanes(lane_load_first(a + left, min(inner - left, <index>LANES)))
            while bits:
                k, bits = left + lowest_bit(bits), bits & (bits - 1)
                if count < 2:  # Most rows have no more.
                    places[count] = k
                if count == 1:
                    add_two_rows(out, base, a, b, places, 2, columns)
                elif count > 1:
                    add_scaled(out, a[k], b + k * columns, columns)
                count += 1
            left += LANES
        if count < 2:
            add_two_rows(out, base, a, b, places, 1, columns)
        out, a, base = out + columns, a + inner, base if base == NULL else base + columns


cdef inline void multiply(
    double* out, const double* a, const double* b, index rows, index inner, index columns,
    bint sparse,
) noexcept nogil:
    """out = A B"""
    if sparse and columns > 3 * LANES:
        multiply_sparse(out, NULL, a, b, rows, inner, columns)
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
    if not (sparse and rows > 3 * LANES) or out == base:
        product(out, base, 1, a, False, scratch, rows, n, rows, True)
        return
    multiply_sparse(out, base, a, scratch, rows, n, rows)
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
