"""The forward loop's sink for simulation studies: it adds each row to their sums."""

from dlmcov._core.kalman.work cimport *


cdef inline void add_to_sums(
    const Sums* sums, const Method* method, const LaneGroup* group, const State* state, Work* work,
    index t, index p,
) noexcept nogil:
    """Each series' scores wait in work.scores for `flush_scores`."""
    cdef index i, j
    cdef real error, active = flag_below(count_from(0), splat(group.count))
    cdef real counted
    cdef double limit = sums.quantiles[t] * sums.quantiles[t]
    cdef double* out
    for i in range(p):
        for j in range(p):
            error = state.obs_cov[i * p + j]
            if j < i:
                error *= rsqrt(state.obs_cov[i * p + i]) * rsqrt(state.obs_cov[j * p + j])
            elif not IN_LANES:
                error *= 1.0 + state.tail[0]
            error = (error - sums.truth[i * p + j]) * active
            out = sums.errors + 3 * ((t * p + i) * p + j)
            out[0] += lane_sum(error)
            out[1] += lane_sum(error * error)
            out[2] += lane_sum((error * error) * (error * error))
        counted = 1.0 - work.vague[i]
        # Under dof z is by κ Q, but it is scored by Q.
        error = work.std_error[i] if IN_LANES else method.student_share * work.std_error[i]
        work.scores[i] += counted * error * work.std_error[i]
        work.scores[p + i] += where_below(
            work.error[i] * work.error[i], limit * work.forecast_cov[i * p + i], counted, splat(0)
        )
        work.scores[2 * p + i] += counted


cdef inline void flush_scores(
    const Sums* sums, const LaneGroup* group, const Work* work, index p
) noexcept nogil:
    cdef index lane, j
    for lane in range(group.count):
        for j in range(3 * p):
            sums.scores[3 * p * group.series[lane] + j] += lane_get(work.scores + j, lane)
