"""Taking one series' state past a row, whatever its model."""

from dlmcov._core.kalman.condition cimport add_density
from dlmcov._core.kalman.conjugate cimport add_conjugate_density, follow_shared, shared_series
from dlmcov._core.kalman.diffuse cimport start_series
from dlmcov._core.kalman.robust cimport add_robust_density, step_with_noise, student_step
from dlmcov._core.kalman.forms cimport kalman_step
from dlmcov._core.kalman.lags cimport condition_lags, find_lag_noise, warm_up
from dlmcov._core.kalman.square_root cimport check_error
from dlmcov._core.kalman.work cimport *
from dlmcov._core.linalg.single.triangular cimport zero_pivot


cdef inline unrolled conjugate_step(
    Status* status, const Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    """Part of a row would break conjugacy, so a row with a gap teaches nothing.

    Nor does a change from a value that is missing.
    """
    cdef index defect, p = now.model.n_series, d = now.model.d
    cdef double unit
    find_seen(&work.seen, work.y, p)
    cdef bint teaches = work.seen.complete and not work.unsure
    cdef State one = shared_series(state, work.spare, &unit, teaches, d)
    if now.obs_scale_root != NULL:  # The series share one scale.
        unit = now.obs_scale_root[0] * now.obs_scale_root[0]
    status[0] = kalman_step(now, method, &one, work.spare, 1, d)
    if status[0] != OK:
        return
    work.well_conditioned, work.is_vague = work.spare.well_conditioned, work.spare.is_vague
    fill(work.vague, work.is_vague, p)
    follow_shared(now, method, state, work, teaches)
    defect = zero_pivot(work.observed_root, work.seen.size)
    if defect >= 0:
        status[0] = fail(state, OBS_COV_SINGULAR, work.seen.places[defect])
    elif work.seen.complete:
        status[0] = check_error(state, work)
        if status[0] == OK:
            add_conjugate_density(method, state, work, p)


cdef inline Status advance_state(
    const Matrices* now, const Method* method, State* state, Work* work, bint conjugate,
    index p, index d,
) noexcept nogil:
    """Move (m, P) and the lags. The caller may then update S, and must call `finish_row`."""
    cdef const Model* model = now.model
    cdef Status status = OK
    if interrupted(work.watchdog, step_effort(p, d)):
        return INTERRUPTED
    if warm_up(model, state, work):
        return OK
    if state.waiting[0] > 0:
        start_series(model, state, work)
    work.unsure = state.unsure[0] != 0
    if work.unsure:
        find_lag_noise(model, state, work)
    if conjugate:
        conjugate_step(&status, now, method, state, work)
    elif method.dof < INFINITY:
        student_step(&status, now, method, state, work)
    elif work.unsure or now.noise != NULL or now.obs_scale_root != NULL:
        step_with_noise(&status, now, method, state, work, NULL)
    else:
        status = kalman_step(now, method, state, work, p, d)
    if status != OK:
        return status
    if model.n_lags > 0 and (work.unsure or not work.seen.complete):
        condition_lags(model, state, work)
    else:
        push_lags(model, state, work.y, p)
    if method.dof < INFINITY:
        add_robust_density(method, state, work)
    elif not conjugate:
        add_density(state, work, work.seen.size)
    elif not work.seen.complete:
        work.seen.size = work.seen.count = 0
    return OK
