"""Drawing the states of a batch's Gibbs chains, one in each lane, by smoothers/information.pxd.

The rows stay in the lanes from the first pass to the second. Once Λ has converged, a row needs only
products with vectors. This path takes every model but those with known noise or a shift.
"""

from dlmcov._core.smoothers.information cimport *
from dlmcov._core.passes.paths cimport write_entry
from dlmcov._core.kalman.matrices cimport *


cdef struct Sweep:
    # The first of n_rows + 1 entries is the prior's.
    Information information
    Matrices now
    const Rows* rows
    const Chains* chains
    const LaneGroup* group
    real* y
    real* entries  # z; then C λ + z; then θ
    real* gains  # C and V of each entry that is not steady, from the last entry back
    index* places  # of each row's gains
    index place  # of the latest
    bint is_steady
    bint was_complete  # whether the precision is that of a row without gaps


cdef inline index place_sweep(
    Sweep* sweep, const Model* model, index n_rows, real* memory
) noexcept nogil:
    """Return the numbers used. `memory` may be NULL."""
    cdef Arena arena = Arena(memory, 0)
    cdef index p = model.p, d = model.d
    sweep.now.buffer = take(&arena, matrices_size(model))
    sweep.information = place_information(&arena, p, d)
    sweep.y, sweep.entries = take(&arena, n_rows * p), take(&arena, (n_rows + 1) * d)
    sweep.places = <index*>take(&arena, n_rows // WIDTH + 1)
    sweep.gains = take(&arena, (n_rows + 1) * 2 * d * d)
    return arena.used


cdef inline index sampling_size(const Model* model, index n_rows) noexcept nogil:
    cdef Sweep sweep
    return WIDTH * place_sweep(&sweep, model, n_rows, NULL)


cdef inline void load_each(
    real* out, Strided array, const LaneGroup* group, index row, index size
) noexcept nogil:
    cdef const double* sources[WIDTH]
    locate(sources, array, group.series, row)
    load(out, <double**>sources, 0, size)


cdef inline standalone load_dynamics(Sweep* sweep, index row) noexcept nogil:
    """Load F, G and W. The roots of Ω and of what replaces the discounts fill different blocks."""
    cdef const Model* model = sweep.now.model
    cdef Information* own = &sweep.information
    cdef index d = model.d
    fetch_matrices(&sweep.now, row)
    fill(own.root, 0, d * d)
    if model.evolution_root.data != NULL:
        load_each(own.root, model.evolution_root, sweep.group, row, d * d)
    if sweep.now.frozen_root != NULL:
        add_scaled(own.root, splat(1), sweep.now.frozen_root, d * d)
    if sweep.now.transition != NULL:
        transpose(own.transposed, sweep.now.transition, d, d)


cdef inline standalone rescale_precision(Sweep* sweep, index t, index p) noexcept nogil:
    """The row's errors have the covariance D Σ D."""
    cdef Information* own = &sweep.information
    cdef index i, j
    load_each(own.first, sweep.rows.obs_scale_root, sweep.group, t, p)
    for i in range(p):
        for j in range(p):
            own.precision[i * p + j] /= own.first[i] * own.first[j]


cdef inline standalone load_design(Sweep* sweep, index t) noexcept nogil:
    """Put row t's regressors in F, which the draw of Σ needs too."""
    cdef index p = sweep.now.model.p, d = sweep.now.model.d
    load_regressors(&sweep.now, NULL, sweep.rows.exog, t, p, d)
    write_entry(
        sweep.chains.designs, sweep.group, sweep.rows.n_rows + 1, t, sweep.now.design, p * d
    )


cdef inline bint move_matrices_back(
    Sweep* sweep, const Seen* seen, index t, index d
) noexcept nogil:
    """Find row t's weights and gains, and take Λ back past it. Return False to decline."""
    cdef Information own = sweep.information
    cdef const Model* model = sweep.now.model
    cdef bint is_scaled = sweep.rows.obs_scale_root.data != NULL
    cdef bint varies = sweep.now.varies or model.n_regressors or is_scaled
    cdef bint is_clear = True, has_new_gaps = not (seen.complete and sweep.was_complete)
    if sweep.now.varies:
        load_dynamics(sweep, sweep.group.row + t)
    if model.n_regressors:
        load_design(sweep, t)
    if is_scaled or has_new_gaps:
        find_precision(&is_clear, &sweep.information, seen, model.p)
    if is_scaled:
        rescale_precision(sweep, t, model.p)
    if varies or has_new_gaps:
        weigh_design(own, sweep.now.design, model.p, d)
    add_scaled(own.matrix, splat(1), own.of_row, d * d)
    sweep.place, sweep.was_complete = sweep.place + 2 * d * d, seen.complete
    is_clear &= find_sampling_gains(sweep.gains + sweep.place, own, own.root, False, d)
    sweep.is_steady = move_information_back(own, sweep.gains + sweep.place, &sweep.now, t + 1, d)
    sweep.is_steady &= seen.complete and not varies
    return is_clear


cdef inline unrolled take_unsteady_row(bint* done, Sweep* sweep, index t) noexcept nogil:
    cdef index p = sweep.now.model.p, d = sweep.now.model.d
    cdef Seen seen
    assume(p > 0 and d > 0)
    find_seen(&seen, sweep.y + t * p, p)
    if d == 1:
        done[0] = move_matrices_back(sweep, &seen, t, 1)
    elif d == 2:
        done[0] = move_matrices_back(sweep, &seen, t, 2)
    elif d == 3:
        done[0] = move_matrices_back(sweep, &seen, t, 3)
    elif d == 4:
        done[0] = move_matrices_back(sweep, &seen, t, 4)
    else:
        done[0] = move_matrices_back(sweep, &seen, t, d)


cdef inline bint filter_backwards(Sweep* sweep, real* vector, index d) noexcept nogil:
    """Find Λ and λ for the state before the first row. Return False to decline."""
    cdef index i, t, p = sweep.now.model.p
    cdef bint done = True
    cdef const real* y
    cdef Seen seen
    for t in range(sweep.rows.n_rows - 1, -1, -1):
        y = sweep.y + t * p
        find_seen(&seen, y, p)
        if not (sweep.is_steady and seen.complete):
            take_unsteady_row(&done, sweep, t)
            if not done:
                return False
        for i in range(p):
            add_scaled(
                vector, if_observed(y[i], y[i], splat(0)), sweep.information.weights + i * d, d
            )
        sweep.places[t] = sweep.place
        move_vector_back(
            vector, sweep.entries + (t + 1) * d, sweep.gains + sweep.place, &sweep.now, d
        )
    return True


cdef inline standalone draw_first_state(
    bint* is_clear, Sweep* sweep, const real* vector
) noexcept nogil:
    """The prior's mean and root stand for a and W."""
    cdef Information own = sweep.information
    cdef index d = sweep.now.model.d, entries = sweep.rows.n_rows + 1
    cdef real* gains = sweep.gains + sweep.place + 2 * d * d
    load_each(own.root, Strided(sweep.chains.roots, 0, entries * d * d), sweep.group, 0, d * d)
    is_clear[0] = find_sampling_gains(gains, own, own.root, True, d)
    load_each(own.first, Strided(sweep.chains.states, 0, entries * d), sweep.group, 0, d)
    apply(own.second, gains, vector, d, d)
    add_scaled(own.second, splat(1), sweep.entries, d)
    draw_next(sweep.entries, own.first, own.second, gains, d)


cdef inline bint sample_forwards(Sweep* sweep, index d) noexcept nogil:
    """Return whether the states are finite."""
    cdef real state[MAX_SPARSE_LANE_STATES]
    cdef real mean[MAX_SPARSE_LANE_STATES]
    cdef index t
    copy(state, sweep.entries, d)
    for t in range(sweep.rows.n_rows):
        if sweep.now.model.transition.row_stride:
            fetch_matrices(&sweep.now, sweep.group.row + t)
        move_mean(mean, &sweep.now, state, d)
        draw_next(state, mean, sweep.entries + (t + 1) * d, sweep.gains + sweep.places[t], d)
        copy(sweep.entries + (t + 1) * d, state, d)
    return all_below(dot(state, state, d), splat(INFINITY))


cdef inline bint run_sweep(Sweep* sweep, index d) noexcept nogil:
    cdef real vector[MAX_SPARSE_LANE_STATES]
    cdef bint is_clear = False
    fill(vector, 0, d)
    if filter_backwards(sweep, vector, d):
        copy(sweep.information.weights, vector, d)  # The vector itself stays in registers.
        draw_first_state(&is_clear, sweep, sweep.information.weights)
    return is_clear and sample_forwards(sweep, d)


cdef inline unrolled run_sweep_of_size(bint* done, Sweep* sweep, index d) noexcept nogil:
    assume(d > 0 and sweep.now.model.p > 0)
    if d == 1:
        done[0] = run_sweep(sweep, 1)
    elif d == 2:
        done[0] = run_sweep(sweep, 2)
    elif d == 3:
        done[0] = run_sweep(sweep, 3)
    elif d == 4:
        done[0] = run_sweep(sweep, 4)
    elif d == 5:
        done[0] = run_sweep(sweep, 5)
    elif d == 6:
        done[0] = run_sweep(sweep, 6)
    elif d == 7:
        done[0] = run_sweep(sweep, 7)
    elif d == 8:
        done[0] = run_sweep(sweep, 8)
    else:
        done[0] = run_sweep(sweep, d)


cdef inline bint sample_in_lanes(
    const Model* model, const Rows* rows, const Chains* chains, const LaneGroup* group
) noexcept nogil:
    """Draw the group's states, whose first entries hold the prior. Decline by returning False.

    `group.row` is the model's row at which the data start.
    """
    cdef index p = model.p, d = model.d, size = (rows.n_rows + 1) * d
    cdef const double* states[WIDTH]
    cdef bint done = False
    cdef Sweep sweep
    if WIDTH == 1:  # The chains of one series take FFBS.
        return False
    place_sweep(&sweep, model, rows.n_rows, <real*>chains.for_lanes)
    sweep.rows, sweep.chains, sweep.group = rows, chains, group
    sweep.place, sweep.is_steady, sweep.was_complete = -2 * d * d, False, False
    open_matrices(&sweep.now, model, group.series, sweep.now.buffer)
    load_dynamics(&sweep, group.row)
    load_each(sweep.y, rows.y, group, 0, rows.n_rows * p)
    load_each(sweep.entries, Strided(chains.normals, 0, size), group, 0, size)
    load_each(sweep.information.obs_cov, Strided(chains.obs_cov, 0, p * p), group, 0, p * p)
    fill(sweep.information.matrix, 0, d * d)
    set_identity(sweep.information.identity, d)
    run_sweep_of_size(&done, &sweep, d)
    if done:
        locate(states, Strided(chains.states, 0, size), group.series, 0)
        unload(<double**>states, sweep.entries, 0, size)
    return done
