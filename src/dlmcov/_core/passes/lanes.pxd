"""The forward loop with one series in each lane: small models, and rows that are not delicate.

It is compiled twice: for *routine* rows, with nothing else to crowd the registers, and for any.
"""

from dlmcov._core.across.triangular cimport inverse_volume
from dlmcov._core.base.simd cimport lane_log
from dlmcov._core.learn.proportion cimport follow_young, is_young
from dlmcov._core.learn.spectral cimport has_one_count, learn_spectral, standardize
from dlmcov._core.step.condition cimport add_density, log_kernel
from dlmcov._core.step.covariance cimport covariance_step
from dlmcov._core.step.discount cimport note_row
from dlmcov._core.step.work cimport *

cdef enum:  # in numbers; lags and discounts are fewer than the states
    OBS_SQUARE = MAX_LANE_SERIES * MAX_LANE_SERIES
    STATE_SQUARE = MAX_LANE_STATES * MAX_LANE_STATES
    RECORD_ROOM = 5 * STATE_SQUARE
    ROWS_ROOM = 13 * OBS_SQUARE
    STATES_ROOM = 4 * STATE_SQUARE
    SINKS_ROOM = 6 * STATE_SQUARE
    MATRICES_ROOM = 4 * STATE_SQUARE


cdef inline void settle_logs(State* state, Work* work) noexcept nogil:
    state.loglik[0] += lane_log(work.pending)
    work.pending = splat(1)


cdef inline void defer_density(State* state, Work* work, index p) noexcept nogil:
    """A row's own factor is within 1e±120, so the product can wait until it is beyond 1e±150."""
    state.loglik[0] += log_kernel(work)
    work.pending *= inverse_volume(work.observed_root, p)
    if not all_below(work.pending, splat(1e150)) & all_below(splat(1e-150), work.pending):
        settle_logs(state, work)


cdef inline bint is_routine(const Model* model, const State* state, index p) noexcept nogil:
    """Complete rows keep it so."""
    return (
        all_below(state.waiting[0] + state.vague_left[0] + state.holding[0], splat(0.5))
        and has_one_count(state, p) and not is_young(state, p) and not model.nested
    )


cdef inline Status take_row(
    Matrices* now, const Method* method, State* state, Work* work, index p, index d
) noexcept nogil:
    if not work.routine:
        find_seen(&work.seen, work.y, p)
        work.routine_rows += 1
        work.routine_rows *= work.seen.complete and is_routine(now.model, state, p)
        # One lane goes back at once, so that a stream takes each row in the same code.
        if work.routine_rows > 2 * (WIDTH - 1) or (now.model.n_lags and not work.seen.complete):
            return DECLINED
    if not covariance_step(now, method, state, work, p, d):
        return DECLINED
    note_row(now, state, work, p, d)
    standardize(method, state, work, p, False)
    if method.estimator == SPECTRAL:
        learn_spectral(method, state, work, p)
        if not work.routine and is_young(state, p):
            follow_young(now.model, state, work, p)
    if work.defers_logs:
        defer_density(state, work, p)
    else:
        add_density(state, work, p)  # last, as no later row waits for its logarithm
    push_lags(now.model, state, work.y, p)
    state.row[0] += 1.0
    return OK


include "forward.pxi"


