"""The tape of the disturbance smoother: writing it as the filter goes, and summing it backwards.

It has Q⁻¹e for each row, and one `RowGains` for each row or for each stretch with P held. The rows
of a stretch cost O(p d) each, and most of that is in matrix products.
"""

from dlmcov._core.kalman.discount cimport active_discounts
from dlmcov._core.kalman.work cimport *
from dlmcov._core.linalg.single.packed cimport *
from dlmcov._core.linalg.single.tiles cimport Product, multiply_blocks
from dlmcov._core.smoothers.disturbance cimport *

cdef enum:
    CHUNK_ROWS = 64  # that go through a product together

cdef extern from *:
    const index STRIP "(LANES < 4 ? 24 : 3 * LANES)"  # columns


cdef struct ScoreTape:
    double* entries
    index entry_size
    index n_entries
    double* errors  # Q⁻¹e, (rows, p)
    index n_rows
    bint is_exact  # If not, the discounted states are taken as in `absorb_discounts`.
    Packed transition  # G, F' and A on the way forward; their transposes on the way back
    Packed design
    Packed gain
    Packed control
    double* mean  # These three are padded.
    double* prior_mean
    double* vector
    double* chunk  # (CHUNK_ROWS, p), and then (CHUNK_ROWS, d)
    Disturbance back


cdef inline void place_score_tape(
    ScoreTape* tape, Arena* arena, const Model* model, index n_entries, index n_rows, bint is_exact
) noexcept nogil:
    cdef index p = model.p, d = model.d, side = max(p, d)
    cdef Arena one = Arena(NULL, 0)
    place_row_gains(&one, model)
    tape.entry_size, tape.n_entries, tape.n_rows, tape.is_exact = one.used, 0, 0, is_exact
    tape.entries, tape.errors = take_aligned(arena, n_entries * one.used), take(arena, n_rows * p)
    side *= has_fixed_system(model)
    tape.transition, tape.design = place_packed(arena, side, side), place_packed(arena, side, side)
    tape.gain, tape.control = place_packed(arena, side, side), place_packed(arena, d, model.n_exog)
    tape.mean, tape.prior_mean = take_aligned(arena, padded(d)), take_aligned(arena, padded(d))
    tape.vector = take_aligned(arena, padded(max(p, d)))
    tape.chunk = take_aligned(arena, CHUNK_ROWS * (p + d))
    tape.back = place_disturbance(arena, p, d)


cdef inline RowGains entry_at(const ScoreTape* tape, const Model* model, index k) noexcept nogil:
    cdef Arena arena = Arena(tape.entries + k * tape.entry_size, 0)
    return place_row_gains(&arena, model)


cdef inline Packed repacked(
    Packed room, const double* a, bint transposed, index n_out, index n_in
) noexcept nogil:
    room = shaped(room, n_out, n_in)
    pack(room, a, transposed, n_out, n_in)
    return room


cdef inline RowGains open_entry(
    ScoreTape* tape, const Model* model, const State* state
) noexcept nogil:
    """This comes before the step."""
    cdef RowGains gains = entry_at(tape, model, tape.n_entries)
    cdef index j
    gains.row[0] = state.row[0]
    for j in range(model.d):
        gains.active[j] = not (model.holds_inflation and state.held.idle[j])
        gains.kept[j] = state.start_var[j]
    return gains


cdef inline standalone write_gains(
    RowGains gains, const Matrices* now, const State* state, Work* work
) noexcept nogil:
    """This follows the step. With W = L⁻¹ on the observed entries, Q⁻¹ = W'W and A = K'W."""
    cdef index i, j, width, left = 0, top = 0, p = now.model.p, d = now.model.d, q = work.seen.size
    cdef double* whitener = work.loadings
    cdef const double* strip
    cdef Product job
    fill(whitener, 0, q * p)
    fill(gains.counted, 0, p)
    for i in range(q):
        j = work.seen.places[i]
        whitener[i * p + j], gains.counted[j] = 1, not work.vague[j]
    if q > 0:
        whiten(whitener, work.observed_root, q, p)
    while left < p:  # W is lower triangular, so a strip of its columns begins with zeros.
        while top < q and work.seen.places[top] < left:
            top += 1
        width, strip = min(p - left, <index>STRIP), whitener + top * p + left
        job = Product(gains.precision + left, NULL, strip, p, 1, whitener + top * p, 1, p, q - top)
        multiply_blocks(&job, left + width, width, False)
        job = Product(gains.gain + left, NULL, strip, p, 1, work.gain + top * d, 1, d, q - top)
        multiply_blocks(&job, d, width, False)
        left += width
    mirror(gains.precision, p)
    copy(gains.design, now.design, p * d * (now.model.n_regressors > 0))
    gains.scale_root[0], gains.step[0] = 0, now.step
    copy(gains.scale_root, now.obs_scale_root, p * (now.obs_scale_root != NULL))
    for j in range(d):
        gains.kept[j] = gains.kept[j] == state.start_var[j]


