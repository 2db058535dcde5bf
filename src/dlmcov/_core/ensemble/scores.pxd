"""Each series' part of a candidate's step: its Student-t log score, its scales and its mean.

An error is scored as Student-t with ν = 5, so that -2 log density = log(q s (1 + z² / ν)⁶) plus a
constant. The rows' factors are multiplied up, and a logarithm is taken once in a block.
"""

from libc.math cimport M_LN2

from algebra cimport *
from dlmcov._core.ensemble.gains cimport Candidates, move
from dlmcov._core.ensemble.job cimport *
from dlmcov._core.ensemble.rows cimport add_to_rows, dot_rows
from dlmcov._core.base.simd cimport lane_log, lane_split

cdef enum:
    DOF = 5
    SCORE_BLOCK = 8  # rows; within the first, s is a guess and ν is lower
    TILE = 8  # series whose chains of arithmetic overlap


cdef struct Rates:
    # What an ordinary row means for every series.
    index n_errors
    double recent_count
    double lasting_count
    double recent  # the row's share in each scale
    double lasting
    double limit  # of z² = e² / (q s), beyond which lies an outlier
    real leeway  # q / noise: only noise can be an outlier, so a random walk has none
    real precision  # 1 / q


cdef inline void count_row(
    Rates* rates, const Rules* rules, const Candidates* candidates
) noexcept nogil:
    cdef double limit = rules.outlier * (1 + 4 / max(rates.lasting_count, 1.0))
    rates.n_errors += 1
    rates.recent_count = rules.recent_discount * rates.recent_count + 1
    rates.lasting_count = rules.lasting_discount * rates.lasting_count + 1
    rates.recent, rates.lasting = 1 / rates.recent_count, 1 / rates.lasting_count
    rates.limit = limit * limit
    rates.leeway = candidates.variance * reciprocal(candidates.noise)
    rates.precision = reciprocal(candidates.variance)


cdef inline real scale_of(const real* record, const Candidates* candidates) noexcept nogil:
    """s: the forecast's variance is q s."""
    cdef real lasting = record[LASTING_SCALE]
    return lasting + candidates.recent_share * (record[RECENT_SCALE] - lasting)


cdef inline real deviance_of(const real* record) noexcept nogil:
    return record[DEVIANCE] + lane_log(1.0 + record[PENDING])


cdef inline void score(real* record, real variance, real z2, index n_errors) noexcept nogil:
    cdef real tail = 1.0 + (1.0 / DOF) * z2, power
    cdef double dof
    tail *= tail * tail
    if n_errors <= SCORE_BLOCK:
        dof = 1 / (1.0 / max(n_errors - 1, 1) + 1.0 / DOF)
        record[DEVIANCE] += (dof + 1) * lane_log(1.0 + (1 / dof) * z2)
        tail = splat(1)
    record[PENDING] = lane_split((1.0 + record[PENDING]) * variance * tail * tail, &power) - 1.0
    record[DEVIANCE] += M_LN2 * power


cdef inline real hold_outlier(real* record, real error, real bound) noexcept nogil:
    """Return the part of an error within the bound.

    After two outliers on one side the level jumps.
    """
    cdef real excess = error + least(-least(error, bound), bound)
    cdef real again = excess * record[EXCESS]
    record[N_SCORES + LEVEL] += choose(again, excess, splat(0))
    record[EXCESS] = choose(again, splat(0), excess)
    return error - excess


cdef inline real score_error(
    real* record, real error, const Rates* rates, const Candidates* candidates
) noexcept nogil:
    """Score the error and learn the scales from it. Return the part that the states should take."""
    cdef real scale = scale_of(record, candidates), square = error * error * rates.precision
    cdef real usual = rates.limit * scale, tiny = splat(1e-250), z2
    if not all_below(tiny, scale):  # A series that has not moved has no scale yet.
        usual = where_below(tiny, scale, usual, square + tiny)
        scale = where_below(tiny, scale, scale, square + tiny)
    z2 = least(square * reciprocal(scale), splat(1e8))
    score(record, candidates.variance * scale, z2, rates.n_errors)
    record[LASTING_SCALE] += rates.lasting * (least(square, usual) - record[LASTING_SCALE])
    record[RECENT_SCALE] += rates.recent * (least(square, usual) - record[RECENT_SCALE])
    usual *= rates.leeway
    if all_below(square, usual):
        record[EXCESS] = splat(0)
        return error
    usual *= candidates.variance
    return hold_outlier(record, error, usual * rsqrt(usual))


cdef inline void take_values(
    real* records, const double* y, index n, int64_t kind, const Rates* rates, const Rules* rules,
    const Candidates* candidates,
) noexcept nogil:
    """Update the scores and means of up to TILE series with one row."""
    cdef index i, width = N_SCORES + candidates.d
    cdef real errors[TILE]
    cdef real* record
    for i in range(n):
        move(records + i * width + N_SCORES, 1, candidates)
    if kind == MISSING:
        return
    dot_rows(errors, records + N_SCORES, width, candidates.design, n, candidates.d)
    for i in range(n):
        record, errors[i] = records + i * width, y[i] - errors[i]
        if kind == ORDINARY:
            errors[i] = score_error(record, errors[i], rates, candidates)
            if rates.n_errors % SCORE_BLOCK == 0:
                record[DEVIANCE], record[PENDING] = rules.fading * deviance_of(record), splat(0)
    add_to_rows(records + N_SCORES, width, 1, errors, candidates.gain, n, candidates.d)
