"""Prediction: from the state after one row to the distribution of the next."""

from dlmcov._core.step.discount cimport inflate
from dlmcov._core.step.work cimport *


cdef inline void predict_mean(
    Work* work, const Matrices* now, const real* mean, index p, index d
) noexcept nogil:
    """a = G m, f = F'a and e = y - f."""
    cdef index i
    apply(work.prior_mean, now.transition, mean, d, d)
    for i in range(p):
        work.forecast_mean[i] = dot(now.design + i * d, work.prior_mean, d)
        work.error[i] = work.y[i] - work.forecast_mean[i]


cdef inline void propagate(
    Work* work, const Matrices* now, const real* cov, const real* evolution, index d
) noexcept nogil:
    """R = G P G' + Ω, discounted. A discounted block has no Ω of its own to be inflated."""
    sandwich(
        work.prior_cov, evolution, now.transition, cov, work.moved, d, d,
        now.model.sparse_transition, work.matrix,
    )
    inflate(work.prior_cov, now, d)


cdef inline void predict_cov(
    Work* work, const Matrices* now, const State* state, index p, index d
) noexcept nogil:
    """R, and Q = F'R F + S."""
    cdef const real* frozen = now.frozen_root
    cdef index j
    propagate(work, now, state.cov, now.evolution, d)
    if frozen != NULL:
        product(work.prior_cov, work.prior_cov, 1, frozen, True, frozen, d, d, d, True)
    for j in range(d):
        work.variances[j] = work.prior_cov[j * d + j]
    assume(now.design != NULL)
    sandwich(
        work.forecast_cov, state.obs_cov, now.design, work.prior_cov, work.cross, p, d,
        not IN_LANES and now.model.sparse_design, work.matrix,
    )
