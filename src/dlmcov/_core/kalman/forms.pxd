"""Switching one series' Kalman step between the covariance form and the square-root form."""

from dlmcov._core.kalman.covariance cimport MAX_CANCELLATION, covariance_step
from dlmcov._core.kalman.diffuse cimport mark_vague, renew_diffuse
from dlmcov._core.kalman.discount cimport note_row
from dlmcov._core.kalman.square_root cimport square_root_step
from dlmcov._core.kalman.work cimport *
from dlmcov._core.linalg.single.triangular cimport is_diagonal, square, zero_pivot

cdef extern from *:
    const double SINGULAR_RATIO "1e12"  # of a variance to its squared pivot


cdef inline bint has_clear_pivots(
    const double* root, double limit, index d, double* variances
) noexcept nogil:
    cdef index j
    column_squares(variances, root, d)
    for j in range(d):
        if variances[j] > limit * root[j * (d + 1)] * root[j * (d + 1)]:
            return False
    return True


cdef inline bint is_singular(const Model* model, const State* state, Arena arena) noexcept nogil:
    """Whether P lacks a direction that is not an axis, or will once G has mixed the states."""
    cdef index j, zeros = 0, d = model.d
    for j in range(d):
        zeros += state.cov[j * (d + 1)] == 0
    if 0 < zeros < d and model.transition.data != NULL:
        return True
    if is_diagonal(state.cov, d):
        return False
    cdef double* root = take(&arena, d * d)
    cholesky(root, state.cov, d)
    return not has_clear_pivots(root, SINGULAR_RATIO, d, take(&arena, d))


cdef inline standalone choose_first_form(
    const Model* model, State* state, index series, Arena arena
) noexcept nogil:
    """A singular prior starts as a root, unless Ω fills it at once.

    In P itself, rounding would give the missing direction a variance of either sign. That outlasts
    the true ones as they shrink, and a discount blows it up.
    """
    cdef const double* noise = at(model.evolution_root, series, 0)
    if is_rooted(state) or dot(state.started, state.started, model.n_series) > 0:
        return
    if (noise == NULL or zero_pivot(noise, model.d) >= 0) and is_singular(model, state, arena):
        cholesky(state.cov, state.cov, model.d)
        state.square_root[0] = True


cdef inline standalone step_on_root(
    Status* status, const Matrices* now, const Method* method, State* state, Work* work,
    index p, index d,
) noexcept nogil:
    cdef bint was_regular = True
    if not is_rooted(state):
        cholesky(state.cov, state.cov, d)
        state.square_root[0] = True
    if is_review(row_number(state) + 1):
        # A missing direction that turns can pass for a small state, but not on two rows running.
        was_regular = has_clear_pivots(state.cov, SINGULAR_RATIO, d, work.vector)
    state.square_root_rows[0] += 1
    status[0] = square_root_step(now, method, state, work, p, d)
    work.well_conditioned &= was_regular


cdef inline Status kalman_step(
    const Matrices* now, const Method* method, State* state, Work* work, index p, index d
) noexcept nogil:
    """Take (m, P) past the row work.y, with Σ = S."""
    cdef Status status = OK
    work.well_conditioned = True  # A refit may hand a root to a row that took the covariance form.
    if (
        is_rooted(state) or method.always_square_root
        or not covariance_step(now, method, state, work, p, d)
    ):
        step_on_root(&status, now, method, state, work, p, d)
    if status != OK:
        return status
    work.is_vague = False
    fill(work.vague, 0, p)
    if now.forgets:
        renew_diffuse(state, now)
    if state.vague_left[0] > 0:
        mark_vague(now, state, work, p, d)
    note_row(now, state, work, p, d)
    return OK


cdef inline Status check_obs_cov(State* state, const Work* work, index p) noexcept nogil:
    """The square-root form takes a singular S, but no estimator can update one."""
    if is_rooted(state) and zero_pivot(work.obs_root, p) >= 0:
        return fail(state, OBS_COV_SINGULAR, zero_pivot(work.obs_root, p))
    return OK


cdef inline standalone try_covariance_form(State* state, Work* work, index d) noexcept nogil:
    """Go back to the quicker form, unless squaring the root would lose its small directions."""
    if has_clear_pivots(state.cov, MAX_CANCELLATION, d, work.vector):
        square(work.matrix, state.cov, d)
        copy(state.cov, work.matrix, d * d)
        state.square_root[0] = False


cdef inline void finish_row(const Method* method, State* state, Work* work, index d) noexcept nogil:
    state.row[0] += 1
    if (
        is_rooted(state) and work.has_forecast and work.well_conditioned
        and not method.always_square_root
        and is_review(row_number(state))
    ):
        try_covariance_form(state, work, d)
