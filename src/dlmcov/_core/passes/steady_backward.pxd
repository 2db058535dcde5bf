"""The backward loops over a stretch of steady rows, whose covariances and gains are one.

De Jong's r and the adjoint's m̄ obey the same recursion, with the H, K and w of condition.pxd:

    v = w - K r          ā = r + H'v          r = G'ā

N converges as P did. The adjoint's P̄ is (m̄ m̄' - N) / 2 (Koopman and Shephard, 1992), so it is
split into a part that converges and sums of v v' and of ā ā'. The sampler's factors are constant.

Each function takes one series from `group.row` back over `count` entries.
"""

from dlmcov._core.kalman.condition cimport Innovation, innovation_at
from dlmcov._core.kalman.steady cimport *
from dlmcov._core.linalg.single.packed cimport *
from dlmcov._core.passes.tape cimport inflated_adjoint, is_inflated
from dlmcov._core.smoothers.adjoint cimport (
    Adjoint, add_discount_bars, add_middle, condition_adjoint, place_adjoint, predict_adjoint
)
from dlmcov._core.smoothers.entry_adjoint cimport add_design_bar, add_shift_bars
from dlmcov._core.smoothers.de_jong cimport (
    DeJong, add_row, find_signal_cov, move_back, place_de_jong, smooth_state
)
from dlmcov._core.smoothers.ffbs cimport Ffbs, factor_gram, place_ffbs, whiten_transition
from dlmcov._core.kalman.matrices cimport *

cdef enum:
    TEST_ROWS = 8  # between tests of N's convergence
    SUMMED_ROWS = 64  # whose v and ā are multiplied up together


cdef struct SteadyBack:
    Packed gain  # K
    Packed design  # H'
    Packed transition  # G', or for the sampler G
    Packed first  # the smoother's P, or the sampler's J
    Packed second  # the sampler's Z'
    Packed control
    double* r  # These are padded.
    double* v
    double* prior_bar
    double* spare
    double* loop  # M', and three more matrices of scratch
    double* change
    double* scales
    double* sums  # of Σ̄ and of Ω̄, and then of v v'
    double* rows  # of v or of m̄, and then of ā
    double* moments  # Σ v m'


cdef inline index place_steady_back(
    SteadyBack* steady, const Model* model, double* memory
) noexcept nogil:
    """Return the doubles used; `memory` may be NULL."""
    cdef Arena arena = Arena(memory, 0)
    cdef index p = model.p, d = model.d
    steady.gain, steady.design = place_packed(&arena, p, d), place_packed(&arena, d, p)
    steady.transition, steady.first = place_packed(&arena, d, d), place_packed(&arena, d, d)
    steady.second = place_packed(&arena, d, d)
    steady.control = place_packed(&arena, d, model.n_exog)
    steady.r, steady.v = take_aligned(&arena, padded(d)), take_aligned(&arena, padded(p))
    steady.prior_bar = take_aligned(&arena, padded(d))
    steady.spare, steady.scales = take_aligned(&arena, padded(d)), take_aligned(&arena, d)
    steady.loop = take_aligned(&arena, 3 * d * d + p * d)
    steady.change = take_aligned(&arena, d * d)
    steady.sums = take_aligned(&arena, 2 * p * p + d * d)
    steady.rows = take_aligned(&arena, SUMMED_ROWS * (max(p, d) + d))
    steady.moments = take_aligned(&arena, p * d)
    return arena.used


cdef inline Arena open_stretch(
    SteadyBack* steady, Matrices* now, const Model* model, const LaneGroup* group, Scratch* scratch
) noexcept nogil:
    cdef Arena arena = Arena(scratch.memory, 0)
    place_steady_back(steady, model, scratch.for_steady)
    open_matrices(now, model, group.series, take_aligned(&arena, matrices_size(model)))
    fetch_matrices(now, 0)
    return arena