cdef inline standalone absorb_discounts(
    RowGains gains, const Matrices* now, const State* state, Work* work
) noexcept nogil:
    """Treat the discounted states' part of the error as noise that is in proportion to the rest.

    Their variance does follow Σ, and their gain does not, but only over many rows. The exact score
    of a few rows misses that, and would leave Q too small wherever the model is wrong.
    """
    cdef const int64_t* spans = now.model.discount_spans
    cdef index block, i, j, first, size, p = now.model.p, d = now.model.d
    cdef bint is_scaled = now.obs_scale_root != NULL
    cdef const double* design
    cdef double discounted, noise, total
    for block in range(now.model.n_discounts):
        first, size = spans[2 * block], spans[2 * block + 1] - spans[2 * block]
        fill(gains.gain + first * p, 0, size * p * (now.discounts[block] < 1))
    for i in range(p):
        design, discounted = now.design + i * d, 0
        for block in range(now.model.n_discounts):
            for j in range(spans[2 * block], spans[2 * block + 1] * (now.discounts[block] < 1)):
                discounted += design[j] * design[j] * work.variances[j]
        gains.scale_root[i] = now.obs_scale_root[i] if is_scaled else 1
        noise = state.obs_cov[i * (p + 1)] * gains.scale_root[i] * gains.scale_root[i]
        total = work.forecast_cov[i * (p + 1)]
        if discounted > 0 and total < VAGUE_RATIO * noise:
            discounted /= weighted_squares(design, work.variances, d)
            gains.scale_root[i] /= sqrt(1 - discounted * (1 - noise / total))


cdef inline void close_entry(ScoreTape* tape, RowGains gains, index n_rows) noexcept nogil:
    gains.n_rows[0] = n_rows
    tape.n_entries, tape.n_rows = tape.n_entries + (n_rows > 0), tape.n_rows + n_rows


cdef inline void tape_row(
    ScoreTape* tape, RowGains gains, const Matrices* now, const State* state, Work* work
) noexcept nogil:
    """Keep the step just taken."""
    cdef index p = now.model.p
    write_gains(gains, now, state, work)
    if active_discounts(now) and not tape.is_exact:
        absorb_discounts(gains, now, state, work)
    add_combination(
        tape.errors + tape.n_rows * p, NULL, work.white_error, work.loadings, work.seen.size, p
    )
    close_entry(tape, gains, 1)


cdef inline unrolled tape_stretch(
    index* n_rows, ScoreTape* tape, const Matrices* now, State* state, Work* work, Strided y,
    Strided exog,
) noexcept nogil:
    """Filter and keep up to n_rows with P held, and the gains that a step has left in `work`.

    n_rows is set to the rows taken: a gap or an overflow ends the stretch.
    """
    cdef const Model* model = now.model
    cdef index k, n, t = 0, p = model.p, d = model.d
    cdef RowGains gains = open_entry(tape, model, state)
    cdef double* errors = tape.errors + tape.n_rows * p
    write_gains(gains, now, state, work)
    cdef Packed transition = repacked(tape.transition, now.transition, False, d, d)
    cdef Packed design = repacked(tape.design, now.design, False, p, d)
    cdef Packed gain = repacked(tape.gain, gains.gain, False, d, p)
    if model.control.data != NULL:
        pack(tape.control, at(model.control, now.series[0], 0), False, d, model.n_exog)
    fill(tape.mean, 0, padded(d))
    copy(tape.mean, state.mean, d)
    while t < n_rows[0]:
        n = min(n_rows[0] - t, <index>CHUNK_ROWS)
        for k in range(n):
            apply_packed(tape.prior_mean, NULL, transition, tape.mean)
            if model.control.data != NULL:
                apply_packed(tape.prior_mean, tape.prior_mean, tape.control, at(exog, 0, t + k))
            if model.intercept.data != NULL:
                add_to(tape.prior_mean, at(model.intercept, now.series[0], 0), d)
            apply_packed(tape.vector, NULL, design, tape.prior_mean)
            subtract(tape.vector, at(y, 0, t + k), tape.vector, p)
            if not dot(tape.vector, tape.vector, p) < INFINITY:
                n_rows[0], n = t + k, k
                break
            copy(tape.chunk + k * p, tape.vector, p)
            apply_packed(tape.mean, tape.prior_mean, gain, tape.vector)
        if n > 0:
            product(errors + t * p, NULL, 1, tape.chunk, False, gains.precision, n, p, p, False)
            state.loglik[0] += n * work.log_density - 0.5 * dot(errors + t * p, tape.chunk, n * p)
        t += n
    copy(state.mean, tape.mean, d)
    state.row[0] += t
    close_entry(tape, gains, t)


