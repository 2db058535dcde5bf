"""Filter steps and FFBS draws for Cython, C and Numba. See cython_api.pxd."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, isfinite, isinf
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset

from dlmcov._core.base.fields cimport State, is_rooted, place_state
from dlmcov._core.base.real cimport Arena, take_packed, unpoison
from dlmcov._core.base.records cimport *
from dlmcov._core.interface cimport Engine
from dlmcov._core.models.owners cimport find_owners

from dlmcov._core.dispatch import ENGINE

cdef const Engine* engine = <const Engine*>PyCapsule_GetPointer(ENGINE, "dlmcov.engine")


cdef struct Call:
    Model model
    Method method
    Scratch scratch
    State state  # a copy of the caller's
    Rows rows
    Chains chain
    double* evolution
    double* evolution_root
    int64_t* owners
    double* results  # f, z and Q


cdef bint possible(index p, index d, index n_rows) noexcept nogil:
    """Whether the matrices are within reach of 32-bit LAPACK integers, and the sizes of ours."""
    return 0 < p <= 46340 and 0 < d <= 46340 and 0 <= n_rows < 1e17 / (<double>d * d)


cdef index place_call(Call* call, index p, index d, index n_rows, double* memory) noexcept nogil:
    cdef Arena arena = Arena(memory, 0)
    memset(call, 0, sizeof(Call))
    call.model.n_series = call.model.p = p
    call.model.d = d
    call.model.holds_inflation = True
    call.method.obs_discount, call.method.dof = 1, INFINITY
    call.scratch.memory = take_packed(&arena, engine.scratch_size(&call.model, KNOWN))
    view_state(&call.state, p, d, take_packed(&arena, state_size(p, d)))
    call.evolution = take_packed(&arena, d * d)
    call.evolution_root = take_packed(&arena, d * d)
    call.owners = <int64_t*>take_packed(&arena, d)
    call.results = take_packed(&arena, p * (2 + p))
    call.chain.states = take_packed(&arena, (n_rows + 1) * d)
    call.chain.roots = take_packed(&arena, (n_rows + 1) * d * d)
    call.chain.rotations = take_packed(&arena, (n_rows + 1) * rotations_size(&call.model))
    return arena.used


cdef bint load_call(
    Call* call, const double* state, const double* y, index n_rows, const double* design,
    const double* transition, const double* evolution_cov,
) noexcept nogil:
    cdef index i, p = call.model.p, d = call.model.d
    if state == NULL or y == NULL or design == NULL:
        return False
    for i in range(n_rows * p):
        if isinf(y[i]):
            return False
    if not all_finite(design, p * d):
        return False
    if not (all_finite(transition, d * d) and all_finite(evolution_cov, d * d)):
        return False
    put(call.state.record, state, state_size(p, d))
    call.rows.n_rows = n_rows
    call.rows.y = Strided(y, p, 0)
    call.model.design.data = design
    call.model.transition.data = transition
    if evolution_cov != NULL:
        engine.cholesky(call.evolution_root, evolution_cov, d)
        put_symmetric(call.evolution, evolution_cov, d)
        call.model.evolution.data = call.evolution
        call.model.evolution_root.data = call.evolution_root
    return True


cdef bint all_finite(const double* x, index n) noexcept nogil:
    cdef index i
    for i in range(n if x != NULL else 0):
        if not isfinite(x[i]):
            return False
    return True


cdef void put(double* out, const double* values, index n) noexcept nogil:
    if out != NULL:
        memcpy(out, values, n * sizeof(double))


cdef void put_symmetric(double* out, const double* matrix, index n) noexcept nogil:
    """Copy the upper triangle to both: the step keeps exact symmetry, but does not restore it."""
    cdef index i, j
    for i in range(n):
        for j in range(i, n):
            out[i * n + j] = out[j * n + i] = matrix[i * n + j]


cdef index view_state(State* view, index p, index d, const double* memory) noexcept nogil:
    cdef Model model
    memset(&model, 0, sizeof(Model))
    model.n_series = p
    model.d = d
    model.holds_inflation = True
    return place_state(view, &model, <double*>memory)


cdef Py_ssize_t state_size(Py_ssize_t p, Py_ssize_t d) noexcept nogil:
    cdef State view
    return view_state(&view, p, d, NULL) if possible(p, d, 0) else -1


cdef Py_ssize_t workspace_size(Py_ssize_t p, Py_ssize_t d, Py_ssize_t n_rows) noexcept nogil:
    cdef Call call
    return place_call(&call, p, d, n_rows, NULL) if possible(p, d, n_rows) else -1


cdef int init_state(
    Py_ssize_t p, Py_ssize_t d, double* state, const double* state_mean, const double* state_cov,
    const double* obs_cov, double weight,
) noexcept nogil:
    cdef State view
    if (
        not possible(p, d, 0) or not 0 < weight < INFINITY
        or state == NULL or state_mean == NULL or state_cov == NULL or obs_cov == NULL
        or not (all_finite(state_mean, d) and all_finite(state_cov, d * d))
        or not all_finite(obs_cov, p * p)
    ):
        return DLMCOV_BAD_ARGUMENT
    memset(state, 0, view_state(&view, p, d, state) * sizeof(double))
    put(view.mean, state_mean, d)
    put_symmetric(view.cov, state_cov, d)
    put_symmetric(view.obs_cov, obs_cov, p)
    view.weight[0] = weight
    return DLMCOV_OK


cdef int read_state(
    Py_ssize_t p, Py_ssize_t d, const double* state, double* state_mean, double* state_cov,
    double* obs_cov, double* loglik,
) noexcept nogil:
    cdef State view
    if not possible(p, d, 0) or state == NULL:
        return DLMCOV_BAD_ARGUMENT
    view_state(&view, p, d, state)
    put(state_mean, view.mean, d)
    put(obs_cov, view.obs_cov, p * p)
    put(loglik, view.loglik, 1)
    if state_cov != NULL and is_rooted(&view):
        engine.square(state_cov, view.cov, d)
    else:
        put(state_cov, view.cov, d * d)
    return DLMCOV_OK


cdef int filter_step(
    Py_ssize_t p, Py_ssize_t d, double* state, const double* y, const double* design,
    const double* transition, const double* evolution_cov, double discount, int estimator,
    double obs_discount, double* forecast_mean, double* forecast_cov, double* std_error,
    double* workspace,
) noexcept nogil:
    cdef Call call
    cdef int64_t span[2]
    if (
        not possible(p, d, 0) or workspace == NULL
        or not (0 < discount <= 1 and 0 < obs_discount <= 1)
        or (discount < 1 and evolution_cov != NULL)
        or estimator not in (DLMCOV_KNOWN, DLMCOV_SPECTRAL)
    ):
        return DLMCOV_BAD_ARGUMENT
    place_call(&call, p, d, 0, workspace)
    if not load_call(&call, state, y, 1, design, transition, evolution_cov):
        return DLMCOV_BAD_ARGUMENT
    span[0], span[1] = 0, d
    call.model.n_discounts = discount < 1
    call.model.discounts.data = &discount
    call.model.discount_spans = span
    if discount < 1:
        find_owners(call.owners, design, transition, p, d)
        call.model.owners = call.owners
    call.method.estimator = estimator
    call.method.obs_discount = obs_discount
    call.method.standardize = std_error != NULL
    call.rows.paths[PATH_FORECAST_MEAN] = call.results
    call.rows.paths[PATH_STD_ERROR] = call.results + p
    call.rows.paths[PATH_FORECAST_COV] = call.results + 2 * p
    engine.filter_series(
        &call.model, &call.method, &call.rows, call.state.record, 0, 0, 1, &call.scratch
    )
    unpoison(workspace, call.state.record)
    if call.state.status[0] == OK:
        put(state, call.state.record, state_size(p, d))
        put(forecast_mean, call.results, p)
        put(std_error, call.results + p, p)
        put(forecast_cov, call.results + 2 * p, p * p)
    return <int>call.state.status[0]


cdef int ffbs_draw(
    Py_ssize_t p, Py_ssize_t d, Py_ssize_t n_rows, const double* state, const double* y,
    const double* design, const double* transition, const double* evolution_cov,
    const double* normals, double* draw, double* workspace,
) noexcept nogil:
    cdef Call call
    cdef Status status
    if not possible(p, d, n_rows) or workspace == NULL or normals == NULL or draw == NULL:
        return DLMCOV_BAD_ARGUMENT
    place_call(&call, p, d, n_rows, workspace)
    if not load_call(&call, state, y, n_rows, design, transition, evolution_cov):
        return DLMCOV_BAD_ARGUMENT
    call.method.always_square_root = call.method.keeps_rotations = True
    call.chain.normals = <double*>normals
    status = engine.draw_states(
        &call.model, &call.method, &call.rows, Batch(call.state.record, 0, 1), &call.chain,
        &call.scratch,
    )
    unpoison(workspace, call.state.record)
    if status == OK:
        put(draw, call.chain.states, (n_rows + 1) * d)
    return status
