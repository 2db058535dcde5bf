"""Bayesian model averaging: adding a vector of candidates to the mixture's moments.

A forecast f of a logarithm, with variance v, enters as exp(f) with variance exp(2 f) v. A trend
that raises f by g multiplies it by 1 + g and not by exp(g), as in Holt's method, so that no
candidate explodes.

The mixture's variance is that of the candidates' means, plus the square of their mean deviation.
Older checkpoints take the mean of their variances.
"""

from libc.math cimport exp

from algebra cimport *
from dlmcov._core.base.simd cimport lane_exp
from dlmcov._core.ensemble.job cimport *
from dlmcov._core.ensemble.readings cimport Reading
from dlmcov._core.ensemble.scores cimport Scorer, deviance_of, forecast_scale

cdef extern from *:
    const double NEGLIGIBLE "-30.0"  # a log weight, beside the highest
    const double MOST_GROWTH "30.0"  # of a logarithm beyond the last one; it stops an overflow


cdef struct Ahead:
    # The candidates' forecasts of one series, in their own terms. Arrays run over the horizon.
    bint is_log
    double temper
    const Scorer* scorer
    real* means
    real* trends  # what the trend adds to each mean
    real* variances  # q
    real* loadings  # (n_exog, horizon)
    real parts[N_PARTS]


cdef inline void place_ahead(Ahead* ahead, Arena* arena, const Job* job) noexcept nogil:
    cdef index horizon = longest_horizon(job)
    ahead.means, ahead.trends = take(arena, horizon), take(arena, horizon)
    ahead.variances, ahead.loadings = take(arena, horizon), take(arena, job.n_exog * horizon)


cdef inline bint has_weight(
    const ForecastMoments* moments, index place, const real* record, const Reading* reading,
    const Ahead* ahead,
) noexcept nogil:
    cdef double least_weight = moments.weights[N_WEIGHTS * place + HIGHEST] + NEGLIGIBLE
    if ahead.is_log and not reading.is_positive:
        return False
    return not all_below(-0.5 * ahead.temper * record[DEVIANCE], splat(least_weight))


cdef inline double add_weights(real* shares, double* weights, real log_weights) noexcept nogil:
    """Set the lanes' shares among themselves, and return theirs together in the mixture so far."""
    cdef index lane
    cdef double total, highest = weights[HIGHEST]
    for lane in range(WIDTH):
        highest = max(highest, lane_get(&log_weights, lane))
    if highest > weights[HIGHEST]:
        weights[TOTAL] *= exp(weights[HIGHEST] - highest)
        weights[HIGHEST] = highest
    shares[0] = lane_exp(log_weights - highest)
    total = lane_sum(shares[0])
    shares[0] *= 1 / total
    weights[TOTAL] += total
    return total / weights[TOTAL]


cdef inline void change_temper(const Job* job, double ratio) noexcept nogil:
    """The candidates so far keep their shares, and go on together with the score of their best."""
    cdef index i, place
    for i in range(job.n_requests):
        for place in range(job.n_series * job.requests[i].n_origins):
            job.requests[i].weights[N_WEIGHTS * place + HIGHEST] *= ratio


cdef inline real exponential(real logarithm, const Reading* reading) noexcept nogil:
    """The value y for which log(y / first) is given."""
    return reading.last * lane_exp(least(logarithm - reading.values[1], splat(MOST_GROWTH)))


cdef inline real from_first(real y, const Reading* reading) noexcept nogil:
    return (y - reading.last) + reading.values[0]


cdef inline void add_parts(
    double* parts, double share, real shares, const Ahead* ahead, const Reading* reading
) noexcept nogil:
    """Under logarithms, a part is what it adds to the product of those before it."""
    cdef real part, logarithm = splat(0), total = splat(0)
    cdef index j
    for j in range(N_PARTS):
        part = ahead.parts[j]
        if ahead.is_log:
            logarithm += part
            part = from_first(exponential(logarithm, reading), reading) - total
            total += part
        parts[j] += share * (lane_sum(shares * part) - parts[j])


cdef inline void pool(
    double* mean, double* variance, double share, real shares, real means, real variances
) noexcept nogil:
    """Mix the lanes into two moments, in which they get this share."""
    cdef double theirs = lane_sum(shares * means), gap = theirs - mean[0]
    means -= theirs
    mean[0] += share * gap
    variance[0] += share * (
        lane_sum(shares * (variances + means * means)) - variance[0] + (1 - share) * gap * gap
    )


cdef inline void add_forecasts(
    const ForecastMoments* moments, index place, const Job* job, const real* record,
    const Reading* reading, const Ahead* ahead,
) noexcept nogil:
    cdef index at, h, j, horizon = moments.horizon
    cdef double* weights = moments.weights + N_WEIGHTS * place
    cdef double* loading
    cdef real shares, forecast, growth, own, unexplained, size = splat(1)
    cdef real scale = forecast_scale(record, reading, ahead.scorer, job)
    cdef double share = add_weights(&shares, weights, -0.5 * ahead.temper * deviance_of(record))
    cdef double deviation, unit = reading.last if ahead.is_log else 1
    weights[SUPPORT] = reading.support
    for h in range(horizon):
        at, forecast, unexplained = place * horizon + h, ahead.means[h], ahead.variances[h]
        if ahead.is_log:
            growth = most(ahead.trends[h], splat(0))
            size = exponential(forecast - growth, reading) * (1.0 + growth)
            forecast = from_first(size, reading)
        own = scale * ahead.variances[h] * size * size
        if job.rules.pools_deviations:
            deviation = lane_sum(shares * own * rsqrt(own + 1e-290))
            moments.deviations[at] += share * (deviation - moments.deviations[at])
            own = splat(0)
        pool(moments.means + at, moments.variances + at, share, shares, forecast, own)
        if moments.profiles == NULL:
            continue
        for j in range(job.n_exog):
            own = ahead.loadings[j * horizon + h]
            unexplained -= own * own
            own *= size * scale * rsqrt(scale + 1e-250)
            loading = moments.loadings + (place * job.n_exog + j) * horizon + h
            loading[0] += share * (lane_sum(shares * own) - loading[0])
        pool(
            moments.trends + at, moments.profiles + at, share, shares, unit * ahead.trends[h],
            scale * unexplained * (unit * unit),
        )
    if moments.parts != NULL:
        add_parts(moments.parts + N_PARTS * place, share, shares, ahead, reading)
