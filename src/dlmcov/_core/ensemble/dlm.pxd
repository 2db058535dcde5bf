"""The loop of a family of DLMs. Each vector of them takes all the rows while it is in the cache."""

from algebra cimport *
from dlmcov._core.ensemble.gains cimport (
    FIRST_GAIN, Candidates, apply_downdate, coefficient_roots, find_gains, predict_ahead
)
from dlmcov._core.ensemble.job cimport *
from dlmcov._core.ensemble.lanes cimport fetch, store
from dlmcov._core.ensemble.means cimport N_PEAK_TERMS, PEAK_EFFECT, filter_series
from dlmcov._core.ensemble.mixture cimport Ahead, add_forecasts, has_weight, place_ahead
from dlmcov._core.ensemble.readings cimport Reading
from dlmcov._core.ensemble.rows cimport dot_rows
from dlmcov._core.ensemble.scores cimport Scorer
from dlmcov._core.ensemble.symmetric cimport mirror
from dlmcov._core.ensemble.tape cimport wind_tape

cdef enum:
    RUN_ROWS = 32  # whose gains stay in the cache while the series take them in turn


cdef struct DlmBuffers:
    Candidates candidates
    Scorer scorer
    Ahead ahead
    real* records
    real* peaks  # (series, positions, N_PEAK_TERMS)
    real* rows_ahead
    real* roots
    real* steps
    real* tape  # this vector's, or NULL
    index cov_row  # With a tape, the covariance lags: it is that before this row.


cdef inline index peaks_size(const Job* job) noexcept nogil:
    return N_PEAK_TERMS * n_peak_positions(job)


cdef inline index stored_size(const Job* job) noexcept nogil:
    return N_SCORES + job.d + peaks_size(job)


cdef inline void place_dlms(DlmBuffers* buffers, Arena* arena, const Job* job) noexcept nogil:
    cdef index d = job.d
    cdef Candidates* candidates = &buffers.candidates
    candidates.evolution, candidates.design = take(arena, d), take(arena, d)
    candidates.spare, buffers.steps = take(arena, d), take(arena, RUN_ROWS * (FIRST_GAIN + d))
    candidates.downdate, candidates.cov = take(arena, d), take(arena, d * d)
    buffers.records = take(arena, job.n_series * (N_SCORES + d))
    buffers.peaks = take(arena, job.n_series * peaks_size(job))
    buffers.rows_ahead = take(arena, longest_horizon(job) * d)
    buffers.roots = take(arena, job.n_exog * d)
    place_ahead(&buffers.ahead, arena, job)
    buffers.ahead.scorer = &buffers.scorer
    buffers.scorer.kind, buffers.ahead.temper = DLM, job.rules.temper


cdef inline double* record_of(
    const Job* job, const Family* family, index series, index candidate
) noexcept nogil:
    return family.records + (series * family.n_candidates + candidate) * stored_size(job)


cdef inline void load_dlms(
    DlmBuffers* buffers, const Job* job, const Family* family, index first
) noexcept nogil:
    cdef index i, size, d = job.d, width = family.n_settings
    cdef double* record
    cdef const double* settings = family.settings + first * width
    cdef Candidates* candidates = &buffers.candidates
    fetch(candidates.spare, settings, width, N_SETTINGS)
    candidates.noise, candidates.damping = candidates.spare[NOISE], candidates.spare[DAMPING]
    candidates.noise_precision = reciprocal(candidates.noise)
    candidates.persistence = candidates.spare[PERSISTENCE]
    fetch(&buffers.scorer.recent_shares[1], settings + width - 1, width, 1)
    buffers.scorer.recent_shares[0] = candidates.spare[RECENT_SHARE]
    buffers.scorer.recent_shares[1] -= candidates.spare[RECENT_SHARE]
    buffers.scorer.is_log = buffers.ahead.is_log = family.is_log
    fetch(candidates.spare, settings + N_SETTINGS, width, d)
    fetch(candidates.evolution, settings + N_SETTINGS + d, width, d)
    candidates.d = d
    while (
        candidates.d > FIRST_STATIC + job.n_exog
        and lane_sum(candidates.spare[candidates.d - 1]) == 0
    ):
        candidates.d -= 1
    fill(candidates.cov, 0, candidates.d * candidates.d)
    fill(candidates.downdate, 0, candidates.d)
    fill(buffers.records, 0, job.n_series * (N_SCORES + candidates.d))
    fill(buffers.peaks, 0, job.n_series * peaks_size(job))
    for i in range(candidates.d):
        candidates.cov[i * candidates.d + i] = candidates.spare[i]
        if job.resumes:
            fetch(candidates.cov + i * candidates.d, family.cov + (first * d + i) * d, d * d, i + 1)
    width = N_SCORES + candidates.d
    for i in range(job.n_series if job.resumes else 0):
        record, size = record_of(job, family, i, first), peaks_size(job)
        fetch(buffers.records + i * width, record, stored_size(job), width)
        fetch(buffers.peaks + i * size, record + N_SCORES + d, stored_size(job), size)


cdef inline void store_dlms(
    DlmBuffers* buffers, const Job* job, const Family* family, index first
) noexcept nogil:
    cdef double* record
    cdef index i, size, d = job.d, in_use = buffers.candidates.d, width = N_SCORES + in_use
    cdef real* cov = buffers.candidates.cov
    apply_downdate(&buffers.candidates)
    mirror(cov, in_use, in_use)
    for i in range(in_use):
        store(family.cov + (first * d + i) * d, d * d, cov + i * in_use, in_use)
    for i in range(job.n_series):
        record, size = record_of(job, family, i, first), peaks_size(job)
        store(record, stored_size(job), buffers.records + i * width, width)
        store(record + N_SCORES + d, stored_size(job), buffers.peaks + i * size, size)


