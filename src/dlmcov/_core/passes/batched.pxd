"""The forward loop with one series in each lane: small models, and rows that are not delicate.

A tiny model takes its *routine* rows in a loop unrolled for its size, with nothing else to crowd
the registers. Another loop takes any row of any model.
"""

from dlmcov._core.linalg.batched.gaps cimport seen_inverse_volume
from dlmcov._core.base.simd cimport lane_log
from dlmcov._core.estimators.changes cimport needs_care, note_changes, open_changes
from dlmcov._core.estimators.proportion cimport follow_young, is_young
from dlmcov._core.estimators.scoring cimport moving_size
from dlmcov._core.estimators.scoring_fields cimport BUFFER_ROWS, scoring_of
from dlmcov._core.estimators.spectral cimport has_one_count, learn_spectral, standardize
from dlmcov._core.passes.batched_inner cimport (
    InnerStep, place_inner_step, place_lane_record, take_inner_row
)
from dlmcov._core.passes.tape cimport backward_size
from dlmcov._core.kalman.condition cimport add_density, log_kernel
from dlmcov._core.kalman.covariance cimport covariance_step
from dlmcov._core.kalman.discount cimport note_row
from dlmcov._core.kalman.work cimport *

cdef enum:
    TINY_BUFFER = 9 * TINY_STATES * TINY_STATES  # there are fewer lags and discounts than states
    TINY_ARENA = TINY_BUFFER + 16 * GAP


cdef struct Buffers:
    # An array can live in registers only if all its indexes are literals, so there are several.
    real* record
    real* rows
    real* states
    real* sinks
    real* matrices
    InnerStep* inner  # NULL unless the model is conjugate, or the estimator is scoring


cdef inline void flush_logs(State* state, Work* work) noexcept nogil:
    state.loglik[0] += lane_log(work.pending)
    work.pending = splat(1)


cdef inline void defer_density(State* state, Work* work, index p) noexcept nogil:
    """A row's factor is within 1e±240, so the product can wait until it is beyond 1e±60."""
    state.loglik[0] += log_kernel(work)
    work.pending *= seen_inverse_volume(work.observed_root, &work.seen, p)
    if not all_below(work.pending, splat(1e60)) & all_below(splat(1e-60), work.pending):
        flush_logs(state, work)


cdef inline bint is_routine(const Model* model, const State* state, index p) noexcept nogil:
    """Complete rows keep it so. A state that no row finds vague may stay diffuse for good."""
    cdef real vague = state.vague_left[0] if model.n_discounts else splat(0)
    return (
        none_set(state.waiting[0] + vague + state.holding[0])
        and has_one_count(state, p) and not is_young(state, p) and not model.nested
    )


cdef inline Status take_row(
    Matrices* now, const Method* method, State* state, Work* work, index p, index d
) noexcept nogil:
    if not work.routine and work.inner != NULL:
        return take_inner_row(now, method, work)
    if not work.routine:
        find_seen(&work.seen, work.y, p)
        work.routine_rows += 1
        work.routine_rows *= work.seen.complete and is_routine(now.model, state, p)
        # One lane goes back at once, so that a stream takes each row in the same code.
        if work.routine_rows > 2 * (WIDTH - 1) and is_tiny(now.model):
            return DECLINED
        if now.model.n_lags and not work.seen.complete:
            return DECLINED
    if needs_care(method, state, work.y, p):
        return DECLINED
    if not covariance_step(now, method, state, work, p, d):
        return DECLINED
    note_row(now, state, work, p, d)
    standardize(method, state, work, p, False)
    if method.estimator == SPECTRAL:
        learn_spectral(method, state, work, p)
        note_changes(now, method, state, work, p)
        if not work.routine and is_young(state, p):
            follow_young(now.model, state, work, p)
    if work.defers_logs:
        defer_density(state, work, p)
    else:
        add_density(state, work, p)  # It comes last, as no later row waits for its logarithm.
    push_lags(now.model, state, work.y, p)
    state.row[0] += 1.0
    return OK


include "forward.pxi"


cdef inline index place_buffers(
    Buffers* buffers, InnerStep* inner, const Model* model, int estimator, real* memory
) noexcept nogil:
    """Lay out the buffers for any size, and return the numbers used. `memory` may be NULL."""
    cdef Arena arena = Arena(memory, 0), for_rows = Arena(NULL, 0), for_states = for_rows
    cdef Arena for_sinks = for_rows
    cdef State state
    cdef Work work
    place_work(&work, model, &for_rows, &for_states, &for_sinks)
    buffers.record = take(&arena, place_lane_record(&state, model, estimator, NULL))
    buffers.rows, buffers.states = take(&arena, for_rows.used), take(&arena, for_states.used)
    buffers.sinks = take(&arena, for_sinks.used)
    buffers.matrices = take(&arena, matrices_size(model))
    buffers.inner = NULL
    if estimator == SCORING or model.conjugate:
        buffers.inner = inner
        place_inner_step(inner, model, estimator, &arena)
    return arena.used


cdef inline index lanes_scratch_size(const Model* model, int estimator) noexcept nogil:
    cdef index backward = matrices_size(model) + GAP + backward_size(model)
    cdef Buffers buffers
    cdef InnerStep inner
    return WIDTH * max(place_buffers(&buffers, &inner, model, estimator, NULL), backward)


