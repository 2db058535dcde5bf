"""The conventional Kalman step, in covariance form.

It is the quicker form, and declines a *delicate* row: one in which too many digits would cancel.
"""

from dlmcov._core.kalman.condition cimport (
    condition_cov, condition_mean, factor_forecast, find_gain, whiten_error,
)
from dlmcov._core.kalman.discount cimport may_leak_diffuse
from dlmcov._core.kalman.predict cimport predict_cov, predict_mean, selects_states
from dlmcov._core.kalman.work cimport *

cdef extern from *:
    const double MAX_CANCELLATION "1e5"  # the covariance form may lose five digits, no more


cdef inline bint cancels_little(
    const Work* work, const Matrices* now, const State* state, double margin, index p, index d
) noexcept nogil:
    """Whether Σ_j F_ji² R_jj, the size of the terms of F'R F, is not too many times what S adds.

    That ratio bounds the digits lost both in forming Q and in P = R - K'K. A series that has
    not begun takes no part in that.
    """
    cdef bint wary = not work.routine and may_leak_diffuse(now, state)
    cdef double limit = (VAGUE_RATIO if wary else MAX_CANCELLATION) / margin
    cdef index i
    cdef real pivot, size
    cdef bint less = True
    for i in range(p):
        pivot = work.obs_root[i * p + i]
        if selects_states(now, p):
            size = work.variances[i]
        else:
            size = weighted_squares(now.design + i * d, work.variances, d)
        if not (work.routine or wary or none_set(state.waiting[0])):
            size *= if_observed(work.y[i], splat(1), state.started[i])
        less &= all_below(size, limit * pivot * pivot)
    return less


cdef inline bint is_past_diffuse(const Work* work, const State* state, index p) noexcept nogil:
    """Whether the row has nothing to do with a diffuse start, for which see diffuse.pxd."""
    cdef real diffuse = splat(0), vague
    cdef index i
    if none_set(state.waiting[0] + state.vague_left[0]):
        return True
    for i in range(p):
        vague = where_below(
            work.forecast_cov[i * (p + 1)], VAGUE_RATIO * state.obs_cov[i * (p + 1)], splat(0),
            state.vague_left[0],
        )
        vague += state.waiting[0] * (1.0 - state.started[i])
        diffuse += if_observed(work.y[i], vague, splat(0))
    return none_set(diffuse)


cdef inline bint is_safe(
    const Work* work, const Matrices* now, const State* state, index q, index p, index d
) noexcept nogil:
    """Whether little cancels, Q and S are regular, and nothing is near overflowing."""
    cdef index j
    cdef real extremes = work.distance
    for j in range(d):
        extremes += work.variances[j]
    if not work.seen.complete:  # Otherwise the distance tells.
        extremes += dot(work.forecast_mean, work.forecast_mean, p)
    return (
        all_below(extremes, splat(LARGEST)) & cancels_little(work, now, state, 1, p, d)
        & in_range(work.observed_cov, work.observed_root, q)
        & in_range(state.obs_cov, work.obs_root, p)
    )


cdef inline bint condition_if_safe(
    const Matrices* now, const Method* method, State* state, Work* work, index q, index p, index d
) noexcept nogil:
    # Two long chains that do not wait for each other: side by side, they overlap.
    factor_forecast(work, method.lapack_only, q, p)
    if IN_LANES or is_literal(p) or not work.has_obs_root:
        factor(work.obs_root, state.obs_cov, p, False)
    find_gain(work, q, p, d)
    whiten_error(work, q, p)
    if not is_safe(work, now, state, q, p, d):
        return False
    if IN_LANES and (now.forgets or not is_past_diffuse(work, state, p)):
        return False
    condition_cov(state.cov, work, q, d)
    condition_mean(state.mean, work, q, d)
    return True


cdef inline rare condition_on_part(
    bint* done, const Matrices* now, const Method* method, State* state, Work* work,
    index p, index d,
) noexcept nogil:
    done[0] = condition_if_safe(now, method, state, work, work.seen.size, p, d)


cdef inline bint covariance_step(
    const Matrices* now, const Method* method, State* state, Work* work, index p, index d
) noexcept nogil:
    """Take (m, P) past the row work.y, or return False and leave them as they were."""
    cdef bint done = False
    predict_mean(work, now, state.mean, p, d)
    find_seen(&work.seen, work.y, p)
    if work.routine and not work.seen.complete:
        return False
    predict_cov(work, now, state, p, d)
    if work.seen.size == p:  # This call stands apart, so that an unrolled caller knows q.
        return condition_if_safe(now, method, state, work, p, p, d)
    condition_on_part(&done, now, method, state, work, p, d)
    return done