cdef inline void prepare_forecasts(
    DlmBuffers* buffers, const ForecastMoments* moments, const Job* job, index n_seen
) noexcept nogil:
    """Find what the forecasts of all the series share."""
    cdef index j, d = buffers.candidates.d, horizon = moments.horizon
    if buffers.tape != NULL:
        wind_tape(buffers.steps, buffers.tape, &buffers.candidates, job, buffers.cov_row, n_seen)
        buffers.cov_row = n_seen
    predict_ahead(
        buffers.rows_ahead, buffers.ahead.variances, &buffers.candidates,
        job.design + n_seen * job.d, job.d, horizon,
    )
    if moments.loadings != NULL:
        coefficient_roots(buffers.roots, &buffers.candidates, job.n_exog)
        for j in range(job.n_exog):
            dot_rows(
                buffers.ahead.loadings + j * horizon, buffers.rows_ahead, d, buffers.roots + j * d,
                horizon, d,
            )


cdef inline void forecast_series(
    DlmBuffers* buffers, const ForecastMoments* moments, const Job* job, const real* mean,
    const real* peaks, index n_seen,
) noexcept nogil:
    cdef index h, j, d = buffers.candidates.d
    cdef Ahead* ahead = &buffers.ahead
    cdef const real* rows = buffers.rows_ahead
    dot_rows(ahead.means, rows, d, mean, moments.horizon, d)
    for h in range(moments.horizon if job.positions != NULL else 0):
        ahead.means[h] += peaks[N_PEAK_TERMS * peak_position(job, n_seen + h) + PEAK_EFFECT]
    for h in range(moments.horizon):
        ahead.trends[h] = rows[h * d + SLOPE] * mean[SLOPE] + rows[h * d + DRIFT] * mean[DRIFT]
    if moments.parts != NULL:
        fill(ahead.parts, 0, N_PARTS)
        ahead.parts[<index>PART_TREND], ahead.parts[<index>PART_CYCLE] = mean[LEVEL], mean[CYCLE]
        if job.positions != NULL:
            j = N_PEAK_TERMS * peak_position(job, n_seen - 1) + PEAK_EFFECT
            ahead.parts[<index>PART_SEASON] = peaks[j]
        for j in range(FIRST_STATIC, d):
            ahead.parts[PART_REGRESSION if j < FIRST_STATIC + job.n_exog else PART_SEASON] += (
                job.design[(n_seen - 1) * job.d + j] * mean[j]
            )


cdef inline void report(
    const ForecastMoments* moments, DlmBuffers* buffers, const Job* job, const Reading* readings,
    index n_seen, index n_active,
) noexcept nogil:
    """Add the forecasts after so many rows, for the series that want them."""
    cdef index i, place
    cdef bint prepared = False
    cdef const real* record
    cdef const real* peaks
    readings += n_seen * job.n_series
    for i in range(n_active - 1, -1, -1):
        place = origin_of(moments, job, i, n_seen)
        if place < 0:
            return
        record = buffers.records + i * (N_SCORES + buffers.candidates.d)
        if has_weight(moments, place, record, readings + i, &buffers.ahead):
            if not prepared:
                prepare_forecasts(buffers, moments, job, n_seen)
                prepared = True
            peaks = buffers.peaks + i * peaks_size(job)
            forecast_series(buffers, moments, job, record + N_SCORES, peaks, n_seen)
            add_forecasts(moments, place, job, record, readings + i, &buffers.ahead)


cdef inline Status run_dlms(
    DlmBuffers* buffers, const Job* job, const Reading* readings, Watchdog* watchdog
) noexcept nogil:
    """The rows are taken in runs, each of which ends at the next origin or before it."""
    cdef Candidates* candidates = &buffers.candidates
    cdef index i, stop, first = 0, d = candidates.d, n_active = job.n_series
    cdef index n_errors = job.n_errors, n_origins = most_origins(job)
    cdef real* steps = buffers.steps
    buffers.cov_row = 0
    for i in range(job.n_requests if job.resumes else 0):
        report(&job.requests[i], buffers, job, readings, 0, n_active)
    while first < job.n_rows:
        while job.stops[n_active - 1] <= first:
            n_active -= 1
        stop = max(job.stops[n_active - 1] + 1 - n_origins, first + 1)
        if buffers.tape == NULL:
            stop = min(stop, first + RUN_ROWS)
            find_gains(steps, candidates, job, first, stop)
        else:
            steps = buffers.tape + first * (FIRST_GAIN + d)
        for i in range(n_active):
            filter_series(
                buffers.records + i * (N_SCORES + d), buffers.peaks + i * peaks_size(job),
                readings + first * job.n_series + i, steps, candidates, buffers.scorer, job, first,
                stop, n_errors,
            )
        for i in range(first, stop):
            n_errors += job.kinds[i] == ORDINARY
        for i in range(job.n_requests if job.kinds[stop - 1] != WAITING else 0):
            report(&job.requests[i], buffers, job, readings, stop, n_active)
        if interrupted(watchdog, 4.0 * d * (d + 4 * n_active) * (stop - first)):
            return INTERRUPTED
        first = stop
    return OK
