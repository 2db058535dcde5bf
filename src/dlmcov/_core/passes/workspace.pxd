"""Laying out one thread's scratch for the passes over one series."""

from dlmcov._core.estimators.table cimport Estimator, estimator_at
from dlmcov._core.passes.tape cimport backward_size
from dlmcov._core.kalman.work cimport *
from dlmcov._core.linalg.single.sqrtm cimport root_scratch_size

cdef enum:
    SIMULATION_VARIATES = 256  # drawn at a time, unless one row needs more


cdef struct Workspace:
    index series
    Matrices now
    Work work
    Work spare


cdef inline index open_workspace(
    Workspace* space, const Model* model, int estimator, index series, Scratch* scratch
) noexcept nogil:
    """Return the doubles used; the scratch's memory may be NULL."""
    cdef Arena arena = Arena(scratch.memory, 0)
    cdef Work* work = &space.work
    cdef index p = model.n_series, d = model.d, side = max(p, d)
    cdef Estimator row = estimator_at(estimator)
    cdef index for_estimator = 0 if row.work_size == NULL else row.work_size(model)
    cdef State state
    space.series = series
    open_matrices(&space.now, model, &space.series, take_aligned(&arena, matrices_size(model)))
    work.watchdog, work.spare = &scratch.watchdog, &space.spare
    work.vector = take_aligned(&arena, 4 * side)
    work.matrix = take_aligned(&arena, 5 * side * side)
    work.lapack = take_aligned(&arena, root_scratch_size(p))
    work.extra = take_aligned(&arena, max(for_estimator, SIMULATION_VARIATES + 3 * p + d + 16))
    work.kept = take_aligned(&arena, place_state(&state, model, NULL) + 6 * p * p)
    work.inflation_root = take_aligned(&arena, d * d if model.holds_inflation else 0)
    work.rotations = take_aligned(&arena, (2 * d + p) * d)
    work.stuck = take_aligned(&arena, p)
    work.lag_cross = take_aligned(&arena, model.n_lags * p * p)
    work.lag_noise = take_aligned(&arena, p * p)
    work.seen.places = <index*>take_aligned(&arena, p)
    place_work(work, model, &arena, &arena, &arena)
    if for_estimator > 0 or model.conjugate:
        space.spare = space.work
        space.spare.seen.places = <index*>take_aligned(&arena, p)
        place_work(&space.spare, model, &arena, &arena, &arena)
    return arena.used


cdef inline index scratch_size(const Model* model, int estimator) noexcept nogil:
    cdef Workspace space
    cdef Scratch nothing
    nothing.memory = NULL
    return max(
        open_workspace(&space, model, estimator, 0, &nothing),
        matrices_size(model) + 8 + GAP + backward_size(model),
    )
