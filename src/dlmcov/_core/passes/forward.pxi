"""The forward loop. Filters, streams, studies, Gibbs chains and likelihoods differ in its sinks.

The file that includes this one defines `take_row`.
"""

from dlmcov._core.passes.paths cimport put, record_paths, record_tape, wants
from dlmcov._core.passes.sums cimport add_to_sums, flush_scores
from dlmcov._core.kalman.work cimport *


cdef inline Status run_forward(
    Matrices* now, const Method* method, const Rows* rows, LaneGroup* group, State* state,
    Work* work, index p, index d,
) noexcept nogil:
    """Take the group's state to its last row, or to the first that `take_row` does not take."""
    cdef index i, t = group.row, stop = group.stop, rows_before = row_number(state) - t
    cdef index size = d if is_literal(p) else mean_size(now.model)
    cdef const double* y[WIDTH]
    cdef bint reports = wants(rows, 0, PATH_STATE_MEAN)
    cdef bint tapes = wants(rows, PATH_STATE_ROOT, N_PATHS)
    cdef Status status = OK
    locate(y, rows.y, group.series, 0)
    fill(work.scores, 0, 3 * p)
    while t < stop:
        load_matrices(now, rows_before + t, rows.exog, t)
        load_regressors(now, state, rows.exog, t, p, d)
        if not IN_LANES:
            now.obs_scale_root = at(rows.obs_scale_root, group.series[0], t)
        for i in range(p):
            work.y[i] = gather(y, t * p + i)
            if WIDTH > 1:  # The next group's series follow, and will be read in many places.
                prefetch(y[WIDTH - 1] + (rows.n_rows + t * WIDTH) * p + i * WIDTH, 0, 2)
        status = take_row(now, method, state, work, p, d)
        if status != OK:
            break
        put(rows, group, t, PATH_LAGS, state.lags, now.model.n_lags * p)
        if work.has_forecast:  # Otherwise the other paths keep what they have.
            if rows.sums != NULL:
                add_to_sums(rows.sums, method, group, state, work, t, p)
            put(rows, group, t, PATH_STATE_MEAN, state.mean, size)
            if tapes:
                record_tape(rows, group, now, state, work, t, p, d)
            if reports:
                record_paths(rows, group, state, work, t, p, d)
        t += 1
    group.row = t
    if rows.sums != NULL:
        flush_scores(rows.sums, group, work, p)
    return status
