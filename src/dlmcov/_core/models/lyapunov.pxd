"""The stationary mean and covariance of a stable state, by doubling."""

from libc.math cimport NAN, fabs
from libc.string cimport memcpy, memset

from dlmcov._core.base.records cimport *

cdef enum:
    MAX_DOUBLINGS = 60


cdef inline void add_product(
    double* out, const double* a, const double* b, index n, bint transposed
) noexcept nogil:
    """out += A B, or its transpose. A is mostly zeros."""
    cdef index i, j, k
    for i in range(n):
        for k in range(n):
            if a[i * n + k] != 0:
                for j in range(n):
                    out[j * n + i if transposed else i * n + j] += a[i * n + k] * b[k * n + j]


cdef inline double square_power(double* power, index n, double* scratch) noexcept nogil:
    """Square a matrix, and return the size of its largest entry."""
    cdef double largest = 0
    cdef index i
    memset(scratch, 0, n * n * sizeof(double))
    add_product(scratch, power, power, n, False)
    for i in range(n * n):
        power[i], largest = scratch[i], max(largest, fabs(scratch[i]))
    return largest


cdef inline void solve_lyapunov(
    double* cov, const double* transition, index n, double* scratch
) noexcept nogil:
    """Turn Ω into the P with P = G P G' + Ω; that is not finite if G is unstable. Scratch: 2 n².

    Each round of Smith's (1968) method doubles the number of terms of Σ_k G^k Ω G'^k.
    """
    cdef double* power = scratch + n * n
    cdef index _, i
    memcpy(power, transition, n * n * sizeof(double))
    for _ in range(MAX_DOUBLINGS):
        memset(scratch, 0, n * n * sizeof(double))
        add_product(scratch, power, cov, n, True)
        add_product(cov, power, scratch, n, False)
        if not square_power(power, n, scratch) > 1e-9:
            break
    else:
        cov[0] = NAN
    for i in range(n * n):
        cov[i] = cov[i % n * n + i // n] = 0.5 * (cov[i] + cov[i % n * n + i // n])


cdef inline void sum_powers(
    double* x, const double* transition, index n, double* scratch
) noexcept nogil:
    """Turn x into (I - G)⁻¹ x = (I + G)(I + G²)(I + G⁴)... x. Scratch: 2 n²."""
    cdef double* power = scratch + n * n
    cdef index _, i, j
    memcpy(power, transition, n * n * sizeof(double))
    for _ in range(MAX_DOUBLINGS):
        memcpy(scratch, x, n * sizeof(double))
        for i in range(n):
            for j in range(n):
                x[i] += power[i * n + j] * scratch[j]
        if not square_power(power, n, scratch) > 1e-18:
            break
