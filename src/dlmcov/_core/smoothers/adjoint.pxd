"""The adjoint of the Kalman step: the log-likelihood's gradient by reverse-mode differentiation.

A bar marks the derivative of the log-likelihood of the later rows. With Q = L L', write
H = L⁻¹F', K = L⁻¹F'R, w = L⁻¹e and c = K m̄. One step back is

    M = (w w' - I) / 2 + K P̄ K' - (c w' + w c') / 2         Σ̄ += L'⁻¹ M L⁻¹
    X = M H / 2 - K P̄ + w m̄' / 2                            R̄ = P̄ + H'X + X'H
    ā = m̄ + H'(w - c)                                       Ω̄ += R̄

and then m̄ = G'ā, P̄ = G'R̄ G with R̄ discounted as R was. That is exact for the block rule, where
no inflation is held across a gap. The gradient in G gains ā m' + 2 R̄ G P.
"""

from dlmcov._core.kalman.condition cimport Innovation
from dlmcov._core.kalman.discount cimport active_discounts, inflation_share
from dlmcov._core.kalman.matrices cimport *


cdef struct Adjoint:
    real* obs_bar  # the four bars follow each other
    real* evolution_bar
    real* cov_bar
    real* mean_bar
    real* transposed  # G'
    real* c
    real* gain_bar  # K P̄
    real* middle  # M
    real* x
    real* small  # scratch: (p, p), (d, d) and (d, d)
    real* half
    real* large


cdef inline Adjoint place_adjoint(Arena* arena, index p, index d) noexcept nogil:
    cdef Adjoint back
    back.obs_bar = take_aligned(arena, bars_size(p, d))
    back.evolution_bar = back.obs_bar + p * p
    back.cov_bar, back.mean_bar = back.evolution_bar + d * d, back.evolution_bar + 2 * d * d
    back.transposed, back.c = take_aligned(arena, d * d), take_aligned(arena, p)
    back.gain_bar, back.x = take_aligned(arena, p * d), take_aligned(arena, p * d)
    back.middle, back.small = take_aligned(arena, p * p), take_aligned(arena, p * p)
    back.half, back.large = take_aligned(arena, d * d), take_aligned(arena, d * d)
    return back


cdef inline void condition_adjoint(
    Adjoint back, Innovation innovation, index p, index d
) noexcept nogil:
    """Turn (m̄, P̄) into (ā, R̄), and add to Σ̄."""
    cdef real* w = innovation.error
    cdef real* c = back.c
    cdef index i, j
    apply(c, innovation.gain, back.mean_bar, p, d)
    product(back.gain_bar, NULL, 1, innovation.gain, False, back.cov_bar, p, d, d, False)
    multiply_transposed(back.middle, back.gain_bar, innovation.gain, p, d, p)
    for i in range(p):
        for j in range(p):  # The zero rows of H and of the whitener mask the surplus of I.
            back.middle[i * p + j] += 0.5 * (
                w[i] * w[j] - splat(i == j) - c[i] * w[j] - w[i] * c[j]
            )
    product(back.small, NULL, 1, back.middle, False, innovation.whitener, p, p, p, False)
    product(back.obs_bar, back.obs_bar, 1, innovation.whitener, True, back.small, p, p, p, True)

    product(back.x, back.gain_bar, -0.5, back.middle, False, innovation.design, p, p, d, False)
    product(back.x, back.x, -0.5, w, True, back.mean_bar, p, 1, d, False)  # This gives -X.
    for i in range(p):
        c[i] = w[i] - c[i]
    product(back.cov_bar, back.cov_bar, -1, innovation.design, True, back.x, d, p, d, True)
    product(back.cov_bar, back.cov_bar, -1, back.x, True, innovation.design, d, p, d, True)
    add_combination(back.mean_bar, back.mean_bar, c, innovation.design, p, d)


cdef inline void predict_adjoint(
    Adjoint back, Innovation innovation, const Matrices* now, index d
) noexcept nogil:
    """Turn (ā, R̄) into the (m̄, P̄) of the row before, and add to Ω̄."""
    cdef const int64_t* spans = now.model.discount_spans
    cdef index block, i, j
    cdef real share
    cdef bint sparse = now.model.sparse_transition and not is_literal(d)
    cdef const real* middle = back.large if IN_LANES and sparse else back.cov_bar
    add_scaled(back.evolution_bar, splat(1), back.cov_bar, d * d)
    for block in range(active_discounts(now)):  # The block rule is self-adjoint.
        share = inflation_share(now, block)
        for i in range(d):
            for j in range(d):
                if spans[2 * block] <= min(i, j) and max(i, j) < spans[2 * block + 1]:
                    back.cov_bar[i * d + j] *= 1.0 + share * (
                        innovation.scales[i] * innovation.scales[j]
                    )
    if now.transition != NULL:
        add_combination(back.half, NULL, back.mean_bar, now.transition, d, d)
        copy(back.mean_bar, back.half, d)
        if IN_LANES and sparse:  # The sparse product cannot work in place.
            copy(back.large, back.cov_bar, d * d)
        sandwich(back.cov_bar, NULL, back.transposed, middle, back.half, d, d, sparse, back.large)
