"""The quick step of backward sampling. Like the covariance form, it declines a delicate row.

Given θ_(t+1), θ_t has mean m + J (θ_(t+1) - G m) with J = P G'R⁻¹; roots.pxd has the safe form.
"""

from dlmcov._core.kalman.covariance cimport MAX_CANCELLATION
from dlmcov._core.kalman.matrices cimport *


cdef struct Pull:
    real* mean  # m, and then the result
    real* later  # the result of the row after
    real* surprise  # later - G m
    real* vector
    real* cov  # the root of P
    real* turned  # A'
    real* gram  # I + A A'
    real* gram_root
    real* moved
    real* inverse
    real* pull


cdef inline Pull place_pull(Arena* arena, index d) noexcept nogil:
    cdef Pull own
    own.mean, own.later = take_aligned(arena, d), take_aligned(arena, d)
    own.surprise, own.vector = take_aligned(arena, d), take_aligned(arena, d)
    own.cov, own.turned = take_aligned(arena, d * d), take_aligned(arena, d * d)
    own.gram, own.gram_root = take_aligned(arena, d * d), take_aligned(arena, factor_size(d))
    own.moved, own.inverse = take_aligned(arena, d * d), take_aligned(arena, factor_size(d))
    own.pull = take_aligned(arena, d * d)
    return own


cdef inline bint factor_clearly(real* root, const real* a, index n) noexcept nogil:
    """Whether few digits cancel in A's factor."""
    cdef index j
    cdef bint clear = True
    plain_factor(root, a, n)
    for j in range(n):
        clear &= all_below(a[j * n + j], MAX_CANCELLATION * root[j * n + j] * root[j * n + j])
    return clear


cdef inline void find_surprise(
    real* surprise, const real* mean, const real* later, const Matrices* now, index d
) noexcept nogil:
    cdef index j
    move_mean(surprise, now, mean, d)
    for j in range(d):
        surprise[j] = later[j] - surprise[j]


cdef inline bint whiten_transition(Pull own, const Matrices* now, index d) noexcept nogil:
    """With Ω = X'X, put X in own.inverse and G'X⁻¹ in own.pull. False if Ω is nearly singular."""
    cdef const real* frozen = now.frozen_root
    if frozen != NULL:
        product(own.moved, now.evolution, 1, frozen, True, frozen, d, d, d, True)
    elif now.evolution != NULL:
        copy(own.moved, now.evolution, d * d)
    else:
        return False
    if not factor_clearly(own.inverse, own.moved, d):
        return False
    if now.transition == NULL:
        set_identity(own.moved, d)
    else:
        copy(own.moved, now.transition, d * d)
    whiten(own.moved, own.inverse, d, d)
    transpose(own.pull, own.moved, d, d)
    return True


cdef inline bint draw_before(
    Pull own, const real* normals, const Matrices* now, index d
) noexcept nogil:
    """After `whiten_transition`, turn own.mean into a draw. own.cov is the root U of P.

    With A = U G'X⁻¹ and L L' = I + A A', the Z of roots.pxd is L⁻¹U, and the draw is
    m + Z'(L⁻¹A X'⁻¹ surprise + normals).
    """
    cdef index j
    product(own.moved, NULL, 1, own.cov, False, own.pull, d, d, d, False)
    transpose(own.turned, own.moved, d, d)
    product(own.gram, NULL, 1, own.turned, True, own.turned, d, d, d, True)
    for j in range(d):
        own.gram[j * d + j] += 1.0
    if not factor_clearly(own.gram_root, own.gram, d):
        return False
    find_surprise(own.surprise, own.mean, own.later, now, d)
    whiten(own.surprise, own.inverse, d, 1)
    add_combination(own.vector, NULL, own.surprise, own.turned, d, d)
    whiten(own.vector, own.gram_root, d, 1)
    add_scaled(own.vector, splat(1), normals, d)
    back_solve(own.vector, own.gram_root, d)
    add_combination(own.mean, own.mean, own.vector, own.cov, d, d)
    return True
