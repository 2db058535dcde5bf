"""The quick step of the smoother: de Jong's recursion, which inverts no covariance of the state.

The later rows tell r, with the variance N, and the smoothed state is m + P r with P - P N P. With
the H, K and w of kalman/condition.pxd, one row back is

    r += H'(w - K r)        X = (I + K N K') H / 2 - K N        N += H'X + X'H

and then r = G'r and N = G'N G. Going back by G⁻¹ instead would magnify the rounding errors of a
state that dies away.
"""

from dlmcov._core.kalman.covariance cimport MAX_CANCELLATION
from dlmcov._core.kalman.matrices cimport *


cdef struct Hindsight:
    real* r  # these three follow each other
    real* variance  # N
    real* dependence  # the most that Σ R_jj N_jj has been, by which N's errors are magnified
    real* mean
    real* cov
    real* filtered  # the diagonal of P
    real* gains  # H, K and w
    real* transposed  # G'
    real* vector
    real* small  # scratch: (p, p), (p, d) and two (d, d) or (p, d)
    real* x
    real* half
    real* large


cdef inline Hindsight place_hindsight(Arena* arena, const Model* model) noexcept nogil:
    cdef index p = model.p, d = model.d, side = max(p, d)
    cdef Hindsight own
    own.r = take_aligned(arena, hindsight_size(model))
    own.variance = own.r + mean_size(model)
    own.dependence = own.variance + d * d
    own.mean, own.cov = take_aligned(arena, mean_size(model)), take_aligned(arena, d * d)
    own.filtered, own.vector = take_aligned(arena, d), take_aligned(arena, side)
    own.gains, own.transposed = take_aligned(arena, gains_size(model)), take_aligned(arena, d * d)
    own.small, own.x = take_aligned(arena, p * p), take_aligned(arena, p * d)
    own.half, own.large = take_aligned(arena, side * d), take_aligned(arena, side * d)
    return own


cdef inline bint smooth_state(Hindsight own, index columns, index p, index d) noexcept nogil:
    """Smooth own.mean and own.cov. Return whether little cancelled."""
    cdef const real* gain = own.gains + p * d
    cdef real total = splat(1), before
    cdef bint safe = True
    cdef index i, j
    for j in range(d):
        before = own.filtered[j] = own.cov[j * d + j]
        for i in range(p):
            before += gain[i * d + j] * gain[i * d + j]
        total += before * own.variance[j * d + j]
    own.dependence[0] = most(own.dependence[0], total)
    product(own.mean, own.mean, 1, own.r, False, own.cov, columns, d, d, False)
    product(own.half, NULL, 1, own.variance, False, own.cov, d, d, d, False)
    product(own.large, own.cov, -1, own.cov, False, own.half, d, d, d, True)
    for j in range(d):
        safe &= all_below(
            own.dependence[0] * own.filtered[j], MAX_CANCELLATION * own.large[j * d + j] + 1e-300
        )
    copy(own.cov, own.large, d * d)
    return safe


cdef inline bint find_signal_cov(
    real* out, Hindsight own, const real* design, index p, index d
) noexcept nogil:
    """F'(own.cov) F, and whether little of it cancels."""
    cdef index i
    cdef bint safe = True
    sandwich(out, NULL, design, own.cov, own.half, p, d, False, own.large)
    for i in range(p):
        safe &= all_below(
            weighted_squares(design + i * d, own.filtered, d),
            MAX_CANCELLATION * out[i * p + i] + 1e-300,
        )
    return safe


cdef inline void add_row(Hindsight own, index columns, index p, index d) noexcept nogil:
    cdef const real* design = own.gains
    cdef const real* gain = design + p * d
    cdef const real* w = gain + p * d
    cdef index i, k
    for k in range(columns):
        apply(own.vector, gain, own.r + k * d, p, d)
        for i in range(p):
            own.vector[i] = w[k * p + i] - own.vector[i]
        add_combination(own.r + k * d, own.r + k * d, own.vector, design, p, d)
    sandwich(own.small, NULL, gain, own.variance, own.x, p, d, False, own.large)
    for i in range(p):
        own.small[i * p + i] += 1.0
    product(own.x, own.x, -0.5, own.small, False, design, p, p, d, False)  # that is -X
    product(own.variance, own.variance, -1, design, True, own.x, d, p, d, True)
    product(own.variance, own.variance, -1, own.x, True, design, d, p, d, True)


cdef inline void move_back(
    Hindsight own, const Matrices* now, index columns, index d
) noexcept nogil:
    """own.transposed must be G'. This spoils own.cov."""
    cdef index k
    for k in range(columns):
        add_combination(own.vector, NULL, own.r + k * d, now.transition, d, d)
        copy(own.r + k * d, own.vector, d)
    copy(own.cov, own.variance, d * d)
    sandwich(
        own.variance, NULL, own.transposed, own.cov, own.half, d, d, now.model.sparse_transition,
        own.large,
    )
