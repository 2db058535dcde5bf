"""The stationary covariance of a stable state: the discrete Lyapunov equation, by doubling."""

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from dlmcov._core.base.records cimport *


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


cdef inline void solve_lyapunov(
    double* cov, const double* transition, index n, double* scratch
) noexcept nogil:
    """Turn Ω into the P with P = G P G' + Ω. Scratch: 2 n².

    Each round of Smith's (1968) method doubles the number of terms of Σ_k G^k Ω G'^k.
    """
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
