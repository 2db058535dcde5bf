"""The matrix-variate DLM: one univariate filter with unit noise, shared by all the series."""

from dlmcov._core.step.condition cimport add_density, condition_mean, factor_forecast, whiten_error
from dlmcov._core.step.kalman cimport kalman_step
from dlmcov._core.step.predict cimport predict_mean
from dlmcov._core.step.square_root cimport check_error
from dlmcov._core.step.work cimport *
from dlmcov._core.within.triangular cimport zero_pivot


cdef inline double student_log_density(
    double dof, index p, double log_det, double distance
) noexcept nogil:
    return (
        lgamma(0.5 * (dof + p)) - lgamma(0.5 * dof)
        - 0.5 * (p * log(dof * M_PI) + log_det + (dof + p) * log1p(distance / dof))
    )


cdef inline unrolled shared_step(
    Status* status, const Matrices* now, const Method* method, State* state, Work* work, bint seen
) noexcept nogil:
    """P, K and F'R F + 1, by the ordinary step on a series that is zero."""
    cdef double unit = 1
    cdef State one = state[0]
    one.mean, one.obs_cov = work.extra, &unit
    fill(one.mean, 0, now.model.d)
    work.y[0] = 0 if seen else NAN
    status[0] = kalman_step(now, method, &one, work, 1, now.model.d)


cdef inline Status conjugate_step(
    const Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    """Like `kalman_step`, with Q = (F'R F + 1) S and u = e / sqrt(F'R F + 1).

    Part of a row would break conjugacy, so a row with a gap teaches nothing. Nor does a change
    from a value that is missing.
    """
    cdef index i, p = now.model.n_series, d = now.model.d
    cdef Work* shared = work.spare
    cdef Status status = OK
    find_seen(&work.seen, work.y, p)
    cdef bint teaches = work.seen.complete and not work.unsure
    shared_step(&status, now, method, state, shared, teaches)
    if status != OK:
        return status
    work.calm, work.is_vague = shared.calm, shared.is_vague
    fill(work.vague, shared.is_vague, p)
    work.dof = INFINITY if method.estimator == KNOWN else method.obs_discount * state.weight[0]
    copy(work.forecast_cov, state.obs_cov, p * p)
    rescale(work.forecast_cov, shared.forecast_cov[0], p * p)
    if work.unsure:
        add_scaled(work.forecast_cov, 1, work.lag_noise, p * p)
    for i in range(p):
        predict_mean(shared, now, state.mean + i * d, 1, d)
        work.forecast_mean[i] = shared.forecast_mean[0]
        if now.model.differenced:
            work.forecast_mean[i] += state.lags[i]
        work.error[i] = work.y[i] - work.forecast_mean[i]
        work.u[i] = shared.white_error[0] = work.error[i] / sqrt(shared.forecast_cov[0])
        condition_mean(state.mean + i * d, shared, teaches, d)

    factor_forecast(work, False, work.seen.size, p)
    i = zero_pivot(work.observed_root, work.seen.size)
    if i >= 0:
        return fail(state, OBS_COV_SINGULAR, work.seen.places[i])
    whiten_error(work, work.seen.size, p)
    if not work.seen.complete:
        return OK
    if check_error(state, work) != OK:
        return FORECAST_OVERFLOW
    if work.dof == INFINITY:
        add_density(state, work, p)
    else:
        work.log_density = student_log_density(
            work.dof, p, log_determinant(work.observed_root, p), work.distance
        )
        state.loglik[0] += work.log_density
    return OK
