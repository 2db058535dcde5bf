"""The core for one series at a time, as an extension module for each instruction set."""

from cpython.pycapsule cimport PyCapsule_New

from algebra cimport *
from dlmcov._core.interface cimport Engine
from dlmcov._core.estimators.buffer cimport remember_intervention
from dlmcov._core.passes.backward cimport loglik_gradients, smooth_by_roots, smooth_quickly
from dlmcov._core.passes.gibbs cimport draw_states, gibbs_sweep
from dlmcov._core.passes.schedule cimport filter_series
from dlmcov._core.passes.shared_gains cimport follow_gains, follow_pulls, following_size
from dlmcov._core.passes.simulation cimport simulate_path
from dlmcov._core.passes.workspace cimport Workspace, open_workspace, scratch_size
from dlmcov._core.sqrtm.nodes cimport fill_nodes
from dlmcov._core.kalman.matrices cimport intervene, load_matrices
from dlmcov._core.kalman.square_root cimport find_drift_root, move_root
from dlmcov._core.linalg.single.triangular cimport square
from dlmcov._core.linalg.single.ziggurat cimport measure_layers

from dlmcov._core.sqrtm.quadrature import inverse_root_nodes


cdef void apply_intervention(
    const Model* model, Estimator estimator, double* record, double discount, const double* shift
) noexcept nogil:
    cdef State state
    place_state(&state, model, estimator, record, NULL)
    intervene(model, &state, discount, shift)
    if estimator == SCORING:
        remember_intervention(model, &state.scoring, discount, shift)


cdef void next_drift_root(
    double* out, const Model* model, double* record, index series, index row, Scratch* scratch
) noexcept nogil:
    """The root of what the discounts will add to Ω at the record's next step, which is `row`."""
    cdef index d = model.d
    cdef Workspace space
    cdef State state
    place_state(&state, model, KNOWN, record, NULL)
    open_workspace(&space, model, KNOWN, series, scratch)
    load_matrices(&space.now, row)
    copy(out, state.cov, d * d)
    if not is_rooted(&state):
        cholesky(out, out, d)
    move_root(space.work.moved, out, &space.now, d, space.work.matrix)
    find_drift_root(&space.work, &space.now, &state, d)
    copy(out, space.work.drift_root, d * d)


fill_nodes(inverse_root_nodes)
measure_layers()

cdef Engine engine = Engine(
    scratch_size, filter_series, apply_intervention, simulate_path, next_drift_root, smooth_quickly,
    smooth_by_roots, draw_states, gibbs_sweep, loglik_gradients, following_size, follow_gains,
    follow_pulls, cholesky, square,
)
table = PyCapsule_New(&engine, "dlmcov.engine", NULL)
