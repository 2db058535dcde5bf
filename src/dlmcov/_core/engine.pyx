"""The general route, a series at a time, as an extension module for each instruction set."""

from cpython.pycapsule cimport PyCapsule_New

from algebra cimport *
from dlmcov._core.interface cimport Engine
from dlmcov._core.estimators.table cimport estimator_at, place_record
from dlmcov._core.linalg.single.dense cimport has_gap, has_infinity
from dlmcov._core.passes.backward cimport (
    find_rts_gains, loglik_gradients, smooth_de_jong, smooth_orthogonally
)
from dlmcov._core.passes.collapse cimport collapse_rows, collapse_size, plan_collapse
from dlmcov._core.passes.gibbs cimport draw_states, gibbs_sweep
from dlmcov._core.passes.schedule cimport filter_series
from dlmcov._core.passes.score cimport score_series, score_tape_size
from dlmcov._core.passes.steady cimport Steady, place_steady
from dlmcov._core.passes.steady_backward cimport SteadyBack, place_steady_back
from dlmcov._core.passes.shared_gains cimport filter_shared, smooth_shared, shared_size
from dlmcov._core.passes.simulation cimport simulate_path
from dlmcov._core.passes.workspace cimport Workspace, open_workspace, scratch_size
from dlmcov._core.sqrtm.nodes cimport fill_nodes
from dlmcov._core.kalman.matrices cimport intervene, load_at_step
from dlmcov._core.kalman.square_root cimport find_inflation_root, move_root
from dlmcov._core.linalg.single.triangular cimport square
from dlmcov._core.linalg.single.ziggurat cimport measure_layers

from dlmcov._core.sqrtm.quadrature import inverse_root_nodes


cdef const char* estimator_name(int estimator) noexcept nogil:
    return estimator_at(estimator).name


cdef void list_fields(const Model* model, int estimator, Field* listing) noexcept nogil:
    cdef State state
    place_record(&state, model, estimator, NULL, listing)


cdef void apply_intervention(
    const Model* model, int estimator, double* record, double discount, const double* shift
) noexcept nogil:
    cdef State state
    place_record(&state, model, estimator, record, NULL)
    intervene(model, &state, discount, shift)
    if estimator_at(estimator).intervene != NULL:
        estimator_at(estimator).intervene(model, &state, discount, shift)


cdef void next_inflation_root(
    double* out, const Model* model, double* record, index series, index row, double step,
    Scratch* scratch,
) noexcept nogil:
    """The root of what the discounts will add to Ω at the record's next step, which is `row`."""
    cdef index d = model.d
    cdef Workspace space
    cdef State state
    place_state(&state, model, record)
    open_workspace(&space, model, KNOWN, series, scratch)
    load_at_step(&space.now, row, &step)
    copy(out, state.cov, d * d)
    if not is_rooted(&state):
        cholesky(out, out, d)
    move_root(space.work.moved, out, &space.now, d, space.work.matrix)
    find_inflation_root(&space.work, &space.now, &state, d)
    copy(out, space.work.inflation_root, d * d)


fill_nodes(inverse_root_nodes)
measure_layers()

cdef index steady_size(const Model* model) noexcept nogil:
    cdef Steady forward
    cdef SteadyBack backward
    return max(place_steady(&forward, model, NULL), place_steady_back(&backward, model, NULL))


cdef Engine engine = Engine(
    estimator_name, list_fields, scratch_size, filter_series, apply_intervention, simulate_path,
    next_inflation_root, smooth_de_jong, smooth_orthogonally, find_rts_gains, steady_size,
    collapse_size, plan_collapse, has_gap, has_infinity, collapse_rows, draw_states, gibbs_sweep,
    loglik_gradients, score_tape_size, score_series, shared_size, filter_shared, smooth_shared,
    cholesky, square,
)
table = PyCapsule_New(&engine, "dlmcov.engine", NULL)
