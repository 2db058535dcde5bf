"""The matrix-variate DLM: one univariate filter with unit noise, shared by all the series."""

from libc.math cimport INFINITY, M_PI, lgamma, log, log1p, sqrt

from dlmcov._core.dense cimport add_scaled, apply, copy, dot, rescale, select_block
from dlmcov._core.kalman cimport fail, find_observed, first_overflow, predict, update
from dlmcov._core.records cimport (
    FORECAST_OVERFLOW,
    INTERRUPTED,
    OBS_COV_SINGULAR,
    OK,
    Method,
    Model,
    State,
    Status,
    Work,
    at,
    index,
    interrupted,
    step_effort,
)
from dlmcov._core.regressors cimport fill_gaps, push_lags, warm_up
from dlmcov._core.triangular cimport cholesky, log_determinant, whiten


cdef inline double student_log_density(
    double dof, index p, double log_det, double distance
) noexcept nogil:
    return (
        lgamma(0.5 * (dof + p)) - lgamma(0.5 * dof)
        - 0.5 * (p * log(dof * M_PI) + log_det + (dof + p) * log1p(distance / dof))
    )


cdef inline Status conjugate_step(
    const Model* model, const Method* method, State* state, Work* work, const double* y, double dof
) noexcept nogil:
    """Like `kalman_step`, with Q = (F'R F + 1) S. A `dof` of infinity means that Σ is known.

    Part of a row would break conjugacy, so a row with a gap counts as missing. The state is left
    for `finish_row`, and e / sqrt(F'R F + 1) in work.vector.
    """
    cdef index i, p = model.n_series, d = model.d, row = <index>state.tally.row
    cdef double unit = 1, inflation, distance, log_det
    cdef Status status
    cdef bint complete
    if interrupted(&work.watchdog, step_effort(p, d)):
        return INTERRUPTED
    if warm_up(model, state, work, y):
        return OK
    work.design = at(model.design, row)
    complete = find_observed(work, y, p) == p
    status = predict(model, method, state, work, &unit, 1, d)
    if status == OK:
        status = update(method, state, work, &unit, complete, 1, d)
    if status != OK:
        return status

    inflation = work.forecast_cov[0]
    copy(work.forecast_cov, state.obs_cov, p * p)
    rescale(work.forecast_cov, inflation, p * p)
    for i in range(p):
        apply(work.prior_mean + i * d, at(model.transition, row), state.mean + i * d, d, d)
        work.forecast_mean[i] = dot(work.design, work.prior_mean + i * d, d)
        if model.differenced:
            work.forecast_mean[i] += state.lags[i]
    copy(state.mean, work.prior_mean, p * d)
    status = whiten_error(state, work, y, p)
    if status != OK:
        return status
    if model.differenced:
        fill_gaps(work, y, p)
        push_lags(model, state, work.filled_row)
    if not complete:
        work.n_observed = 0
        return OK

    for i in range(p):
        work.vector[i] = (y[i] - work.forecast_mean[i]) / sqrt(inflation)
        add_scaled(state.mean + i * d, work.vector[i], work.gain, d)
    distance = dot(work.white_error, work.white_error, p)
    if not distance < INFINITY:
        return fail(state, FORECAST_OVERFLOW, first_overflow(work))
    log_det = log_determinant(work.observed_root, p)
    if dof < INFINITY:
        work.log_density = student_log_density(dof, p, log_det, distance)
    else:
        work.log_density = -0.5 * (p * log(2 * M_PI) + log_det + distance)
    state.tally.loglik += work.log_density
    return OK


cdef inline Status whiten_error(State* state, Work* work, const double* y, index p) noexcept nogil:
    cdef index i, defect, q = work.n_observed
    select_block(work.observed_cov, work.forecast_cov, work.observed, q, p)
    defect = cholesky(work.observed_root, work.observed_cov, q)
    if defect >= 0:
        return fail(state, OBS_COV_SINGULAR, work.observed[defect])
    for i in range(q):
        work.white_error[i] = y[work.observed[i]] - work.forecast_mean[work.observed[i]]
    whiten(work.white_error, work.observed_root, q, 1)
    return OK
