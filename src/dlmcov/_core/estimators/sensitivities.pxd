"""Exact derivatives of the filter in the entries of Σ, and each row's score and information.

With Q = L L', H = L⁻¹F', K = L⁻¹F'R and w = L⁻¹e, a change dΣ gives

    dC = H dR                dQ = dC H' + L⁻¹ dΣ L'⁻¹          de = -H da
    dm = da + dC'w + K'(de - dQ w)                             X = dC - dQ K / 2
    dP = dR - K'X - X'K      score = (w'dQ w - tr dQ) / 2 - de'w

and the information between two changes is tr(dQ₁ dQ₂) / 2 + de₁'de₂.
"""

from dlmcov._core.kalman.condition cimport Innovation, find_gains, finish_innovation, innovation_at
from dlmcov._core.kalman.discount cimport inflate_change
from dlmcov._core.kalman.predict cimport propagate
from dlmcov._core.estimators.scoring_fields cimport *
from dlmcov._core.kalman.work cimport *

cdef extern from *:
    const double RECENT_ROWS "16.0"


cdef inline real advance_derivative(
    real* mean_slope, real* cov_slope, real* feature, index a, index b,
    Innovation innovation, const Matrices* now, Work* work, index p, index d,
) noexcept nogil:
    """Take dm and dP past the row, for the entry (a, b) of Σ; return its score.

    `feature` becomes [dQ / √2, de], whose inner products are the information.
    """
    cdef real* forecast_slope = feature  # dQ
    cdef real* error_slope = feature + p * p  # de
    cdef real* cross = work.cross  # dC, then X
    cdef real* residual = work.vector  # dQ w, then de - dQ w
    cdef const real* w = innovation.error
    cdef const real* whitener = innovation.whitener
    cdef real score = splat(0)
    cdef double half = 0.5 if a == b else 1
    cdef index i, j
    apply(work.prior_mean, now.transition, mean_slope, d, d)
    propagate(work, now, cov_slope, NULL, d)
    inflate_change(work.prior_cov, now, work, d)
    product(cross, NULL, 1, innovation.design, False, work.prior_cov, p, d, d, False)
    multiply_transposed(forecast_slope, cross, innovation.design, p, d, p)
    for i in range(p):
        error_slope[i] = -dot(innovation.design + i * d, work.prior_mean, d)
        for j in range(p):
            forecast_slope[i * p + j] += half * (
                whitener[i * p + a] * whitener[j * p + b]
                + whitener[i * p + b] * whitener[j * p + a]
            )
    apply(residual, forecast_slope, w, p, p)
    for i in range(p):
        score += 0.5 * (w[i] * residual[i] - forecast_slope[i * p + i]) - error_slope[i] * w[i]
        residual[i] = error_slope[i] - residual[i]

    add_combination(mean_slope, work.prior_mean, w, cross, p, d)
    add_combination(mean_slope, mean_slope, residual, innovation.gain, p, d)
    product(cross, cross, -0.5, forecast_slope, True, innovation.gain, p, p, d, False)
    product(cov_slope, work.prior_cov, -1, innovation.gain, True, cross, d, p, d, True)
    product(cov_slope, cov_slope, -1, cross, True, innovation.gain, d, p, d, True)
    rescale(forecast_slope, splat(M_SQRT1_2), p * p)
    return score


cdef inline standalone use_marginal_score(
    Scoring scoring, Work* work, const real* features, Innovation innovation, index p
) noexcept nogil:
    """Take the score of the stuck entries, given the others, out of the row's.

    With C an orthonormal basis of their directions in w, and v = w - C'C w, the others have the
    score (v'dQ v - tr dQ + tr C dQ C') / 2 - de'v. The information stays that of the whole row, so
    that a stuck series' variance is held as firmly as before.
    """
    cdef real* basis = work.loadings
    cdef real* change = work.sorted  # of w w', when C'C + v v' takes its place
    cdef real* v = work.counts
    cdef real* row
    cdef real length
    cdef index i, j, count = 0
    copy(v, innovation.error, p)
    fill(change, 0, p * p)
    work.stuck_density = splat(0)
    for i in range(p):
        if lane_get(work.stuck + i, 0):
            row, count = basis + count * p, count + 1
            for j in range(p):
                row[j] = innovation.whitener[j * p + i]
            for j in range(count - 1):
                add_scaled(row, -dot(row, basis + j * p, p), basis + j * p, p)
            length = root_of(dot(row, row, p))
            rescale(row, reciprocal(length), p)
            work.stuck_density += logarithm(length) - 0.5 * dot(row, v, p) * dot(row, v, p)
            add_scaled(v, -dot(row, v, p), row, p)
            rank_update(change, splat(1), splat(1), row, p)
    rank_update(change, splat(1), splat(1), v, p)
    rank_update(change, splat(1), splat(-1), innovation.error, p)
    add_scaled(v, splat(-1), innovation.error, p)
    for i in range(n_parameters(p)):
        scoring.score[i] += M_SQRT1_2 * dot(features, change, p * p) - dot(features + p * p, v, p)
        features += p * p + p


