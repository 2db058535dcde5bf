"""Filtering the buffer's rows again with Σ held at S, for the disturbance smoother's sums."""

from dlmcov._core.estimators.blocks.fields cimport *
from dlmcov._core.estimators.changes_general cimport before_changes, follow_changes
from dlmcov._core.kalman.forms cimport finish_row
from dlmcov._core.kalman.hold cimport can_hold, step_on_zeros, try_to_hold
from dlmcov._core.kalman.row cimport advance_state
from dlmcov._core.kalman.work cimport *
from dlmcov._core.smoothers.score_tape cimport *

cdef enum:
    TAPE_ENTRIES = 64  # The smoother starts afresh after so many, which bounds the memory.


cdef struct Replay:
    State state
    Matrices now
    ScoreTape tape
    Scores scores


cdef inline void place_replay(
    Replay* replay, Arena* arena, const Model* model, const index* series
) noexcept nogil:
    cdef index size = model.p * model.p
    place_state(&replay.state, model, take_aligned(arena, place_state(&replay.state, model, NULL)))
    open_matrices(&replay.now, model, series, take_aligned(arena, matrices_size(model)))
    place_score_tape(&replay.tape, arena, model, TAPE_ENTRIES, longest_block(model), False)
    replay.scores = Scores(
        take_aligned(arena, size), take_aligned(arena, size), take_aligned(arena, size), NULL, NULL,
        NULL, take(arena, 2),
    )


cdef inline bint has_intervention(Slot slot, index d) noexcept nogil:
    return dot(slot.intervention, slot.intervention, 1 + d) > 0


cdef inline index plain_rows(const Model* model, const State* state, index first) noexcept nogil:
    """Count the rows from `first` on, up to the next with an intervention or an obs_scale."""
    cdef index t = first, stop = <index>blocks_of(state).buffered[0]
    cdef Slot slot
    while t < stop:
        slot = slot_at(model, state, t)
        if slot.scale_root[0] or (t > first and has_intervention(slot, model.d)):
            break
        t += 1
    return t - first


cdef inline index replay_held(
    Replay* replay, const Method* method, const State* state, Work* work, index t
) noexcept nogil:
    """Return how many rows were taken with P held."""
    cdef const Model* model = replay.now.model
    cdef index n_rows = plain_rows(model, state, t), width = slot_size(model)
    cdef Slot slot = slot_at(model, state, t)
    cdef bint is_plain
    cdef State after
    replay.now.obs_scale_root, replay.state.steady[0] = NULL, False
    step_on_zeros(&is_plain, &after, &replay.now, method, &replay.state, work)
    if not is_plain:
        return 0
    tape_stretch(
        &n_rows, &replay.tape, &replay.now, &replay.state, work, Strided(slot.y, width, 0),
        Strided(slot.exog, width, 0),
    )
    return n_rows


cdef inline Status replay_row(
    Replay* replay, const Method* method, Work* work, Slot slot
) noexcept nogil:
    cdef State* state = &replay.state
    cdef Matrices* now = &replay.now
    cdef index p = now.model.p, d = now.model.d
    cdef RowGains gains = open_entry(&replay.tape, now.model, state)
    load_regressors(now, state, Strided(slot.exog, 0, 0), 0, p, d)
    now.obs_scale_root = slot.scale_root if slot.scale_root[0] else NULL
    copy(work.y, slot.y, p)
    before_changes(now, method, state, work)
    cdef Status status = advance_state(now, method, state, work, False, p, d)
    if status == OK:
        tape_row(&replay.tape, gains, now, state, work)
        follow_changes(now, method, state, work, p)
        finish_row(method, state, work, d)
    return status


cdef inline standalone replay_rows(
    Status* status, Replay* replay, const Method* method, const State* state, Work* work,
    const double* start, index first,
) noexcept nogil:
    """Find the scores of the buffer's rows from `first` on, from the state before that row."""
    cdef const Model* model = replay.now.model
    cdef index n_held, t = first, p = model.p, stop = <index>blocks_of(state).buffered[0]
    cdef State* again = &replay.state
    cdef Slot slot
    copy(again.record, start, again.common_size)
    copy(again.obs_cov, state.obs_cov, p * p)
    again.mends_runaway[0] = False  # Its test would set a new S against the old rows' changes.
    again.steady[0] *= has_fixed_system(model)  # A file may say anything.
    fill(replay.scores.obs_score, 0, p * p)
    fill(replay.scores.obs_information, 0, p * p)
    fill(replay.scores.counts, 0, p * p)
    fill(replay.scores.lags, 0, 2)
    status[0] = OK
    while t < stop and status[0] == OK:
        slot = slot_at(model, state, t)
        if t > first and has_intervention(slot, model.d):
            intervene(model, again, 1 / (1 + slot.intervention[0]), slot.intervention + 1)
            again.steady[0] = False
        load_matrices(&replay.now, row_number(again), Strided(slot.exog, 0, 0), 0)
        n_held = replay_held(replay, method, state, work, t) if again.steady[0] else 0
        t += max(n_held, <index>1)
        if n_held == 0:
            status[0] = replay_row(replay, method, work, slot)
            if status[0] == OK and is_review(t) and can_hold(&replay.now, method, again, work):
                try_to_hold(&replay.now, method, again, work, stop - t, state.weight[0])
        if status[0] == OK and (t == stop or replay.tape.n_entries == TAPE_ENTRIES):
            sum_tape(status, &replay.scores, &replay.tape, &replay.now, work.watchdog)
