"""Adding one row of filtered replications to the sums of a simulation study."""

from libc.math cimport sqrt

from dlmcov._core.lane_step cimport LaneRow, LaneState
from dlmcov._core.records cimport Sums, Work, index
from dlmcov._core.simd cimport count_from, lane_sum, lane_t, rsqrt, splat, where_below


cdef inline void add_forecast_to_sums(
    const Sums* sums, const Work* work, const double* y, index series, index t, index p
) noexcept nogil:
    cdef index i
    cdef double error, limit = sums.quantiles[t] * sums.quantiles[t]
    cdef double* scores = sums.scores + 3 * p * series
    for i in range(p):
        error = y[i] - work.forecast_mean[i]
        scores[i] += work.std_error[i] * work.std_error[i]
        scores[p + i] += error * error < limit * work.forecast_cov[i * p + i]
        scores[2 * p + i] += 1


cdef inline void add_estimate_to_sums(
    const Sums* sums, const double* obs_cov, index t, index p
) noexcept nogil:
    cdef index i, j
    cdef double error
    cdef double* out
    for i in range(p):
        for j in range(p):
            error = obs_cov[i * p + j]
            if j < i:
                error /= sqrt(obs_cov[i * p + i]) * sqrt(obs_cov[j * p + j])
            error -= sums.truth[i * p + j]
            out = sums.errors + 3 * ((t * p + i) * p + j)
            out[0] += error
            out[1] += error * error
            out[2] += (error * error) * (error * error)


cdef inline void add_lanes_to_sums(
    const Sums* sums, lane_t* scores, const LaneState* state, const LaneRow* row, index count,
    index t, index p,
) noexcept nogil:
    """The first `count` lanes. Their scores, (3, p), stay in lanes until the caller adds them."""
    cdef index i, j
    cdef lane_t error, active = where_below(count_from(0), splat(count), splat(1), splat(0))
    cdef double limit = sums.quantiles[t] * sums.quantiles[t]
    cdef double* out
    for i in range(p):
        for j in range(p):
            error = state.obs_cov[i * p + j]
            if j < i:
                error *= rsqrt(state.obs_cov[i * p + i] * state.obs_cov[j * p + j])
            error = (error - sums.truth[i * p + j]) * active
            out = sums.errors + 3 * ((t * p + i) * p + j)
            out[0] += lane_sum(error)
            out[1] += lane_sum(error * error)
            out[2] += lane_sum((error * error) * (error * error))
        scores[i] += row.std_error[i] * row.std_error[i]
        scores[p + i] += where_below(
            row.error[i] * row.error[i], limit * row.forecast_cov[i * p + i], splat(1), splat(0)
        )
        scores[2 * p + i] += 1.0
