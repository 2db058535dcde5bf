"""One step of the Kalman filter for a given Σ, in whichever form of P is safe."""

from libc.math cimport INFINITY, M_PI, isnan, log, sqrt

from dlmcov._core.covariance_form cimport forecast_cov, predict_cov, update_cov
from dlmcov._core.dense cimport SHORT, add_rows, add_scaled, apply, copy, dot, fill, rescale
from dlmcov._core.records cimport (
    BLOCK_ROWS,
    FORECAST_COV_SINGULAR,
    FORECAST_OVERFLOW,
    INTERRUPTED,
    OK,
    STATE_OVERFLOW,
    Method,
    Model,
    State,
    Status,
    Work,
    at,
    index,
    interrupted,
    mean_size,
    step_effort,
)
from dlmcov._core.regressors cimport fill_design, fill_gaps, push_lags, warm_up
from dlmcov._core.simd cimport LANES, lane_load_first, lane_sum, lane_t, splat, standalone
from dlmcov._core.square_root_form cimport forecast_root, predict_root, update_root
from dlmcov._core.triangular cimport cholesky, column_squares, log_determinant, square, whiten

cdef extern from *:
    """
    #define MAX_CANCELLATION 1e5
    #define HUGE_VARIANCE 1e290
    """
    const double MAX_CANCELLATION  # the covariance form may lose five digits, no more
    const double HUGE_VARIANCE


cdef inline Status fail(State* state, Status status, index culprit) noexcept nogil:
    state.tally.status = status
    state.tally.culprit = culprit
    return status


cdef inline bint cancels_less(const Work* work, double limit, index p, index d) noexcept nogil:
    """Whether Σ_j F_ji² R_jj, the size of the terms of F'R F, is below `limit` times what S adds.

    That ratio bounds the digits lost both in forming Q and in P = R - K'K.
    """
    cdef index i, j, width
    cdef double size, pivot
    cdef lane_t terms, loadings
    for i in range(p):
        size = j = 0
        if d <= SHORT:
            for j in range(d):
                size += work.design[i * d + j] * work.design[i * d + j] * work.variances[j]
        else:
            terms = splat(0)
            while j < d:
                width = min(<index>LANES, d - j)
                loadings = lane_load_first(work.design + i * d + j, width)
                terms += loadings * loadings * lane_load_first(work.variances + j, width)
                j += LANES
            size = lane_sum(terms)
        pivot = work.obs_root[i * p + i]
        if not size < limit * pivot * pivot:
            return False
    return True


cdef inline standalone enter_square_root_form(State* state, index d) noexcept nogil:
    cholesky(state.cov, state.cov, d)
    state.tally.square_root = True


cdef inline standalone try_covariance_form(State* state, Work* work, index d) noexcept nogil:
    """Go back to the quicker form, unless squaring the root would lose its small directions."""
    cdef index j
    column_squares(work.vector, state.cov, d)
    for j in range(d):
        if work.vector[j] > MAX_CANCELLATION * state.cov[j * d + j] * state.cov[j * d + j]:
            return
    square(work.matrix, state.cov, d)
    copy(state.cov, work.matrix, d * d)
    state.tally.square_root = False


cdef inline Status predict(
    const Model* model, const Method* method, State* state, Work* work, const double* noise,
    index p, index d,
) noexcept nogil:
    """R and Q, for the observation covariance `noise`."""
    cdef index j, row = <index>state.tally.row
    work.obs_rank_defect = cholesky(work.obs_root, noise, p)
    if not state.tally.square_root:
        predict_cov(work, state.cov, model, row, d)
        if method.always_square_root or not cancels_less(work, MAX_CANCELLATION, p, d):
            enter_square_root_form(state, d)
    if state.tally.square_root:
        state.tally.square_root_rows += 1
        predict_root(work, state.cov, model, row, d)
        forecast_root(work, state.cov, noise, p, d)
        work.calm = cancels_less(work, MAX_CANCELLATION / 10, p, d)
    else:
        forecast_cov(work, noise, model, p, d)
    for j in range(d):
        if not work.variances[j] < HUGE_VARIANCE:
            return fail(state, STATE_OVERFLOW, j)
    for j in range(p):
        if not work.forecast_cov[j * p + j] < HUGE_VARIANCE:
            return fail(state, FORECAST_OVERFLOW, j)
    return OK


cdef inline Status update(
    const Method* method, State* state, Work* work, const double* noise, index q, index p, index d
) noexcept nogil:
    """L, K and P, given that q entries were observed."""
    cdef index defect = -1
    if not state.tally.square_root:
        if q == 0:
            copy(state.cov, work.prior_cov, d * d)
        else:
            defect = update_cov(work, state.cov, method.lapack_only, q, p, d)
    elif q > 0:
        update_root(&defect, work, state.cov, noise, q, p, d)
    return OK if defect < 0 else fail(state, FORECAST_COV_SINGULAR, work.observed[defect])


