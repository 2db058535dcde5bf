"""The forward loop's sinks for paths and for the tape: row t goes into the arrays asked for."""

from dlmcov._core.kalman.condition cimport Innovation, find_gains, finish_innovation, innovation_at
from dlmcov._core.kalman.work cimport *

cdef enum:
    MAX_STAGED = 52


cdef inline bint wants(const Rows* rows, int first_path, int stop) noexcept nogil:
    cdef int path
    for path in range(first_path, stop):
        if rows.paths[path] != NULL:
            return True
    return False


cdef inline standalone write_lanes(
    double* path, const LaneGroup* group, index entries, index t, const real* values, index width
) noexcept nogil:
    """An idle lane writes what the last one does."""
    cdef double* places[WIDTH]
    locate(<const double**>places, Strided(path, width, entries * width), group.series, t)
    unload(places, values, 0, width)


cdef inline standalone read_lanes(
    real* values, const double* path, const LaneGroup* group, index entries, index t, index width
) noexcept nogil:
    cdef double* places[WIDTH]
    locate(<const double**>places, Strided(path, width, entries * width), group.series, t)
    load(values, places, 0, width)


cdef inline void write_entry(
    double* path, const LaneGroup* group, index entries, index t, const real* values, index width
) noexcept nogil:
    """Entry t of each series, in an array (series, entries, width)."""
    cdef real staged[MAX_STAGED]
    if WIDTH == 1:
        copy(<real*>path + (group.series[0] * entries + t) * width, values, width)
    # Otherwise the values could not stay in registers.
    elif is_literal(width) and width <= MAX_STAGED:
        copy(staged, values, width)
        write_lanes(path, group, entries, t, staged, width)
    else:
        write_lanes(path, group, entries, t, values, width)


cdef inline void read_entry(
    real* values, const double* path, const LaneGroup* group, index entries, index t, index width
) noexcept nogil:
    cdef real staged[MAX_STAGED]
    if WIDTH == 1:
        copy(values, <const real*>path + (group.series[0] * entries + t) * width, width)
    elif is_literal(width) and width <= MAX_STAGED:
        read_lanes(staged, path, group, entries, t, width)
        copy(values, staged, width)
    else:
        read_lanes(values, path, group, entries, t, width)


cdef inline void put(
    const Rows* rows, const LaneGroup* group, index t, int path, const real* values, index width
) noexcept nogil:
    if rows.paths[path] != NULL:
        write_entry(rows.paths[path], group, rows.n_rows + rows.spare_rows, t, values, width)


cdef inline void record_estimate_weight(
    const Rows* rows, const LaneGroup* group, const State* state, const Work* work, index t, index p
) noexcept nogil:
    cdef real found[2]
    cdef index i
    found[0], found[1] = state.weight[0], splat(0)
    for i in range(p):
        found[0] -= (1.0 / p) * state.shortfall[i]
        found[1] += (1.0 / p) * state.obs_cov[i * (p + 1)] / work.forecast_cov[i * (p + 1)]
    put(rows, group, t, PATH_ESTIMATE_WEIGHT, found, 2)


cdef inline void record_paths(
    const Rows* rows, const LaneGroup* group, const State* state, Work* work, index t, index p,
    index d,
) noexcept nogil:
    cdef real log_density = choose(work.seen.count, work.log_density, splat(NAN))
    cdef real dof = work.dof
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
    if IN_LANES or none_set(flag_below(splat(0), state.tail[0])):
        put(rows, group, t, PATH_OBS_COV, state.obs_cov, p * p)
    else:
        copy(work.sorted, state.obs_cov, p * p)
        rescale(work.sorted, 1.0 + state.tail[0], p * p)
        put(rows, group, t, PATH_OBS_COV, work.sorted, p * p)
    if rows.paths[PATH_ESTIMATE_WEIGHT] != NULL:
        record_estimate_weight(rows, group, state, work, t, p)
    put(rows, group, t, PATH_STATE_VAR, work.variances, d)
    put(rows, group, t, PATH_STATE_COV, cov, d * d)
    put(rows, group, t, PATH_PRIOR_MEAN, work.prior_mean, d)
    put(rows, group, t, PATH_FORECAST_MEAN, work.forecast_mean, p)
    put(rows, group, t, PATH_FORECAST_COV, work.forecast_cov, p * p)
    if rows.paths[PATH_FORECAST_VAR] != NULL:
        for j in range(p):
            work.counts[j] = work.forecast_cov[j * (p + 1)]
        put(rows, group, t, PATH_FORECAST_VAR, work.counts, p)
    put(rows, group, t, PATH_ERROR, work.error, p)
    put(rows, group, t, PATH_STD_ERROR, work.std_error, p)
    put(rows, group, t, PATH_LOG_DENSITY, &log_density, 1)
    put(rows, group, t, PATH_DOF, &dof, 1)
    put(rows, group, t, PATH_VAGUE, work.vague, p)
    if not IN_LANES and work.unsure:
        put(rows, group, t, PATH_LAG_NOISE, work.lag_noise, p * p)


