"""Recursive Fisher scoring for Σ, with refits of the early rows by maximum likelihood."""

from dlmcov._core.estimators.buffer cimport buffered_rows
from dlmcov._core.estimators.restart cimport watch_derivatives
from dlmcov._core.estimators.sensitivities cimport advance_derivatives
from dlmcov._core.estimators.surrogate cimport newton_size, move_estimate, penalty
from dlmcov._core.estimators.scoring_fields cimport *
from dlmcov._core.kalman.work cimport *

cdef enum:
    FIRST_REFIT = 8
    MAX_REPLAYS = 30


cdef struct Replayer:
    # Each forward loop has a way to filter the buffer again.
    Status (*run)(Matrices*, const Method*, State*, Work*, void*) noexcept nogil
    void* context
    real* finished  # room for the `moving_size` numbers of lanes whose refit is over; or NULL


cdef inline index scoring_work_size(const Model* model) noexcept nogil:
    """The scratch has a line search's anchor, then space for derivatives or Newton's steps."""
    cdef index p = model.p, k = n_parameters(p)
    return p * p + max(k * (p * p + p) + k * k, newton_size(p))


cdef inline index moving_size(const State* state) noexcept nogil:
    """The front of the record, which is all that a step can spoil."""
    return scoring_of(state).start - state.record


cdef inline Status replay(
    real* loglik, Matrices* now, const Method* method, State* state, Work* work, Replayer replayer
) noexcept nogil:
    """Go through the buffer with Σ held where it is."""
    cdef Scoring scoring = scoring_of(state)
    cdef index p = now.model.p
    cdef real row = state.row[0], rooted_rows = state.square_root_rows[0]
    cdef real total = state.loglik[0], weight = state.weight[0]
    cdef Status status
    copy(work.observed_cov, state.obs_cov, p * p)
    copy(state.record, scoring.start, state.common_size)
    copy(state.obs_cov, work.observed_cov, p * p)
    fill(scoring.score, 0, scoring.start - scoring.score)
    state.loglik[0] = splat(0)
    status = replayer.run(now, method, state, work, replayer.context)
    loglik[0], state.row[0], state.square_root_rows[0] = state.loglik[0], row, rooted_rows
    state.loglik[0], state.weight[0] = total, weight
    return status


cdef inline Status refit(
    Matrices* now, const Method* method, State* state, Work* work, Replayer replayer
) noexcept nogil:
    """Maximise the penalised likelihood of the buffer, halving any move that lowers it."""
    cdef index i, j, left, p = now.model.p, size = 0 if WIDTH == 1 else moving_size(state)
    cdef real* anchor = work.extra
    cdef real objective = splat(0), moved = splat(0), best = splat(-INFINITY), going = splat(1)
    cdef real fell, ends
    cdef Status status
    # Few rows can leave Σ nearly singular in a wrong direction, which it turns away from only
    # slowly. So the search starts with weaker correlations.
    for i in range(p):
        for j in range(p):
            state.obs_cov[i * p + j] *= splat(1 if i == j else 0.8)
    for left in range(MAX_REPLAYS - 1, -1, -1):
        status = replay(&objective, now, method, state, work, replayer)
        if status != OK:
            return status
        objective += penalty(state, p, anchor + p * p)
        fell = flag_below(objective, best) * splat(left > 0)
        best, ends = choose(fell, best, objective), going * (1.0 - fell)
        for i in range(p * p):
            anchor[i] = choose(fell, anchor[i], state.obs_cov[i])
            state.obs_cov[i] = 0.5 * (state.obs_cov[i] + anchor[i])
        if none_set(ends):
            continue
        move_estimate(&status, &moved, ends, now, state, work)
        ends *= flag_below(moved, splat(0.01 if left > 0 else INFINITY))
        going -= ends
        for i in range(size):
            replayer.finished[i] = choose(ends, state.record[i], replayer.finished[i])
        if status != OK or none_set(going):
            break
    copy(state.record, replayer.finished, size)
    return status


cdef inline standalone learn_scoring(
    Status* status, Matrices* now, const Method* method, State* state, Work* work, Replayer replayer
) noexcept nogil:
    """Update S, after a step that made a forecast."""
    cdef Scoring scoring = scoring_of(state)
    cdef index buffered = buffered_rows(state)
    cdef real moved, seen = flag_below(splat(0), work.seen.count)
    cdef real keep = choose(seen, splat(method.obs_discount), splat(1))
    state.weight[0] = keep * state.weight[0] + seen
    scoring.weights[0] = keep * scoring.weights[0] + seen
    scoring.squared_weights[0] = keep * keep * scoring.squared_weights[0] + seen
    scoring.prior_weight[0] = most(
        keep * scoring.prior_weight[0], least(scoring.prior_weight[0], splat(1))
    )
    if buffered >= FIRST_REFIT and buffered & (buffered - 1) == 0:
        if all_below(splat(0), scoring.weights[0]):
            status[0] = refit(now, method, state, work.spare, replayer)
            work.well_conditioned = work.spare.well_conditioned
            return
        if IN_LANES:
            status[0] = DECLINED
            return
    watch_derivatives(now.model, state, work, seen)
    advance_derivatives(now, method, state, work)
    if not none_set(seen):
        move_estimate(status, &moved, seen, now, state, work)
