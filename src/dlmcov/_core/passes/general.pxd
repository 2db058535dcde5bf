"""The forward loop for one series: every model, estimator and row."""

from dlmcov._core.estimators.buffer cimport begin_buffered_row, end_buffered_row, remember_row
from dlmcov._core.estimators.proportion cimport follow_young, is_young
from dlmcov._core.estimators.scoring cimport Replayer, learn_scoring
from dlmcov._core.estimators.shrinkage cimport impose_structure
from dlmcov._core.estimators.spectral cimport average_in, learn_spectral, standardize
from dlmcov._core.passes.workspace cimport Workspace, open_workspace
from dlmcov._core.kalman.condition cimport factor_forecast, whiten_error
from dlmcov._core.kalman.robust cimport change_units, learning_weight
from dlmcov._core.kalman.forms cimport finish_row
from dlmcov._core.kalman.row cimport advance_state
from dlmcov._core.kalman.work cimport *
from dlmcov._core.linalg.single.triangular cimport zero_pivot


cdef inline standalone learn_without_vague(
    bint* done, const Method* method, State* state, const Work* work, index p
) noexcept nogil:
    """An entry whose forecast was all prior says nothing of Σ, and counts as missing."""
    cdef Work rest = work[0]
    cdef index i
    rest.y, rest.std_error = work.extra, work.extra + p
    rest.seen.places = <index*>(work.extra + 2 * p)
    for i in range(p):
        rest.y[i] = NAN if work.vague[i] else work.y[i]
    find_seen(&rest.seen, rest.y, p)
    if rest.seen.size > 0:
        factor_forecast(&rest, method.lapack_only, rest.seen.size, p)
        whiten_error(&rest, rest.seen.size, p)
        done[0] = standardize(method, state, &rest, p, False) and learn_spectral(
            method, state, &rest, p
        )


cdef inline Status replay_rows(
    Matrices* now, const Method* method, State* state, Work* work, index first, index stop
) noexcept nogil:
    """These rows of the scoring estimator's buffer, short of the very last `finish_row`."""
    cdef index t, p = now.model.p, d = now.model.d
    cdef double before
    cdef Status status
    for t in range(first, stop):
        before = begin_buffered_row(now, state, work, t)
        status = advance_state(now, method, state, work, False, p, d)
        if status != OK:
            return status
        end_buffered_row(now, method, state, work, before)
        if t + 1 < state.scoring.buffered[0]:
            finish_row(method, state, work, d)
    return OK


cdef inline Status replay_buffer(
    Matrices* now, const Method* method, State* state, Work* work, void* _context
) noexcept nogil:
    return replay_rows(now, method, state, work, 0, <index>state.scoring.buffered[0])


cdef inline Status replay_for_lanes(
    const Model* model, const Method* method, double* record, index series, index first, index stop,
    Scratch* scratch,
) noexcept nogil:
    cdef Workspace space
    cdef State state
    cdef Scratch unwatched = Scratch(scratch.memory, NULL, Watchdog(NULL, NULL, 0))  # a few rows
    place_state(&state, model, SCORING, record, NULL)
    open_workspace(&space, model, SCORING, series, &unwatched)
    return replay_rows(&space.now, method, &state, &space.work, first, stop)


cdef inline Status learn(
    Matrices* now, const Method* method, State* state, Work* work, bint conjugate, index p
) noexcept nogil:
    """After a step that made a forecast: z, and the update of S."""
    cdef Status status = OK
    cdef bint done = True
    cdef index i
    cdef bint needs_z = method.standardize or not conjugate
    if needs_z and not standardize(method, state, work, p, not conjugate):
        return fail(state, LAPACK_FAILED, work.seen.places[0])
    if method.estimator == KNOWN or (method.estimator == SPECTRAL and work.seen.size == 0):
        return OK
    if is_rooted(state) and not conjugate and zero_pivot(work.obs_root, p) >= 0:
        return fail(state, OBS_COV_SINGULAR, zero_pivot(work.obs_root, p))
    if method.estimator == SCORING:
        learn_scoring(&status, now, method, state, work, Replayer(replay_buffer, NULL, NULL))
        return status
    if conjugate:
        if not (work.is_vague or work.unsure):
            average_in(method, state, work, p)
    elif work.is_vague:
        learn_without_vague(&done, method, state, work, p)
    else:
        done = learn_spectral(method, state, work, p)
    for i in range(p):
        if done and not state.obs_cov[i * p + i] < INFINITY:
            return fail(state, FORECAST_OVERFLOW, i)
    if done and method.structure != FULL:
        impose_structure(&done, method, state, work, p)
    if not done:
        return fail(state, LAPACK_FAILED, work.seen.places[0])
    if is_young(state, p):
        follow_young(now.model, state, work, p)
    return OK


cdef inline standalone learn_from_unusual(
    Status* status, Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    """Σ is learnt from D⁻¹e, times the root of the row's weight."""
    cdef index p = now.model.n_series, q = work.seen.size
    cdef Method own = method[0]
    cdef double factor = learning_weight(method, state, work)
    if factor == 0:
        own.estimator, factor = KNOWN, 1
    if now.spread != NULL:
        change_units(work, now.spread, False)
    rescale(work.white_error, sqrt(factor), q)
    status[0] = learn(now, &own, state, work, now.model.conjugate, p)
    if now.spread != NULL:
        change_units(work, now.spread, True)
    if method.dof < INFINITY:  # the paths have the scale matrix of the Student-t
        rescale(work.std_error, 1 / sqrt(factor * method.student_share), q)
        rescale(work.forecast_cov, method.student_share, p * p)


cdef inline Status take_row(
    Matrices* now, const Method* method, State* state, Work* work, index p, index d
) noexcept nogil:
    cdef bint conjugate = not is_literal(p) and now.model.conjugate
    cdef Status status
    if method.estimator == SCORING:
        remember_row(now, state, work.y)
    status = advance_state(now, method, state, work, conjugate, p, d)
    if status == OK and work.has_forecast:
        if now.spread != NULL or method.dof < INFINITY:
            learn_from_unusual(&status, now, method, state, work)
        else:
            status = learn(now, method, state, work, conjugate, p)
    if status == OK:
        finish_row(method, state, work, d)
    return status


include "forward.pxi"


cdef inline unrolled run_any_size(
    Status* status, Workspace* space, const Method* method, const Rows* rows, Convoy* convoy,
    State* state,
) noexcept nogil:
    """Compiled for each p up to 4, where the row's own matrices are better off in plain doubles."""
    cdef Matrices* now = &space.now
    cdef index p = now.model.n_series, d = now.model.d
    assume(p > 0 and d > 0)
    if now.model.conjugate or p > 4:
        status[0] = run_forward(now, method, rows, convoy, state, &space.work, p, d)
    elif p == 1:
        status[0] = run_forward(now, method, rows, convoy, state, &space.work, 1, d)
    elif p == 2:
        status[0] = run_forward(now, method, rows, convoy, state, &space.work, 2, d)
    elif p == 3:
        status[0] = run_forward(now, method, rows, convoy, state, &space.work, 3, d)
    else:
        status[0] = run_forward(now, method, rows, convoy, state, &space.work, 4, d)


cdef inline Status run_general(
    const Model* model, const Method* method, const Rows* rows, Convoy* convoy, State* state,
    Scratch* scratch,
) noexcept nogil:
    cdef Status status = OK
    cdef Workspace space
    open_workspace(&space, model, method.estimator, convoy.series[0], scratch)
    run_any_size(&status, &space, method, rows, convoy, state)
    return status
