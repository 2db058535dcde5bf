"""Taking one series' state past a row, whatever its model, and keeping its lags."""

from dlmcov._core.step.condition cimport add_density
from dlmcov._core.step.conjugate cimport conjugate_step
from dlmcov._core.step.kalman cimport kalman_step
from dlmcov._core.step.work cimport *
from dlmcov._core.within.triangular cimport back_solve


cdef inline bint warm_up(const Model* model, State* state, Work* work) noexcept nogil:
    """Whether the lags are still filling. If so y goes into them, gaps taking the last value."""
    cdef index i
    cdef bint complete = True
    work.has_forecast = state.lag_rows[0] >= model.n_lags
    if work.has_forecast:
        return False
    work.seen.size = 0
    for i in range(model.n_series):
        work.filled_row[i] = state.lags[i] if isnan(work.y[i]) else work.y[i]
        complete = complete and not isnan(work.filled_row[i])
    push_lags(model, state, work.filled_row, model.n_series)
    state.lag_rows[0] += complete
    return True


cdef inline standalone push_filled_row(const Model* model, State* state, Work* work) noexcept nogil:
    """After a step: E[y | its observed entries, the past] = f + Q[:, o] Q[o, o]⁻¹ e."""
    cdef index i, p = model.n_series, q = work.seen.size
    cdef double* weights = work.vector
    if q < p:
        copy(weights, work.white_error, q)
        back_solve(weights, work.observed_root, q)
        seen_rows(work.loadings, work.forecast_cov, &work.seen, p, p)
        add_combination(work.filled_row, work.forecast_mean, weights, work.loadings, q, p)
    for i in range(q):
        work.filled_row[work.seen.places[i]] = work.y[work.seen.places[i]]
    push_lags(model, state, work.filled_row, p)


cdef inline Status advance_state(
    const Matrices* now, const Method* method, State* state, Work* work, bint conjugate,
    index p, index d,
) noexcept nogil:
    """Move (m, P) and the lags. The caller may then update S, and must call `finish_row`."""
    cdef Status status
    if interrupted(work.watchdog, step_effort(p, d)):
        return INTERRUPTED
    if warm_up(now.model, state, work):
        return OK
    if conjugate:
        status = conjugate_step(now, method, state, work)
    else:
        status = kalman_step(now, method, state, work, p, d)
        if status == OK:
            add_density(state, work, work.seen.size)
    if status == OK and now.model.n_lags > 0:
        push_filled_row(now.model, state, work)
    if conjugate and not work.seen.complete:
        work.seen.size = work.seen.count = 0
    return status
