"""The steady state of the Kalman filter: telling that the Riccati recursion has converged.

Near its fixed point, a change Δ of P becomes M Δ M' a row later, where M = (I - A F')G is the
closed loop. All that is still to come is therefore the sum of M^k Δ M'^k, however slow the rate.
The smoother's N converges in the same way, with M' in place of M.
"""

from dlmcov._core.kalman.discount cimport active_discounts
from dlmcov._core.kalman.matrices cimport *

cdef enum:
    ALL_ROWS = 1 << 30

cdef extern from *:
    const double STEADY_TOLERANCE "1e-11"  # of an entry's two deviations


cdef inline bint is_negligible(
    const double* change, const double* scales, index d
) noexcept nogil:
    """Whether |Δ_ij| ≤ s_i s_j."""
    cdef index i, j
    for i in range(d):
        for j in range(i, d):
            if not fabs(change[i * d + j]) <= scales[i] * scales[j]:
                return False
    return True


cdef inline void find_change(
    double* change, double* scales, const double* before, const double* after, double tolerance,
    index d,
) noexcept nogil:
    """Δ, and the scales within which it is negligible. `change` may be `before`."""
    cdef index i
    for i in range(d):
        scales[i] = sqrt(tolerance * fabs(after[i * (d + 1)]))
    for i in range(d * d):
        change[i] = after[i] - before[i]


cdef inline void find_closed_loop(
    double* out, const double* design, const double* gain, const Matrices* now, double* scratch
) noexcept nogil:
    """M = (I - K'H) G, for the H and K of condition.pxd. A discount acts as a larger G would."""
    cdef const int64_t* spans = now.model.discount_spans
    cdef index block, j, p = now.model.p, d = now.model.d
    if now.transition == NULL:
        set_identity(out, d)
    else:
        copy(out, now.transition, d * d)
    for block in range(active_discounts(now)):
        for j in range(spans[2 * block], spans[2 * block + 1]):
            rescale(out + j * d, 1 / sqrt(now.discounts[block]), d)
    product(scratch, NULL, 1, design, False, out, p, d, d, False)
    product(out, out, -1, gain, True, scratch, d, p, d, False)


cdef inline double square_loop(
    double* loop, const double* scales, index d, double* scratch
) noexcept nogil:
    """M = M². Return the norm of that, in units of the scales; its square bounds M X M'."""
    cdef double total, largest = 0
    cdef index i, j
    product(scratch, NULL, 1, loop, False, loop, d, d, d, False)
    copy(loop, scratch, d * d)
    for i in range(d):
        total = 0
        for j in range(d):
            total += fabs(loop[i * d + j]) * scales[j]
        largest = max(largest, total / scales[i] if total else 0)
    return largest


cdef inline standalone advance_recursion(
    double* x, double* total, const double* change, const double* loop, index n_steps, index d,
    double* scratch,
) noexcept nogil:
    """Take n_steps of X = M X M' + C, given the change that the first makes. Scratch: 4 d².

    `total`, unless NULL, is set to the sum of X before each step. After m steps X has gained
    S = Σ M^j Δ M'^j, and the sum T = Σ S. Both double, along the binary digits of n_steps.
    """
    cdef index i, size = d * d, m = 1, bit = 1
    cdef double* power = scratch  # M^m
    cdef double* gain = power + size  # S
    cdef double* half = gain + size
    cdef double* other = half + size
    cdef bint is_alive = True
    copy(power, loop, size)
    copy(gain, change, size)
    if total != NULL:
        fill(total, 0, size)
    while 2 * bit <= n_steps:
        bit *= 2
    while bit > 1:
        bit //= 2
        if total != NULL:
            if is_alive and m > 1:
                sandwich(total, total, power, total, half, d, d, False, other)
            add_scaled(total, m, gain, size)
        if is_alive:
            sandwich(gain, gain, power, gain, half, d, d, False, other)
            for i in range(d):
                other[i] = sqrt(fabs(x[i * (d + 1)] + gain[i * (d + 1)]))
            is_alive = bit == 1 or not square_loop(power, other, d, half) < 1e-7
        m *= 2
        if n_steps & bit:
            if total != NULL:
                add_scaled(total, 1, gain, size)
            if is_alive:
                sandwich(gain, change, loop, gain, half, d, d, False, other)
            if is_alive and bit > 1:
                product(half, NULL, 1, power, False, loop, d, d, d, False)
                copy(power, half, size)
            m += 1
    if total != NULL:
        add_scaled(total, n_steps, x, size)
    add_scaled(x, 1, gain, size)


cdef inline bint stays_negligible(
    double* change, double* loop, const double* scales, index n_rows, index d, double* scratch
) noexcept nogil:
    """Turn Δ into Σ M^k Δ M'^k, and return whether that is negligible. Scratch: 2 d².

    Each round doubles the terms, until they add little or would pass n_rows. M is destroyed.
    """
    while n_rows > 1:
        sandwich(change, change, loop, change, scratch, d, d, False, scratch + d * d)
        if not is_negligible(change, scales, d):
            return False
        n_rows //= 2
        if n_rows > 1 and square_loop(loop, scales, d, scratch) < 0.5:
            break
    return True
