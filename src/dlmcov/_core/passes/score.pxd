"""One series' exact log-likelihood, with its scores in Σ, Ω and P_0 and their informations."""

from dlmcov._core.kalman.forms cimport choose_first_form, finish_row
from dlmcov._core.kalman.row cimport advance_state
from dlmcov._core.kalman.work cimport *
from dlmcov._core.linalg.single.dense cimport has_gap
from dlmcov._core.passes.steady cimport is_at_fixed_point
from dlmcov._core.passes.workspace cimport Workspace, open_workspace
from dlmcov._core.smoothers.score_tape cimport *

cdef enum:
    TEST_ROWS = 8  # between tests of P's convergence


cdef inline index score_tape_size(const Model* model, index n_rows) noexcept nogil:
    cdef Arena arena = Arena(NULL, 0)
    cdef ScoreTape tape
    place_score_tape(&tape, &arena, model, n_rows, n_rows, True)
    return arena.used


cdef inline Status score_series(
    const Model* model, const Method* method, const Rows* rows, double* record, index series,
    const Scores* scores, double* memory, Scratch* scratch,
) noexcept nogil:
    """Add to the scores. The log-likelihood, or a failure, is left in the record."""
    cdef index n_rows, t = 0, p = model.p, d = model.d
    cdef bint tests = has_fixed_system(model) and model.n_discounts == 0
    cdef Arena arena = Arena(memory, 0)
    cdef Status status = OK
    cdef Workspace space
    cdef ScoreTape tape
    cdef RowGains gains
    cdef State state
    cdef Work* work = &space.work
    cdef Matrices* now = &space.now
    place_state(&state, model, record)
    choose_first_form(model, &state, series, Arena(scratch.memory, 0))
    open_workspace(&space, model, KNOWN, series, scratch)
    place_score_tape(&tape, &arena, model, rows.n_rows, rows.n_rows, True)
    tests &= rows.obs_scale_root.data == NULL
    factor(work.obs_root, state.obs_cov, p, False)
    work.has_obs_root = rows.obs_scale_root.data == NULL and model.noise.data == NULL
    while t < rows.n_rows:
        load_matrices(now, row_number(&state), rows.exog, t)
        if (
            tests and t > 0 and t % TEST_ROWS == 0 and not state.waiting[0]
            and not has_gap(at(rows.y, series, t - 1), 2 * p)
            and is_at_fixed_point(method, &state, &space, False)
        ):
            n_rows = rows.n_rows - t
            tape_stretch(
                &n_rows, &tape, now, &state, work, Strided(at(rows.y, series, t), p, 0),
                Strided(at(rows.exog, series, t), model.n_exog, 0),
            )
            t += n_rows
            if t == rows.n_rows:
                break
        gains = open_entry(&tape, model, &state)
        load_regressors(now, &state, rows.exog, t, p, d)
        now.obs_scale_root = at(rows.obs_scale_root, series, t)
        copy(work.y, at(rows.y, series, t), p)
        if (status := advance_state(now, method, &state, work, False, p, d)) != OK:
            return status
        tape_row(&tape, gains, now, &state, work)
        finish_row(method, &state, work, d)
        t += 1
    sum_tape(&status, scores, &tape, now, work.watchdog)
    return status
