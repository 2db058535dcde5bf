"""Rows in lanes that take a step within a step: those of scoring, and of conjugate models."""

from dlmcov._core.estimators.buffer cimport (
    begin_buffered_row, buffered_rows, end_buffered_row, intervention_at, remember_row
)
from dlmcov._core.estimators.scoring cimport Replayer, learn_scoring, moving_size, scoring_work_size
from dlmcov._core.estimators.spectral cimport average_in, standardize
from dlmcov._core.kalman.condition cimport add_density
from dlmcov._core.kalman.conjugate cimport add_conjugate_density, follow_shared, shared_series
from dlmcov._core.kalman.covariance cimport covariance_step
from dlmcov._core.kalman.discount cimport note_row
from dlmcov._core.kalman.work cimport *


cdef struct Rare:
    Work spare
    real* backup  # of the record's front, as scoring may decline a row that it has begun
    real* finished
    double* records  # for the general step, one after another
    index record_size
    const Convoy* convoy
    Scratch* scratch


cdef inline standalone place_rare(
    Rare* rare, const Model* model, Estimator estimator, Arena* arena
) noexcept nogil:
    cdef State state
    cdef index size = place_state(&state, model, estimator, NULL, NULL)
    cdef index moving = size - state.common_size - BUFFER_ROWS * buffer_width(model)
    place_work(&rare.spare, model, arena, arena, arena)
    rare.spare.vector = take(arena, model.n_series)
    rare.spare.extra = take(arena, scoring_work_size(model) + model.d)
    if estimator == SCORING:
        rare.backup, rare.finished = take(arena, moving), take(arena, moving)
        rare.records, rare.record_size = <double*>take(arena, size), size


cdef inline unrolled step_if_safe(
    bint* done, const Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    """For any p. The density, the lags and the row are left to the caller."""
    cdef index p = now.model.p, d = now.model.d
    assume(not work.routine and p > 0 and d > 0)
    if p == 1:
        done[0] = covariance_step(now, method, state, work, 1, d)
    elif p == 2 or WIDTH == 1:
        done[0] = covariance_step(now, method, state, work, 2, d)
    else:
        done[0] = covariance_step(now, method, state, work, p, d)
    if done[0]:
        fill(work.vague, 0, p)
        note_row(now, state, work, p, d)


cdef inline bint take_plain_step(
    const Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    cdef index p = now.model.p
    cdef bint done = False
    find_seen(&work.seen, work.y, p)
    if work.seen.complete or now.model.n_lags == 0:
        step_if_safe(&done, now, method, state, work)
    if done:
        add_density(state, work, p)
        push_lags(now.model, state, work.y, p)
    return done


cdef inline Status replay_in_general(
    const Model* model, const Method* method, State* state, Rare* rare, index first, index stop
) noexcept nogil:
    cdef double* records[WIDTH]
    cdef Status status = OK
    cdef index lane, size = state.scoring.buffer + stop * buffer_width(model) - state.record
    for lane in range(WIDTH):
        records[lane] = rare.records + min(lane, rare.convoy.count - 1) * rare.record_size
    unload(records, state.record, 0, size)
    for lane in range(rare.convoy.count):
        status = status or rare.convoy.replay(
            model, method, records[lane], rare.convoy.series[lane], first, stop, rare.scratch
        )
    load(state.record, records, 0, moving_size(state))
    return status


cdef inline bint is_plain(const Model* model, const State* state) noexcept nogil:
    """Whether each series could board the lanes."""
    return none_set(state.square_root[0] + state.unsure[0]) and all_below(
        splat(model.n_lags - 0.5), state.lag_rows[0]
    )


cdef inline Status replay_in_lanes(
    Matrices* now, const Method* method, State* state, Work* work, void* rare
) noexcept nogil:
    """The general step takes any delicate row, and those up to the next review."""
    cdef index stop, t = 0, n_rows = buffered_rows(state)
    cdef Status status
    cdef real before
    while t < n_rows:
        if is_plain(now.model, state) and intervention_at(now.model, state, t) == NULL:
            before = begin_buffered_row(now, state, work, t)
            if take_plain_step(now, method, state, work):
                end_buffered_row(now, method, state, work, before)
                state.row[0] += 1.0
                t += 1
                continue
        stop = t + next_review(row_number(state)) - row_number(state)
        if stop >= n_rows:  # the climb needs the last row's work
            return DECLINED
        status = replay_in_general(now.model, method, state, <Rare*>rare, t, stop)
        if status != OK:
            return status
        t = stop
    return OK


cdef inline Status take_scored_row(
    Matrices* now, const Method* method, State* state, Work* work, Rare* rare
) noexcept nogil:
    cdef Status status = DECLINED
    copy(rare.backup, state.record, moving_size(state))
    remember_row(now, state, work.y)
    if take_plain_step(now, method, state, work):
        status = OK
        standardize(method, state, work, now.model.p, False)
        learn_scoring(
            &status, now, method, state, work, Replayer(replay_in_lanes, rare, rare.finished)
        )
    if status != OK:
        copy(state.record, rare.backup, moving_size(state))
    return status


cdef inline Status take_conjugate_row(
    const Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    cdef index p = now.model.n_series
    cdef real sizes = dot(state.mean, state.mean, mean_size(now.model)) + dot(work.y, work.y, p)
    cdef real unit
    cdef State one = shared_series(state, work.spare, &unit, True, now.model.d)
    cdef bint done = False
    find_seen(&work.seen, work.y, p)
    factor(work.obs_root, state.obs_cov, p, False)
    if (
        all_below(sizes, splat(LARGEST)) and none_set(state.waiting[0] + state.vague_left[0])
        and in_range(state.obs_cov, work.obs_root, p)
    ):
        step_if_safe(&done, now, method, &one, work.spare)
    if not done:
        return DECLINED
    follow_shared(now, method, state, work, True)
    add_conjugate_density(method, state, work, p)
    if method.standardize:
        standardize(method, state, work, p, False)
    if method.estimator == SPECTRAL:
        average_in(method, state, work, p)
    push_lags(now.model, state, work.y, p)
    return OK


cdef inline standalone take_own_copies(
    Status* status, Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    cdef Rare* rare = <Rare*>work.rare
    work.spare, work.vector, work.extra = &rare.spare, rare.spare.vector, rare.spare.extra
    work.watchdog = rare.spare.watchdog = &rare.scratch.watchdog
    if WIDTH > 1 and now.model.conjugate:
        status[0] = take_conjugate_row(now, method, state, work)
    else:
        status[0] = take_scored_row(now, method, state, work, rare)
    if status[0] == OK:
        state.row[0] += 1.0


cdef inline Status take_rare_row(
    Matrices* now, const Method* method, const State* state, Work* work
) noexcept nogil:
    """On copies, so that the loop's own can stay in registers for every other model."""
    cdef State own_state = state[0]
    cdef Work own_work = work[0]
    cdef Status status
    take_own_copies(&status, now, method, &own_state, &own_work)
    work.seen, work.log_density, work.dof = own_work.seen, own_work.log_density, own_work.dof
    return status
