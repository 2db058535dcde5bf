"""The forward loop in the steady state, where Σ and the matrices are fixed and P has converged.

P and the gains then stay as they are, and a complete row needs only

    a = G m          e = y - F'G m          w = L⁻¹e          m = a + A e

Convergence is tested at fixed rows, and the record says when it holds. So the results do not depend
on how the rows are split into calls. A gap ends the steady state.
"""

from dlmcov._core.kalman.condition cimport find_gains, innovation_at
from dlmcov._core.kalman.hold cimport step_on_zeros
from dlmcov._core.kalman.steady cimport *
from dlmcov._core.kalman.work cimport *
from dlmcov._core.linalg.single.packed cimport *
from dlmcov._core.linalg.single.triangular cimport square
from dlmcov._core.passes.paths cimport put, record_paths, record_tape
from dlmcov._core.passes.workspace cimport Workspace, open_workspace


cdef struct Steady:
    Packed transition  # G
    Packed forecast  # F'G
    Packed control  # B
    Packed forecast_control  # F'B
    Packed whitener  # L⁻¹
    Packed gain  # A
    Packed polar  # takes w to z
    Packed rotation  # the A' of smoothers/orthogonal.pxd
    double limit  # of e'Q⁻¹e, from which a row is left to the general route
    double* constant  # the log density of e = 0
    double* mean  # These are padded.
    double* forecast_intercept  # F'c
    double* prior_mean
    double* forecast_mean
    double* error
    double* white_error
    double* spare


cdef inline index place_steady(Steady* steady, const Model* model, double* memory) noexcept nogil:
    """Return the doubles used; `memory` may be NULL."""
    cdef Arena arena = Arena(memory, 0)
    cdef index p = model.p, d = model.d
    steady.transition, steady.forecast = place_packed(&arena, d, d), place_packed(&arena, p, d)
    steady.control = place_packed(&arena, d, model.n_exog)
    steady.forecast_control = place_packed(&arena, p, model.n_exog)
    steady.whitener, steady.gain = place_packed(&arena, p, p), place_packed(&arena, d, p)
    steady.polar, steady.rotation = place_packed(&arena, p, p), place_packed(&arena, d, p)
    steady.constant, steady.mean = take_aligned(&arena, 1), take_aligned(&arena, padded(d))
    steady.prior_mean = take_aligned(&arena, padded(d))
    steady.forecast_intercept = take_aligned(&arena, padded(p))
    steady.forecast_mean = take_aligned(&arena, padded(p))
    steady.error = take_aligned(&arena, padded(p))
    steady.white_error = take_aligned(&arena, padded(p))
    steady.spare = take_aligned(&arena, max(padded(max(p, d)), p * model.n_exog))
    return arena.used


cdef inline bint may_be_steady(
    const Model* model, const Method* method, const Rows* rows, const Scratch* scratch
) noexcept nogil:
    return (
        scratch.for_steady != NULL and has_steady_state(model, method)
        and rows.obs_scale_root.data == NULL and rows.sums == NULL
        and rows.paths[PATH_INFLATION_ROOT] == NULL
    )


cdef inline bint has_forgotten_prior(const State* state, Workspace* space) noexcept nogil:
    """Whether P's derivatives have converged too. They need not have, if P began at its limit.

    This follows `is_at_fixed_point`. A change of the prior has gone through M^t, for t rows.
    """
    cdef Work* work = &space.work
    cdef index j, power = 1, p = space.now.model.p, d = space.now.model.d
    cdef double* loop = work.matrix
    cdef double norm = INFINITY
    for j in range(d):
        work.vector[j] = sqrt(work.variances[j])
    find_closed_loop(loop, work.innovation + p * p, work.gain, &space.now, loop + d * d)
    while 2 * power <= state.row[0] and norm > 1e-5:
        norm, power = square_loop(loop, work.vector, d, loop + d * d), 2 * power
    return norm <= 1e-5 or log(norm) * state.row[0] / power < log(1e-5)


