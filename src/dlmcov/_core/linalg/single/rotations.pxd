"""Givens rotations, which add rows to a root without squaring anything."""

from dlmcov._core.base.simd cimport *


cdef struct Rotation:
    double cosine
    double sine


cdef inline Rotation rotation_of(double pivot, double entry) noexcept nogil:
    """The Givens rotation that moves `entry` into `pivot`."""
    cdef double squared = pivot * pivot + entry * entry
    cdef double inverse = sqrt(squared) * (1 / squared)
    return Rotation(pivot * inverse, entry * inverse)


cdef inline Rotation annihilate(double* pivot, double* entry) noexcept nogil:
    """Rotate `entry` into `pivot`, and return the rotation."""
    cdef Rotation rotation = rotation_of(pivot[0], entry[0])
    pivot[0] = rotation.cosine * pivot[0] + rotation.sine * entry[0]
    entry[0] = 0
    return rotation


cdef inline void rotate(double* x, double* y, Rotation by, index n) noexcept nogil:
    cdef index i = 0
    cdef lane_t xs, ys
    if n <= 3:
        for i in range(n):
            x[i], y[i] = by.cosine * x[i] + by.sine * y[i], by.cosine * y[i] - by.sine * x[i]
        return
    while i + LANES <= n:
        xs, ys = lane_load(x + i), lane_load(y + i)
        lane_store(x + i, by.cosine * xs + by.sine * ys)
        lane_store(y + i, by.cosine * ys - by.sine * xs)
        i += LANES
    if i < n:
        xs, ys = lane_load_first(x + i, n - i), lane_load_first(y + i, n - i)
        lane_store_first(x + i, by.cosine * xs + by.sine * ys, n - i)
        lane_store_first(y + i, by.cosine * ys - by.sine * xs, n - i)


cdef inline bint negligible(double entry) noexcept nogil:
    """Whether its square underflows, so that no rotation can be made from it."""
    return fabs(entry) < 1e-153


cdef inline void qr_update(double* root, double* row, index n) noexcept nogil:
    """U'U += row row'; the row is destroyed. Its zeros cost nothing."""
    cdef index j
    cdef Rotation rotation
    for j in range(n):
        if not negligible(row[j]):
            rotation = annihilate(root + j * n + j, row + j)
            rotate(root + j * n + j + 1, row + j + 1, rotation, n - j - 1)


cdef inline void qr_update_tracked(
    double* root, double* rows, double* beside_root, double* beside_rows, index n
) noexcept nogil:
    """As `qr_update_rows`, with two more square matrices whose rows are rotated alike."""
    cdef Rotation rotation
    cdef index i, j, wave
    for wave in range(2 * n - 1):  # Along an antidiagonal, no rotation waits for another.
        for i in range(max(wave - n + 1, <index>0), min(wave + 1, n)):
            j = wave - i
            if not negligible(rows[i * n + j]):
                rotation = annihilate(root + j * n + j, rows + i * n + j)
                rotate(root + j * n + j + 1, rows + i * n + j + 1, rotation, n - j - 1)
                rotate(beside_root + j * n, beside_rows + i * n, rotation, n)


cdef inline void qr_update_rows(double* root, double* rows, index n) noexcept nogil:
    """U'U += A'A for a square A, which is destroyed."""
    cdef index i
    for i in range(n):
        qr_update(root, rows + i * n, n)
