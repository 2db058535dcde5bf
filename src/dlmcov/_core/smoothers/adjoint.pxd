"""The adjoint of the Kalman step: the log-likelihood's gradient by reverse-mode differentiation.

A bar marks the derivative of the log-likelihood of the later rows. With Q = L L', write
H = L⁻¹F', K = L⁻¹F'R, w = L⁻¹e and c = K m̄. One step back is

    M = (w w' - I) / 2 + K P̄ K' - (c w' + w c') / 2         Σ̄ += L'⁻¹ M L⁻¹
    X = M H / 2 - K P̄ + w m̄' / 2                            R̄ = P̄ + H'X + X'H
    ā = m̄ + H'(w - c)                                       Ω̄ += R̄

and then m̄ = G'ā, P̄ = G'R̄ G with R̄ discounted as R was. The gradient in G gains ā m' + 2 R̄ G P,
and that in a block's log δ loses the sum of P̄_ij P_ij over the block. Where the discounts did more
than divide each block, discount_adjoint.pxd takes their place.
"""

from dlmcov._core.continuous.steps cimport LEAST_DISCOUNT
from dlmcov._core.kalman.condition cimport Innovation
from dlmcov._core.kalman.discount cimport active_discounts, inflate
from dlmcov._core.kalman.matrices cimport *


cdef struct Adjoint:
    real* obs_bar  # the six bars follow each other
    real* evolution_bar
    real* cov_bar
    real* mean_bar
    real* discount_bar  # in each log δ, (d,)
    real* rate_bars  # in each λ and then each ω of a model in continuous time, (2, d)
    real* transposed  # G'
    real* c
    real* gain_bar  # K P̄
    real* middle  # M
    real* x
    real* small  # scratch: (p, p), (d, d) and (d, d)
    real* half
    real* large
    real* vector  # and outside the lanes (d,) and (d, d)
    real* spare


cdef inline Adjoint place_adjoint(Arena* arena, index p, index d) noexcept nogil:
    cdef Adjoint back
    back.obs_bar = take_aligned(arena, bars_size(p, d))
    back.evolution_bar = back.obs_bar + p * p
    back.cov_bar, back.mean_bar = back.evolution_bar + d * d, back.evolution_bar + 2 * d * d
    back.discount_bar, back.rate_bars = back.mean_bar + d, back.mean_bar + 2 * d
    back.transposed, back.c = take_aligned(arena, d * d), take_aligned(arena, p)
    back.gain_bar, back.x = take_aligned(arena, p * d), take_aligned(arena, p * d)
    back.middle, back.small = take_aligned(arena, p * p), take_aligned(arena, p * p)
    back.half, back.large = take_aligned(arena, d * d), take_aligned(arena, d * d)
    back.vector = take_aligned(arena, d * (not IN_LANES))
    back.spare = take_aligned(arena, d * d * (not IN_LANES))
    return back


cdef inline void add_middle(Adjoint back, Innovation innovation, index p, index d) noexcept nogil:
    """Add to Σ̄ and to R̄, given M, and K P̄ - w m̄' / 2 in `gain_bar`."""
    product(back.small, NULL, 1, back.middle, False, innovation.whitener, p, p, p, False)
    product(back.obs_bar, back.obs_bar, 1, innovation.whitener, True, back.small, p, p, p, True)
    product(back.x, back.gain_bar, -0.5, back.middle, False, innovation.design, p, p, d, False)
    product(back.cov_bar, back.cov_bar, -1, innovation.design, True, back.x, d, p, d, True)
    product(back.cov_bar, back.cov_bar, -1, back.x, True, innovation.design, d, p, d, True)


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
    product(back.gain_bar, back.gain_bar, -0.5, w, True, back.mean_bar, p, 1, d, False)
    add_middle(back, innovation, p, d)
    for i in range(p):
        c[i] = w[i] - c[i]
    add_combination(back.mean_bar, back.mean_bar, c, innovation.design, p, d)


cdef inline void move_adjoint(Adjoint back, const Matrices* now, index d) noexcept nogil:
    """Turn ā and the gradient M̄ in G P G' into m̄ and P̄. This leaves G'M̄ in `half`."""
    cdef bint sparse = now.model.sparse_transition and not is_literal(d)
    cdef const real* middle = back.large if IN_LANES and sparse else back.cov_bar
    if now.transition != NULL:
        add_combination(back.half, NULL, back.mean_bar, now.transition, d, d)
        copy(back.mean_bar, back.half, d)
        if IN_LANES and sparse:  # The sparse product cannot work in place.
            copy(back.large, back.cov_bar, d * d)
        sandwich(back.cov_bar, NULL, back.transposed, middle, back.half, d, d, sparse, back.large)


cdef inline void predict_adjoint(Adjoint back, const Matrices* now, index d) noexcept nogil:
    """Turn (ā, R̄) into the (m̄, P̄) of the row before, and add to Ω̄."""
    add_scaled(back.evolution_bar, splat(1), back.cov_bar, d * d)
    inflate(back.cov_bar, now, d)  # The block rule is self-adjoint.
    move_adjoint(back, now, d)


cdef inline real discount_slope(const Matrices* now, index block) noexcept nogil:
    """The derivative of the step's log δ in the model's."""
    return where_below(splat(LEAST_DISCOUNT), now.discounts[block], now.step, splat(0))


cdef inline void add_discount_bars(
    real* discount_bar, const real* cov_bar, const real* cov, const Matrices* now, index d
) noexcept nogil:
    """This follows `predict_adjoint`. `cov` is the P of the row before."""
    cdef const int64_t* spans = now.model.discount_spans
    cdef index block, i, j
    cdef real total
    for block in range(active_discounts(now)):
        total = splat(0)
        for i in range(d):
            if not spans[2 * block] <= i < spans[2 * block + 1]:
                continue
            if is_literal(d):  # The bounds are tested, so that the indexes are literals.
                for j in range(d):
                    if spans[2 * block] <= j < spans[2 * block + 1]:
                        total += cov_bar[i * d + j] * cov[i * d + j]
            else:
                j = i * d + spans[2 * block]
                total += dot(cov_bar + j, cov + j, spans[2 * block + 1] - spans[2 * block])
        discount_bar[block] -= discount_slope(now, block) * total
