"""The adjoint of the Kalman step, which gives the log-likelihood's gradient.

A bar marks the derivative of the log-likelihood of the later rows. With Q = L L', write
H = L⁻¹F', K = L⁻¹F'R, w = L⁻¹e and c = K m̄. One step back is

    M = (w w' - I) / 2 + K P̄ K' - (c w' + w c') / 2         Σ̄ += L'⁻¹ M L⁻¹
    X = M H / 2 - K P̄ + w m̄' / 2                            R̄ = P̄ + H'X + X'H
    ā = m̄ + H'(w - c)                                       Ω̄ += R̄

and then m̄ = G'ā, P̄ = G'R̄ G with R̄ discounted as R was. That is exact for the block rule,
where no drift is held across a gap. The gradient in G gains ā m' + 2 R̄ G P.
"""

from dlmcov._core.kalman.condition cimport Frame
from dlmcov._core.kalman.discount cimport active_discounts, drift_share
from dlmcov._core.kalman.matrices cimport *


cdef struct Adjoint:
    real* obs_bar  # the four bars follow each other
    real* evolution_bar
    real* cov_bar
    real* mean_bar
    real* transposed  # G'
    real* c
    real* pulled  # K P̄
    real* middle  # M
    real* x
    real* small  # scratch: (p, p), (d, d) and (d, d)
    real* half
    real* large


cdef inline Adjoint place_adjoint(Arena* arena, index p, index d) noexcept nogil:
    cdef Adjoint own
    own.obs_bar = take_aligned(arena, bars_size(p, d))
    own.evolution_bar = own.obs_bar + p * p
    own.cov_bar, own.mean_bar = own.evolution_bar + d * d, own.evolution_bar + 2 * d * d
    own.transposed, own.c = take_aligned(arena, d * d), take_aligned(arena, p)
    own.pulled, own.x = take_aligned(arena, p * d), take_aligned(arena, p * d)
    own.middle, own.small = take_aligned(arena, p * p), take_aligned(arena, p * p)
    own.half, own.large = take_aligned(arena, d * d), take_aligned(arena, d * d)
    return own


cdef inline void condition_adjoint(Adjoint own, Frame frame, index p, index d) noexcept nogil:
    """Turn (m̄, P̄) into (ā, R̄), and add to Σ̄."""
    cdef real* w = frame.error
    cdef real* c = own.c
    cdef index i, j
    apply(c, frame.gain, own.mean_bar, p, d)
    product(own.pulled, NULL, 1, frame.gain, False, own.cov_bar, p, d, d, False)
    multiply_transposed(own.middle, own.pulled, frame.gain, p, d, p)
    for i in range(p):
        for j in range(p):  # the zero rows of H and of the whitener mask the surplus of I
            own.middle[i * p + j] += 0.5 * (w[i] * w[j] - splat(i == j) - c[i] * w[j] - w[i] * c[j])
    product(own.small, NULL, 1, own.middle, False, frame.whitener, p, p, p, False)
    product(own.obs_bar, own.obs_bar, 1, frame.whitener, True, own.small, p, p, p, True)

    product(own.x, own.pulled, -0.5, own.middle, False, frame.design, p, p, d, False)
    product(own.x, own.x, -0.5, w, True, own.mean_bar, p, 1, d, False)  # that is -X
    for i in range(p):
        c[i] = w[i] - c[i]
    product(own.cov_bar, own.cov_bar, -1, frame.design, True, own.x, d, p, d, True)
    product(own.cov_bar, own.cov_bar, -1, own.x, True, frame.design, d, p, d, True)
    add_combination(own.mean_bar, own.mean_bar, c, frame.design, p, d)


cdef inline void predict_adjoint(
    Adjoint own, Frame frame, const Matrices* now, index d
) noexcept nogil:
    """Turn (ā, R̄) into the (m̄, P̄) of the row before, and add to Ω̄."""
    cdef const int64_t* spans = now.model.discount_spans
    cdef index block, i, j
    cdef real share
    cdef bint sparse = now.model.sparse_transition and not is_literal(d)
    cdef const real* middle = own.large if IN_LANES and sparse else own.cov_bar
    add_scaled(own.evolution_bar, splat(1), own.cov_bar, d * d)
    for block in range(active_discounts(now)):  # the block rule is its own adjoint
        share = drift_share(now, block)
        for i in range(d):
            for j in range(d):
                if spans[2 * block] <= min(i, j) and max(i, j) < spans[2 * block + 1]:
                    own.cov_bar[i * d + j] *= 1.0 + share * (frame.scales[i] * frame.scales[j])
    if now.transition != NULL:
        add_combination(own.half, NULL, own.mean_bar, now.transition, d, d)
        copy(own.mean_bar, own.half, d)
        if IN_LANES and sparse:  # that way cannot work in place
            copy(own.large, own.cov_bar, d * d)
        sandwich(own.cov_bar, NULL, own.transposed, middle, own.half, d, d, sparse, own.large)
