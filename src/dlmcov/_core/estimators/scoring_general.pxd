"""The scoring estimator on the general route, whose refits can replay any row."""

from dlmcov._core.estimators.buffer cimport (
    begin_buffered_row, buffered_rows, end_buffered_row, remember_row
)
from dlmcov._core.estimators.changes_general cimport before_changes, follow_changes
from dlmcov._core.estimators.scoring cimport Replayer, learn_scoring
from dlmcov._core.kalman.forms cimport check_obs_cov, finish_row
from dlmcov._core.kalman.row cimport advance_state
from dlmcov._core.kalman.work cimport *


cdef inline Status replay_rows(
    Matrices* now, const Method* method, State* state, Work* work, index first, index stop
) noexcept nogil:
    """Filter these rows of the buffer again. The last row's `finish_row` is left to the caller."""
    cdef index t, p = now.model.p, d = now.model.d
    cdef double before
    cdef Status status
    for t in range(first, stop):
        before = begin_buffered_row(now, state, work, t)
        before_changes(now, method, state, work)
        status = advance_state(now, method, state, work, False, p, d)
        if status != OK:
            return status
        if work.has_forecast:
            follow_changes(now, method, state, work, p)
        end_buffered_row(now, method, state, work, before)
        if t + 1 < buffered_rows(state):
            finish_row(method, state, work, d)
    return OK


cdef inline Status replay_buffer(
    Matrices* now, const Method* method, State* state, Work* work, void* _context
) noexcept nogil:
    return replay_rows(now, method, state, work, 0, buffered_rows(state))


cdef inline void before_scoring(const Matrices* now, State* state, const Work* work) noexcept nogil:
    remember_row(now, state, work.y)


cdef inline Status update_scoring(
    Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    cdef Status status = check_obs_cov(state, work, now.model.p)
    if status == OK:
        learn_scoring(&status, now, method, state, work, Replayer(replay_buffer, NULL, NULL))
    return status
