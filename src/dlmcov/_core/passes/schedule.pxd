"""Sharing a batch's rows between the steady state, the lanes and the general route."""

from algebra cimport *
from dlmcov._core.estimators.scoring_fields cimport BUFFER_ROWS
from dlmcov._core.estimators.table cimport place_record
from dlmcov._core.linalg.single.dense cimport has_gap
from dlmcov._core.passes.blocks cimport filter_in_blocks
from dlmcov._core.passes.general cimport replay_for_lanes, run_general
from dlmcov._core.passes.steady cimport may_be_steady, run_steady
from dlmcov._core.kalman.forms cimport choose_first_form

cdef enum:
    TINY_TEST_ROWS = 256  # between a tiny model's tests of convergence
    # In the steady state a series leaves the lanes, whose way back is several times quicker than
    # the general one. That pays if so many times more rows are to come than it took to converge.
    STEADY_PAYOFF = 6


cdef inline index block_end(index row, index rows_before) noexcept nogil:
    """Blocks count from the filter's very first row, however the rows were handed over."""
    return next_review(rows_before + row) - rows_before


cdef inline void add_to_group(LaneGroup* group, index series) noexcept nogil:
    cdef index lane
    for lane in range(group.count, MAX_LANES):
        group.series[lane] = series
    group.count += 1


cdef inline index lane_width(const Method* method) noexcept nogil:
    return 1 if method.lanes == NULL else (<const Lanes*>method.lanes).width


cdef inline index next_test(const Method* method, const Rows* rows, index row) noexcept nogil:
    """Return the first row after this one at which P is tested for convergence.

    A tiny model's own loops are nearly as quick as the steady ones, but its smoother has none.
    """
    cdef index test = 16
    if method.lanes == NULL or (lane_width(method) == 1 and rows.paths[PATH_GAINS] != NULL):
        return max(next_review(row), test)
    if lane_width(method) == 1:
        return row + TINY_TEST_ROWS - row % TINY_TEST_ROWS
    while test <= row:
        test *= 2
    return test


cdef inline bint pays_to_leave_lanes(
    const Model* model, const Rows* rows, index first, index count, index start
) noexcept nogil:
    cdef index i, n = (rows.n_rows - start) * model.p
    if rows.n_rows - start < STEADY_PAYOFF * start:
        return False
    for i in range(first, first + count):
        if has_gap(at(rows.y, i, start), n):
            return False
    return True


cdef inline Status filter_group(
    const Model* model, const Method* method, const Rows* rows, double* records, index record_size,
    index first, index count, Scratch* scratch,
) noexcept nogil:
    """Filter as many series as fill the lanes, a block of rows at a time.

    A series that is steady goes on by itself. For the others, the lanes go as far as they can in
    each block, and the general route does the rest.
    """
    cdef const Lanes* lanes = <const Lanes*>(
        method.lanes if rows.obs_scale_root.data == NULL else NULL
    )
    cdef State states[MAX_LANES]
    cdef index reached[MAX_LANES]
    cdef LaneGroup group
    cdef index i, row, start = 0, stop, limit, offset, width = lane_width(method)
    cdef bint is_test, tests = may_be_steady(model, method, rows, scratch)
    cdef Status status
    if lanes != NULL and is_tiny(model):
        tests &= width == 1
    group.records, group.record_size, group.replay = records, record_size, replay_for_lanes
    for i in range(count):
        place_record(&states[i], model, method.estimator, records + (first + i) * record_size, NULL)
        choose_first_form(model, &states[i], first + i, Arena(scratch.memory, 0))
        states[i].steady[0] *= tests and width == 1
        reached[i] = 0
    offset = row_number(&states[0])

    while start < rows.n_rows:
        limit = min(next_test(method, rows, offset + start) - offset, rows.n_rows)
        limit = limit if tests else rows.n_rows
        row = offset + start
        is_test = tests and row > 0 and next_test(method, rows, row - 1) == row
        if is_test and width > 1:
            tests = is_test = pays_to_leave_lanes(model, rows, first, count, start)
        for i in range(count):
            reached[i] = max(reached[i], start)
            if reached[i] > start or states[i].status[0] != OK:
                continue
            if is_test or states[i].steady[0]:
                group.count, group.series[0] = 1, first + i
                group.row, group.stop = start, rows.n_rows
                run_steady(&status, model, method, rows, &group, &states[i], scratch, LARGEST)
                if status != OK:
                    return status
                reached[i] = group.row
        stop = rows.n_rows
        for i in range(count):
            stop = min(stop, reached[i])
        if stop > start:
            start = stop
            continue

        stop = limit if lanes == NULL else min(limit, block_end(start, offset))
        group.count = 0
        for i in range(count):
            if (
                lanes != NULL and states[i].status[0] == OK and not is_rooted(&states[i])
                and states[i].lag_rows[0] >= model.n_lags and not states[i].unsure[0]
                and reached[i] == start
            ):
                add_to_group(&group, first + i)
        if group.count > 0:
            group.row = start
            # If the lanes have every series, they need not stop at the end of the block.
            group.stop = min(limit, stop + (group.count == count) * 31 * BLOCK_ROWS)
            lanes.run(model, method, rows, &group, scratch)
            if interrupted(&scratch.watchdog, (group.row - start) * step_effort(model.p, model.d)):
                return INTERRUPTED
            for i in range(group.count):
                reached[group.series[i] - first] = group.row
            if group.row >= stop:
                stop = min(group.stop, block_end(group.row, offset))
        for i in range(count):
            if states[i].status[0] == OK and reached[i] < stop:
                group.count, group.series[0] = 1, first + i
                group.row, group.stop = reached[i], stop
                if run_general(model, method, rows, &group, &states[i], scratch) == INTERRUPTED:
                    return INTERRUPTED
        start = stop
    return OK


