"""The fixed-interval smoother of de Jong (1989), which inverts no covariance of the state.

The later rows tell r, with the variance N, and the smoothed state is m + P r with P - P N P. With
the H, K and w of kalman/condition.pxd, one row back is

    r += H'(w - K r)        X = (I + K N K') H / 2 - K N        N += H'X + X'H

and then r = G'r and N = G'N G. Going back by G⁻¹ instead would magnify the rounding errors of a
state that dies away.
"""

from dlmcov._core.kalman.covariance cimport MAX_CANCELLATION
from dlmcov._core.kalman.matrices cimport *


cdef struct DeJong:
    real* r  # these four follow each other
    real* variance  # N
    real* dependence  # the most that Σ R_jj N_jj has been, by which N's errors are magnified
    real* accepted  # r and N at the earliest entry that is smoothed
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


cdef inline DeJong place_de_jong(Arena* arena, const Model* model) noexcept nogil:
    cdef index p = model.p, d = model.d, side = max(p, d)
    cdef DeJong back
    back.r = take_aligned(arena, de_jong_size(model))
    back.variance = back.r + mean_size(model)
    back.dependence = back.variance + d * d
    back.accepted = back.dependence + 1
    back.mean, back.cov = take_aligned(arena, mean_size(model)), take_aligned(arena, d * d)
    back.filtered, back.vector = take_aligned(arena, d), take_aligned(arena, side)
    back.gains, back.transposed = take_aligned(arena, gains_size(model)), take_aligned(arena, d * d)
    back.small, back.x = take_aligned(arena, p * p), take_aligned(arena, p * d)
    back.half, back.large = take_aligned(arena, side * d), take_aligned(arena, side * d)
    return back


cdef inline bint smooth_state(DeJong back, index columns, index p, index d) noexcept nogil:
    """Smooth back.mean and back.cov. Return whether little cancelled."""
    cdef const real* gain = back.gains + p * d
    cdef real total = splat(1), before
    cdef bint safe = True
    cdef index i, j
    for j in range(d):
        before = back.filtered[j] = back.cov[j * d + j]
        for i in range(p):
            before += gain[i * d + j] * gain[i * d + j]
        total += before * back.variance[j * d + j]
    back.dependence[0] = most(back.dependence[0], total)
    product(back.mean, back.mean, 1, back.r, False, back.cov, columns, d, d, False)
    product(back.half, NULL, 1, back.variance, False, back.cov, d, d, d, False)
    product(back.large, back.cov, -1, back.cov, False, back.half, d, d, d, True)
    for j in range(d):
        safe &= all_below(
            back.dependence[0] * back.filtered[j], MAX_CANCELLATION * back.large[j * d + j] + 1e-300
        )
    copy(back.cov, back.large, d * d)
    return safe


cdef inline bint find_signal_cov(
    real* out, DeJong back, const real* design, index p, index d
) noexcept nogil:
    """F'(back.cov) F, and whether little of it cancels."""
    cdef index i
    cdef bint safe = True
    sandwich(out, NULL, design, back.cov, back.half, p, d, False, back.large)
    for i in range(p):
        safe &= all_below(
            weighted_squares(design + i * d, back.filtered, d),
            MAX_CANCELLATION * out[i * p + i] + 1e-300,
        )
    return safe


cdef inline void add_row(DeJong back, index columns, index p, index d) noexcept nogil:
    cdef const real* design = back.gains
    cdef const real* gain = design + p * d
    cdef const real* w = gain + p * d
    cdef index i, k
    for k in range(columns):
        apply(back.vector, gain, back.r + k * d, p, d)
        for i in range(p):
            back.vector[i] = w[k * p + i] - back.vector[i]
        add_combination(back.r + k * d, back.r + k * d, back.vector, design, p, d)
    sandwich(back.small, NULL, gain, back.variance, back.x, p, d, False, back.large)
    for i in range(p):
        back.small[i * p + i] += 1.0
    product(back.x, back.x, -0.5, back.small, False, design, p, p, d, False)  # This gives -X.
    product(back.variance, back.variance, -1, design, True, back.x, d, p, d, True)
    product(back.variance, back.variance, -1, back.x, True, design, d, p, d, True)


cdef inline void move_back(DeJong back, const Matrices* now, index columns, index d) noexcept nogil:
    """back.transposed must be G'. This spoils back.cov."""
    cdef index k
    for k in range(columns):
        add_combination(back.vector, NULL, back.r + k * d, now.transition, d, d)
        copy(back.r + k * d, back.vector, d)
    copy(back.cov, back.variance, d * d)
    sandwich(
        back.variance, NULL, back.transposed, back.cov, back.half, d, d,
        now.model.sparse_transition, back.large,
    )
