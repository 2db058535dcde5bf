"""Taking one series' state past a row, whatever its model."""

from dlmcov._core.base.fields cimport State
from dlmcov._core.base.records cimport (
    INTERRUPTED, OK, Method, Status, index, interrupted, step_effort,
)
from dlmcov._core.step.condition cimport add_density
from dlmcov._core.step.conjugate cimport conjugate_step
from dlmcov._core.step.kalman cimport kalman_step
from dlmcov._core.step.lags cimport push_filled_row, warm_up
from dlmcov._core.step.matrices cimport Matrices
from dlmcov._core.step.work cimport Work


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
