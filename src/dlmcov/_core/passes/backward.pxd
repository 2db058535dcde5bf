"""The backward passes: smoothing, sampling and the adjoint, each by the quickest safe step."""

from dlmcov._core.smoothers.orthogonal cimport (
    Orthogonal, find_rts_gain, move_mean_back, move_root_back, start_from_de_jong
)
from dlmcov._core.smoothers.square_root_rts cimport Conditional, condition_on_next, smooth_mean
from dlmcov._core.passes.restarts cimport cut_adjoints, last_restart
from dlmcov._core.passes.schedule cimport add_to_group, filter_series, lane_width
from dlmcov._core.passes.steady_backward cimport (
    differentiate_stretch, differentiate_summed, sample_stretch, smooth_stretch
)
from dlmcov._core.passes.tape cimport is_inflated, read_any_tape
from dlmcov._core.passes.workspace cimport Workspace, open_workspace
from dlmcov._core.kalman.work cimport *

cdef enum:
    RTS_ROWS = 8  # that the loop on roots takes before the quick one tries again


cdef inline double backward_effort(const Model* model) noexcept nogil:
    return step_effort(model.p, model.d) + 4 * step_effort(0, model.d)


cdef inline bint never_moves(const Model* model) noexcept nogil:
    return model.transition.data == NULL and not has_shift(model) and is_static(model)


cdef inline index steady_count(const Tape* tape, index entry) noexcept nogil:
    """Return how many entries back lie this one's covariances and gains."""
    return 0 if tape.steady == NULL else <index>tape.steady[entry]


cdef inline Status run_rts(
    const Model* model, const Tape* tape, index series, index row, index stop, Scratch* scratch
) noexcept nogil:
    """Sample one series, from entry `row` down to entry `stop`."""
    cdef index t, entry, d = model.d
    cdef Workspace space
    cdef double* mean
    cdef double* root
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
        load_matrices(&space.now, tape.first_row + t, tape.exog, t)
        load_inputs(&space.now, tape.exog, t)
        root = tape.roots + (entry - steady_count(tape, entry)) * d * d
        given = condition_on_next(root, &space.now, &space.work, d)
        smooth_mean(mean, mean + d, given, &space.now, &space.work, d)
        add_combination(mean, mean, tape.normals + entry * d, given.z, d, d)
    return OK


cdef inline Status sample_orthogonally(
    const Model* model, const Tape* tape, index series, Scratch* scratch
) noexcept nogil:
    cdef index d = model.d, size = rotations_size(model), first = series * (tape.n_rows + 1)
    cdef index entry, last = first + tape.n_rows
    cdef const double* rotations
    cdef double* mean
    cdef Workspace space
    open_workspace(&space, model, KNOWN, series, scratch)
    cdef double* draw = space.work.prior_mean  # of η
    cdef double* spare = space.work.vector
    copy(draw, tape.normals + last * d, d)
    for entry in range(last, first - 1, -1):
        if interrupted(&scratch.watchdog, 20 + 3 * d * d):
            return INTERRUPTED
        mean = tape.means + entry * d
        if entry < last and never_moves(model):
            copy(mean, mean + d, d)
            continue
        if entry < last:
            rotations = tape.rotations + (entry + 1 - steady_count(tape, entry + 1)) * size
            add_combination(
                spare, tape.rotations + (entry + 1) * size + 2 * d * d, tape.normals + entry * d,
                rotations + d * d, d, d,
            )
            add_combination(spare, spare, draw, rotations, d, d)
            draw, spare = spare, draw
        add_combination(
            mean, mean, draw, tape.roots + (entry - steady_count(tape, entry)) * d * d, d, d
        )
    return OK


cdef inline Status run_orthogonal(
    const Model* model, const Tape* tape, index series, index row, Scratch* scratch
) noexcept nogil:
    """Smooth one series, from entry `row` down. The bars hold r and N there."""
    cdef index k, t, entry, d = model.d, size = mean_size(model), columns = size // d
    cdef index first = series * (tape.n_rows + 1)
    cdef const double* rotations
    cdef double* mean
    cdef double* root = tape.roots + (first + row) * d * d
    cdef Workspace space
    open_workspace(&space, model, KNOWN, series, scratch)
    cdef Orthogonal back = Orthogonal(space.work.prior_mean, space.work.moved, space.work.matrix)
    start_from_de_jong(back, root, tape.bars + series * (size + d * d), columns, d)
    for t in range(row, -1, -1):
        if interrupted(&scratch.watchdog, backward_effort(model)):
            return INTERRUPTED
        entry = first + t
        mean, root = tape.means + entry * size, tape.roots + entry * d * d
        if t < row and never_moves(model):
            copy(mean, mean + size, size)
            copy(root, root + d * d, d * d)
            continue
        if t < row:
            rotations = tape.rotations + (entry + 1) * rotations_size(model)
            move_mean_back(back, rotations, columns, d)
            move_root_back(back, rotations, d)
        for k in range(columns):
            add_combination(mean + k * d, mean + k * d, back.mean + k * d, root, d, d)
        product(back.scratch, NULL, 1, back.root, False, root, d, d, d, False)
        copy(root, back.scratch, d * d)
    return OK


