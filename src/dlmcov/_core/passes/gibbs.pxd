"""One sweep of the blocked Gibbs sampler: the states given Σ, then Σ (and Ω) given the states."""

from dlmcov._core.passes.backward cimport Tape, sample_states
from dlmcov._core.passes.schedule cimport filter_one
from dlmcov._core.passes.workspace cimport Workspace, open_workspace
from dlmcov._core.step.condition cimport factor_seen
from dlmcov._core.step.work cimport *
from dlmcov._core.within.draws cimport (
    add_noise, bitgen_t, draw_inverse_wishart, random_standard_normal_fill,
)


cdef inline Status draw_states(
    const Model* model, const Method* method, const Rows* given, double* record, Chain* chain,
    Scratch* scratch,
) noexcept nogil:
    """Forward filtering and backward sampling, with the normal variates in chain.normals."""
    cdef index d = model.d
    cdef Rows rows = given[0]
    cdef State state
    cdef Status status
    place_state(&state, model, KNOWN, record, NULL)
    cdef Tape tape = Tape(row_number(&state), rows.n_rows, chain.states, chain.roots, NULL)
    copy(tape.means, state.mean, d)
    copy(tape.roots, state.cov, d * d)
    if not is_rooted(&state):
        cholesky(tape.roots, tape.roots, d)
    rows.paths[PATH_STATE_MEAN] = tape.means + d
    rows.paths[PATH_STATE_ROOT] = tape.roots + d * d
    rows.paths[PATH_DESIGN] = chain.designs
    status = filter_one(model, method, &rows, &state, scratch)
    return sample_states(model, tape, chain.normals, scratch) if status == OK else status


cdef inline standalone draw_error(
    double* residual, Work* work, const double* obs_cov, const double* noise, index p,
    bitgen_t* generator,
) noexcept nogil:
    """Draw ε given the observed entries of ε + noise, by correcting an unconditional draw."""
    cdef index q = work.seen.size
    cdef double* gap = work.white_error
    cdef double* total = work.observed_cov
    seen_rows(gap, residual, &work.seen, p, 1)
    fill(residual, 0, p)
    add_noise(residual, work.obs_root, p, generator)
    copy(work.u, residual, p)
    copy(total, obs_cov, p * p)
    if noise != NULL:
        cholesky(work.sorted, noise, p)
        add_noise(work.u, work.sorted, p, generator)
        add_scaled(total, 1, noise, p * p)
    seen_rows(work.u, work.u, &work.seen, p, 1)
    add_scaled(gap, -1, work.u, q)
    factor_seen(work, total, q, p)
    seen_rows(work.loadings, obs_cov, &work.seen, p, p)
    whiten(work.loadings, work.part_root, q, p)
    whiten(gap, work.part_root, q, 1)
    add_combination(residual, residual, gap, work.loadings, q, p)


cdef inline Status draw_obs_cov(
    State* state, Work* work, const Rows* rows, Timed noises, Chain* chain, bitgen_t* generator,
    index p, index d,
) noexcept nogil:
    """Σ ~ IW(n_0 + N + p - 1, n_0 S_0 + Σ ε ε'), over the N rows that have an observation."""
    cdef double* scale = work.forecast_cov
    cdef double* residual = work.vector
    cdef double dof = chain.obs_weight + p - 1
    cdef const double* y
    cdef const double* noise
    cdef index t, i, defect, first_row = row_number(state) - rows.n_rows
    copy(scale, chain.obs_scale, p * p)
    cholesky(work.obs_root, chain.obs_cov, p)
    for t in range(rows.n_rows):
        y = at(rows.y, 0, t)
        find_seen(&work.seen, y, p)
        if work.seen.size == 0:
            continue
        for i in range(p):
            residual[i] = y[i] - dot(
                chain.designs + (t * p + i) * d, chain.states + (t + 1) * d, d
            )
        noise = at(noises, 0, first_row + t)
        if noise != NULL or not work.seen.complete:
            draw_error(residual, work, chain.obs_cov, noise, p, generator)
        rank_update(scale, 1, 1, residual, p)
        dof += 1
    defect = draw_inverse_wishart(chain.obs_cov, scale, dof, p, generator, work.matrix)
    return OK if defect < 0 else fail(state, OBS_COV_SINGULAR, defect)


cdef inline unrolled draw_obs_cov_of_pair(
    Status* status, State* state, Work* work, const Rows* rows, Timed noises, Chain* chain,
    bitgen_t* generator,
) noexcept nogil:
    status[0] = draw_obs_cov(state, work, rows, noises, chain, generator, 2, 2)


cdef inline Status draw_evolution(
    const Model* model, State* state, Work* work, index n_rows, Chain* chain, bitgen_t* generator
) noexcept nogil:
    """Each block of Ω from its inverse-Wishart conditional, given ω_t = θ_t - G θ_(t-1)."""
    cdef index t, i, j, group, size, d = model.d, first_row = row_number(state) - n_rows
    cdef double* scale = work.prior_cov
    cdef double* shock = work.prior_mean
    cdef double* block = work.matrix
    cdef index* members = <index*>work.vector
    copy(scale, chain.evolution_scale, d * d)
    for t in range(n_rows):
        apply(shock, at(model.transition, 0, first_row + t), chain.states + t * d, d, d)
        for j in range(d):
            shock[j] = chain.states[(t + 1) * d + j] - shock[j]
        rank_update(scale, 1, 1, shock, d)
    for group in range(chain.n_groups):
        size = 0
        for j in range(d):
            if chain.groups[j] == group:
                members[size] = j
                size += 1
        for i in range(size * size):
            block[i] = scale[members[i // size] * d + members[i % size]]
        if draw_inverse_wishart(
            block, block, chain.evolution_weight + n_rows + size - 1, size, generator, block + d * d
        ) >= 0:
            return fail(state, STATE_OVERFLOW, members[0])
        for i in range(size * size):
            chain.evolution[members[i // size] * d + members[i % size]] = block[i]
    cholesky(chain.evolution_root, chain.evolution, d)
    return OK


cdef inline Status gibbs_sweep(
    const Model* model, const Method* method, const Rows* rows, double* record, Chain* chain,
    void* bits, Scratch* scratch,
) noexcept nogil:
    """From the prior's record. If Ω is sampled, the model's must be the chain's own arrays."""
    cdef bitgen_t* generator = <bitgen_t*>bits
    cdef index p = model.p, d = model.d
    cdef Workspace space
    cdef State state
    cdef Status status
    place_state(&state, model, KNOWN, record, NULL)
    copy(state.obs_cov, chain.obs_cov, p * p)
    random_standard_normal_fill(generator, (rows.n_rows + 1) * d, chain.normals)
    status = draw_states(model, method, rows, record, chain, scratch)
    if status != OK:
        return status
    open_workspace(&space, model, KNOWN, 0, scratch)
    if p == 2 and d == 2:
        draw_obs_cov_of_pair(&status, &state, &space.work, rows, model.noise, chain, generator)
    else:
        status = draw_obs_cov(&state, &space.work, rows, model.noise, chain, generator, p, d)
    if status == OK and chain.evolution_scale != NULL:
        return draw_evolution(model, &state, &space.work, rows.n_rows, chain, generator)
    return status
