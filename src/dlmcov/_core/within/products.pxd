"""Matrix products: plain loops when tiny, tiles held in registers when small, and else BLAS."""

from dlmcov._core.base.lapack cimport gemm
from dlmcov._core.base.simd cimport *
from dlmcov._core.within.dense cimport (
    SHORT, add_combination, add_scaled, apply, copy, fill, mirror, rescale, transpose,
)

cdef extern from *:
    const index TILE_ROWS "4"
    const index TILE_VECTORS "(LANES == 8 ? 4 : 2)"  # a tile takes half of the registers
    # BLAS wins beyond this many terms, and sooner if its vectors are wider.
    const index MAX_TILED "(LANES == 8 ? 400000 : LANES == 4 ? 8000 : 600)"


cdef struct Product:
    # out = base + scale A B, where A[i, k] = a[i row_step + k inner_step]
    double* out
    const double* base  # NULL for zero
    double scale
    const double* a
    index row_step
    index inner_step
    const double* b
    index rows
    index inner
    index columns
    bint symmetric  # only the upper triangle is needed


cdef inline void multiply_tile(
    const Product* job, index top, index left, index height, index vectors, bint narrow
) noexcept nogil:
    """The last vector of a row overlaps the one before it, or is masked if the row is `narrow`."""
    cdef lane_t sums[4][4]
    cdef lane_t row[4]
    cdef index starts[4]
    cdef const double* a = job.a + top * job.row_step
    cdef const double* b = job.b
    cdef const double* base
    cdef double* out
    cdef index i, j, _k, columns = job.columns
    for j in range(vectors):
        starts[j] = left + j * LANES
        for i in range(height):
            sums[i][j] = splat(0)
    if not narrow:
        starts[vectors - 1] = min(starts[vectors - 1], columns - LANES)
    for _k in range(job.inner):
        for j in range(vectors):
            row[j] = lane_load_first(b, columns) if narrow else lane_load(b + starts[j])
        for i in range(height):
            for j in range(vectors):
                sums[i][j] += a[i * job.row_step] * row[j]
        a += job.inner_step
        b += columns
    for i in range(height):
        out = job.out + (top + i) * columns
        for j in range(vectors):
            row[j] = job.scale * sums[i][j]
        if job.base != NULL:
            base = job.base + (top + i) * columns
            for j in range(vectors):
                row[j] += lane_load_first(base, columns) if narrow else lane_load(base + starts[j])
        for j in range(vectors):
            if narrow:
                lane_store_first(out, row[j], columns)
            else:
                lane_store(out + starts[j], row[j])


cdef inline void multiply_strip(const Product* job, index top, index height) noexcept nogil:
    cdef index vectors, left = top if job.symmetric else 0
    cdef index remaining = (job.columns - left + LANES - 1) // LANES
    if job.columns < LANES:
        multiply_tile(job, top, 0, height, 1, True)
        return
    while remaining > 0:
        # Vectors that overlap must share a tile, in case `out` is also `base`.
        vectors = min(remaining, TILE_VECTORS) - (remaining == TILE_VECTORS + 1)
        if vectors == 1:
            multiply_tile(job, top, left, height, 1, False)
        elif vectors == 2:
            multiply_tile(job, top, left, height, 2, False)
        elif vectors == 3:
            multiply_tile(job, top, left, height, 3, False)
        else:
            multiply_tile(job, top, left, height, 4, False)
        left += vectors * LANES
        remaining -= vectors


cdef inline void multiply_strips(const Product* job) noexcept nogil:
    cdef index top = 0
    while top + TILE_ROWS <= job.rows:
        multiply_strip(job, top, TILE_ROWS)
        top += TILE_ROWS
    if top + 2 <= job.rows:
        multiply_strip(job, top, 2)
        top += 2
    if top < job.rows:
        multiply_strip(job, top, 1)


cdef inline unrolled multiply_any_size(const Product* given) noexcept nogil:
    cdef Product job = given[0]  # a copy that no store can change
    multiply_strips(&job)


cdef inline void product(
    double* out, const double* base, double scale, const double* a, bint transpose_a,
    const double* b, index rows, index inner, index columns, bint symmetric,
) noexcept nogil:
    """out = base + scale op(A) B. `base` may be `out`, or NULL for zero."""
    cdef index row_step = 1 if transpose_a else inner, inner_step = rows if transpose_a else 1
    cdef index i, j, k
    cdef double total
    cdef Product job
    if columns < SHORT:
        for i in range(rows):
            for j in range(i if symmetric else 0, columns):
                total = 0
                for k in range(inner):
                    total += a[i * row_step + k * inner_step] * b[k * columns + j]
                out[i * columns + j] = scale * total + (base[i * columns + j] if base else 0)
    elif rows * inner * columns <= MAX_TILED:
        job = Product(out, base, scale, a, row_step, inner_step, b, rows, inner, columns, symmetric)
        if is_literal(rows + inner + columns):
            multiply_strips(&job)
        else:
            multiply_any_size(&job)
    else:
        if base != NULL and base != out:
            copy(out, base, rows * columns)
        gemm(out, base != NULL, scale, a, transpose_a, b, False, rows, inner, columns)
    if symmetric:
        mirror(out, rows)


cdef inline void multiply(
    double* out, const double* a, const double* b, index rows, index inner, index columns,
    bint sparse,
) noexcept nogil:
    """out = A B, skipping the zeros of A if it is sparse."""
    cdef index i, k
    if not (sparse and columns > 2 * LANES):
        product(out, NULL, 1, a, False, b, rows, inner, columns, False)
        return
    fill(out, 0, rows * columns)
    for i in range(rows):
        for k in range(inner):
            if a[i * inner + k] != 0:
                add_scaled(out + i * columns, a[i * inner + k], b + k * columns, columns)


cdef inline void multiply_transposed(
    double* out, const double* a, const double* b, index rows, index inner, index columns
) noexcept nogil:
    """out = A B'"""
    cdef index i
    if rows * columns > 32:
        gemm(out, 0, 1, a, False, b, True, rows, inner, columns)
        return
    for i in range(rows):
        apply(out + i * columns, b, a + i * inner, columns, inner)


cdef inline void add_cross_product(
    double* out, double scale, const double* a, const double* b,
    index rows, index inner, index columns,
) noexcept nogil:
    """out += scale A'B, where A is (inner, rows) and B is (inner, columns)."""
    product(out, out, scale, a, True, b, rows, inner, columns, False)


cdef inline void rank_update(
    double* a, double keep, double scale, const double* u, index n
) noexcept nogil:
    """A = keep A + scale u u'"""
    rescale(a, keep, n * n)
    product(a, a, scale, u, True, u, n, 1, n, True)


cdef inline void sandwich(
    double* out, const double* base, const double* a, const double* middle, double* half,
    index rows, index n, bint sparse, double* scratch,
) noexcept nogil:
    """out = base + A M A' for a symmetric M, and half = A M; A is (rows, n), or NULL for I."""
    cdef double one = 1
    if a != NULL:
        multiply(half, a, middle, rows, n, n, sparse)
        transpose(scratch, half, rows, n)
        if not (sparse and rows > 2 * LANES):
            product(out, base, 1, a, False, scratch, rows, n, rows, True)
            return
        multiply(out, a, scratch, rows, n, rows, True)
        mirror(out, rows)
        middle = out
    if base != NULL:
        add_combination(out, middle, &one, base, 1, rows * rows)
    elif a == NULL:
        copy(out, middle, n * n)
