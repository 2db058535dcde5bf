"""The part of a candidate's step that does not depend on the data. Each lane has a candidate."""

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
    real spread  # q = F'R F + noise


cdef inline void move(real* x, index step, const Candidates* bank) noexcept nogil:
    """x = G x, for entries `step` apart."""
    x[SLOPE * step] *= bank.damping
    x[CYCLE * step] *= bank.persistence
    x[LEVEL * step] += x[SLOPE * step] + x[DRIFT * step]


cdef inline void evolve(Candidates* bank) noexcept nogil:
    """P = G P G' + Ω. A change in the slope moves the level in the same step."""
    cdef index j, d = bank.d
    cdef real* cov = bank.cov
    for j in range(d):
        move(cov + j, d, bank)
    for j in range(d):
        move(cov + j * d, 1, bank)
        cov[j * d + j] += bank.evolution[j]
    cov[LEVEL * d + LEVEL] += bank.evolution[SLOPE]
    cov[LEVEL * d + SLOPE] += bank.evolution[SLOPE]
    cov[SLOPE * d + LEVEL] += bank.evolution[SLOPE]


cdef inline void spread_out(real* out, const double* x, index n) noexcept nogil:
    cdef index j
    for j in range(n):
        out[j] = splat(x[j])


cdef inline void find_gain(Candidates* bank, const double* direction) noexcept nogil:
    """Condition P on a row. If that settles a diffuse `direction`, the gain is that direction."""
    cdef index j, d = bank.d
    cdef real inverse_root
    dot_rows(bank.gain, bank.cov, d, bank.design, d, d)
    bank.spread = dot(bank.gain, bank.design, d) + bank.noise
    inverse_root = rsqrt(bank.spread)
    for j in range(d):
        bank.spare[j] = bank.gain[j] * inverse_root
        bank.gain[j] = bank.spare[j] * inverse_root
    add_to_rows(bank.cov, d, -1, bank.spare, bank.spare, d, d)
    if direction != NULL:
        for j in range(d):
            bank.spare[j] = (direction[j] - bank.gain[j]) * (bank.spread * inverse_root)
        add_to_rows(bank.cov, d, 1, bank.spare, bank.spare, d, d)
        spread_out(bank.gain, direction, d)


cdef inline void look_ahead(
    real* loadings, real* spreads, Candidates* bank, const double* design, index stride,
    index horizon,
) noexcept nogil:
    """For each step ahead, the forecast's loadings on today's states, (horizon, d), and its q."""
    cdef index h, d = bank.d
    cdef real* row
    cdef real reach = splat(0), decay = splat(1), added = bank.noise, seasonal
    for h in range(horizon):
        row = loadings + h * d
        spread_out(row, design + h * stride, d)
        reach += 1.0  # now 1 + φ + ... + φ^h
        added += bank.evolution[LEVEL] + bank.evolution[SLOPE] * reach * reach
        added += bank.evolution[CYCLE] * decay * decay
        reach *= bank.damping
        decay *= bank.persistence
        row[SLOPE], row[DRIFT], row[CYCLE] = reach, splat(h + 1), decay
        seasonal = splat(0)
        if d > FIRST_STATIC:
            seasonal = weighted_squares(
                row + FIRST_STATIC, bank.evolution + FIRST_STATIC, d - FIRST_STATIC
            )
        dot_rows(bank.spare, bank.cov, d, row, d, d)
        spreads[h] = dot(bank.spare, row, d) + added + splat(h + 1) * seasonal
