"""Rescaling P with S, while a series is *young*: in its first rows, when S still moves much.

A static or slow state remembers the S under which it was learnt. Left so, a first guess of Σ that
is too large would make the next seasons' errors look small, and S come out too small.
"""

from dlmcov._core.kalman.work cimport *


cdef inline bint is_young(const State* state, index p) noexcept nogil:
    return not none_set(dot(state.young, state.young, p))


cdef inline standalone keep_in_proportion(
    const Model* model, real* cov, bint rooted, real* young, const real* growth, real* scales
) noexcept nogil:
    cdef index i, j, d = model.d
    for i in range(model.p):
        young[i] -= flag_below(splat(0), young[i] * growth[i])
    for j in range(d):
        i = model.owners[j]
        scales[j] = splat(1)
        if i >= 0:
            scales[j] = choose(young[i] * growth[i], growth[i] * rsqrt(growth[i]), splat(1))
    for i in range(d):
        for j in range(d):
            cov[i * d + j] *= scales[j] if rooted else scales[i] * scales[j]


cdef inline void follow_young(const Model* model, State* state, Work* work, index p) noexcept nogil:
    """Scale each series' states as the last update of S scaled its deviation."""
    cdef real* growth = work.inflation.seen  # of S_ii; zero for a series that was not learnt from
    cdef index i
    column_squares(work.u, work.obs_root, p)
    for i in range(p):
        growth[i] = if_observed(
            work.y[i], (1.0 - work.vague[i]) * state.obs_cov[i * (p + 1)], splat(0)
        ) * reciprocal(work.u[i])
    keep_in_proportion(model, state.cov, is_rooted(state), state.young, growth, work.inflation.row)