cdef inline bint is_at_fixed_point(
    const Method* method, const State* state, Workspace* space, bint is_sure
) noexcept nogil:
    """Whether P is there. This leaves the gains in the workspace.

    If the record `is_sure`, it is enough that P has not been changed since.
    """
    cdef const Model* model = space.now.model
    cdef Work* work = &space.work
    cdef index i, p = model.p, d = model.d
    cdef double* change = work.matrix
    cdef double* loop = change + d * d
    cdef double* scales = work.vector
    cdef State after
    cdef bint is_plain
    step_on_zeros(&is_plain, &after, &space.now, method, state, work)
    if not is_plain or method.estimator == BLOCK_SCORING:  # That estimator decides when P is held.
        return is_plain
    if is_rooted(state):
        square(change, state.cov, d)
        square(loop, after.cov, d)
        find_change(change, scales, change, loop, STEADY_TOLERANCE, d)
    else:
        find_change(change, scales, state.cov, after.cov, STEADY_TOLERANCE, d)
    if not is_negligible(change, scales, d):
        return False
    for i in range(d * d if method.keeps_rotations else 0):  # The rotations refer to the root.
        if not fabs(after.cov[i] - state.cov[i]) <= sqrt(STEADY_TOLERANCE) * scales[i % d]:
            return False
    if is_sure:
        return True
    find_gains(innovation_at(work.innovation, p, d), work, &space.now, p, d)
    find_closed_loop(loop, work.innovation + p * p, work.gain, &space.now, loop + d * d)
    return stays_negligible(change, loop, scales, ALL_ROWS, d, loop + d * d)


cdef inline bint pack_gains(
    Steady* steady, const Method* method, const Rows* rows, Workspace* space
) noexcept nogil:
    """This follows `is_at_fixed_point`. Return False if LAPACK fails."""
    cdef const Matrices* now = &space.now
    cdef const double* control = at(now.model.control, space.series, 0)
    cdef const double* intercept = at(now.model.intercept, space.series, 0)
    cdef Work* work = &space.work
    cdef index p = now.model.p, d = now.model.d, k = now.model.n_exog
    if now.transition == NULL:
        pack(steady.forecast, now.design, False, p, d)
    else:
        product(work.cross, NULL, 1, now.design, False, now.transition, p, d, d, False)
        pack(steady.forecast, work.cross, False, p, d)
    pack(steady.transition, now.transition, False, d, d)
    if control != NULL:
        product(steady.spare, NULL, 1, now.design, False, control, p, d, k, False)
        pack(steady.forecast_control, steady.spare, False, p, k)
        pack(steady.control, control, False, d, k)
    if intercept != NULL:
        apply(steady.forecast_intercept, now.design, intercept, p, d)
    set_identity(work.loadings, p)
    whiten(work.loadings, work.observed_root, p, p)
    pack(steady.whitener, work.loadings, False, p, p)
    product(work.matrix, NULL, 1, work.loadings, True, work.gain, p, p, d, False)
    pack(steady.gain, work.matrix, True, d, p)
    if method.keeps_rotations:
        pack(steady.rotation, work.rotations + 2 * d * d, True, d, p)
    steady.constant[0] = work.log_density
    if rows.paths[PATH_STD_ERROR] != NULL:
        if not polar_rotation(work.loadings, work.observed_cov, work.observed_root, p, work.lapack):
            return False
        pack(steady.polar, work.loadings, True, p, p)
    return True


cdef inline double* entry_of(
    const Rows* rows, int path, index series, index t, index width
) noexcept nogil:
    return rows.paths[path] + (series * (rows.n_rows + rows.spare_rows) + t) * width


cdef inline void repeat_entry(
    const Rows* rows, int path, index series, index source, index first, index stop, index width
) noexcept nogil:
    cdef index t
    for t in range(first, stop if rows.paths[path] != NULL else first):
        copy(
            entry_of(rows, path, series, t, width), entry_of(rows, path, series, source, width),
            width,
        )


