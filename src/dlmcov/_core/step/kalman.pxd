"""The Kalman step for one series, in whichever form of P is safe."""

from dlmcov._core.step.covariance cimport MAX_CANCELLATION, covariance_step
from dlmcov._core.step.diffuse cimport mark_vague
from dlmcov._core.step.discount cimport note_row
from dlmcov._core.step.square_root cimport square_root_step
from dlmcov._core.step.work cimport *
from dlmcov._core.within.triangular cimport square


cdef inline standalone step_on_root(
    Status* status, const Matrices* now, const Method* method, State* state, Work* work,
    index p, index d,
) noexcept nogil:
    if not is_rooted(state):
        cholesky(state.cov, state.cov, d)
        state.square_root[0] = True
    state.square_root_rows[0] += 1
    work.prior_cov[0] = NAN  # R is never formed
    status[0] = square_root_step(now, method, state, work, p, d)


cdef inline Status kalman_step(
    const Matrices* now, const Method* method, State* state, Work* work, index p, index d
) noexcept nogil:
    """Take (m, P) past the row work.y, with Σ = S."""
    cdef Status status = OK
    if (
        is_rooted(state)
        or method.always_square_root
        or not covariance_step(now, method, state, work, p, d)
    ):
        step_on_root(&status, now, method, state, work, p, d)
    if status != OK:
        return status
    work.is_vague = False
    fill(work.vague, 0, p)
    if state.vague_left[0] > 0:
        mark_vague(state, work, p)
    note_row(now, state, work, p, d)
    return OK


cdef inline standalone try_covariance_form(State* state, Work* work, index d) noexcept nogil:
    """Go back to the quicker form, unless squaring the root would lose its small directions."""
    cdef index j
    column_squares(work.vector, state.cov, d)
    for j in range(d):
        if work.vector[j] > MAX_CANCELLATION * state.cov[j * d + j] * state.cov[j * d + j]:
            return
    square(work.matrix, state.cov, d)
    copy(state.cov, work.matrix, d * d)
    state.square_root[0] = False


cdef inline void finish_row(const Method* method, State* state, Work* work, index d) noexcept nogil:
    state.row[0] += 1
    if (
        is_rooted(state)
        and work.has_forecast
        and work.calm
        and not method.always_square_root
        and row_number(state) == next_review(row_number(state) - 1)
    ):
        try_covariance_form(state, work, d)
