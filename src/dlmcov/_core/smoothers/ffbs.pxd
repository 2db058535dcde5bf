"""The backward step of forward filtering, backward sampling (FFBS; Carter and Kohn, 1994).

Like the covariance form, it declines a delicate row.

Given θ_(t+1), θ_t has mean m + J (θ_(t+1) - G m) with J = P G'R⁻¹.
square_root_rts.pxd has the form that keeps its digits.
"""

from dlmcov._core.kalman.covariance cimport MAX_CANCELLATION
from dlmcov._core.kalman.matrices cimport *


cdef struct Ffbs:
    real* mean  # m, and then the result
    real* later  # the result of the row after
    real* revision  # later - G m
    real* vector
    real* cov  # the root of P
    real* a_transposed  # A'
    real* gram  # I + A A'
    real* gram_root
    real* moved
    real* inverse
    real* whitened  # G'X⁻¹


cdef inline Ffbs place_ffbs(Arena* arena, index d) noexcept nogil:
    cdef Ffbs back
    back.mean, back.later = take_aligned(arena, d), take_aligned(arena, d)
    back.revision, back.vector = take_aligned(arena, d), take_aligned(arena, d)
    back.cov, back.a_transposed = take_aligned(arena, d * d), take_aligned(arena, d * d)
    back.gram, back.gram_root = take_aligned(arena, d * d), take_aligned(arena, factor_size(d))
    back.moved, back.inverse = take_aligned(arena, d * d), take_aligned(arena, factor_size(d))
    back.whitened = take_aligned(arena, d * d)
    return back


cdef inline bint factor_clearly(real* root, const real* a, index n) noexcept nogil:
    """Whether few digits cancel in A's factor."""
    cdef index j
    cdef bint clear = True
    plain_factor(root, a, n)
    for j in range(n):
        clear &= all_below(a[j * n + j], MAX_CANCELLATION * root[j * n + j] * root[j * n + j])
    return clear


cdef inline void find_revision(
    real* revision, const real* mean, const real* later, const Matrices* now, index d
) noexcept nogil:
    cdef index j
    move_mean(revision, now, mean, d)
    for j in range(d):
        revision[j] = later[j] - revision[j]


cdef inline bint whiten_transition(Ffbs back, const Matrices* now, index d) noexcept nogil:
    """Put the X of Ω = X'X in back.inverse, and G'X⁻¹ in back.whitened.

    Return False if Ω is nearly singular.
    """
    cdef const real* frozen = now.frozen_root
    if frozen != NULL:
        product(back.moved, now.evolution, 1, frozen, True, frozen, d, d, d, True)
    elif now.evolution != NULL:
        copy(back.moved, now.evolution, d * d)
    else:
        return False
    if not factor_clearly(back.inverse, back.moved, d):
        return False
    if now.transition == NULL:
        set_identity(back.moved, d)
    else:
        copy(back.moved, now.transition, d * d)
    whiten(back.moved, back.inverse, d, d)
    transpose(back.whitened, back.moved, d, d)
    return True


cdef inline bint factor_gram(Ffbs back, index d) noexcept nogil:
    """Find the A and the L of `draw_before`. Return whether few digits cancel."""
    cdef index j
    product(back.moved, NULL, 1, back.cov, False, back.whitened, d, d, d, False)
    transpose(back.a_transposed, back.moved, d, d)
    product(back.gram, NULL, 1, back.a_transposed, True, back.a_transposed, d, d, d, True)
    for j in range(d):
        back.gram[j * d + j] += 1.0
    return factor_clearly(back.gram_root, back.gram, d)


cdef inline bint draw_before(
    Ffbs back, const real* normals, const Matrices* now, index d
) noexcept nogil:
    """After `whiten_transition`, turn back.mean into a draw. back.cov is the root U of P.

    With A = U G'X⁻¹ and L L' = I + A A', the Z of square_root_rts.pxd is L⁻¹U, and the draw is m +
    Z'(L⁻¹A X'⁻¹ revision + normals).
    """
    if not factor_gram(back, d):
        return False
    find_revision(back.revision, back.mean, back.later, now, d)
    whiten(back.revision, back.inverse, d, 1)
    add_combination(back.vector, NULL, back.revision, back.a_transposed, d, d)
    whiten(back.vector, back.gram_root, d, 1)
    add_scaled(back.vector, splat(1), normals, d)
    back_solve(back.vector, back.gram_root, d)
    add_combination(back.mean, back.mean, back.vector, back.cov, d, d)
    return True