cdef inline void repeat_constants(
    const Rows* rows, const Model* model, index series, index first, index stop
) noexcept nogil:
    """Copy into a stretch's rows what is the same as in its first.

    A tape with PATH_STEADY gets that only in the last two, and the others point back to the first.
    Any other tape is that of a series of zeros, or has no w in it.
    """
    cdef index t, p = model.p, d = model.d, size = rotations_size(model)
    cdef index taped = first + 1 if rows.paths[PATH_STEADY] == NULL else max(stop - 2, first + 1)
    for t in range(first + 1, stop - 1 if rows.paths[PATH_STEADY] != NULL else first):
        entry_of(rows, PATH_STEADY, series, t, 1)[0] = t - first
    for t in range(taped, stop if rows.paths[PATH_ROTATIONS] != NULL else taped):
        copy(
            entry_of(rows, PATH_ROTATIONS, series, t, size),
            entry_of(rows, PATH_ROTATIONS, series, first, size), 2 * d * d,
        )
    repeat_entry(rows, PATH_OBS_COV, series, first, first + 1, stop, p * p)
    repeat_entry(rows, PATH_STATE_VAR, series, first, first + 1, stop, d)
    repeat_entry(rows, PATH_FORECAST_COV, series, first, first + 1, stop, p * p)
    repeat_entry(rows, PATH_FORECAST_VAR, series, first, first + 1, stop, p)
    repeat_entry(rows, PATH_DOF, series, first, first + 1, stop, 1)
    repeat_entry(rows, PATH_ESTIMATE_WEIGHT, series, first, first + 1, stop, 2)
    repeat_entry(rows, PATH_VAGUE, series, first, first + 1, stop, p)
    repeat_entry(rows, PATH_DESIGN, series, first, first + 1, stop, p * d)
    repeat_entry(rows, PATH_POLAR, series, first, first + 1, stop, p * p)
    repeat_entry(rows, PATH_STATE_COV, series, first, taped, stop, d * d)
    repeat_entry(rows, PATH_STATE_ROOT, series, first, taped, stop, d * d)
    repeat_entry(rows, PATH_INNOVATION, series, first, taped, stop, innovation_size(p, d))
    repeat_entry(rows, PATH_IS_INFLATED, series, first, taped, stop, 1)
    repeat_entry(rows, PATH_INFLATION, series, first, taped, stop, inflation_size(d))
    repeat_entry(rows, PATH_GAINS, series, first, taped, stop, gains_size(model))
    for t in range(first, stop if rows.paths[PATH_WHITE_ERROR] != NULL else first):
        if t == first or t >= taped:
            put_white_error(rows, model, series, t)


cdef inline void put_white_error(
    const Rows* rows, const Model* model, index series, index t
) noexcept nogil:
    """The entries of the tape that are whole have w in them."""
    cdef index p = model.p, d = model.d
    cdef const double* w = entry_of(rows, PATH_WHITE_ERROR, series, t, p)
    cdef double* entry
    if rows.paths[PATH_GAINS] != NULL:
        copy(entry_of(rows, PATH_GAINS, series, t, gains_size(model)) + 2 * p * d, w, p)
    if rows.paths[PATH_INNOVATION] != NULL:
        entry = entry_of(rows, PATH_INNOVATION, series, t, innovation_size(p, d))
        copy(innovation_at(entry, p, d).error, w, p)


