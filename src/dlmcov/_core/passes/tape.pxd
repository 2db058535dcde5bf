"""The quick backward loops. Sampling, smoothing and the likelihood's gradient read the same tape.

Each takes a convoy from entry `row` down to entry `stop`, or to a step that it declines.
"""

from dlmcov._core.smoothers.adjoint cimport Adjoint, condition_adjoint, place_adjoint, predict_adjoint
from dlmcov._core.smoothers.de_jong cimport (
    Hindsight, add_row, find_signal_cov, move_back, place_hindsight, smooth_state
)
from dlmcov._core.smoothers.ffbs cimport Pull, draw_before, place_pull, whiten_transition
from dlmcov._core.passes.paths cimport read_entry, write_entry
from dlmcov._core.kalman.condition cimport frame_at
from dlmcov._core.kalman.matrices cimport *


cdef inline index backward_size(const Model* model) noexcept nogil:
    """The numbers that the loops take from their arena, at most."""
    cdef Arena sampling = Arena(NULL, 0), smoothing = sampling, differentiating = sampling
    cdef index p = model.p, d = model.d
    place_pull(&sampling, d)
    place_hindsight(&smoothing, model)
    place_adjoint(&differentiating, p, d)
    return max(
        sampling.used + d, smoothing.used + p * p + p * d,
        differentiating.used + frame_size(p, d) + 2 * d * d,
    ) + 3 * (8 + GAP)


cdef inline bint load_step(Matrices* now, const Tape* tape, index t) noexcept nogil:
    """The matrices that lead to entry t. Return whether G or Ω is new."""
    cdef const Model* model = now.model
    cdef bint fresh = not now.loaded or (
        model.transition.row_stride | model.evolution.row_stride | model.frozen_root.row_stride
    )
    if fresh:
        fetch_matrices(now, tape.first_row + t - 1)
    return fresh


cdef inline void sample_rows(
    Matrices* now, const Tape* tape, Convoy* convoy, Arena arena, index d
) noexcept nogil:
    """The means become one joint draw of the states."""
    cdef Pull own = place_pull(&arena, d)
    cdef real* normals = take_aligned(&arena, d)
    cdef index t = convoy.row, entries = tape.n_rows + 1
    read_entry(own.later, tape.means, convoy, entries, t, d)
    while t > convoy.stop:
        if load_step(now, tape, t) and not whiten_transition(own, now, d):
            break
        load_inputs(now, tape.exog, t - 1)
        read_entry(own.mean, tape.means, convoy, entries, t - 1, d)
        read_entry(own.cov, tape.roots, convoy, entries, t - 1, d * d)
        read_entry(normals, tape.normals, convoy, entries, t - 1, d)
        if not draw_before(own, normals, now, d):
            break
        t -= 1
        write_entry(tape.means, convoy, entries, t, own.mean, d)
        copy(own.later, own.mean, d)
    convoy.row = t


cdef inline standalone smooth_rows(
    Matrices* now, const Tape* tape, Convoy* convoy, Arena arena
) noexcept nogil:
    """The means and covariances become the smoothed ones. The first `row` is one past the end."""
    cdef const Model* model = now.model
    cdef index p = model.p, d = model.d, size = mean_size(model)
    cdef index t = convoy.row, entries = tape.n_rows + 1
    cdef Hindsight own = place_hindsight(&arena, model)
    cdef real* signal_cov = take_aligned(&arena, p * p)
    cdef real* design = take_aligned(&arena, p * d)
    assume(p > 0 and d > 0)
    read_entry(own.r, tape.bars, convoy, 1, 0, hindsight_size(model))
    while t > convoy.stop:
        if load_step(now, tape, t - 1):
            copy(design, now.design, p * d)
            if now.transition != NULL:
                transpose(own.transposed, now.transition, d, d)
        read_entry(own.mean, tape.means, convoy, entries, t - 1, size)
        read_entry(own.cov, tape.covs, convoy, entries, t - 1, d * d)
        read_entry(own.gains, tape.gains, convoy, entries, t - 1, gains_size(model))
        if tape.designs != NULL:
            read_entry(design, tape.designs, convoy, entries, t - 1, p * d)
        if not smooth_state(own, size // d, p, d):
            break
        if not find_signal_cov(signal_cov, own, design, p, d):
            break
        t -= 1
        write_entry(tape.means, convoy, entries, t, own.mean, size)
        write_entry(tape.covs, convoy, entries, t, own.cov, d * d)
        write_entry(tape.signal_covs, convoy, entries, t, signal_cov, p * p)
        add_row(own, size // d, p, d)
        if now.transition != NULL:
            move_back(own, now, size // d, d)
    write_entry(tape.bars, convoy, 1, 0, own.r, hindsight_size(model))
    convoy.row = t


cdef inline void differentiate_rows(
    Matrices* now, const Tape* tape, Convoy* convoy, Arena arena, index p, index d
) noexcept nogil:
    """Add these rows to the gradients. No step is declined."""
    cdef Adjoint own = place_adjoint(&arena, p, d)
    cdef real* frame = take_aligned(&arena, frame_size(p, d))
    cdef bint in_transition = not is_literal(d) and tape.transition_bars != NULL
    cdef real* transition_bar = take_aligned(&arena, in_transition * d * d)
    cdef real* before = take_aligned(&arena, in_transition * d * d)  # m, and then P
    cdef index t, entries = tape.n_rows + 1
    read_entry(own.obs_bar, tape.bars, convoy, 1, 0, bars_size(p, d))
    if in_transition:
        read_entry(transition_bar, tape.transition_bars, convoy, 1, 0, d * d)
    for t in range(convoy.row, convoy.stop, -1):
        if load_step(now, tape, t) and now.transition != NULL:
            transpose(own.transposed, now.transition, d, d)
        read_entry(frame, tape.frames, convoy, entries, t, frame_size(p, d))
        condition_adjoint(own, frame_at(frame, p, d), p, d)
        if in_transition:
            read_entry(before, tape.means, convoy, entries, t - 1, d)
            product(transition_bar, transition_bar, 1, own.mean_bar, False, before, d, 1, d, False)
        predict_adjoint(own, frame_at(frame, p, d), now, d)
        if in_transition:  # own.half is G'R̄
            read_entry(before, tape.covs, convoy, entries, t - 1, d * d)
            product(transition_bar, transition_bar, 2, own.half, True, before, d, d, d, False)
    if in_transition:
        write_entry(tape.transition_bars, convoy, 1, 0, transition_bar, d * d)
    write_entry(tape.bars, convoy, 1, 0, own.obs_bar, bars_size(p, d))
    convoy.row = convoy.stop


cdef inline unrolled read_any_tape(
    const Model* model, const Tape* tape, Convoy* convoy, real* memory
) noexcept nogil:
    cdef Arena arena = Arena(memory, 0)
    cdef Matrices now
    assume(memory != NULL and model.p > 0 and model.d > 0)
    open_matrices(&now, model, convoy.series, take_aligned(&arena, matrices_size(model)))
    if tape.normals != NULL:
        sample_rows(&now, tape, convoy, arena, model.d)
    elif tape.frames != NULL:
        differentiate_rows(&now, tape, convoy, arena, model.p, model.d)
    else:
        smooth_rows(&now, tape, convoy, arena)
