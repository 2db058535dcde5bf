"""Running several series through `lane_step`: in and out of the lanes, and the loop over rows."""

from libc.math cimport NAN

from dlmcov._core.lane_step cimport RECTANGLE, LaneRow, LaneState, lane_step, settle_loglik
from dlmcov._core.records cimport (
    BLOCK_ROWS,
    MAX_LANE_SERIES,
    MAX_LANE_STATES,
    N_PATHS,
    PATH_ERROR,
    PATH_FILLED,
    PATH_FORECAST_COV,
    PATH_FORECAST_MEAN,
    PATH_LOG_DENSITY,
    PATH_OBS_COV,
    PATH_STATE_COV,
    PATH_STATE_MEAN,
    PATH_STATE_VAR,
    PATH_STD_ERROR,
    Convoy,
    Method,
    Model,
    Rows,
    State,
    at,
    index,
)
from dlmcov._core.simd cimport (
    LANES,
    lane_gather,
    lane_get,
    lane_load_first,
    lane_log,
    lane_store_first,
    lane_t,
    splat,
    standalone,
    unrolled,
    where_below,
)
from dlmcov._core.sums cimport add_lanes_to_sums


cdef inline void load(
    lane_t* out, const Convoy* convoy, const double* first, index n
) noexcept nogil:
    """Gather from every state the n doubles that the first state has at `first`."""
    cdef const double* sources[LANES]
    cdef index i, offset = first - <double*>convoy.states[0].tally
    for i in range(LANES):  # idle lanes repeat the last series
        sources[i] = <double*>convoy.states[min(i, convoy.count - 1)].tally + offset
    for i in range(n):
        out[i] = lane_gather(sources, i)


cdef inline void store(
    double* first, const Convoy* convoy, const lane_t* x, index n
) noexcept nogil:
    cdef index i, lane, offset = first - <double*>convoy.states[0].tally
    for lane in range(convoy.count):
        for i in range(n):
            (<double*>convoy.states[lane].tally)[offset + i] = lane_get(x + i, lane)


cdef inline void put_lane(
    double* path, index position, index lane, const lane_t* x, index n, index step
) noexcept nogil:
    cdef index i
    if path != NULL:
        for i in range(n):
            path[position * n + i] = lane_get(x + i * step, lane)


cdef struct Volumes:
    # Factors of the last rows' densities. Their logarithms are taken together, outside the step.
    index count
    double inverse[LANES][BLOCK_ROWS]  # by series, then row


cdef inline standalone settle_densities(
    const Rows* rows, const Convoy* convoy, Volumes* volumes, index stop
) noexcept nogil:
    """`stop` is the row after the last of them."""
    cdef index lane, done, width, n = volumes.count
    cdef lane_t logs
    cdef double* out
    for lane in range(convoy.count if n > 0 else 0):
        out = rows.paths[PATH_LOG_DENSITY] + convoy.series[lane] * rows.n_rows + stop - n
        done = 0
        while done < n:
            width = min(<index>LANES, n - done)
            logs = lane_log(lane_load_first(&volumes.inverse[lane][done], width))
            lane_store_first(out + done, lane_load_first(out + done, width) + logs, width)
            done += LANES
    volumes.count = 0


cdef inline void record_lanes(
    const Rows* rows, const Convoy* convoy, const LaneState* state, LaneRow* row, Volumes* volumes,
    index p, index d,
) noexcept nogil:
    cdef index i, lane, position
    if not row.complete:
        row.exponent = where_below(splat(0), row.n_seen, row.exponent, splat(NAN))
        for i in range(p):
            row.std_error[i] = where_below(splat(0), row.seen[i], row.std_error[i], splat(NAN))
    for lane in range(convoy.count if LANES > 1 else 1):
        position = convoy.series[lane] * rows.n_rows + convoy.row
        put_lane(rows.paths[PATH_OBS_COV], position, lane, state.obs_cov, p * p, 1)
        put_lane(rows.paths[PATH_FORECAST_COV], position, lane, row.forecast_cov, p * p, 1)
        put_lane(rows.paths[PATH_ERROR], position, lane, row.error, p, 1)
        put_lane(rows.paths[PATH_STD_ERROR], position, lane, row.std_error, p, 1)
        put_lane(rows.paths[PATH_STATE_MEAN], position, lane, state.mean, d, 1)
        put_lane(rows.paths[PATH_STATE_VAR], position, lane, state.cov, d, d + 1)
        put_lane(rows.paths[PATH_STATE_COV], position, lane, state.cov, d * d, 1)
        put_lane(rows.paths[PATH_FORECAST_MEAN], position, lane, row.forecast_mean, p, 1)
        put_lane(rows.paths[PATH_LOG_DENSITY], position, lane, &row.exponent, 1, 1)
        put_lane(rows.paths[PATH_FILLED], position, lane, row.y, p, 1)
        volumes.inverse[lane][volumes.count] = lane_get(&row.inverse_volume, lane)
    volumes.count += rows.paths[PATH_LOG_DENSITY] != NULL