cdef inline standalone record_polar(
    const Rows* rows, const LaneGroup* group, Work* work, index t, index p
) noexcept nogil:
    """Row i is the z of the w that is 1 in place i, so that NaN marks the gaps."""
    cdef index i, q = work.seen.size
    cdef real* row
    if q > 0:
        polar_rotation(work.sorted, work.observed_cov, work.observed_root, q, work.lapack)
    fill(work.loadings, 0, p * p)
    for i in range(p):
        row = work.loadings + i * p
        copy(row, work.sorted + i * q, q if i < q else 0)
        restore_gaps(row, &work.seen, p)
    put(rows, group, t, PATH_POLAR, work.loadings, p * p)


cdef inline standalone record_rotations(
    const Rows* rows, const LaneGroup* group, const Model* model, Work* work, index t
) noexcept nogil:
    """Keep B, Z and A'w. A conjugate model has a w for each series."""
    cdef index i, d = model.d
    cdef real* shift = work.rotations + 2 * d * d
    if model.conjugate:
        copy(work.vector, shift, d)
        fill(shift, 0, mean_size(model))
        for i in range(model.n_series if work.spare.seen.size else 0):
            add_scaled(shift + i * d, work.u[i], work.vector, d)
    else:
        add_combination(work.vector, NULL, work.white_error, shift, work.seen.size, d)
        copy(shift, work.vector, d)
    put(rows, group, t, PATH_ROTATIONS, work.rotations, rotations_size(model))


cdef inline void record_tape(
    const Rows* rows, const LaneGroup* group, const Matrices* now, const State* state, Work* work,
    index t, index p, index d,
) noexcept nogil:
    cdef const real* root = state.cov if is_rooted(state) else work.moved
    cdef Innovation innovation = innovation_at(work.innovation, p, d)
    cdef real flag = splat(1)
    cdef index height = p if is_literal(p) else now.model.p
    if rows.paths[PATH_STATE_ROOT] != NULL and not is_rooted(state):
        cholesky(work.moved, state.cov, d)
    if wants(rows, PATH_INNOVATION, PATH_GAINS + 1) and (is_literal(p) or not now.model.conjugate):
        find_gains(innovation, work, now, p, d)
    if rows.paths[PATH_INNOVATION] != NULL:
        finish_innovation(innovation, work, now, p, d)
    if not work.routine and work.is_inflated and rows.paths[PATH_INFLATION] != NULL:
        put(rows, group, t, PATH_IS_INFLATED, &flag, 1)
        put(rows, group, t, PATH_INFLATION, work.inflation.fresh, inflation_size(d))
    put(rows, group, t, PATH_STATE_ROOT, root, d * d)
    if not IN_LANES:
        put(rows, group, t, PATH_INFLATION_ROOT, work.inflation_root, d * d)
        if rows.paths[PATH_ROTATIONS] != NULL:
            record_rotations(rows, group, now.model, work, t)
        if rows.paths[PATH_POLAR] != NULL:
            record_polar(rows, group, work, t, p)
    put(rows, group, t, PATH_GAINS, innovation.design, 2 * height * d + p)
    put(rows, group, t, PATH_DESIGN, now.design, height * d)
    put(rows, group, t, PATH_INNOVATION, work.innovation, innovation_size(p, d))
