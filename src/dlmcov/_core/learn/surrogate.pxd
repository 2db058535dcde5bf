"""Maximising the scoring estimator's quadratic log-likelihood plus its penalty.

The penalty is w (log|Σ| / 2 - log|Σ + S_0| - FLOOR tr(Σ⁻¹S_0) / 2). It peaks at S_0, has a bounded
slope in log Σ so that a bad S_0 does little harm, and is a barrier that keeps Σ positive definite.
"""

from dlmcov._core.step.work cimport *
from dlmcov._core.within.products cimport multiply
from dlmcov._core.within.triangular cimport back_solve, square

cdef extern from *:
    const double FLOOR "1e-6"  # stops a variance from collapsing while its series is constant


cdef inline double penalty_weight(const Scoring* own, double weight, index p) noexcept nogil:
    """w: worth n_0 rows at first, it then fades so that it cannot bias a nearly singular Σ.

    Until there are p rows the likelihood has no maximum, so many series need a higher barrier. The
    rows are those of the series that has fewest.
    """
    cdef double few, n_0 = own.prior_weight[0]
    cdef index i
    for i in range(p):
        if own.exposure[i] > 0:
            weight = min(weight, n_0 + own.exposure[i])
    few = min(1.0, p / weight)
    return 2 * max(n_0 * min(1.0, 4 * n_0 / weight), (p - 4) * few * few)


cdef inline index invert(double* out, const double* a, index p, double* scratch) noexcept nogil:
    """out = A⁻¹. Return a zero pivot, or -1. The root of A is left in `scratch`, of size 2 p²."""
    cdef double* inverse_root = scratch + p * p
    cdef index i, defect = cholesky(scratch, a, p)
    fill(inverse_root, 0, p * p)
    for i in range(p):
        inverse_root[i * p + i] = 1
    whiten(inverse_root, scratch, p, p)
    square(out, inverse_root, p)
    return defect


cdef inline double penalty(
    const Scoring* own, const double* cov, double weight, index p, double* scratch
) noexcept nogil:
    cdef double* root = scratch + p * p
    cdef double value
    invert(scratch, cov, p, root)
    value = 0.5 * (log_determinant(root, p) - FLOOR * dot(scratch, own.prior_cov, p * p))
    copy(root, cov, p * p)
    add_scaled(root, 1, own.prior_cov, p * p)
    cholesky(root, root, p)
    return penalty_weight(own, weight, p) * (value - log_determinant(root, p))


cdef inline index newton_system(
    double* gradient, double* hessian, double* precision, const Scoring* own, const double* cov,
    double w, index p, double* scratch,
) noexcept nogil:
    """The objective's gradient, and minus its Hessian without the convex term -log|Σ + S_0|."""
    cdef double* joint = scratch  # (Σ + S_0)⁻¹
    cdef double* bend = scratch + p * p  # the penalty's Hessian is dΣ ↦ -sym(Σ⁻¹ dΣ bend)
    cdef double* spare = bend + p * p
    cdef index a, b, c, e, column, entry = 0, k = n_parameters(p)
    cdef index defect = invert(precision, cov, p, spare)
    cdef double half
    copy(joint, cov, p * p)
    add_scaled(joint, 1, own.prior_cov, p * p)
    invert(joint, joint, p, spare)
    multiply(spare, own.prior_cov, precision, p, p, p, False)
    multiply(bend, precision, spare, p, p, p, False)
    for a in range(p * p):
        joint[a] = w * (0.5 * (precision[a] + FLOOR * bend[a]) - joint[a])
        bend[a] = w * (0.5 * precision[a] + FLOOR * bend[a])
    for a in range(p):
        for b in range(a, p):
            half = 0.5 if a == b else 1
            gradient[entry] = own.score[entry] + 2 * half * joint[a * p + b]
            column = entry * k
            for c in range(p):
                for e in range(c, p):
                    hessian[column] = own.information[column] + half * (0.5 if c == e else 1) * (
                        precision[b * p + c] * bend[a * p + e]
                        + precision[b * p + e] * bend[a * p + c]
                        + precision[a * p + c] * bend[b * p + e]
                        + precision[a * p + e] * bend[b * p + c]
                    )
                    column += 1
            entry += 1
    return defect


cdef inline double forget_stale(Scoring* own, index a, double information) noexcept nogil:
    """The scale for series a, if its rows claim more information than such rows now give.

    They were then seen at a Σ far from this one, and count for less than new rows.
    """
    cdef bint refitted = own.buffered[0] <= BUFFER_ROWS
    if refitted or not information > 1.25 * own.exposure[a] * own.recent[a] > 0:
        return 1
    own.exposure[a] *= 0.8
    return sqrt(sqrt(own.exposure[a] * own.recent[a] / information))