cdef inline void advance_row(
    Scoring scoring, const Matrices* now, Work* work, double obs_discount, index p, index d
) noexcept nogil:
    """Advance every derivative past the step, and add the row to the score and the information."""
    cdef index a, b, entry = 0, k = n_parameters(p), width = p * p + p
    cdef Innovation innovation = innovation_at(work.innovation, p, d)
    cdef real* features = work.extra + p * p
    cdef real* information = features + k * width
    cdef real seen, keep = choose(work.seen.count, splat(obs_discount), splat(1))
    find_gains(innovation, work, now, p, d)
    finish_innovation(innovation, work, now, p, d)
    for a in range(p):
        for b in range(a, p):
            scoring.score[entry] = keep * scoring.score[entry] + advance_derivative(
                scoring.mean_slopes + entry * d, scoring.cov_slopes + entry * d * d,
                features + entry * width, a, b, innovation, now, work, p, d,
            )
            entry += 1
    if not IN_LANES and work.is_stuck:
        use_marginal_score(scoring, work, features, innovation, p)
    multiply_transposed(information, features, features, k, width, k)
    rescale(scoring.information, keep, k * k)
    add_scaled(scoring.information, splat(1), information, k * k)
    entry = 0
    for a in range(p):
        seen = is_observed(work.y[a])
        scoring.exposure[a] = keep * scoring.exposure[a] + seen
        scoring.recent[a] += choose(
            seen, reciprocal(least(scoring.exposure[a], splat(RECENT_ROWS))), splat(0)
        ) * (information[entry * (k + 1)] - scoring.recent[a])
        entry += p - a


cdef inline void advance_tiny_row(
    Scoring scoring, const Matrices* now, Work* work, double obs_discount, index p
) noexcept nogil:
    if now.model.d == 1:
        advance_row(scoring, now, work, obs_discount, p, 1)
    elif now.model.d == 2:
        advance_row(scoring, now, work, obs_discount, p, 2)
    elif now.model.d == 3:
        advance_row(scoring, now, work, obs_discount, p, 3)
    else:
        advance_row(scoring, now, work, obs_discount, p, 4)


cdef inline standalone drop_forgotten(const Matrices* now, State* state, Work* work) noexcept nogil:
    """A step may be so long that the derivatives would cancel to noise. Little of them is left."""
    cdef index i, p = now.model.p, d = now.model.d
    cdef bint is_lost = now.forgets
    for i in range(p):
        is_lost |= not all_below(work.forecast_cov[i * (p + 1)], 1e10 * state.obs_cov[i * (p + 1)])
    fill(scoring_of(state).mean_slopes, 0, is_lost * n_parameters(p) * d * (1 + d))


cdef inline unrolled advance_derivatives(
    const Matrices* now, const Method* method, State* state, Work* work
) noexcept nogil:
    cdef index p = now.model.p, d = now.model.d
    work.watchdog.effort += n_parameters(p) * step_effort(p, d)
    if not IN_LANES and is_continuous(now.model):
        drop_forgotten(now, state, work)
    if not IN_LANES or (WIDTH > 1 and not is_tiny(now.model)):
        advance_row(scoring_of(state), now, work, method.obs_discount, p, d)
    elif p == 1:
        advance_tiny_row(scoring_of(state), now, work, method.obs_discount, 1)
    else:
        advance_tiny_row(scoring_of(state), now, work, method.obs_discount, 2)