cdef inline void take_rows(
    Steady steady, const Model* model, const Rows* rows, LaneGroup* group, State* state, index p,
    index d,
) noexcept nogil:
    """Go on to the group's last row, or to one with a gap or beyond the limit."""
    cdef index t = group.row, series = group.series[0]
    cdef double* prior_mean = steady.mean if model.transition.data == NULL else steady.prior_mean
    cdef const double* intercept = at(model.intercept, series, 0)
    cdef bint has_control = model.control.data != NULL
    cdef double distance, density, loglik = state.loglik[0]
    prior_mean = steady.prior_mean if has_shift(model) else prior_mean
    fill(steady.mean, 0, padded(d))
    copy(steady.mean, state.mean, d)
    while t < group.stop:
        apply_packed(steady.forecast_mean, NULL, steady.forecast, steady.mean)
        if prior_mean != steady.mean:
            apply_packed(prior_mean, NULL, steady.transition, steady.mean)
        if intercept != NULL:
            add_to(prior_mean, intercept, d)
            add_to(steady.forecast_mean, steady.forecast_intercept, p)
        if has_control:
            apply_packed(prior_mean, prior_mean, steady.control, at(rows.exog, series, t))
            apply_packed(
                steady.forecast_mean, steady.forecast_mean, steady.forecast_control,
                at(rows.exog, series, t),
            )
        subtract(steady.error, at(rows.y, series, t), steady.forecast_mean, p)
        apply_packed(steady.white_error, NULL, steady.whitener, steady.error)
        distance = dot(steady.white_error, steady.white_error, p)
        if not distance < steady.limit:
            break
        put(rows, group, t, PATH_PRIOR_MEAN, prior_mean, d)
        apply_packed(steady.mean, prior_mean, steady.gain, steady.error)
        density = steady.constant[0] - 0.5 * distance
        loglik += density
        put(rows, group, t, PATH_STATE_MEAN, steady.mean, d)
        put(rows, group, t, PATH_FORECAST_MEAN, steady.forecast_mean, p)
        put(rows, group, t, PATH_ERROR, steady.error, p)
        put(rows, group, t, PATH_WHITE_ERROR, steady.white_error, p)
        put(rows, group, t, PATH_LOG_DENSITY, &density, 1)
        if rows.paths[PATH_STD_ERROR] != NULL:
            apply_packed(steady.spare, NULL, steady.polar, steady.white_error)
            put(rows, group, t, PATH_STD_ERROR, steady.spare, p)
        if rows.paths[PATH_ROTATIONS] != NULL:
            apply_packed(steady.spare, NULL, steady.rotation, steady.white_error)
            copy(
                entry_of(rows, PATH_ROTATIONS, series, t, rotations_size(model)) + 2 * d * d,
                steady.spare, d,
            )
        t += 1
    copy(state.mean, steady.mean, d)
    state.square_root_rows[0] += (t - group.row) * state.square_root[0]
    state.loglik[0], state.row[0], group.row = loglik, state.row[0] + (t - group.row), t


cdef inline unrolled take_steady_rows(
    const Steady* given, const Model* model, const Rows* shared, LaneGroup* reached, State* state
) noexcept nogil:
    """The loop is compiled apart for sizes that fit in one vector. No store can change a copy."""
    cdef Steady steady = given[0]
    cdef Rows rows = shared[0]
    cdef LaneGroup group = reached[0]
    cdef index p = model.p, d = model.d
    if 0 < p <= LANES and 0 < d <= LANES:
        steady.transition.n_whole = steady.forecast.n_whole = d
        steady.whitener.n_whole = steady.gain.n_whole = steady.polar.n_whole = p
        take_rows(steady, model, &rows, &group, state, p, d)
    else:
        take_rows(steady, model, &rows, &group, state, p, d)
    reached.row = group.row


cdef inline standalone run_steady(
    Status* status, const Model* model, const Method* method, const Rows* rows, LaneGroup* group,
    State* state, Scratch* scratch, double limit,
) noexcept nogil:
    """Take one series from `group.row` toward `group.stop` as far as it is steady, if it is."""
    cdef index start, p = model.p, d = model.d, series = group.series[0]
    cdef index first = group.row, stop = group.stop
    cdef double effort = 10 + 0.2 * (p + d) * (p + d)
    cdef bint is_sure = state.steady[0] != 0
    cdef Workspace space
    cdef Steady steady
    status[0], state.steady[0] = OK, False
    open_workspace(&space, model, KNOWN, series, scratch)
    find_seen(&space.work.seen, at(rows.y, series, first), p)
    if not space.work.seen.complete or state.waiting[0] or state.holding[0]:
        return
    place_steady(&steady, model, scratch.for_steady)
    steady.limit = limit
    fetch_matrices(&space.now, 0)
    if not (is_sure and scratch.has_gains):
        scratch.has_gains = False
        if not is_at_fixed_point(method, state, &space, is_sure):
            return
        if rows.paths[PATH_INFLATION] != NULL and not has_forgotten_prior(state, &space):
            return
        if not pack_gains(&steady, method, rows, &space):
            return
    scratch.has_gains, space.work.log_density = scratch.keeps_gains, 0
    record_tape(rows, group, &space.now, state, &space.work, first, p, d)
    record_paths(rows, group, state, &space.work, first, p, d)
    group.stop = first
    while group.row == group.stop < stop and status[0] == OK:
        group.stop = min(group.row + 1 + <index>(1e7 / effort), stop)
        start = group.row
        take_steady_rows(&steady, model, rows, group, state)
        if interrupted(&scratch.watchdog, (group.row - start) * effort):
            status[0] = INTERRUPTED
    repeat_constants(rows, model, series, first, group.row)
    state.steady[0] = group.row == stop