cdef inline void pack_recursion(
    SteadyBack* steady, const double* design, const double* r, const Matrices* now
) noexcept nogil:
    """K follows H."""
    cdef index p = now.model.p, d = now.model.d
    pack(steady.gain, design + p * d, False, p, d)
    pack(steady.design, design, True, d, p)
    pack(steady.transition, now.transition, True, d, d)
    fill(steady.r, 0, padded(d))
    copy(steady.r, r, d)


cdef inline void step_back(const SteadyBack* steady, const double* w, index p) noexcept nogil:
    apply_packed(steady.v, NULL, steady.gain, steady.r)
    subtract(steady.v, w, steady.v, p)
    apply_packed(steady.prior_bar, steady.r, steady.design, steady.v)
    apply_packed(steady.r, NULL, steady.transition, steady.prior_bar)


cdef inline bint has_converged(
    SteadyBack* steady, const double* after, const double* design, const Matrices* now,
    double tolerance,
) noexcept nogil:
    """Whether N has converged. `steady.change` holds it as it was a row before."""
    cdef index p = now.model.p, d = now.model.d
    cdef double* scratch = steady.loop + d * d
    find_change(steady.change, steady.scales, steady.change, after, tolerance, d)
    if not is_negligible(steady.change, steady.scales, d):
        return False
    # A row back, N goes through (I - H'K) and then G'. No discount acts on it.
    set_identity(scratch, d)
    product(scratch, scratch, -1, design, True, design + p * d, d, p, d, False)
    if now.transition == NULL:
        copy(steady.loop, scratch, d * d)
    else:
        product(steady.loop, NULL, 1, now.transition, True, scratch, d, d, d, False)
    return stays_negligible(steady.change, steady.loop, steady.scales, ALL_ROWS, d, scratch)


cdef inline double smoothing_tolerance(DeJong back, index d) noexcept nogil:
    """An error of N is magnified in P - P N P, by as much as cancels there."""
    cdef double kept = 0.5
    cdef index j
    for j in range(d):
        if back.filtered[j] > 0:
            kept = min(kept, back.cov[j * (d + 1)] / back.filtered[j])
    return kept * STEADY_TOLERANCE


cdef inline unrolled smooth_stretch(
    Status* status, const Model* model, const Tape* tape, LaneGroup* group, index count,
    Scratch* scratch,
) noexcept nogil:
    """Stop before an entry that de Jong's step declines."""
    cdef index p = model.p, d = model.d, base = group.series[0] * (tape.n_rows + 1)
    cdef index entry, source = base + group.row - 1 - count, converged = -1
    cdef double* bars = tape.bars + group.series[0] * de_jong_size(model)
    cdef double tolerance
    cdef SteadyBack steady
    cdef Matrices now
    cdef Arena arena = open_stretch(&steady, &now, model, group, scratch)
    cdef DeJong back = place_de_jong(&arena, model)
    cdef double* signal_cov = take_aligned(&arena, p * p)
    copy(back.r, bars, de_jong_size(model))
    copy(back.gains, tape.gains + source * gains_size(model), 2 * p * d)
    if now.transition != NULL:
        transpose(back.transposed, now.transition, d, d)
    status[0], entry = OK, source + count
    while entry > source and converged < 0 and status[0] == OK:
        copy(back.mean, tape.means + entry * d, d)
        copy(back.cov, tape.covs + source * d * d, d * d)
        copy(back.gains + 2 * p * d, tape.white_errors + entry * p, p)
        if not smooth_state(back, 1, p, d):
            break
        if tape.signal_covs != NULL:
            if not find_signal_cov(signal_cov, back, now.design, p, d):
                break
            copy(tape.signal_covs + entry * p * p, signal_cov, p * p)
        copy(tape.means + entry * d, back.mean, d)
        copy(tape.covs + entry * d * d, back.cov, d * d)
        copy(back.accepted, back.r, d + d * d)
        tolerance = smoothing_tolerance(back, d)
        add_row(back, 1, p, d)
        if now.transition != NULL:
            move_back(back, &now, 1, d)
        if (entry - source) % TEST_ROWS == 0:
            copy(steady.change, back.accepted + d, d * d)
            if has_converged(&steady, back.variance, back.gains, &now, tolerance):
                converged = entry
        entry -= 1
        status[0] = interrupted(&scratch.watchdog, 4 * step_effort(p, d))
    if converged >= 0:
        pack_recursion(&steady, back.gains, back.r, &now)
        pack(steady.first, tape.covs + source * d * d, False, d, d)
        while entry > source and status[0] == OK:
            apply_packed(steady.spare, NULL, steady.first, steady.r)
            add_scaled(tape.means + entry * d, 1, steady.spare, d)
            copy(tape.covs + entry * d * d, tape.covs + converged * d * d, d * d)
            if tape.signal_covs != NULL:
                copy(tape.signal_covs + entry * p * p, signal_cov, p * p)
            if entry == source + 1:
                copy(back.accepted, steady.r, d)
            step_back(&steady, tape.white_errors + entry * p, p)
            entry -= 1
            status[0] = interrupted(&scratch.watchdog, 10 + (p + d) * (p + d))
        copy(back.r, steady.r, d)
    copy(bars, back.r, de_jong_size(model))
    group.row = entry + 1 - base


