"""Writing what one step found into the arrays that the caller asked for."""

from libc.math cimport NAN

from dlmcov._core.dense cimport copy, fill, transpose
from dlmcov._core.records cimport (
    N_PATHS,
    PATH_DESIGN,
    PATH_DOF,
    PATH_ERROR,
    PATH_FILLED,
    PATH_FORECAST_COV,
    PATH_FORECAST_MEAN,
    PATH_LOG_DENSITY,
    PATH_OBS_COV,
    PATH_STATE_COV,
    PATH_STATE_MEAN,
    PATH_STATE_ROOT,
    PATH_STATE_VAR,
    PATH_STD_ERROR,
    Model,
    Rows,
    State,
    Work,
    index,
    mean_size,
)
from dlmcov._core.triangular cimport cholesky, column_squares, square


cdef inline index path_width(const Model* model, int path) noexcept nogil:
    """The doubles in one row of a path."""
    if path == PATH_OBS_COV or path == PATH_FORECAST_COV:
        return model.n_series * model.n_series
    if path == PATH_STATE_COV or path == PATH_STATE_ROOT:
        return model.d * model.d
    if path == PATH_STATE_MEAN:
        return mean_size(model)
    if path == PATH_STATE_VAR:
        return model.d
    if path == PATH_DESIGN:
        return model.p * model.d
    if path == PATH_LOG_DENSITY or path == PATH_DOF:
        return 1
    return model.n_series


cdef inline void copy_state_root(double* out, const State* state, index d) noexcept nogil:
    if state.tally.square_root:
        copy(out, state.cov, d * d)
    else:
        cholesky(out, state.cov, d)


cdef inline void copy_state_cov(double* out, const State* state, index d) noexcept nogil:
    if state.tally.square_root:
        square(out, state.cov, d)
    else:
        copy(out, state.cov, d * d)


cdef inline void record_state(
    const Model* model, const State* state, const Rows* rows, index position, index d
) noexcept nogil:
    cdef index j
    cdef double* out = rows.paths[PATH_STATE_MEAN]
    if out != NULL and model.conjugate:
        transpose(out + position * mean_size(model), state.mean, model.n_series, d)
    elif out != NULL:
        copy(out + position * d, state.mean, d)
    out = rows.paths[PATH_STATE_VAR]
    if out != NULL and state.tally.square_root:
        column_squares(out + position * d, state.cov, d)
    elif out != NULL:
        for j in range(d):
            out[position * d + j] = state.cov[j * d + j]
    if rows.paths[PATH_STATE_COV] != NULL:
        copy_state_cov(rows.paths[PATH_STATE_COV] + position * d * d, state, d)
    if rows.paths[PATH_STATE_ROOT] != NULL:
        copy_state_root(rows.paths[PATH_STATE_ROOT] + position * d * d, state, d)


cdef inline void put(
    const Rows* rows, int path, index position, const double* values, index width
) noexcept nogil:
    if rows.paths[path] != NULL:
        copy(rows.paths[path] + position * width, values, width)


cdef inline void record_forecast(
    const Model* model, const Work* work, const Rows* rows, index position, index p
) noexcept nogil:
    """Everything but the state and S. `position` counts rows through the whole batch."""
    cdef index i
    cdef int path
    cdef double* out
    cdef double log_density = work.log_density if work.n_observed > 0 else NAN
    if not work.has_forecast:
        for path in range(N_PATHS):
            if rows.paths[path] != NULL:
                i = path_width(model, path)
                fill(rows.paths[path] + position * i, NAN, i)
    else:
        put(rows, PATH_FORECAST_MEAN, position, work.forecast_mean, p)
        put(rows, PATH_FORECAST_COV, position, work.forecast_cov, p * p)
        put(rows, PATH_DESIGN, position, work.design, model.p * model.d)
        put(rows, PATH_LOG_DENSITY, position, &log_density, 1)
        out = rows.paths[PATH_ERROR]
        if out != NULL:
            for i in range(p):
                out[position * p + i] = rows.y[position * p + i] - work.forecast_mean[i]
        out = rows.paths[PATH_STD_ERROR]
        if out != NULL:
            fill(out + position * p, NAN, p)
            for i in range(work.n_observed):
                out[position * p + work.observed[i]] = work.std_error[i]
    if model.n_lags > 0:
        put(rows, PATH_FILLED, position, work.filled_row, p)
