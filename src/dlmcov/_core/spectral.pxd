"""The estimator of Σ in Algorithm 1."""

from libc.math cimport INFINITY

from dlmcov._core.dense cimport (
    add_scaled,
    apply_transposed,
    copy,
    mirror,
    rescale,
    select_block,
    select_rows,
)
from dlmcov._core.kalman cimport fail
from dlmcov._core.products cimport add_cross_product, product
from dlmcov._core.records cimport (
    FORECAST_OVERFLOW,
    LAPACK_FAILED,
    MAX_LANE_SERIES,
    OBS_COV_SINGULAR,
    OK,
    Method,
    State,
    Status,
    Work,
    index,
)
from dlmcov._core.roots cimport root_action, small_root_actions
from dlmcov._core.simd cimport standalone
from dlmcov._core.triangular cimport cholesky, whiten


cdef inline Status standardize(
    const Method* method, State* state, Work* work, index q, bint with_u
) noexcept nogil:
    """z = Q^(-1/2) e on the q observed entries. If it comes free and is wanted, u too."""
    copy(work.std_error, work.white_error, q)
    work.has_u = False
    if with_u and 2 < q <= MAX_LANE_SERIES and not method.lapack_only:
        small_root_actions(
            &work.has_u, work.std_error, work.vector, work.observed_cov, work.observed_root,
            state.obs_cov, work.obs_root, q,
        )
    if work.has_u or root_action(
        work.std_error, work.observed_cov, work.observed_root, q, True, method.lapack_only,
        work.lapack,
    ):
        return OK
    return fail(state, LAPACK_FAILED, work.observed[0])


cdef inline Status average_in(
    const Method* method, State* state, const double* u, index p
) noexcept nogil:
    """S = (n S + u u') / (n + 1), after discounting n."""
    cdef double weight = method.obs_discount * state.tally.weight
    cdef double share = 1 / (weight + 1)
    cdef double* cov = state.obs_cov
    cdef index i
    rescale(cov, weight * share, p * p)
    product(cov, cov, share, u, True, u, p, 1, p, True)
    for i in range(p):
        if not cov[i * p + i] < INFINITY:
            return fail(state, FORECAST_OVERFLOW, i)
    state.tally.weight = weight + 1
    return OK


cdef inline standalone learn_from_part(
    Status* status, const Method* method, State* state, Work* work, index q, index p
) noexcept nogil:
    """With B = S[:, o] S[o, o]⁻¹, average in B u u'B' + S - B S[o, :] in place of u u'."""
    cdef double* u = work.vector
    cdef double* completed = work.vector + p
    cdef double* loadings = work.matrix  # C = L⁻¹S[o, :], so that B S[o, :] = C'C
    cdef double* unexplained = work.matrix + p * p
    select_block(work.observed_cov, state.obs_cov, work.observed, q, p)
    cholesky(work.observed_root, work.observed_cov, q)
    copy(u, work.std_error, q)
    if not root_action(
        u, work.observed_cov, work.observed_root, q, False, method.lapack_only, work.lapack
    ):
        status[0] = fail(state, LAPACK_FAILED, work.observed[0])
        return
    select_rows(loadings, state.obs_cov, work.observed, q, p)
    whiten(loadings, work.observed_root, q, p)
    whiten(u, work.observed_root, q, 1)
    apply_transposed(completed, loadings, u, q, p)
    copy(unexplained, state.obs_cov, p * p)
    add_cross_product(unexplained, -1, loadings, loadings, p, q, p)
    status[0] = average_in(method, state, completed, p)
    add_scaled(state.obs_cov, 1 / state.tally.weight, unexplained, p * p)
    mirror(state.obs_cov, p)


cdef inline Status learn_spectral(
    const Method* method, State* state, Work* work, index q, index p
) noexcept nogil:
    """Average in u = S^(1/2) z."""
    cdef Status status = OK
    if work.obs_rank_defect >= 0:
        return fail(state, OBS_COV_SINGULAR, work.obs_rank_defect)
    if q < p:
        learn_from_part(&status, method, state, work, q, p)
        return status
    if not work.has_u:
        copy(work.vector, work.std_error, p)
        if not root_action(
            work.vector, state.obs_cov, work.obs_root, p, False, method.lapack_only, work.lapack
        ):
            return fail(state, LAPACK_FAILED, 0)
    return average_in(method, state, work.vector, p)
