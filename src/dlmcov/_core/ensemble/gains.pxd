"""The Kalman covariances and gains of the candidates, one in each lane. No value enters them."""

from algebra cimport *
from dlmcov._core.ensemble.job cimport *
from dlmcov._core.ensemble.rows cimport add_to_rows, dot_rows


cdef struct Candidates:
    index d  # without the last harmonics, if no lane has them
    real noise
    real damping
    real persistence
    real recent_share
    real* evolution  # the diagonal of Ω
    real* cov  # P
    real* design  # F of the row
    real* gain  # A = R F / q
    real* spare
    real variance  # q = F'R F + noise


cdef inline void move(real* x, index step, const Candidates* candidates) noexcept nogil:
    """x = G x, for entries `step` apart."""
    x[SLOPE * step] *= candidates.damping
    x[CYCLE * step] *= candidates.persistence
    x[LEVEL * step] += x[SLOPE * step] + x[DRIFT * step]


cdef inline void evolve(Candidates* candidates) noexcept nogil:
    """P = G P G' + Ω. A change in the slope moves the level in the same step."""
    cdef index j, d = candidates.d
    cdef real* cov = candidates.cov
    for j in range(d):
        move(cov + j, d, candidates)
    for j in range(d):
        move(cov + j * d, 1, candidates)
        cov[j * d + j] += candidates.evolution[j]
    cov[LEVEL * d + LEVEL] += candidates.evolution[SLOPE]
    cov[LEVEL * d + SLOPE] += candidates.evolution[SLOPE]
    cov[SLOPE * d + LEVEL] += candidates.evolution[SLOPE]


cdef inline void broadcast(real* out, const double* x, index n) noexcept nogil:
    cdef index j
    for j in range(n):
        out[j] = splat(x[j])


cdef inline void find_gain(Candidates* candidates, const double* direction) noexcept nogil:
    """Condition P on a row. If that resolves a diffuse `direction`, the gain is that direction."""
    cdef index j, d = candidates.d
    cdef real inverse_root
    dot_rows(candidates.gain, candidates.cov, d, candidates.design, d, d)
    candidates.variance = dot(candidates.gain, candidates.design, d) + candidates.noise
    inverse_root = rsqrt(candidates.variance)
    for j in range(d):
        candidates.spare[j] = candidates.gain[j] * inverse_root
        candidates.gain[j] = candidates.spare[j] * inverse_root
    add_to_rows(candidates.cov, d, -1, candidates.spare, candidates.spare, d, d)
    if direction != NULL:
        for j in range(d):
            candidates.spare[j] = (direction[j] - candidates.gain[j]) * (
                candidates.variance * inverse_root
            )
        add_to_rows(candidates.cov, d, 1, candidates.spare, candidates.spare, d, d)
        broadcast(candidates.gain, direction, d)


cdef inline void predict_ahead(
    real* loadings, real* variances_ahead, Candidates* candidates, const double* design,
    index stride, index horizon,
) noexcept nogil:
    """Find each future step's loadings on today's states, (horizon, d), and its variance q."""
    cdef index h, d = candidates.d
    cdef real* row
    cdef real reach = splat(0), decay = splat(1), added = candidates.noise, seasonal
    for h in range(horizon):
        row = loadings + h * d
        broadcast(row, design + h * stride, d)
        reach += 1.0  # It is now 1 + φ + ... + φ^h.
        added += candidates.evolution[LEVEL] + candidates.evolution[SLOPE] * reach * reach
        added += candidates.evolution[CYCLE] * decay * decay
        reach *= candidates.damping
        decay *= candidates.persistence
        row[SLOPE], row[DRIFT], row[CYCLE] = reach, splat(h + 1), decay
        seasonal = splat(0)
        if d > FIRST_STATIC:
            seasonal = weighted_squares(
                row + FIRST_STATIC, candidates.evolution + FIRST_STATIC, d - FIRST_STATIC
            )
        dot_rows(candidates.spare, candidates.cov, d, row, d, d)
        variances_ahead[h] = dot(candidates.spare, row, d) + added + splat(h + 1) * seasonal
