"""Symmetric matrices of which only the lower triangle is kept up. Rows are `n` entries apart."""

from algebra cimport *

cdef enum:
    PANEL = 4  # rows whose sums stay in registers


cdef inline void downdate_panel(
    real* out, real* a, const real* u, const real* x, index first, index height, index n
) noexcept nogil:
    """The work of `downdate_and_apply` on `height` rows, which is a constant once inlined."""
    cdef real sums[PANEL]
    cdef real us[PANEL]
    cdef real xs[PANEL]
    cdef real entry, column
    cdef real* rows = a + first * n
    cdef index i, j
    for i in range(height):
        sums[i], us[i], xs[i] = splat(0), u[first + i], x[first + i]
    for j in range(first):
        column = out[j]
        for i in range(height):
            entry = rows[i * n + j] - us[i] * u[j]
            rows[i * n + j] = entry
            sums[i] += entry * x[j]
            column += entry * xs[i]
        out[j] = column
    for i in range(height):
        for j in range(i + 1):
            entry = rows[i * n + first + j] - us[i] * us[j]
            rows[i * n + first + j] = entry
            sums[i] += entry * xs[j]
            if j < i:
                sums[j] += entry * xs[i]
    for i in range(height):
        out[first + i] = sums[i]


cdef inline unrolled downdate_and_apply(
    real* out, real* a, const real* u, const real* x, index n
) noexcept nogil:
    """A -= u u', and then out = A x, in one pass over A."""
    cdef index panel, rest = n - n % PANEL
    for panel in range(n // PANEL):
        downdate_panel(out, a, u, x, panel * PANEL, PANEL, n)
    if n % PANEL == 3:
        downdate_panel(out, a, u, x, rest, 3, n)
    elif n % PANEL == 2:
        downdate_panel(out, a, u, x, rest, 2, n)
    elif n % PANEL == 1:
        downdate_panel(out, a, u, x, rest, 1, n)


cdef inline void add_outer(real* a, double sign, const real* u, index n) noexcept nogil:
    """A += sign u u'"""
    cdef index i
    for i in range(n):
        add_scaled(a + i * n, sign * u[i], u, i + 1)


cdef inline void add_quadratic_panel(
    real* out, const real* a, const real* u, const real* xs, index height, index n
) noexcept nogil:
    cdef real totals[PANEL]
    cdef real sums[PANEL]
    cdef real explained[PANEL]
    cdef index i, j, k
    for k in range(height):
        totals[k] = explained[k] = splat(0)
    for i in range(n):
        for k in range(height):
            sums[k] = (0.5 * a[i * n + i]) * xs[k * n + i]
        for j in range(i):
            for k in range(height):
                sums[k] += a[i * n + j] * xs[k * n + j]
        for k in range(height):
            totals[k] += sums[k] * xs[k * n + i]
            explained[k] += u[i] * xs[k * n + i]
    for k in range(height):
        out[k] += 2.0 * totals[k] - explained[k] * explained[k]


cdef inline void add_quadratic_forms(
    real* out, const real* a, const real* u, const real* xs, index count, index n
) noexcept nogil:
    """out += x'(A - u u') x, for each of `count` rows x."""
    cdef index k
    for k in range(count // PANEL):
        add_quadratic_panel(out + k * PANEL, a, u, xs + k * PANEL * n, PANEL, n)
    for k in range(count - count % PANEL, count):
        add_quadratic_panel(out + k, a, u, xs + k * n, 1, n)


cdef inline void mirror(real* a, index size, index n) noexcept nogil:
    """Fill the upper triangle of the first `size` rows."""
    cdef index i, j
    for i in range(size):
        for j in range(i):
            a[j * n + i] = a[i * n + j]


cdef inline void whiten_columns(real* columns, index first, index k, index n) noexcept nogil:
    """Turn the columns first to first + k of a covariance into those of its Cholesky factor.

    They are the loadings of all n variables on those k, whitened. One of no variance gets zeros.
    """
    cdef index i, j
    cdef real* column
    cdef real floor, pivot
    for j in range(k):
        column = columns + j * n
        floor = most(1e-12 * column[first + j], splat(1e-290))
        for i in range(j):
            add_scaled(column, -columns[i * n + first + j], columns + i * n, n)
        pivot = column[first + j]
        pivot = where_below(floor, pivot, rsqrt(most(pivot, floor)), splat(0))
        for i in range(n):
            column[i] *= pivot