cdef inline void carry_row(
    const Scores* scores, ScoreTape* tape, RowGains gains, const Matrices* now
) noexcept nogil:
    """Take r back over the last row of the tape, and turn its Q⁻¹e into u."""
    cdef index j, p = now.model.p, d = now.model.d
    cdef double* u = tape.errors + (tape.n_rows - 1) * p
    cdef Disturbance* back = &tape.back
    add_combination(tape.vector, NULL, back.r, gains.gain, d, p)
    add_scaled(u, -1, tape.vector, p)
    add_combination(back.prior_bar, back.r, u, design_of(gains, now), p, d)
    apply(
        back.r, <double*>NULL if now.transition == NULL else back.transposed, back.prior_bar, d, d
    )
    for j in range(d):
        back.r[j] *= gains.kept[j]
    for j in range(p if gains.scale_root[0] else 0):
        u[j] *= gains.scale_root[j]
    if scores.evolution_score != NULL:
        rank_update(scores.evolution_score, 1, 1, back.prior_bar, d)


cdef inline unrolled carry_stretch(
    const Scores* scores, ScoreTape* tape, RowGains gains, const Matrices* now
) noexcept nogil:
    """The same over the last stretch."""
    cdef index k, n, p = now.model.p, d = now.model.d, left = <index>gains.n_rows[0]
    cdef Packed transition = repacked(tape.transition, now.transition, True, d, d)
    cdef Packed design = repacked(tape.design, now.design, True, d, p)
    cdef Packed gain = repacked(tape.gain, gains.gain, True, p, d)
    cdef double* u = tape.errors + tape.n_rows * p
    cdef double* r = tape.back.r
    cdef double* prior_bar = tape.back.prior_bar
    cdef double* total = scores.evolution_score
    fill(r + d, 0, padded(d) - d)
    while left > 0:
        n = min(left, <index>CHUNK_ROWS)
        for k in range(n):
            u -= p
            apply_packed(tape.vector, NULL, gain, r)
            subtract(tape.vector, u, tape.vector, p)
            copy(u, tape.vector, p)
            apply_packed(prior_bar, r, design, tape.vector)
            apply_packed(r, NULL, transition, prior_bar)
            if total != NULL:
                copy(tape.chunk + k * d, prior_bar, d)
        if total != NULL:
            product(total, total, 1, tape.chunk, True, tape.chunk, d, n, d, True)
        left -= n


cdef inline bint discounts_all(const Model* model, index series) noexcept nogil:
    cdef const int64_t* spans = model.discount_spans
    cdef index block, count = 0
    for block in range(model.n_discounts):
        if at(model.discounts, series, 0)[block] < 1:
            count += spans[2 * block + 1] - spans[2 * block]
    return count == model.d


cdef inline standalone sum_tape(
    Status* status, const Scores* scores, ScoreTape* tape, Matrices* now, Watchdog* watchdog
) noexcept nogil:
    """Add the tape's rows to the scores, as if none came after them, and empty it."""
    cdef const Model* model = now.model
    cdef index k, n, p = model.p, d = model.d, n_rows = tape.n_rows
    cdef Disturbance* back = &tape.back
    cdef RowGains gains
    cdef bint is_middle, inflates = tape.is_exact and model.n_discounts > 0
    cdef bint smooths = tape.is_exact or not discounts_all(model, now.series[0])
    fill(back.r, 0, d)
    fill(back.variance, 0, d * d)
    fill(back.second, 0, d * d)
    for k in range(tape.n_entries - 1, -1, -1):
        gains = entry_at(tape, model, k)
        load_at_step(now, <index>gains.row[0], gains.step)
        if now.transition != NULL and (k == tape.n_entries - 1 or transition_varies(model)):
            transpose(back.transposed, now.transition, d, d)
        if (n := <index>gains.n_rows[0]) == 1:
            carry_row(scores, tape, gains, now)
        else:
            carry_stretch(scores, tape, gains, now)
        # The entry with the middle row gives the autocorrelations.
        is_middle = tape.n_rows - n <= n_rows // 2 < tape.n_rows and not inflates
        if smooths:
            carry_matrices(scores, back, gains, now, n_rows * is_middle, inflates)
        else:
            add_in_units(scores.obs_score, -1, gains.precision, gains, p)
            add_in_units(scores.obs_information, 1, gains.precision, gains, p)
        if scores.counts != NULL:
            rank_update(scores.counts, 1, n, gains.counted, p)
        tape.n_rows -= n
        if interrupted(watchdog, 4 * step_effort(p, d) + n * p * d):
            status[0] = INTERRUPTED
            return
    product(
        scores.obs_score, scores.obs_score, 1, tape.errors, True, tape.errors, p, n_rows, p, True
    )
    if scores.prior_score != NULL:
        copy(scores.prior_score, back.second, d * d)
        add_scaled(scores.prior_score, -1, back.variance, d * d)
        rank_update(scores.prior_score, 1, 1, back.r, d)
    tape.n_entries = 0
