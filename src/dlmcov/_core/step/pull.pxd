"""The quick backward steps. Like the covariance form, they decline any row that is delicate.

Given θ_(t+1), θ_t has mean m + J (θ_(t+1) - G m) with J = P G'R⁻¹; backward.pxd has the safe form.
"""

from dlmcov._core.step.covariance cimport MAX_CANCELLATION
from dlmcov._core.step.matrices cimport *


cdef struct Pull:
    real* mean  # m, and then the result
    real* later  # the result of the row after
    real* surprise  # later - G m
    real* vector
    real* cov  # P or its root
    real* later_cov
    real* prior_cov  # R
    real* prior_root
    real* moved
    real* inverse
    real* pull  # J'


cdef inline Pull place_pull(Arena* arena, index size, index d) noexcept nogil:
    """For means of this size."""
    cdef Pull own
    own.mean, own.later = take_aligned(arena, size), take_aligned(arena, size)
    own.surprise, own.vector = take_aligned(arena, d), take_aligned(arena, d)
    own.cov, own.later_cov = take_aligned(arena, d * d), take_aligned(arena, d * d)
    own.prior_cov, own.prior_root = take_aligned(arena, d * d), take_aligned(arena, factor_size(d))
    own.moved, own.inverse = take_aligned(arena, d * d), take_aligned(arena, factor_size(d))
    own.pull = take_aligned(arena, d * d)
    return own


cdef inline void set_identity(real* a, index n) noexcept nogil:
    cdef index j
    fill(a, 0, n * n)
    for j in range(n):
        a[j * n + j] = splat(1)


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

    With A = U G'X⁻¹ and L L' = I + A A', the Z of backward.pxd is L⁻¹U, and the draw is
    m + Z'(L⁻¹A X'⁻¹ surprise + normals).
    """
    cdef index j
    product(own.moved, NULL, 1, own.cov, False, own.pull, d, d, d, False)
    transpose(own.later_cov, own.moved, d, d)
    product(own.prior_cov, NULL, 1, own.later_cov, True, own.later_cov, d, d, d, True)
    for j in range(d):
        own.prior_cov[j * d + j] += 1.0
    if not factor_clearly(own.prior_root, own.prior_cov, d):
        return False
    find_surprise(own.surprise, own.mean, own.later, now, d)
    whiten(own.surprise, own.inverse, d, 1)
    add_combination(own.vector, NULL, own.surprise, own.later_cov, d, d)
    whiten(own.vector, own.prior_root, d, 1)
    add_scaled(own.vector, splat(1), normals, d)
    back_solve(own.vector, own.prior_root, d)
    add_combination(own.mean, own.mean, own.vector, own.cov, d, d)
    return True


cdef inline bint smooth_before(
    Pull own, const Matrices* now, index columns, index d
) noexcept nogil:
    """Smooth own.mean, and own.cov = P - J (R - later_cov) J'."""
    cdef real dependence = splat(0)  # Σ R_jj (R⁻¹)_jj, by which inverting R magnifies errors
    cdef const real* moved = own.cov
    cdef index i, j
    cdef bint safe = factor_clearly(own.prior_root, own.prior_cov, d)
    set_identity(own.inverse, d)
    whiten(own.inverse, own.prior_root, d, d)
    product(own.prior_root, NULL, 1, own.inverse, True, own.inverse, d, d, d, True)
    for j in range(d):
        dependence += own.prior_cov[j * d + j] * own.prior_root[j * d + j]
        own.vector[j] = own.cov[j * d + j]
    if now.transition != NULL:
        product(own.moved, NULL, 1, now.transition, False, own.cov, d, d, d, False)
        moved = own.moved
    product(own.pull, NULL, 1, own.prior_root, False, moved, d, d, d, False)
    for i in range(columns):
        find_surprise(own.surprise, own.mean + i * d, own.later + i * d, now, d)
        add_combination(own.mean + i * d, own.mean + i * d, own.surprise, own.pull, d, d)
    add_scaled(own.prior_cov, splat(-1), own.later_cov, d * d)
    product(own.moved, NULL, 1, own.prior_cov, False, own.pull, d, d, d, False)
    product(own.cov, own.cov, -1, own.pull, True, own.moved, d, d, d, True)
    for j in range(d):
        safe &= all_below(dependence * own.vector[j], MAX_CANCELLATION * own.cov[j * d + j])
    return safe


cdef inline bint find_signal_cov(
    real* out, Pull own, const real* design, real* scratch, index p, index d
) noexcept nogil:
    """F'(own.cov) F, and whether little of it cancels. own.vector holds the filtered variances."""
    cdef index i
    cdef bint safe = True
    sandwich(out, NULL, design, own.cov, scratch, p, d, False, scratch + p * d)
    for i in range(p):
        safe &= all_below(
            weighted_squares(design + i * d, own.vector, d),
            MAX_CANCELLATION * out[i * p + i] + 1e-300,
        )
    return safe
