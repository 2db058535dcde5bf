"""Bayesian model averaging: adding a vector of candidates to the mixture's moments."""

from libc.math cimport exp

from algebra cimport *
from dlmcov._core.ensemble.gains cimport Candidates
from dlmcov._core.ensemble.job cimport *
from dlmcov._core.ensemble.rows cimport dot_rows
from dlmcov._core.ensemble.scores cimport deviance_of, scale_of
from dlmcov._core.base.simd cimport lane_exp

cdef extern from *:
    const double NEGLIGIBLE "-36.0"  # a log weight, beside the highest


cdef inline bint has_weight(
    const double* weights, const real* record, double temper
) noexcept nogil:
    return not all_below(-0.5 * temper * record[DEVIANCE], splat(weights[0] + NEGLIGIBLE))


cdef inline double add_weights(real* shares, double* weights, real log_weights) noexcept nogil:
    """Set the lanes' shares among themselves, and return theirs together in the mixture so far."""
    cdef index lane
    cdef double total, highest = weights[0]
    for lane in range(WIDTH):
        highest = max(highest, lane_get(&log_weights, lane))
    if highest > weights[0]:
        weights[0], weights[1] = highest, weights[1] * exp(weights[0] - highest)
    shares[0] = lane_exp(log_weights - highest)
    total = lane_sum(shares[0])
    shares[0] *= 1 / total
    weights[1] += total
    return total / weights[1]


cdef inline void add_parts(
    double* parts, double share, real shares, const real* mean, const Candidates* candidates,
    index n_exog,
) noexcept nogil:
    cdef real values[N_PARTS]
    cdef index j
    fill(values, 0, N_PARTS)
    values[<index>PART_TREND], values[<index>PART_CYCLE] = mean[LEVEL], mean[CYCLE]
    for j in range(FIRST_STATIC, candidates.d):
        values[PART_REGRESSION if j < FIRST_STATIC + n_exog else PART_SEASON] += (
            candidates.design[j] * mean[j]
        )
    for j in range(N_PARTS):
        parts[j] += share * (lane_sum(shares * values[j]) - parts[j])


cdef inline void add_forecasts(
    const ForecastMoments* moments, index place, const Job* job, const real* record,
    const Candidates* candidates, const real* loadings, const real* variances_ahead,
    real* forecasts,
) noexcept nogil:
    """`place` counts the origins of all the series."""
    cdef double* means = moments.means + place * moments.horizon
    cdef double* variances = moments.variances + place * moments.horizon
    cdef real shares, forecast, scale = scale_of(record, candidates)
    cdef double* weights = moments.weights + 2 * place
    cdef double share = add_weights(&shares, weights, -0.5 * job.rules.temper * deviance_of(record))
    cdef double mean, variance, gap
    cdef index h
    dot_rows(forecasts, loadings, candidates.d, record + N_SCORES, moments.horizon, candidates.d)
    for h in range(moments.horizon):
        mean = lane_sum(shares * forecasts[h])
        forecast = forecasts[h] - mean
        variance = lane_sum(shares * (scale * variances_ahead[h] + forecast * forecast))
        gap = mean - means[h]
        means[h] += share * gap
        variances[h] += share * (variance - variances[h] + (1 - share) * gap * gap)
    if moments.parts != NULL:
        add_parts(
            moments.parts + N_PARTS * place, share, shares, record + N_SCORES, candidates,
            job.n_exog,
        )
