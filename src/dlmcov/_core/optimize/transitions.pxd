"""The entries of G that free numbers set, as in models/dynamics.py; and a stationary start."""

from libc.math cimport M_PI, cos, fabs, sin
from libc.string cimport memcpy, memset

from dlmcov._core.base.records cimport *

cdef enum:
    TREND = 0
    WAVE = 1
    COMPANION = 2
    DISCOUNT = 3


cdef struct Bounded:
    # low + (high - low) sin²x, for the x from this column on. Equal bounds fix it.
    index column
    double low
    double high


cdef struct Shape:
    int kind
    index first  # state; or which discount
    index order  # states of one series
    index each  # p if the series have numbers of their own, else 1
    double harmonic
    Bounded number  # the damping, the partial autocorrelations or the discount
    Bounded frequency


cdef inline double value_of(Bounded number, const double* point, index k) noexcept nogil:
    cdef double sine = sin(point[number.column + k])
    return number.low + (number.high - number.low) * sine * sine


cdef inline void set_companion(
    double* row, const Shape* shape, const double* point, index own, index p
) noexcept nogil:
    """One series' coefficients, which lie p apart, by Levinson's recursion."""
    cdef double partial, near, far
    cdef index i, k
    for k in range(shape.order):
        partial = row[k * p] = value_of(shape.number, point, k * shape.each + own)
        for i in range((k + 1) // 2):
            near, far = row[i * p], row[(k - 1 - i) * p]
            row[i * p], row[(k - 1 - i) * p] = near - partial * far, far - partial * near


cdef inline void set_shape(
    double* transition, const Shape* shape, const double* point, index p, index d
) noexcept nogil:
    cdef double* corner
    cdef double damping, angle
    cdef index i, series
    for series in range(p):
        corner = transition + (shape.first + series) * (d + 1)
        damping = value_of(shape.number, point, series % shape.each)
        if shape.kind == TREND:
            for i in range(1, shape.order):
                corner[i * p * (d + 1)] = damping
        elif shape.kind == COMPANION:
            set_companion(corner, shape, point, series % shape.each, p)
        else:
            angle = 2 * M_PI * shape.harmonic * value_of(shape.frequency, point, 0)
            corner[0] = damping * cos(angle)
            if shape.order == 2:
                corner[p], corner[p * d] = damping * sin(angle), -damping * sin(angle)
                corner[p * (d + 1)] = corner[0]


cdef inline void add_product(
    double* out, const double* a, const double* b, index n, bint transposed
) noexcept nogil:
    """out += A B, or its transpose. A is mostly zeros."""
    cdef index i, j, k
    for i in range(n):
        for k in range(n):
            for j in range(n if a[i * n + k] != 0 else 0):
                out[j * n + i if transposed else i * n + j] += a[i * n + k] * b[k * n + j]


cdef inline void settle(
    double* cov, const double* transition, index n, double* scratch
) noexcept nogil:
    """Turn Ω into the P with P = G P G' + Ω, by doubling the terms of its sum. Scratch: 2 n²."""
    cdef double* power = scratch + n * n
    cdef double largest
    cdef index _, i
    memcpy(power, transition, n * n * sizeof(double))
    for _ in range(60):
        memset(scratch, 0, n * n * sizeof(double))
        add_product(scratch, power, cov, n, True)
        add_product(cov, power, scratch, n, False)
        memset(scratch, 0, n * n * sizeof(double))
        add_product(scratch, power, power, n, False)
        largest = 0
        for i in range(n * n):
            power[i], largest = scratch[i], max(largest, fabs(scratch[i]))
        if not largest > 1e-9:
            break
    for i in range(n * n):
        cov[i] = cov[i % n * n + i // n] = 0.5 * (cov[i] + cov[i % n * n + i // n])
