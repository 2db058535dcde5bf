"""The conjugate matrix-variate DLM (West and Harrison, 1997, chapter 16).

All the series share one univariate Kalman filter with unit noise.
"""

from dlmcov._core.kalman.condition cimport (
    add_density, condition_mean, factor_forecast, innovation_at, whiten_error
)
from dlmcov._core.kalman.predict cimport predict_mean
from dlmcov._core.kalman.work cimport *


cdef inline real student_constant(real dof, index p) noexcept nogil:
    """log Γ((ν + p) / 2) - log Γ(ν / 2). Lanes mostly have the same ν."""
    cdef double values[WIDTH]
    cdef const double* sources[WIDTH]
    cdef index lane, last = 0
    for lane in range(WIDTH):
        if lane == 0 or lane_get(&dof, lane) != lane_get(&dof, last):
            last = lane
            values[lane] = lgamma(0.5 * (lane_get(&dof, lane) + p))
            values[lane] -= lgamma(0.5 * lane_get(&dof, lane))
        sources[lane] = values + last
    return gather(sources, 0)


cdef inline void add_student_density(State* state, Work* work, index p) noexcept nogil:
    cdef real dof = work.dof, excess = work.distance / dof, ratio = 1.0 + excess
    cdef real log_ratio = logarithm(ratio) + (excess - (ratio - 1.0)) / ratio  # as log1p does
    work.log_density = student_constant(dof, p) - 0.5 * (
        splat(p) * logarithm(M_PI * dof) + log_determinant(work.observed_root, p)
        + (dof + splat(p)) * log_ratio
    )
    state.loglik[0] += work.log_density


cdef inline State shared_series(
    const State* state, Work* shared, real* unit, bint seen, index d
) noexcept nogil:
    """A series that is zero. The ordinary step on it gives P, K and F'R F + 1."""
    cdef State one = state[0]
    one.mean, one.obs_cov, unit[0] = shared.extra, unit, splat(1)
    fill(one.mean, 0, d)
    shared.y[0] = splat(0 if seen else NAN)
    return one


cdef inline void follow_shared(
    const Matrices* now, const Method* method, State* state, Work* work, bint teaches
) noexcept nogil:
    """After that step, find each series' mean, Q = (F'R F + 1) S and u = e / sqrt(F'R F + 1)."""
    cdef index i, p = now.model.n_series, d = now.model.d
    cdef Work* shared = work.spare
    cdef real shrink = rsqrt(shared.forecast_cov[0])
    cdef real* gains = innovation_at(work.innovation, p, d).design  # H, K and each series' w
    if method.estimator != KNOWN:
        work.dof = method.obs_discount * state.weight[0]
    copy(work.forecast_cov, state.obs_cov, p * p)
    rescale(work.forecast_cov, shared.forecast_cov[0], p * p)
    if work.unsure:
        add_scaled(work.forecast_cov, splat(1), work.lag_noise, p * p)
    for i in range(p):
        predict_mean(shared, now, state.mean + i * d, 1, d)
        work.forecast_mean[i] = shared.forecast_mean[0]
        if now.model.differenced:
            work.forecast_mean[i] += state.lags[i]
        work.error[i] = work.y[i] - work.forecast_mean[i]
        work.u[i] = shared.white_error[0] = work.error[i] * shrink
        if teaches:
            condition_mean(state.mean + i * d, shared, 1, d)
        else:
            copy(state.mean + i * d, shared.prior_mean, d)
    fill(gains, 0, 2 * d + p)
    if teaches:
        add_scaled(gains, shrink, now.design, d)
        copy(gains + d, shared.gain, d)
        copy(gains + 2 * d, work.u, p)
    factor_forecast(work, False, work.seen.size, p)
    whiten_error(work, work.seen.size, p)


cdef inline void add_conjugate_density(
    const Method* method, State* state, Work* work, index p
) noexcept nogil:
    if method.estimator == KNOWN:
        add_density(state, work, p)
    else:
        add_student_density(state, work, p)