cdef inline Status find_rts_gains(
    const Model* model, const Tape* tape, Scratch* scratch
) noexcept nogil:
    """Find each J' of one series, from its roots and rotations."""
    cdef index t, d = model.d
    cdef double* gain
    cdef Workspace space
    open_workspace(&space, model, KNOWN, 0, scratch)
    for t in range(tape.n_rows):
        gain = tape.rts_gains + t * d * d
        if steady_count(tape, t) > 0 and steady_count(tape, t + 1) > 0:
            copy(gain, gain - d * d, d * d)
            continue
        find_rts_gain(
            gain, tape.roots + (t - steady_count(tape, t)) * d * d,
            tape.roots + (t + 1 - steady_count(tape, t + 1)) * d * d,
            tape.rotations + (t + 1 - steady_count(tape, t + 1)) * rotations_size(model),
            space.work.matrix, d,
        )
        if interrupted(&scratch.watchdog, backward_effort(model)):
            return INTERRUPTED
    return OK


cdef inline Status run_quickly(
    const Model* model, const Lanes* lanes, const Tape* tape, LaneGroup* group, Scratch* scratch,
    index last,
) noexcept nogil:
    """Down to entry `last`, or to a declined step. With steady rows, it takes one series."""
    cdef double effort = backward_effort(model)
    cdef bint differentiates = tape.innovations != NULL
    cdef index start, count, base = group.series[0] * (tape.n_rows + 1) - (not differentiates)
    cdef Status status = OK
    group.stop = group.row
    while group.row == group.stop > last and status == OK:
        start = group.row
        if (count := steady_count(tape, base + start)) > 0:
            group.stop = start - count
            if differentiates and (model.n_discounts or tape.entry_bars != NULL):
                differentiate_summed(&status, model, tape, group, count, scratch)
            elif differentiates:
                differentiate_stretch(&status, model, tape, group, count, scratch)
            elif tape.normals != NULL:
                sample_stretch(&status, model, tape, group, count, scratch)
            else:
                smooth_stretch(&status, model, tape, group, count, scratch)
            continue
        group.stop = max(start - 1 - <index>(1e7 / effort), last)
        for count in range(start - 1, group.stop if tape.steady != NULL else start, -1):
            if steady_count(tape, base + count):
                group.stop = count
                break
        if lanes == NULL:
            read_any_tape(model, tape, group, scratch.memory)
        else:
            lanes.run_back(model, tape, group, scratch)
        status = interrupted(&scratch.watchdog, (start - group.row) * effort)
    return status


cdef inline const Lanes* lanes_for(
    const Method* method, const Tape* tape, index first, index n_series
) noexcept nogil:
    """Return the lanes for the group that starts at `first`; NULL if its series go back apart."""
    cdef index entries = tape.n_rows + 1, count = min(lane_width(method), n_series - first)
    cdef const double* steady = tape.steady + first * entries
    if lane_width(method) > 1 and tape.steady != NULL and dot(steady, steady, count * entries):
        return NULL
    return <const Lanes*>method.lanes


cdef inline index width_of(const Lanes* lanes) noexcept nogil:
    return 1 if lanes == NULL else lanes.width


cdef inline LaneGroup group_of(index first, index stop, index row) noexcept nogil:
    cdef LaneGroup group
    cdef index series
    group.count, group.row, group.records, group.replay = 0, row, NULL, NULL
    group.record_size = group.stop = 0
    for series in range(first, stop):
        add_to_group(&group, series)
    return group