cdef inline void carry_information(
    Scoring* own, const double* cov, const double* before, const double* design, Work* work,
    index p, index d,
) noexcept nogil:
    """Rescale the past as if it had been seen at the new Σ: information goes as 1 / Q².

    Q_aa is taken to be linear in Σ_aa, which it gains both directly and through P.
    """
    cdef double* scales = work.vector
    cdef double* factors = work.extra + p * p
    cdef double* moved = work.prior_mean
    cdef index a, b, entry = 0, k = n_parameters(p)
    cdef double variance, slope, rest, carried
    for a in range(p):
        apply(moved, own.cov_slopes + entry * d * d, design + a * d, d, d)
        slope = 1 + max(dot(moved, design + a * d, d), 0.0)
        variance = before[a * p + a]
        rest = max(work.forecast_cov[a * p + a] / slope - variance, 0.0)
        scales[a] = sqrt((rest + variance) / (rest + cov[a * p + a]))
        carried = (scales[a] * scales[a]) * (scales[a] * scales[a])
        own.recent[a] *= carried
        scales[a] *= forget_stale(own, a, carried * own.information[entry * (k + 1)])
        entry += p - a
    entry = 0
    for a in range(p):
        for b in range(a, p):
            factors[entry] = scales[a] * scales[b]
            entry += 1
    for a in range(k):
        own.score[a] *= factors[a]
        for b in range(k):
            own.information[a * k + b] *= factors[a] * factors[b]


cdef inline index climb(
    double* moved, const Matrices* now, State* state, Work* work, index p, index d
) noexcept nogil:
    """Move Σ to the maximum by damped Newton steps. Return a series where that broke down, or -1.

    A step of length r in the barrier's own norm is shortened by 1 + r, which keeps Σ positive
    definite. `moved` is set to the squared length of the whole move, in standard errors.
    """
    cdef index a, b, entry, defect, _iteration, k = n_parameters(p)
    cdef Scoring* own = &state.scoring
    cdef double* cov = state.obs_cov
    cdef double* step = work.extra + p * p
    cdef double* pulled = step + k
    cdef double* hessian = pulled + k
    cdef double* before = hessian + k * k
    cdef double* precision = before + p * p
    cdef double* change = precision + p * p
    cdef double* scratch = change + p * p
    cdef double length, w = penalty_weight(own, state.weight[0], p)
    copy(before, cov, p * p)
    for _iteration in range(100):
        work.watchdog.effort += k * k * (10 + 0.1 * k)
        defect = newton_system(step, hessian, precision, own, cov, w, p, scratch)
        if defect >= 0:
            return defect
        for a in range(k):  # near a singular Σ, rounding can swamp the flattest directions
            hessian[a * k + a] *= 1 + 1e-13
        if cholesky(hessian, hessian, k) >= 0:
            return weakest_series(cov, precision, p)
        whiten(step, hessian, k, 1)
        back_solve(step, hessian, k)
        entry = 0
        for a in range(p):
            for b in range(a, p):
                change[a * p + b] = change[b * p + a] = step[entry]
                entry += 1
        multiply(scratch, precision, change, p, p, p, False)
        length = 0
        for a in range(p):
            for b in range(p):
                length += scratch[a * p + b] * scratch[b * p + a]
        length = sqrt(max(length, 0.0))
        add_scaled(cov, 1 / (1 + length), change, p * p)
        apply(pulled, own.information, step, k, k)
        add_scaled(own.score, -1 / (1 + length), pulled, k)
        if length < 0.1:
            break

    entry = 0
    for a in range(p):
        for b in range(a, p):
            step[entry] = cov[a * p + b] - before[a * p + b]
            entry += 1
    apply(pulled, own.information, step, k, k)
    moved[0] = dot(step, pulled, k)
    if not moved[0] < 1e300:
        return weakest_series(cov, precision, p)
    carry_information(own, cov, before, now.design, work, p, d)
    return -1


cdef inline index weakest_series(
    const double* cov, const double* precision, index p
) noexcept nogil:
    """The series that the others predict best."""
    cdef index i, weakest = 0
    for i in range(p):
        if cov[i * (p + 1)] * precision[i * (p + 1)] >= (
            cov[weakest * (p + 1)] * precision[weakest * (p + 1)]
        ):
            weakest = i
    return weakest
