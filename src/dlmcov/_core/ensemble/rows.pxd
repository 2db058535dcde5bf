"""Inner products with several sums under way, so that they do not wait in turn."""

from algebra cimport *


cdef inline void dot_rows(
    real* out, const real* a, index stride, const real* x, index n_rows, index n
) noexcept nogil:
    """out = A x"""
    cdef index _, i, j
    cdef real first, second, third, fourth
    for _ in range(n_rows // 4):
        first, second = a[0] * x[0], a[stride] * x[0]
        third, fourth = a[2 * stride] * x[0], a[3 * stride] * x[0]
        for j in range(1, n):
            first += a[j] * x[j]
            second += a[stride + j] * x[j]
            third += a[2 * stride + j] * x[j]
            fourth += a[3 * stride + j] * x[j]
        out[0], out[1], out[2], out[3] = first, second, third, fourth
        out, a = out + 4, a + 4 * stride
    for i in range(n_rows % 4):
        out[i] = dot(a + i * stride, x, n)


cdef inline real paired_dot(const real* x, const real* y, index n) noexcept nogil:
    """x'y, for n of at least 2."""
    cdef real even = x[0] * y[0], odd = x[1] * y[1]
    cdef index j
    for j in range(1, n // 2):
        even += x[2 * j] * y[2 * j]
        odd += x[2 * j + 1] * y[2 * j + 1]
    if n % 2:
        even += x[n - 1] * y[n - 1]
    return even + odd
