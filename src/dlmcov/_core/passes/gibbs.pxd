"""One sweep of the blocked Gibbs sampler: the states given Σ, then Σ (and Ω) given the states."""

from libc.string cimport memset

from dlmcov._core.passes.backward cimport backward_effort, group_of, sample_states
from dlmcov._core.passes.schedule cimport filter_together
from dlmcov._core.passes.workspace cimport Workspace, open_workspace
from dlmcov._core.kalman.condition cimport factor_seen
from dlmcov._core.kalman.work cimport *
from dlmcov._core.linalg.single.draws cimport add_noise, bitgen_t, draw_inverse_wishart
from dlmcov._core.linalg.single.ziggurat cimport fill_by_ziggurat, fill_from_new_stream


cdef inline index write_priors(
    const Model* model, Batch batch, const Chains* chains, index entries
) noexcept nogil:
    """Put each prior's mean and root in its chain's first entry, and return their row."""
    cdef index i, d = model.d
    cdef State state
    cdef double* root
    for i in range(batch.count):
        place_state(&state, model, batch.records + i * batch.record_size)
        root = chains.roots + i * entries * d * d
        copy(chains.states + i * entries * d, state.mean, d)
        copy(root, state.cov, d * d)
        if not is_rooted(&state):
            cholesky(root, root, d)
    return row_number(&state)


