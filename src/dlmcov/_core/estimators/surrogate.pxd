"""Damped Newton steps on the scoring estimator's quadratic log-likelihood plus its penalty.

The penalty is w (log|Σ| / 2 - log|Σ + S_0| - FLOOR tr(Σ⁻¹S_0) / 2). It peaks at S_0, has a bounded
slope in log Σ so that a bad S_0 does little harm, and is a barrier that keeps Σ positive definite.
"""

from dlmcov._core.estimators.scoring_fields cimport *
from dlmcov._core.kalman.work cimport *

cdef extern from *:
    const double FLOOR "1e-6"  # stops a variance from collapsing while its series is constant


cdef inline index newton_size(index p) noexcept nogil:
    cdef index k = n_parameters(p)
    return 2 * k + k * k + factor_size(k) + 7 * p * p + factor_size(p)


cdef inline real penalty_weight(Scoring scoring, real weight, index p) noexcept nogil:
    """w: worth n_0 rows at first, it then fades so that it cannot bias a nearly singular Σ.

    Until there are p rows the likelihood has no maximum, so many series need a higher barrier. The
    rows are those of the series that has fewest.
    """
    cdef real few, n_0 = scoring.prior_weight[0]
    cdef index i
    for i in range(p):
        weight = choose(scoring.exposure[i], least(weight, n_0 + scoring.exposure[i]), weight)
    few = least(splat(1), splat(p) / weight)
    return 2.0 * most(n_0 * least(splat(1), 4.0 * n_0 / weight), splat(p - 4) * few * few)


cdef inline index factor_regular(real* root, const real* a, index n) noexcept nogil:
    """Return a zero pivot, or -1. The lanes leave a small one to the general route."""
    cdef double least_share = 1e-10 if IN_LANES else 0
    cdef index j
    plain_factor(root, a, n)
    for j in range(n):
        if not all_below(least_share * a[j * n + j], root[j * n + j] * root[j * n + j]):
            return j
    return -1


cdef inline index invert(real* out, const real* a, index p, real* scratch) noexcept nogil:
    """out = A⁻¹. Return a zero pivot, or -1. `scratch` starts with A's factor, and has p² more."""
    cdef real* inverse_root = scratch + factor_size(p)
    cdef index defect = factor_regular(scratch, a, p)
    set_identity(inverse_root, p)
    whiten(inverse_root, scratch, p, p)
    product(out, NULL, 1, inverse_root, True, inverse_root, p, p, p, True)
    return defect


cdef inline real penalty(const State* state, index p, real* scratch) noexcept nogil:
    cdef const real* prior_cov = scoring_of(state).prior_cov
    cdef real* root = scratch + p * p
    cdef real value
    invert(scratch, state.obs_cov, p, root)
    value = 0.5 * (log_determinant(root, p) - FLOOR * dot(scratch, prior_cov, p * p))
    copy(scratch, state.obs_cov, p * p)
    add_scaled(scratch, splat(1), prior_cov, p * p)
    plain_factor(root, scratch, p)
    return penalty_weight(
        scoring_of(state), state.weight[0], p
    ) * (value - log_determinant(root, p))


cdef inline index newton_system(
    real* gradient, real* hessian, real* precision, Scoring scoring, const real* cov, real w,
    index p, real* scratch,
) noexcept nogil:
    """The objective's gradient, and minus its Hessian without the convex term -log|Σ + S_0|."""
    cdef real* joint = scratch  # (Σ + S_0)⁻¹
    cdef real* bend = scratch + p * p  # the penalty's Hessian is dΣ ↦ -sym(Σ⁻¹ dΣ bend)
    cdef real* spare = bend + p * p
    cdef index a, b, c, e, column, entry = 0, k = n_parameters(p)
    cdef index defect = invert(precision, cov, p, spare)
    cdef double half
    copy(bend, cov, p * p)
    add_scaled(bend, splat(1), scoring.prior_cov, p * p)
    invert(joint, bend, p, spare)
    product(spare, NULL, 1, scoring.prior_cov, False, precision, p, p, p, False)
    product(bend, NULL, 1, precision, False, spare, p, p, p, False)
    for a in range(p * p):
        joint[a] = w * (0.5 * (precision[a] + FLOOR * bend[a]) - joint[a])
        bend[a] = w * (0.5 * precision[a] + FLOOR * bend[a])
    for a in range(p):
        for b in range(a, p):
            half = 0.5 if a == b else 1
            gradient[entry] = scoring.score[entry] + 2 * half * joint[a * p + b]
            column = entry * k
            for c in range(p):
                for e in range(c, p):
                    hessian[column] = scoring.information[column] + (half / (1 + (c == e))) * (
                        precision[b * p + c] * bend[a * p + e]
                        + precision[b * p + e] * bend[a * p + c]
                        + precision[a * p + c] * bend[b * p + e]
                        + precision[a * p + e] * bend[b * p + c]
                    )
                    column += 1
            entry += 1
    return defect


cdef inline real forget_stale(Scoring scoring, index a, real information) noexcept nogil:
    """The scale for series a, if its rows claim more information than such rows now give.

    They were then seen at a Σ far from this one, and count for less than new rows.
    """
    cdef real due = scoring.exposure[a] * scoring.recent[a]
    cdef real stale = flag_below(1.25 * due, information) * flag_below(splat(0), due)
    if lane_get(scoring.buffered, 0) <= BUFFER_ROWS or none_set(stale):
        return splat(1)
    scoring.exposure[a] *= choose(stale, splat(0.8), splat(1))
    return choose(stale, root_of(root_of(0.8 * due / information)), splat(1))


