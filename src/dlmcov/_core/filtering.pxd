"""The filter's loop over rows, and its choice between the lanes and the general step."""

from libc.math cimport INFINITY

from dlmcov._core.conjugate cimport conjugate_step
from dlmcov._core.kalman cimport finish_row, intervene, kalman_step
from dlmcov._core.lanes cimport run_lanes
from dlmcov._core.layout cimport place_state
from dlmcov._core.paths cimport put, record_forecast, record_state
from dlmcov._core.records cimport (
    BLOCK_ROWS,
    INTERRUPTED,
    KNOWN,
    OK,
    PATH_DOF,
    PATH_OBS_COV,
    SCORING,
    SPECTRAL,
    Convoy,
    ConvoyRunner,
    Method,
    Model,
    Rows,
    State,
    Status,
    Work,
    index,
    interrupted,
    step_effort,
)
from dlmcov._core.scoring cimport learn_scoring, remember_intervention, remember_row
from dlmcov._core.simd cimport LANES, standalone, unrolled
from dlmcov._core.spectral cimport average_in, learn_spectral, standardize
from dlmcov._core.sums cimport add_estimate_to_sums, add_forecast_to_sums


cdef inline Status filter_row(
    const Model* model, const Method* method, State* state, Work* work, const Rows* rows,
    index series, index t, bint conjugate, index p, index d,
) noexcept nogil:
    """One whole step: forecast row t of a series, learn from it, and record the results."""
    cdef index position = series * rows.n_rows + t
    cdef const double* y = rows.y + position * p
    cdef const double* exog = rows.exog + series * rows.exog_stride + t * model.n_exog
    cdef bint wants_z = method.standardize or method.estimator == SPECTRAL
    cdef double dof = INFINITY
    cdef Status status
    if method.estimator == SCORING:
        remember_row(model, state, y, exog)
    if conjugate:
        if method.estimator != KNOWN:
            dof = method.obs_discount * state.tally.weight
        status = conjugate_step(model, method, state, work, y, dof)
    else:
        status = kalman_step(model, method, state, work, y, exog, p, d)
    if status == OK and work.n_observed > 0 and wants_z:
        if work.n_observed == p:  # apart, so that an unrolled caller knows the size
            status = standardize(method, state, work, p, not conjugate)
        else:
            status = standardize(method, state, work, work.n_observed, False)
    if status != OK:
        return status
    record_forecast(model, work, rows, position, p)  # now, as learning may overwrite the step
    if rows.sums != NULL and work.has_forecast:
        add_forecast_to_sums(rows.sums, work, y, series, t, p)

    if method.estimator == SCORING and work.has_forecast:
        learn_scoring(&status, model, method, state, work)
    elif method.estimator == SPECTRAL and work.n_observed > 0:
        if conjugate:
            status = average_in(method, state, work.vector, p)
        else:
            status = learn_spectral(method, state, work, work.n_observed, p)
    if status != OK:
        return status
    if work.has_forecast:
        put(rows, PATH_OBS_COV, position, state.obs_cov, p * p)
        put(rows, PATH_DOF, position, &dof, 1)
        record_state(model, state, rows, position, d)
        if rows.sums != NULL:
            add_estimate_to_sums(rows.sums, state.obs_cov, t, p)
    finish_row(method, state, work, d)
    return OK


cdef inline Status filter_span(
    const Model* model, const Method* method, State* state, Work* work, const Rows* rows,
    index series, index start, index stop, bint conjugate, index p, index d,
) noexcept nogil:
    cdef index t
    cdef Status status = OK
    for t in range(start, stop):
        status = filter_row(model, method, state, work, rows, series, t, conjugate, p, d)
        if status != OK:
            break
    return status


cdef inline unrolled filter_common_shape(
    Status* status, const Model* model, const Method* method, State* state, Work* work,
    const Rows* rows, index series, index start, index stop,
) noexcept nogil:
    if model.p == 2:
        status[0] = filter_span(model, method, state, work, rows, series, start, stop, False, 2, 2)
    else:
        status[0] = filter_span(model, method, state, work, rows, series, start, stop, False, 4, 8)


cdef inline standalone filter_rows(
    Status* status, const Model* model, const Method* method, State* state, Work* work,
    const Rows* rows, index series, index start, index stop,
) noexcept nogil:
    cdef index p = model.n_series, d = model.d
    if (model.p == 2 and d == 2) or (model.p == 4 and d == 8):
        filter_common_shape(status, model, method, state, work, rows, series, start, stop)
    else:
        status[0] = filter_span(
            model, method, state, work, rows, series, start, stop, model.conjugate, p, d
        )


cdef inline bint fits_lanes(const Model* model, const State* state) noexcept nogil:
    return not state.tally.square_root and state.tally.lag_rows >= model.n_lags


cdef inline index block_end(index row, index rows_before) noexcept nogil:
    """Blocks count from the filter's very first row, however the rows were handed over."""
    return row + BLOCK_ROWS - (rows_before + row) % BLOCK_ROWS


cdef inline Status filter_group(
    const Model* model, const Method* method, double* records, index record_size, Work* work,
    const Rows* rows, index first, index count,
) noexcept nogil:
    """Filter up to LANES series, a block of rows at a time.

    The lanes go as far as they can in each block, and the general step does the rest.
    """
    cdef State states[LANES]
    cdef index reached[LANES]
    cdef Convoy convoy
    cdef ConvoyRunner run = <ConvoyRunner>(method.run_alone or <void*>run_lanes)
    cdef Status status = OK
    cdef index i, start = 0, stop, offset
    for i in range(count):
        place_state(&states[i], model, records + (first + i) * record_size)
    offset = <index>states[0].tally.row
    while start < rows.n_rows:
        stop = min(rows.n_rows, block_end(start, offset))
        convoy.count = 0
        for i in range(count):
            reached[i] = start
            if method.use_lanes and states[i].tally.status == OK and fits_lanes(model, &states[i]):
                convoy.series[convoy.count] = first + i
                convoy.states[convoy.count] = states[i]
                convoy.count += 1
        if convoy.count > 0:
            convoy.row = start
            # With every series on board there is no need to stop at the end of the block.
            convoy.stop = min(rows.n_rows, stop + (convoy.count == count) * 31 * BLOCK_ROWS)
            run(model, method, rows, &convoy)
            if interrupted(&work.watchdog, (convoy.row - start) * step_effort(model.p, model.d)):
                return INTERRUPTED
            for i in range(convoy.count):
                reached[convoy.series[i] - first] = convoy.row
            if convoy.row >= stop:
                stop = min(convoy.stop, block_end(convoy.row, offset))
        for i in range(count):
            if states[i].tally.status == OK:
                filter_rows(
                    &status, model, method, &states[i], work, rows, first + i, reached[i], stop
                )
                if status == INTERRUPTED:
                    return status
        start = stop
    return OK


cdef inline Status filter_series(
    const Model* model, const Method* method, double* records, index record_size, Work* work,
    const Rows* rows, index first, index stop,
) noexcept nogil:
    """Filter the series from `first` to `stop`. One that fails says so in its tally."""
    cdef index width = LANES if method.use_lanes and method.run_alone == NULL else 1
    while first < stop:
        if filter_group(
            model, method, records, record_size, work, rows, first, min(width, stop - first)
        ) != OK:
            return INTERRUPTED
        first += width
    return OK


cdef inline void apply_intervention(
    const Model* model, const Method* method, State* state, double discount, const double* shift
) noexcept nogil:
    intervene(model, state, discount, shift)
    if method.estimator == SCORING:
        remember_intervention(model, state, discount, shift)
