"""Paths of the model, from a known or an uncertain state."""

from dlmcov._core.dense cimport add_rows, apply
from dlmcov._core.draws cimport add_noise, bitgen_t, fill_normals
from dlmcov._core.records cimport (
    INTERRUPTED,
    OK,
    SIMULATION_VARIATES,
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


cdef inline void add_root_times(
    double* x, const double* root, const double* normals, index n
) noexcept nogil:
    """x += U'normals, where NULL stands for zero."""
    if root != NULL:
        add_rows(x, 1, normals, 1, root, n, n, n)


cdef inline Status simulate_rows(
    const Model* model, State* state, Work* work, const double* exog, index n_rows,
    double* y, double* states, bitgen_t* generator, index p, index d,
) noexcept nogil:
    cdef bint moves = model.evolution_root.data != NULL or model.frozen_root.data != NULL
    cdef index i, t, width = p + moves * d, first_row = <index>state.tally.row
    cdef index batch = max(SIMULATION_VARIATES // width, <index>1), drawn = 0
    cdef double* normals = work.variates
    cdef bint pair = p == 2 and d == 2
    cdef double[2] own_before, own_after, own_row  # unlike the workspace, these stay in registers
    cdef double* before = &own_before[0] if pair else state.mean
    cdef double* after = &own_after[0] if pair else work.prior_mean
    cdef double* row = &own_row[0] if pair else work.filled_row
    if not state.tally.square_root:
        cholesky(state.cov, state.cov, d)
    cholesky(work.obs_root, state.obs_cov, p)
    add_noise(state.mean, state.cov, d, generator)
    for i in range(d):
        before[i] = state.mean[i]
    for t in range(n_rows):
        if t == drawn:
            if interrupted(&work.watchdog, batch * (20 + d) * (p + d)):
                return INTERRUPTED
            drawn = min(t + batch, n_rows)
            normals = work.variates
            fill_normals(normals, (drawn - t) * width, generator)
        apply(after, at(model.transition, first_row + t), before, d, d)
        # The two roots fill different blocks, so they can share their variates.
        add_root_times(after, at(model.evolution_root, first_row + t), normals + p, d)
        add_root_times(after, at(model.frozen_root, first_row + t), normals + p, d)
        fill_design(work, model, state, exog + t * model.n_exog, first_row + t, p, d)
        apply(row, work.design, after, p, d)
        add_root_times(row, work.obs_root, normals, p)
        for i in range(p):
            y[t * p + i] = row[i]
        if model.n_lags > 0:
            push_lags(model, state, y + t * p)
        for i in range(d):
            before[i] = after[i]
            if states != NULL:
                states[t * d + i] = after[i]
        normals += width
    return OK


cdef inline unrolled simulate_path(
    Status* status, const Model* model, State* state, Work* work, const double* exog,
    index n_rows, double* y, double* states, void* generator,
) noexcept nogil:
    """Draw θ from the state's distribution, then n_rows rows. The state is used up."""
    cdef bitgen_t* bits = <bitgen_t*>generator
    cdef index p = model.p, d = model.d
    cdef Model constants = model[0]  # a copy that no store can change
    if p == 2 and d == 2:
        status[0] = simulate_rows(&constants, state, work, exog, n_rows, y, states, bits, 2, 2)
    else:
        status[0] = simulate_rows(model, state, work, exog, n_rows, y, states, bits, p, d)
