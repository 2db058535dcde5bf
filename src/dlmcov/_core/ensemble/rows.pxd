"""Products with the rows of a matrix, four at a time so that their sums do not wait in turn."""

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


cdef inline void add_to_rows(
    real* a, index stride, double sign, const real* u, const real* v, index n_rows, index n
) noexcept nogil:
    """A += sign u v'"""
    cdef index _, i, j
    cdef real first, second, third, fourth, entry
    for _ in range(n_rows // 4):
        first, second, third, fourth = sign * u[0], sign * u[1], sign * u[2], sign * u[3]
        for j in range(n):
            entry = v[j]
            a[j] += first * entry
            a[stride + j] += second * entry
            a[2 * stride + j] += third * entry
            a[3 * stride + j] += fourth * entry
        u, a = u + 4, a + 4 * stride
    for i in range(n_rows % 4):
        add_scaled(a + i * stride, sign * u[i], v, n)
