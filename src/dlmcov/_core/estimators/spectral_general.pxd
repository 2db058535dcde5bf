"""Algorithm 1 on the general route, which also has diffuse rows and structures of Σ."""

from dlmcov._core.estimators.counts cimport average_in_by_counts
from dlmcov._core.estimators.proportion cimport follow_young, is_young
from dlmcov._core.estimators.shrinkage cimport impose_structure, undo_shrinkage
from dlmcov._core.estimators.spectral cimport average_in, learn_spectral, standardize
from dlmcov._core.kalman.condition cimport factor_forecast, whiten_error
from dlmcov._core.kalman.forms cimport check_obs_cov
from dlmcov._core.kalman.work cimport *


cdef inline void take_learnt_units(Work* rest, const Work* work, index p) noexcept nogil:
    """Give `rest` the e and Q that Σ is learnt from, where obs_scale or dof has changed them."""
    cdef const index* places = work.seen.places
    cdef index i, j, q = work.seen.size
    rest.forecast_cov, rest.error = work.kept, work.kept + p * p
    for i in range(q):
        rest.error[places[i]] = 0
        for j in range(q):
            rest.forecast_cov[places[i] * p + places[j]] = work.observed_cov[i * q + j]
        for j in range(i + 1):
            rest.error[places[i]] += work.observed_root[j * q + i] * work.white_error[j]


cdef inline standalone learn_from_rest(
    bint* done, const Matrices* now, const Method* method, State* state, const Work* work, index p
) noexcept nogil:
    """An entry that is stuck, or whose forecast was all prior, counts as missing for Σ."""
    cdef Work rest = work[0]
    cdef index i
    rest.y, rest.std_error = work.extra, work.extra + p
    rest.seen.places = <index*>(work.extra + 2 * p)
    for i in range(p):
        rest.y[i] = NAN if work.vague[i] or (work.is_stuck and work.stuck[i]) else work.y[i]
    find_seen(&rest.seen, rest.y, p)
    if now.model.conjugate:
        for i in range(p):
            rest.u[i] = if_observed(rest.y[i], rest.u[i], NAN)
        undo_shrinkage(method, state, p)
        average_in_by_counts(method, state, &rest, p)
    elif rest.seen.size > 0:
        if now.obs_scale_root != NULL or method.dof < INFINITY:
            take_learnt_units(&rest, work, p)
        factor_forecast(&rest, method.lapack_only, rest.seen.size, p)
        whiten_error(&rest, rest.seen.size, p)
        done[0] = standardize(method, state, &rest, p, False) and learn_spectral(
            method, state, &rest, p
        )


cdef inline Status update_spectral(
    const Matrices* now, const Method* method, State* state, Work* work, bint conjugate, index p
) noexcept nogil:
    """In a conjugate model, averaging in u is the exact inverse-Wishart update."""
    cdef bint done = True
    cdef index i
    if work.seen.size == 0:
        return OK
    if conjugate:
        if work.is_stuck and not (work.is_vague or work.unsure):
            learn_from_rest(&done, now, method, state, work, p)
        elif not (work.is_vague or work.unsure):
            average_in(method, state, work, p)
    elif check_obs_cov(state, work, p) != OK:
        return OBS_COV_SINGULAR
    elif work.is_vague or work.is_stuck:
        learn_from_rest(&done, now, method, state, work, p)
    else:
        done = learn_spectral(method, state, work, p)
    for i in range(p):
        if done and not state.obs_cov[i * p + i] < INFINITY:
            return fail(state, FORECAST_OVERFLOW, i)
    if done and method.structure != FULL:
        impose_structure(&done, method, state, work, p)
    if not done:
        return fail(state, LAPACK_FAILED, work.seen.places[0])
    if is_young(state, p):
        follow_young(now.model, state, work, p)
    return OK