cdef inline void carry_information(
    State* state, real active, const real* before, const real* design, Work* work, index p, index d
) noexcept nogil:
    """Rescale the past as if it had been seen at the new Σ: information goes as 1 / Q².

    Q_aa is taken to be linear in Σ_aa, which it gains both directly and through P.
    """
    cdef Scoring scoring = scoring_of(state)
    cdef real* scales = work.vector
    cdef real* factors = work.extra + p * p
    cdef real* moved = work.prior_mean
    cdef index a, b, entry = 0, k = n_parameters(p)
    cdef real variance, slope, rest, carried
    for a in range(p):
        apply(moved, scoring.cov_slopes + entry * d * d, design + a * d, d, d)
        slope = 1.0 + most(dot(moved, design + a * d, d), splat(0))
        variance = before[a * p + a]
        rest = most(work.forecast_cov[a * p + a] / slope - variance, splat(0))
        scales[a] = root_of((rest + variance) / (rest + state.obs_cov[a * p + a]))
        carried = (scales[a] * scales[a]) * (scales[a] * scales[a])
        scoring.recent[a] *= carried
        scales[a] *= forget_stale(
            scoring, a, active * carried * scoring.information[entry * (k + 1)]
        )
        entry += p - a
    entry = 0
    for a in range(p):
        for b in range(a, p):
            factors[entry] = scales[a] * scales[b]
            entry += 1
    for a in range(k):
        scoring.score[a] *= factors[a]
        for b in range(k):
            scoring.information[a * k + b] *= factors[a] * factors[b]


cdef inline index newton_ascent(
    real* moved, real active, const Matrices* now, State* state, Work* work, index p, index d
) noexcept nogil:
    """Move Σ to the maximum by damped Newton steps. Return a series where that broke down, or -1.

    A step of length r in the barrier's local norm is shortened by 1 + r, which keeps Σ positive
    definite. `moved` is set to the squared length of the whole move, in standard errors.
    """
    cdef index a, b, entry, defect, _iteration, k = n_parameters(p)
    cdef Scoring scoring = scoring_of(state)
    cdef real* cov = state.obs_cov
    cdef real* step = work.extra + p * p
    cdef real* score_change = step + k
    cdef real* hessian = score_change + k
    cdef real* root = hessian + k * k
    cdef real* before = root + factor_size(k)
    cdef real* precision = before + p * p
    cdef real* change = precision + p * p
    cdef real* scratch = change + p * p
    cdef real length, share, going = active, w = penalty_weight(scoring, state.weight[0], p)
    copy(before, cov, p * p)
    for _iteration in range(100):
        work.watchdog.effort += k * k * (10 + 0.1 * k)
        defect = newton_system(step, hessian, precision, scoring, cov, w, p, scratch)
        if defect >= 0:
            return defect
        for a in range(k):  # Near a singular Σ, rounding can swamp the flattest directions.
            hessian[a * k + a] *= 1 + 1e-13
        if factor_regular(root, hessian, k) >= 0:
            return weakest_series(cov, precision, p)
        whiten(step, root, k, 1)
        back_solve(step, root, k)
        entry = 0
        for a in range(p):
            for b in range(a, p):
                change[a * p + b] = change[b * p + a] = step[entry]
                entry += 1
        product(scratch, NULL, 1, precision, False, change, p, p, p, False)
        length = splat(0)
        for a in range(p):
            for b in range(p):
                length += scratch[a * p + b] * scratch[b * p + a]
        length = root_of(length)
        share = going / (1.0 + length)
        add_scaled(cov, share, change, p * p)
        apply(score_change, scoring.information, step, k, k)
        add_scaled(scoring.score, -share, score_change, k)
        going = where_below(length, splat(0.1), splat(0), going)
        if none_set(going):
            break

    entry = 0
    for a in range(p):
        for b in range(a, p):
            step[entry] = cov[a * p + b] - before[a * p + b]
            entry += 1
    apply(score_change, scoring.information, step, k, k)
    moved[0] = dot(step, score_change, k)
    if not all_below(moved[0], splat(1e300)):
        return weakest_series(cov, precision, p)
    carry_information(state, active, before, now.design, work, p, d)
    return -1


cdef inline unrolled move_estimate(
    Status* status, real* moved, real active, const Matrices* now, State* state, Work* work
) noexcept nogil:
    """`newton_ascent`, in the lanes that are `active`."""
    cdef index defect, p = now.model.p, d = now.model.d
    if not IN_LANES or (WIDTH > 1 and p > TINY_SERIES):
        defect = newton_ascent(moved, active, now, state, work, p, d)
    elif p == 1:
        defect = newton_ascent(moved, active, now, state, work, 1, d)
    else:
        defect = newton_ascent(moved, active, now, state, work, 2, d)
    status[0] = OK if defect < 0 else fail(state, OBS_COV_SINGULAR, defect)


cdef inline index weakest_series(const real* cov, const real* precision, index p) noexcept nogil:
    """The series that the others predict best."""
    cdef index i, weakest = 0
    for i in range(p):
        if not all_below(
            cov[i * (p + 1)] * precision[i * (p + 1)],
            cov[weakest * (p + 1)] * precision[weakest * (p + 1)],
        ):
            weakest = i
    return weakest
