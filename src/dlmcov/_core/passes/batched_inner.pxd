"""Rows in lanes that take a step within a step: those of scoring, and of conjugate models."""

from dlmcov._core.estimators.buffer cimport (
    begin_buffered_row, buffered_rows, end_buffered_row, intervention_at, remember_row
)
from dlmcov._core.estimators.changes cimport needs_care, note_changes
from dlmcov._core.estimators.scoring cimport Replayer, learn_scoring, moving_size, scoring_work_size
from dlmcov._core.estimators.spectral cimport average_in, standardize
from dlmcov._core.kalman.condition cimport add_density
from dlmcov._core.kalman.conjugate cimport add_conjugate_density, follow_shared, shared_series
from dlmcov._core.kalman.covariance cimport covariance_step
from dlmcov._core.kalman.discount cimport note_row
from dlmcov._core.estimators.scoring_fields cimport *
from dlmcov._core.kalman.work cimport *


cdef struct InnerStep:
    State state  # a copy of the loop's, which points into the same record
    Work spare
    real* backup  # of the record's front, as scoring may decline a row that it has begun
    real* finished
    double* records  # for the general route, one after another
    index record_size
    const LaneGroup* group
    Scratch* scratch


cdef inline index place_lane_record(
    State* state, const Model* model, int estimator, real* record
) noexcept nogil:
    """Point all the fields into `record`, which may be NULL. Return their size."""
    cdef Table table = Table(Arena(record, 0), NULL)
    place_common_fields(&table, state, model)
    if estimator == SCORING:
        place_scoring(&table, state, model)
    return table.arena.used


cdef inline standalone place_inner_step(
    InnerStep* inner, const Model* model, int estimator, Arena* arena
) noexcept nogil:
    cdef State state
    cdef index size = place_lane_record(&state, model, estimator, NULL)
    cdef index moving = size - state.common_size - BUFFER_ROWS * buffer_width(model)
    place_work(&inner.spare, model, arena, arena, arena)
    inner.spare.vector = take(arena, model.n_series)
    inner.spare.extra = take(arena, scoring_work_size(model) + model.d)
    if estimator == SCORING:
        inner.backup, inner.finished = take(arena, moving), take(arena, moving)
        inner.records, inner.record_size = <double*>take(arena, size), size


cdef inline unrolled step_if_safe(
    bint* done, const Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    """Take the step for any p. The density, the lags and the row are left to the caller."""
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
    if (work.seen.complete or now.model.n_lags == 0) and not needs_care(method, state, work.y, p):
        step_if_safe(&done, now, method, state, work)
    if done:
        note_changes(now, method, state, work, p)
        add_density(state, work, p)
        push_lags(now.model, state, work.y, p)
    return done


cdef inline Status replay_in_general(
    const Model* model, const Method* method, State* state, InnerStep* inner, index first,
    index stop,
) noexcept nogil:
    cdef double* records[WIDTH]
    cdef Status status = OK
    cdef index lane, size = scoring_of(state).buffer + stop * buffer_width(model) - state.record
    for lane in range(WIDTH):
        records[lane] = inner.records + min(lane, inner.group.count - 1) * inner.record_size
    unload(records, state.record, 0, size)
    for lane in range(inner.group.count):
        status = status or inner.group.replay(
            model, method, records[lane], inner.group.series[lane], first, stop, inner.scratch
        )
    load(state.record, records, 0, moving_size(state))
    return status


cdef inline bint is_plain(const Model* model, const State* state) noexcept nogil:
    """Whether the lanes can take every series."""
    return none_set(state.square_root[0] + state.unsure[0]) and all_below(
        splat(model.n_lags - 0.5), state.lag_rows[0]
    )


cdef inline Status replay_in_lanes(
    Matrices* now, const Method* method, State* state, Work* work, void* inner
) noexcept nogil:
    """The general route takes any delicate row, and those up to the next review."""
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
        if stop >= n_rows:  # Newton's steps need the last row's work.
            return DECLINED
        status = replay_in_general(now.model, method, state, <InnerStep*>inner, t, stop)
        if status != OK:
            return status
        t = stop
    return OK


cdef inline Status take_scored_row(
    Matrices* now, const Method* method, State* state, Work* work, InnerStep* inner
) noexcept nogil:
    cdef Status status = DECLINED
    copy(inner.backup, state.record, moving_size(state))
    remember_row(now, state, work.y)
    if take_plain_step(now, method, state, work):
        status = OK
        standardize(method, state, work, now.model.p, False)
        learn_scoring(
            &status, now, method, state, work, Replayer(replay_in_lanes, inner, inner.finished)
        )
    if status != OK:
        copy(state.record, inner.backup, moving_size(state))
    return status


cdef inline Status take_conjugate_row(
    const Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    cdef index p = now.model.n_series
    cdef real sizes = dot(state.mean, state.mean, mean_size(now.model)) + dot(work.y, work.y, p)
    cdef real unit
    cdef State one = shared_series(state, work.spare, &unit, True, now.model.d)
    cdef bint done = False
    if needs_care(method, state, work.y, p):
        return DECLINED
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
        note_changes(now, method, state, work, p)
    push_lags(now.model, state, work.y, p)
    return OK


cdef inline standalone take_row_on_copies(
    Status* status, Matrices* now, const Method* method, Work* work
) noexcept nogil:
    cdef InnerStep* inner = <InnerStep*>work.inner
    cdef State* state = &inner.state
    work.spare, work.vector, work.extra = &inner.spare, inner.spare.vector, inner.spare.extra
    work.watchdog = inner.spare.watchdog = &inner.scratch.watchdog
    if WIDTH > 1 and now.model.conjugate:
        status[0] = take_conjugate_row(now, method, state, work)
    else:
        status[0] = take_scored_row(now, method, state, work, inner)
    if status[0] == OK:
        state.row[0] += 1.0


cdef inline Status take_inner_row(Matrices* now, const Method* method, Work* work) noexcept nogil:
    """Work on copies, so that for every other model the loop's structs can stay in registers."""
    cdef Work work_copy = work[0]
    cdef Status status
    take_row_on_copies(&status, now, method, &work_copy)
    work.seen, work.log_density, work.dof = work_copy.seen, work_copy.log_density, work_copy.dof
    return status
