"""One sweep of the blocked Gibbs sampler: the states given Σ, then Σ (and Ω) given the states."""

from dlmcov._core.backward cimport sample_backward
from dlmcov._core.dense cimport add_rows, apply, copy, dot, fill, select_block, select_rows
from dlmcov._core.draws cimport (
    add_noise,
    bitgen_t,
    draw_inverse_wishart,
    random_standard_normal_fill,
)
from dlmcov._core.kalman cimport fail, find_observed, finish_row, kalman_step
from dlmcov._core.paths cimport copy_state_root
from dlmcov._core.products cimport add_cross_product
from dlmcov._core.records cimport (
    OBS_COV_SINGULAR,
    OK,
    STATE_OVERFLOW,
    Chain,
    Method,
    Model,
    Rows,
    State,
    Status,
    Work,
    at,
    index,
)
from dlmcov._core.simd cimport standalone, unrolled
from dlmcov._core.triangular cimport cholesky, whiten


cdef inline Status draw_states(
    const Model* model, const Method* method, State* state, Work* work, const Rows* rows,
    Chain* chain, index p, index d,
) noexcept nogil:
    """Forward filtering and backward sampling, with the normal variates in chain.normals."""
    cdef index t, first_row = <index>state.tally.row
    cdef Status status
    for t in range(rows.n_rows + 1):
        copy(chain.states + t * d, state.mean, d)
        copy_state_root(chain.roots + t * d * d, state, d)
        if t == rows.n_rows:
            break
        status = kalman_step(
            model, method, state, work, rows.y + t * p, rows.exog + t * model.n_exog, p, d
        )
        if status != OK:
            return status
        finish_row(method, state, work, d)
        if chain.designs != NULL:
            copy(chain.designs + t * p * d, work.design, p * d)
    return sample_backward(
        model, work, chain.states, chain.roots, chain.normals, first_row, rows.n_rows, d
    )


cdef inline standalone complete_residual(
    double* residual, Work* work, const double* obs_cov, index p, bitgen_t* generator
) noexcept nogil:
    """Draw the missing entries of ε given the rest, by correcting an unconditional draw."""
    cdef index i, q = work.n_observed
    cdef double* gap = work.white_error
    cdef double* loadings = work.observed_cov
    for i in range(q):
        gap[i] = residual[work.observed[i]]
    fill(residual, 0, p)
    add_noise(residual, work.obs_root, p, generator)
    for i in range(q):
        gap[i] -= residual[work.observed[i]]
    select_block(work.observed_root, obs_cov, work.observed, q, p)
    cholesky(work.observed_root, work.observed_root, q)
    select_rows(loadings, obs_cov, work.observed, q, p)
    whiten(loadings, work.observed_root, q, p)
    whiten(gap, work.observed_root, q, 1)
    add_rows(residual, 1, gap, 1, loadings, p, q, p)


cdef inline Status draw_obs_cov(
    State* state, Work* work, const Rows* rows, Chain* chain, bitgen_t* generator, index p, index d
) noexcept nogil:
    """Σ ~ IW(n_0 + N + p - 1, n_0 S_0 + Σ ε ε'), over the N rows that have an observation."""
    cdef double* scale = work.forecast_cov
    cdef double* residual = work.vector
    cdef double dof = chain.obs_weight + p - 1
    cdef index t, i, q, defect
    copy(scale, chain.obs_scale, p * p)
    cholesky(work.obs_root, chain.obs_cov, p)
    for t in range(rows.n_rows):
        q = find_observed(work, rows.y + t * p, p)
        if q == 0:
            continue
        for i in range(p):
            residual[i] = rows.y[t * p + i] - dot(
                chain.designs + (t * p + i) * d, chain.states + (t + 1) * d, d
            )
        if q < p:
            complete_residual(residual, work, chain.obs_cov, p, generator)
        add_cross_product(scale, 1, residual, residual, p, 1, p)
        dof += 1
    defect = draw_inverse_wishart(chain.obs_cov, scale, dof, p, generator, work.matrix)
    return OK if defect < 0 else fail(state, OBS_COV_SINGULAR, defect)


cdef inline standalone draw_evolution(
    Status* status, const Model* model, State* state, Work* work, index n_rows, Chain* chain,
    bitgen_t* generator,
) noexcept nogil:
    """Each block of Ω from its inverse-Wishart conditional, given ω_t = θ_t - G θ_(t-1)."""
    cdef index t, i, j, group, size, d = model.d, first_row = <index>state.tally.row - n_rows
    cdef double* scale = work.prior_cov
    cdef double* shock = work.prior_mean
    cdef double* block = work.matrix
    cdef index* members = <index*>work.vector
    copy(scale, chain.evolution_scale, d * d)
    for t in range(n_rows):
        apply(shock, at(model.transition, first_row + t), chain.states + t * d, d, d)
        for j in range(d):
            shock[j] = chain.states[(t + 1) * d + j] - shock[j]
        add_cross_product(scale, 1, shock, shock, d, 1, d)
    for group in range(chain.n_groups):
        size = 0
        for j in range(d):
            if chain.groups[j] == group:
                members[size] = j
                size += 1
        select_block(block, scale, members, size, d)
        if draw_inverse_wishart(
            block, block, chain.evolution_weight + n_rows + size - 1, size, generator, block + d * d
        ) >= 0:
            status[0] = fail(state, STATE_OVERFLOW, members[0])
            return
        for i in range(size):
            for j in range(size):
                chain.evolution[members[i] * d + members[j]] = block[i * size + j]
    cholesky(chain.evolution_root, chain.evolution, d)


cdef inline Status sweep(
    const Model* model, const Method* method, State* state, Work* work, const Rows* rows,
    Chain* chain, bitgen_t* generator, index p, index d,
) noexcept nogil:
    cdef Status status
    copy(<double*>state.tally, chain.start, state.extra - <double*>state.tally)
    copy(state.obs_cov, chain.obs_cov, p * p)
    random_standard_normal_fill(generator, (rows.n_rows + 1) * d, chain.normals)
    status = draw_states(model, method, state, work, rows, chain, p, d)
    if status == OK:
        status = draw_obs_cov(state, work, rows, chain, generator, p, d)
    if status == OK and chain.evolution_scale != NULL:
        draw_evolution(&status, model, state, work, rows.n_rows, chain, generator)
    return status


cdef inline unrolled sweep_pair(
    Status* status, const Model* model, const Method* method, State* state, Work* work,
    const Rows* rows, Chain* chain, bitgen_t* generator,
) noexcept nogil:
    status[0] = sweep(model, method, state, work, rows, chain, generator, 2, 2)


cdef inline Status gibbs_sweep(
    const Model* model, const Method* method, State* state, Work* work, const Rows* rows,
    Chain* chain, void* generator,
) noexcept nogil:
    """If Ω is sampled, the model's Ω and its root must be the chain's own arrays."""
    cdef Status status = OK
    if model.p == 2 and model.d == 2:
        sweep_pair(&status, model, method, state, work, rows, chain, <bitgen_t*>generator)
        return status
    return sweep(model, method, state, work, rows, chain, <bitgen_t*>generator, model.p, model.d)
