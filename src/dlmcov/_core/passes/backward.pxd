"""The backward loop. Smoothing, sampling and the likelihood's gradient read the same tape."""

from dlmcov._core.passes.schedule cimport filter_one
from dlmcov._core.passes.workspace cimport Workspace, open_workspace
from dlmcov._core.step.adjoint cimport condition_adjoint, predict_adjoint
from dlmcov._core.step.backward cimport Split, condition_on_next, pull_mean, pull_root
from dlmcov._core.step.condition cimport Frame, frame_at
from dlmcov._core.step.work cimport *


cdef struct Tape:
    # Paths that the forward loop wrote; NULL where not needed. The states' have one entry more,
    # in front, for the state before `first_row`.
    index first_row
    index n_rows
    double* means
    double* roots
    double* frames


cdef struct Aim:
    const double* normals  # if given, the means become one joint draw of the states
    double* obs_bar  # if given, this and the next become the gradients in Σ and Ω
    double* evolution_bar  # if nothing is given, the means and roots become the smoothed ones


cdef inline Status run_backward(
    Tape tape, Aim aim, Matrices* now, Work* work, index p, index d, index columns
) noexcept nogil:
    """Each round goes from the state after row t to the state before it."""
    cdef bint never_moves = now.model.transition.data == NULL and is_static(now.model)
    cdef index i, t, size = d * columns
    cdef double* mean
    cdef double* root
    cdef Split split
    cdef Frame frame
    fill(work.prior_mean, 0, d)  # m̄ and P̄
    fill(work.prior_cov, 0, d * d)
    fill(work.variances, INFINITY, d)
    for t in range(tape.n_rows - 1, -1, -1):
        if interrupted(work.watchdog, step_effort(p, d) + 4 * step_effort(0, d)):
            return INTERRUPTED
        load_matrices(now, tape.first_row + t)
        if aim.obs_bar != NULL:
            frame = frame_at(tape.frames + t * frame_size(p, d), p, d)
            condition_adjoint(frame, work.prior_mean, work.prior_cov, aim.obs_bar, work, p, d)
            predict_adjoint(frame, now, work.prior_mean, work.prior_cov, aim.evolution_bar, work, d)
            continue
        mean, root = tape.means + t * size, tape.roots + t * d * d
        if never_moves:
            copy(mean, mean + size, size)
            copy(root, root + d * d, d * d)
            continue
        split = condition_on_next(root, now, work, d)
        for i in range(columns):
            pull_mean(mean + i * d, mean + size + i * d, split, now, work, d)
        if aim.normals != NULL:
            add_combination(mean, mean, aim.normals + t * d, split.z, d, d)
        else:
            pull_root(root, root + d * d, split, d)
    return OK


cdef inline unrolled run_pair(Status* status, Tape tape, Aim aim, Workspace* space) noexcept nogil:
    status[0] = run_backward(tape, aim, &space.now, &space.work, 2, 2, 1)


cdef inline Status read_tape(
    const Model* model, Tape tape, Aim aim, Scratch* scratch
) noexcept nogil:
    cdef Status status = OK
    cdef Workspace space
    open_workspace(&space, model, KNOWN, 0, scratch)
    if model.p == 2 and model.d == 2:
        run_pair(&status, tape, aim, &space)
        return status
    return run_backward(
        tape, aim, &space.now, &space.work, model.p, model.d, mean_size(model) // model.d
    )


cdef inline Status smooth_states(
    const Model* model, double* means, double* roots, index first_row, index n_rows,
    Scratch* scratch,
) noexcept nogil:
    """Turn the filtered means and roots of n_rows rows into smoothed ones."""
    cdef Tape tape = Tape(first_row + 1, n_rows - 1, means, roots, NULL)
    return read_tape(model, tape, Aim(NULL, NULL, NULL), scratch)


cdef inline Status sample_states(
    const Model* model, Tape tape, const double* normals, Scratch* scratch
) noexcept nogil:
    cdef index d = model.d, end = tape.n_rows * d
    add_combination(tape.means + end, tape.means + end, normals + end, tape.roots + end * d, d, d)
    return read_tape(model, tape, Aim(normals, NULL, NULL), scratch)


cdef inline Status loglik_gradient(
    const Model* model, const Method* method, const Rows* rows, double* record, double* obs_bar,
    double* evolution_bar, Scratch* scratch,
) noexcept nogil:
    """Filter the rows, which must keep their frames. The log-likelihood is left in the record."""
    cdef State state
    place_state(&state, model, KNOWN, record, NULL)
    cdef Tape tape = Tape(row_number(&state), rows.n_rows, NULL, NULL, rows.paths[PATH_FRAME])
    fill(obs_bar, 0, model.p * model.p)
    fill(evolution_bar, 0, model.d * model.d)
    return filter_one(model, method, rows, &state, scratch) or read_tape(
        model, tape, Aim(NULL, obs_bar, evolution_bar), scratch
    )
