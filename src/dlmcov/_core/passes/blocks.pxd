"""Sharing one series' rows between the steady loop and the general route, for scoring in blocks.

The general route takes every row at which the estimator has something to decide. It can hold P too,
so the steady loop only saves time.
"""

from dlmcov._core.estimators.blocks.fields cimport Slot, blocks_of, rows_left, surprising_distance
from dlmcov._core.estimators.blocks.scoring cimport add_slot, open_block
from dlmcov._core.estimators.table cimport place_record
from dlmcov._core.kalman.forms cimport choose_first_form
from dlmcov._core.kalman.work cimport *
from dlmcov._core.passes.general cimport run_general
from dlmcov._core.passes.steady cimport entry_of, may_be_steady, run_steady


cdef inline Status run_held(
    const Model* model, const Method* method, const Rows* rows, LaneGroup* group, State* state,
    Scratch* scratch,
) noexcept nogil:
    """Take rows in the steady loop, and put them into the buffer."""
    cdef index t, first = group.row, series = group.series[0]
    cdef Status status
    cdef Slot slot
    open_block(model, state)
    run_steady(
        &status, model, method, rows, group, state, scratch, surprising_distance(model, state)
    )
    state.steady[0] = True  # The general route ends the hold, if it must.
    for t in range(first, group.row):
        slot = add_slot(model, state, at(rows.y, series, t))
        copy(slot.exog, at(rows.exog, series, t), model.n_exog)
        state.weight[0] += 1
        if rows.paths[PATH_ESTIMATE_WEIGHT] != NULL:
            entry_of(rows, PATH_ESTIMATE_WEIGHT, series, t, 2)[0] = state.weight[0]
    return status


cdef inline Status filter_in_blocks(
    const Model* model, const Method* method, const Rows* rows, double* record, index series,
    Scratch* scratch,
) noexcept nogil:
    cdef bint has_steady_loop = may_be_steady(model, method, rows, scratch)
    cdef LaneGroup group
    cdef State state
    cdef index buffered, left
    place_record(&state, model, method.estimator, record, NULL)
    choose_first_form(model, &state, series, Arena(scratch.memory, 0))
    group.count, group.series[0], group.row = 1, series, 0
    while group.row < rows.n_rows and state.status[0] == OK:
        buffered = <index>blocks_of(&state).buffered[0]
        left = min(next_review(buffered) - buffered, max(rows_left(&state), <index>1))
        if has_steady_loop and state.steady[0]:
            group.stop, left = min(group.row + rows_left(&state) - 1, rows.n_rows), 1
            if group.row < group.stop and run_held(model, method, rows, &group, &state, scratch):
                return INTERRUPTED
        group.stop = min(group.row + left, rows.n_rows)
        if group.row < group.stop:
            if run_general(model, method, rows, &group, &state, scratch) == INTERRUPTED:
                return INTERRUPTED
    return OK
