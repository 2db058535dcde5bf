"""The scoring estimator's buffer of early rows: filling it, and taking a row from it."""

from dlmcov._core.estimators.sensitivities cimport advance_derivatives
from dlmcov._core.estimators.scoring_fields cimport *
from dlmcov._core.kalman.work cimport *


cdef inline index buffered_rows(const State* state) noexcept nogil:
    return <index>lane_get(scoring_of(state).buffered, 0)


cdef inline void copy_exog(real* out, const Matrices* now) noexcept nogil:
    """Take the row's exog back from its inputs, its step and its design."""
    cdef const Model* model = now.model
    cdef index k
    if not IN_LANES and model.control.data != NULL:
        copy(out, <const real*>now.inputs, model.n_exog)
    if is_continuous(model):
        out[model.n_exog - 1] = now.step
    for k in range(model.n_regressors):
        if model.regressors[2 * k + 1] < model.n_exog:
            out[model.regressors[2 * k + 1]] = now.design[model.regressors[2 * k]]


cdef inline void add_intervention(
    real* total, double discount, const real* shift, index d
) noexcept nogil:
    """`total` is 1/δ - 1 and the shift of all that have come before one row."""
    total[0] = (total[0] + 1.0) / splat(discount) - 1.0
    add_scaled(total + 1, splat(1), shift, d)


cdef inline standalone remember_row(
    const Matrices* now, State* state, const real* y
) noexcept nogil:
    """Put the row in the buffer, before its step and while there is space."""
    cdef const Model* model = now.model
    cdef Scoring scoring = scoring_of(state)
    cdef index buffered = buffered_rows(state)
    cdef real* slot = scoring.buffer + min(buffered, <index>BUFFER_ROWS) * buffer_width(model)
    if buffered == 0:
        copy(scoring.start, state.record, state.common_size)
        copy(scoring.prior_cov, state.obs_cov, model.p * model.p)
        scoring.prior_weight[0] = state.weight[0]
    if buffered < BUFFER_ROWS:
        copy(slot, y, model.p)
        copy_exog(slot + model.p, now)
    scoring.buffered[0] += splat(buffered <= BUFFER_ROWS)


cdef inline void remember_intervention(
    const Model* model, State* state, double discount, const real* shift
) noexcept nogil:
    """Apply an intervention to the derivatives, and keep it for later refits."""
    cdef Scoring scoring = scoring_of(state)
    cdef index buffered = <index>lane_get(scoring.buffered, 0)
    cdef real* slot
    rescale(scoring.cov_slopes, splat(1 / discount), n_parameters(model.p) * model.d * model.d)
    if 0 < buffered < BUFFER_ROWS:
        slot = scoring.buffer + buffered * buffer_width(model) + model.p + model.n_exog
        add_intervention(slot, discount, shift, model.d)


cdef inline real* intervention_at(const Model* model, const State* state, index t) noexcept nogil:
    """1/δ - 1 and the shift, or NULL if nothing was done before row t."""
    cdef real* slot = scoring_of(state).buffer + t * buffer_width(model) + model.p + model.n_exog
    cdef bint nothing = True
    cdef index j
    for j in range(model.d + 1):
        nothing &= all_below(slot[j], splat(1e-300)) & all_below(splat(-1e-300), slot[j])
    return <real*>NULL if nothing else slot


cdef inline real begin_buffered_row(
    Matrices* now, State* state, Work* work, index t
) noexcept nogil:
    """Get ready for the step. Return the log-likelihood so far."""
    cdef const Model* model = now.model
    cdef index k, source, p = model.p, d = model.d
    cdef const real* slot = scoring_of(state).buffer + t * buffer_width(model)
    cdef const real* intervention = <real*>NULL if IN_LANES else intervention_at(model, state, t)
    cdef real value
    if intervention != NULL:
        intervene(model, state, reciprocal(1.0 + intervention[0]), intervention + 1)
        rescale(scoring_of(state).cov_slopes, 1.0 + intervention[0], n_parameters(p) * d * d)
    load_at_step(now, row_number(state), slot + p + model.n_exog - 1)
    load_inputs(now, Strided(<const double*>(slot + p), 0, 0), 0)
    for k in range(model.n_regressors):
        source = model.regressors[2 * k + 1] - model.n_exog
        value = slot[p + model.n_exog + source] if source < 0 else state.lags[source]
        put_regressor(now, k, value, p, d)
    copy(work.y, slot, p)
    return state.loglik[0]


cdef inline void end_buffered_row(
    const Matrices* now, const Method* method, State* state, Work* work, real before
) noexcept nogil:
    """Advance the derivatives after the step. The log-likelihood fades under obs_discount."""
    if work.has_forecast:
        advance_derivatives(now, method, state, work)
        if not IN_LANES and work.is_stuck:
            work.log_density -= work.stuck_density
        state.loglik[0] = choose(
            work.seen.count, method.obs_discount * before + work.log_density, before
        )
