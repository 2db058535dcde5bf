"""Vector arithmetic, quick at every size."""

from libc.float cimport DBL_MAX

from dlmcov._core.base.simd cimport *
from dlmcov._core.linalg.single.transposes cimport load_block

cdef enum:
    SHORT = 4
    SCANNED = 512  # entries at a time


cdef inline bint is_short(index n) noexcept nogil:
    """Whether plain loops are quickest, as they are once unrolled."""
    return is_literal(n) and n <= SHORT


cdef inline index last_vector(index n) noexcept nogil:
    """Return the start of the last of the vectors that cover n > 0 entries. Only it is masked."""
    return (n - 1) & -<index>LANES


cdef inline void fill(double* out, double value, index n) noexcept nogil:
    cdef index i, last = last_vector(n)
    if is_short(n):
        for i in range(n):
            out[i] = value
    elif n > 0:
        for i in range(last // LANES):
            lane_store(out + i * LANES, splat(value))
        lane_store_first(out + last, splat(value), n - last)


cdef inline void copy(double* out, const double* x, index n) noexcept nogil:
    cdef index i, last = last_vector(n)
    if is_literal(n) and n <= SHORT * SHORT:
        for i in range(n):
            out[i] = x[i]
    elif n > 0:
        for i in range(last // LANES):
            lane_store(out + i * LANES, lane_load(x + i * LANES))
        lane_store_first(out + last, lane_load_first(x + last, n - last), n - last)


cdef inline void unload(double** out, const double* x, index offset, index n) noexcept nogil:
    """Copy each series' share of x to out[its lane] + offset."""
    copy(out[0] + offset, x, n)


cdef inline void load(double* out, double** x, index offset, index n) noexcept nogil:
    """The reverse."""
    copy(out, x[0] + offset, n)


cdef inline void rescale(double* x, double factor, index n) noexcept nogil:
    cdef index i, last = last_vector(n)
    if is_literal(n) and n <= SHORT * SHORT:
        for i in range(n):
            x[i] *= factor
    elif n > 0:
        for i in range(last // LANES):
            lane_store(x + i * LANES, factor * lane_load(x + i * LANES))
        lane_store_first(x + last, factor * lane_load_first(x + last, n - last), n - last)


cdef inline void scale_block(
    double* a, double factor, index start, index stop, index n
) noexcept nogil:
    """A[start:stop, start:stop] *= factor"""
    cdef index i
    if stop - start == n:
        rescale(a, factor, n * n)
        return
    for i in range(start, stop):
        rescale(a + i * n + start, factor, stop - start)


cdef inline double weighted_squares(const double* x, const double* weights, index n) noexcept nogil:
    """Σ weights x², for n > 0."""
    cdef index i, last = last_vector(n)
    cdef lane_t xs = lane_load_first(x + last, n - last)
    cdef lane_t totals = xs * xs * lane_load_first(weights + last, n - last)
    for i in range(last // LANES):
        xs = lane_load(x + i * LANES)
        totals += xs * xs * lane_load(weights + i * LANES)
    return lane_sum(totals)


cdef inline double dot(const double* x, const double* y, index n) noexcept nogil:
    cdef index i, last = last_vector(n)
    cdef double total = 0
    cdef lane_t totals
    if is_short(n) or n <= 0:
        for i in range(n):
            total += x[i] * y[i]
        return total
    totals = lane_load_first(x + last, n - last) * lane_load_first(y + last, n - last)
    for i in range(last // LANES):
        totals += lane_load(x + i * LANES) * lane_load(y + i * LANES)
    return lane_sum(totals)


cdef inline bint has_gap(const double* x, index n) noexcept nogil:
    """Whether any entry is NaN, or infinite. Zero times such an entry is NaN."""
    cdef lane_t sums[4]
    cdef index i, k, done = n - n % (4 * LANES)
    for k in range(4):
        sums[k] = splat(0)
    for i in range(n // (4 * LANES)):
        for k in range(4):
            sums[k] += 0.0 * lane_load(x + (4 * i + k) * LANES)
    while done < n:
        sums[0] += 0.0 * lane_load_first(x + done, min(n - done, <index>LANES))
        done += LANES
    return nonzero_lanes((sums[0] + sums[1]) + (sums[2] + sums[3])) != 0


cdef inline bint has_infinity(const double* x, index n) noexcept nogil:
    cdef lane_t xs, zero = splat(0), largest = splat(DBL_MAX)
    cdef unsigned int bits = 0
    cdef index i = 0
    while i + SCANNED <= n and not has_gap(x + i, SCANNED):  # That test is the quicker.
        i += SCANNED
    while i < n:
        xs = lane_load(x + i) if i + LANES <= n else lane_load_first(x + i, n - i)
        bits |= nonzero_lanes(where_below(largest, xs, xs, where_below(xs, -largest, xs, zero)))
        i += LANES
    return bits != 0


cdef inline void add_scaled(double* out, double scale, const double* x, index n) noexcept nogil:
    """out += scale x"""
    cdef index i, last = last_vector(n)
    if is_literal(n) and n <= SHORT * SHORT:
        for i in range(n):
            out[i] += scale * x[i]
    elif n > 0:
        for i in range(last // LANES):
            lane_store(
                out + i * LANES, lane_load(out + i * LANES) + scale * lane_load(x + i * LANES)
            )
        out, x, n = out + last, x + last, n - last
        lane_store_first(out, lane_load_first(out, n) + scale * lane_load_first(x, n), n)


cdef inline void rank_update(
    double* a, double keep, double scale, const double* u, index n
) noexcept nogil:
    """A = keep A + scale u u'"""
    cdef index i, j, width, left = 0
    cdef lane_t us, entries
    if is_short(n):
        for i in range(n):
            for j in range(n):
                a[i * n + j] = keep * a[i * n + j] + scale * (u[i] * u[j])
        return
    if n >= 2 * LANES:  # Row by row, the memory is read in order.
        for i in range(n):
            for j in range(n // LANES):
                us, entries = lane_load(u + j * LANES), lane_load(a + i * n + j * LANES)
                lane_store(a + i * n + j * LANES, keep * entries + scale * (u[i] * us))
        left = n - n % LANES
    while left < n:
        width = min(<index>LANES, n - left)
        us = lane_load_first(u + left, width)
        for i in range(n):
            entries = keep * lane_load_first(a + i * n + left, width) + scale * (u[i] * us)
            lane_store_first(a + i * n + left, entries, width)
        left += LANES


cdef inline unrolled apply_by_blocks(
    double* out, const double* a, const double* x, index rows, index columns
) noexcept nogil:
    """LANES rows at a time, whose sums one transposition collects."""
    cdef lane_t sums[LANES]
    cdef lane_t xs
    cdef index i, j, height, last = last_vector(columns)
    while rows > 0:
        height, columns = min(<index>LANES, rows), opaque(columns)
        xs = lane_load_first(x + last, columns - last)
        load_block(sums, a + last, columns, height, columns - last)
        for i in range(LANES):
            sums[i] *= xs
        for j in range(last // LANES):
            xs = lane_load(x + j * LANES)
            for i in range(LANES):
                if i < height:
                    sums[i] += xs * lane_load(a + i * columns + j * LANES)
        lane_transpose(sums)
        for i in range(LANES - 1):  # The sums go pairwise.
            sums[i] = sums[2 * i % LANES] + sums[(2 * i + 1) % LANES]
        lane_store_first(out, sums[LANES - 2], height)
        out, a, rows = out + LANES, a + LANES * columns, rows - LANES


cdef inline void apply(
    double* out, const double* a, const double* x, index rows, index columns
) noexcept nogil:
    """out = A x, where NULL stands for the identity."""
    cdef index i
    if a == NULL:
        copy(out, x, rows)
    elif is_short(rows):
        for i in range(rows):
            out[i] = dot(a + i * columns, x, columns)
    else:
        apply_by_blocks(out, a, x, rows, columns)
