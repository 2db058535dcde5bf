"""BFGS with a backtracking line search, as one step for each value that comes back.

Many searches can thus take turns, and their trial points fill the lanes.
"""

from libc.math cimport fabs, isfinite

from dlmcov._core.base.records cimport *

cdef extern from *:
    const double GAIN_TOLERANCE "1e-8"  # of log-likelihood that Newton's method still expects
    const double PATIENCE "12.0"  # the steps, at its recent pace, in which a rival must catch up


cdef struct Bfgs:
    index size
    double* point
    double* value
    double* gradient
    double* inverse  # of minus the Hessian
    int64_t* steps
    double* step
    double* scratch  # scratch
    double pace  # the recent gain of a step
    index tries


cdef inline double inner(const double* x, const double* y, index n) noexcept nogil:
    cdef double total = 0
    cdef index i
    for i in range(n):
        total += x[i] * y[i]
    return total


cdef inline bint plan_step(Bfgs* bfgs, index max_steps) noexcept nogil:
    """Whether there is one worth taking. It goes no further than the point is from zero."""
    cdef index i, n = bfgs.size
    cdef double longest = 0, furthest = 0
    for i in range(n):
        bfgs.step[i] = inner(bfgs.inverse + i * n, bfgs.gradient, n)
        longest, furthest = max(longest, fabs(bfgs.step[i])), max(furthest, fabs(bfgs.point[i]))
    if not inner(bfgs.gradient, bfgs.step, n) >= GAIN_TOLERANCE or bfgs.steps[0] >= max_steps:
        return False
    for i in range(n):
        bfgs.step[i] /= max(longest / (0.5 + furthest), 1.0)
    bfgs.steps[0], bfgs.tries = bfgs.steps[0] + 1, 0
    return isfinite(bfgs.value[0])


cdef inline void update_inverse(Bfgs* bfgs, const double* change) noexcept nogil:
    """Where the slope has not fallen, the step was too short."""
    cdef index i, j, n = bfgs.size
    cdef double weight, curvature = inner(bfgs.step, change, n)
    for i in range(n):
        bfgs.scratch[i] = inner(bfgs.inverse + i * n, change, n)
    weight = 0.5 + 0.5 * inner(change, bfgs.scratch, n) / curvature
    for i in range(n):
        bfgs.scratch[i] = (weight * bfgs.step[i] - bfgs.scratch[i]) / curvature
    for i in range(n):
        for j in range(n):
            bfgs.inverse[i * n + j] += (
                bfgs.step[i] * bfgs.scratch[j] + bfgs.scratch[i] * bfgs.step[j]
                if curvature > 0 else 3 * bfgs.inverse[i * n + j]
            )


cdef inline bint line_search_step(
    Bfgs* bfgs, double value, const double* gradient, index max_steps
) noexcept nogil:
    """Take the value and the gradient at point + step.

    Return whether there is another step to try.
    """
    cdef index i, n = bfgs.size
    cdef double share, gain = value - bfgs.value[0], slope = inner(bfgs.gradient, bfgs.step, n)
    if not (gain > 1e-4 * slope and isfinite(inner(gradient, bfgs.step, n))):
        share = slope / (2 * (slope - gain))  # This is the top of a parabola.
        for i in range(n):
            bfgs.step[i] *= min(share, 0.5) if share > 0.1 else 0.1
        bfgs.tries += 1
        return bfgs.tries < 20
    for i in range(n):
        bfgs.gradient[i] -= gradient[i]
    update_inverse(bfgs, bfgs.gradient)
    for i in range(n):
        bfgs.point[i], bfgs.gradient[i] = bfgs.point[i] + bfgs.step[i], gradient[i]
    bfgs.value[0], bfgs.pace = value, 0.75 * bfgs.pace + 0.25 * gain
    return plan_step(bfgs, max_steps)


cdef inline bint is_dominated(
    const Bfgs* bfgs, const double* values, index n_starts
) noexcept nogil:
    cdef index i
    for i in range(n_starts if bfgs.steps[0] > bfgs.size else 0):
        if values[i] > bfgs.value[0] + PATIENCE * bfgs.pace:
            return True
    return False
