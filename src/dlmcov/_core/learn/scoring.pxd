"""The scoring estimator: Fisher scoring row by row, with refits of the early rows."""

from dlmcov._core.learn.sensitivities cimport add_row_slopes
from dlmcov._core.learn.surrogate cimport climb, penalty
from dlmcov._core.step.kalman cimport finish_row, intervene
from dlmcov._core.step.row cimport advance_state
from dlmcov._core.step.work cimport *

cdef enum:
    FIRST_REFIT = 8
    MAX_REPLAYS = 30


cdef inline index scoring_work_size(const Model* model) noexcept nogil:
    """An anchor for the line search, then scratch for `add_row_slopes` or for `climb`."""
    cdef index p = model.p, k = n_parameters(p)
    return p * p + k * (p * p + p) + k * k + 2 * k + 8 * p * p


cdef inline unrolled add_slopes_pair(
    Scoring* own, const Matrices* now, Work* work, double obs_discount
) noexcept nogil:
    add_row_slopes(own, now, work, obs_discount, 2, 2)


cdef inline void add_slopes(
    const Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    cdef index p = now.model.p, d = now.model.d
    work.watchdog.effort += n_parameters(p) * step_effort(p, d)
    if p == 2 and d == 2:
        add_slopes_pair(&state.scoring, now, work, method.obs_discount)
    else:
        add_row_slopes(&state.scoring, now, work, method.obs_discount, p, d)


cdef inline unrolled climb_pair(
    index* defect, double* moved, const Matrices* now, State* state, Work* work
) noexcept nogil:
    defect[0] = climb(moved, now, state, work, 2, now.model.d)


cdef inline Status move_estimate(
    double* moved, const Matrices* now, State* state, Work* work
) noexcept nogil:
    cdef index defect = -1
    if now.model.p == 2:
        climb_pair(&defect, moved, now, state, work)
    else:
        defect = climb(moved, now, state, work, now.model.p, now.model.d)
    return OK if defect < 0 else fail(state, OBS_COV_SINGULAR, defect)


cdef inline standalone remember_row(
    const Matrices* now, State* state, const double* y
) noexcept nogil:
    """Before the step: put the row in the buffer while there is room."""
    cdef const Model* model = now.model
    cdef Scoring* own = &state.scoring
    cdef index buffered = <index>own.buffered[0]
    if buffered == 0:
        copy(own.start, state.record, state.common_size)
        copy(own.prior_cov, state.obs_cov, model.p * model.p)
        own.prior_weight[0] = state.weight[0]
    if buffered < BUFFER_ROWS:
        copy(own.buffer + buffered * buffer_width(model), y, model.p)
        copy(own.buffer + buffered * buffer_width(model) + model.p, now.exog, model.n_exog)
    own.buffered[0] += buffered <= BUFFER_ROWS


cdef inline void remember_intervention(
    const Model* model, Scoring* own, double discount, const double* shift
) noexcept nogil:
    """Let the slopes, and later refits, know of an intervention."""
    cdef double* slot
    rescale(own.cov_slopes, 1 / discount, n_parameters(model.p) * model.d * model.d)
    if 0 < own.buffered[0] < BUFFER_ROWS:
        slot = own.buffer + <index>own.buffered[0] * buffer_width(model) + model.p + model.n_exog
        slot[0] = (slot[0] + 1) / discount - 1
        add_scaled(slot + 1, 1, shift, model.d)


cdef inline Status replay(
    double* loglik, Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    """Step through the buffer with Σ held where it is, stopping short of the last `finish_row`."""
    cdef const Model* model = now.model
    cdef Scoring* own = &state.scoring
    cdef index t, p = model.p, d = model.d, width = buffer_width(model)
    cdef double row = state.row[0], rooted_rows = state.square_root_rows[0]
    cdef double total = state.loglik[0], weight = state.weight[0]
    cdef double* intervention
    cdef Status status = OK
    copy(work.observed_cov, state.obs_cov, p * p)
    copy(state.record, own.start, state.common_size)
    copy(state.obs_cov, work.observed_cov, p * p)
    fill(own.score, 0, own.start - own.score)
    loglik[0] = 0
    for t in range(<index>own.buffered[0]):
        if t > 0:
            finish_row(method, state, work, d)
        intervention = own.buffer + t * width + p + model.n_exog
        intervene(model, state, 1 / (1 + intervention[0]), intervention + 1)
        rescale(own.cov_slopes, 1 + intervention[0], n_parameters(p) * d * d)
        load_matrices(now, row_number(state))
        load_regressors(now, state, Timed(own.buffer + p, width, 0), t, p, d)
        copy(work.y, own.buffer + t * width, p)
        status = advance_state(now, method, state, work, False, p, d)
        if status != OK:
            break
        if work.has_forecast:
            add_slopes(now, method, state, work)
        if work.seen.size > 0:
            loglik[0] = method.obs_discount * loglik[0] + work.log_density
    state.row[0], state.square_root_rows[0] = row, rooted_rows
    state.loglik[0], state.weight[0] = total, weight
    return status


cdef inline Status refit(
    Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    """Maximise the penalised likelihood of the buffer, halving any move that lowers it."""
    cdef index i, j, attempt, p = now.model.p
    cdef double* anchor = work.extra
    cdef double objective = 0, moved = 0, best = -INFINITY
    cdef Status status
    # Few rows can leave Σ nearly singular in a wrong direction, which it turns away from only
    # slowly. So the search starts with weaker correlations.
    for i in range(p):
        for j in range(p):
            state.obs_cov[i * p + j] *= 1 if i == j else 0.8
    for attempt in range(MAX_REPLAYS):
        status = replay(&objective, now, method, state, work)
        if status != OK:
            return status
        objective += penalty(&state.scoring, state.obs_cov, state.weight[0], p, work.matrix)
        if objective < best and attempt < MAX_REPLAYS - 1:
            add_scaled(state.obs_cov, 1, anchor, p * p)
            rescale(state.obs_cov, 0.5, p * p)
            continue
        best = objective
        copy(anchor, state.obs_cov, p * p)
        status = move_estimate(&moved, now, state, work)
        if status != OK or moved < 0.01:
            return status
    return OK


cdef inline standalone learn_scoring(
    Status* status, Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    """After a step that made a forecast."""
    cdef Scoring* own = &state.scoring
    cdef index buffered = <index>own.buffered[0]
    cdef double moved, keep = method.obs_discount
    if work.seen.size > 0:
        state.weight[0] = keep * state.weight[0] + 1
        own.weights[0] = keep * own.weights[0] + 1
        own.squared_weights[0] = keep * keep * own.squared_weights[0] + 1
        own.prior_weight[0] = max(keep * own.prior_weight[0], min(own.prior_weight[0], 1.0))
    if buffered >= FIRST_REFIT and buffered & (buffered - 1) == 0 and own.weights[0] > 0:
        status[0] = refit(now, method, state, work.spare)
        work.calm = work.spare.calm
        return
    add_slopes(now, method, state, work)
    if work.seen.size > 0:
        status[0] = move_estimate(&moved, now, state, work)
