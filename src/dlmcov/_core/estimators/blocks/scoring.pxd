"""Fisher scoring in blocks, for any number of series.

S stays fixed over a block of rows, which wait in a buffer. The disturbance smoother then gives
their score, and S takes one step. If that goes far, the block is scored again from the new S.

A block has a sixteenth of the rows so far, or up to a quarter if that is fewer than p. It is
shorter under obs_discount, and a surprising row ends it. After 8, 16, 32, ... rows, while the
buffer holds them all, a *refit* scores all the rows instead.
"""

from dlmcov._core.estimators.blocks.fields cimport *
from dlmcov._core.estimators.blocks.replay cimport Replay, place_replay, replay_rows
from dlmcov._core.estimators.blocks.step cimport has_moved_far, take_step
from dlmcov._core.estimators.blocks.whitener cimport Step, place_step
from dlmcov._core.estimators.buffer cimport add_intervention, copy_exog
from dlmcov._core.estimators.shrinkage cimport shrink
from dlmcov._core.kalman.forms cimport check_obs_cov
from dlmcov._core.kalman.hold cimport can_hold, try_to_hold
from dlmcov._core.kalman.work cimport *

cdef enum:
    MAX_STEPS = 12  # on one block


cdef struct BlockWork:
    double* held_cov
    double* before  # the target, the counts and the ages before the block
    Replay replay
    Step step


cdef inline index place_block_work(
    BlockWork* space, const Model* model, const index* series, double* memory
) noexcept nogil:
    cdef Arena arena = Arena(memory, 0)
    space.held_cov = take_packed(&arena, model.d * model.d)
    space.before = take(&arena, averages_size(model.p))
    place_replay(&space.replay, &arena, model, series)
    space.step = place_step(&arena, model.p)
    return arena.used


cdef inline index blocks_work_size(const Model* model) noexcept nogil:
    cdef BlockWork space
    return place_block_work(&space, model, NULL, NULL)


cdef inline index next_refit(const Model* model, index rows) noexcept nogil:
    """The first waits for four rows beyond those that only resolve the states."""
    cdef index refit = 8
    while refit <= rows or refit < 4 + model.d // model.p - model.n_lags * model.p:
        refit *= 2
    return min(refit, longest_block(model)) if rows == 0 else refit


cdef inline void open_block(const Model* model, State* state) noexcept nogil:
    """This comes before each row for the buffer, and keeps the state before a block's first."""
    cdef Blocks blocks = blocks_of(state)
    if blocks.block_stop[0] == 0:
        blocks.block_stop[0], blocks.refits[0] = next_refit(model, 0), True
        blocks.prior_weight[0] = state.weight[0]
        copy(blocks.prior_cov, state.obs_cov, model.p * model.p)
        copy(blocks.start, state.record, state.common_size)
    if blocks.buffered[0] == blocks.block_first[0]:
        copy(blocks.block_start, state.record, state.common_size)


cdef inline Slot add_slot(const Model* model, State* state, const double* y) noexcept nogil:
    """Put a row into the buffer, without its exog and with no obs_scale."""
    cdef Blocks blocks = blocks_of(state)
    cdef Slot slot = slot_at(model, state, <index>blocks.buffered[0])
    copy(slot.y, y, model.p)
    copy(slot.intervention, blocks.intervention, 1 + model.d)
    fill(blocks.intervention, 0, 1 + model.d)
    slot.scale_root[0], blocks.buffered[0] = 0, blocks.buffered[0] + 1
    return slot


cdef inline void before_block_row(
    const Matrices* now, State* state, const Work* work
) noexcept nogil:
    """The first block begins with the first value that has a forecast."""
    cdef index i
    cdef bint has_begun = blocks_of(state).block_stop[0] > 0
    for i in range(0 if has_begun or state.lag_rows[0] < now.model.n_lags else now.model.p):
        has_begun |= not isnan(work.y[i])
    if has_begun:
        open_block(now.model, state)
    if state.steady[0]:
        copy(work.extra, state.cov, now.model.d * now.model.d)  # This is `held_cov`.


cdef inline void intervene_in_block(
    const Model* model, State* state, double discount, const double* shift
) noexcept nogil:
    add_intervention(blocks_of(state).intervention, discount, shift, model.d)
    state.steady[0] = False


