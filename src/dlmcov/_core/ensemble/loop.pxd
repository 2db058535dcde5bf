"""The bank's loop. Each vector of candidates goes through all the rows while it is in the cache."""

from libc.math cimport pow

from algebra cimport *
from dlmcov._core.ensemble.gains cimport Candidates, evolve, find_gain, look_ahead, spread_out
from dlmcov._core.ensemble.job cimport *
from dlmcov._core.ensemble.mixture cimport add_forecasts, matters
from dlmcov._core.ensemble.scores cimport TILE, Rates, count_row, take_values


cdef struct Room:
    Candidates bank
    real* records
    real* loadings
    real* spreads
    real* forecasts


cdef inline index place_room(Room* room, const Job* job, double* memory) noexcept nogil:
    """Return the doubles used; `memory` may be NULL."""
    cdef Arena arena = Arena(<real*>((<size_t>memory + 63) & ~<size_t>63), 0)
    cdef index i, d = job.d, horizon = 0
    for i in range(job.n_outlooks):
        horizon = max(horizon, job.outlooks[i].horizon)
    room.bank.evolution, room.bank.design = take(&arena, d), take(&arena, d)
    room.bank.gain, room.bank.spare = take(&arena, d), take(&arena, d)
    room.bank.cov = take(&arena, d * d)
    room.records = take(&arena, job.n_series * (N_TALLIES + d))
    room.loadings, room.spreads = take(&arena, horizon * d), take(&arena, horizon)
    room.forecasts = take(&arena, horizon)
    return arena.used * WIDTH + 8


cdef inline index scratch_size(const Job* job) noexcept nogil:
    cdef Room room
    return place_room(&room, job, NULL)


cdef inline void transfer(
    real* x, const double* first, index stride, index n, bint loading
) noexcept nogil:
    """Between the lanes and records that lie `stride` apart."""
    cdef double* records[WIDTH]
    cdef index lane
    for lane in range(WIDTH):
        records[lane] = <double*>first + lane * stride
    if loading:
        load(x, records, 0, n)
    else:
        unload(records, x, 0, n)


cdef inline void fetch(real* out, const double* first, index stride, index n) noexcept nogil:
    transfer(out, first, stride, n, True)


cdef inline void store(double* first, index stride, real* x, index n) noexcept nogil:
    transfer(x, first, stride, n, False)


cdef inline double* record_of(const Job* job, index series, index candidate) noexcept nogil:
    return job.records + (series * job.n_candidates + candidate) * (N_TALLIES + job.d)


cdef inline void load_candidates(Room* room, const Job* job, index first) noexcept nogil:
    cdef index i, d = job.d, width = N_SETTINGS + 2 * d
    cdef const double* settings = job.settings + first * width
    cdef Candidates* bank = &room.bank
    fetch(bank.spare, settings, width, N_SETTINGS)
    bank.noise, bank.damping = bank.spare[NOISE], bank.spare[DAMPING]
    bank.persistence, bank.recent_share = bank.spare[PERSISTENCE], bank.spare[RECENT_SHARE]
    fetch(bank.spare, settings + N_SETTINGS, width, d)
    fetch(bank.evolution, settings + N_SETTINGS + d, width, d)
    bank.d = d
    while bank.d > FIRST_STATIC + job.n_exog and lane_sum(bank.spare[bank.d - 1]) == 0:
        bank.d -= 1
    fill(bank.cov, 0, bank.d * bank.d)
    fill(bank.design, 0, bank.d)
    fill(room.records, 0, job.n_series * (N_TALLIES + bank.d))
    for i in range(bank.d):
        bank.cov[i * bank.d + i] = bank.spare[i]
        if job.resumes:
            fetch(bank.cov + i * bank.d, job.cov + (first * d + i) * d, d * d, bank.d)
    width = N_TALLIES + bank.d
    for i in range(job.n_series if job.resumes else 0):
        fetch(room.records + i * width, record_of(job, i, first), N_TALLIES + d, width)


cdef inline void store_candidates(const Room* room, const Job* job, index first) noexcept nogil:
    cdef index i, d = job.d, own = room.bank.d, width = N_TALLIES + own
    for i in range(own):
        store(job.cov + (first * d + i) * d, d * d, room.bank.cov + i * own, own)
    for i in range(job.n_series):
        store(record_of(job, i, first), N_TALLIES + d, room.records + i * width, width)


cdef inline void report(
    const Outlook* outlook, Room* room, const Job* job, index n_seen, index n_active
) noexcept nogil:
    """The forecasts after so many rows, for the series that want them."""
    cdef index i, place
    cdef bint prepared = False
    cdef const real* record
    for i in range(n_active - 1, -1, -1):
        if job.stops[i] - n_seen >= outlook.n_origins:
            return
        place = (i + 1) * outlook.n_origins - 1 - (job.stops[i] - n_seen)
        record = room.records + i * (N_TALLIES + room.bank.d)
        if not matters(outlook.weights + 2 * place, record, job.rules.temper):
            continue
        if not prepared:
            look_ahead(
                room.loadings, room.spreads, &room.bank, job.design + n_seen * job.d, job.d,
                outlook.horizon,
            )
            prepared = True
        add_forecasts(
            outlook, place, job, record, &room.bank, room.loadings, room.spreads, room.forecasts
        )


cdef inline double faded_count(double discount, index n) noexcept nogil:
    return (1 - pow(discount, n)) / (1 - discount)


cdef inline Status sweep(Room* room, const Job* job, Watchdog* watchdog) noexcept nogil:
    cdef Candidates* bank = &room.bank
    cdef const double* direction = job.directions
    cdef index i, t, width = N_TALLIES + bank.d, n_active = job.n_series
    cdef int64_t kind
    cdef Rates rates
    rates.n_errors = job.n_errors
    rates.recent_count = faded_count(job.rules.recent_discount, job.n_errors)
    rates.lasting_count = faded_count(job.rules.lasting_discount, job.n_errors)
    for i in range(job.n_outlooks if job.resumes else 0):
        report(&job.outlooks[i], room, job, 0, n_active)
    for t in range(job.n_rows):
        kind = job.kinds[t]
        if kind == WAITING:
            continue
        while job.stops[n_active - 1] <= t:
            n_active -= 1
        evolve(bank)
        spread_out(bank.design, job.design + t * job.d, bank.d)
        if kind == SETTLING:
            find_gain(bank, direction)
            direction += job.d
        elif kind == ORDINARY:
            find_gain(bank, NULL)
            count_row(&rates, &job.rules, bank)
        i = 0
        while i < n_active:
            take_values(
                room.records + i * width, job.y + t * job.n_series + i,
                min(<index>TILE, n_active - i), kind, &rates, &job.rules, bank,
            )
            i += TILE
        for i in range(job.n_outlooks):
            report(&job.outlooks[i], room, job, t + 1, n_active)
        if interrupted(watchdog, 4.0 * bank.d * (bank.d + 4 * n_active)):
            return INTERRUPTED
    return OK


cdef inline Status run_bank(const Job* job, Scratch* scratch) noexcept nogil:
    cdef Room room
    cdef index vector
    place_room(&room, job, scratch.memory)
    for vector in range(job.n_candidates // WIDTH):
        load_candidates(&room, job, vector * WIDTH)
        if sweep(&room, job, &scratch.watchdog) != OK:
            return INTERRUPTED
        if job.cov != NULL:
            store_candidates(&room, job, vector * WIDTH)
    return OK
