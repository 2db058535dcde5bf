"""Where each array lies in the caller's memory. Nothing in the core allocates."""

from dlmcov._core.records cimport SIMULATION_VARIATES, Model, State, Tally, Work, index, mean_size


cdef struct Arena:
    double* base  # NULL while only counting
    index used


cdef inline double* take(Arena* arena, index size) noexcept nogil:
    arena.used += size
    return arena.base + (arena.used - size) if arena.base != NULL else NULL


cdef inline index place_state(State* state, const Model* model, double* memory) noexcept nogil:
    """Point `state` into `memory`; return the doubles used, the estimator's own not counted."""
    cdef Arena arena = Arena(memory, 0)
    state.tally = <Tally*>take(&arena, sizeof(Tally) // sizeof(double))
    state.mean = take(&arena, mean_size(model))
    state.cov = take(&arena, model.d * model.d)
    state.obs_cov = take(&arena, model.n_series * model.n_series)
    state.lags = take(&arena, model.n_lags * model.n_series)
    state.extra = take(&arena, 0)
    return arena.used


cdef inline double* take_aligned(Arena* arena, index size) noexcept nogil:
    """Starting on a cache line, where vectors load quickest."""
    cdef double* start = take(arena, size + 7)
    return <double*>((<size_t>start + 63) & ~<size_t>63)


cdef inline index root_scratch_size(index p) noexcept nogil:
    """The most that any way of taking a square root needs."""
    return (p + 8) * (12 * p + 70)


cdef inline index place_work(Work* work, const Model* model, double* memory) noexcept nogil:
    """The same for a workspace."""
    cdef Arena arena = Arena(memory, 0)
    cdef index p = model.n_series, d = model.d, side = max(p, d)
    work.watchdog.should_stop = NULL
    work.watchdog.effort = 0
    work.observed = <index*>take_aligned(&arena, p)
    work.filled_design = take_aligned(&arena, p * d)
    work.prior_mean = take_aligned(&arena, mean_size(model))
    work.prior_cov = take_aligned(&arena, d * d)
    work.variances = take_aligned(&arena, d)
    work.forecast_mean = take_aligned(&arena, p)
    work.forecast_cov = take_aligned(&arena, p * p)
    work.obs_root = take_aligned(&arena, p * p)
    work.observed_cov = take_aligned(&arena, p * p)
    work.observed_root = take_aligned(&arena, p * p)
    work.cross = take_aligned(&arena, p * d)
    work.gain = take_aligned(&arena, p * d)
    work.white_error = take_aligned(&arena, p)
    work.std_error = take_aligned(&arena, p)
    work.filled_row = take_aligned(&arena, p)
    work.vector = take_aligned(&arena, 4 * side)
    work.matrix = take_aligned(&arena, 6 * side * side)
    work.lapack = take_aligned(&arena, root_scratch_size(p))
    work.variates = take_aligned(&arena, SIMULATION_VARIATES + p + d)
    work.extra = take(&arena, 0)
    return arena.used


cdef inline index frame_size(index p, index d) noexcept nogil:
    """The doubles that the likelihood's gradient keeps of each row."""
    return p * (p + 2 * d + 1)
