"""The Kalman filter's time update: from the state after one row to the distribution of the next."""

from dlmcov._core.kalman.discount cimport find_inflation, inflate, needs_inflation
from dlmcov._core.kalman.work cimport *


cdef inline bint selects_states(const Matrices* now, index p) noexcept nogil:
    """Whether F' only picks the first states, in a loop that has no quicker product."""
    return not (IN_LANES or is_literal(p)) and now.model.observes_first_states


cdef inline void predict_mean(
    Work* work, const Matrices* now, const real* mean, index p, index d
) noexcept nogil:
    """a = c + G m + B x, f = F'a and e = y - f."""
    cdef index i
    move_mean(work.prior_mean, now, mean, d)
    assume(now.design != NULL)
    if selects_states(now, p):
        copy(work.forecast_mean, work.prior_mean, p)
    else:
        apply(work.forecast_mean, now.design, work.prior_mean, p, d)
    for i in range(p):
        work.error[i] = work.y[i] - work.forecast_mean[i]


cdef inline void propagate(
    Work* work, const Matrices* now, const real* cov, const real* evolution, index d
) noexcept nogil:
    """work.prior_cov = G P G' + Ω"""
    sandwich(
        work.prior_cov, evolution, now.transition, cov, work.moved, d, d,
        now.model.sparse_transition, work.matrix,
    )


cdef inline void predict_cov(
    Work* work, const Matrices* now, const State* state, index p, index d
) noexcept nogil:
    """R = G P G' + Ω + W, and Q = F'R F + S."""
    cdef const real* frozen = now.frozen_root
    cdef index j
    work.has_inflation = work.is_inflated = needs_inflation(now, state, work)
    propagate(work, now, state.cov, <real*>NULL if work.has_inflation else now.evolution, d)
    if work.has_inflation:
        copy(work.inflation.rest, work.prior_cov, d * d)
        find_inflation(work.inflation, now, state.held)
        if now.evolution != NULL:
            add_scaled(work.prior_cov, splat(1), now.evolution, d * d)
        add_scaled(work.prior_cov, splat(1), work.inflation.cov, d * d)
    else:
        inflate(work.prior_cov, now, d)  # A discounted block has no Ω that this could inflate.
    if frozen != NULL:
        product(work.prior_cov, work.prior_cov, 1, frozen, True, frozen, d, d, d, True)
    for j in range(d):
        work.variances[j] = work.prior_cov[j * d + j]
    if selects_states(now, p):
        copy(work.cross, work.prior_cov, p * d)
        for j in range(p):
            copy(work.forecast_cov + j * p, work.prior_cov + j * d, p)
        add_scaled(work.forecast_cov, splat(1), state.obs_cov, p * p)
        return
    assume(now.design != NULL)
    sandwich(
        work.forecast_cov, state.obs_cov, now.design, work.prior_cov, work.cross, p, d,
        not IN_LANES and now.model.sparse_design, work.matrix,
    )
