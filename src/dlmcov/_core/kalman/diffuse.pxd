"""Approximate diffuse initialisation: rows that only resolve the prior, and late series."""

from dlmcov._core.kalman.discount cimport of_state
from dlmcov._core.kalman.work cimport *
from dlmcov._core.linalg.single.rotations cimport qr_update


cdef inline void restart_state(State* state, Work* work, index j, index d) noexcept nogil:
    """State j goes back to its prior variance, and is independent of the others."""
    cdef index k
    for k in range(d):
        state.cov[k * d + j] = 0
    copy(work.vector, state.cov + j * d, d)
    fill(state.cov + j * d, 0, d)
    if is_rooted(state):
        qr_update(state.cov, work.vector, d)
    state.cov[j * d + j] = sqrt(state.start_var[j]) if is_rooted(state) else state.start_var[j]


cdef inline standalone start_series(const Model* model, State* state, Work* work) noexcept nogil:
    """Restart a new series' states: their prior stands one step before its first value."""
    cdef double* seen = work.inflation.seen
    cdef index i, j, d = model.d
    find_seen(&work.seen, work.y, model.n_series)
    for i in range(model.p):
        seen[i] = work.seen.complete if model.conjugate else not isnan(work.y[i])
    for j in range(d):
        if state.start_var[j] > 0 and of_state(seen, model, j) > 0:
            for i in range(mean_size(model) // d):
                state.mean[i * d + j] = state.start_mean[i * d + j]
            restart_state(state, work, j, d)
            state.start_var[j] = 0
            state.waiting[0] -= 1
            state.vague_left[0] += 1


cdef inline double row_noise(
    const Matrices* now, const State* state, index i, index p, index d
) noexcept nogil:
    """Return S_ii. Where that is zero, return what one step's Ω adds to series i."""
    cdef const double* design = now.design + i * d
    cdef double noise = state.obs_cov[i * (p + 1)]
    cdef index j
    for j in range(d if noise == 0 and now.evolution != NULL else 0):
        noise += design[j] * dot(now.evolution + j * d, design, d)
    return noise


cdef inline standalone mark_vague(
    const Matrices* now, State* state, Work* work, index p, index d
) noexcept nogil:
    """Flag the step's entries whose forecast was all prior. Each resolves one diffuse state."""
    cdef index i, place, q = work.seen.size, resolved = 0
    cdef double pivot, least
    for i in range(q):
        place, pivot = work.seen.places[i], work.observed_root[i * q + i]
        least = VAGUE_RATIO * row_noise(now, state, place, p, d)
        if not work.forecast_cov[place * (p + 1)] < least:
            work.vague[place] = work.is_vague = True
            resolved += not pivot * pivot < least
    state.vague_left[0] = max(state.vague_left[0] - max(resolved, <index>work.is_vague), 0.0)


cdef inline standalone renew_diffuse(State* state, const Matrices* now) noexcept nogil:
    """After a step that `forgets`, the states that it has made vague are diffuse again."""
    cdef const int64_t* spans = now.model.discount_spans
    cdef index block, count = 0
    for block in range(now.model.n_discounts):
        if VAGUE_RATIO * now.discounts[block] < 1:
            count += spans[2 * block + 1] - spans[2 * block]
    state.vague_left[0] = max(state.vague_left[0], <double>count)
