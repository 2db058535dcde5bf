"""The gains of a vector of DLMs for series without gaps, kept for later calls.

A vector's tape has the step of each row, and then its covariance before every SNAPSHOT_ROWS rows.
A forecast takes the covariance on from the last of those, so a tape changes no bit of any result.
"""

from algebra cimport *
from dlmcov._core.ensemble.gains cimport FIRST_GAIN, Candidates, find_gains
from dlmcov._core.ensemble.job cimport *

cdef enum:
    SNAPSHOT_ROWS = 8


cdef inline index vectors_of_tape(const Job* job) noexcept nogil:
    cdef index d = job.d
    return job.tape_rows * (FIRST_GAIN + d) + (job.tape_rows // SNAPSHOT_ROWS + 1) * d * (d + 1)


cdef inline index tape_size(const Job* job) noexcept nogil:
    """The doubles that the tapes of all the DLMs take."""
    cdef index i, n_candidates = 0
    for i in range(job.n_families):
        n_candidates += job.families[i].n_candidates * (job.families[i].kind == DLM)
    return n_candidates * vectors_of_tape(job) + 8


cdef inline real* snapshot_at(real* tape, const Job* job, index d, index row) noexcept nogil:
    return tape + job.tape_rows * (FIRST_GAIN + d) + row // SNAPSHOT_ROWS * d * (d + 1)


cdef inline void write_tape(real* tape, Candidates* candidates, const Job* job) noexcept nogil:
    cdef index row = 0, d = candidates.d
    cdef real* snapshot
    while row <= job.tape_rows:
        snapshot = snapshot_at(tape, job, d, row)
        copy(snapshot, candidates.downdate, d)
        copy(snapshot + d, candidates.cov, d * d)
        find_gains(
            tape + row * (FIRST_GAIN + d), candidates, job, row,
            min(row + SNAPSHOT_ROWS, job.tape_rows),
        )
        row += SNAPSHOT_ROWS


cdef inline void wind_tape(
    real* steps, real* tape, Candidates* candidates, const Job* job, index current, index row
) noexcept nogil:
    """Bring the covariance from before the current row to before a later one."""
    cdef index i, d = candidates.d, last_snapshot = row - row % SNAPSHOT_ROWS
    cdef const real* snapshot = snapshot_at(tape, job, d, row)
    if last_snapshot > current:
        copy(candidates.downdate, snapshot, d)
        for i in range(d):
            copy(candidates.cov + i * d, snapshot + d + i * d, i + 1)
    find_gains(steps, candidates, job, max(current, last_snapshot), row)
