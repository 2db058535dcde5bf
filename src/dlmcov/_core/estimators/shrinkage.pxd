"""Linear shrinkage of the correlations: S holds 1 - λ times those of the plain estimate.

λ minimises the loss of a row that was left out of the n so far. With c the eigenvalues of the
plain correlations, a = (1 - λ) c + λ, τ = Σ (c - π) / a and h = (1 - λ) τ / n, that is about

    Σ log a + log(1 - h) + τ / (1 - h)

π is the part of each c that came from the prior, taken to be as much as two rows.
"""

from dlmcov._core.base.lapack cimport syevr
from dlmcov._core.kalman.work cimport *

cdef extern from *:
    const double MOST_SHRINKAGE "0.999"  # so that the plain estimate can be had back


cdef inline standalone scale_correlations(real* cov, real factor, index p) noexcept nogil:
    cdef index i
    for i in range(p * p):
        if i % (p + 1):
            cov[i] *= factor


cdef inline void undo_shrinkage(const Method* method, State* state, index p) noexcept nogil:
    """Recover the plain estimate, before a row is averaged in."""
    if not IN_LANES and method.structure == SHRUNK:
        scale_correlations(state.obs_cov, reciprocal(1.0 - state.shrinkage[0]), p)
        state.shrinkage[0] = splat(0)


cdef inline double left_out_loss(
    double shrinkage, const double* values, double n, index p
) noexcept nogil:
    cdef double a, logs = 0, trace = 0, prior = min(values[0], 2 / n)
    cdef index i
    for i in range(p):
        a = (1 - shrinkage) * values[i] + shrinkage
        logs, trace = logs + log(a), trace + (values[i] - prior) / a
    cdef double rest = 1 - (1 - shrinkage) * trace / n
    return logs + log(rest) + trace / rest if rest > 0 else INFINITY


cdef inline double best_shrinkage(const double* values, double n, index p) noexcept nogil:
    """Find λ by bisection on the sign of the loss's slope.

    The loss is infinite for too small a λ.
    """
    cdef double middle, low = 0, high = MOST_SHRINKAGE
    cdef index _
    for _ in range(14):
        middle = 0.5 * (low + high)
        if left_out_loss(middle, values, n, p) < left_out_loss(middle + 1e-5, values, n, p):
            high = middle
        else:
            low = middle
    return high


cdef inline standalone impose_structure(
    bint* done, const Method* method, State* state, Work* work, index p
) noexcept nogil:
    """Make an updated S diagonal, or shrink it. `done` is cleared if LAPACK fails."""
    cdef double* corr = <double*>work.sorted
    cdef double* values = <double*>work.counts
    cdef const double* cov = <const double*>state.obs_cov
    cdef double n = lane_get(state.weight, 0)
    cdef index i, j
    if method.structure == DIAGONAL:
        scale_correlations(state.obs_cov, splat(0), p)
        return
    undo_shrinkage(method, state, p)
    for i in range(p):
        values[i] = 1 / sqrt(cov[i * (p + 1)])
        n -= lane_get(state.shortfall + i, 0) / p
    for i in range(p):
        for j in range(p):
            corr[i * p + j] = cov[i * p + j] * values[i] * values[j]
    if not syevr(values, NULL, corr, p, <double*>work.lapack):
        done[0] = False
        return
    state.shrinkage[0] = splat(best_shrinkage(values, n, p))
    scale_correlations(state.obs_cov, 1.0 - state.shrinkage[0], p)
