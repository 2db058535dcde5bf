"""The backward loops of FFBS, de Jong's smoother and the adjoint, which read the same tape.

Each takes a lane group from entry `row` down to entry `stop`, or to a step that it declines.
"""

from dlmcov._core.continuous.steps cimport add_evolution_bars, add_transition_bars
from dlmcov._core.smoothers.adjoint cimport (
    Adjoint, add_discount_bars, condition_adjoint, move_adjoint, place_adjoint, predict_adjoint
)
from dlmcov._core.smoothers.discount_adjoint cimport inflation_adjoint
from dlmcov._core.smoothers.entry_adjoint cimport add_design_bar, add_shift_bars
from dlmcov._core.smoothers.de_jong cimport (
    DeJong, add_row, find_signal_cov, move_back, place_de_jong, smooth_state
)
from dlmcov._core.smoothers.ffbs cimport Ffbs, draw_before, place_ffbs, whiten_transition
from dlmcov._core.passes.paths cimport read_entry, write_entry
from dlmcov._core.kalman.condition cimport Innovation, innovation_at
from dlmcov._core.kalman.matrices cimport *


cdef inline index backward_size(const Model* model) noexcept nogil:
    """The numbers that the loops take from their arena, at most."""
    cdef Arena sampling = Arena(NULL, 0), smoothing = sampling, differentiating = sampling
    cdef index p = model.p, d = model.d
    place_ffbs(&sampling, d)
    place_de_jong(&smoothing, model)
    place_adjoint(&differentiating, p, d)
    return max(
        sampling.used + d, smoothing.used + p * p + p * d,
        differentiating.used + innovation_size(p, d) + 4 * d * d + d + p * d,
    ) + 7 * (8 + GAP)


cdef inline bint load_step(Matrices* now, const Tape* tape, index t) noexcept nogil:
    """The matrices that lead to entry t. Return whether G or Ω is new."""
    cdef const Model* model = now.model
    cdef bint fresh = not now.loaded or (
        transition_varies(model) or model.evolution.row_stride or model.frozen_root.row_stride
    )
    if fresh:
        fetch_row(now, tape.first_row + t - 1, tape.exog, t - 1)
    return fresh


cdef inline void sample_rows(
    Matrices* now, const Tape* tape, LaneGroup* group, Arena arena, index d
) noexcept nogil:
    """The means become one joint draw of the states."""
    cdef Ffbs back = place_ffbs(&arena, d)
    cdef real* normals = take_aligned(&arena, d)
    cdef index t = group.row, entries = tape.n_rows + 1
    read_entry(back.later, tape.means, group, entries, t, d)
    while t > group.stop:
        if load_step(now, tape, t) and not whiten_transition(back, now, d):
            break
        load_inputs(now, tape.exog, t - 1)
        read_entry(back.mean, tape.means, group, entries, t - 1, d)
        read_entry(back.cov, tape.roots, group, entries, t - 1, d * d)
        read_entry(normals, tape.normals, group, entries, t - 1, d)
        if not draw_before(back, normals, now, d):
            break
        t -= 1
        write_entry(tape.means, group, entries, t, back.mean, d)
        copy(back.later, back.mean, d)
    group.row = t


