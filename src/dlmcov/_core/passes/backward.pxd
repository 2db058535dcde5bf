"""The backward passes: smoothing, sampling and the adjoint, each by the quickest safe step."""

from dlmcov._core.smoothers.orthogonal cimport (
    Orthogonal, find_rts_gain, move_mean_back, move_root_back, start_from_de_jong
)
from dlmcov._core.smoothers.square_root_rts cimport Conditional, condition_on_next, smooth_mean
from dlmcov._core.passes.schedule cimport add_to_group, filter_series, lane_width
from dlmcov._core.passes.tape cimport read_any_tape
from dlmcov._core.passes.workspace cimport Workspace, open_workspace
from dlmcov._core.kalman.work cimport *

cdef enum:
    RTS_ROWS = 8  # that the loop on roots takes before the quick one tries again


cdef inline double backward_effort(const Model* model) noexcept nogil:
    return step_effort(model.p, model.d) + 4 * step_effort(0, model.d)


cdef inline bint never_moves(const Model* model) noexcept nogil:
    return model.transition.data == NULL and model.control.data == NULL and is_static(model)


cdef inline Status run_rts(
    const Model* model, const Tape* tape, index series, index row, index stop, Scratch* scratch
) noexcept nogil:
    """Sample one series, from entry `row` down to entry `stop`."""
    cdef index t, entry, d = model.d
    cdef Workspace space
    cdef double* mean
    cdef Conditional given
    open_workspace(&space, model, KNOWN, series, scratch)
    fill(space.work.variances, INFINITY, d)
    for t in range(row - 1, stop - 1, -1):
        if interrupted(&scratch.watchdog, backward_effort(model)):
            return INTERRUPTED
        entry = series * (tape.n_rows + 1) + t
        mean = tape.means + entry * d
        if never_moves(model):
            copy(mean, mean + d, d)
            continue
        load_matrices(&space.now, tape.first_row + t)
        load_inputs(&space.now, tape.exog, t)
        given = condition_on_next(tape.roots + entry * d * d, &space.now, &space.work, d)
        smooth_mean(mean, mean + d, given, &space.now, &space.work, d)
        add_combination(mean, mean, tape.normals + entry * d, given.z, d, d)
    return OK


cdef inline Status run_orthogonal(
    const Model* model, const Tape* tape, index series, index row, Scratch* scratch
) noexcept nogil:
    """Sample or smooth one series, from entry `row` down. The bars, if any, hold r and N there."""
    cdef index k, t, entry, d = model.d, size = mean_size(model), columns = size // d
    cdef index first = series * (tape.n_rows + 1)
    cdef const double* rotations
    cdef double* mean
    cdef double* root
    cdef Workspace space
    open_workspace(&space, model, KNOWN, series, scratch)
    cdef Orthogonal back = Orthogonal(space.work.prior_mean, space.work.moved, space.work.matrix)
    if tape.normals != NULL:
        copy(back.mean, tape.normals + (first + row) * d, d)
    else:
        root = tape.roots + (first + row) * d * d
        start_from_de_jong(back, root, tape.bars + series * (size + d * d), columns, d)
    for t in range(row, -1, -1):
        if interrupted(&scratch.watchdog, backward_effort(model)):
            return INTERRUPTED
        entry = first + t
        mean, root = tape.means + entry * size, tape.roots + entry * d * d
        rotations = tape.rotations + entry * rotations_size(model)
        if t > 0 and tape.rts_gains != NULL:
            find_rts_gain(
                tape.rts_gains + (entry - 1) * d * d, root - d * d, rotations, back.scratch, d
            )
        if t < row and never_moves(model):
            copy(mean, mean + size, size)
            copy(root, root + d * d, d * d)
            continue
        if t < row:
            move_mean_back(back, rotations + rotations_size(model), columns, d)
        if t < row and tape.normals != NULL:
            add_combination(
                back.mean, back.mean, tape.normals + entry * d,
                rotations + rotations_size(model) + d * d, d, d,
            )
        elif t < row:
            move_root_back(back, rotations + rotations_size(model), d)
        for k in range(columns):
            add_combination(mean + k * d, mean + k * d, back.mean + k * d, root, d, d)
        if tape.normals == NULL:
            product(back.scratch, NULL, 1, back.root, False, root, d, d, d, False)
            copy(root, back.scratch, d * d)
    return OK


cdef inline Status run_quickly(
    const Model* model, const Lanes* lanes, const Tape* tape, LaneGroup* group, Scratch* scratch
) noexcept nogil:
    """Down to entry 0, or to a step that is declined. Without lanes, for one series."""
    cdef double effort = backward_effort(model)
    cdef index start
    group.stop = group.row
    while group.row == group.stop > 0:
        start = group.row
        group.stop = max(start - 1 - <index>(1e7 / effort), <index>0)
        if lanes == NULL:
            read_any_tape(model, tape, group, scratch.memory)
        else:
            lanes.run_back(model, tape, group, scratch)
        if interrupted(&scratch.watchdog, (start - group.row) * effort):
            return INTERRUPTED
    return OK