cdef inline index count_in_step(
    const Model* model, const Method* method, double* records, index record_size, index count
) noexcept nogil:
    """Return how many of these records can share the lanes, from the first on.

    The members of a stream may stand at different rows. That matters where the matrices vary by
    row, and while scoring fills its buffer.
    """
    cdef double row, common = -1, last = BUFFER_ROWS + 1 if method.estimator == SCORING else 0
    cdef State state
    cdef index i
    if model.design.row_stride or model.transition.row_stride or model.evolution.row_stride:
        last = INFINITY
    for i in range(count if last else 0):
        place_state(&state, model, records + i * record_size)
        if state.status[0] == OK:
            row = min(state.row[0], last)
            if 0 <= common != row:
                return i
            common = row
    return count


cdef inline bint take_single_row(
    const Model* model, const Method* method, const Rows* rows, double* records, index record_size,
    index first, index count, const State* layout, Scratch* scratch,
) noexcept nogil:
    """Offer a stream's one row straight to the lanes, as `filter_group` would cost more than it.

    `layout` is placed on the first of all the records. Return whether the row was taken.
    """
    cdef LaneGroup group
    cdef index i, offset
    group.count, group.row, group.stop = count, 0, 1
    group.records, group.record_size, group.replay = records, record_size, replay_for_lanes
    for i in range(MAX_LANES):
        group.series[i] = first + min(i, count - 1)
        offset = group.series[i] * record_size
        if (
            layout.status[offset] != OK or layout.square_root[offset] or layout.unsure[offset]
            or layout.lag_rows[offset] < model.n_lags or layout.steady[offset]
            or dot(layout.started + offset, layout.started + offset, model.n_series) == 0
        ):
            return False
    for i in range(0, count * min(record_size, <index>128), 8):
        prefetch(records + (first + count) * record_size + i, 1, 2)
    (<const Lanes*>method.lanes).run(model, method, rows, &group, scratch)
    return group.row == 1


cdef inline Status filter_series(
    const Model* model, const Method* method, const Rows* rows, double* records, index record_size,
    index first, index stop, Scratch* scratch,
) noexcept nogil:
    """Filter the series from `first` to `stop`. One that fails says so in its record."""
    cdef index count, width = lane_width(method)
    cdef bint is_single = width > 1 and rows.n_rows == 1 and rows.obs_scale_root.data == NULL
    cdef Status status
    cdef State layout
    place_state(&layout, model, records)
    while first < stop:
        count = min(width, stop - first)
        count = count_in_step(model, method, records + first * record_size, record_size, count)
        if method.estimator == BLOCK_SCORING:
            status = filter_in_blocks(
                model, method, rows, records + first * record_size, first, scratch
            )
        elif is_single and take_single_row(
            model, method, rows, records, record_size, first, count, &layout, scratch
        ):
            status = interrupted(&scratch.watchdog, step_effort(model.p, model.d))
        else:
            status = filter_group(model, method, rows, records, record_size, first, count, scratch)
        if status != OK:
            return INTERRUPTED
        first += count
    return OK


cdef inline Status filter_together(
    const Model* model, const Method* method, const Rows* rows, Batch batch, Scratch* scratch
) noexcept nogil:
    """Return the status of the first series that fails."""
    cdef State state
    cdef index i
    cdef Status status = filter_series(
        model, method, rows, batch.records, batch.record_size, 0, batch.count, scratch
    )
    for i in range(batch.count):
        place_state(&state, model, batch.records + i * batch.record_size)
        status = status or <Status>state.status[0]
    return status
