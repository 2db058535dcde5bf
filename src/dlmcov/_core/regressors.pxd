"""Regressors and lags: F' = X' ⊗ I, and the rule for missing values in the lags."""

from libc.math cimport NAN, isnan
from libc.string cimport memmove

from dlmcov._core.dense cimport add_scaled, copy
from dlmcov._core.records cimport Model, State, Work, at, index
from dlmcov._core.simd cimport standalone
from dlmcov._core.triangular cimport back_solve


cdef inline void fill_design(
    Work* work, const Model* model, const State* state, const double* exog, index row,
    index p, index d,
) noexcept nogil:
    """Point work.design at this row's F'."""
    cdef index i, k, first, source
    cdef double value
    work.design = at(model.design, row)
    if model.n_regressors == 0:
        return
    copy(work.filled_design, work.design, p * d)
    for k in range(model.n_regressors):
        first = model.regressors[2 * k]
        source = model.regressors[2 * k + 1]
        value = exog[source] if source < model.n_exog else state.lags[source - model.n_exog]
        for i in range(p):
            work.filled_design[i * d + first + i] = value
    work.design = work.filled_design


cdef inline void push_lags(
    const Model* model, State* state, const double* row
) noexcept nogil:
    cdef index p = model.n_series
    memmove(state.lags + p, state.lags, (model.n_lags - 1) * p * sizeof(double))
    copy(state.lags, row, p)


cdef inline bint warm_up(
    const Model* model, State* state, Work* work, const double* y
) noexcept nogil:
    """Whether the lags are still filling. If so y goes into them, gaps taking the last value."""
    cdef index i
    cdef bint complete = True
    work.has_forecast = state.tally.lag_rows >= model.n_lags
    if work.has_forecast:
        return False
    work.n_observed = 0
    work.log_density = NAN
    for i in range(model.n_series):
        work.filled_row[i] = state.lags[i] if isnan(y[i]) else y[i]
        complete = complete and not isnan(work.filled_row[i])
    push_lags(model, state, work.filled_row)
    state.tally.lag_rows += complete
    return True


cdef inline standalone fill_gaps(Work* work, const double* y, index p) noexcept nogil:
    """work.filled_row = E[y | its observed entries, the past] = f + Q[:, o] Q[o, o]⁻¹ e."""
    cdef index i, q = work.n_observed
    cdef double* weights = work.vector
    if q < p:
        copy(weights, work.white_error, q)
        back_solve(weights, work.observed_root, q, 1)
        copy(work.filled_row, work.forecast_mean, p)
        for i in range(q):
            add_scaled(work.filled_row, weights[i], work.forecast_cov + work.observed[i] * p, p)
    for i in range(q):
        work.filled_row[work.observed[i]] = y[work.observed[i]]