cdef inline Status smooth_de_jong(
    const Model* model, const Method* method, const Tape* tape, index n_series, int64_t* reached,
    Scratch* scratch,
) noexcept nogil:
    """`reached` is set to each series' first entry that is smoothed. Those before it are left."""
    cdef index series, width = lane_width(method), row = tape.n_rows + 1
    cdef const Lanes* lanes
    cdef LaneGroup group
    for series in range(n_series):
        if width > 1 and series % width == 0:
            group = group_of(series, min(series + width, n_series), tape.n_rows + 1)
            lanes = lanes_for(method, tape, series, n_series)
            if lanes != NULL and run_quickly(model, lanes, tape, &group, scratch, 0) != OK:
                return INTERRUPTED
            row = group.row
        group = group_of(series, series + 1, row)
        if run_quickly(model, NULL, tape, &group, scratch, 0) != OK:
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
    const Model* model, const Method* method, const Lanes* lanes, const Tape* tape,
    LaneGroup* group, Scratch* scratch,
) noexcept nogil:
    cdef bint quick = not (method.lapack_only or is_static(model))
    cdef index lane, stop
    while group.row > 0:
        if quick and run_quickly(model, lanes, tape, group, scratch, 0) != OK:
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
    cdef index series, last, d = model.d
    cdef const Lanes* lanes = NULL
    cdef LaneGroup group
    if method.keeps_rotations:
        for series in range(n_series):
            if sample_orthogonally(model, tape, series, scratch) != OK:
                return INTERRUPTED
        return OK
    for series in range(n_series):
        last = ((series + 1) * (tape.n_rows + 1) - 1) * d
        add_combination(
            tape.means + last, tape.means + last, tape.normals + last, tape.roots + last * d, d, d
        )
    series = 0
    while series < n_series:
        if series % lane_width(method) == 0:
            lanes = lanes_for(method, tape, series, n_series)
        group = group_of(series, min(series + width_of(lanes), n_series), tape.n_rows)
        if sample_group(model, method, lanes, tape, &group, scratch) != OK:
            return INTERRUPTED
        series += group.count
    return OK


cdef inline Status differentiate_group(
    const Model* model, const Lanes* lanes, const Tape* tape, LaneGroup* group, Scratch* scratch,
    index last,
) noexcept nogil:
    """Go down to entry `last`. The entries that the lanes decline go a series at a time."""
    cdef index lane, stop
    cdef LaneGroup one
    while group.row > last:
        if run_quickly(model, lanes, tape, group, scratch, last) != OK:
            return INTERRUPTED
        stop = group.row
        while stop > last and is_inflated(tape, group, stop):
            stop -= 1
        for lane in range(group.count if stop < group.row else 0):
            one = group_of(group.series[lane], group.series[lane] + 1, group.row)
            if run_quickly(model, NULL, tape, &one, scratch, stop) != OK:
                return INTERRUPTED
        group.row = stop
    return OK


cdef inline Status loglik_gradients(
    const Model* model, const Method* method, const Rows* given, Batch batch, Tape* tape,
    Scratch* scratch,
) noexcept nogil:
    """The log-likelihoods are left in the records. The bars of a series that fails mean nothing."""
    cdef index i, last, first = 0, d = model.d, width = lane_width(method)
    cdef index entries = given.n_rows + 1
    cdef const Lanes* lanes = NULL
    cdef Rows rows = given[0]
    cdef LaneGroup group
    cdef State state
    for i in range(batch.count):
        place_state(&state, model, batch.records + i * batch.record_size)
        if tape.covs != NULL:
            copy(tape.means + i * entries * d, state.mean, d)
            copy(tape.covs + i * entries * d * d, state.cov, d * d)
    copy(tape.starts, batch.records, batch.count * batch.record_size)
    tape.first_row, tape.n_rows, tape.exog = row_number(&state), rows.n_rows, rows.exog
    tape.obs_scale_root = rows.obs_scale_root
    rows.spare_rows, rows.paths[PATH_INNOVATION] = 1, tape.innovations + innovation_size(model.p, d)
    rows.paths[PATH_STEADY] = tape.steady + 1
    rows.paths[PATH_WHITE_ERROR] = tape.white_errors + model.p
    fill(tape.steady, 0, batch.count * entries)
    fill(tape.bars, 0, batch.count * bars_size(model.p, d))
    if tape.transition_bars != NULL:
        fill(tape.transition_bars, 0, batch.count * d * d)
        rows.paths[PATH_STATE_MEAN] = tape.means + d
    if tape.entry_bars != NULL:
        fill(tape.entry_bars, 0, batch.count * entry_bars_size(model))
    if tape.covs != NULL:
        rows.paths[PATH_STATE_COV] = tape.covs + d * d
    if tape.is_inflated != NULL:
        fill(tape.is_inflated, 0, batch.count * entries)
        rows.paths[PATH_IS_INFLATED] = tape.is_inflated + 1
        rows.paths[PATH_INFLATION] = tape.inflations + inflation_size(d)
    if filter_series(
        model, method, &rows, batch.records, batch.record_size, 0, batch.count, scratch
    ) != OK:
        return INTERRUPTED
    while first < batch.count:
        if first % width == 0 and (width > 1 or not is_continuous(model)):
            lanes = lanes_for(method, tape, first, batch.count)
        group = group_of(first, min(first + width_of(lanes), batch.count), rows.n_rows)
        while group.row > 0:
            last = last_restart(model, given, tape, batch.record_size, &group)
            if differentiate_group(model, lanes, tape, &group, scratch, last) != OK:
                return INTERRUPTED
            cut_adjoints(model, given, tape, batch.record_size, &group)
        first += group.count
    return OK