cdef inline unrolled sample_stretch(
    Status* status, const Model* model, const Tape* tape, LaneGroup* group, index count,
    Scratch* scratch,
) noexcept nogil:
    """θ_t = m + J (θ_(t+1) - G m) + Z'ξ, as in ffbs.pxd. A delicate stretch is declined."""
    cdef index d = model.d, series = group.series[0], base = series * (tape.n_rows + 1)
    cdef index entry = base + group.row - 1, source = entry - count
    cdef double* mean
    cdef SteadyBack steady
    cdef Matrices now
    cdef Arena arena = open_stretch(&steady, &now, model, group, scratch)
    cdef Ffbs back = place_ffbs(&arena, d)
    status[0] = OK
    copy(back.cov, tape.roots + source * d * d, d * d)
    if not (whiten_transition(back, &now, d) and factor_gram(back, d)):
        return
    whiten(back.cov, back.gram_root, d, d)  # This is Z.
    whiten(back.moved, back.gram_root, d, d)  # This is L⁻¹A, and J is Z'L⁻¹A X'⁻¹.
    product(back.gram, NULL, 1, back.cov, True, back.moved, d, d, d, False)
    set_identity(back.whitened, d)
    whiten(back.whitened, back.inverse, d, d)
    product(back.moved, NULL, 1, back.gram, False, back.whitened, d, d, d, False)
    pack(steady.first, back.moved, False, d, d)
    pack(steady.second, back.cov, True, d, d)
    pack(steady.transition, now.transition, False, d, d)
    if model.control.data != NULL:
        pack(steady.control, at(model.control, series, 0), False, d, model.n_exog)
    fill(steady.r, 0, padded(d))
    copy(steady.r, tape.means + (entry + 1) * d, d)
    while entry > source and status[0] == OK:
        mean = tape.means + entry * d
        apply_packed(steady.prior_bar, NULL, steady.transition, mean)
        if model.control.data != NULL:
            apply_packed(
                steady.prior_bar, steady.prior_bar, steady.control,
                at(tape.exog, series, entry - base),
            )
        if model.intercept.data != NULL:
            add_to(steady.prior_bar, at(model.intercept, series, 0), d)
        subtract(steady.prior_bar, steady.r, steady.prior_bar, padded(d))
        apply_packed(steady.spare, NULL, steady.second, tape.normals + entry * d)
        add_to(steady.spare, mean, d)
        apply_packed(steady.r, steady.spare, steady.first, steady.prior_bar)
        copy(mean, steady.r, d)
        entry -= 1
        status[0] = interrupted(&scratch.watchdog, 10 + d * d)
    group.row = entry + 1 - base


