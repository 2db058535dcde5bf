"""The adjoint where a late series begins.

Its states start again from their prior there, so nothing before that row bears on them.
"""

from dlmcov._core.kalman.work cimport *


cdef inline index restart_row(
    const Model* model, const Rows* rows, const State* start, index series, index j
) noexcept nogil:
    """Return the first row with a value of state j's series, or of any if it is shared.

    That is 0 for a state that does not wait for one.
    """
    cdef index i, t, owner = -1 if model.owners == NULL else model.owners[j]
    for t in range(rows.n_rows if start.start_var[j] > 0 else 0):
        for i in range(max(owner, <index>0), owner + 1 if owner >= 0 else model.p):
            if not isnan(at(rows.y, series, t)[i]):
                return t
    return 0


cdef inline index last_restart(
    const Model* model, const Rows* rows, const Tape* tape, index record_size,
    const LaneGroup* group,
) noexcept nogil:
    """Return the last entry before the group's at which a state starts again, or 0.

    The gradient in G or a discount needs the prior there, in place of what the filter had before.
    """
    cdef index j, k, t, lane, entry, last = 0, d = model.d
    cdef State start
    for lane in range(group.count):
        place_state(&start, model, tape.starts + group.series[lane] * record_size)
        for j in range(d):
            t = restart_row(model, rows, &start, group.series[lane], j)
            if not 0 < t < group.row:
                continue
            last, entry = max(last, t), group.series[lane] * (tape.n_rows + 1) + t
            if tape.covs != NULL:
                for k in range(d):
                    tape.covs[(entry * d + j) * d + k] = tape.covs[(entry * d + k) * d + j] = 0
                tape.covs[(entry * d + j) * d + j] = start.start_var[j]
                tape.means[entry * d + j] = start.start_mean[j]
    return last


cdef inline void cut_adjoints(
    const Model* model, const Rows* rows, const Tape* tape, index record_size,
    const LaneGroup* group,
) noexcept nogil:
    """Clear m̄ and P̄ for the states that start again at the group's entry."""
    cdef index j, k, lane, p = model.p, d = model.d
    cdef double* cov_bar
    cdef State start
    for lane in range(group.count if group.row > 0 else 0):
        place_state(&start, model, tape.starts + group.series[lane] * record_size)
        cov_bar = tape.bars + group.series[lane] * bars_size(p, d) + p * p + d * d
        for j in range(d):
            if restart_row(model, rows, &start, group.series[lane], j) == group.row:
                for k in range(d):
                    cov_bar[j * d + k] = cov_bar[k * d + j] = 0
                cov_bar[d * d + j] = 0
