"""Backward information filtering and forward sampling, for Gibbs chains in lanes.

The rows from t on have the likelihood exp(λ'θ - θ'Λθ / 2) in θ_t (Mayne, 1966). With Ω = W'W, let
U'U = I + W Λ W', C = U'⁻¹W and V = C Λ. Given a = G θ_(t-1) and those rows, a draw of θ_t is

    a + C'(C λ + z - V a),

and their likelihood in θ_(t-1) has G'(λ - V'C λ) and G'(Λ - V'V) G. Nothing inverts Ω or the
prior's covariance, so either may be singular, and the prior may be vague.
"""

from dlmcov._core.smoothers.ffbs cimport factor_clearly
from dlmcov._core.kalman.matrices cimport *

cdef extern from *:
    # A sampler can lose half of its digits, as no number of draws would show that.
    const double SAMPLING_ERROR "1e-8"


cdef struct Information:
    real* matrix  # Λ
    real* obs_cov
    real* precision  # the inverse of the observed block of the row's Σ, and zero elsewhere
    real* weights  # that times F'
    real* of_row  # F times that
    real* root  # W
    real* transposed  # G'
    real* identity
    real* factor
    real* first  # these two are scratch
    real* second


cdef inline Information place_information(Arena* arena, index p, index d) noexcept nogil:
    cdef Information own
    cdef index n = max(p, d)
    own.matrix, own.of_row = take(arena, d * d), take(arena, d * d)
    own.obs_cov, own.precision = take(arena, p * p), take(arena, p * p)
    own.weights, own.root = take(arena, p * d), take(arena, d * d)
    own.transposed, own.identity = take(arena, d * d), take(arena, d * d)
    own.factor = take(arena, factor_size(n))
    own.first, own.second = take(arena, n * n), take(arena, n * n)
    return own


cdef inline standalone find_precision(
    bint* is_clear, const Information* own, const Seen* seen, index p
) noexcept nogil:
    seen_block(own.first, own.obs_cov, seen, p)
    is_clear[0] = factor_clearly(own.factor, own.first, p)
    set_identity(own.second, p)
    seen_rows(own.second, own.second, seen, p, p)
    whiten(own.second, own.factor, p, p)
    product(own.precision, NULL, 1, own.second, True, own.second, p, p, p, True)


cdef inline void weigh_design(Information own, const real* design, index p, index d) noexcept nogil:
    """Find what a row adds to λ for each of its values, and what it adds to Λ."""
    cdef index i, j
    fill(own.weights, 0, p * d)
    fill(own.of_row, 0, d * d)
    for i in range(p):
        for j in range(p):
            add_scaled(own.weights + i * d, own.precision[i * p + j], design + j * d, d)
        for j in range(d):
            add_scaled(own.of_row + j * d, design[i * d + j], own.weights + i * d, d)


cdef inline bint find_sampling_gains(
    real* gains, Information own, const real* root, bint is_prior, index d
) noexcept nogil:
    """Put C and then V in `gains`, for the W in `root`. Return whether enough digits are left.

    Rounding in W Λ W' is of the size of its terms. It must be small beside the pivots of U; and,
    where Λ - V'V is needed, beside I.
    """
    cdef bint is_clear = True
    cdef index j, k
    cdef real size
    sandwich(own.first, own.identity, root, own.matrix, gains + d * d, d, d, False, NULL)
    plain_factor(own.factor, own.first, d)
    for j in range(d):
        size = splat(0)
        for k in range(d):
            size += root[j * d + k] * root[j * d + k] * own.matrix[k * d + k]
        is_clear &= all_below(
            SAMPLING_ERROR * size,
            own.factor[j * d + j] * own.factor[j * d + j] if is_prior else splat(1),
        )
    copy(gains, root, d * d)
    whiten(gains, own.factor, d, d)
    whiten(gains + d * d, own.factor, d, d)
    return is_clear


cdef inline bint move_information_back(
    Information own, const real* gains, const Matrices* now, index rows_left, index d
) noexcept nogil:
    """Λ becomes G'(Λ - V'V) G. Return whether it has converged.

    It has, if it would change little though each of the rows left changed it as much as this one.
    """
    cdef const real* v = gains + d * d
    cdef real before[MAX_SPARSE_LANE_STATES]
    cdef real change, allowed
    cdef bint converged = True
    cdef index j
    for j in range(d):
        before[j] = own.matrix[j * d + j] - own.of_row[j * d + j]
    product(own.first, own.matrix, -1, v, True, v, d, d, d, True)
    sandwich(
        own.matrix, NULL, NULL if now.transition == NULL else own.transposed, own.first, own.second,
        d, d, now.model.sparse_transition, NULL,
    )
    for j in range(d):
        change = (own.matrix[j * d + j] - before[j]) * <double>rows_left
        allowed = SAMPLING_ERROR * own.matrix[j * d + j] + 1e-300
        converged &= all_below(most(change, -change), allowed)
    return converged


cdef inline void move_vector_back(
    real* vector, real* centre, const real* gains, const Matrices* now, index d
) noexcept nogil:
    """λ becomes G'(λ - V'C λ), and C λ is added to `centre`."""
    cdef real moved[MAX_SPARSE_LANE_STATES]
    cdef real rest[MAX_SPARSE_LANE_STATES]
    apply(moved, gains, vector, d, d)
    add_scaled(centre, splat(1), moved, d)
    product(rest, vector, -1, moved, False, gains + d * d, 1, d, d, False)
    if now.transition == NULL:
        copy(vector, rest, d)
    else:
        add_combination(vector, NULL, rest, now.transition, d, d)


cdef inline void draw_next(
    real* state, const real* mean, const real* centre, const real* gains, index d
) noexcept nogil:
    """`mean` is a, and `centre` is C λ + z."""
    cdef real shock[MAX_SPARSE_LANE_STATES]
    cdef index j
    apply(shock, gains + d * d, mean, d, d)
    for j in range(d):
        shock[j] = centre[j] - shock[j]
    add_combination(state, mean, shock, gains, d, d)
