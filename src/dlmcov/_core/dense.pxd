"""Vector and matrix arithmetic that is quick at every size; large products go to BLAS."""

from dlmcov._core.lapack cimport gemm
from dlmcov._core.records cimport index
from dlmcov._core.simd cimport (
    LANES,
    lane_load,
    lane_load_first,
    lane_store,
    lane_store_first,
    lane_sum,
    lane_t,
    splat,
)

cdef enum:
    SHORT = 3  # vectors up to this length are quicker without SIMD
    SMALL_PRODUCT = 100  # and products of up to this many terms without BLAS


cdef inline void fill(double* out, double value, index n) noexcept nogil:
    cdef index i
    for i in range(n):
        out[i] = value


cdef inline void copy(double* out, const double* x, index n) noexcept nogil:
    cdef index i
    for i in range(n):
        out[i] = x[i]


cdef inline void rescale(double* x, double factor, index n) noexcept nogil:
    cdef index i
    for i in range(n):
        x[i] *= factor


cdef inline double dot(const double* x, const double* y, index n) noexcept nogil:
    cdef index i = 0
    cdef double total = 0
    cdef lane_t totals = splat(0)
    if n <= SHORT:
        for i in range(n):
            total += x[i] * y[i]
        return total
    while i + LANES <= n:
        totals += lane_load(x + i) * lane_load(y + i)
        i += LANES
    if i < n:
        totals += lane_load_first(x + i, n - i) * lane_load_first(y + i, n - i)
    return lane_sum(totals)


cdef inline void add_scaled(double* out, double scale, const double* x, index n) noexcept nogil:
    """out += scale x"""
    cdef index i = 0
    if n <= SHORT:
        for i in range(n):
            out[i] += scale * x[i]
        return
    while i + LANES <= n:
        lane_store(out + i, lane_load(out + i) + scale * lane_load(x + i))
        i += LANES
    if i < n:
        n -= i
        lane_store_first(
            out + i, lane_load_first(out + i, n) + scale * lane_load_first(x + i, n), n
        )


cdef inline void add_rows(
    double* out, double scale, const double* weights, index step,
    const double* rows, index stride, index count, index n,
) noexcept nogil:
    """out += scale Σ_k weights[k step] rows[k stride:][:n], for k below count."""
    cdef index i = 0, k
    cdef double total
    cdef lane_t first, second
    if n <= SHORT:
        for i in range(n):
            total = 0
            for k in range(count):
                total += weights[k * step] * rows[k * stride + i]
            out[i] += scale * total
        return
    while i + 2 * LANES <= n:
        first = second = splat(0)
        for k in range(count):
            first += weights[k * step] * lane_load(rows + k * stride + i)
            second += weights[k * step] * lane_load(rows + k * stride + i + LANES)
        lane_store(out + i, lane_load(out + i) + scale * first)
        lane_store(out + i + LANES, lane_load(out + i + LANES) + scale * second)
        i += 2 * LANES
    if i + LANES <= n:
        first = splat(0)
        for k in range(count):
            first += weights[k * step] * lane_load(rows + k * stride + i)
        lane_store(out + i, lane_load(out + i) + scale * first)
        i += LANES
    if i < n:
        n -= i
        first = splat(0)
        for k in range(count):
            first += weights[k * step] * lane_load_first(rows + k * stride + i, n)
        lane_store_first(out + i, lane_load_first(out + i, n) + scale * first, n)


cdef inline void apply(
    double* out, const double* a, const double* x, index rows, index columns
) noexcept nogil:
    """out = A x, where NULL stands for the identity."""
    cdef index i
    for i in range(rows):
        out[i] = x[i] if a == NULL else dot(a + i * columns, x, columns)


cdef inline void apply_transposed(
    double* out, const double* a, const double* x, index rows, index columns
) noexcept nogil:
    """out = A'x, where NULL stands for the identity."""
    if a == NULL:
        copy(out, x, columns)
    else:
        fill(out, 0, columns)
        add_rows(out, 1, x, 1, a, columns, rows, columns)


cdef inline void transpose(double* out, const double* a, index rows, index columns) noexcept nogil:
    cdef index i, j
    for i in range(rows):
        for j in range(columns):
            out[j * rows + i] = a[i * columns + j]


cdef inline void mirror(double* a, index n) noexcept nogil:
    """Copy the upper triangle over the lower: rounding errors must not break symmetry."""
    cdef index i, j
    for i in range(1, n):
        for j in range(i):
            a[i * n + j] = a[j * n + i]


cdef inline void multiply(
    double* out, const double* a, const double* b, index rows, index inner, index columns,
    bint sparse,
) noexcept nogil:
    """out = A B, skipping the zeros of A if it is sparse."""
    cdef index i, k
    if not sparse and rows * inner * columns > SMALL_PRODUCT:
        gemm(out, 0, 1, a, False, b, False, rows, inner, columns)
        return
    fill(out, 0, rows * columns)
    for i in range(rows):
        if sparse and columns > SHORT:
            for k in range(inner):
                if a[i * inner + k] != 0:
                    add_scaled(out + i * columns, a[i * inner + k], b + k * columns, columns)
        else:
            add_rows(out + i * columns, 1, a + i * inner, 1, b, columns, inner, columns)


cdef inline void multiply_transposed(
    double* out, const double* a, const double* b, index rows, index inner, index columns
) noexcept nogil:
    """out = A B'"""
    cdef index i
    if rows * inner * columns > SMALL_PRODUCT:
        gemm(out, 0, 1, a, False, b, True, rows, inner, columns)
        return
    for i in range(rows):
        apply(out + i * columns, b, a + i * inner, columns, inner)


cdef inline void add_cross_product(
    double* out, double scale, const double* a, const double* b,
    index rows, index inner, index columns,
) noexcept nogil:
    """out += scale A'B, where A is (inner, rows) and B is (inner, columns)."""
    cdef index i
    if rows * inner * columns > SMALL_PRODUCT:
        gemm(out, 1, scale, a, True, b, False, rows, inner, columns)
        return
    for i in range(rows):
        add_rows(out + i * columns, scale, a + i, rows, b, columns, inner, columns)


cdef inline void sandwich(
    double* out, const double* a, const double* middle, index n, bint sparse, double* scratch
) noexcept nogil:
    """out = A M A' for a symmetric M; A = NULL stands for the identity. `out` may not be M."""
    if a == NULL:
        copy(out, middle, n * n)
        return
    if sparse:
        multiply(out, a, middle, n, n, n, True)
        transpose(scratch, out, n, n)
        multiply(out, a, scratch, n, n, n, True)
    else:
        transpose(out, a, n, n)
        multiply(scratch, middle, out, n, n, n, False)
        multiply(out, a, scratch, n, n, n, False)
    mirror(out, n)


cdef inline void select_block(
    double* out, const double* a, const index* chosen, index count, index n
) noexcept nogil:
    """out = A[chosen, chosen]"""
    cdef index i, j
    if count == n:
        copy(out, a, n * n)
        return
    for i in range(count):
        for j in range(count):
            out[i * count + j] = a[chosen[i] * n + chosen[j]]


cdef inline void select_rows(
    double* out, const double* a, const index* chosen, index count, index columns
) noexcept nogil:
    """out = A[chosen]"""
    cdef index i
    for i in range(count):
        copy(out + i * columns, a + chosen[i] * columns, columns)
