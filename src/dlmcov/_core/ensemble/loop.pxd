"""The ensemble's loop. Each vector of candidates takes all the rows while it is in the cache."""

from libc.math cimport pow

from algebra cimport *
from dlmcov._core.ensemble.gains cimport Candidates, evolve, find_gain, predict_ahead, broadcast
from dlmcov._core.ensemble.job cimport *
from dlmcov._core.ensemble.mixture cimport add_forecasts, has_weight
from dlmcov._core.ensemble.scores cimport TILE, Rates, count_row, take_values


cdef struct Buffers:
    Candidates candidates
    real* records
    real* loadings
    real* variances_ahead
    real* forecasts


cdef inline index place_buffers(Buffers* buffers, const Job* job, double* memory) noexcept nogil:
    """Return the doubles used; `memory` may be NULL."""
    cdef Arena arena = Arena(<real*>((<size_t>memory + 63) & ~<size_t>63), 0)
    cdef index i, d = job.d, horizon = 0
    for i in range(job.n_requests):
        horizon = max(horizon, job.requests[i].horizon)
    buffers.candidates.evolution, buffers.candidates.design = take(&arena, d), take(&arena, d)
    buffers.candidates.gain, buffers.candidates.spare = take(&arena, d), take(&arena, d)
    buffers.candidates.cov = take(&arena, d * d)
    buffers.records = take(&arena, job.n_series * (N_SCORES + d))
    buffers.loadings, buffers.variances_ahead = take(&arena, horizon * d), take(&arena, horizon)
    buffers.forecasts = take(&arena, horizon)
    return arena.used * WIDTH + 8


cdef inline index scratch_size(const Job* job) noexcept nogil:
    cdef Buffers buffers
    return place_buffers(&buffers, job, NULL)


cdef inline void fetch(real* out, const double* first, index stride, index n) noexcept nogil:
    """Load the lanes from records that lie `stride` apart."""
    cdef double* records[WIDTH]
    cdef index lane
    for lane in range(WIDTH):
        records[lane] = <double*>first + lane * stride
    load(out, records, 0, n)


cdef inline void store(double* first, index stride, const real* x, index n) noexcept nogil:
    cdef double* records[WIDTH]
    cdef index lane
    for lane in range(WIDTH):
        records[lane] = first + lane * stride
    unload(records, x, 0, n)


cdef inline double* record_of(const Job* job, index series, index candidate) noexcept nogil:
    return job.records + (series * job.n_candidates + candidate) * (N_SCORES + job.d)


cdef inline void load_candidates(Buffers* buffers, const Job* job, index first) noexcept nogil:
    cdef index i, d = job.d, width = N_SETTINGS + 2 * d
    cdef const double* settings = job.settings + first * width
    cdef Candidates* candidates = &buffers.candidates
    fetch(candidates.spare, settings, width, N_SETTINGS)
    candidates.noise, candidates.damping = candidates.spare[NOISE], candidates.spare[DAMPING]
    candidates.persistence = candidates.spare[PERSISTENCE]
    candidates.recent_share = candidates.spare[RECENT_SHARE]
    fetch(candidates.spare, settings + N_SETTINGS, width, d)
    fetch(candidates.evolution, settings + N_SETTINGS + d, width, d)
    candidates.d = d
    while (
        candidates.d > FIRST_STATIC + job.n_exog
        and lane_sum(candidates.spare[candidates.d - 1]) == 0
    ):
        candidates.d -= 1
    fill(candidates.cov, 0, candidates.d * candidates.d)
    fill(candidates.design, 0, candidates.d)
    fill(buffers.records, 0, job.n_series * (N_SCORES + candidates.d))
    for i in range(candidates.d):
        candidates.cov[i * candidates.d + i] = candidates.spare[i]
        if job.resumes:
            fetch(
                candidates.cov + i * candidates.d, job.cov + (first * d + i) * d, d * d,
                candidates.d,
            )
    width = N_SCORES + candidates.d
    for i in range(job.n_series if job.resumes else 0):
        fetch(buffers.records + i * width, record_of(job, i, first), N_SCORES + d, width)


