"""The Kalman covariances and gains of DLM candidates, one in each lane. No value enters them.

The covariance is kept as P - u u'. The next row takes u u' off in the same pass that finds R F.
"""

from algebra cimport *
from dlmcov._core.ensemble.job cimport *
from dlmcov._core.ensemble.lanes cimport broadcast
from dlmcov._core.ensemble.rows cimport paired_dot
from dlmcov._core.ensemble.symmetric cimport (
    add_outer, add_quadratic_forms, downdate_and_apply, mirror, whiten_columns
)


cdef enum:  # what a row's step leaves for the means; its gain A = R F / q follows
    VARIANCE = 0  # q = F'R F + noise
    PRECISION = 1  # 1 / q
    LEEWAY = 2  # q / noise: only noise can be an outlier, so a random walk has none
    FIRST_GAIN = 3


cdef struct Candidates:
    index d  # without the last harmonics, if no lane has them
    real noise
    real noise_precision
    real damping
    real persistence
    real* evolution  # the diagonal of Ω
    real* cov  # P, in its lower triangle
    real* downdate  # u
    real* design  # F of the row
    real* spare


cdef inline void move(real* x, index step, const Candidates* candidates) noexcept nogil:
    """x = G x, for entries `step` apart."""
    x[SLOPE * step] *= candidates.damping
    x[CYCLE * step] *= candidates.persistence
    x[LEVEL * step] += x[SLOPE * step] + x[DRIFT * step]


cdef inline void evolve(Candidates* candidates) noexcept nogil:
    """P = G P G' + Ω. A change in the slope moves the level in the same step."""
    cdef index j, d = candidates.d
    cdef real* cov = candidates.cov
    mirror(cov, FIRST_STATIC, d)
    for j in range(FIRST_STATIC):
        move(cov + j, d, candidates)
    for j in range(d):
        move(cov + j * d, 1, candidates)
        cov[j * d + j] += candidates.evolution[j]
    cov[LEVEL * d + LEVEL] += candidates.evolution[SLOPE]
    cov[SLOPE * d + LEVEL] += candidates.evolution[SLOPE]
    move(candidates.downdate, 1, candidates)


cdef inline void apply_downdate(Candidates* candidates) noexcept nogil:
    add_outer(candidates.cov, -1, candidates.downdate, candidates.d)
    fill(candidates.downdate, 0, candidates.d)


cdef inline void find_gain(
    real* step, Candidates* candidates, const double* direction
) noexcept nogil:
    """Condition P on a row. If that resolves a diffuse `direction`, the gain is that direction."""
    cdef index j, d = candidates.d
    cdef real* gain = step + FIRST_GAIN
    cdef real variance, inverse_root
    downdate_and_apply(gain, candidates.cov, candidates.downdate, candidates.design, d)
    variance = paired_dot(gain, candidates.design, d) + candidates.noise
    inverse_root = rsqrt(variance)
    step[VARIANCE], step[PRECISION] = variance, inverse_root * inverse_root
    step[LEEWAY] = variance * candidates.noise_precision
    for j in range(d):
        candidates.downdate[j] = gain[j] * inverse_root
        gain[j] = candidates.downdate[j] * inverse_root
    if direction != NULL:
        for j in range(d):
            candidates.spare[j] = (direction[j] - gain[j]) * (variance * inverse_root)
        apply_downdate(candidates)
        add_outer(candidates.cov, 1, candidates.spare, d)
        broadcast(gain, direction, d)


cdef inline unrolled find_gains(
    real* steps, Candidates* candidates, const Job* job, index first, index stop
) noexcept nogil:
    """Take P through some rows, and write a step for each that has values."""
    cdef index t, d = candidates.d
    cdef const double* direction
    for t in range(first, stop):
        if job.kinds[t] != WAITING:
            evolve(candidates)
        if job.kinds[t] >= DIFFUSE:
            broadcast(candidates.design, job.design + t * job.d, d)
            direction = direction_at(job, t) if job.kinds[t] == DIFFUSE else NULL
            find_gain(steps + (t - first) * (FIRST_GAIN + d), candidates, direction)


cdef inline unrolled predict_ahead(
    real* rows, real* variances, const Candidates* candidates, const double* design, index stride,
    index horizon,
) noexcept nogil:
    """Find each future step's F'Gʰ, (horizon, d), and its variance q."""
    cdef index h, j, d = candidates.d
    cdef real* row
    cdef real reach = splat(0), decay = splat(1), added = candidates.noise, seasonal
    for h in range(horizon):
        row = rows + h * d
        seasonal = splat(0)
        for j in range(FIRST_STATIC, d):
            row[j] = splat(design[h * stride + j])
            seasonal += row[j] * row[j] * candidates.evolution[j]
        reach += 1.0  # It is now 1 + φ + ... + φ^h.
        added += candidates.evolution[LEVEL] + candidates.evolution[SLOPE] * reach * reach
        added += candidates.evolution[CYCLE] * decay * decay
        reach *= candidates.damping
        decay *= candidates.persistence
        row[LEVEL], row[SLOPE], row[DRIFT], row[CYCLE] = splat(1), reach, splat(h + 1), decay
        variances[h] = added + splat(h + 1) * seasonal
    add_quadratic_forms(variances, candidates.cov, candidates.downdate, rows, horizon, d)


cdef inline void coefficient_roots(
    real* columns, const Candidates* candidates, index n_exog
) noexcept nogil:
    """The states' loadings on the whitened errors of the regressors' coefficients, (n_exog, d)."""
    cdef index i, j, d = candidates.d
    cdef const real* u = candidates.downdate
    for j in range(FIRST_STATIC, FIRST_STATIC + n_exog):
        for i in range(d):
            columns[(j - FIRST_STATIC) * d + i] = (
                candidates.cov[max(i, j) * d + min(i, j)] - u[i] * u[j]
            )
    whiten_columns(columns, FIRST_STATIC, n_exog, d)