cdef inline Status add_converging_part(
    SteadyBack* steady, Adjoint back, Innovation innovation, const Matrices* now, index count,
    Watchdog* watchdog,
) noexcept nogil:
    """Run the adjoint with w and m̄ at zero. Its Σ̄ and Ω̄ go into the sums."""
    cdef index p = now.model.p, d = now.model.d, size = p * p + d * d, left
    for left in range(count - 1, -1, -1):
        copy(steady.change, back.cov_bar, d * d)
        fill(back.obs_bar, 0, size)
        condition_adjoint(back, innovation, p, d)
        predict_adjoint(back, now, d)
        add_scaled(steady.sums, 1, back.obs_bar, size)
        if left % TEST_ROWS == 0 and has_converged(
            steady, back.cov_bar, innovation.design, now, STEADY_TOLERANCE
        ):
            add_scaled(steady.sums, left, back.obs_bar, size)
            break
        if interrupted(watchdog, 4 * step_effort(p, d)):
            return INTERRUPTED
    return OK


cdef inline unrolled differentiate_stretch(
    Status* status, const Model* model, const Tape* tape, LaneGroup* group, index count,
    Scratch* scratch,
) noexcept nogil:
    cdef index k, n, p = model.p, d = model.d, series = group.series[0]
    cdef index entry = series * (tape.n_rows + 1) + group.row, source = entry - count
    cdef double* bars = tape.bars + series * bars_size(p, d)
    cdef double* transition_bar = tape.transition_bars + series * d * d
    cdef SteadyBack steady
    cdef Matrices now
    cdef Arena arena = open_stretch(&steady, &now, model, group, scratch)
    cdef Adjoint back = place_adjoint(&arena, p, d)
    cdef Innovation innovation = innovation_at(take_aligned(&arena, innovation_size(p, d)), p, d)
    cdef double* evolution_sum = steady.sums + p * p
    cdef double* squares = evolution_sum + d * d
    cdef double* prior_bars = steady.rows + SUMMED_ROWS * p
    cdef index size = innovation_size(p, d)
    cdef const double* cov = tape.covs + source * d * d
    copy(innovation.whitener, tape.innovations + source * size, size)
    fill(innovation.error, 0, p)
    copy(back.obs_bar, bars, bars_size(p, d))
    if now.transition != NULL:
        transpose(back.transposed, now.transition, d, d)
    pack_recursion(&steady, innovation.design, back.mean_bar, &now)
    rank_update(back.cov_bar, 1, -0.5, back.mean_bar, d)
    fill(back.mean_bar, 0, d)
    fill(steady.sums, 0, 2 * p * p + d * d)
    status[0] = add_converging_part(&steady, back, innovation, &now, count, &scratch.watchdog)

    while entry > source and status[0] == OK:
        n = min(entry - source, <index>SUMMED_ROWS)
        entry -= n
        for k in range(n - 1, -1, -1):
            step_back(&steady, tape.white_errors + (entry + 1 + k) * p, p)
            copy(steady.rows + k * p, steady.v, p)
            copy(prior_bars + k * d, steady.prior_bar, d)
        product(squares, squares, 0.5, steady.rows, True, steady.rows, p, n, p, True)
        product(evolution_sum, evolution_sum, 0.5, prior_bars, True, prior_bars, d, n, d, True)
        if tape.transition_bars != NULL:
            product(
                transition_bar, transition_bar, 1, prior_bars, True, tape.means + entry * d, d, n,
                d, False,
            )
        status[0] = interrupted(&scratch.watchdog, n * (10 + (p + d) * (p + d)))

    product(back.small, NULL, 1, squares, False, innovation.whitener, p, p, p, False)
    product(steady.sums, steady.sums, 1, innovation.whitener, True, back.small, p, p, p, True)
    if tape.transition_bars != NULL:  # It gains 2 R̄ G P at each row.
        product(back.half, NULL, 1, now.transition, False, cov, d, d, d, False)
        product(transition_bar, transition_bar, 2, evolution_sum, False, back.half, d, d, d, False)
    rank_update(back.cov_bar, 1, 0.5, steady.r, d)
    add_scaled(bars, 1, steady.sums, p * p + d * d)
    copy(bars + p * p + d * d, back.cov_bar, d * d)
    copy(bars + p * p + 2 * d * d, steady.r, d)
    group.row -= count


