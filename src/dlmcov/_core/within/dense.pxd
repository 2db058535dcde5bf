"""Vector arithmetic and moving matrices about, quick at every size."""

from libc.string cimport memmove

from dlmcov._core.base.simd cimport *

cdef enum:
    SHORT = 3  # vectors up to this length are quicker without SIMD


cdef inline void fill(double* out, double value, index n) noexcept nogil:
    cdef index i = 0
    if n <= SHORT + 1:
        for i in range(n):
            out[i] = value
        return
    while i < n:
        lane_store_first(out + i, splat(value), min(<index>LANES, n - i))
        i += LANES


cdef inline void copy(double* out, const double* x, index n) noexcept nogil:
    cdef index i = 0
    if n > 32 * LANES:
        memmove(out, x, n * sizeof(double))
        return
    while i + LANES <= n:
        lane_store(out + i, lane_load(x + i))
        i += LANES
    if n <= SHORT + 1:
        for i in range(i, n):
            out[i] = x[i]
    elif i < n:
        lane_store_first(out + i, lane_load_first(x + i, n - i), n - i)


cdef inline void unload(double* out, const double* x, index _lane, index n) noexcept nogil:
    """Copy one series' share of x."""
    copy(out, x, n)


cdef inline void rescale(double* x, double factor, index n) noexcept nogil:
    cdef index i, whole = n - n % LANES
    for i in range(whole // LANES):
        lane_store(x + i * LANES, factor * lane_load(x + i * LANES))
    for i in range(whole, n):
        x[i] *= factor


cdef inline void scale_block(
    double* a, double factor, index start, index stop, index n
) noexcept nogil:
    """A[start:stop, start:stop] *= factor"""
    cdef index i
    for i in range(start, stop):
        rescale(a + i * n + start, factor, stop - start)


cdef inline double weighted_squares(const double* x, const double* weights, index n) noexcept nogil:
    """Σ weights x²"""
    cdef index i = 0, width
    cdef double total = 0
    cdef lane_t xs, totals = splat(0)
    if n <= SHORT:
        for i in range(n):
            total += x[i] * x[i] * weights[i]
        return total
    while i < n:
        width = min(<index>LANES, n - i)
        xs = lane_load_first(x + i, width)
        totals += xs * xs * lane_load_first(weights + i, width)
        i += LANES
    return lane_sum(totals)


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


cdef inline void combine_rows(
    double* out, double keep, const double* base, double scale, const double* weights, index step,
    const double* rows, index stride, index count, index n,
) noexcept nogil:
    """out = keep base + scale Σ_k weights[k step] rows[k stride:][:n], for k below count."""
    cdef index i = 0, k, other
    cdef double total
    cdef lane_t first, second
    if n <= SHORT:
        for i in range(n):
            total = 0
            for k in range(count):
                total += weights[k * step] * rows[k * stride + i]
            out[i] = keep * base[i] + scale * total
        return
    if (n + LANES - 1) // LANES % 2 == 1:
        i = min(n, <index>LANES)
        first = splat(0)
        for k in range(count):
            first += weights[k * step] * lane_load_first(rows + k * stride, i)
        lane_store_first(out, keep * lane_load_first(base, i) + scale * first, i)
    while i < n:  # the rest in pairs of vectors, of which the last two may overlap
        other = min(i + LANES, n - LANES)
        first = second = splat(0)
        for k in range(count):
            first += weights[k * step] * lane_load(rows + k * stride + i)
            second += weights[k * step] * lane_load(rows + k * stride + other)
        first = keep * lane_load(base + i) + scale * first
        second = keep * lane_load(base + other) + scale * second
        lane_store(out + i, first)
        lane_store(out + other, second)
        i += 2 * LANES


cdef inline void add_combination(
    double* out, const double* base, const double* weights, const double* a, index rows,
    index columns,
) noexcept nogil:
    """out = base + A'weights"""
    combine_rows(out, 1, base, 1, weights, 1, a, columns, rows, columns)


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
        add_combination(out, out, x, a, rows, columns)


cdef inline void transpose(double* out, const double* a, index rows, index columns) noexcept nogil:
    cdef index i, j, top, left
    if rows < 4 or columns < 4:
        for i in range(rows):
            for j in range(columns):
                out[j * rows + i] = a[i * columns + j]
        return
    for j in range(0, columns, 4):  # the last blocks overlap the ones before
        left = min(j, columns - 4)
        for i in range(0, rows, 4):
            top = min(i, rows - 4)
            transpose_block(out + left * rows + top, rows, a + top * columns + left, columns)


cdef inline void mirror(double* a, index n) noexcept nogil:
    """Copy the upper triangle over the lower: rounding errors must not break symmetry."""
    cdef index i, j, top, whole = n - n % 4
    for top in range(0, whole, 4):
        for j in range(0, top, 4):
            transpose_block(a + top * n + j, n, a + j * n + top, n)
        for i in range(1, 4):
            for j in range(i):
                a[(top + i) * n + top + j] = a[(top + j) * n + top + i]
    for i in range(whole, n):
        for j in range(i):
            a[i * n + j] = a[j * n + i]