cdef inline standalone smooth_rows(
    Matrices* now, const Tape* tape, LaneGroup* group, Arena arena
) noexcept nogil:
    """The means and covariances become the smoothed ones. The first `row` is one past the end."""
    cdef const Model* model = now.model
    cdef index p = model.p, d = model.d, size = mean_size(model)
    cdef index t = group.row, entries = tape.n_rows + 1
    cdef DeJong back = place_de_jong(&arena, model)
    cdef real* signal_cov = take_aligned(&arena, p * p)
    cdef real* design = take_aligned(&arena, p * d)
    assume(p > 0 and d > 0)
    read_entry(back.r, tape.bars, group, 1, 0, de_jong_size(model))
    while t > group.stop:
        if load_step(now, tape, t - 1):
            copy(design, now.design, p * d)
            if now.transition != NULL:
                transpose(back.transposed, now.transition, d, d)
        read_entry(back.mean, tape.means, group, entries, t - 1, size)
        read_entry(back.cov, tape.covs, group, entries, t - 1, d * d)
        read_entry(back.gains, tape.gains, group, entries, t - 1, gains_size(model))
        if tape.designs != NULL:
            read_entry(design, tape.designs, group, entries, t - 1, p * d)
        if not smooth_state(back, size // d, p, d):
            break
        if tape.signal_covs != NULL and not find_signal_cov(signal_cov, back, design, p, d):
            break
        t -= 1
        write_entry(tape.means, group, entries, t, back.mean, size)
        write_entry(tape.covs, group, entries, t, back.cov, d * d)
        if tape.signal_covs != NULL:
            write_entry(tape.signal_covs, group, entries, t, signal_cov, p * p)
        copy(back.accepted, back.r, size + d * d)
        add_row(back, size // d, p, d)
        if now.transition != NULL:
            move_back(back, now, size // d, d)
    write_entry(tape.bars, group, 1, 0, back.r, de_jong_size(model))
    group.row = t


cdef inline bint is_inflated(const Tape* tape, const LaneGroup* group, index t) noexcept nogil:
    """Whether any of the group's series needs the adjoint of the inflation at entry t."""
    cdef index lane
    for lane in range(0 if tape.is_inflated == NULL or t > tape.n_rows else group.count):
        if tape.is_inflated[group.series[lane] * (tape.n_rows + 1) + t]:
            return True
    return False


cdef inline void inflated_adjoint(
    Adjoint back, const Matrices* now, const Tape* tape, const LaneGroup* group, index t
) noexcept nogil:
    """`predict_adjoint`, for one series' entry that `is_inflated`."""
    cdef index d = now.model.d, series = group.series[0], entry = series * (tape.n_rows + 1) + t
    cdef real* held_bar = <real*>tape.held_bars + series * d * d
    cdef real* record = <real*>tape.inflations + entry * inflation_size(d)
    if not is_inflated(tape, group, t + 1):  # Only such a row reads what is held.
        fill(held_bar, 0, d * d)
    add_scaled(back.evolution_bar, splat(1), back.cov_bar, d * d)
    inflation_adjoint(back, held_bar, record, now)
    move_adjoint(back, now, d)


cdef inline standalone add_step_bars(
    Adjoint back, real* evolution_bar, real* transition_bar, const Matrices* now
) noexcept nogil:
    """Take the gradients in the step's Ω and G, if any, on to the model's Ω and rates."""
    cdef const Model* model = now.model
    cdef index lane, d = model.d
    cdef double* rate_bars
    cdef double step
    for lane in range(WIDTH):
        step, rate_bars = lane_get(&now.step, lane), <double*>back.rate_bars + lane
        add_evolution_bars(
            lane_of(back.evolution_bar, lane, d), rate_bars, lane_of(evolution_bar, lane, d),
            unit_evolution(model, now.series[lane]), &model.continuous, now.series[lane], step,
        )
        if transition_bar != NULL:
            add_transition_bars(
                rate_bars, lane_of(transition_bar, lane, d), &model.continuous, now.series[lane],
                step,
            )


cdef inline standalone add_entry_bars(
    Adjoint back, Innovation innovation, const Model* model, const Tape* tape, index series,
    index t, real* moments,
) noexcept nogil:
    """This follows `condition_adjoint` at one series' entry t, which leaves v in `back.c`."""
    cdef index p = model.p, d = model.d, entry = series * (tape.n_rows + 1) + t
    cdef real* bars = <real*>tape.entry_bars + series * entry_bars_size(model)
    product(moments, NULL, 1, back.c, False, <real*>tape.means + entry * d, p, 1, d, False)
    add_design_bar(
        bars, moments, back, innovation, <real*>tape.covs + entry * d * d, 1,
        at(tape.obs_scale_root, series, t - 1), p, d,
    )
    add_shift_bars(bars, back.mean_bar, at(tape.exog, series, t - 1), model)


cdef inline void differentiate_rows(
    Matrices* now, const Tape* tape, LaneGroup* group, Arena arena, index p, index d
) noexcept nogil:
    """Add these rows to the gradients. The lanes decline an entry that `is_inflated`."""
    cdef Adjoint back = place_adjoint(&arena, p, d), for_row = back
    cdef real* innovation = take_aligned(&arena, innovation_size(p, d))
    cdef real* transition_bar = take_aligned(&arena, d * d)
    cdef real* mean = take_aligned(&arena, d)
    cdef real* cov = take_aligned(&arena, d * d)
    cdef real* moments = take_aligned(&arena, p * d * (not IN_LANES))
    cdef bint in_transition = tape.transition_bars != NULL, inflated
    cdef bint by_steps = not is_literal(d) and is_continuous(now.model)
    cdef real[TINY_STATES] tiny_bars  # Their indexes are no literals, so they stand apart.
    cdef real* discount_bar = &tiny_bars[0] if is_literal(d) else back.discount_bar
    cdef index t = group.row, entries = tape.n_rows + 1
    read_entry(back.obs_bar, tape.bars, group, 1, 0, bars_size(p, d))
    copy(discount_bar, back.discount_bar, d * is_literal(d))
    if in_transition:
        read_entry(transition_bar, tape.transition_bars, group, 1, 0, d * d)
    if by_steps:
        for_row.evolution_bar = take_aligned(&arena, d * d)
    while t > group.stop:
        if (inflated := is_inflated(tape, group, t)) and IN_LANES:
            break
        if load_step(now, tape, t) and now.transition != NULL:
            transpose(back.transposed, now.transition, d, d)
        read_entry(innovation, tape.innovations, group, entries, t, innovation_size(p, d))
        condition_adjoint(back, innovation_at(innovation, p, d), p, d)
        if not IN_LANES and tape.entry_bars != NULL:
            add_entry_bars(
                back, innovation_at(innovation, p, d), now.model, tape, group.series[0], t, moments
            )
        if by_steps:
            fill(for_row.evolution_bar, 0, d * d)
        if in_transition:
            read_entry(mean, tape.means, group, entries, t - 1, d)
            product(transition_bar, transition_bar, 1, back.mean_bar, False, mean, d, 1, d, False)
        if not IN_LANES and inflated:
            inflated_adjoint(for_row, now, tape, group, t)
        else:
            predict_adjoint(for_row, now, d)
        if tape.covs != NULL:
            read_entry(cov, tape.covs, group, entries, t - 1, d * d)
            if not inflated:
                add_discount_bars(discount_bar, back.cov_bar, cov, now, d)
            if in_transition:
                product(transition_bar, transition_bar, 2, back.half, True, cov, d, d, d, False)
        if by_steps:
            add_step_bars(
                back, for_row.evolution_bar, transition_bar if in_transition else NULL, now
            )
            fill(transition_bar, 0, d * d)
        t -= 1
    if in_transition:
        write_entry(tape.transition_bars, group, 1, 0, transition_bar, d * d)
    copy(back.discount_bar, discount_bar, d * is_literal(d))
    write_entry(tape.bars, group, 1, 0, back.obs_bar, bars_size(p, d))
    group.row = t


cdef inline unrolled read_any_tape(
    const Model* model, const Tape* tape, LaneGroup* group, real* memory
) noexcept nogil:
    cdef Arena arena = Arena(memory, 0)
    cdef Matrices now
    assume(memory != NULL and model.p > 0 and model.d > 0)
    open_matrices(&now, model, group.series, take_aligned(&arena, matrices_size(model)))
    if tape.normals != NULL:
        sample_rows(&now, tape, group, arena, model.d)
    elif tape.innovations != NULL:
        differentiate_rows(&now, tape, group, arena, model.p, model.d)
    else:
        smooth_rows(&now, tape, group, arena)
