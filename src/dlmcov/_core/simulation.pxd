"""Paths of the model, from a known or an uncertain state."""

from dlmcov._core.dense cimport apply, copy
from dlmcov._core.draws cimport add_noise, bitgen_t
from dlmcov._core.records cimport (
    INTERRUPTED,
    OK,
    Model,
    State,
    Status,
    Work,
    at,
    index,
    interrupted,
)
from dlmcov._core.regressors cimport fill_design, push_lags
from dlmcov._core.simd cimport unrolled
from dlmcov._core.triangular cimport cholesky


cdef inline Status simulate_rows(
    const Model* model, State* state, Work* work, const double* exog, index n_rows,
    double* y, double* states, bitgen_t* generator, index p, index d,
) noexcept nogil:
    cdef index t, row
    if not state.tally.square_root:
        cholesky(state.cov, state.cov, d)
    cholesky(work.obs_root, state.obs_cov, p)
    add_noise(state.mean, state.cov, d, generator)
    for t in range(n_rows):
        if interrupted(&work.watchdog, (20 + d) * (p + d)):
            return INTERRUPTED
        row = <index>state.tally.row
        if model.transition.data != NULL:
            apply(work.prior_mean, at(model.transition, row), state.mean, d, d)
            copy(state.mean, work.prior_mean, d)
        add_noise(state.mean, at(model.evolution_root, row), d, generator)
        add_noise(state.mean, at(model.frozen_root, row), d, generator)
        fill_design(work, model, state, exog + t * model.n_exog, p, d)
        apply(y + t * p, work.design, state.mean, p, d)
        add_noise(y + t * p, work.obs_root, p, generator)
        if model.n_lags > 0:
            push_lags(model, state, y + t * p)
        if states != NULL:
            copy(states + t * d, state.mean, d)
        state.tally.row += 1
    return OK


cdef inline unrolled simulate_path(
    Status* status, const Model* model, State* state, Work* work, const double* exog,
    index n_rows, double* y, double* states, void* generator,
) noexcept nogil:
    """Draw θ from the state's distribution, then n_rows rows. The state is used up."""
    cdef bitgen_t* bits = <bitgen_t*>generator
    cdef index p = model.p, d = model.d
    if p == 2 and d == 2:
        status[0] = simulate_rows(model, state, work, exog, n_rows, y, states, bits, 2, 2)
    else:
        status[0] = simulate_rows(model, state, work, exog, n_rows, y, states, bits, p, d)