cdef inline void run_group(
    const Model* model, const Method* method, const Rows* rows, LaneGroup* group, Buffers buffers,
    bint routine, index p, index d,
) noexcept nogil:
    """The records go into the lanes whole, and come out again."""
    cdef Arena for_rows = Arena(buffers.rows, 0), for_states = Arena(buffers.states, 0)
    cdef Arena for_sinks = Arena(buffers.sinks, 0)
    cdef double* records[WIDTH]
    cdef Model shape = model[0]
    cdef Matrices now
    cdef State state
    cdef Work work
    cdef const double* first_row[WIDTH]
    cdef index i, size
    assume(buffers.record != NULL and buffers.rows != NULL)
    assume(buffers.states != NULL and buffers.sinks != NULL)
    shape.n_series, shape.d = p, d  # They are literals where the caller's are.
    shape.conjugate = not is_literal(p) and model.conjugate
    locate(<const double**>records, Strided(group.records, 0, group.record_size), group.series, 0)
    if WIDTH == 1 and not routine:
        buffers.record = <real*>records[0]
    size = place_lane_record(&state, &shape, KNOWN if routine else method.estimator, buffers.record)
    if WIDTH > 1 and not routine and method.estimator == SCORING:
        if records[0][scoring_of(&state).buffered - state.record] > BUFFER_ROWS:
            size = moving_size(&state)  # The buffer is no longer used.
    size *= WIDTH > 1 or routine
    if buffers.inner != NULL:
        buffers.inner.state = state
    place_work(&work, &shape, &for_rows, &for_states, &for_sinks)
    work.routine, work.pending, work.inner = routine, splat(1), buffers.inner
    fill(work.vague, 0, p)
    work.defers_logs = rows.paths[PATH_LOG_DENSITY] == NULL
    open_matrices(&now, model, group.series, buffers.matrices)
    load(buffers.record, records, 0, size)
    if routine and not is_routine(model, &state, p):
        return
    if routine and method.estimator != KNOWN:
        locate(first_row, rows.y, group.series, group.row)
        for i in range(p):
            open_changes(&state, gather(first_row, i), i)
    run_forward(&now, method, rows, group, &state, &work, p, d)
    flush_logs(&state, &work)
    unload(records, buffers.record, 0, size)


cdef inline void run_tiny(
    const Model* model, const Method* method, const Rows* rows, LaneGroup* group, index p, index d
) noexcept nogil:
    cdef real record[TINY_BUFFER]
    cdef real for_rows[TINY_ARENA]
    cdef real for_states[TINY_ARENA]
    cdef real for_sinks[TINY_ARENA]
    cdef real for_matrices[TINY_BUFFER]
    cdef Buffers buffers = Buffers(
        &record[0], &for_rows[0], &for_states[0], &for_sinks[0], &for_matrices[0], NULL
    )
    run_group(model, method, rows, group, buffers, True, p, d)
    unpoison(for_rows, &for_rows[0] + TINY_ARENA)
    unpoison(for_states, &for_states[0] + TINY_ARENA)
    unpoison(for_sinks, &for_sinks[0] + TINY_ARENA)


cdef inline void run_few_states(
    const Model* model, const Method* method, const Rows* rows, LaneGroup* group, index p
) noexcept nogil:
    if model.d == 1:
        run_tiny(model, method, rows, group, p, 1)
    elif model.d == 2:
        run_tiny(model, method, rows, group, p, 2)
    elif model.d == 3:
        run_tiny(model, method, rows, group, p, 3)
    else:
        run_tiny(model, method, rows, group, p, 4)


cdef inline unrolled run_routine(
    const Model* model, const Method* method, const Rows* rows, LaneGroup* group
) noexcept nogil:
    if model.p == 1:
        run_few_states(model, method, rows, group, 1)
    else:
        run_few_states(model, method, rows, group, 2)


cdef inline unrolled run_any(
    const Model* model, const Method* method, const Rows* rows, LaneGroup* group, Scratch* scratch
) noexcept nogil:
    cdef index p = model.n_series, d = model.d
    cdef Buffers buffers
    cdef InnerStep inner
    place_buffers(&buffers, &inner, model, method.estimator, <real*>scratch.for_lanes)
    inner.group, inner.scratch = group, scratch
    assume(p > 0 and d > 0)
    if p == 1 and not model.conjugate:
        run_group(model, method, rows, group, buffers, False, 1, d)
    elif (p == 2 and not model.conjugate) or WIDTH == 1:
        run_group(model, method, rows, group, buffers, False, 2, d)
    else:
        run_group(model, method, rows, group, buffers, False, p, d)


cdef inline void run_lanes(
    const Model* model, const Method* method, const Rows* rows, LaneGroup* group, Scratch* scratch
) noexcept nogil:
    cdef index reached = -1
    if not is_tiny(model) or method.estimator == SCORING:
        run_any(model, method, rows, group, scratch)
        return
    while reached < group.row < group.stop:
        reached = group.row
        run_routine(model, method, rows, group)
        if group.row < group.stop:
            run_any(model, method, rows, group, scratch)
