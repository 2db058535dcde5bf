"""Restarting the scoring estimator's derivatives, when Σ has left their range.

The derivatives and the information hold near the Q at which they were found, the *anchor* A. The
divergence tr(A⁻¹Q) + tr(Q⁻¹A) - 2 p measures how far Q has gone, and a row is about to take it
e'Q⁻¹e / n further. With a memory of n rows, chance alone gives about p (p + 1) / n.

Far beyond that, the filter's past is taken as given: the derivatives are zero, and the information
is that of n independent rows with the covariance Q. The next step is then Σ += (e e' - Q) / n.
The share of e e' that alone would force a restart is added at once, as Newton's method would need
too many steps.
"""

from dlmcov._core.estimators.scoring_fields cimport *
from dlmcov._core.estimators.surrogate cimport invert
from dlmcov._core.kalman.work cimport *


cdef inline void restart_derivatives(
    Scoring scoring, real restarts, const real* precision, index p, index d
) noexcept nogil:
    cdef index a, b, c, e, place = 0, k = n_parameters(p)
    cdef real value
    rescale(scoring.score, 1.0 - restarts, k)
    rescale(scoring.mean_slopes, 1.0 - restarts, k * d)
    rescale(scoring.cov_slopes, 1.0 - restarts, k * d * d)
    for a in range(p):
        value = 0.5 * precision[a * (p + 1)] * precision[a * (p + 1)]
        scoring.recent[a] = choose(restarts, value, scoring.recent[a])
        scoring.exposure[a] = choose(restarts, scoring.weights[0], scoring.exposure[a])
        for b in range(a, p):
            for c in range(p):
                for e in range(c, p):
                    value = precision[a * p + c] * precision[b * p + e]
                    value += precision[a * p + e] * precision[b * p + c]
                    value *= (1.0 / ((1 + (a == b)) * (1 + (c == e)))) * scoring.weights[0]
                    scoring.information[place] = choose(restarts, value, scoring.information[place])
                    place += 1


cdef inline void take_excess(State* state, Work* work, real limit, index p) noexcept nogil:
    """Move into Σ what the error has beyond the distance `limit`."""
    cdef real share = limit / most(work.distance, limit)
    cdef index i
    for i in range(p):
        work.u[i] = if_observed(work.y[i], work.error[i], splat(0))
    rank_update(state.obs_cov, splat(1), (1.0 - share) / state.weight[0], work.u, p)
    rescale(work.white_error, root_of(share), work.seen.size)


cdef inline standalone restart_if_far(
    const Model* model, State* state, Work* work, real watched, real limit
) noexcept nogil:
    cdef index i, p = model.p
    cdef Scoring scoring = scoring_of(state)
    cdef real* precision = work.extra
    cdef real* other = precision + p * p
    cdef real divergence, restarts, is_set = flag_below(splat(0), scoring.anchor[0])
    for i in range(p * p):
        other[p * p + i] = choose(is_set, scoring.anchor[i], work.forecast_cov[i])
        scoring.anchor[i] = choose(watched, other[p * p + i], scoring.anchor[i])
    invert(precision, work.forecast_cov, p, other + 2 * p * p)
    invert(other, other + p * p, p, other + 2 * p * p)
    divergence = dot(other, work.forecast_cov, p * p) + dot(precision, other + p * p, p * p)
    divergence += work.distance / state.weight[0] - splat(2 * p)
    restarts = watched * flag_below(limit, divergence)
    if not none_set(restarts):
        restart_derivatives(scoring, restarts, precision, p, model.d)
        take_excess(state, work, limit * state.weight[0], p)
        for i in range(p * p):
            scoring.anchor[i] = choose(restarts, work.forecast_cov[i], scoring.anchor[i])


cdef inline void watch_derivatives(
    const Model* model, State* state, Work* work, real seen
) noexcept nogil:
    """This comes after the step, and before the derivatives are advanced.

    Gaps and regressors move Q too. So there is no anchor until a row forces a restart by itself.
    """
    cdef real n = state.weight[0], limit = 2.0 * (n + splat(model.p * (model.p + 1)))
    cdef real watched = flag_below(limit, work.distance) + scoring_of(state).anchor[0]
    watched = seen * flag_below(splat(0), watched)
    if not none_set(watched):
        restart_if_far(model, state, work, watched, limit / n)
