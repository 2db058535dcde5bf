"""Simulating paths of the model, from a known or an uncertain state."""

from dlmcov._core.passes.workspace cimport SIMULATION_VARIATES, Workspace, open_workspace
from dlmcov._core.kalman.work cimport *
from dlmcov._core.linalg.single.draws cimport add_noise, bitgen_t, fill_normals


cdef inline void add_root_times(
    double* x, const double* root, const double* normals, index n
) noexcept nogil:
    """x += U'normals, where NULL stands for zero."""
    if root != NULL:
        add_combination(x, x, normals, root, n, n)


cdef inline standalone take_root_of_step(Matrices* now, double* root) noexcept nogil:
    cholesky(root, now.evolution, now.model.d)
    now.evolution_root = root


cdef inline Status simulate_rows(
    Matrices* now, State* state, Work* work, const Rows* rows, double* y, double* states,
    bitgen_t* generator, index p, index d,
) noexcept nogil:
    """Simulate from θ = state.mean. The state is used up."""
    cdef bint moves = now.model.evolution_root.data != NULL or now.model.frozen_root.data != NULL
    cdef index i, t, width = p + moves * d, first_row = row_number(state)
    cdef index batch = max(SIMULATION_VARIATES // width, <index>1), drawn = 0
    cdef double* normals = work.extra
    cdef bint tiny = is_literal(d)  # these arrays, unlike the workspace, can stay in registers
    cdef double[TINY_STATES] tiny_before, tiny_after, tiny_row
    cdef double* before = &tiny_before[0] if tiny else state.mean
    cdef double* after = &tiny_after[0] if tiny else work.prior_mean
    cdef double* row = &tiny_row[0] if tiny else work.y
    cdef Strided obs_roots = rows.obs_root
    if obs_roots.data == NULL:
        obs_roots = Strided(work.obs_root, 0, 0)
    for i in range(d):
        before[i] = state.mean[i]
    for t in range(rows.n_rows):
        if t == drawn:
            if interrupted(work.watchdog, batch * (20 + d) * (p + d)):
                return INTERRUPTED
            drawn = min(t + batch, rows.n_rows)
            normals = work.extra
            fill_normals(normals, (drawn - t) * width, generator)
        load_matrices(now, first_row + t, rows.exog, t)
        if is_continuous(now.model) and now.evolution != NULL:
            take_root_of_step(now, work.prior_cov)
        load_regressors(now, state, rows.exog, t, p, d)
        move_mean(after, now, before, d)
        # The two roots fill different blocks, so they can share their variates.
        add_root_times(after, now.evolution_root, normals + p, d)
        add_root_times(after, now.frozen_root, normals + p, d)
        apply(row, now.design, after, p, d)
        if rows.obs_scale_root.data == NULL:
            add_root_times(row, at(obs_roots, 0, t), normals, p)
        else:
            add_combination(work.error, NULL, normals, at(obs_roots, 0, t), p, p)
            for i in range(p):
                row[i] += at(rows.obs_scale_root, now.series[0], t)[i] * work.error[i]
        for i in range(p):
            y[t * p + i] = row[i]
        push_lags(now.model, state, y + t * p, p)
        for i in range(d):
            before[i] = after[i]
            if states != NULL:
                states[t * d + i] = after[i]
        normals += width
    return OK


cdef inline Status simulate_tiny(
    Matrices* now, State* state, Work* work, const Rows* rows, double* y, double* states,
    bitgen_t* generator, index p,
) noexcept nogil:
    if now.model.d == 1:
        return simulate_rows(now, state, work, rows, y, states, generator, p, 1)
    if now.model.d == 2:
        return simulate_rows(now, state, work, rows, y, states, generator, p, 2)
    if now.model.d == 3:
        return simulate_rows(now, state, work, rows, y, states, generator, p, 3)
    return simulate_rows(now, state, work, rows, y, states, generator, p, 4)


cdef inline unrolled simulate_path(
    Status* status, const Model* model, const Rows* rows, double* record, index series, double* y,
    double* states, void* bits, Scratch* scratch,
) noexcept nogil:
    """Draw θ from the record's distribution, then the rows. The record is used up."""
    cdef bitgen_t* generator = <bitgen_t*>bits
    cdef index p = model.p, d = model.d
    cdef Workspace space
    cdef State state
    place_state(&state, model, record)
    open_workspace(&space, model, KNOWN, series, scratch)
    if not is_rooted(&state):
        cholesky(state.cov, state.cov, d)
    cholesky(space.work.obs_root, state.obs_cov, p)
    add_noise(state.mean, state.cov, d, generator)
    if state.unsure[0]:
        cholesky(state.lag_cov, state.lag_cov, model.n_lags * p)
        add_noise(state.lags, state.lag_cov, model.n_lags * p, generator)
    if not is_tiny(model):
        status[0] = simulate_rows(&space.now, &state, &space.work, rows, y, states, generator, p, d)
    elif p == 1:
        status[0] = simulate_tiny(&space.now, &state, &space.work, rows, y, states, generator, 1)
    else:
        status[0] = simulate_tiny(&space.now, &state, &space.work, rows, y, states, generator, 2)
