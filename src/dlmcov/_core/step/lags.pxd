"""What goes into the lags where a value is missing."""

from libc.math cimport isnan

from algebra cimport add_combination, copy, seen_rows
from dlmcov._core.base.fields cimport State
from dlmcov._core.base.records cimport Model, index
from dlmcov._core.base.simd cimport standalone
from dlmcov._core.step.matrices cimport push_lags
from dlmcov._core.step.work cimport Work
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