cdef inline Status draw_states_in_lanes(
    const Model* model, const Rows* rows, Batch batch, const Chains* chains, Scratch* scratch
) noexcept nogil:
    """Draw the states by the backward information filter. The records move on only in their row."""
    cdef const Lanes* lanes = <const Lanes*>chains.lanes
    cdef index i, row = write_priors(model, batch, chains, rows.n_rows + 1)
    cdef LaneGroup group
    cdef State state
    for i in range((batch.count - 1) // lanes.width + 1):
        group = group_of(i * lanes.width, min((i + 1) * lanes.width, batch.count), row)
        if not lanes.sample(model, rows, chains, &group):
            return DECLINED
        if interrupted(&scratch.watchdog, rows.n_rows * backward_effort(model)):
            return INTERRUPTED
    for i in range(batch.count):
        place_state(&state, model, batch.records + i * batch.record_size)
        state.row[0] += rows.n_rows
    return OK


cdef inline Status draw_states(
    const Model* model, const Method* method, const Rows* given, Batch batch, const Chains* chains,
    Scratch* scratch,
) noexcept nogil:
    """Draw the states by FFBS, with the normal variates in chains.normals."""
    cdef index d = model.d, entries = given.n_rows + 1
    cdef Rows rows = given[0]
    cdef Tape tape
    memset(&tape, 0, sizeof(Tape))
    tape.means, tape.roots, tape.normals = chains.states, chains.roots, chains.normals
    tape.exog, tape.n_rows = rows.exog, rows.n_rows
    tape.first_row = write_priors(model, batch, chains, entries)
    rows.spare_rows = 1
    rows.paths[PATH_STATE_MEAN] = tape.means + d
    rows.paths[PATH_STATE_ROOT] = tape.roots + d * d
    rows.paths[PATH_DESIGN] = chains.designs
    if chains.steady != NULL:
        tape.steady, rows.paths[PATH_STEADY] = chains.steady, chains.steady + 1
        fill(tape.steady, 0, batch.count * entries)
    if method.keeps_rotations:
        tape.rotations = chains.rotations
        rows.paths[PATH_ROTATIONS] = chains.rotations + rotations_size(model)
    return filter_together(model, method, &rows, batch, scratch) or sample_states(
        model, method, &tape, batch.count, scratch
    )


cdef inline Chains chain_of(
    const Chains* chains, index i, const Model* model, index n_rows
) noexcept nogil:
    cdef Chains chain = chains[0]
    cdef index p = model.p, d = model.d
    chain.obs_cov += i * p * p
    chain.obs_scale += i * p * p
    chain.states += i * (n_rows + 1) * d
    if chain.designs != NULL:
        chain.designs += i * (n_rows + 1) * p * d
    if chain.evolution_scale != NULL:
        chain.evolution_scale += i * d * d
        chain.evolution += i * d * d
        chain.evolution_root += i * d * d
    return chain


cdef inline Strided own_rows(Strided array, index i) noexcept nogil:
    return Strided(at(array, i, 0), array.row_stride, 0)


cdef inline Rows rows_of(const Rows* rows, index i) noexcept nogil:
    cdef Rows own = rows[0]
    own.y, own.exog = own_rows(rows.y, i), own_rows(rows.exog, i)
    own.obs_scale_root = own_rows(rows.obs_scale_root, i)
    return own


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


cdef inline void find_differences(
    double* out, const double* values, Strided matrices, index first_row, const double* states,
    index n_rows, index n, index d,
) noexcept nogil:
    """Find each row's n values less its matrix times its state. `out` is (n, n_rows).

    The rows run along the vectors, so that small models fill them. Scratch follows `out`.
    """
    cdef double* columns = out + n * n_rows
    cdef index t
    transpose(out, values, n_rows, n)
    if matrices.row_stride:
        for t in range(n_rows):
            apply(columns + t * n, at(matrices, 0, first_row + t), states + t * d, n, d)
        transpose(columns + n * n_rows, columns, n_rows, n)
        add_scaled(out, -1, columns + n * n_rows, n * n_rows)
        return
    transpose(columns, states, n_rows, d)
    if matrices.data == NULL:
        add_scaled(out, -1, columns, n * n_rows)
    else:
        product(out, out, -1, matrices.data, False, columns, n, d, n_rows, False)


cdef inline void add_squares(
    double* total, const double* columns, index n_rows, index n
) noexcept nogil:
    """total += A A', for an A of (n, n_rows)."""
    cdef index i, j
    for i in range(n):
        for j in range(i, n):
            total[i * n + j] += dot(columns + i * n_rows, columns + j * n_rows, n_rows)
            total[j * n + i] = total[i * n + j]


cdef inline index complete_errors(
    double* errors, index n_rows, const double* y, Strided noises, index first_row, Work* work,
    const double* obs_cov, index p, bitgen_t* generator,
) noexcept nogil:
    """Draw what gaps and known noise hide. Return the rows that have an observation."""
    cdef index i, t, count = n_rows
    cdef const double* noise
    cholesky(work.obs_root, obs_cov, p)
    for t in range(n_rows):
        find_seen(&work.seen, y + t * p, p)
        noise = at(noises, 0, first_row + t)
        if work.seen.complete and noise == NULL:
            continue
        for i in range(p):
            work.vector[i] = errors[i * n_rows + t] if work.seen.size else 0
        if work.seen.size > 0:
            draw_error(work.vector, work, obs_cov, noise, p, generator)
        count -= work.seen.size == 0
        for i in range(p):
            errors[i * n_rows + t] = work.vector[i]
    return count


cdef inline Status draw_obs_cov(
    const Model* model, State* state, Work* work, const Rows* rows, Chains* chain,
    bitgen_t* generator,
) noexcept nogil:
    """Σ ~ IW(n_0 + N + p - 1, n_0 S_0 + Σ ε ε'), over the N rows that have an observation."""
    cdef index p = model.p, d = model.d, n_rows = rows.n_rows, count = n_rows, defect, i
    cdef index first_row = row_number(state) - n_rows
    cdef double* scale = work.forecast_cov
    cdef double* errors = chain.differences
    cdef bint taped = chain.designs != NULL
    find_differences(
        errors, rows.y.data, Strided(chain.designs, p * d, 0) if taped else model.design,
        0 if taped else first_row, chain.states + d, n_rows, p, d,
    )
    for i in range(n_rows * p if rows.obs_scale_root.data != NULL else 0):
        errors[i % p * n_rows + i // p] /= rows.obs_scale_root.data[i]
    if model.noise.data != NULL or isnan(dot(rows.y.data, rows.y.data, n_rows * p)):
        count = complete_errors(
            errors, n_rows, rows.y.data, model.noise, first_row, work, chain.obs_cov, p, generator
        )
    copy(scale, chain.obs_scale, p * p)
    add_squares(scale, errors, n_rows, p)
    defect = draw_inverse_wishart(
        chain.obs_cov, scale, chain.obs_weight + p - 1 + count, p, generator, work.matrix
    )
    return OK if defect < 0 else fail(state, OBS_COV_SINGULAR, defect)


cdef inline Status draw_evolution(
    const Model* model, State* state, Work* work, const Rows* rows, Chains* chain,
    bitgen_t* generator,
) noexcept nogil:
    """Each block of Ω from its inverse-Wishart conditional, given the states' noise ω_t."""
    cdef index i, j, group, count, size, d = model.d, n_rows = rows.n_rows
    cdef double* scale = work.prior_cov
    cdef double* block = work.matrix
    cdef index* members = <index*>work.vector
    find_differences(
        chain.differences, chain.states + d, model.transition, row_number(state) - n_rows,
        chain.states, n_rows, d, d,
    )
    for i in range(n_rows if model.control.data != NULL else 0):
        apply(work.prior_mean, model.control.data, at(rows.exog, 0, i), d, model.n_exog)
        for j in range(d):
            chain.differences[j * n_rows + i] -= work.prior_mean[j]
    for i in range(d * n_rows if model.intercept.data != NULL else 0):
        chain.differences[i] -= model.intercept.data[i // n_rows]
    copy(scale, chain.evolution_scale, d * d)
    add_squares(scale, chain.differences, n_rows, d)
    for group in range(chain.n_groups):
        count, size = 0, chain.sizes[group]
        for j in range(d):
            if chain.groups[j] == group:
                members[count] = j
                count += 1
        fill(block, 0, size * size)
        for i in range(count):
            for j in range(size):
                block[i % size * size + j] += scale[members[i] * d + members[i - i % size + j]]
        if draw_inverse_wishart(
            block, block, chain.evolution_weight + n_rows * (count // size) + size - 1, size,
            generator, block + d * d,
        ) >= 0:
            return fail(state, STATE_OVERFLOW, members[0])
        for i in range(count):
            for j in range(size):
                chain.evolution[members[i] * d + members[i - i % size + j]] = (
                    block[i % size * size + j]
                )
    cholesky(chain.evolution_root, chain.evolution, d)
    return OK


cdef inline Status gibbs_sweep(
    const Model* model, const Method* method, const Rows* rows, Batch batch, const Chains* chains,
    void** generators, Scratch* scratch,
) noexcept nogil:
    """Sweep once from the priors' records.

    The chains share F, G and any known noise. If Ω is sampled, the model must point at theirs.
    """
    cdef index i, p = model.p, n_normals = (rows.n_rows + 1) * model.d
    cdef State states[MAX_LANES]
    cdef Workspace space
    cdef Chains chain
    cdef Rows own
    cdef Status status = DECLINED
    cdef bitgen_t* generator
    for i in range(batch.count):
        place_state(&states[i], model, batch.records + i * batch.record_size)
        copy(states[i].obs_cov, chains.obs_cov + i * p * p, p * p)
        generator = <bitgen_t*>generators[i]
        if chains.lanes != NULL:
            fill_from_new_stream(chains.normals + i * n_normals, n_normals, generator)
        else:
            fill_by_ziggurat(chains.normals + i * n_normals, n_normals, generator)
    if chains.lanes != NULL:
        status = draw_states_in_lanes(model, rows, batch, chains, scratch)
    if status == DECLINED:
        status = draw_states(model, method, rows, batch, chains, scratch)
    open_workspace(&space, model, KNOWN, 0, scratch)
    for i in range(batch.count):
        chain, generator = chain_of(chains, i, model, rows.n_rows), <bitgen_t*>generators[i]
        own = rows_of(rows, i)
        status = status or draw_obs_cov(model, &states[i], &space.work, &own, &chain, generator)
        if status == OK and chains.evolution_scale != NULL:
            status = draw_evolution(model, &states[i], &space.work, &own, &chain, generator)
    return status