cdef inline unrolled differentiate_summed(
    Status* status, const Model* model, const Tape* tape, LaneGroup* group, index count,
    Scratch* scratch,
) noexcept nogil:
    """This serves discounts, under which P̄ does not split, and the gradient in F.

    All the rows' gains come from the P before them. What the rows add to P̄ is linear in w w' and
    w m̄', so one step takes their sums back to it. The earlier rows, in which P converged, carry it
    on to the parameters.
    """
    cdef index k, n, p = model.p, d = model.d, series = group.series[0]
    cdef index entry = series * (tape.n_rows + 1) + group.row, source = entry - count
    cdef double* bars = tape.bars + series * bars_size(p, d)
    cdef double* transition_bar = tape.transition_bars + series * d * d
    cdef const double* cov = tape.covs + source * d * d
    cdef const double* errors
    cdef SteadyBack steady
    cdef Matrices now
    cdef Arena arena = open_stretch(&steady, &now, model, group, scratch)
    cdef Adjoint back = place_adjoint(&arena, p, d)
    cdef Innovation innovation = innovation_at(
        tape.innovations + source * innovation_size(p, d), p, d
    )
    cdef double* prior_bars = steady.rows + SUMMED_ROWS * d
    copy(back.obs_bar, bars, bars_size(p, d))
    if now.transition != NULL:
        transpose(back.transposed, now.transition, d, d)
    pack_recursion(&steady, innovation.design, back.mean_bar, &now)
    set_identity(back.middle, p)
    rescale(back.middle, -0.5 * count, p * p)
    fill(back.gain_bar, 0, p * d)
    fill(steady.moments, 0, p * d)
    status[0] = OK
    while entry > source and status[0] == OK:
        n = min(entry - source, <index>SUMMED_ROWS)
        entry -= n
        errors = tape.white_errors + (entry + 1) * p
        for k in range(n - 1, -1, -1):
            copy(steady.rows + k * d, steady.r, d)
            step_back(&steady, errors + k * p, p)
            copy(prior_bars + k * d, steady.prior_bar, d)
            if tape.entry_bars != NULL:
                product(
                    steady.moments, steady.moments, 1, steady.v, False,
                    tape.means + (entry + 1 + k) * d, p, 1, d, False,
                )
                add_shift_bars(
                    tape.entry_bars + series * entry_bars_size(model), steady.prior_bar,
                    at(tape.exog, series, entry + k - series * (tape.n_rows + 1)), model,
                )
        product(back.middle, back.middle, 0.5, errors, True, errors, p, n, p, True)
        product(back.gain_bar, back.gain_bar, -0.5, errors, True, steady.rows, p, n, d, False)
        if tape.transition_bars != NULL:
            product(
                transition_bar, transition_bar, 1, prior_bars, True, tape.means + entry * d, d, n,
                d, False,
            )
        status[0] = interrupted(&scratch.watchdog, n * (10 + (p + d) * (p + d)))

    if tape.entry_bars != NULL:
        add_design_bar(
            tape.entry_bars + series * entry_bars_size(model), steady.moments, back, innovation,
            cov, count, NULL, p, d,
        )
    multiply_transposed(back.small, back.gain_bar, innovation.gain, p, d, p)  # -Σ w c' / 2
    for k in range(p * p):
        back.middle[k] += back.small[k] + back.small[k % p * p + k // p]
    copy(steady.change, back.cov_bar, d * d)
    fill(back.cov_bar, 0, d * d)
    add_middle(back, innovation, p, d)
    group.row -= count
    if is_inflated(tape, group, group.row):
        inflated_adjoint(back, &now, tape, group, group.row)
    else:
        predict_adjoint(back, &now, d)
        if tape.covs != NULL:
            add_discount_bars(back.discount_bar, back.cov_bar, cov, &now, d)
    if tape.transition_bars != NULL:
        product(transition_bar, transition_bar, 2, back.half, True, cov, d, d, d, False)
    add_scaled(back.cov_bar, 1, steady.change, d * d)
    copy(back.mean_bar, steady.r, d)
    copy(bars, back.obs_bar, bars_size(p, d))
