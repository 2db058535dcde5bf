"""What every candidate reads of each value. It is found once, before any of them runs."""

from libc.math cimport log

from dlmcov._core.ensemble.job cimport *


cdef struct Reading:
    # A series after some rows. In a gap it stays as it was.
    double values[2]  # y - first, and log(y / first)
    double jacobians[2]  # what each of them adds to a deviance: 0, and 2 log y
    double last
    double recent_moves
    double lasting_moves
    double support
    index n_moves
    bint is_tie
    bint is_positive


cdef inline void read_history(Reading* reading, const History* history, bint logs) noexcept nogil:
    cdef double log_last
    reading.values[0], reading.values[1] = history.last - history.first, 0
    reading.jacobians[0] = reading.jacobians[1] = 0
    reading.is_positive = history.is_positive != 0
    if logs and reading.is_positive:
        log_last = log(history.last)
        reading.values[1], reading.jacobians[1] = log(history.last / history.first), 2 * log_last
    reading.support = history.support
    reading.last, reading.n_moves = history.last, <index>history.n_moves
    reading.recent_moves, reading.lasting_moves = history.recent_moves, history.lasting_moves


cdef inline void count_row(History* history, double is_move, const Rates* rates) noexcept nogil:
    history.n_moves += is_move
    history.recent_moves += rates.recent * (is_move - history.recent_moves)
    history.lasting_moves += rates.lasting * (is_move - history.lasting_moves)


cdef inline void read_values(Reading* readings, const Job* job) noexcept nogil:
    """Fill the readings after 0, 1, ... rows, (n_rows + 1, series)."""
    cdef index i, t, n_errors = job.n_errors, n = job.n_series
    cdef bint logs = False
    cdef History* history
    cdef Reading* reading
    cdef double y
    for i in range(job.n_families):
        logs = logs or job.families[i].is_log
    for i in range(n):
        read_history(readings + i, job.histories + i, logs)
    for t in range(job.n_rows):
        n_errors += job.kinds[t] == ORDINARY
        for i in range(n):
            history, reading, y = job.histories + i, readings + (t + 1) * n + i, job.y[t * n + i]
            if job.kinds[t] < DIFFUSE or t >= job.stops[i]:
                reading[0] = reading[-n]
                continue
            reading.is_tie = job.rules.ties and y == history.last
            if job.kinds[t] == ORDINARY:
                count_row(history, not reading.is_tie, rates_after(job, DLM, n_errors))
            history.last, history.is_positive = y, history.is_positive * (y > 0)
            history.support = support_with(history.support, y)
            read_history(reading, history, logs)


cdef inline bint any_positive(const Reading* readings, index n) noexcept nogil:
    cdef index i
    for i in range(n):
        if readings[i].is_positive:
            return True
    return False
