"""A candidate's Student-t log score of an error, and the scales that it learns from it.

An error is scored as Student-t with ν = 5, so that -2 log density = log(q s (1 + z² / ν)⁶) plus a
constant. The rows' factors are multiplied up, and a logarithm is taken once in a block.

The scales are those of a move: the sum of e² / q over the number of moves. A tie has a probability
and no density, so its score has no log(q s), and it neither ages the scales nor shrinks them. A
forecast's variance is q s times the share of the rows that move.
"""

from libc.math cimport M_LN2

from algebra cimport *
from dlmcov._core.base.simd cimport lane_log, lane_split
from dlmcov._core.ensemble.job cimport *
from dlmcov._core.ensemble.readings cimport Reading

cdef enum:
    DOF = 5
    SCORE_BLOCK = 8  # rows; within the first, s is a guess and ν is lower


cdef struct Scorer:
    # What an ordinary row means for every series.
    index kind
    bint is_log
    real recent_shares[2]  # at first, and what maturity adds
    real variance  # q
    real precision  # 1 / q
    real leeway  # the factor on the limit of z², beyond which the states take no more of an error


cdef struct Outlier:
    # Each is zero in a lane that has none.
    real error  # beyond the limit
    real excess  # its part beyond the leeway


cdef inline real blend(
    real recent, real lasting, const Scorer* scorer, const Rates* rates
) noexcept nogil:
    cdef real share = scorer.recent_shares[0] + rates.maturity * scorer.recent_shares[1]
    return lasting + share * (recent - lasting)


cdef inline real forecast_scale(
    const real* record, const Reading* reading, const Scorer* scorer, const Job* job
) noexcept nogil:
    return blend(
        reading.recent_moves * record[RECENT_SCALE], reading.lasting_moves * record[LASTING_SCALE],
        scorer, rates_after(job, scorer.kind, reading.n_moves + 1),
    )


cdef inline real deviance_of(const real* record) noexcept nogil:
    return record[DEVIANCE] + lane_log(1.0 + record[PENDING])


cdef inline void fade(real* record, const Rules* rules) noexcept nogil:
    record[DEVIANCE], record[PENDING] = rules.fading * deviance_of(record), splat(0)


cdef inline void score(real* record, real variance, real z2, index n_moves) noexcept nogil:
    cdef real tail = 1.0 + (1.0 / DOF) * z2, power
    cdef double dof
    tail *= tail * tail
    if n_moves <= SCORE_BLOCK:
        dof = 1 / (1.0 / max(n_moves - 1, 1) + 1.0 / DOF)
        record[DEVIANCE] += (dof + 1) * lane_log(1.0 + (1 / dof) * z2)
        tail = splat(1)
    record[PENDING] = lane_split((1.0 + record[PENDING]) * variance * tail * tail, &power) - 1.0
    record[DEVIANCE] += M_LN2 * power


cdef inline bint score_error(
    Outlier* outlier, real* record, real error, const Reading* reading, index n_moves,
    const Scorer* scorer, const Job* job,
) noexcept nogil:
    """Score the error and learn the scales from it, as the last of so many moves.

    Return whether it is an outlier in any lane, and if so describe it.
    """
    cdef const Rates* rates = rates_after(job, scorer.kind, n_moves)
    cdef real scale = blend(record[RECENT_SCALE], record[LASTING_SCALE], scorer, rates)
    cdef real tiny = splat(1e-250)
    cdef real square = error * error * scorer.precision, usual = rates.limit * scale, z2, bound
    if not all_below(tiny, scale):  # A series that has not moved has no scale yet.
        usual = where_below(tiny, scale, usual, square + tiny)
        scale = where_below(tiny, scale, scale, square + tiny)
    z2 = least(square * reciprocal(scale), splat(1e8))
    if reading.is_tie:
        score(record, splat(1), z2, n_moves)
        record[LASTING_SCALE] += rates.lasting * least(square, usual)
        record[RECENT_SCALE] += rates.recent * least(square, usual)
    else:
        score(record, scorer.variance * scale, z2, n_moves)
        record[DEVIANCE] += reading.jacobians[scorer.is_log]
        record[LASTING_SCALE] += rates.lasting * (least(square, usual) - record[LASTING_SCALE])
        record[RECENT_SCALE] += rates.recent * (least(square, usual) - record[RECENT_SCALE])
    if all_below(square, usual):
        return False
    outlier.error = where_below(square, usual, splat(0), error)
    usual *= scorer.leeway * scorer.variance
    bound = usual * rsqrt(usual)
    outlier.excess = error - most(least(error, bound), -bound)
    return True
