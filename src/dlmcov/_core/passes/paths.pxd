"""The forward loop's sinks for paths and for the tape: row t goes into the arrays asked for."""

from dlmcov._core.step.condition cimport make_frame
from dlmcov._core.step.work cimport *

cdef enum:
    MAX_STAGED = 32


cdef inline bint wants(const Rows* rows, int first_path, int stop) noexcept nogil:
    cdef int path
    for path in range(first_path, stop):
        if rows.paths[path] != NULL:
            return True
    return False


cdef inline standalone put_lanes(
    double* path, const Convoy* convoy, index n_rows, index t, const real* values, index width
) noexcept nogil:
    """An idle lane writes what the last one does."""
    cdef double* targets[WIDTH]
    cdef index lane
    for lane in range(WIDTH):
        targets[lane] = path + convoy.series[lane] * n_rows * width
    unload(targets, values, t * width, width)


cdef inline void put(
    const Rows* rows, const Convoy* convoy, index t, int path, const real* values, index width
) noexcept nogil:
    cdef real staged[MAX_STAGED]
    if rows.paths[path] == NULL:
        return
    if WIDTH == 1:
        copy(<real*>rows.paths[path] + (convoy.series[0] * rows.n_rows + t) * width, values, width)
    elif is_literal(width) and width <= MAX_STAGED:  # or the values could not stay in registers
        copy(staged, values, width)
        put_lanes(rows.paths[path], convoy, rows.n_rows, t, staged, width)
    else:
        put_lanes(rows.paths[path], convoy, rows.n_rows, t, values, width)


cdef inline void record_paths(
    const Rows* rows, const Convoy* convoy, const Model* model, const State* state, Work* work,
    index t, index p, index d,
) noexcept nogil:
    cdef real log_density = where_below(splat(0), work.seen.count, work.log_density, splat(NAN))
    cdef real dof = splat(work.dof)
    cdef const real* cov = state.cov
    cdef index j
    restore_gaps(work.std_error, &work.seen, p)
    if not is_rooted(state):
        for j in range(d):
            work.variances[j] = cov[j * d + j]
    elif rows.paths[PATH_STATE_VAR] != NULL:
        column_squares(work.variances, cov, d)
    if is_rooted(state) and rows.paths[PATH_STATE_COV] != NULL:
        product(work.prior_cov, NULL, 1, cov, True, cov, d, d, d, True)
        cov = work.prior_cov
    put(rows, convoy, t, PATH_OBS_COV, state.obs_cov, p * p)
    put(rows, convoy, t, PATH_STATE_MEAN, state.mean, d if IN_LANES else mean_size(model))
    put(rows, convoy, t, PATH_STATE_VAR, work.variances, d)
    put(rows, convoy, t, PATH_STATE_COV, cov, d * d)
    put(rows, convoy, t, PATH_FORECAST_MEAN, work.forecast_mean, p)
    put(rows, convoy, t, PATH_FORECAST_COV, work.forecast_cov, p * p)
    put(rows, convoy, t, PATH_ERROR, work.error, p)
    put(rows, convoy, t, PATH_STD_ERROR, work.std_error, p)
    put(rows, convoy, t, PATH_LOG_DENSITY, &log_density, 1)
    put(rows, convoy, t, PATH_DOF, &dof, 1)
    put(rows, convoy, t, PATH_VAGUE, work.vague, p)
    if not IN_LANES and work.unsure:
        put(rows, convoy, t, PATH_LAG_NOISE, work.lag_noise, p * p)


cdef inline void record_tape(
    const Rows* rows, const Convoy* convoy, const Matrices* now, const State* state, Work* work,
    index t, index p, index d,
) noexcept nogil:
    cdef const real* root = state.cov if is_rooted(state) else work.moved
    if rows.paths[PATH_STATE_ROOT] != NULL and not is_rooted(state):
        cholesky(work.moved, state.cov, d)
    if rows.paths[PATH_FRAME] != NULL:
        make_frame(work, now, p, d)
    put(rows, convoy, t, PATH_STATE_ROOT, root, d * d)
    if not IN_LANES:
        put(rows, convoy, t, PATH_DRIFT_ROOT, work.drift_root, d * d)
    put(rows, convoy, t, PATH_DESIGN, now.design, (p if IN_LANES else now.model.p) * d)
    put(rows, convoy, t, PATH_FRAME, work.frame, frame_size(p, d))
