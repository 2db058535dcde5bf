"""What the general route does about the changes of estimators/changes.pxd, under obs_discount."""

from dlmcov._core.estimators.changes cimport (
    has_long_run, has_run_away, is_at_rounding, is_repeated, note_changes
)
from dlmcov._core.kalman.breaks cimport unseen_variance, widen_signal
from dlmcov._core.kalman.work cimport *

cdef extern from *:
    const double LEAST_PIVOT "1e-11"  # a squared pivot of S, as a share of its variance


cdef inline bint has_fixed_evolution(const Matrices* now) noexcept nogil:
    """A discount's gain does not depend on S, and with lags the state is not the signal."""
    return now.evolution != NULL and not now.model.conjugate and now.model.n_lags == 0


cdef inline standalone release_stuck(
    const Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    """A series that moves again may have gone as far as Ω allows while it was stuck.

    This comes before the step, so that the jump goes to the state and not to Σ.
    """
    cdef index i, j, d = now.model.d
    cdef double jump
    for i in range(now.model.p if has_fixed_evolution(now) else 0):
        jump = if_observed(work.y[i], work.y[i] - state.last_value[i], 0)
        if jump != 0 and has_long_run(method, state, i):
            if is_rooted(state):
                column_squares(work.variances, state.cov, d)
            for j in range(0 if is_rooted(state) else d):
                work.variances[j] = state.cov[j * (d + 1)]
            jump = unseen_variance(now, work, i, state.run_length[i], min(jump * jump, 1e250))
            widen_signal(now, state, work, i, jump)


cdef inline standalone judge_entries(
    const Matrices* now, const Method* method, State* state, Work* work, index p
) noexcept nogil:
    """Flag the stuck entries of the step just taken, and widen P for a series that runs away."""
    cdef index i, k
    cdef double pivot
    cdef bint at_floor
    if now.model.conjugate:  # Its step needs no factor of S.
        factor(work.obs_root, state.obs_cov, p, False)
    fill(work.stuck, 0, p)
    for k in range(work.seen.size):
        i = work.seen.places[k]
        pivot = work.obs_root[i * (p + 1)]
        at_floor = is_at_rounding(state, work.y[i], i, p) != 0
        at_floor |= pivot * pivot < LEAST_PIVOT * state.obs_cov[i * (p + 1)]
        if (
            (at_floor and work.white_error[k] * work.white_error[k] < 1)
            or is_repeated(state, work.y[i], i) * has_long_run(method, state, i)
        ):
            work.stuck[i] = work.is_stuck = True
        elif has_run_away(state, i, p) and has_fixed_evolution(now):
            widen_signal(now, state, work, i, work.error[i] * work.error[i])


cdef inline void before_changes(
    const Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    if method.obs_discount < 1 and method.estimator != KNOWN:
        release_stuck(now, method, state, work)


cdef inline void follow_changes(
    const Matrices* now, const Method* method, State* state, Work* work, index p
) noexcept nogil:
    """This comes after each step that made a forecast."""
    work.is_stuck = False
    if method.estimator != KNOWN:
        if method.obs_discount < 1:
            judge_entries(now, method, state, work, p)
        note_changes(now, method, state, work, p)
