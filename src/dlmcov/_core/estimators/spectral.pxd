"""Algorithm 1 of Triantafyllopoulos (2006): S averages u u', where u = S^(1/2) Q^(-1/2) e."""

from dlmcov._core.estimators.counts cimport average_in_by_counts
from dlmcov._core.estimators.shrinkage cimport undo_shrinkage
from dlmcov._core.kalman.condition cimport factor_seen
from dlmcov._core.kalman.work cimport *


cdef inline bint find_z(
    const Method* method, const State* state, Work* work, index q, bint with_u
) noexcept nogil:
    copy(work.std_error, work.white_error, q)
    with_u &= not method.lapack_only and (method.estimator == SPECTRAL or q <= 4)
    work.has_u = with_u and paired_root_actions(
        work.std_error, work.u, work.observed_cov, work.observed_root, state.obs_cov,
        work.obs_root, q, work.lapack,
    )
    return work.has_u or root_action(
        work.std_error, work.observed_cov, work.observed_root, q, True, method.lapack_only,
        work.lapack,
    )


cdef inline bint standardize(
    const Method* method, const State* state, Work* work, index p, bint with_u
) noexcept nogil:
    """Compute z = Q^(-1/2) e if it is wanted, and u if that comes free.

    Return False if LAPACK fails.
    """
    if work.seen.size == 0 or not (method.standardize or method.estimator == SPECTRAL):
        return True
    if work.seen.size == p:  # This call stands apart, so that an unrolled caller knows q.
        return find_z(method, state, work, p, with_u)
    return find_z(method, state, work, work.seen.size, False)


cdef inline void average_in(
    const Method* method, State* state, const Work* work, index p
) noexcept nogil:
    """S = (n S + u u') / (n + 1), after discounting n."""
    cdef real weight = method.obs_discount * state.weight[0]
    cdef real share = reciprocal(weight + 1.0)
    undo_shrinkage(method, state, p)
    rank_update(state.obs_cov, weight * share, share, work.u, p)
    state.weight[0] = weight + 1.0


cdef inline bint find_u(
    const Method* method, Work* work, const real* cov, const real* root, index q
) noexcept nogil:
    copy(work.u, work.std_error, q)
    return root_action(work.u, cov, root, q, False, method.lapack_only, work.lapack)


cdef inline rare learn_unevenly(
    bint* done, const Method* method, State* state, Work* work, index p
) noexcept nogil:
    if not work.seen.complete:
        factor_seen(work, state.obs_cov, work.seen.size, p)
        done[0] = find_u(method, work, work.part_cov, work.part_root, work.seen.size)
        restore_gaps(work.u, &work.seen, p)
    undo_shrinkage(method, state, p)
    average_in_by_counts(method, state, work, p)


cdef inline bint has_one_count(const State* state, index p) noexcept nogil:
    return all_below(dot(state.shortfall, state.shortfall, p), splat(1e-24))


cdef inline bint learn_spectral(
    const Method* method, State* state, Work* work, index p
) noexcept nogil:
    """Average in u = S^(1/2) z on the observed entries. Return False if LAPACK fails."""
    cdef bint done = True
    if work.seen.complete and not work.has_u:
        done = find_u(method, work, state.obs_cov, work.obs_root, p)
    if work.routine or (work.seen.complete and has_one_count(state, p)):
        average_in(method, state, work, p)
    else:
        learn_unevenly(&done, method, state, work, p)
    return done