cdef inline void run_convoy(
    const Model* model, const Method* method, const Rows* rows, Convoy* convoy, bint routine,
    index p, index d,
) noexcept nogil:
    """The records go into the lanes whole, and come out again."""
    cdef real record[RECORD_ROOM]
    cdef real rows_room[ROWS_ROOM]
    cdef real states_room[STATES_ROOM]
    cdef real sinks_room[SINKS_ROOM]
    cdef real matrices_room[MATRICES_ROOM]
    cdef Arena for_rows = Arena(&rows_room[0], 0), for_states = Arena(&states_room[0], 0)
    cdef Arena for_sinks = Arena(&sinks_room[0], 0)
    cdef const double* records[WIDTH]
    cdef Model shape = model[0]
    cdef Matrices now
    cdef State state
    cdef Work work
    cdef index i, size
    shape.n_series, shape.d, shape.conjugate = p, d, False  # literals, where the caller's are
    size = place_state(&state, &shape, KNOWN, record, NULL)
    place_work(&work, &shape, &for_rows, &for_states, &for_sinks)
    work.routine, work.pending = routine, splat(1)
    fill(work.vague, 0, p)
    work.defers_logs = rows.paths[PATH_LOG_DENSITY] == NULL
    open_matrices(&now, model, convoy.series, matrices_room)
    locate(records, Timed(convoy.records, 0, convoy.record_size), convoy.series, 0)
    for i in range(size):
        record[i] = gather(records, i)
    if routine and not is_routine(model, &state, p):
        return
    run_forward(&now, method, rows, convoy, &state, &work, p, d)
    settle_logs(&state, &work)
    for i in range(convoy.count):
        unload(<double*>records[i], record, i, size)


cdef inline void run_few_series(
    const Model* model, const Method* method, const Rows* rows, Convoy* convoy, index p, index d
) noexcept nogil:
    if d == 1:
        run_convoy(model, method, rows, convoy, True, p, 1)
    elif d == 2:
        run_convoy(model, method, rows, convoy, True, p, 2)
    elif d == 3:
        run_convoy(model, method, rows, convoy, True, p, 3)
    elif d == 4 or WIDTH == 1:
        run_convoy(model, method, rows, convoy, True, p, 4)
    else:
        run_convoy(model, method, rows, convoy, True, p, d)


cdef inline unrolled run_routine(
    const Model* model, const Method* method, const Rows* rows, Convoy* convoy
) noexcept nogil:
    """Unrolled for each p, for each d up to 4 where p <= 2, and for full lanes."""
    cdef index p = model.p, d = model.d
    assume(0 < d <= MAX_LANE_STATES)
    if p == 1:
        run_few_series(model, method, rows, convoy, 1, d)
    elif p == 2 or WIDTH == 1:  # beyond that, one series is quicker in the general step
        run_few_series(model, method, rows, convoy, 2, d)
    elif p == 3:
        run_convoy(model, method, rows, convoy, True, 3, d)
    elif d == MAX_LANE_STATES:
        run_convoy(model, method, rows, convoy, True, MAX_LANE_SERIES, MAX_LANE_STATES)
    else:
        run_convoy(model, method, rows, convoy, True, MAX_LANE_SERIES, d)


cdef inline unrolled run_any(
    const Model* model, const Method* method, const Rows* rows, Convoy* convoy
) noexcept nogil:
    """Unrolled for each p, and for a level or a trend of two series. Each size is slow to build."""
    cdef index p = model.p, d = model.d
    assume(0 < d <= MAX_LANE_STATES)
    if p == 1:
        run_convoy(model, method, rows, convoy, False, 1, d)
    elif p == 2 and d == 2:
        run_convoy(model, method, rows, convoy, False, 2, 2)
    elif p == 2 and d == 4 and WIDTH > 1:
        run_convoy(model, method, rows, convoy, False, 2, 4)
    elif p == 2 or WIDTH == 1:
        run_convoy(model, method, rows, convoy, False, 2, d)
    elif p == 3:
        run_convoy(model, method, rows, convoy, False, 3, d)
    else:
        run_convoy(model, method, rows, convoy, False, MAX_LANE_SERIES, d)


cdef inline void run_lanes(
    const Model* model, const Method* method, const Rows* rows, Convoy* convoy
) noexcept nogil:
    cdef index reached = -1
    while reached < convoy.row < convoy.stop:
        reached = convoy.row
        run_routine(model, method, rows, convoy)
        if convoy.row < convoy.stop:
            run_any(model, method, rows, convoy)
