"""The estimator of Σ in Algorithm 1."""

from dlmcov._core.step.condition cimport regress_on_seen
from dlmcov._core.step.work cimport *


cdef inline bint find_z(
    const Method* method, const State* state, Work* work, index q, bint with_u
) noexcept nogil:
    copy(work.std_error, work.white_error, q)
    work.has_u = with_u and not method.lapack_only and paired_root_actions(
        work.std_error, work.u, work.observed_cov, work.observed_root, state.obs_cov,
        work.obs_root, q,
    )
    return work.has_u or root_action(
        work.std_error, work.observed_cov, work.observed_root, q, True, method.lapack_only,
        work.lapack,
    )


cdef inline bint standardize(
    const Method* method, const State* state, Work* work, index p, bint with_u
) noexcept nogil:
    """z = Q^(-1/2) e, if it is wanted; and u too, if it comes free. False if LAPACK failed."""
    if work.seen.size == 0 or not (method.standardize or method.estimator == SPECTRAL):
        return True
    if work.seen.size == p:  # apart, so that an unrolled caller knows q
        return find_z(method, state, work, p, with_u)
    return find_z(method, state, work, work.seen.size, False)


cdef inline void average_in(
    const Method* method, State* state, const Work* work, index p
) noexcept nogil:
    """S = (n S + u u') / (n + 1), after discounting n. A lane that saw nothing keeps its n."""
    cdef real weight = method.obs_discount * state.weight[0]
    cdef real share = reciprocal(weight + 1.0), keep = weight * share
    cdef index q = work.seen.size
    weight += 1.0
    if not work.seen.complete:  # S stands in for u u' where that is unknown, and C'C is known
        weight = where_below(splat(0), work.seen.count, weight, state.weight[0])
        product(work.part_cov, NULL, 1, work.loadings, True, work.loadings, p, q, p, True)
        add_scaled(state.obs_cov, -share, work.part_cov, p * p)
        keep = splat(1)
    rank_update(state.obs_cov, keep, share, work.u, p)
    state.weight[0] = weight


cdef inline rare find_u_from_part(
    bint* done, const Method* method, const State* state, Work* work, index p
) noexcept nogil:
    """u = B S[o, o]^(1/2) z, where B = S[:, o] S[o, o]⁻¹ regresses all the errors on those seen."""
    cdef index q = work.seen.size
    regress_on_seen(work, state.obs_cov, q, p)
    copy(work.u, work.std_error, q)
    done[0] = root_action(
        work.u, work.part_cov, work.part_root, q, False, method.lapack_only, work.lapack
    )
    whiten(work.u, work.part_root, q, 1)
    copy(work.part_cov, work.u, q)
    product(work.u, NULL, 1, work.part_cov, False, work.loadings, 1, q, p, False)


cdef inline bint learn_spectral(
    const Method* method, State* state, Work* work, index p
) noexcept nogil:
    """After `standardize`, average in u = S^(1/2) z. False if LAPACK failed."""
    cdef bint done = True
    if not work.seen.complete:
        find_u_from_part(&done, method, state, work, p)
    elif not work.has_u:
        copy(work.u, work.std_error, p)
        done = root_action(
            work.u, state.obs_cov, work.obs_root, p, False, method.lapack_only, work.lapack
        )
    if done:
        average_in(method, state, work, p)
    return done
