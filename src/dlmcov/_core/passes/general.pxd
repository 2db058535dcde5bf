"""The forward loop of the general route: one series, with any model, estimator and row."""

from dlmcov._core.estimators.changes_general cimport before_changes, follow_changes
from dlmcov._core.estimators.scoring_general cimport replay_rows
from dlmcov._core.estimators.spectral cimport standardize
from dlmcov._core.estimators.table cimport before_row, place_record, update_estimate
from dlmcov._core.kalman.forms cimport finish_row
from dlmcov._core.kalman.robust cimport change_units, learn_tail, learning_weight
from dlmcov._core.kalman.row cimport advance_state
from dlmcov._core.kalman.work cimport *
from dlmcov._core.passes.workspace cimport Workspace, open_workspace


cdef inline Status replay_for_lanes(
    const Model* model, const Method* method, double* record, index series, index first, index stop,
    Scratch* scratch,
) noexcept nogil:
    cdef Workspace space
    cdef State state
    cdef Scratch unwatched = scratch[0]
    unwatched.watchdog.should_stop = NULL  # These are a few rows.
    place_record(&state, model, method.estimator, record, NULL)
    open_workspace(&space, model, method.estimator, series, &unwatched)
    return replay_rows(&space.now, method, &state, &space.work, first, stop)


cdef inline Status learn(
    Matrices* now, const Method* method, State* state, Work* work, bint conjugate, index p
) noexcept nogil:
    """Compute z and update S, after a step that made a forecast."""
    cdef bint needs_z = method.standardize or not conjugate
    if needs_z and not standardize(method, state, work, p, not conjugate):
        return fail(state, LAPACK_FAILED, work.seen.places[0])
    return update_estimate(now, method, state, work, conjugate, p)


cdef inline standalone learn_from_unusual(
    Status* status, Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    """Σ is learnt from D⁻¹e, times the root of the row's weight."""
    cdef index p = now.model.n_series, q = work.seen.size
    cdef Method for_row = method[0]
    cdef double factor = learning_weight(method, state, work)
    if method.student_excess > 0 and method.estimator != KNOWN:
        learn_tail(now, method, state, work, factor)
    if factor == 0:
        for_row.estimator, factor = KNOWN, 1
    if now.obs_scale_root != NULL:
        change_units(work, now.obs_scale_root, False)
    rescale(work.white_error, sqrt(factor), q)
    status[0] = learn(now, &for_row, state, work, now.model.conjugate, p)
    if now.obs_scale_root != NULL:
        change_units(work, now.obs_scale_root, True)
    if method.dof < INFINITY:  # The paths have the scale matrix of the Student-t.
        rescale(work.std_error, 1 / sqrt(factor * method.student_share), q)
        rescale(work.forecast_cov, method.student_share, p * p)


cdef inline Status take_row(
    Matrices* now, const Method* method, State* state, Work* work, index p, index d
) noexcept nogil:
    cdef bint conjugate = not is_literal(p) and now.model.conjugate
    cdef Status status
    before_row(now, method, state, work)
    before_changes(now, method, state, work)
    status = advance_state(now, method, state, work, conjugate, p, d)
    if status == OK and work.has_forecast:
        follow_changes(now, method, state, work, p)
        if now.obs_scale_root != NULL or method.dof < INFINITY:
            learn_from_unusual(&status, now, method, state, work)
        else:
            status = learn(now, method, state, work, conjugate, p)
    if status == OK:
        finish_row(method, state, work, d)
    return status


include "forward.pxi"


cdef inline unrolled run_any_size(
    Status* status, Workspace* space, const Method* method, const Rows* rows, LaneGroup* group,
    State* state,
) noexcept nogil:
    """The loop is compiled for each p up to 4, where plain doubles beat vectors."""
    cdef Matrices* now = &space.now
    cdef index p = now.model.n_series, d = now.model.d
    assume(p > 0 and d > 0)
    if now.model.conjugate or p > 4:
        status[0] = run_forward(now, method, rows, group, state, &space.work, p, d)
    elif p == 1:
        status[0] = run_forward(now, method, rows, group, state, &space.work, 1, d)
    elif p == 2:
        status[0] = run_forward(now, method, rows, group, state, &space.work, 2, d)
    elif p == 3:
        status[0] = run_forward(now, method, rows, group, state, &space.work, 3, d)
    else:
        status[0] = run_forward(now, method, rows, group, state, &space.work, 4, d)


cdef inline Status run_general(
    const Model* model, const Method* method, const Rows* rows, LaneGroup* group, State* state,
    Scratch* scratch,
) noexcept nogil:
    cdef Status status = OK
    cdef Workspace space
    scratch.has_gains = False
    open_workspace(&space, model, method.estimator, group.series[0], scratch)
    if method.estimator == KNOWN and group.stop - group.row > 1 and not (
        model.conjugate or model.n_lags or method.dof < INFINITY or model.noise.data != NULL
        or rows.obs_scale_root.data != NULL
    ):
        factor(space.work.obs_root, state.obs_cov, model.p, False)
        space.work.has_obs_root = True
    run_any_size(&status, &space, method, rows, group, state)
    return status
