"""The ensemble's loop over its families, and over the vectors of candidates in each."""

from algebra cimport *
from dlmcov._core.ensemble.channels cimport HoltWinters
from dlmcov._core.ensemble.dlm cimport DlmBuffers, load_dlms, place_dlms, run_dlms, store_dlms
from dlmcov._core.ensemble.holt_winters cimport (
    load_holt_winters, place_holt_winters, run_holt_winters, store_holt_winters
)
from dlmcov._core.ensemble.job cimport *
from dlmcov._core.ensemble.mixture cimport change_temper
from dlmcov._core.ensemble.readings cimport Reading, any_positive, read_values
from dlmcov._core.ensemble.tape cimport vectors_of_tape, write_tape


cdef struct Buffers:
    Reading* readings
    DlmBuffers dlms
    HoltWinters holt_winters


cdef inline index place_buffers(Buffers* buffers, const Job* job, double* memory) noexcept nogil:
    """Return the doubles used; `memory` may be NULL."""
    cdef Arena arena = Arena(<real*>((<size_t>memory + 63) & ~<size_t>63), 0)
    cdef index n_bytes = (job.n_rows + 1) * job.n_series * sizeof(Reading)
    buffers.readings = <Reading*>take(&arena, n_bytes // sizeof(real) + 1)
    buffers.dlms.tape = <real*>((<size_t>job.tape + 63) & ~<size_t>63)
    place_dlms(&buffers.dlms, &arena, job)
    if job.positions != NULL:
        place_holt_winters(&buffers.holt_winters, &arena, job)
    return arena.used * WIDTH + 8


cdef inline index scratch_size(const Job* job) noexcept nogil:
    cdef Buffers buffers
    return place_buffers(&buffers, job, NULL)


cdef inline Status run_vector(
    Buffers* buffers, const Job* job, const Family* family, index first, Watchdog* watchdog
) noexcept nogil:
    cdef Status status = OK
    if family.kind == DLM:
        load_dlms(&buffers.dlms, job, family, first)
        if job.writes_tape:
            write_tape(buffers.dlms.tape, &buffers.dlms.candidates, job)
        else:
            status = run_dlms(&buffers.dlms, job, buffers.readings, watchdog)
        if job.tape != NULL:
            buffers.dlms.tape += vectors_of_tape(job)
        if family.cov != NULL:
            store_dlms(&buffers.dlms, job, family, first)
    else:
        load_holt_winters(&buffers.holt_winters, job, family, first)
        status = run_holt_winters(&buffers.holt_winters, job, buffers.readings, watchdog)
        if family.cov != NULL:
            store_holt_winters(&buffers.holt_winters, job, family, first)
    return status


cdef inline bint wants_logarithms(const Job* job, const Reading* readings) noexcept nogil:
    """Whether any series is still positive at the first origin that is asked for."""
    cdef index n_seen = max(job.stops[job.n_series - 1] + 1 - most_origins(job), 0)
    return any_positive(readings + n_seen * job.n_series, job.n_series)


cdef inline Status run_families(
    Buffers* buffers, const Job* job, index kind, Watchdog* watchdog
) noexcept nogil:
    cdef const Family* family
    cdef index i, vector
    for i in range(job.n_families):
        family = &job.families[i]
        if family.kind != kind or (family.is_log and not wants_logarithms(job, buffers.readings)):
            continue
        for vector in range(family.n_candidates // WIDTH):
            if run_vector(buffers, job, family, vector * WIDTH, watchdog) != OK:
                return INTERRUPTED
    return OK


cdef inline Status run_ensemble(const Job* job, Scratch* scratch) noexcept nogil:
    cdef Buffers buffers
    place_buffers(&buffers, job, scratch.memory)
    read_values(buffers.readings, job)
    if job.positions != NULL:
        if run_families(&buffers, job, HOLT_WINTERS, &scratch.watchdog) != OK:
            return INTERRUPTED
        change_temper(job, job.rules.temper / job.rules.holt_winters_temper)
    return run_families(&buffers, job, DLM, &scratch.watchdog)
