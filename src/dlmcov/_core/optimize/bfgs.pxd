"""BFGS with a backtracking line search, as one step for each value that comes back.

So many climbers can take turns, and their trial points fill the lanes.
"""

from libc.math cimport fabs, isfinite

from dlmcov._core.base.records cimport *

cdef extern from *:
    const double GAIN_TOLERANCE "1e-8"  # of log-likelihood that Newton's method still expects
    const double PATIENCE "12.0"  # the steps, at its recent pace, in which a rival must catch up


cdef struct Climber:
    index size
    double* point
    double* value
    double* gradient
    double* inverse  # of minus the Hessian
    int64_t* steps
    double* step
    double* pulled  # scratch
    double pace  # the recent gain of a step
    index tries


cdef inline double inner(const double* x, const double* y, index n) noexcept nogil:
    cdef double total = 0
    cdef index i
    for i in range(n):
        total += x[i] * y[i]
    return total


cdef inline bint plan_step(Climber* own, index max_steps) noexcept nogil:
    """Whether there is one worth taking. It goes no further than the point is from zero."""
    cdef index i, n = own.size
    cdef double longest = 0, furthest = 0
    for i in range(n):
        own.step[i] = inner(own.inverse + i * n, own.gradient, n)
        longest, furthest = max(longest, fabs(own.step[i])), max(furthest, fabs(own.point[i]))
    if not inner(own.gradient, own.step, n) >= GAIN_TOLERANCE or own.steps[0] >= max_steps:
        return False
    for i in range(n):
        own.step[i] /= max(longest / (0.5 + furthest), 1.0)
    own.steps[0], own.tries = own.steps[0] + 1, 0
    return isfinite(own.value[0])


cdef inline void update_inverse(Climber* own, const double* change) noexcept nogil:
    """Where the slope has not fallen, the step was too short."""
    cdef index i, j, n = own.size
    cdef double weight, bend = inner(own.step, change, n)
    for i in range(n):
        own.pulled[i] = inner(own.inverse + i * n, change, n)
    weight = 0.5 + 0.5 * inner(change, own.pulled, n) / bend
    for i in range(n):
        own.pulled[i] = (weight * own.step[i] - own.pulled[i]) / bend
    for i in range(n):
        for j in range(n):
            own.inverse[i * n + j] += (
                own.step[i] * own.pulled[j] + own.pulled[i] * own.step[j]
                if bend > 0 else 3 * own.inverse[i * n + j]
            )


cdef inline bint take_news(
    Climber* own, double value, const double* gradient, index max_steps
) noexcept nogil:
    """Of point + step. Return whether there is another step to try."""
    cdef index i, n = own.size
    cdef double share, gain = value - own.value[0], slope = inner(own.gradient, own.step, n)
    if not (gain > 1e-4 * slope and isfinite(inner(gradient, own.step, n))):
        share = slope / (2 * (slope - gain))  # the top of a parabola
        for i in range(n):
            own.step[i] *= min(share, 0.5) if share > 0.1 else 0.1
        own.tries += 1
        return own.tries < 20
    for i in range(n):
        own.gradient[i] -= gradient[i]
    update_inverse(own, own.gradient)
    for i in range(n):
        own.point[i], own.gradient[i] = own.point[i] + own.step[i], gradient[i]
    own.value[0], own.pace = value, 0.75 * own.pace + 0.25 * gain
    return plan_step(own, max_steps)


cdef inline bint is_outrun(const Climber* own, const double* values, index n_rivals) noexcept nogil:
    cdef index i
    for i in range(n_rivals if own.steps[0] > own.size else 0):
        if values[i] > own.value[0] + PATIENCE * own.pace:
            return True
    return False
