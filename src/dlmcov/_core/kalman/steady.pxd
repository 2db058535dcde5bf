"""The steady state of the Kalman filter: telling that the Riccati recursion has converged.

Near its fixed point, a change Δ of P becomes M Δ M' a row later, where M = (I - A F')G is the
closed loop. All that is still to come is therefore the sum of M^k Δ M'^k, however slow the rate.
The smoother's N converges in the same way, with M' in place of M.
"""

from dlmcov._core.kalman.discount cimport active_discounts
from dlmcov._core.kalman.matrices cimport *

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


cdef inline bint stays_negligible(
    double* change, double* loop, const double* scales, index d, double* scratch
) noexcept nogil:
    """Whether Σ M^k Δ M'^k is negligible. Δ and M are destroyed. Scratch: 2 d².

    Each round doubles the terms, until they add next to nothing or stand for 2^30 rows.
    """
    cdef double* other = scratch + d * d
    cdef double largest
    cdef index i, j, _round
    for _round in range(30):
        sandwich(change, change, loop, change, scratch, d, d, False, other)
        if not is_negligible(change, scales, d):
            return False
        product(scratch, NULL, 1, loop, False, loop, d, d, d, False)
        copy(loop, scratch, d * d)
        largest = 0
        for i in range(d):  # This bounds the later terms, in units of the scales.
            other[0] = 0
            for j in range(d):
                other[0] += fabs(loop[i * d + j]) * scales[j]
            largest = max(largest, other[0] / scales[i] if other[0] else 0)
        if largest < 0.5:
            break
    return True
