"""The scoring estimator: Fisher scoring row by row, with refits of the early rows."""

from libc.math cimport INFINITY

from dlmcov._core.dense cimport add_scaled, copy, fill, rescale
from dlmcov._core.kalman cimport fail, finish_row, intervene, kalman_step
from dlmcov._core.records cimport (
    OBS_COV_SINGULAR,
    OK,
    Method,
    Model,
    State,
    Status,
    Tally,
    Work,
    index,
    step_effort,
)
from dlmcov._core.scoring_state cimport (
    BUFFER_ROWS,
    FIRST_REFIT,
    Scoring,
    buffer_width,
    n_parameters,
    place_scoring,
)
from dlmcov._core.sensitivities cimport add_row_slopes
from dlmcov._core.simd cimport standalone, unrolled
from dlmcov._core.surrogate cimport climb, penalty

cdef enum:
    MAX_REPLAYS = 30


cdef inline unrolled add_slopes_pair(
    Scoring* own, const Model* model, Work* work, index row, double obs_discount
) noexcept nogil:
    add_row_slopes(own, model, work, row, obs_discount, 2, 2)


cdef inline void add_slopes(
    Scoring* own, const Model* model, const Method* method, const State* state, Work* work
) noexcept nogil:
    cdef index p = model.p, d = model.d, row = <index>state.tally.row
    work.watchdog.effort += n_parameters(p) * step_effort(p, d)
    if p == 2 and d == 2:
        add_slopes_pair(own, model, work, row, method.obs_discount)
    else:
        add_row_slopes(own, model, work, row, method.obs_discount, p, d)


cdef inline unrolled climb_pair(
    index* defect, double* moved, Scoring* own, State* state, Work* work, index d
) noexcept nogil:
    defect[0] = climb(moved, own, state.obs_cov, state.tally.weight, work, 2, d)


cdef inline Status move_estimate(
    double* moved, Scoring* own, State* state, Work* work, index p, index d
) noexcept nogil:
    cdef index defect = -1
    if p == 2:
        climb_pair(&defect, moved, own, state, work, d)
    else:
        defect = climb(moved, own, state.obs_cov, state.tally.weight, work, p, d)
    return OK if defect < 0 else fail(state, OBS_COV_SINGULAR, defect)


cdef inline standalone remember_row(
    const Model* model, State* state, const double* y, const double* exog
) noexcept nogil:
    """Before the step: put the row in the buffer while there is room."""
    cdef Scoring own
    cdef double* slot
    place_scoring(&own, model, state.extra)
    if own.tally.buffered == 0:
        copy(own.start, <double*>state.tally, state.extra - <double*>state.tally)
        copy(own.prior_cov, state.obs_cov, model.p * model.p)
        own.tally.prior_weight = state.tally.weight
    if own.tally.buffered < BUFFER_ROWS:
        slot = own.buffer + <index>own.tally.buffered * buffer_width(model)
        copy(slot, y, model.p)
        copy(slot + model.p, exog, model.n_exog)
    own.tally.buffered = min(own.tally.buffered + 1, BUFFER_ROWS + 1.0)


cdef inline void remember_intervention(
    const Model* model, State* state, double discount, const double* shift
) noexcept nogil:
    """Let the slopes, and later refits, know of an intervention."""
    cdef Scoring own
    cdef double* slot
    place_scoring(&own, model, state.extra)
    rescale(own.cov_slopes, 1 / discount, n_parameters(model.p) * model.d * model.d)
    if 0 < own.tally.buffered < BUFFER_ROWS:
        slot = own.buffer + <index>own.tally.buffered * buffer_width(model) + model.p + model.n_exog
        slot[0] = (slot[0] + 1) / discount - 1
        add_scaled(slot + 1, 1, shift, model.d)


cdef inline Status replay(
    double* loglik, Scoring* own, const Model* model, const Method* method, State* state, Work* work
) noexcept nogil:
    """Filter the buffer again with Σ held where it is, stopping short of the last `finish_row`."""
    cdef index t, p = model.p, d = model.d, k = n_parameters(p)
    cdef Tally now = state.tally[0]
    cdef double* slot
    cdef double* intervention
    cdef Status status
    copy(work.observed_cov, state.obs_cov, p * p)
    copy(<double*>state.tally, own.start, state.extra - <double*>state.tally)
    copy(state.obs_cov, work.observed_cov, p * p)
    fill(own.score, 0, own.start - own.score)
    loglik[0] = 0
    for t in range(<index>own.tally.buffered):
        if t > 0:
            finish_row(method, state, work, d)
        slot = own.buffer + t * buffer_width(model)
        intervention = slot + p + model.n_exog
        intervene(model, state, 1 / (1 + intervention[0]), intervention + 1)
        rescale(own.cov_slopes, 1 + intervention[0], k * d * d)
        status = kalman_step(model, method, state, work, slot, slot + p, p, d)
        if status != OK:
            state.tally.row = now.row
            return status
        if work.has_forecast:
            add_slopes(own, model, method, state, work)
        if work.n_observed > 0:
            loglik[0] = method.obs_discount * loglik[0] + work.log_density
    state.tally.loglik = now.loglik
    state.tally.weight = now.weight
    state.tally.square_root_rows = now.square_root_rows
    return OK


cdef inline Status refit(
    Scoring* own, const Model* model, const Method* method, State* state, Work* work
) noexcept nogil:
    """Maximise the penalised likelihood of the buffer, halving any move that lowers it."""
    cdef index i, j, attempt, p = model.p
    cdef double* anchor = work.extra
    cdef double objective = 0, moved = 0, best = -INFINITY
    cdef Status status
    # Few rows can leave Σ nearly singular in a wrong direction, which it turns away from only
    # slowly. So the search starts with weaker correlations.
    for i in range(p):
        for j in range(p):
            state.obs_cov[i * p + j] *= 1 if i == j else 0.8
    for attempt in range(MAX_REPLAYS):
        status = replay(&objective, own, model, method, state, work)
        if status != OK:
            return status
        objective += penalty(own, state.obs_cov, state.tally.weight, p, work.matrix)
        if objective < best and attempt < MAX_REPLAYS - 1:
            add_scaled(state.obs_cov, 1, anchor, p * p)
            rescale(state.obs_cov, 0.5, p * p)
            continue
        best = objective
        copy(anchor, state.obs_cov, p * p)
        status = move_estimate(&moved, own, state, work, p, model.d)
        if status != OK or moved < 0.01:
            return status
    return OK


cdef inline standalone learn_scoring(
    Status* status, const Model* model, const Method* method, State* state, Work* work
) noexcept nogil:
    """After a step that made a forecast."""
    cdef Scoring own
    cdef index buffered
    cdef double moved, keep = method.obs_discount
    if work.obs_rank_defect >= 0:
        status[0] = fail(state, OBS_COV_SINGULAR, work.obs_rank_defect)
        return
    place_scoring(&own, model, state.extra)
    if work.n_observed > 0:
        state.tally.weight = keep * state.tally.weight + 1
        own.tally.weights = keep * own.tally.weights + 1
        own.tally.squared_weights = keep * keep * own.tally.squared_weights + 1
        own.tally.prior_weight = max(
            keep * own.tally.prior_weight, min(own.tally.prior_weight, 1.0)
        )
    buffered = <index>own.tally.buffered
    if buffered >= FIRST_REFIT and buffered & (buffered - 1) == 0 and own.tally.weights > 0:
        status[0] = refit(&own, model, method, state, work)
        return
    add_slopes(&own, model, method, state, work)
    if work.n_observed > 0:
        status[0] = move_estimate(&moved, &own, state, work, model.p, model.d)
