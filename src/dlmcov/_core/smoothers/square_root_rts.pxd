"""The square-root Rauch-Tung-Striebel (RTS) step, for the rows that the FFBS step declines.

Given θ_(t+1), θ_t has mean m + J (θ_(t+1) - G m) and covariance H = P - P G'R⁻¹G P. Rotating
[[root of Ω, 0], [U G', U]] into [[X, Y], [0, Z]] gives J' = X⁻¹Y and H = Z'Z without a
subtraction, whether or not Ω, P or R is singular. Discounts must be frozen into Ω by now.
"""

from dlmcov._core.smoothers.ffbs cimport find_revision
from dlmcov._core.base.simd cimport LANES
from dlmcov._core.kalman.square_root cimport evolution_root, move_root
from dlmcov._core.kalman.work cimport *
from dlmcov._core.linalg.single.rotations cimport (
    Rotation, negligible, qr_update, rotate, rotation_of
)


cdef struct Conditional:
    double* x
    double* y
    double* z
    double* scratch  # for two matrices


cdef inline void find_floors(
    double* floors, double* smallest, const double* x, const double* moved, const double* root,
    index d,
) noexcept nogil:
    """Find, for each state, the least pivot of R that is not taken for rounding error.

    Near √ε of a state's steady size, dropping a true pivot loses as little as keeping it. That is
    the `smallest` size of the later rows, as a vague start is far from steady. The size before G
    counts too, as a direction that turns may pass the state by.
    """
    cdef index i, j
    fill(floors, 0, d)
    for i in range(d):
        for j in range(d):
            floors[j] += fabs(x[i * d + j]) + fabs(moved[i * d + j]) + fabs(root[i * d + j])
    for j in range(d):
        smallest[j] = min(smallest[j], floors[j])
        floors[j] = max(1.5e-8 * smallest[j], 1e-13 * floors[j])


cdef inline void drop_small_pivots(
    double* root, const double* floors, index d, double* row
) noexcept nogil:
    """The rest of such a row goes to the rows below."""
    cdef index j
    for j in range(d):
        if 0 < fabs(root[j * d + j]) < floors[j]:
            root[j * d + j] = 0
            copy(row, root + j * d, d)
            fill(root + j * d, 0, d)
            qr_update(root, row, d)


cdef inline bint is_fixed(const double* moved, double floor, index j, index d) noexcept nogil:
    """Whether the states before j leave nothing of it but rounding error.

    The column goes whole or not at all: an entry dropped alone would not cancel in later columns.
    """
    cdef index i
    for i in range(d):
        if fabs(moved[i * d + j]) >= floor:
            return False
    return True


cdef inline void clear_columns(
    Conditional given, double* moved, index first, index stop, index d
) noexcept nogil:
    """Rotate these columns of U G' into X. Along an antidiagonal, no rotation waits for another."""
    cdef Rotation rotation
    cdef index i, j, wave, left
    for wave in range(first, stop + d - 1):
        for i in range(max(wave - stop + 1, <index>0), min(wave - first + 1, d)):
            j = wave - i
            if negligible(moved[i * d + j]):
                continue
            rotation = rotation_of(given.x[j * d + j], moved[i * d + j])
            # Whole vectors are rotated; nothing reads what they leave left of j.
            left = j - j % LANES
            rotate(given.x + j * d + left, moved + i * d + left, rotation, d - left)
            rotate(given.y + j * d, given.z + i * d, rotation, d)


cdef inline Conditional condition_on_next(
    const double* root, const Matrices* now, Work* work, index d
) noexcept nogil:
    """Find X, Y and Z from the root of P. work.variances goes from row to row, for the floors."""
    cdef double* x = work.matrix
    cdef double* y = x + d * d
    cdef double* z = y + d * d
    cdef double* floors = z + d * d
    cdef double* moved = work.moved
    cdef Conditional given = Conditional(x, y, z, floors)
    cdef index j, first = 0
    move_root(moved, root, now, d, floors)
    evolution_root(x, now.frozen_root, now, d, floors)
    find_floors(floors, work.variances, x, moved, root, d)
    drop_small_pivots(x, floors, d, y)
    fill(y, 0, d * d)
    copy(z, root, d * d)
    for j in range(d):
        if x[j * d + j] == 0:
            clear_columns(given, moved, first, j, d)
            first = j + is_fixed(moved, floors[j], j, d)
    clear_columns(given, moved, first, d, d)
    return given


cdef inline void smooth_mean(
    double* mean, const double* later, Conditional given, const Matrices* now, Work* work, index d
) noexcept nogil:
    """m += J (later - G m)"""
    cdef double* revision = work.prior_mean
    find_revision(revision, mean, later, now, d)
    whiten(revision, given.x, d, 1)
    add_combination(mean, mean, revision, given.y, d, d)