cdef inline void store_candidates(
    const Buffers* buffers, const Job* job, index first
) noexcept nogil:
    cdef index i, d = job.d, in_use = buffers.candidates.d, width = N_SCORES + in_use
    for i in range(in_use):
        store(job.cov + (first * d + i) * d, d * d, buffers.candidates.cov + i * in_use, in_use)
    for i in range(job.n_series):
        store(record_of(job, i, first), N_SCORES + d, buffers.records + i * width, width)


cdef inline void report(
    const ForecastMoments* moments, Buffers* buffers, const Job* job, index n_seen, index n_active
) noexcept nogil:
    """The forecasts after so many rows, for the series that want them."""
    cdef index i, place
    cdef bint prepared = False
    cdef const real* record
    for i in range(n_active - 1, -1, -1):
        if job.stops[i] - n_seen >= moments.n_origins:
            return
        place = (i + 1) * moments.n_origins - 1 - (job.stops[i] - n_seen)
        record = buffers.records + i * (N_SCORES + buffers.candidates.d)
        if not has_weight(moments.weights + 2 * place, record, job.rules.temper):
            continue
        if not prepared:
            predict_ahead(
                buffers.loadings, buffers.variances_ahead, &buffers.candidates,
                job.design + n_seen * job.d, job.d, moments.horizon,
            )
            prepared = True
        add_forecasts(
            moments, place, job, record, &buffers.candidates, buffers.loadings,
            buffers.variances_ahead, buffers.forecasts,
        )


cdef inline double faded_count(double discount, index n) noexcept nogil:
    return (1 - pow(discount, n)) / (1 - discount)


cdef inline Status run_rows(Buffers* buffers, const Job* job, Watchdog* watchdog) noexcept nogil:
    cdef Candidates* candidates = &buffers.candidates
    cdef const double* direction = job.directions
    cdef index i, t, width = N_SCORES + candidates.d, n_active = job.n_series
    cdef int64_t kind
    cdef Rates rates
    rates.n_errors = job.n_errors
    rates.recent_count = faded_count(job.rules.recent_discount, job.n_errors)
    rates.lasting_count = faded_count(job.rules.lasting_discount, job.n_errors)
    for i in range(job.n_requests if job.resumes else 0):
        report(&job.requests[i], buffers, job, 0, n_active)
    for t in range(job.n_rows):
        kind = job.kinds[t]
        if kind == WAITING:
            continue
        while job.stops[n_active - 1] <= t:
            n_active -= 1
        evolve(candidates)
        broadcast(candidates.design, job.design + t * job.d, candidates.d)
        if kind == DIFFUSE:
            find_gain(candidates, direction)
            direction += job.d
        elif kind == ORDINARY:
            find_gain(candidates, NULL)
            count_row(&rates, &job.rules, candidates)
        i = 0
        while i < n_active:
            take_values(
                buffers.records + i * width, job.y + t * job.n_series + i,
                min(<index>TILE, n_active - i), kind, &rates, &job.rules, candidates,
            )
            i += TILE
        for i in range(job.n_requests):
            report(&job.requests[i], buffers, job, t + 1, n_active)
        if interrupted(watchdog, 4.0 * candidates.d * (candidates.d + 4 * n_active)):
            return INTERRUPTED
    return OK


cdef inline Status run_ensemble(const Job* job, Scratch* scratch) noexcept nogil:
    cdef Buffers buffers
    cdef index vector
    place_buffers(&buffers, job, scratch.memory)
    for vector in range(job.n_candidates // WIDTH):
        load_candidates(&buffers, job, vector * WIDTH)
        if run_rows(&buffers, job, &scratch.watchdog) != OK:
            return INTERRUPTED
        if job.cov != NULL:
            store_candidates(&buffers, job, vector * WIDTH)
    return OK
