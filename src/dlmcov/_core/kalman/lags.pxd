"""The lags of one series, and their covariance V where values are missing.

With its coefficients Φ at their estimates, a VAR is a DLM whose state is the lags. So Φ V Φ' adds
to the noise of a row, and the row then tells of the lags as well.
"""

from dlmcov._core.kalman.work cimport *
from dlmcov._core.linalg.single.transposes cimport mirror


cdef inline bint warm_up(const Model* model, State* state, Work* work) noexcept nogil:
    """Whether the lags are still filling. If so y goes into them, gaps taking the last value."""
    cdef index i
    cdef bint complete = True
    work.has_forecast = state.lag_rows[0] >= model.n_lags
    if work.has_forecast:
        return False
    work.seen.size = 0
    for i in range(model.n_series):
        work.u[i] = state.lags[i] if isnan(work.y[i]) else work.y[i]
        complete = complete and not isnan(work.u[i])
    push_lags(model, state, work.u, model.n_series)
    state.lag_rows[0] += complete
    return True


cdef inline standalone find_lag_noise(const Model* model, State* state, Work* work) noexcept nogil:
    """work.lag_cross = Φ V and work.lag_noise = Φ V Φ'."""
    cdef index i, k, source, p = model.n_series, n = model.n_lags * p
    cdef double* slopes = work.matrix  # Φ
    cdef index step = model.d if model.conjugate else 1  # in the mean, from series to series
    if model.differenced:  # Φ = I
        copy(work.lag_cross, state.lag_cov, p * p)
        copy(work.lag_noise, state.lag_cov, p * p)
        return
    for k in range(model.n_regressors):
        source = model.regressors[2 * k + 1] - model.n_exog
        for i in range(p if source >= 0 else 0):
            slopes[i * n + source] = state.mean[model.regressors[2 * k] + i * step]
    sandwich(
        work.lag_noise, NULL, slopes, state.lag_cov, work.lag_cross, p, n, False, slopes + p * n
    )


cdef inline standalone condition_lags(const Model* model, State* state, Work* work) noexcept nogil:
    """Shift in the step's forecast, and condition all the lags on what was observed."""
    cdef index i, j, p = model.n_series, n = model.n_lags * p, q = work.seen.size
    cdef double* joint = work.matrix
    cdef double* gain = joint + n * n
    fill(joint, 0, n * n)
    for i in range(p):
        copy(joint + i * n, work.forecast_cov + i * p, p)
        if state.unsure[0]:
            copy(joint + i * n + p, work.lag_cross + i * n, n - p)
    for i in range(p, n):
        copy(joint + i * n + p, state.lag_cov + (i - p) * n, n - p)
    mirror(joint, n)
    push_lags(model, state, work.forecast_mean, p)
    seen_rows(gain, joint, &work.seen, p, n)
    whiten(gain, work.observed_root, q, n)
    add_combination(state.lags, state.lags, work.white_error, gain, q, n)
    product(state.lag_cov, joint, -1, gain, True, gain, n, q, n, True)
    for i in range(q):  # The observed values go in exactly.
        state.lags[work.seen.places[i]] = work.y[work.seen.places[i]]
        state.lag_cov[work.seen.places[i] * (n + 1)] = 0
    state.unsure[0] = False
    for i in range(n):
        if state.lag_cov[i * n + i] > 0:
            state.unsure[0] = True
            continue
        for j in range(n):
            state.lag_cov[i * n + j] = state.lag_cov[j * n + i] = 0
