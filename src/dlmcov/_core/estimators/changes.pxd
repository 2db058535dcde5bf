"""What each series' changes from value to value say of its variance, whatever the model.

In a run of equal values the likelihood grows without bound as the variance falls. Under
obs_discount, a run that is longer than the memory 1 / (1 - β) would leave nothing else, and S would
collapse. Such a series is *stuck*: its values still move the state, but count as missing for Σ. So
do small errors once S has fallen to the rounding of the data, as under a ramp or a duplicate.

Noise that is independent of the signal has at most half the variance of a change. So the mean
squared change bounds any sound estimate of Σ. Far beyond it, Algorithm 1 has *run away*: a larger
S lowers the gain of a fixed Ω, the state lags, and that is taken for more noise. Under obs_discount
and a default prior, the errors then go to the state.
"""

from dlmcov._core.kalman.work cimport *

cdef extern from *:
    const double ROUNDING "1e-13"  # of a value, as a deviation
    const double RUNAWAY "8.0"  # times the mean squared change


cdef inline real is_repeated(const State* state, real y, index i) noexcept nogil:
    cdef real change = y - state.last_value[i]
    return flag_below(change * change, splat(1e-305))


cdef inline real has_long_run(const Method* method, const State* state, index i) noexcept nogil:
    return flag_below(splat(1), (1 - method.obs_discount) * state.run_length[i])


cdef inline real has_run_away(const State* state, index i, index p) noexcept nogil:
    cdef real total = state.obs_cov[i * (p + 1)] * (state.weight[0] - state.shortfall[i])
    return state.mends_runaway[0] * flag_below(RUNAWAY * state.squared_changes[i], total)


cdef inline real is_at_rounding(const State* state, real y, index i, index p) noexcept nogil:
    return flag_below(state.obs_cov[i * (p + 1)], (ROUNDING * y) * (ROUNDING * y) + 1e-250)


cdef inline bint needs_care(
    const Method* method, const State* state, const real* y, index p
) noexcept nogil:
    """The lanes leave such a row to estimators/changes_general.pxd."""
    cdef real flags = splat(0)
    cdef index i
    if method.obs_discount == 1 or method.estimator == KNOWN:
        return False
    for i in range(p):
        flags += has_long_run(method, state, i) + is_at_rounding(state, y[i], i, p)
        flags += has_run_away(state, i, p)
    return not none_set(flags)


cdef inline void open_changes(State* state, real y, index i) noexcept nogil:
    """Make the change to a series' first value zero."""
    y = if_observed(y, y, splat(0))
    state.last_value[i] = choose(state.run_length[i], state.last_value[i], y)


cdef inline void note_changes(
    const Matrices* now, const Method* method, State* state, const Work* work, index p
) noexcept nogil:
    """Add up each series' squared changes as S does its rows, and count its run of equal values.

    Without obs_discount no run is long, and the count only tells that there has been a value.
    """
    cdef real y, change, total, length
    cdef index i
    for i in range(p):
        y, total, length = work.y[i], state.squared_changes[i], splat(1)
        change = y - state.last_value[i]
        if not work.routine:  # Otherwise `open_changes` has seen to a first value.
            change = choose(state.run_length[i], change, splat(0))
        if not IN_LANES and now.obs_scale_root != NULL:
            change /= now.obs_scale_root[i]
        if method.obs_discount < 1:
            total *= splat(method.obs_discount)
            length += is_repeated(state, y, i) * state.run_length[i]
        total += change * change
        if not IN_LANES and work.is_stuck and lane_get(work.stuck + i, 0):
            total = state.squared_changes[i]
        if not work.routine:
            total = if_observed(y, least(total, splat(1e300)), state.squared_changes[i])
            length = if_observed(y, length, state.run_length[i])
            y = if_observed(y, y, state.last_value[i])
        state.last_value[i], state.squared_changes[i], state.run_length[i] = y, total, length
