"""The coordinates in which a block's information about Σ is diagonal.

Let a complete row have the information D ⊗ D / 2, with D = W'W and L = W⁻¹. W is triangular with
the series in the order of their ages. Then each entry of W Σ W' has the information of the rows in
which its two series have a value, exactly so where series only start late.
"""

from dlmcov._core.estimators.blocks.fields cimport *
from dlmcov._core.estimators.surrogate cimport invert
from dlmcov._core.kalman.work cimport *


cdef struct Step:
    index p
    index* order  # of the series: the absent ones, and then by rising age
    double* whitener  # W; its rows are in that order
    double* root  # L', likewise
    double* white  # W S W'
    double* white_target
    double* white_prior
    double* mixed
    double* weights  # of the block's rows, for each pair of series
    double* vector
    double* scratch  # for three matrices
    double* lapack
    double n  # the largest count
    double prior_weight


cdef inline Step place_step(Arena* arena, index p) noexcept nogil:
    cdef Step step
    step.p, step.order, step.vector = p, <index*>take_aligned(arena, p), take_aligned(arena, p)
    step.whitener, step.root = take_aligned(arena, p * p), take_aligned(arena, p * p)
    step.white, step.white_target = take_aligned(arena, p * p), take_aligned(arena, p * p)
    step.white_prior, step.mixed = take_aligned(arena, p * p), take_aligned(arena, p * p)
    step.weights, step.scratch = take_aligned(arena, p * p), take_aligned(arena, 3 * p * p)
    step.lapack = take_aligned(arena, 38 * p)
    return step


cdef inline void transform(
    double* out, const double* a, const double* x, Step* step
) noexcept nogil:
    """out = A X A'; may be done in place."""
    cdef index p = step.p
    sandwich(out, NULL, a, x, step.scratch, p, p, False, step.scratch + p * p)


cdef inline index sort_series(Step* step, const double* ages, const double* rows) noexcept nogil:
    """Return how many are absent from the block. Of equal ones, the later series comes first."""
    cdef index i, k, p = step.p, n_absent = 0
    cdef double* keys = step.vector
    for i in range(p):
        keys[i] = ages[i] if rows[i * (p + 1)] else -1 / (1 + ages[i])
        n_absent, k = n_absent + (keys[i] < 0), i
        while k > 0 and keys[step.order[k - 1]] >= keys[i]:
            step.order[k], k = step.order[k - 1], k - 1
        step.order[k] = i
    return n_absent


cdef inline void take_in_order(
    double* out, const double* a, const Step* step, index first
) noexcept nogil:
    """out = A for the series in order from `first` on."""
    cdef index i, j, q = step.p - first
    for i in range(q):
        for j in range(q):
            out[i * q + j] = a[step.order[first + i] * step.p + step.order[first + j]]


cdef inline void allow_for_lags(
    double* whitener, Step* step, const Scores* scores, const double* obs_cov, index n_absent
) noexcept nogil:
    """Turn the present series' W, for u's covariance, into that for its covariances at all lags."""
    cdef index i, q = step.p - n_absent
    cdef double* white = step.mixed
    cdef double trace = 0, share
    take_in_order(white, obs_cov, step, n_absent)
    sandwich(white, NULL, whitener, white, step.scratch, q, q, False, step.scratch + q * q)
    for i in range(q):
        trace += white[i * (q + 1)]
    share = share_for_lags(1 + 2 * scores.lags[0] / scores.lags[1], trace / q)
    rescale(white, share, q * q)
    for i in range(q):
        white[i * (q + 1)] += 1 - share
    invert(white, white, q, step.scratch)
    cholesky(white, white, q)
    product(step.scratch, NULL, 1, white, False, whitener, q, q, q, False)
    copy(whitener, step.scratch, q * q)


cdef inline index find_whitener(
    Step* step, const Scores* scores, const State* state, index n_absent
) noexcept nogil:
    """Find W and L'. An absent series keeps its regression on the others from the last D.

    Return a series in which the information is singular, or -1.
    """
    cdef index i, j, defect, p = step.p, q = p - n_absent
    cdef double* upper = step.white
    cdef double* lower = step.white_target
    cdef double* present = step.white_prior
    if n_absent > 0:
        take_in_order(upper, blocks_of(state).precision, step, 0)
        if (defect := cholesky(upper, upper, p)) >= 0:
            return step.order[defect]
    take_in_order(present, scores.obs_information, step, n_absent)
    if (defect := cholesky(present, present, q)) >= 0:
        return step.order[n_absent + defect]
    for i in range(q):
        rescale(present + i * q, 1 / sqrt(scores.counts[step.order[n_absent + i] * (p + 1)]), q)
    if scores.lags[0] > 0:
        allow_for_lags(present, step, scores, state.obs_cov, n_absent)
    for i in range(n_absent, p):
        fill(upper + i * p, 0, n_absent)
        copy(upper + i * p + n_absent, present + (i - n_absent) * q, q)
    set_identity(lower, p)
    whiten(lower, upper, p, p)
    for i in range(p):
        for j in range(p):
            step.whitener[i * p + step.order[j]] = upper[i * p + j]
            step.root[i * p + step.order[j]] = lower[i * p + j]
    return -1