cdef inline LaneGroup group_of(index first, index stop, index row) noexcept nogil:
    cdef LaneGroup group
    cdef index series
    group.count, group.row = 0, row
    for series in range(first, stop):
        add_to_group(&group, series)
    return group


cdef inline Status smooth_de_jong(
    const Model* model, const Method* method, const Tape* tape, index n_series, int64_t* reached,
    Scratch* scratch,
) noexcept nogil:
    """`reached` is set to each series' first entry that is smoothed. Those before it are left."""
    cdef index series, width = lane_width(method), row = tape.n_rows + 1
    cdef LaneGroup group
    for series in range(n_series):
        if width > 1 and series % width == 0:
            group = group_of(series, min(series + width, n_series), tape.n_rows + 1)
            if run_quickly(model, <const Lanes*>method.lanes, tape, &group, scratch) != OK:
                return INTERRUPTED
            row = group.row
        group = group_of(series, series + 1, row)
        if run_quickly(model, NULL, tape, &group, scratch) != OK:
            return INTERRUPTED
        reached[series] = group.row
    return OK


cdef inline Status smooth_orthogonally(
    const Model* model, const Tape* tape, index n_series, const int64_t* starts, Scratch* scratch
) noexcept nogil:
    """Turn each series' means and roots into smoothed ones, from its entry in `starts` down."""
    cdef index series
    for series in range(n_series):
        if run_orthogonal(model, tape, series, starts[series], scratch) != OK:
            return INTERRUPTED
    return OK


cdef inline Status sample_group(
    const Model* model, const Method* method, const Tape* tape, LaneGroup* group, Scratch* scratch
) noexcept nogil:
    cdef bint quick = not (method.lapack_only or is_static(model))
    cdef index lane, stop
    while group.row > 0:
        if quick and run_quickly(model, <const Lanes*>method.lanes, tape, group, scratch) != OK:
            return INTERRUPTED
        stop = max(group.row - RTS_ROWS, <index>0) if quick else 0
        for lane in range(group.count if group.row > 0 else 0):
            if run_rts(model, tape, group.series[lane], group.row, stop, scratch) != OK:
                return INTERRUPTED
        group.row = stop
    return OK


cdef inline Status sample_states(
    const Model* model, const Method* method, const Tape* tape, index n_series, Scratch* scratch
) noexcept nogil:
    cdef index series, last, d = model.d, width = lane_width(method)
    cdef LaneGroup group
    if method.keeps_rotations:
        for series in range(n_series):
            if run_orthogonal(model, tape, series, tape.n_rows, scratch) != OK:
                return INTERRUPTED
        return OK
    for series in range(n_series):
        last = ((series + 1) * (tape.n_rows + 1) - 1) * d
        add_combination(
            tape.means + last, tape.means + last, tape.normals + last, tape.roots + last * d, d, d
        )
    series = 0
    while series < n_series:
        group = group_of(series, min(series + width, n_series), tape.n_rows)
        if sample_group(model, method, tape, &group, scratch) != OK:
            return INTERRUPTED
        series += width
    return OK


cdef inline Status loglik_gradients(
    const Model* model, const Method* method, const Rows* given, Batch batch, Tape* tape,
    Scratch* scratch,
) noexcept nogil:
    """The log-likelihoods are left in the records. The bars of a series that fails mean nothing."""
    cdef index i, first = 0, d = model.d, width = lane_width(method), entries = given.n_rows + 1
    cdef const Lanes* lanes = <const Lanes*>method.lanes
    cdef Rows rows = given[0]
    cdef LaneGroup group
    cdef State state
    for i in range(batch.count):
        place_state(&state, model, batch.records + i * batch.record_size)
        if tape.transition_bars != NULL:
            copy(tape.means + i * entries * d, state.mean, d)
            copy(tape.covs + i * entries * d * d, state.cov, d * d)
    tape.first_row, tape.n_rows = row_number(&state), rows.n_rows
    rows.spare_rows, rows.paths[PATH_INNOVATION] = 1, tape.innovations + innovation_size(model.p, d)
    fill(tape.bars, 0, batch.count * bars_size(model.p, d))
    if tape.transition_bars != NULL:
        fill(tape.transition_bars, 0, batch.count * d * d)
        rows.paths[PATH_STATE_MEAN], rows.paths[PATH_STATE_COV] = tape.means + d, tape.covs + d * d
        lanes = lanes if width > 1 else NULL
    if filter_series(
        model, method, &rows, batch.records, batch.record_size, 0, batch.count, scratch
    ) != OK:
        return INTERRUPTED
    while first < batch.count:
        group = group_of(first, min(first + width, batch.count), rows.n_rows)
        if run_quickly(model, lanes, tape, &group, scratch) != OK:
            return INTERRUPTED
        first += width
    return OK