cdef inline Status score_and_step(
    BlockWork* space, const Method* method, State* state, Work* work, bint is_refit, bint* repeats
) noexcept nogil:
    """Score the block, or all the rows, and move S. Set whether to do that again."""
    cdef Blocks blocks = blocks_of(state)
    cdef const Scores* scores = &space.replay.scores
    cdef index p = space.step.p, first = 0 if is_refit else <index>blocks.block_first[0]
    cdef const double* start = blocks.start if is_refit else blocks.block_start
    cdef Status status
    replay_rows(&status, &space.replay, method, state, work, start, first)
    if status == INTERRUPTED:
        return status
    if status != OK:
        return fail(state, status, <index>space.replay.state.culprit[0])
    if dot(scores.counts, scores.counts, p * p) == 0:
        return OK
    copy(blocks.target, space.before, averages_size(p))
    if is_refit:  # With no age, nothing is kept of the targets so far.
        fill(blocks.ages, 0, p)
        copy(blocks.target, state.obs_cov, p * p)
    take_step(&status, &space.step, method, state, scores)
    if status == OK and method.structure == SHRUNK:
        copy(state.plain_cov, state.obs_cov, p * p)
        if not shrink(method, state, work, p):
            return fail(state, LAPACK_FAILED, 0)
    repeats[0] = status == OK and has_moved_far(&space.step, state.obs_cov, is_refit)
    return status


cdef inline void adopt_state(State* state, const State* other, const Model* model) noexcept nogil:
    """Take the distribution of the states and the lags from the last replay."""
    cdef index d = model.d, n = model.n_lags * model.p, held = d * model.holds_inflation
    state.square_root[0], state.vague_left[0] = other.square_root[0], other.vague_left[0]
    state.holding[0], state.unsure[0] = other.holding[0], other.unsure[0]
    copy(state.mean, other.mean, d)
    copy(state.cov, other.cov, d * d)
    copy(state.held.idle, other.held.idle, held)
    copy(state.held.inflation, other.held.inflation, held * held)
    copy(state.lags, other.lags, n)
    copy(state.lag_cov, other.lag_cov, n * n)


cdef inline void plan_block(const Model* model, const Method* method, State* state) noexcept nogil:
    """Under obs_discount, refits end once the first rows have faded."""
    cdef Blocks blocks = blocks_of(state)
    cdef index n = <index>min(state.weight[0], 1e15), longest = longest_block(model)
    cdef index refit = next_refit(model, <index>blocks.buffered[0])
    cdef index length = max(n // 16, min(n // 4, max(model.p, <index>4)))
    if method.obs_discount < 1:  # Σ drifts, so the latest rows should not wait.
        length = max(n // 64, min(n // 4, <index>4))
    length = min(max(length, <index>1), longest)
    if refit > longest or refit * (1 - method.obs_discount) > 1:
        blocks.refits[0] = False
    blocks.block_first[0] = blocks.buffered[0] = blocks.buffered[0] * blocks.refits[0]
    blocks.block_stop[0] = min(blocks.buffered[0] + length, refit) if blocks.refits[0] else length


cdef inline Status finish_block(
    const Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    cdef Blocks blocks = blocks_of(state)
    cdef index n_steps = 0, first = <index>blocks.block_first[0]
    cdef bint is_refit = blocks.refits[0] and blocks.buffered[0] == next_refit(now.model, first)
    cdef bint repeats = True
    cdef Status status = OK
    cdef BlockWork space
    place_block_work(&space, now.model, now.series, work.extra)
    copy(space.before, blocks.target, averages_size(now.model.p))
    while repeats and n_steps < MAX_STEPS:
        repeats, n_steps = False, n_steps + 1
        status = score_and_step(&space, method, state, work, is_refit, &repeats)
    if status == OK and (is_refit or n_steps > 1):
        adopt_state(state, &space.replay.state, now.model)
    state.steady[0] = False
    plan_block(now.model, method, state)
    return status


cdef inline Status update_in_blocks(
    Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    """A stuck value goes into the buffer as a missing one."""
    cdef const Model* model = now.model
    cdef index i, p = model.p
    if blocks_of(state).block_stop[0] == 0:
        return OK
    cdef Status status = check_obs_cov(state, work, p)
    cdef Slot slot = add_slot(model, state, work.y)
    copy_exog(slot.exog, now)
    copy(slot.scale_root, now.obs_scale_root, p * (now.obs_scale_root != NULL))
    for i in range(p if work.is_stuck else 0):
        slot.y[i] = NAN if work.stuck[i] else slot.y[i]
    if work.seen.size > 0:
        state.weight[0] = method.obs_discount * state.weight[0] + 1
        blocks_of(state).prior_weight[0] *= method.obs_discount
    state.steady[0] *= can_hold(now, method, state, work)
    copy(state.cov, work.extra, model.d * model.d * <index>state.steady[0])
    # The first block waits for its refit, which may need all its rows to resolve the states.
    cdef bint ends = rows_left(state) == 0 or (
        work.distance >= surprising_distance(model, state) and blocks_of(state).precision[0] > 0
    )
    if status == OK and ends:
        status = finish_block(now, method, state, work.spare)
    cdef bint tries = ends or is_review(<index>blocks_of(state).buffered[0])
    if status == OK and tries and not state.steady[0] and can_hold(now, method, state, work):
        try_to_hold(now, method, state, work.spare, rows_left(state), state.weight[0])
    return status