cdef inline void fill_lane_design(
    LaneRow* row, const Model* model, index row_number, const double** exog, index exog_row,
    const lane_t* lags, index p, index d,
) noexcept nogil:
    cdef lane_t design[RECTANGLE]  # takes the variable indexes, so that `row` can be in registers
    cdef index i, k, source
    cdef lane_t value
    for i in range(p * d):
        design[i] = splat(at(model.design, row_number)[i])
    for k in range(model.n_regressors):
        source = model.regressors[2 * k + 1]
        if source < model.n_exog:
            value = lane_gather(exog, exog_row * model.n_exog + source)
        else:
            value = lags[source - model.n_exog]
        for i in range(p):
            design[i * d + model.regressors[2 * k] + i] = value
    for i in range(p * d):
        row.design[i] = design[i]


cdef inline void run_convoy(
    const Model* model, const Method* method, const Rows* rows, Convoy* convoy, index p, index d
) noexcept nogil:
    cdef State* first = &convoy.states[0]
    cdef LaneState state
    cdef LaneRow row
    cdef Volumes volumes
    cdef lane_t lags[MAX_LANE_STATES + MAX_LANE_SERIES]
    cdef lane_t scores[3 * MAX_LANE_SERIES]
    cdef const double* y[LANES]
    cdef const double* exog[LANES]
    cdef index i, j, t, series, n_lagged = model.n_lags * p, start = convoy.row
    cdef index offset = <index>first.tally.row - start
    cdef bint recording = False, declined = False
    cdef bint varies = model.design.stride != 0 or model.n_regressors > 0
    for i in range(N_PATHS):
        recording |= rows.paths[i] != NULL
    for i in range(LANES):
        series = convoy.series[min(i, convoy.count - 1)]
        y[i] = rows.y + series * rows.n_rows * p
        exog[i] = rows.exog + series * rows.exog_stride if rows.exog != NULL else NULL
    load(state.mean, convoy, first.mean, d)
    load(state.cov, convoy, first.cov, d * d)
    load(state.obs_cov, convoy, first.obs_cov, p * p)
    load(&state.weight, convoy, &first.tally.weight, 1)
    load(&state.loglik, convoy, &first.tally.loglik, 1)
    load(lags, convoy, first.lags, n_lagged)
    state.inverse_volume = splat(1)
    volumes.count = 0
    for i in range(3 * p):
        scores[i] = splat(0)

    while convoy.row < convoy.stop and not declined:
        for t in range(convoy.row, min(convoy.stop, convoy.row + BLOCK_ROWS)):
            if varies or t == start:
                fill_lane_design(&row, model, t + offset, exog, t, lags, p, d)
            for i in range(p):
                row.y[i] = lane_gather(y, t * p + i)
            declined = not lane_step(model, method, &state, &row, t + offset, p, d)
            if declined:
                break
            if rows.sums != NULL:
                add_lanes_to_sums(rows.sums, scores, &state, &row, convoy.count, t, p)
            elif recording:
                record_lanes(rows, convoy, &state, &row, &volumes, p, d)
            for i in range(n_lagged - 1, -1, -1):
                lags[i] = lags[i - p] if i >= p else row.y[i]
            convoy.row = t + 1
        settle_densities(rows, convoy, &volumes, convoy.row)

    settle_loglik(&state)
    store(first.mean, convoy, state.mean, d)
    store(first.cov, convoy, state.cov, d * d)
    store(first.obs_cov, convoy, state.obs_cov, p * p)
    store(&first.tally.weight, convoy, &state.weight, 1)
    store(&first.tally.loglik, convoy, &state.loglik, 1)
    store(first.lags, convoy, lags, n_lagged)
    for i in range(convoy.count):
        convoy.states[i].tally.row += convoy.row - start
        for j in range(3 * p if rows.sums != NULL else 0):
            rows.sums.scores[3 * p * convoy.series[i] + j] += lane_get(&scores[j], i)


cdef inline unrolled run_lanes(
    const Model* model, const Method* method, const Rows* rows, Convoy* convoy
) noexcept nogil:
    """`run_convoy`, unrolled for each p and for the commonest shapes."""
    cdef index p = model.p, d = model.d
    if p == 1:
        run_convoy(model, method, rows, convoy, 1, d)
    elif p == 2 and d == 2:
        run_convoy(model, method, rows, convoy, 2, 2)
    elif p == 2 and d == 4:
        run_convoy(model, method, rows, convoy, 2, 4)
    elif p == 2 or LANES == 1:  # beyond that, one series is quicker in the general step
        run_convoy(model, method, rows, convoy, 2, d)
    elif p == 3:
        run_convoy(model, method, rows, convoy, 3, d)
    elif d == MAX_LANE_STATES:
        run_convoy(model, method, rows, convoy, 4, MAX_LANE_STATES)
    else:
        run_convoy(model, method, rows, convoy, 4, d)
