"""Shifted solves with a tridiagonal matrix. The lanes hold several shifts, or several series."""

from dlmcov._core.base.simd cimport *


cdef struct Bands:
    index n
    lane_t* diagonal
    lane_t* off  # with a zero at the end
    lane_t* x


cdef inline bint add_band_solves(
    lane_t* totals, Bands bands, const lane_t* shifts, const lane_t* weights, index pack,
    lane_t* scratch,
) noexcept nogil:
    """totals += Σ_k weights[k] (T + shifts[k] I)⁻¹ x, for up to four shifts side by side.

    False, with nothing added, if the first leaves a negative pivot. Scratch: 2 n pack.
    """
    cdef lane_t pivots[4]
    cdef lane_t rights[4]
    cdef lane_t inverse, off, total
    cdef bint positive = True
    cdef index i, k
    for k in range(pack):
        pivots[k] = rights[k] = splat(0)
    for i in range(bands.n):
        off = -bands.off[i]
        for k in range(pack):
            inverse = reciprocal(pivots[k] + (bands.diagonal[i] + shifts[k]))
            if k == 0:
                positive &= all_below(splat(0), inverse)
            scratch[k] = (rights[k] + bands.x[i] * weights[k]) * inverse
            scratch[pack + k] = off * inverse
            pivots[k], rights[k] = (off * bands.off[i]) * inverse, off * scratch[k]
        scratch += 2 * pack
    if not positive:
        return False
    for i in range(bands.n - 1, -1, -1):
        scratch -= 2 * pack
        total = totals[i]
        for k in range(pack):
            rights[k] = scratch[k] + scratch[pack + k] * rights[k]
            total += rights[k]
        totals[i] = total
    return True