cdef inline index find_observed(Work* work, const double* y, index p) noexcept nogil:
    cdef index i, q = 0
    for i in range(p):
        if not isnan(y[i]):
            work.observed[q] = i
            q += 1
    work.n_observed = q
    return q


cdef inline index first_overflow(const Work* work) noexcept nogil:
    cdef index i = 0
    while i + 1 < work.n_observed and -1e150 < work.white_error[i] < 1e150:
        i += 1
    return work.observed[i]


cdef inline Status condition(
    const Method* method, State* state, Work* work, const double* y, index q, index p, index d
) noexcept nogil:
    """m = a + K'L⁻¹e, P, and the log density of the q observed entries."""
    cdef Status status = update(method, state, work, state.obs_cov, q, p, d)
    cdef index i
    cdef double distance
    if status != OK:
        return status
    for i in range(q):
        work.white_error[i] = y[work.observed[i]] - work.forecast_mean[work.observed[i]]
    whiten(work.white_error, work.observed_root, q, 1)
    copy(state.mean, work.prior_mean, d)
    add_rows(state.mean, 1, work.white_error, 1, work.gain, d, q, d)
    distance = dot(work.white_error, work.white_error, q)
    if not distance < INFINITY:
        return fail(state, FORECAST_OVERFLOW, first_overflow(work))
    work.log_density = -0.5 * (
        q * log(2 * M_PI) + log_determinant(work.observed_root, q) + distance
    )
    state.tally.loglik += work.log_density
    return OK


cdef inline standalone condition_on_part(
    Status* status, const Method* method, State* state, Work* work, const double* y,
    index q, index p, index d,
) noexcept nogil:
    status[0] = condition(method, state, work, y, q, p, d)


cdef inline Status kalman_step(
    const Model* model, const Method* method, State* state, Work* work,
    const double* y, const double* exog, index p, index d,
) noexcept nogil:
    """Take (m, P) past the row y. The caller may then update S, and must call `finish_row`."""
    cdef Status status
    cdef index i, q, row = <index>state.tally.row
    if interrupted(&work.watchdog, step_effort(p, d)):
        return INTERRUPTED
    if warm_up(model, state, work, y):
        return OK
    fill_design(work, model, state, exog, row, p, d)
    apply(work.prior_mean, at(model.transition, row), state.mean, d, d)
    apply(work.forecast_mean, work.design, work.prior_mean, p, d)
    for i in range(p):
        if not -INFINITY < work.forecast_mean[i] < INFINITY:
            return fail(state, FORECAST_OVERFLOW, i)
    status = predict(model, method, state, work, state.obs_cov, p, d)
    if status != OK:
        return status
    q = find_observed(work, y, p)
    if q == p:  # apart, so that an unrolled caller knows q
        status = condition(method, state, work, y, p, p, d)
    else:
        condition_on_part(&status, method, state, work, y, q, p, d)
    if status == OK and model.n_lags > 0:
        fill_gaps(work, y, p)
        push_lags(model, state, work.filled_row)
    return status


cdef inline void whitening_matrix(double* out, Work* work, index p, index d) noexcept nogil:
    """The (p, p) matrix that takes the last step's whole error to L⁻¹e.

    It, K and L⁻¹e get a zero row for each missing entry, so derivatives need no special case.
    """
    cdef index i, q = work.n_observed
    fill(out, 0, p * p)
    for i in range(q):
        out[i * p + work.observed[i]] = 1
    if q == p:
        whiten(out, work.observed_root, p, p)
        return
    whiten(out, work.observed_root, q, p)
    fill(work.gain + q * d, 0, (p - q) * d)
    fill(work.white_error + q, 0, p - q)


cdef inline void finish_row(const Method* method, State* state, Work* work, index d) noexcept nogil:
    state.tally.row += 1
    if (
        state.tally.square_root
        and work.has_forecast
        and work.calm
        and not method.always_square_root
        and <index>state.tally.row % BLOCK_ROWS == 0
    ):
        try_covariance_form(state, work, d)


cdef inline void intervene(
    const Model* model, State* state, double discount, const double* shift
) noexcept nogil:
    """m += shift and P /= discount."""
    add_scaled(state.mean, 1, shift, mean_size(model))
    if state.tally.square_root:
        discount = sqrt(discount)
    rescale(state.cov, 1 / discount, model.d * model.d)
